"""The whole adapter against the simulated gateway. Tests named b1 to b12 replay other platforms' bugs."""

import socket
import threading
from decimal import Decimal

import pytest
import trio
from msgspec.structs import replace

from tests.brokers.rig import AAPL, cancel, connected, place, query, running
from tests.exchange.gateway import SimulatedGateway
from tradenet.brokers.ib import optional_import
from tradenet.brokers.ib.gateway_inspection import inspect_ib
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.broker_messages import Connected, Disconnected, Mode, NotFound, Status
from tradenet.core.trading.desk.contract_details import as_listed
from tradenet.core.trading.instrument import Instrument, parse_instrument
from tradenet.errors import BadInput

PLACE_ORDER, CANCEL_ORDER, MARKET_DATA = 3, 4, 1


@pytest.fixture
def gateway():
    with SimulatedGateway(enforces_pacing=True) as gateway:
        yield gateway


@pytest.fixture
def queen(gateway, tmp_path):
    """Called with a name, it is another machine."""
    return lambda name="a", client_id=7: connected(gateway.url(client_id), tmp_path / name)


async def rest(rig, number="N1"):
    rig.send(place(number, limit="1"))
    return (await rig.described(number=number, status=Status.WORKING)).report


async def ask(rig, number="N1"):
    rig.send(query(number))
    return (await rig.described(number=number, solicited=True)).report


async def test_b1_replacement_in_an_outage_leaves_one_order(gateway, queen):
    async with queen() as rig:
        await rest(rig)
        gateway.outage(doubles_modified=True)
        await rig.skip_to(Disconnected)
        rig.send(cancel("N1"), place("LOST", limit="2"))
        gateway.restore()
        await rig.skip_to(Connected)
        rig.send(cancel("N1"))
        await rig.described(status=Status.CANCELLED)
        await rest(rig, "N2")
    assert gateway.working == ["N2"] and gateway.requests[PLACE_ORDER] == 2


@pytest.mark.parametrize("successor", ["a", "b"])
async def test_b2_orders_lost_in_a_restart_are_not_found_and_their_ids_not_used_again(
    gateway, queen, successor
):
    async with queen() as rig:
        await rest(rig, "N0")
        gateway.hold(7)
        rig.send(*(place(f"N{n}") for n in range(1, 5)))
        await gateway.until(lambda: len(gateway.waiting) == 4)
    gateway.restart(ids_go_back=True)
    gateway.deliver(7)
    async with queen(successor) as rig:
        await rest(rig, "N5")
        rig.send(query("N1"))
        assert await rig.skip_to(NotFound) == NotFound("N1")
    first, last = gateway.accepted
    assert last.order_id > first.order_id + 4 and gateway.requests[PLACE_ORDER] == 6


@pytest.mark.parametrize("reports_fills", [True, False])
@pytest.mark.parametrize("code", [1101, 1102])
async def test_b3_fill_in_an_outage_is_reported_after_it(gateway, queen, code, reports_fills):
    async with queen() as rig:
        await rest(rig)
        gateway.outage(reports_fills=reports_fills)
        assert "1100" in (await rig.skip_to(Disconnected)).reason
        gateway.fill("N1", 40, "0.97")
        gateway.restore(code)
        await rig.skip_to(Connected)
        report = await rig.report()
        await gateway.until(lambda: any(isinstance(each, b.Commission) for each in rig.asides))
    assert (report.number, report.status, report.filled, report.average_price) == (
        "N1",
        "working",
        40,
        Decimal("0.97"),
    )


async def test_b4_notice_10349_cancels_nothing(gateway, queen):
    async with queen() as rig:
        await rest(rig)
        gateway.send_error(10349, "Order TIF was set to DAY based on order preset.", "N1")
        gateway.fill("N1")
        assert (await rig.report()).status == Status.FILLED


async def test_b5_held_client_id_is_explained_and_taken_when_it_is_free(gateway, tmp_path):
    gateway.set(stuck_client_ids=frozenset({7}))
    async with running(gateway.url(7), tmp_path) as rig:
        for _ in range(3):
            reason = (await rig.next()).reason
            assert "client id 7 is held" in reason and "frozen or dead Queen" in reason and "guard" in reason
        assert not gateway.clients
        gateway.restart()
        await rig.skip_to(Connected)
        assert gateway.clients == {7}


