"""Real processes, counted at a broker that shares no code with us."""

import resource
import signal
import sys
from decimal import Decimal

import pytest
import trio

from tests.brokers.minimal_broker import MinimalBroker
from tests.system.rig import Load, alarms, until, until_states
from tests.system.traffic import more_orders
from tradenet import Advice
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status


@pytest.mark.parametrize(("version", "login"), [("4.4", None), ("4.2", "SHARED")])
async def test_three_queens_in_a_row_are_killed_under_load_and_no_order_is_doubled_or_lost(
    rig, version, login
):
    with MinimalBroker(dedup=True, version=version) as broker:
        rig.form(lambda name: broker.url(login or name))
        async with rig.connect() as group:
            load = Load(group)
            async with trio.open_nursery() as nursery:
                await wait_for_status(group, is_ready)
                nursery.start_soon(load.run)
                for _ in range(3):
                    before = await wait_for_status(group, is_ready)
                    await more_orders(broker)
                    rig.kill(before.queen)
                    await more_orders(broker)
                    assert (await group.status()).queen == before.backups[0]
                    rig.start(before.queen)
                load.stop()
            assert await load.states() == {"filled": len(load.advice)}
            load.assert_each_placed_once(broker)
            [position] = (await group.account()).positions
            assert position.quantity == sum(advice.quantity for advice in load.advice)


async def test_without_dedup_a_dead_queens_late_orders_are_unknown_then_adopted_and_never_resent(rig):
    with MinimalBroker(dedup=False) as broker:
        rig.form(broker.url)
        async with rig.connect() as group:
            queen = (await wait_for_status(group, is_ready)).queen
            broker.hold(queen)
            tickets = await group.submit(
                [Advice.buy(1, "AAPL", id="a"), Advice.buy(2, "AAPL", limit=9, id="b")]
            )
            await until(lambda: len(broker.held(queen)) == 2)
            rig.kill(queen)
            assert [(await ticket.result()).state for ticket in tickets] == ["unknown", "unknown"]
            assert "unknown-orders" in alarms(await group.status())
            assert (await group.advise(Advice.buy(3, "AAPL"), wait="done")).state == "filled"
            await until(lambda: len(broker.messages("H")) >= 12)  # Seconds of asking, and of not resending.
            broker.deliver(queen)
            await until_states(group, a="filled", b="working")
            assert (await group.cancel("b")).state == "cancelled"
            assert "unknown-orders" not in alarms(await group.status())
        assert sorted(arrival.quantity for arrival in broker.arrivals) == [1, 2, 3]


async def test_everything_is_killed_at_once_and_restarted_and_no_repeated_id_is_doubled(rig):
    with MinimalBroker(dedup=False) as broker:
        rig.form(broker.url)
        with trio.CancelScope() as advisor:
            async with rig.connect() as group, trio.open_nursery() as nursery:
                await wait_for_status(group, is_ready)
                load = Load(group, per_second=1000)
                nursery.start_soon(load.run)
                await more_orders(broker, 500)
                for process in rig.processes.values():
                    process.kill()
                advisor.cancel()
        for name in list(rig.processes):
            rig.kill(name)
        await until(lambda: not broker.logged_on)  # It has read all that the dead Queen wrote.
        for name in ("m1", "m2", "m3"):
            rig.start(name)
        async with rig.connect() as group:
            await wait_for_status(group, is_ready)
            orders = [await ticket.result() for ticket in await group.submit(load.advice)]
        placed = sorted(arrival.quantity for arrival in broker.arrivals)
        assert placed == [order.quantity for order in orders if order.state != "unknown"]
        assert len(placed) >= 500


async def test_a_position_limit_holds_across_a_failover_with_filled_open_and_unknown_orders(rig):
    with MinimalBroker(dedup=False) as broker:
        rig.form(broker.url, limits=Limits(Bounds(max_position=Decimal(100))))
        async with rig.connect() as group:
            queen = (await wait_for_status(group, is_ready)).queen
            await group.advise(Advice.buy(40, "AAPL"), wait="done")
            await group.advise(Advice.buy(30, "AAPL", limit=9))
            broker.hold(queen)
            await group.submit([Advice.buy(20, "AAPL")])
            await until(lambda: broker.held(queen))
            rig.kill(queen)
            denied = await group.advise(Advice.buy(11, "AAPL"))
            assert denied.reason == "max_position: with its open orders, AAPL could be 101 long, above 100"
            await group.advise(Advice.buy(10, "AAPL"), wait="done")
        broker.deliver(queen)
        assert sum(arrival.quantity for arrival in broker.accepted) == 100


