import pytest

from tests.core.group.stories import cast, group, lose, overhear, place
from tradenet.core.group.member_context import Sizes
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.members import name_of
from tradenet.core.group.protocol.roster import Roster, choose_voters
from tradenet.core.trading.advice import Side
from tradenet.tools.simulator.storm import TINY


def test_nothing_reaches_the_broker_or_the_advisor_before_the_in_sync_backup_has_it():
    world = group()
    _, first, _ = cast(world)
    first.process.freeze()
    id = world.advisor.advise(Side.BUY, 1)
    world.timeline.run(300)
    assert (world.broker.orders, world.advisor.orders) == ([], {})
    first.process.thaw()
    world.run_until(lambda: id in world.advisor.orders, "the answer", 50)


def test_a_frozen_trailing_backup_slows_nobody():
    world = group()
    _, _, second = cast(world)
    second.process.freeze()
    assert all(place(world, within_ms=30).state == "working" for _ in range(100))


@pytest.mark.parametrize(
    "fault",
    [lambda m: m.kill(), lambda m: m.process.freeze(), lambda m: setattr(m, "slowest_write_ms", 10**6)],
)
def test_an_in_sync_backup_that_fails_is_swapped_without_a_moment_alone(fault):
    world = group()
    _, first, second = cast(world)
    fault(first)
    id = world.advisor.advise(Side.BUY, 1)
    world.run_until(lambda: not world.status().in_sync or id in world.advisor.orders, "the order", 1200, 1)
    assert world.status().in_sync == [second.name]


def test_a_potential_backup_gets_no_journal_until_a_place_falls_free():
    world = group(managers=4)
    order = place(world)
    [spare] = world.status().potential_backups
    assert world[spare].process.core.replica.log.last_index == 0
    cast(world)[2].kill()
    world.timeline.run(500)
    assert (world.status().backups[1], world.status().potential_backups) == (spare, [])
    assert world[spare].process.core.replica.ledger.get(order.id).state == "working"


def test_a_backup_that_was_long_away_catches_up_from_a_snapshot_that_holds_the_finished_orders():
    world = group(sizes=TINY)
    queen, first, second = cast(world)
    second.kill()
    orders = [place(world) for _ in range(40)]
    for order in orders[:30]:
        world.advisor.cancel(order.id)
    world.timeline.run(500)
    assert world.queen.replica.log.base_index > second.storage.checkpoint().index + len(
        second.storage.entries()
    )
    second.start()
    first.kill()
    world.run_until(lambda: world.status().in_sync == [second.name], "catching up", 3000)
    first.start()
    queen.kill()
    world.advisor.restart()
    world.run_until(lambda: not world.advisor.undecided, "every id again", 3000)
    assert world.status().queen == second.name
    assert [world.advisor.orders[order.id].number for order in orders] == [order.number for order in orders]
    assert len(world.broker.orders) == 40


def test_finished_orders_leave_memory():
    world = group(sizes=TINY)
    for _ in range(50):
        world.advisor.cancel(place(world).id)
    world.timeline.run(500)
    assert all(len(machine.process.core.replica.ledger.in_memory()) < 10 for machine in world.managers)


def test_a_long_dead_voter_is_replaced_by_a_spare():
    world = group(managers=4)
    dead = next(name for name in world.status().voters if name != "m1")
    world[dead].kill()
    world.timeline.run(5000)
    assert dead in world.status().voters
    world.timeline.run(6000)
    assert {name_of(id) for id in world.queen.arbiter.roster.voters} == {"m1", "m2", "m3", "m4"} - {dead}


@pytest.mark.parametrize(
    ("voters", "members", "alive", "long_dead", "chosen"),
    [
        ("q", "qa", "qa", "", "q"),
        ("q", "qab", "qa", "", "q"),
        ("q", "qab", "qab", "", "qab"),
        ("qab", "qabc", "qabc", "", "qab"),
        ("qab", "qabcdef", "qabcdef", "", "qabcd"),
        ("qabcd", "qabcd", "qabc", "d", "qab"),
        ("qab", "qab", "qa", "b", "qab"),
        ("qabcd", "qabcd", "qab", "cd", "qab"),
        ("qab", "qa", "qa", "", "q"),
        ("qab", "qac", "qac", "", "qac"),
    ],
)
def test_the_voters_stay_odd(voters, members, alive, long_dead, chosen):
    roster = Roster(1, 1, "q", voters=tuple(voters))
    assert "".join(choose_voters(roster, list(members), set(alive), set(long_dead))) == chosen


def test_a_backup_that_was_briefly_away_gets_the_entries_it_missed_a_window_at_a_time_and_no_snapshot():
    world = group(sizes=Sizes(checkpoint_entries=8, window_bytes=2000))
    *_, second = cast(world)
    second.kill()
    for count in (1, 8, 1, 1, 8, 8, 1, 8):
        for _ in range(count):
            world.advisor.advise(Side.BUY, 1)
        world.timeline.run(30)
    heard = overhear(world)
    second.start()
    world.timeline.run(500)
    sent = [each.message for each in heard if each.to == second.name]
    assert not any(isinstance(each, m.SnapshotPart) for each in sent)
    batches = [each.entries for each in sent if isinstance(each, m.Entries) and each.entries]
    assert len(batches) > 2 and all(sum(entry.size_bytes for entry in batch[:-1]) < 2000 for batch in batches)
    assert second.process.core.replica.log.last_index == world.queen.replica.log.last_index


def test_entries_that_were_lost_are_sent_again_once_however_often_the_backup_asks():
    world = group()
    queen, _, second = cast(world)
    world.network.cut([queen.name], [second.name], one_way=True)
    place(world)
    world.timeline.run(40)
    world.network.heal()
    world.network.duplication, heard = 1, overhear(world)
    world.run_until(lambda: any(isinstance(each.message, m.Behind) for each in heard), "its request", 300, 1)
    behind = next(each.message for each in heard if isinstance(each.message, m.Behind))
    heard.clear()
    world.timeline.run(50)
    queen.process.feed_and_step(lambda core: core.on_message(second.id, behind))
    world.timeline.run(50)
    sent = [each.message for each in heard if each.to == second.name and isinstance(each.message, m.Entries)]
    missed = range(behind.commit_index + 1, world.queen.replica.log.last_index + 1)
    assert [entry.index for each in sent for entry in each.entries] == list(missed)


def test_a_backup_that_stalls_while_it_is_brought_in_sync_holds_up_orders_only_for_the_lag_timeout():
    world = group()
    _, first, second = cast(world)
    lose(world, m.Ack, second)
    place(world)
    first.kill()
    timeout_ms, id = world.settings.lag_timeout_ms, world.advisor.advise(Side.BUY, 1)
    waited_ms = world.run_until(lambda: id in world.advisor.orders, "the order", timeout_ms + 100)
    assert (waited_ms > timeout_ms - 100, world.status().in_sync) == (True, [])
