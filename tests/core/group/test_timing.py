"""What a member does at once, what it waits for, and for how long."""

from itertools import pairwise

import msgspec
import pytest
from msgspec.structs import replace

from tests.core.group.stories import cast, group, lose, overhear, place, review
from tradenet.core.group.manager import TICK_MS, Manager
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.reconfiguration import SWAP_WAIT_MS
from tradenet.core.group.settings import Settings
from tradenet.core.trading.advice import Side
from tradenet.tools.simulator.simulated_group import GroupSetup, SimulatedGroup
from tradenet.tools.simulator.storm import TINY
from tradenet.tools.simulator.timeline import Timeline


def of_kind(heard, kind, to=None):
    return [each for each in heard if isinstance(each.message, kind) and to in (None, each.to)]


def test_a_member_says_that_it_is_stopping_without_waiting_for_a_tick():
    world = group()
    review(backup := cast(world)[1])
    heard = overhear(world)
    backup.process.feed_and_step(Manager.stop)
    assert [each.message.stopping for each in of_kind(heard, m.Heartbeat)] == [True, True]


def test_a_new_link_gets_a_heartbeat_without_waiting_for_a_tick():
    world = group()
    queen, first, _ = cast(world)
    review(queen)
    heard = overhear(world)
    queen.process.feed_and_step(lambda core: core.on_link_up(first.member.credential))
    assert len(of_kind(heard, m.Heartbeat, first.name)) == 1


def test_the_backup_in_sync_gets_each_entry_at_once_and_the_other_a_batch_each_tick():
    world = group()
    queen, first, second = cast(world)
    queen.slowest_write_ms, heard = 0, overhear(world)
    for _ in range(5 * TICK_MS):
        world.advisor.advise(Side.BUY, 1)
        world.timeline.run(1)
        review(queen)
    times = [[each.at_ms for each in of_kind(heard, m.Entries, to.name)] for to in (first, second)]
    assert len(times[0]) > 50
    assert {later - earlier for earlier, later in pairwise(times[1])} == {TICK_MS}


def test_a_backup_whose_disk_hangs_is_dropped_when_it_has_held_up_a_commit_for_the_timeout():
    world = group()
    queen, first, _ = cast(world)
    first.slowest_write_ms = 10**9
    world.advisor.advise(Side.BUY, 1)
    queue, timeout_ms = world.queen.provider.queues[first.id], world.settings.lag_timeout_ms
    for lag_ms, is_acting in ((timeout_ms - 1, False), (timeout_ms, True)):
        world.run_until(lambda lag_ms=lag_ms: review(queen) or queue.lag_ms == lag_ms, "the lag", 2000, 1)
        assert bool(world.queen.provider.joining or world.queen.arbiter.proposal) == is_acting


def test_a_queen_who_loses_her_backup_waits_a_moment_for_the_next_and_then_trades_alone():
    world = group(arbiter="etcd")
    queen, first, second = cast(world)
    world.network.cut([queen.name], [second.name], one_way=True)
    place(world)
    first.kill()
    world.timeline.run(SWAP_WAIT_MS - TICK_MS)
    assert world.status().in_sync == [first.name]
    world.timeline.run(3 * TICK_MS)
    assert world.status().in_sync == []


def test_a_candidate_whose_ballots_get_no_answer_asks_less_and_less_often():
    world = group()
    queen, first, second = cast(world)
    second.slowest_write_ms, heard = 10**9, overhear(world)
    queen.kill()
    world.timeline.run(1700)
    times = [each.at_ms for each in of_kind(heard, m.Prepare, second.name) if each.sender == first.name]
    assert [(later - earlier) // 100 for earlier, later in pairwise(times)] == [1, 2, 4, 8]


def test_with_no_arbiter_a_manager_that_restarts_looks_for_a_queen_for_under_two_seconds():
    world = group(arbiter="none", managers=1)
    world["m1"].kill()
    world["m1"].start()
    assert 1500 < world.run_until(lambda: world.queen, "a Queen", 3000) < 2000


@pytest.mark.parametrize("winner", ["m1", "m3"])
def test_a_winner_who_is_alive_is_given_the_time_to_say_that_she_leads(winner):
    world = group()
    core = world["m2"].process.core
    for queen, hears in ((winner, True), ("m2", False)):
        core.coordinator.on_new_epoch(replace(core.roster, queen=world[queen].id))
        assert core.coordinator.hears_queen == hears


def test_a_backup_that_hears_of_the_queen_only_from_another_neither_bids_nor_says_that_there_is_none():
    world = group()
    queen, first, _ = cast(world)
    world.network.cut([queen.name], [first.name])
    heard = overhear(world)
    world.timeline.run(1500)
    assert [each for each in of_kind(heard, m.Prepare) if each.sender == first.name] == []
    assert world.status(first.name).queen == queen.name


@pytest.mark.parametrize(("shared_login", "logins"), [(False, ["m1", "m2", "m3"]), (True, ["shared"])])
def test_a_backup_with_a_login_of_its_own_is_logged_on_before_it_is_needed(shared_login, logins):
    world = group(shared_login=shared_login)
    assert sorted(world.broker.sessions) == logins


def test_a_heartbeat_tells_of_the_broker_in_the_numbers_that_the_first_release_reads():
    sights = [m.BrokerSight.UNTRIED, m.BrokerSight.LOST, m.BrokerSight.REACHED]
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(sights)) == [0, 1, 2]


