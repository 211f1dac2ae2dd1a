"""What every adapter promises. To hold another to it, add its simulated broker to `SERVERS`.

A server is a context manager that fills market orders and rests low limit orders, with the part of
`MinimalBroker`'s interface that is used here.
"""

from decimal import Decimal
from functools import partial

import pytest
import trio
import trio.testing

from tests.brokers.ib_server import IbServer
from tests.brokers.minimal_broker import MinimalBroker
from tests.brokers.rig import Rig, cancel, connected, place, query, running, until
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.trading.broker_messages import (
    CancelRefused,
    Connected,
    Disconnected,
    Duplicate,
    Mode,
    NotFound,
    OrderReport,
    Probed,
    Status,
)
from tradenet.core.trading.instrument import Instrument

SERVERS = {
    "fix-4.2": partial(MinimalBroker, version="4.2"),
    "fix-4.4": partial(MinimalBroker, version="4.4"),
    "ib": IbServer,
}


@pytest.fixture(params=SERVERS)
def start_server(request):
    return SERVERS[request.param]


@pytest.fixture
def server(start_server):
    with start_server(refuse=["NOSUCHSHARE"]) as server:
        yield server


async def test_market_order_is_acknowledged_then_filled(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        rig.send(place("N1"))
        acknowledged, filled = await rig.report(), await rig.report()
    assert (acknowledged.number, acknowledged.status, acknowledged.execution) == ("N1", Status.WORKING, None)
    assert (filled.status, filled.filled, filled.execution.quantity) == (Status.FILLED, 100, 100)
    assert filled.average_price == filled.execution.price > 0 and not filled.solicited
    assert [(each.cl_ord_id, each.side, each.quantity) for each in server.arrivals] == [("N1", "buy", 100)]


async def test_query_gives_totals_and_no_execution(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        rig.send(place("N1", limit="1.5"))
        broker_id = (await rig.report()).broker_id
        server.fill("N1", 30)
        await rig.report()
        rig.send(query("N1", broker_id))
        answer = await rig.report()
    assert (answer.status, answer.filled, answer.average_price) == (Status.WORKING, 30, Decimal("1.5"))
    assert answer.solicited and answer.execution is None


async def test_cancel_is_reported_under_the_orders_number(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        rig.send(place("N1", limit="1"), cancel("N1"))
        await rig.report()
        report = await rig.report()
    assert (report.number, report.status) == ("N1", Status.CANCELLED)


async def test_order_that_the_broker_lacks_is_not_found_and_never_rejected(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        rig.send(query("N1"))
        assert await rig.next() == NotFound("N1")
        rig.send(cancel("N1"))
        refusal = await rig.next()
    assert isinstance(refusal, CancelRefused) and refusal.number == "N1"


async def test_refused_order_is_rejected_now_and_when_asked(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        rig.send(place("N1", instrument=Instrument("NOSUCHSHARE")))
        first = await rig.report()
        rig.send(query("N1"))
        second = await rig.report()
    assert first.status == second.status == Status.REJECTED
    assert first.reason


async def test_number_repeated_by_another_manager_is_a_duplicate(server, tmp_path):
    async with (
        connected(server.url("alice"), tmp_path) as alice,
        connected(server.url("bob"), tmp_path) as bob,
    ):
        if not bob.adapter.capabilities.dedup:
            pytest.skip("this broker does not refuse repeated numbers")
        alice.send(place("N1", limit="1"))
        await alice.report()
        bob.send(place("N1", limit="1"))
        assert await bob.next() == Duplicate("N1")
    assert len(server.accepted) == 1


async def test_order_delivered_after_its_sender_has_gone_is_found_by_the_successor(server, tmp_path):
    server.hold("alice")
    async with connected(server.url("alice"), tmp_path) as alice:
        alice.send(place("N1"))
        await until(server, lambda: server.held("alice"))
    async with connected(server.url("bob"), tmp_path) as bob:
        bob.send(query("N1"))
        assert await bob.next() == NotFound("N1")
        server.deliver("alice")
        bob.send(query("N1"))
        assert (await bob.report()).status == Status.FILLED


async def test_commands_without_a_connection_are_never_sent_later(server, tmp_path):
    async with running(server.url("alice"), tmp_path, Mode.OFF) as rig:
        rig.react = lambda events: isinstance(events[-1], Disconnected) and rig.send(place("BETWEEN"))
        rig.send(place("OFF"))
        rig.adapter.set_mode(Mode.ON)
        rig.send(place("EARLY"))
        await rig.skip_to(Connected)
        server.drop("alice")
        await rig.skip_to(Disconnected)
        await rig.skip_to(Connected)
        rig.send(place("N1"))
        await rig.report()
    assert [arrival.cl_ord_id for arrival in server.arrivals] == ["N1"]


async def test_nothing_is_heard_after_leaving_on(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        rig.send(place("N1"))
        server.wait_for(lambda: server.accepted)
        rig.adapter.set_mode(Mode.OFF)
        await until(server, lambda: not server.logged_on)
        await trio.testing.wait_all_tasks_blocked()
    assert rig.events == [Connected()]


async def test_off_then_on_at_once_gives_a_fresh_connection(server, tmp_path):
    async with connected(server.url("alice"), tmp_path) as rig:
        rig.adapter.set_mode(Mode.OFF)
        rig.adapter.set_mode(Mode.ON)
        rig.send(place("STALE"))
        await rig.skip_to(Connected)
        rig.send(place("N1"))
        await rig.report()
    assert server.connections >= 2
    assert [arrival.cl_ord_id for arrival in server.arrivals] == ["N1"]


async def test_listener_may_send_and_change_mode(server, tmp_path):
    def react(events):
        if Connected() in events:
            rig.send(place("N1", limit="1"))
        elif isinstance(events[0], OrderReport):
            rig.adapter.set_mode(Mode.PROBE)

    async with running(server.url("alice"), tmp_path) as rig:
        rig.react = react
        await rig.skip_to(Probed)
    assert [type(event) for event in rig.events] == [Connected, OrderReport, Probed]


async def test_successor_on_a_shared_login_gets_in_once_it_is_free(server, tmp_path):
    url = server.url("group")
    async with connected(url, tmp_path / "a") as queen, running(url, tmp_path / "b") as successor:
        assert isinstance(await successor.next(), Disconnected)
        queen.adapter.set_mode(Mode.OFF)
        await successor.skip_to(Connected)


async def test_probe_tells_whether_the_broker_is_up_without_logging_on(start_server, tmp_path):
    with start_server() as server:
        async with running(server.url("alice"), tmp_path, Mode.PROBE) as rig:
            assert await rig.next() == Probed(True)
            assert not server.logged_on
    async with running(server.url("alice"), tmp_path, Mode.PROBE) as rig:
        assert await rig.next() == Probed(False)


@pytest.mark.parametrize("error", [OSError("disk"), trio.ClosedResourceError(), KeyError("bug")])
async def test_listeners_exception_propagates(server, tmp_path, error):
    def fail(events):
        raise error

    rig = Rig(parse_broker_url(server.url("alice")).open(tmp_path))
    rig.adapter.set_mode(Mode.ON)
    with pytest.RaisesGroup(type(error), allow_unwrapped=True, flatten_subgroups=True), trio.fail_after(30):
        await rig.adapter.run(fail)
