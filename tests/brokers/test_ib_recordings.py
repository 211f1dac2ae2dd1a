"""The library's codec and our session, on frames that real gateways sent."""

import json
import re
from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.brokers.ib_bench import ACCOUNT, CLIENT_ID, SHARE, Bench, codec, decoded, fill, frame
from tests.brokers.rig import place, query
from tests.shared_data import shared_file
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.codec import Codec
from tradenet.brokers.ib.framing import NotAGateway
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side
from tradenet.core.trading.broker_messages import Status
from tradenet.core.trading.instrument import Instrument, Kind


def recorded(source, *lines):
    rows = map(json.loads, shared_file("ib/rust-ibapi/server_frames.jsonl").read_text().splitlines())
    fields = {row["source"]: row["fields"] for row in rows}
    fields["src/orders/tests.rs:22"].pop()  # An empty field that the gateway did not send.
    return [fields[f"src/{source}/tests.rs:{line}"] for line in lines]


@pytest.mark.parametrize(
    ("version", "source", "lines", "perm_id", "price"),
    [
        (173, "transport/connection", (247, 248, 249, *range(212, 217)), "600745656", "201.94"),
        (164, "orders", range(16, 22), "1376327563", "196.52"),
    ],
)
def test_recorded_market_order_works_then_fills_once(version, source, lines, perm_id, price):
    bench = Bench()
    bench.hear(*decoded(version, recorded(source, *lines)))
    working, filled = bench.reports()
    assert (working.status, working.broker_id, working.filled) == (Status.WORKING, perm_id, 0)
    assert (filled.status, filled.filled, filled.average_price) == (Status.FILLED, 100, Decimal(price))
    assert (filled.execution.quantity, filled.execution.price) == (100, Decimal(price))


def test_recorded_commission_follows_its_fill():
    bench = Bench()
    bench.hear(*decoded(164, recorded("orders", *range(16, 23))))
    assert bench.take()[-1] == b.Commission("", "1376327563", "00025b46.63f8f39c.01", Decimal(1), "USD")


def test_recorded_cancellation_ends_the_order_once():
    bench = Bench()
    order_id = bench.place()
    status, notice = decoded(164, recorded("orders", 306, 307))
    bench.hear(replace(status, order_id=order_id), replace(notice, id=order_id))
    assert [(each.number, each.status, each.broker_id) for each in bench.reports()] == [
        ("N1", "cancelled", "71270927")
    ]


def test_recorded_completed_order_has_its_whole_quantity():
    _, found = Bench(completed=decoded(164, recorded("orders", 383))).at_logon
    assert (found.report.status, found.report.filled, found.quantity) == (Status.FILLED, 100, 100)
    assert (found.side, found.instrument) == (Side.BUY, Instrument("AAPL", currency="USD"))


def test_open_order_of_another_version_spoils_the_read_instead_of_vanishing():
    bench = Bench(open=decoded(178, recorded("transport/connection", 212)))
    bench.send(query("N1"))
    bench.wait(5000)
    assert isinstance(bench.open[0], r.UndecodedMessage) and not bench.take()


@pytest.mark.parametrize(
    ("instrument", "lines", "rule_id", "multiplier", "expiry"),
    [
        (Instrument("TSLA"), (12, 13), 26, 1, ""),
        (Instrument("ES", Kind.FUTURE, expiry="202506"), (228,), 67, 50, "20250620"),
    ],
)
def test_recorded_details_give_one_listing(instrument, lines, rule_id, multiplier, expiry):
    bench, ticks = Bench(), ((Decimal(0), Decimal("0.25")),)
    bench.send(b.LookUp(instrument))
    id = bench.requests(q.AskDetails)[0].id
    bench.hear(
        *(replace(row, id=id) for row in decoded(173, recorded("contracts", *lines))),
        r.ListEnd(r.Topic.DETAILS, id),
    )
    bench.hear(r.MarketRule(rule_id, ticks))
    names = ("CME", "ES") if instrument.symbol == "ES" else ()
    assert bench.take() == [b.Listing(instrument, "", multiplier, "USD", ticks, expiry, *names)]