@pytest.mark.parametrize("duplication", [0, 1])
def test_a_snapshot_is_sent_once_and_the_entries_go_on_from_its_end(duplication):
    world = group(sizes=TINY)
    *_, second = cast(world)
    second.kill()
    for _ in range(20):
        world.advisor.cancel(place(world).id)
    world.timeline.run(300)
    world.network.duplication, heard = duplication, overhear(world)
    second.start()
    world.timeline.run(500)
    sent = [each.message for each in of_kind(heard, m.SnapshotPart | m.Entries, second.name)]
    parts = [each for each in sent if isinstance(each, m.SnapshotPart)]
    assert [each.part for each in parts] == list(range(len(parts))) and len(parts) > 2
    assert sent[sent.index(parts[-1]) + 1].previous_index == parts[-1].checkpoint.index
    assert second.process.core.replica.log.last_index == world.queen.replica.log.last_index


def test_a_change_of_members_is_acted_on_without_waiting_for_a_tick():
    world = group()
    queen, first, _ = cast(world)
    review(first)
    published, heard = first.process.core.published, overhear(world)
    newer = replace(published, version=(*published.version[:2], published.version[2] + 1))
    first.process.feed_and_step(lambda core: core.on_message(queen.id, m.Members(newer)))
    assert [each.message.directory_version for each in of_kind(heard, m.Heartbeat)] == [newer.version] * 2


def test_of_two_rivals_whose_ballots_get_no_answer_the_later_in_line_waits_half_as_long_again():
    world = group(witnesses=2, settings=Settings(sync_backups=2), tick_ms=10)
    queen, first, second = cast(world)
    lose(world, m.Promise)
    heard = overhear(world)
    queen.kill()
    world.timeline.run(1400)
    for rival, waits_ms in ((first, [100, 200, 400]), (second, [150, 300, 600])):
        times = [each.at_ms for each in of_kind(heard, m.Prepare, "w1") if each.sender == rival.name]
        assert [later - earlier for earlier, later in pairwise(times)] == pytest.approx(waits_ms, abs=10)


@pytest.mark.parametrize("arbiter", ["peers", "none"])
def test_the_founder_of_a_group_does_not_look_for_another_queen(arbiter):
    world = SimulatedGroup(Timeline(seed=1), GroupSetup(arbiter=arbiter, managers=1))
    world.run_until(lambda: world.queen, "a Queen", TICK_MS + 10, step_ms=1)


def test_a_new_queen_tells_her_clients_without_waiting_for_a_tick():
    world, hints = group(), []
    queen, first, _ = cast(world)
    first.process.clients[999] = hints.append
    first.process.feed_and_step(lambda core: core.on_client(999, first.member.credential))
    queen.kill()
    world.run_until(lambda: first.is_queen, "the takeover", 100, step_ms=1)
    assert hints[-1].leading


@pytest.mark.parametrize("news", ["is stopping", "is back"])
def test_a_heartbeat_with_news_changes_the_roster_without_waiting_for_a_tick(news):
    world = group()
    queen, _, second = cast(world)
    heartbeat = queen.process.core.coordinator.heartbeat_of(second.id)
    if news == "is back":
        second.process.freeze()
        world.timeline.run(1000)
    review(queen)
    heard, heartbeat = overhear(world), replace(heartbeat, stopping=news == "is stopping")
    queen.process.feed_and_step(lambda core: core.on_message(second.id, heartbeat))
    assert of_kind(heard, m.Prepare)
