from functools import partial

import pytest

from tests.core.group.stories import alarms, ask, cast, group, lose, place
from tradenet.core.group.manager import Manager
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.messages import Ack, Decided, Promise
from tradenet.core.group.settings import Settings
from tradenet.core.trading.advice import Side


def test_three_managers_form_a_group_that_can_fail_over():
    status = group().status()
    assert (status.queen, len(status.backups), status.in_sync) == ("m1", 2, status.backups[:1])
    assert (len(status.voters), status.trading, status.can_fail_over, status.alarms) == (3, True, True, [])


@pytest.mark.parametrize("shared_login", [False, True])
def test_the_first_backup_takes_over_at_once_and_has_a_backup_before_she_trades(shared_login):
    world = group(shared_login=shared_login)
    queen, first, second = cast(world)
    before = place(world)
    queen.kill()
    assert place(world, within_ms=150).state == "working"
    status = world.status()
    assert (status.queen, status.in_sync) == (first.name, [second.name])
    assert world.queen.desk.ledger.get(before.id).state == "working"


def test_a_backup_that_has_only_just_started_takes_over_at_once_if_it_has_heard_the_queen():
    world = group(settings=Settings(failure_timeout_ms=5000))  # And so long would it look for her.
    queen, first, _ = cast(world)
    place(world)
    queen.kill()
    assert place(world, within_ms=150).state == "working"
    assert world.status().queen == first.name


def test_a_frozen_queen_is_replaced_and_on_waking_places_nothing_and_becomes_a_backup():
    world = group()
    queen, first, _ = cast(world)
    place(world)
    queen.process.freeze()
    order = place(world, within_ms=600)  # The frozen Queen has this advice in her socket too.
    assert (order.state, world.status().queen) == ("working", first.name)
    queen.process.thaw()
    world.timeline.run(1000)
    assert not queen.is_queen
    assert queen.name in world.status().backups
    assert len(world.broker.orders) == 2


@pytest.mark.parametrize("shared_login", [False, True])
def test_in_a_rolling_restart_each_is_a_backup_again_within_a_second(shared_login):
    world = group(shared_login=shared_login)
    queen, first, second = cast(world)
    for machine in (second, queen, first):
        machine.process.feed_and_step(Manager.stop)
        world.run_until(lambda machine=machine: machine.process is None, "its exit", 1000)
        assert place(world).state == "working"
        machine.start()
        world.timeline.run(1000)
        assert (machine.name in world.status().backups, world.status().alarms) == (True, [])


def test_a_winner_that_dies_at_once_leaves_the_old_queen_eligible():
    world = group()
    queen, first, _ = cast(world)
    order = place(world)
    queen.kill()
    world.run_until(lambda: first.is_queen, "the takeover", 100, step_ms=1)
    first.kill()
    queen.start()
    world.run_until(world.is_trading, "trading", 2000)
    assert world.status().queen == queen.name
    assert world.queen.desk.ledger.get(order.id).state == "working"


def test_with_nobody_eligible_the_group_halts_and_says_whom_it_waits_for():
    world = group(witnesses=2)
    queen, first, second = cast(world)
    queen.kill()
    first.kill()
    world.timeline.run(5000)
    status = world.status(second.name)
    assert (status.queen, status.trading) == (None, False)
    assert status.alarms[0].startswith(f"no-queen: waiting for {first.name} or {queen.name}")
    first.start()
    assert place(world, within_ms=2000).state == "working"


def test_a_roster_that_only_the_dead_queen_knew_to_be_decided_still_gives_her_a_successor(monkeypatch):
    world = group(witnesses=2)
    queen, first, second = cast(world)
    send = world.network.send
    monkeypatch.setattr(world.network, "send", lambda *args: isinstance(args[2], Decided) or send(*args))
    first.kill()
    world.run_until(lambda: world.status().in_sync == [second.name], "the swap", 1000, step_ms=1)
    queen.kill()
    monkeypatch.undo()
    assert place(world, within_ms=2000).state == "working"
    assert world.status().queen == second.name


def test_two_managers_cannot_fail_over_and_say_so_but_with_a_witness_they_can():
    pair = group(managers=2)
    assert (pair.status().can_fail_over, alarms(pair.status())) == (False, ["no-failover"])
    pair["m1"].kill()
    pair.timeline.run(5000)
    assert pair.queen is None
    watched = group(managers=2, witnesses=1)
    watched["m1"].kill()
    assert place(watched).state == "working"
    assert alarms(watched.status()) == ["no-backup", "member-down"]


def test_a_backup_that_is_cut_off_from_the_queen_alone_does_not_take_over():
    world = group()
    queen, first, second = cast(world)
    epoch = world.status().epoch
    world.network.cut([queen.name], [first.name])
    world.timeline.run(5000)
    assert (world.status().epoch, world.status().in_sync) == (epoch, [second.name])
    assert place(world).state == "working"