async def test_b7_refused_price_leaves_the_working_order_in_sight(gateway, queen):
    async with queen() as rig:
        await rest(rig)
        gateway.send_error(110, "The price does not conform to the minimum price variation.", "N1")
        rig.send(place("N2", limit="1.001"))
        refused = await rig.report()
        assert (refused.number, refused.status) == ("N2", Status.REJECTED) and "110" in refused.reason
        assert (await ask(rig)).status == Status.WORKING


async def test_b8_unanswered_cancel_stops_nothing_and_the_order_can_still_fill(gateway, queen):
    gateway.set(answers_cancels=False)
    async with queen() as rig:
        await rest(rig)
        rig.send(cancel("N1"), cancel("N1"))
        await rig.skip_to(b.CancelRefused)
        assert (await ask(rig)).status == Status.WORKING
        await rest(rig, "N2")
        gateway.fill("N1")
        assert (await rig.report()).status == Status.FILLED


@pytest.mark.parametrize("code", [10148, 10147])
async def test_b9_cancel_of_a_filled_order_leaves_it_filled(gateway, queen, code):
    async with queen() as rig:
        await rest(rig)
        gateway.fill("N1")
        rig.send(cancel("N1"))
        gateway.send_error(code, "OrderId that needs to be cancelled is not found.", "N1")
        await rig.skip_to(b.CancelRefused)
        assert (await ask(rig)).status == Status.FILLED
    assert not [
        event
        for event in rig.events
        if isinstance(event, b.OrderReport) and event.report.status == "cancelled"
    ]


async def test_b12_farm_notices_keep_the_connection(gateway, queen):
    async with queen() as rig:
        for code in (*range(2103, 2109), 2157, 2158):
            gateway.send_error(code)
        await rest(rig)
        assert gateway.clients == {7}
    assert [type(event) for event in rig.events] == [Connected, b.OrderReport]


async def test_successor_cancels_her_predecessors_order_and_another_client_is_told_why_not(gateway, queen):
    async with queen() as rig:
        broker_id = (await rest(rig)).broker_id
    async with queen("c", client_id=8) as other:
        other.send(cancel("N1", broker_id=broker_id))
        assert "client id 7" in (await other.skip_to(b.CancelRefused)).reason
    async with queen("b") as successor:
        successor.send(cancel("N1", broker_id=broker_id))
        await successor.described(number="N1", status=Status.CANCELLED)
    assert broker_id == str(gateway.accepted[0].perm_id) and gateway.requests[CANCEL_ORDER] == 1


async def test_every_mixture_of_habits_gives_each_fill_once(gateway, queen):
    async with queen() as rig:
        rig.send(*(place(f"N{n}") for n in range(30)))
        await gateway.until(lambda: sum(isinstance(each, b.Commission) for each in rig.asides) >= 30)
    fills = [event.report for event in rig.events[1:] if event.report.execution]
    assert sorted(report.number for report in fills) == sorted(f"N{n}" for n in range(30))
    assert {(report.status, report.filled) for report in fills} == {(Status.FILLED, 100)}


async def test_each_order_type_is_taken(gateway, queen):
    async with queen() as rig:
        for order, fate in [
            (place("STOP", stop="9000"), Status.WORKING),
            (place("BOTH", limit="9001", stop="9000", tif=TimeInForce.GTC), Status.WORKING),
            (place("IOC", limit="1", tif=TimeInForce.IOC), Status.CANCELLED),
            (place("FOK", limit="1", tif=TimeInForce.FOK), Status.CANCELLED),
        ]:
            rig.send(order)
            await rig.described(number=order.number, status=fate)
    assert gateway.working == ["STOP", "BOTH"]


async def test_slow_acknowledgement_is_not_found_and_then_working(gateway, queen):
    gateway.set(acknowledgement_delay_ms=60_000)
    async with queen() as rig:
        rig.send(place("N1", limit="1"), query("N1"))
        assert await rig.next() == NotFound("N1")
        gateway.set(acknowledgement_delay_ms=0)
        assert (await rig.report()).status == Status.WORKING
    assert gateway.requests[PLACE_ORDER] == 1