async def test_sigterm_hands_over_and_exits_zero_with_no_order_in_doubt(rig):
    with MinimalBroker(dedup=False) as broker:
        rig.form(lambda name: broker.url("SHARED"), managers=2, witnesses=1)
        async with rig.connect() as group:
            load = Load(group)
            before = await wait_for_status(group, lambda status: status.trading and status.can_fail_over)
            async with trio.open_nursery() as nursery:
                nursery.start_soon(load.run)
                await more_orders(broker)
                assert await trio.to_thread.run_sync(rig.kill, before.queen, signal.SIGTERM) == 0
                await more_orders(broker)
                load.stop()
            assert await load.states() == {"filled": len(load.advice)}
            assert (await group.status()).queen == before.backups[0]
        load.assert_each_placed_once(broker)
        assert [rig.kill(name, signal.SIGTERM) for name in list(rig.processes)] == [0, 0]


@pytest.mark.skipif(sys.platform != "linux", reason="it needs prlimit")
@pytest.mark.parametrize("whose", ["queen", "backup"])
async def test_a_full_disk_stops_that_node_and_not_the_group_and_the_node_returns(rig, whose):
    with MinimalBroker(dedup=True) as broker:
        rig.form(broker.url)
        async with rig.connect() as group:
            load = Load(group)
            before = await wait_for_status(group, is_ready)
            name = before.queen if whose == "queen" else before.in_sync[0]
            pid, unlimited = rig.processes[name].pid, resource.RLIM_INFINITY
            async with trio.open_nursery() as nursery:
                nursery.start_soon(load.run)
                await more_orders(broker)
                resource.prlimit(pid, resource.RLIMIT_FSIZE, (4096, unlimited))
                await wait_for_status(
                    group, lambda now: now.trading and name not in (now.queen, *now.backups)
                )
                await more_orders(broker, 300)
                resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
                await wait_for_status(group, lambda now: name in now.backups)
                load.stop()
            assert await load.states() == {"filled": len(load.advice)}
        load.assert_each_placed_once(broker)
        assert "the disk has failed" in rig.log(name)


async def test_a_promoted_potential_backup_holds_the_finished_orders_when_it_becomes_queen(rig):
    with MinimalBroker(dedup=False) as broker:
        rig.form(broker.url, managers=4)
        basket = [Advice.buy(n, "AAPL", id=f"n{n}") for n in range(1, 1501)]
        async with rig.connect() as group, rig.connect("m1") as operator:
            formed = await wait_for_status(group, lambda now: is_ready(now) and now.potential_backups)
            [spare] = formed.potential_backups
            first = [await ticket.result() for ticket in await group.submit(basket, wait="done")]
            await operator.handover(next(name for name in ("m2", "m3", "m4") if name != spare))
            rig.kill("m1")
            await wait_for_status(group, lambda now: spare in now.backups)
            await operator.handover(spare)
            again = [await ticket.result() for ticket in await group.submit(basket, wait="done")]
            assert (await group.status()).queen == spare
            assert first == again == await group.orders()
        assert len(broker.arrivals) == len(basket)


async def test_a_forced_takeover_trades_alone_and_the_others_rejoin_under_it(rig):
    with MinimalBroker(dedup=False) as broker:
        rig.form(broker.url)
        async with rig.connect() as group:
            before = await wait_for_status(group, is_ready)
            survivor, gone = before.in_sync[0], [before.backups[1], before.queen]
            order = await group.advise(Advice.buy(1, "AAPL", limit=9, id="a"))
            assert rig.run(survivor, "takeover", "--force").returncode == 1
            for name in gone:
                rig.kill(name)
            assert "no-majority" in alarms(await wait_for_status(group, lambda now: now.queen is None))
            assert rig.run(survivor, "takeover", "--force").returncode == 0
            assert await group.advise(Advice.buy(1, "AAPL", limit=9, id="a")) == order
            for name in gone:
                rig.start(name)
            assert (await wait_for_status(group, is_ready)).queen == survivor
            rig.kill(survivor)
            assert (await group.cancel("a")).state == "cancelled"
        assert len(broker.arrivals) == 1
        assert list(rig.home(before.queen).rglob("journal-before-force-*.db"))
