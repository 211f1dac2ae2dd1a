"""Three managers with one client id, at one simulated Interactive Brokers gateway."""

import signal

import pytest

from tests.exchange.gateway import SimulatedGateway
from tests.system.rig import alarms
from tests.system.test_guard import form_guarded
from tradenet import Advice
from tradenet.tools.demo.failover_demo import is_ready, wait_for_status


@pytest.fixture
def gateway():
    with SimulatedGateway() as gateway:
        yield gateway


async def rest_an_order(group):
    """Returns the Queen who placed it."""
    queen = (await wait_for_status(group, is_ready)).queen
    assert (await group.advise(Advice.buy(1, "AAPL", limit=90, id="hers"))).state == "working"
    return queen


async def trade_on_and_cancel(group, gateway):
    assert (await group.advise(Advice.buy(2, "AAPL"), wait="done")).state == "filled"
    assert (await group.cancel("hers")).state == "cancelled"
    assert [order.quantity for order in gateway.accepted] == [1, 2]
    assert gateway.working == []


@pytest.mark.parametrize("is_guarded", [False, True])
async def test_a_killed_queens_successor_trades_on_and_cancels_an_order_of_hers(rig, gateway, is_guarded):
    if is_guarded:
        form_guarded(rig, gateway.url(7), lambda name: gateway.url(7))
    else:
        rig.form(lambda name: gateway.url(7))
    async with rig.connect() as group:
        rig.kill(await rest_an_order(group))
        await trade_on_and_cancel(group, gateway)


async def test_with_a_guard_a_frozen_queens_successor_takes_her_tunnel_and_trades(rig, gateway):
    form_guarded(rig, gateway.url(7), lambda name: gateway.url(7))
    async with rig.connect() as group:
        queen = await rest_an_order(group)
        rig.processes[queen].send_signal(signal.SIGSTOP)
        await trade_on_and_cancel(group, gateway)
        successor = (await group.status()).queen
        assert f"closed the tunnel of {queen}: {successor} has come" in rig.log("keeper")  # Not by a timeout.
        rig.processes[queen].send_signal(signal.SIGCONT)
        assert (await wait_for_status(group, lambda now: queen in now.backups)).trading
        assert len(gateway.accepted) == 2


async def test_without_a_guard_status_says_that_a_frozen_queen_holds_the_client_id(rig, gateway):
    rig.form(lambda name: gateway.url(7))
    async with rig.connect() as group:
        queen = await rest_an_order(group)
        rig.processes[queen].send_signal(signal.SIGSTOP)
        status = await wait_for_status(group, lambda now: now.queen != queen and "326" in str(now.alarms))
        alarm = status.alarms[alarms(status).index("no-broker")]
        assert not status.trading
        assert all(words in alarm for words in ("client id 7", "frozen", "guard"))
        rig.kill(queen)
        await wait_for_status(group, lambda now: now.trading)
        await trade_on_and_cancel(group, gateway)