async def test_correction_is_seen_at_once_and_by_a_successor(gateway, queen):
    async with queen() as rig:
        await rest(rig)
        gateway.fill("N1")
        gateway.correct("N1", 80, "0.99")
        live = (await rig.described(correction=True)).report
    async with queen("b") as successor:
        inherited = await successor.report()
    for report in (live, inherited):
        assert (report.filled, report.average_price, report.correction) == (80, Decimal("0.99"), True)
        assert report.status == Status.CANCELLED
    commissions = [each for each in rig.asides + successor.asides if isinstance(each, b.Commission)]
    assert len({each.execution_id for each in commissions}) == 1


async def test_manual_trades_are_reported_once_and_other_accounts_not_at_all(tmp_path):
    with SimulatedGateway(accounts=("DU1", "DU2")) as gateway:
        gateway.manual_trade("MSFT", "buy", 5, account="DU2")
        gateway.manual_trade("AAPL", "sell", 7, has_perm_id=False)
        gateway.manual_trade("AAPL", "buy", 3, has_perm_id=False)
        async with connected(gateway.url(7, account="DU1"), tmp_path) as rig:
            gateway.manual_trade("ES", "buy", 2, limit=1, kind="FUT", expiry="202703")
            rig.send(b.MassStatusRequest())
            resting = await rig.described(status=Status.WORKING)
            rig.send(cancel("~", broker_id=resting.report.broker_id))
            assert "by hand" in (await rig.skip_to(b.CancelRefused)).reason
    seen = {each.report.broker_id: each for each in rig.events if isinstance(each, b.OrderReport)}.values()
    assert [(each.instrument.key, each.side, each.report.filled, each.report.number) for each in seen] == [
        ("AAPL", "sell", 7, ""),
        ("AAPL", "buy", 3, ""),
        ("FUT:ES:20270319", "buy", 0, ""),
    ]


@pytest.mark.parametrize(
    ("text", "multiplier", "tick"),
    [
        ("AAPL", 1, "0.01"),
        ("FX:EURUSD", 1, "0.00005"),
        ("FUT:ES:202703", 50, "0.25"),
        ("OPT:AAPL:20270115:102.5:C", 100, "0.05"),
    ],
)
async def test_each_kind_is_listed_quoted_traded_and_held_under_one_key(
    gateway, queen, text, multiplier, tick
):
    async with queen() as rig:
        rig.send(b.LookUp(parse_instrument(text)))
        listing = await rig.skip_to(b.Listing)
        assert (listing.multiplier, listing.currency, listing.ticks[-1][1]) == (
            multiplier,
            "USD",
            Decimal(tick),
        )
        instrument = as_listed(listing)
        rig.send(replace(place("N1", instrument=instrument), quantity=Decimal(2)))
        await rig.described(status=Status.FILLED)
    instrument = replace(instrument, exchange="")  # A route is no part of a position.
    async with queen("b") as successor:
        assert (await successor.described()).instrument == instrument
        successor.send(b.AskHoldings())
        (holding,) = (await successor.skip_to(b.Holdings)).positions
        assert (holding.symbol, holding.quantity, holding.instrument) == (instrument.key, 2, instrument)
        successor.send(b.Subscribe(holding.instrument))
        quote = await successor.skip_to(b.Quote)
        assert quote.key == instrument.key and quote.bid < quote.ask
        await gateway.until(lambda: any(isinstance(each, b.Cash) for each in successor.asides))


@pytest.mark.parametrize(
    ("instrument", "why"),
    [(Instrument("NOSUCHSHARE"), "200"), (Instrument("SHOP", exchange="NYSE"), "ambiguous")],
)
async def test_unknown_or_ambiguous_contract_is_refused(queen, instrument, why):
    async with queen() as rig:
        rig.send(b.LookUp(instrument), b.Subscribe(instrument))
        assert why in (await rig.skip_to(b.Listing)).refusal
        assert await rig.next() == b.NoQuote(instrument.key)


