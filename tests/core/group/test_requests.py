"""What the Queen answers to each request, and what she does about it."""

from decimal import Decimal
from functools import partial

import pytest

from tests.core.group.stories import alarms, ask, cast, group, place
from tradenet.core.group import request_handler
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.log import Certified, SignedBatch
from tradenet.core.group.protocol.release_info import THIS_RELEASE
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.tools.simulator.machine import credential
from tradenet.tools.simulator.storm import TINY

CLIENT = 999


def connect(world, name="ada", role="advisor"):
    """A client whose every reply is kept. Returns them, and the function that sends its requests."""
    process, replies = world.queen_machine.process, []
    process.clients[CLIENT] = replies.append
    process.feed_and_step(lambda core: core.on_client(CLIENT, credential(name, role)))

    def send(*requests, proof=None):
        replies.clear()
        process.feed_and_step(lambda core: core.on_requests(CLIENT, requests, proof))
        world.timeline.run(50)
        return [reply for reply in replies if not isinstance(reply, q.LeaderHint)]

    return replies, send


@pytest.mark.parametrize(("cancel_all", "state"), [(False, "working"), (True, "cancelled")])
def test_a_halt_cancels_what_is_working_only_if_it_is_asked_to(cancel_all, state):
    world = group()
    order = place(world)
    ask(world, partial(q.Halt, cancel_all=cancel_all))
    world.timeline.run(100)
    assert (place(world).state, world.advisor.orders[order.id].state) == ("denied", state)


def test_a_members_certificates_are_journalled_once_a_reign_and_each_new_batch_ahead_of_its_orders():
    world = group()
    _, send = connect(world)
    first, second = (
        q.Advise(world.register.plain_advice(Side.BUY, 1, 30_000), world.timeline.wall_ms) for _ in range(2)
    )
    for body, request in ((b"1", first), (b"1 again", first), (b"2", second)):
        send(request, proof=request_handler.Proof((b"a", b"b"), q.Batch(body, b"signature")))
    records = [record for entry in world.queen_machine.storage.entries() for record in entry.records()]
    kept = [each for each in records if isinstance(each, Certified | SignedBatch) or hasattr(each, "order")]
    assert [getattr(each, "body", type(each).__name__) for each in kept] == [
        "Certified",
        b"1",
        "Advised",
        b"2",
        "Advised",
    ]


def test_the_list_of_orders_has_all_that_are_open_and_those_that_ended_today(monkeypatch):
    monkeypatch.setattr(request_handler, "MAX_ORDERS_A_MESSAGE", 3)
    world = group(sizes=TINY)
    orders = [place(world) for _ in range(12)]
    for order in orders[:10]:
        world.advisor.cancel(order.id)
    world.timeline.run(200)
    _, send = connect(world)
    pages = send(q.AskOrders(1))
    while pages[-1].cursor is not None and len(pages) < 20:
        pages += send(q.AskOrders(1, pages[-1].cursor))
    states = {order.id: order.state for page in pages for order in page.orders}
    assert [states[order.id] for order in orders] == ["cancelled"] * 10 + ["working"] * 2
    assert [page.last for page in pages] == [False] * (len(pages) - 1) + [True] and len(pages) > 3


def test_a_watcher_hears_of_other_advisors_orders_until_it_is_gone():
    world = group()
    replies, send = connect(world, "bob")
    assert send(q.Watch(1)) == [q.Done(1)]
    order = place(world)
    world.queen_machine.process.feed_and_step(lambda core: core.on_client_gone(CLIENT))
    place(world)
    seen = [(each.id, each.state) for reply in replies for each in getattr(reply, "orders", ())]
    assert seen == [(order.id, "sent"), (order.id, "working")]


def test_a_client_with_too_much_unanswered_advice_is_cut_off(monkeypatch):
    monkeypatch.setattr(q, "MAX_WAITING_ADVICE", 2)
    world = group()
    connect(world)
    core = world.queen_machine.process.core
    for id, expelled in (("a", []), ("b", []), ("c", [CLIENT])):
        core.on_requests(CLIENT, [q.Advise(Advice.buy(1, "S", id=id), world.timeline.wall_ms)])
        assert [client for client, _ in core.context.effects.expelled] == expelled


def test_limits_are_read_back_as_they_were_set_and_faulty_ones_change_nothing():
    world, limits = group(), Limits(Bounds(max_position=Decimal(5)))
    ask(world, partial(q.SetLimits, limits=limits))
    refusal = ask(world, partial(q.SetLimits, limits=Limits(currency="usd")))
    assert ("capitals" in refusal.reason, ask(world, q.AskLimits).limits) == (True, limits)


def test_a_price_is_awaited_when_it_is_first_asked_for_and_given_after_that():
    world = group(has_parents=True)
    asking = partial(q.AskPrice, instrument=Instrument(next(iter(world.account.stocks))))
    first = ask(world, asking)
    world.timeline.run(100)
    second = ask(world, asking)
    assert (first.is_awaited, first.quote, second.is_awaited, second.multiplier) == (True, None, False, 1)
    assert second.quote.bid <= second.quote.ask


def test_status_names_the_release_of_every_member_that_has_shown_one():
    world = group(witnesses=1)
    releases = {each.name: (each.release, each.level) for each in world.status().members}
    for name in ("m1", "m2", "m3", "w1"):
        assert releases[name] == (THIS_RELEASE.version, THIS_RELEASE.level)


def test_status_says_who_is_missing_and_what_that_costs():
    world = group()
    queen, first, second = cast(world)
    second.kill()
    world.timeline.run(600)
    assert (alarms(world.status()), world.status().can_fail_over) == (["member-down"], False)
    assert alarms(world.status(first.name)) == ["queen-unreachable", "member-down"]
    queen.kill()
    world.timeline.run(600)
    status = world.status(first.name)
    assert (status.queen, status.trading) == (None, False)
    assert alarms(status) == ["no-queen", "no-majority", "member-down"]


@pytest.mark.parametrize(
    ("managers", "name", "reason"),
    [(1, "", "there is no other manager"), (3, "m9", "m9 is not a manager that the Queen can reach")],
)
def test_a_handover_to_nobody_is_refused(managers, name, reason):
    world = group(managers=managers)
    assert reason in ask(world, partial(q.Handover, name=name, epoch=world.status().epoch)).reason


def test_a_request_for_a_handover_that_is_repeated_does_not_end_the_next_reign_too():
    world = group()
    epoch = world.status().epoch
    assert isinstance(ask(world, partial(q.Handover, name="", epoch=epoch - 1)), q.Done)
    assert "became Queen meanwhile" in ask(world, partial(q.Handover, name="m2", epoch=epoch - 1)).reason
    assert world.status().epoch == epoch


@pytest.mark.parametrize(
    ("name", "reason"), [("m1", "m1 is Queen and alive"), ("m2", "from the home of the manager")]
)
def test_a_takeover_is_not_forced_on_a_queen_who_is_well_nor_from_elsewhere(name, reason):
    _, send = connect(group(), name, "manager")
    assert reason in send(q.ForceTakeover(1))[0].reason


def test_the_list_of_orders_begins_with_the_very_first_that_left_memory():
    world = group(sizes=TINY)
    ask(world, q.Halt)
    denied = {place(world).id for _ in range(12)}
    world.timeline.run(200)
    _, send = connect(world)
    assert {order.id for page in send(q.AskOrders(1)) for order in page.orders} == denied
