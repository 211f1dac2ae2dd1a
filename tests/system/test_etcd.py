"""Two managers and no witness, with real etcd as the arbiter, at a broker that would take any order twice."""

import json
import signal

import pytest
import trio

from tests.brokers.minimal_broker import MinimalBroker
from tests.node.etcd_server import etcd_cluster, free_addresses, write_certificates
from tests.system.rig import alarms
from tests.system.traffic import (
    assert_each_filled_once_or_unknown,
    impatient_advisor,
    more_orders,
    under_load,
)
from tradenet import Advice
from tradenet.core.group.protocol.members import Role
from tradenet.core.trading.limits import Limits
from tradenet.tools.demo.failover_demo import wait_for_status

# Several failure timeouts, in which a manager that was going to take over would have done so.
TEMPTATION_SECONDS = 2


@pytest.fixture
def broker():
    with MinimalBroker(dedup=False) as broker:
        yield broker


@pytest.fixture
def etcd(tmp_path):
    with etcd_cluster(tmp_path) as [member]:
        yield member


def form_pair(rig, broker, arbiter):
    rig.found("m1", broker.url("m1"), Limits(), arbiter)
    rig.add("m2", Role.MANAGER, broker.url("m2"))
    rig.add("ada", Role.ADVISOR)
    rig.start("m1")
    rig.start("m2")


def is_paired(status):
    return status.trading and status.can_fail_over and status.in_sync and not status.alarms


def with_alarm(code):
    return lambda status: code in alarms(status)


async def buy(group, quantity):
    return (await group.advise(Advice.buy(quantity, "AAPL"), wait="done")).state


def placed(broker):
    return [(arrival.sender, arrival.quantity) for arrival in broker.arrivals]


async def test_two_managers_fail_over_and_back_under_load_through_tls_and_a_password(
    rig, broker, tmp_path, monkeypatch
):
    monkeypatch.setenv("TRADENET_ETCD_PASSWORD", "open sesame")
    files = write_certificates(tmp_path / "certificates")
    with etcd_cluster(tmp_path, certificates=files, mutual=True) as [etcd]:
        etcd.require_password("desk", "open sesame")
        form_pair(rig, broker, f"etcds://{etcd.address}?ca={files}/ca.pem&cert={files}/client.pem&user=desk")
        async with impatient_advisor(rig) as group:
            await wait_for_status(group, is_paired)
            async with under_load(group) as load:
                for queen, heir, how in [("m1", "m2", signal.SIGKILL), ("m2", "m1", signal.SIGSTOP)]:
                    await more_orders(broker)
                    rig.processes[queen].send_signal(how)
                    await more_orders(broker)
                    assert (await group.status()).queen == broker.accepted[-1].sender == heir
                    if how == signal.SIGKILL:
                        rig.kill(queen)
                        rig.start(queen)
                    rig.processes[queen].send_signal(signal.SIGCONT)
                    await wait_for_status(group, lambda now, queen=queen: queen in now.in_sync)
            await assert_each_filled_once_or_unknown(group, load, broker)
    assert "sesame" not in rig.log("m1") + rig.log("m2")


async def test_trading_goes_on_while_etcd_is_down_and_a_failover_waits_for_it(rig, broker, etcd):
    form_pair(rig, broker, f"etcd://{free_addresses(1)[0]},{etcd.address}")
    async with rig.connect() as group:
        before = await wait_for_status(group, is_paired)
        async with under_load(group) as load:
            await more_orders(broker)
            etcd.kill()
            during = await wait_for_status(group, with_alarm("no-arbiter"))
            await more_orders(broker, 200)
        assert (during.epoch, during.trading, during.can_fail_over) == (before.epoch, True, False)
        assert await load.states() == {"filled": len(load.advice)}
        load.assert_each_placed_once(broker)

        rig.kill("m1")
        await wait_for_status(group, with_alarm("no-queen"))
        [ticket] = await group.submit([Advice.buy(50_000, "AAPL")], wait="done")
        await trio.sleep(TEMPTATION_SECONDS)
        assert ((await group.status()).queen, len(broker.arrivals)) == (None, len(load.advice))
        await trio.to_thread.run_sync(etcd.restart)
        assert (await ticket.result()).state == "filled"
        after = await group.status()
    assert placed(broker)[len(load.advice) :] == [("m2", 50_000)]
    [stored] = map(json.loads, etcd.contents().values())
    assert stored["epoch"] == after.epoch == before.epoch + 1


async def test_an_emptied_etcd_yields_no_second_queen_and_a_forced_takeover_fills_it_again(rig, broker, etcd):
    form_pair(rig, broker, f"etcd://{etcd.address}")
    async with rig.connect() as group, rig.connect("m2") as beside_backup:
        before = await wait_for_status(group, is_paired)
        await trio.to_thread.run_sync(etcd.restart, True)
        await wait_for_status(group, with_alarm("arbiter-lost"))
        assert await buy(group, 1) == "filled"

        rig.processes["m1"].send_signal(signal.SIGSTOP)
        await wait_for_status(beside_backup, with_alarm("no-queen"))
        await trio.sleep(TEMPTATION_SECONDS)
        assert ((await beside_backup.status()).epoch, etcd.contents()) == (before.epoch, {})
        rig.processes["m1"].send_signal(signal.SIGCONT)
        assert await buy(group, 2) == "filled"

        for name in ("m1", "m2"):
            rig.kill(name)
            rig.start(name)
        await wait_for_status(group, with_alarm("arbiter-lost"))
        await trio.sleep(TEMPTATION_SECONDS)
        assert ((await group.status()).trading, etcd.contents()) == (False, {})
        assert "Queen of epoch" not in rig.log("m2")

        done = rig.run("m1", "takeover", "--force")
        assert done.returncode == 0, done.stderr
        await wait_for_status(group, is_paired)
        rig.kill("m1")
        assert await buy(group, 3) == "filled"
    assert placed(broker) == [("m1", 1), ("m1", 2), ("m2", 3)]


def test_a_daemon_without_its_etcd_password_says_so_and_exits(rig, broker, monkeypatch):
    for name in ("TRADENET_ETCD_PASSWORD", "TRADENET_ETCD_PASSWORD_FILE"):
        monkeypatch.delenv(name, raising=False)
    rig.found("m1", broker.url("m1"), Limits(), f"etcd://{free_addresses(1)[0]}?user=desk")
    done = rig.run("m1", "run")
    assert (done.returncode, "TRADENET_ETCD_PASSWORD" in done.stderr.splitlines()[-1]) == (2, True)