def test_a_queen_who_is_cut_off_frees_the_shared_login_for_her_successor():
    world = group(shared_login=True)
    queen, first, second = cast(world)
    world.network.cut([queen.name], [first.name, second.name])
    assert place(world, within_ms=1500).state == "working"
    assert world.status().queen == first.name


def test_a_queen_who_is_asked_to_stop_waits_for_the_broker_and_then_hands_over():
    world = group()
    queen, first, _ = cast(world)
    world.broker.delays_ms[queen.name] = 300
    id = world.advisor.advise(Side.BUY, 1)
    world.timeline.run(50)
    queen.process.feed_and_step(Manager.stop)
    world.run_until(lambda: queen.process is None, "her exit", 1000)
    assert world.status().queen == first.name
    assert world.advisor.orders[id].state == "working"


def test_a_sole_vote_moves_with_the_queen():
    world = group(managers=2)
    world["m1"].process.feed_and_step(Manager.stop)
    world.run_until(lambda: world["m1"].process is None, "her exit", 1000)
    assert (world.status().voters, place(world).state) == (["m2"], "working")


def test_a_potential_backup_is_brought_in_sync_before_it_is_handed_over_to():
    world = group(managers=4)
    order, before = place(world), world.status()
    [name] = before.potential_backups
    assert isinstance(ask(world, partial(q.Handover, name=name, epoch=before.epoch)), q.Done)
    assert world.status().queen == name
    assert world.queen.desk.ledger.get(order.id).state == "working"


def test_a_queen_without_a_broker_hands_over_to_a_backup_that_has_one():
    world = group()
    queen, first, second = cast(world)
    queen.reaches_broker = first.reaches_broker = False
    world.timeline.run(200)
    assert place(world, within_ms=3000).state == "working"
    assert world.status().queen == second.name


def test_when_nobody_reaches_the_broker_the_queen_stays():
    world = group(shared_login=True)
    for machine in world.managers:
        machine.reaches_broker = False
    epoch = world.status().epoch
    world.timeline.run(20_000)
    assert (world.status().epoch, alarms(world.status())) == (epoch, ["no-broker"])
    assert place(world).state == "unavailable"


def test_with_min_in_sync_no_order_goes_out_while_the_queen_is_alone():
    world = group(managers=2, witnesses=1, settings=Settings(min_in_sync=1))
    world["m2"].process.freeze()
    id = world.advisor.advise(Side.BUY, 1)
    world.timeline.run(3000)
    assert (world.broker.orders, alarms(world.status())[0]) == ([], "min-in-sync")
    world["m2"].process.thaw()
    world.run_until(lambda: id in world.auditor.placed, "the order", 2000)


def test_of_two_forced_takeovers_one_gives_way():
    roster = group().queen.arbiter.roster
    first, second = (roster.forced_by(id) for id in roster.backups)
    assert first.version < second.version
    assert first.forced_epoch < second.forced_epoch


def test_every_request_for_a_handover_that_fails_is_answered():
    world = group()
    slow = cast(world)[2]
    slow.process.freeze()
    place(world)
    request = partial(q.Handover, name=slow.name, epoch=world.status().epoch)
    calls = [world.operator.call(request) for _ in range(2)]
    world.timeline.run(9000)
    assert [world.operator.answers[call].reason for call in calls] == [
        f"{slow.name} did not catch up in time"
    ] * 2


def test_a_queen_who_is_heard_but_hears_nobody_gives_way_after_the_failure_timeout():
    world = group()
    queen, first, second = cast(world)
    world.network.cut([first.name, second.name], [queen.name], one_way=True)
    world.run_until(lambda: first.is_queen, "the takeover", 3 * world.settings.failure_timeout_ms + 100)
    assert place(world).state == "working"


def test_a_queen_who_can_neither_commit_nor_drop_her_backup_says_that_she_is_not_trading():
    world = group()
    queen, first, _ = cast(world)
    lose(world, Ack, first)
    lose(world, Promise)
    world.advisor.advise(Side.BUY, 1)
    world.timeline.run(world.settings.lag_timeout_ms + world.settings.stall_timeout_ms - 100)
    assert world.status(queen.name).trading
    world.timeline.run(400)
    assert not world.status(queen.name).trading


def test_a_winner_who_hears_of_a_later_epoch_while_she_stores_her_own_does_not_lead():
    world = group()
    queen, first, second = cast(world)
    won = first.process.core.roster.succeeded_by(first.id)
    for roster in (won, won.succeeded_by(queen.id)):
        first.process.feed_and_step(lambda core, roster=roster: core.on_message(second.id, Decided(roster)))
    world.timeline.run(100)
    assert (first.is_queen, world.status().queen, place(world).state) == (False, queen.name, "working")
