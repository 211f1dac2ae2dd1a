from tests.core.group.stories import alarms, ask, cast, group, place, review
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import name_of
from tradenet.tools.simulator.etcd import NAME


def test_two_managers_fail_over_with_no_witness():
    world = group(arbiter="etcd", managers=2)
    assert (world.status().can_fail_over, world.status().alarms) == (True, [])
    place(world)
    world["m1"].kill()
    assert (place(world, within_ms=100).state, world.status().queen) == ("working", "m2")


def test_trading_goes_on_while_etcd_is_down_and_a_takeover_waits_for_it():
    world = group(arbiter="etcd")
    queen, first, second = cast(world)
    epoch, world.etcd.is_up = world.status().epoch, False
    second.kill()
    world.timeline.run(5000)
    assert (place(world).state, world.status().trading) == ("working", True)
    assert (world.status().can_fail_over, alarms(world.status())[0]) == (False, "no-arbiter")
    world.etcd.is_up = True
    world.timeline.run(2000)
    assert world.status().epoch == epoch
    world.etcd.is_up = False
    queen.kill()
    world.timeline.run(5000)
    assert world.queen is None
    world.etcd.is_up = True
    assert (place(world, within_ms=2000).state, world.status().queen) == ("working", first.name)


def test_an_idle_queen_who_is_cut_off_from_everything_frees_the_shared_login():
    world = group(arbiter="etcd", managers=2, shared_login=True)
    world.network.cut(["m1"], ["m2", NAME])
    assert (place(world, within_ms=3000).state, world.status().queen) == ("working", "m2")


def test_an_emptied_etcd_decides_nothing_until_an_operator_forces_it():
    world = group(arbiter="etcd", managers=2)
    world.etcd.stored = None
    cuts = world.network.cut(["m1"], ["m2"])
    world.timeline.run(3000)
    assert (world["m2"].is_queen, world.etcd.stored) == (False, None)
    world.network.cuts -= cuts
    assert "arbiter-lost" in alarms(world.status())
    world.operator.restart()
    assert isinstance(ask(world, q.ForceTakeover, within_ms=2000), q.Done)
    world.timeline.run(2000)
    assert (world.status().can_fail_over, world.status().alarms) == (True, [])


def test_a_revoked_backup_that_wins_an_epoch_does_not_lead_it():
    world = group(arbiter="etcd", managers=2)
    world.etcd.is_up = False
    ask(world, lambda call: q.Revoke(call, "m2"))
    world["m1"].kill()
    world.etcd.is_up = True
    world.timeline.run(3000)
    assert (name_of(world.etcd.stored.queen), world.queen) == ("m2", None)
    world["m1"].start()
    assert (place(world, within_ms=3000).state, world.status().queen) == ("working", "m1")


def test_a_takeover_cannot_be_forced_while_etcd_is_down_and_does_not_fire_later():
    world = group(arbiter="etcd", managers=2)
    place(world)
    world.etcd.is_up = False
    for machine in world.managers:
        machine.kill()
    world["m1"].start()
    world.timeline.run(1500)
    core = world["m1"].process.core
    core.on_client(999, core.context.member.credential)
    core.on_requests(999, [q.ForceTakeover(1)])
    assert any("etcd must answer first" in str(reply) for reply in core.context.effects.replies)
    world.etcd.is_up = True
    assert (place(world, within_ms=3000).state, world.etcd.stored.forced_epoch) == ("working", 0)


def test_a_swap_that_timed_out_may_have_been_stored_so_the_queen_goes_on_proposing_it():
    world = group(arbiter="etcd")
    *_, second = cast(world)
    world.etcd.is_up = False
    second.kill()
    world.timeline.run(100)
    arbiter = world.queen.arbiter
    proposed = arbiter.proposal, arbiter.proposed_ms
    world.timeline.run(2500)
    assert proposed[0] and (arbiter.proposal, arbiter.proposed_ms) == proposed


def test_a_takeover_that_waits_for_etcd_begins_with_its_first_answer():
    world = group(arbiter="etcd", managers=2)
    world.etcd.is_up = False
    world.timeline.run(2100)
    world["m1"].kill()
    world.timeline.run(100)
    review(world["m2"])
    world["m2"].process.feed_and_step(lambda core: core.arbiter.on_answer(world.etcd.stored))
    assert name_of(world["m2"].process.core.arbiter.proposal.queen) == "m2"


def test_an_outage_of_etcd_is_logged_once_however_many_calls_fail():
    core = group(arbiter="etcd")["m1"].process.core
    for reason in ("refused", "timed out", "refused"):
        core.arbiter.on_failure(reason)
    assert [str(line) for line in core.context.effects.log_events] == ["no arbiter: refused"]


def test_an_etcd_that_is_slow_to_answer_gets_no_second_call_meanwhile():
    world, calls = group(arbiter="etcd", managers=1), []
    world.etcd.call = lambda swap, is_cut, answer, fail: calls.append(answer)
    world.timeline.run(4000)
    [answer] = calls
    answer(world.etcd.stored)
    assert len(calls) == 2
