"""Freezes and restarts under load, at a broker that would take any order twice."""

import signal
from collections import Counter

import pytest
import trio

from tests.brokers.minimal_broker import MinimalBroker
from tests.system.rig import until
from tests.system.traffic import (
    assert_each_filled_once_or_unknown,
    impatient_advisor,
    more_orders,
    under_load,
)
from tradenet import Advice
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status


@pytest.fixture
def broker():
    with MinimalBroker(dedup=False) as broker:
        yield broker


async def test_a_frozen_queen_is_replaced_and_doubles_nothing_on_waking(rig, broker):
    rig.form(broker.url)
    async with impatient_advisor(rig) as group:
        before = await wait_for_status(group, is_ready)
        async with under_load(group) as load:
            await more_orders(broker)
            rig.processes[before.queen].send_signal(signal.SIGSTOP)
            await more_orders(broker)
            resumed = next(each for each in broker.accepted if each.sender != before.queen)
            rig.processes[before.queen].send_signal(signal.SIGCONT)
            after = await wait_for_status(group, lambda now: before.queen in now.backups)
            await more_orders(broker)
        await assert_each_filled_once_or_unknown(group, load, broker)
    assert resumed.sender == after.queen == before.backups[0]


async def test_a_frozen_trailing_backup_holds_up_nothing_and_catches_up_on_waking(rig, broker):
    rig.form(broker.url)
    async with rig.connect() as group, rig.connect("m1") as operator:
        before = await wait_for_status(group, is_ready)
        [trailing] = set(before.backups) - set(before.in_sync)
        rig.processes[trailing].send_signal(signal.SIGSTOP)
        for first in range(1, 6000, 500):
            basket = [Advice.buy(n, "AAPL") for n in range(first, first + 500)]
            tickets = await group.submit(basket, wait="done")
            assert {(await ticket.result()).state for ticket in tickets} == {"filled"}
            now = await group.status()
            assert (now.epoch, now.in_sync, now.trading) == (before.epoch, before.in_sync, True)
        rig.processes[trailing].send_signal(signal.SIGCONT)
        await wait_for_status(group, lambda now: is_ready(now) and not now.alarms)
        await operator.handover(trailing)
        assert Counter(order.state for order in await group.orders()) == {"filled": 6000}
        assert (await group.status()).queen == trailing
    assert sorted(arrival.quantity for arrival in broker.arrivals) == list(range(1, 6001))


@pytest.mark.parametrize("login", [None, "SHARED"])
async def test_a_rolling_restart_under_load_fails_no_advice_and_each_is_a_backup_again(rig, broker, login):
    rig.form(lambda name: broker.url(login or name))
    async with rig.connect() as group:
        first = await wait_for_status(group, is_ready)
        async with under_load(group) as load:
            for name in [first.backups[1], first.queen, first.backups[0]]:
                await more_orders(broker)
                assert await trio.to_thread.run_sync(rig.kill, name, signal.SIGTERM) == 0
                await wait_for_status(group, lambda now, name=name: now.trading and is_down(now, name))
                rig.start(name)
                await until(lambda name=name: rig.log(name).count("is listening") == 2)
                await wait_for_status(group, lambda now, name=name: name in now.backups and not now.alarms)
            await more_orders(broker)
        assert await load.states() == {"filled": len(load.advice)}
    load.assert_each_placed_once(broker)


def is_down(status, name):
    return name not in (status.queen, *status.in_sync) and any(
        alarm.startswith("member-down") and name in alarm for alarm in status.alarms
    )