def test_recorded_positions_become_holdings():
    text = shared_file("ib/rust-ibapi/tws_interactions.yaml").read_text()
    rows = [raw.split("\\0")[:-1] for raw in re.findall(r'raw: "(61\\03\\0.*|62\\01\\0)"', text)]
    bench = Bench(account="ACCOUNT_ID", url="&live=yes")
    bench.send(b.AskHoldings())
    bench.hear(*decoded(173, rows))
    bench.wait(500)
    (holdings,) = bench.take()
    assert [(each.symbol, each.quantity, each.cost) for each in holdings.positions] == [
        ("AAPL", -110, Decimal("201.8829709")),
        ("FUT:ES:20250919", 1, Decimal("6302.295")),
    ]


def replay(name):
    """These transcripts keep the order of a gateway's messages, but not their bytes."""
    bench, ids, quantities = Bench(), {}, {}
    for line in shared_file(f"ib/ibkr-go/{name}.txt").read_text().splitlines():
        kind, brace, rest = line.partition(" {")
        if line.startswith("#") or not brace:
            continue
        row = json.loads("{" + rest)
        name = str(row.get("order_id", row.get("req_id")))
        number, perm_id = f"N{name}", int(name) if name in ids else 0
        if kind == "client place_order" and name not in ids:
            quantities[name] = Decimal(row["total_quantity"])
            bench.send(replace(place(number), quantity=quantities[name]))
            ids[name] = bench.requests(q.PlaceOrder)[-1].order_id
        elif kind == "server order_status":
            numbers = Decimal(row["filled"]), Decimal(row["avg_fill_price"])
            bench.hear(r.OrderStatus(CLIENT_ID, ids[name], perm_id, row["status"], *numbers))
        elif kind == "server execution_detail":
            bench.hear(fill(row["exec_id"], row["shares"], row["price"], ref=number, perm_id=perm_id))
        elif kind == "server api_error":
            bench.hear(r.GatewayNotice(ids.get(name, -1), row["code"], row["message"]))
    reports = bench.reports()
    executed = sum(report.execution.quantity for report in reports if report.execution)
    return {report.number: (report.status, report.filled) for report in reports}, executed


@pytest.mark.parametrize(
    ("name", "states", "executed"),
    [
        ("api_completed_orders_variants_aapl", {"N297": ("filled", 5), "N298": ("filled", 5)}, 10),
        ("api_ioc_fok_aapl", {"N61": ("cancelled", 0)}, 0),  # Two more are Inactive, which decides nothing.
        ("api_order_rest_cancel_aapl", {"N1": ("cancelled", 0)}, 0),
        ("api_reconnect_active_order_aapl", {"N294": ("cancelled", 0)}, 0),
        ("place_order_fill_native_execution_time", {"N1": ("filled", 1)}, 1),
        ("place_order_invalid_type_live_error", {"N40": ("rejected", 0)}, 0),
        ("place_order_modify_to_market_late_execution", {"N13": ("filled", 1)}, 1),
    ],
)
def test_transcript_ends_in_the_right_states(name, states, executed):
    assert replay(name) == (states, executed)


def test_numbers_are_written_digit_for_digit():
    encoder = codec()
    order = replace(place("N1", limit="999999999.99999999", stop="1E-8"), quantity=Decimal("1E+3"))
    encoder.encode(q.PlaceOrder(7, SHARE, order, ACCOUNT))
    fields = encoder.take_output()[4:].decode().split("\0")
    assert fields[16:22] == ["BUY", "1000", "STP LMT", "999999999.99999999", "0.00000001", "DAY"]
    assert (fields[23], fields[26], fields[27]) == (ACCOUNT, "N1", "1")


def test_fill_is_read_digit_for_digit_whatever_its_time_zone():
    contract = (1, "AAPL", "STK", "", "0.0", "", "", "IEX", "USD", "AAPL", "NMS")
    trade = ("a.01", "20260101 10:00:00 Atlantis/Harbour", ACCOUNT, "IEX", "SLD", "999999999.99999999", "0.1")
    (heard,) = codec().decode(frame(11, -1, 5, *contract, *trade, 555, 1, 0, 1, 1, "N1", "", "", "", 2, 0))
    assert (heard.side, heard.quantity, heard.price) == (
        Side.SELL,
        Decimal("999999999.99999999"),
        Decimal("0.1"),
    )


def test_library_holds_back_no_request():
    encoder = codec()
    for _ in range(200):
        encoder.encode(q.AskTime())
    assert encoder.take_output() == frame(49, 1) * 200


@pytest.mark.parametrize("data", [b"HTTP/1.1 400 Bad Request\r\n", frame(100, "time"), frame()])
def test_other_protocol_is_named(data):
    with pytest.raises(NotAGateway):
        Codec(1).decode(data)
