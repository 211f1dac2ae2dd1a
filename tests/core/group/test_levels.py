"""When the group's level rises. An old member here is today's core, stating the first release's level."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.core.group.stories import ask, cast, place
from tradenet.core.group.manager import Manager
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol import storage as s
from tradenet.core.group.protocol.log import Entry, level_raised_by
from tradenet.core.group.protocol.members import Role
from tradenet.core.group.protocol.release_info import FIRST_RELEASE, THIS_RELEASE
from tradenet.core.group.replica import folded_in
from tradenet.core.trading.advice import Side
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.core.trading.state.records import LevelRaised
from tradenet.tools.simulator import simulated_group as worlds
from tradenet.tools.simulator.machine import credential
from tradenet.tools.simulator.simulated_group import GroupSetup, SimulatedGroup
from tradenet.tools.simulator.timeline import Timeline

NEW_LIMITS = Limits(day_ends="17:00 America/New_York", prices={"EUR": Decimal("1.08")})
ARBITERS = ["peers", "etcd", "none"]


def first_genesis(*arguments):
    votes, published, append = s.genesis(*arguments)
    records = [each for each in append.entries[0].records() if not isinstance(each, LevelRaised)]
    return [votes, replace(published, level=1), s.Append([Entry.of(0, 1, records, b"")])]


def stored_level(machine):
    storage = machine.storage
    return max(
        storage.published().level,
        folded_in(storage.checkpoint()).books.level,
        level_raised_by(storage.entries()),
    )


class Upgrade:
    """A group that the first release founded. No old member may ever store anything of level 2."""

    def __init__(self, monkeypatch):
        self.new = set()
        start, link_up, client, stored = (
            Manager.__init__,
            Manager.on_link_up,
            Manager.on_client,
            Manager.on_stored,
        )

        def on_start(core, context, *arguments):
            context.release = self.release_of(context.name)
            start(core, context, *arguments)

        def on_stored(core):
            assert core.context.release.level >= stored_level(self.world[core.context.name])
            stored(core)

        monkeypatch.setattr(worlds, "genesis", first_genesis)
        monkeypatch.setattr(Manager, "__init__", on_start)
        monkeypatch.setattr(Manager, "on_stored", on_stored)
        monkeypatch.setattr(
            Manager, "on_link_up", lambda core, peer, *_: link_up(core, peer, self.release_of(peer.name))
        )
        monkeypatch.setattr(
            Manager,
            "on_client",
            lambda core, number, peer, *_: client(
                core, number, peer, FIRST_RELEASE if peer.name == "old" else THIS_RELEASE
            ),
        )

    def form(self, seed=1, **plan):
        self.world = SimulatedGroup(Timeline(seed), GroupSetup(**plan))
        self.world.broker.fill_chance = 0
        self.world.timeline.run(3000)
        return self.world

    def release_of(self, name):
        return THIS_RELEASE if name in self.new else FIRST_RELEASE

    def restart(self, machine, is_new):
        machine.kill()
        is_new = is_new or stored_level(machine) > 1  # The old release would not open its journal.
        (self.new.add if is_new else self.new.discard)(machine.name)
        machine.start()

    def upgrade(self, *machines):
        for machine in machines:
            self.restart(machine, is_new=True)
            self.world.timeline.run(3000)

    def until_drafted(self):
        world = self.world
        world.run_until(lambda: world.queen and world.queen.replica.level == 2, "the rise", 5000, step_ms=1)

    def levels(self):
        return {stored_level(machine) for machine in self.world.machines}


@pytest.fixture
def upgrade(monkeypatch):
    return Upgrade(monkeypatch)


def set_limits(world, limits=NEW_LIMITS, who=None):
    return ask(world, lambda call: q.SetLimits(call, limits), who)


@pytest.mark.parametrize("arbiter", ARBITERS)
def test_the_level_rises_with_the_last_upgrade_and_until_then_a_refusal_names_who_is_left(upgrade, arbiter):
    world = upgrade.form(managers=2, witnesses=1, arbiter=arbiter)
    upgrade.upgrade(*world.managers)
    assert set_limits(world).reason == "this needs the group at level 2; upgrade tradenet on w1"
    assert isinstance(set_limits(world, Limits()), q.Done)
    assert (world.status().level, upgrade.levels()) == (1, {1})
    assert q.MemberRelease("w1", "witness", "0.1.0", 1) in world.status().members

    upgrade.upgrade(world["w1"])
    assert isinstance(set_limits(world), q.Done)
    assert {world.status(machine.name).level for machine in world.machines} == upgrade.levels() == {2}


def test_a_member_that_is_down_holds_the_level_whatever_it_last_ran_until_it_is_revoked(upgrade):
    world = upgrade.form(managers=3, witnesses=2)
    upgrade.upgrade(*world.managers, world["w1"])
    world["w1"].kill()
    upgrade.upgrade(world["w2"])
    assert "upgrade and start w1, or revoke" in set_limits(world).reason
    ask(world, lambda call: q.Revoke(call, "w1"))
    world.run_until(lambda: world.status().level == 2, "the rise", 1000)


def test_a_sole_manager_raises_the_level_in_her_first_entry(upgrade):
    world = upgrade.form(managers=1)
    upgrade.upgrade(world["m1"])
    assert level_raised_by([world["m1"].storage.entry(world.queen.provider.marker_index)]) == 2


def test_a_guard_holds_the_level_until_any_manager_has_seen_it_upgraded(upgrade):
    world, guard = upgrade.form(), credential("gus", Role.GUARD)
    world.queen_machine.process.feed_and_step(lambda core: core.role_state.request_handler.admit(guard))
    world.timeline.run(100)
    upgrade.upgrade(*world.managers)
    assert "upgrade and start gus" in set_limits(world).reason
    _, backup, _ = cast(world)
    backup.process.feed_and_step(lambda core: core.releases.note(guard, FIRST_RELEASE))
    world.timeline.run(200)
    assert "upgrade tradenet on gus" in set_limits(world).reason
    backup.process.feed_and_step(lambda core: core.releases.note(guard, THIS_RELEASE))
    world.run_until(lambda: world.status().level == 2, "the rise", 1000)


@pytest.mark.parametrize("arbiter", ["peers", "etcd"])
def test_the_backup_in_sync_that_goes_back_as_the_level_rises_gets_none_of_it_and_never_leads(
    upgrade, arbiter
):
    world = upgrade.form(managers=2, witnesses=1, arbiter=arbiter)
    upgrade.upgrade(*world.managers)
    queen, backup = world.queen_machine, world[world.status().in_sync[0]]
    upgrade.restart(world["w1"], is_new=True)
    upgrade.until_drafted()
    upgrade.restart(backup, is_new=False)
    world.timeline.run(5000)
    assert (world.status().level, world.status().in_sync, stored_level(backup)) == (2, [], 1)
    assert place(world).state == "working"

    queen.kill()
    world.timeline.run(5000)
    assert world.queen is None
    upgrade.upgrade(queen, backup)
    assert world.status().in_sync == [backup.name]


def test_a_rise_that_was_never_committed_gives_way_to_an_old_queen(upgrade):
    world = upgrade.form(managers=2, witnesses=1)
    upgrade.upgrade(*world.managers)
    queen, backup = world.queen_machine, world[world.status().in_sync[0]]
    upgrade.restart(world["w1"], is_new=True)
    upgrade.until_drafted()
    backup.kill()
    world.run_until(lambda: stored_level(queen) == 2, "her own write", 10, step_ms=1)
    world["w1"].kill()
    queen.kill()
    for machine in (backup, world["w1"]):
        upgrade.restart(machine, is_new=False)
    world.run_until(lambda: backup.is_queen, "the takeover", 5000)

    upgrade.upgrade(queen)
    assert (world.status().in_sync, upgrade.levels()) == ([queen.name], {1})
    assert place(world).state == "working"


def test_a_forced_queen_keeps_a_level_that_she_has_heard_of_though_her_journal_lacks_the_rise(upgrade):
    world = upgrade.form()
    upgrade.upgrade(*world.managers)
    survivor = world["m2"]
    for machine in world.managers:
        machine.kill()
    storage = survivor.storage
    rise = next(each.index for each in storage.entries() if level_raised_by([each]) == 2)
    storage.store([s.Append([storage.entry(rise - 1)])])
    world.auditor.observe = lambda *_: None  # A forced takeover may lose what was committed.
    survivor.start()
    world.timeline.run(2000)
    survivor.process.feed_and_step(lambda core: core.role_state.force(0, survivor.member.credential, 0))
    world.run_until(world.is_trading, "trading", 5000)
    assert (world.queen.replica.level, world.status().level) == (2, 2)


def test_with_no_arbiter_a_queen_who_inherits_a_journal_of_level_2_rises_first(upgrade):
    world = upgrade.form(managers=2, witnesses=1, arbiter="none")
    upgrade.upgrade(*world.managers)
    first = world.queen_machine
    [second] = (each for each in world.managers if each is not first)
    upgrade.restart(world["w1"], is_new=True)
    upgrade.until_drafted()
    second.kill()
    world["w1"].kill()
    assert isinstance(set_limits(world), q.Done)
    first.kill()
    second.start()
    world.run_until(lambda: second.is_queen, "the takeover", 5000)
    assert world.queen.replica.level == 1

    first.start()
    world.timeline.run(5000)
    assert second.is_queen
    assert (world.status().level, world.queen.replica.ledger.state.limits) == (2, NEW_LIMITS)


def test_with_no_arbiter_a_new_manager_that_has_never_met_the_group_does_not_rise_alone(upgrade):
    world = upgrade.form(managers=2, arbiter="none", latest_start_ms=None)
    upgrade.upgrade(world["m2"])
    assert (world["m2"].is_queen, upgrade.levels()) == (True, {1})


def test_an_old_command_that_sets_limits_leaves_the_keys_that_it_cannot_see(upgrade):
    world = upgrade.form(managers=1)
    upgrade.upgrade(world["m1"])
    old, bounds = world.add_advisor("old", Role.MANAGER), Bounds(max_order_quantity=Decimal(5))
    set_limits(world)
    set_limits(world, Limits(bounds), old)
    assert world.queen.replica.ledger.state.limits == Limits(
        bounds, day_ends=NEW_LIMITS.day_ends, prices=NEW_LIMITS.prices
    )
    set_limits(world, Limits(bounds))
    assert world.queen.replica.ledger.state.limits == Limits(bounds)


@pytest.mark.parametrize("arbiter", ["peers", "etcd"])
@pytest.mark.parametrize("seed", range(8))
def test_members_may_change_release_at_any_moment(upgrade, arbiter, seed):
    world = upgrade.form(seed, managers=3, arbiter=arbiter)
    timeline = world.timeline
    for _ in range(40):
        world.advisor.advise(Side.BUY, 1)
        upgrade.restart(world.managers[timeline.between(0, 2)], is_new=timeline.chance(0.6))
        pause_ms = timeline.now_ms + timeline.between(0, 1000)
        was_low = not world.queen or world.queen.replica.level == 1
        while timeline.now_ms < pause_ms and not (was_low and world.queen and world.queen.replica.level == 2):
            timeline.run(1)
    upgrade.upgrade(*world.managers)
    assert (world.is_trading(), upgrade.levels(), world.advisor.undecided) == (True, {2}, [])
