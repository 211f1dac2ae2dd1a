"""A gateway that leaves fields blank, questions unanswered, or answers some other question."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.brokers.ib_bench import SHARE, Bench, fill, open_order, status
from tests.brokers.rig import AAPL, place, query
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.callbacks import read_number
from tradenet.brokers.ib.contracts import Contract
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.desk.contract_details import as_listed
from tradenet.core.trading.instrument import parse_instrument

FUTURE, OPTION = "FUT:ES:202703", "OPT:AAPL:20270115:200:C"
ES = Contract("ES", "FUT", "USD", "CME", "20270319", multiplier=Decimal(50), id=1)
CALL = Contract("AAPL", "OPT", "USD", "SMART", "20270115", Decimal(200), "C", Decimal(100), 2)


def answer(bench, contract, rule_id=None):
    id = bench.requests(q.AskDetails)[-1].id
    bench.hear(r.Details(id, contract, Decimal("0.01"), rule_id), r.ListEnd(r.Topic.DETAILS, id))


def looking_up(text):
    bench = Bench()
    bench.send(b.LookUp(parse_instrument(text)))
    return bench


def placed(bench, instrument):
    bench.send(place("N1", instrument=instrument))
    return bench.requests(q.PlaceOrder)[-1].contract


@pytest.mark.parametrize(
    ("text", "contract", "why"),
    [
        (FUTURE, SHARE, "another contract"),
        ("MSFT", SHARE, "another contract"),
        ("FX:EURGBP", Contract("EUR", "CASH", "USD"), "another contract"),
        (OPTION, SHARE, "another contract"),
        (OPTION, replace(CALL, strike=Decimal(205)), "another contract"),
        (OPTION, replace(CALL, right="P"), "another contract"),
        (OPTION, replace(CALL, multiplier=None), "multiplier"),
        (FUTURE, replace(ES, multiplier=None), "multiplier"),
    ],
)
def test_details_that_contradict_the_request_or_lack_a_multiplier_are_refused(text, contract, why):
    bench = looking_up(text)
    answer(bench, contract)
    assert why in bench.take()[0].refusal


def test_blank_details_are_filled_from_the_request():
    bench = looking_up(OPTION)
    answer(bench, Contract("", "", multiplier=Decimal(100), id=2))
    assert placed(bench, as_listed(bench.take()[0])) == CALL


def test_future_advised_without_an_exchange_has_one_on_the_next_connection():
    bench = looking_up(FUTURE)
    answer(bench, ES)
    assert placed(Bench(), as_listed(bench.take()[0])).exchange == "CME"


@pytest.mark.parametrize("text", ["AAPL", "FX:EURUSD"])
@pytest.mark.parametrize("is_garbled", [False, True])
def test_stock_or_pair_without_details_is_listed_as_described(text, is_garbled):
    bench = looking_up(text)
    if is_garbled:
        bench.hear(
            r.UndecodedMessage(r.Topic.DETAILS, "why"),
            r.ListEnd(r.Topic.DETAILS, bench.requests(q.AskDetails)[0].id),
        )
    bench.wait(900)
    assert not bench.take()
    bench.wait(500)
    assert bench.take() == [b.Listing(parse_instrument(text), currency="USD")]


def test_late_details_replace_the_description():
    bench = looking_up("AAPL")
    bench.wait(2000)
    answer(bench, SHARE)
    assert [bool(listing.ticks) for listing in bench.take()] == [False, True] and placed(bench, AAPL) == SHARE


@pytest.mark.parametrize(("text", "code"), [(FUTURE, 2104), (OPTION, 2104), ("AAPL", 1100), ("AAPL", 2157)])
def test_nothing_is_listed_as_described_in_an_outage_and_no_derivative_ever(text, code):
    bench = looking_up(text)
    bench.hear(r.GatewayNotice(-1, code, "notice"))
    bench.wait(5000)
    assert not [event for event in bench.take() if isinstance(event, b.Listing)]


def test_unanswered_market_rule_leaves_the_least_tick():
    bench = looking_up("AAPL")
    answer(bench, SHARE, rule_id=26)
    bench.wait(1200)
    assert [listing.ticks for listing in bench.take()] == [((0, Decimal("0.01")),)]


def test_gateway_that_ignores_the_request_for_all_open_orders_is_asked_for_ours():
    bench = Bench()
    bench.ignored, bench.sent = q.AskOpenOrders, []
    bench.open = [open_order(7, "Submitted")]
    bench.wait(30_000)
    assert [report.number for report in bench.reports()] == ["N1"] and not bench.session.ending
    assert (
        len(bench.requests(q.AskOpenOrders)) == 1
        and "reqAllOpenOrders" in bench.session.send_queue.warnings[0]
    )


def test_gateway_that_was_only_slow_is_asked_for_all_open_orders_again():
    bench = Bench()
    bench.answers = False
    bench.wait(3000)
    bench.answers, bench.sent = True, []
    bench.hear(r.ListEnd(r.Topic.OPEN_ORDERS), r.ListEnd(r.Topic.OPEN_ORDERS))
    bench.wait(11_000)
    assert bench.requests(q.AskOpenOrders) and not bench.requests(q.AskOwnOpenOrders)


def test_list_of_our_own_orders_does_not_prove_another_clients_absent():
    bench = Bench(open=[open_order(7, "Submitted", client_id=9)])
    bench.ignored, bench.open = q.AskOpenOrders, []
    bench.wait(500)
    bench.send(query("N1"), query("N2"))
    bench.wait(6000)
    assert bench.take() == [b.NotFound("N2")]


def test_rows_that_name_no_account_are_ours():
    bench = Bench(open=[open_order(7, "Submitted", account="")])
    bench.send(b.AskHoldings())
    bench.hear(replace(fill("a.01", 30, 1), account=""), r.Balance("", "USD", Decimal(5)))
    bench.hear(r.PositionRow("", SHARE, Decimal(30)), r.ListEnd(r.Topic.POSITIONS))
    bench.wait(500)
    described, cash, holdings = bench.take()
    assert bench.at_logon[1].report.number == "N1" and cash == b.Cash({"USD": 5})
    assert described.report.filled == holdings.positions[0].quantity == 30


def test_open_orders_are_read_while_executions_are_awaited():
    bench = Bench(open=[open_order(7, "Submitted"), status(7, "Submitted")])
    bench.ignored = q.AskExecutions
    bench.wait(1200)
    bench.send(query("N1"))
    bench.wait(100)
    assert [report.number for report in bench.reports()] == ["N1"]


@pytest.mark.parametrize("ignored", [q.AskExecutions, q.AskCompletedOrders])
def test_lists_that_never_end_show_that_an_order_is_not_open_but_not_its_fate(ignored):
    bench = Bench()
    bench.ignored = ignored
    bench.hear(r.GatewayNotice(bench.place(), 202, "cancelled"))
    bench.send(query("N1"))
    bench.wait(30_000)
    assert bench.take() == [b.NotFound("N1")] and not bench.session.ending


@pytest.mark.parametrize(("field", "text"), [("1E-999990", "0"), ("0E-999", "0"), ("1E-8", "1E-8")])
def test_a_number_that_is_all_but_zero_is_zero(field, text):
    assert str(read_number(field)) == text
