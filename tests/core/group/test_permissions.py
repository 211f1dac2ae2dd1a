from functools import partial
from typing import get_args

import pytest
from msgspec.structs import replace

from tests.core.group.stories import ask, cast, group, place
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Credential, Directory, Member, Role
from tradenet.core.group.request_handler import PERMISSIONS
from tradenet.core.trading.advice import Side
from tradenet.core.trading.limits import Limits

ADA = Credential("ada", Role.ADVISOR, "k1", invited_ms=100, invitation_expires_ms=1000)


def test_every_request_has_a_permission():
    assert set(PERMISSIONS) == set(get_args(q.Request))


@pytest.mark.parametrize(
    "make",
    [
        q.Halt,
        q.Resume,
        q.ForceTakeover,
        partial(q.SetLimits, limits=Limits()),
        partial(q.Revoke, name="m2"),
        partial(q.Resolve, id="a0"),
        partial(q.Handover, name="", epoch=1),
    ],
)
def test_an_advisor_cannot_run_the_group(make):
    world = group()
    assert ask(world, make, world.advisor).reason.startswith("only managers may")


@pytest.mark.parametrize("role", [Role.WITNESS, Role.GUARD, Role.PROVIDER, Role.REQUESTOR])
def test_other_roles_see_the_status_and_nothing_else(role):
    world = group()
    other = world.add_advisor("otto", role)
    id = other.advise(Side.BUY, 1)
    assert ask(world, q.AskStatus, other).queen == "m1"
    assert isinstance(ask(world, q.AskOrders, other), q.Refusal)
    assert other.errors[id].startswith("only advisors and managers may advise")
    assert not world.broker.orders


def test_an_advisor_cancels_and_replaces_only_its_own_orders_and_a_manager_anybodys():
    world = group()
    order, bob = place(world), world.add_advisor("bob")
    replacement = bob.replace(order.id, 5)
    assert "only its own" in ask(world, partial(q.CancelOrder, id=order.id), bob).reason
    assert "only its own" in bob.errors[replacement]
    assert isinstance(ask(world, partial(q.CancelOrder, id=order.id)), q.Done)
    world.run_until(lambda: world.advisor.orders[order.id].state == "cancelled", "the cancel", 100)


def test_a_revocation_reaches_members_without_a_journal_and_survives_the_queen():
    world = group(witnesses=1)
    place(world)
    assert isinstance(ask(world, partial(q.Revoke, name="ada")), q.Done)
    cast(world)[0].kill()
    world.advisor.restart()
    world.advisor.advise(Side.BUY, 1)
    world.timeline.run(2000)
    assert (world.is_trading(), len(world.broker.orders)) == (True, 1)
    assert "ada" in world["w1"].process.core.directory.revoked


def test_a_revoked_backup_leaves_the_roster():
    world = group(managers=4)
    _, first, _ = cast(world)
    ask(world, partial(q.Revoke, name=first.name))
    world.timeline.run(500)
    status = world.status()
    assert first.name not in status.backups + status.voters + status.potential_backups
    assert status.can_fail_over


def test_a_revocation_that_would_stop_the_group_or_names_nobody_is_refused():
    world = group()
    queen, first, second = cast(world)
    second.kill()
    for name, reason in [(queen.name, "hand over first"), (first.name, "no majority"), ("typo", "no member")]:
        assert reason in ask(world, partial(q.Revoke, name=name)).reason


def test_an_invitation_admits_one_key_and_only_before_it_expires():
    assert "expired" in Directory().admitting(Member(replace(ADA, name="bob"))).objection(ADA, wall_ms=1001)
    directory = Directory().admitting(Member(ADA))
    assert directory.objection(ADA, wall_ms=10**9) is None
    assert "another key" in directory.objection(replace(ADA, key="k2"), wall_ms=500)


def test_only_the_queen_refuses_a_later_invitation_for_a_name_that_is_taken():
    directory, anew = Directory().admitting(Member(ADA)), replace(ADA, key="k2", invited_ms=101)
    assert "another key" in directory.objection(anew, wall_ms=500)
    assert directory.objection(anew, wall_ms=500, may_be_stale=True) is None
    assert "another key" in directory.objection(replace(ADA, key="k2"), wall_ms=500, may_be_stale=True)


def test_a_newcomer_accepts_members_whose_invitations_have_long_expired():
    assert Directory().objection(ADA, wall_ms=10**9) is None


def test_a_revoked_name_comes_back_only_with_a_later_invitation_whatever_the_clocks_say():
    directory = Directory().admitting(Member(ADA)).revoking("ada", wall_ms=50)
    assert "revoked" in directory.objection(ADA, wall_ms=500)
    assert "revoked" in directory.objection(replace(ADA, key="k2"), wall_ms=500)
    assert directory.objection(replace(ADA, key="k2", invited_ms=101), wall_ms=500) is None


def test_two_revocations_at_once_cannot_take_the_majority_between_them():
    world = group()
    calls = [world.operator.call(partial(q.Revoke, name=name)) for name in ("m2", "m3")]
    world.timeline.run(1000)
    assert [type(world.operator.answers[call]) for call in calls] == [q.Done, q.Refusal]
    assert place(world).state == "working"


def test_an_advisor_granted_the_switch_halts_and_ends_only_its_own_halt():
    world = group()
    phone = world.add_advisor("phone", may_halt=True)
    assert isinstance(ask(world, q.Halt, phone), q.Done)
    assert not ask(world, q.AskStatus).trading
    assert isinstance(ask(world, q.Resume, phone), q.Done)
    assert ask(world, q.AskStatus).trading
    ask(world, q.Halt)
    ask(world, q.Halt, phone)
    assert "only a manager may end a halt that is not its own" in ask(world, q.Resume, phone).reason
    assert ask(world, partial(q.SetLimits, limits=Limits()), phone).reason.startswith("only managers")


def test_an_invitation_holds_up_to_the_very_time_that_it_names():
    directory = Directory().admitting(Member(replace(ADA, name="bob")))
    assert [bool(directory.objection(ADA, wall_ms)) for wall_ms in (1000, 1001)] == [False, True]


def test_a_second_key_with_a_later_invitation_may_connect_to_a_backup_but_not_to_the_queen():
    world = group()
    queen, first, second = cast(world)
    anew = replace(second.member.credential, key="k2", invited_ms=1)
    assert first.process.core.objection(anew) is None
    assert "another key" in queen.process.core.objection(anew)


@pytest.mark.parametrize(("left_ms", "is_admitted"), [(0, True), (-1, False)])
def test_the_queen_admits_a_new_client_only_until_its_invitation_expires(left_ms, is_admitted):
    world, replies = group(), []
    process = world.queen_machine.process
    bob = replace(ADA, name="bob", invitation_expires_ms=world.timeline.wall_ms + left_ms)
    process.clients[999] = replies.append
    process.feed_and_step(lambda core: core.on_client(999, bob))
    world.timeline.run(100)
    assert (bool(replies), "bob" in process.core.directory.members) == (is_admitted, is_admitted)