@pytest.mark.parametrize("code", [1101, 1102])
async def test_quotes_are_asked_for_again_after_an_outage(gateway, queen, code):
    async with queen() as rig:
        rig.send(b.Subscribe(AAPL))
        await rig.skip_to(b.Quote)
        gateway.outage()
        gateway.restore(code)
        await rig.skip_to(Connected)
        rig.send(b.Subscribe(AAPL))
        await rig.skip_to(b.Quote)
    assert gateway.requests[MARKET_DATA] == 2


async def test_logon_in_an_outage_waits_for_its_end(gateway, tmp_path):
    gateway.outage()
    async with running(gateway.url(7), tmp_path) as rig:
        assert "2110" in (await rig.next()).reason
        gateway.restore()
        await rig.skip_to(Connected)


@pytest.mark.parametrize(
    ("accounts", "parameters", "why"),
    [
        (("U1",), {}, "live=yes"),
        (("DU1", "DU2"), {}, "account="),
        (("DU1",), {"account": "DU2"}, "no account DU2"),
        (("DU1", "U2"), {"account": "U2"}, "live=yes"),
    ],
)
async def test_wrong_account_is_refused_before_any_request(tmp_path, accounts, parameters, why):
    with SimulatedGateway(accounts) as gateway:
        async with running(gateway.url(7, **parameters), tmp_path) as rig:
            assert why in (await rig.next()).reason
        assert not gateway.requests
        assert why in (await inspect_ib(parse_broker_url(gateway.url(8, **parameters)).gateway)).objection


async def test_live_account_trades_when_the_url_says_so(tmp_path):
    with SimulatedGateway(("U1",)) as gateway:
        async with connected(gateway.url(7, live="yes"), tmp_path) as rig:
            await rest(rig)


async def test_inspection_reports_the_login_and_places_nothing(gateway, queen):
    found = await inspect_ib(parse_broker_url(gateway.url(8)).gateway)
    assert (found.failure, found.account, found.paper, found.server_version) == ("", "DU0000000", True, 178)
    assert abs(found.clock_ahead_ms) < 10_000 and not found.read_only and not gateway.requests[PLACE_ORDER]
    async with queen():
        assert (await inspect_ib(parse_broker_url(gateway.url(7)).gateway)).client_id_held


async def test_sockets_and_probes_come_from_the_route(gateway, tmp_path):
    class Route:
        async def connect(self):
            connection = socket.create_connection(("127.0.0.1", gateway.port))
            connection.setblocking(False)
            return connection

        async def probe(self):
            return True

    async with running("ib://gateway.invalid:1?client_id=7", tmp_path, Mode.PROBE, Route()) as rig:
        assert await rig.next() == b.Probed(True)
        rig.adapter.set_mode(Mode.ON)
        await rig.skip_to(Connected)


async def test_thread_ends_with_its_connection(gateway, queen):
    async with queen():
        threads = [thread for thread in threading.enumerate() if thread.name == "tradenet-ib"]
    await gateway.until(lambda: not any(thread.is_alive() for thread in threads))
    assert threads


async def test_nothing_is_placed_if_the_order_ids_cannot_be_stored(gateway, tmp_path):
    (tmp_path / "ib-order-ids.new").mkdir()
    async with running(gateway.url(7), tmp_path) as rig:
        assert "cannot write" in (await rig.next()).reason
        rig.send(place("N1"))
        await trio.lowlevel.checkpoint()
    assert not gateway.requests


@pytest.mark.parametrize(("content", "why"), [("{", "damaged"), ('{"format": 2}', "upgrade")])
def test_unreadable_order_ids_are_refused(tmp_path, content, why):
    (tmp_path / "ib-order-ids.json").write_text(content)
    with pytest.raises(BadInput, match=why):
        parse_broker_url("ib://127.0.0.1:1?client_id=1").open(tmp_path)


def test_missing_extra_names_the_command_that_installs_it(tmp_path, monkeypatch):
    monkeypatch.setattr(optional_import, "find_spec", lambda name: None)
    with pytest.raises(BadInput, match=r"install .*'tradenet\[ib\]'"):
        parse_broker_url("ib://127.0.0.1:1?client_id=1").open(tmp_path)
