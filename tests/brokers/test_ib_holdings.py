"""Positions, their prices and exchange rates, from the bytes that a gateway sends."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.brokers.ib_bench import ACCOUNT, SHARE, Bench, completed, decoded, fill
from tests.brokers.rig import place
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib import requests as q
from tradenet.brokers.ib.contracts import Contract
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.desk.contract_details import as_listed
from tradenet.core.trading.instrument import Instrument, Kind

UNSET = "1.7976931348623157E308"
END = (62, 1)

AAPL = (265598, "AAPL", "STK", "", "0.0", "", "", "NASDAQ", "USD", "AAPL", "NMS")
SAP_USD = (11, "SAP", "STK", "", "0.0", "", "", "NYSE", "USD", "SAP", "SAP")
SAP_EUR = (12, "SAP", "STK", "", "0.0", "", "", "IBIS", "EUR", "SAP", "XETRA")
PUT = (13, "QQQ", "OPT", "20270115", "500.0", "P", "100", "", "USD", "QQQ   270115P00500000", "QQQ")
ADJUSTED_PUT = (14, *PUT[1:9], "QQQ1  270115P00500000", "QQQ1")
MICRO = (15, "MBT", "FUT", "20270326", "0.0", "", "0.1", "", "USD", "MBTH7", "MBT")
BOND = (16, "US-T", "BOND", "20300215", "0.0", "", "", "", "USD", "IBCID16", "US-T")
FUND = (17, "VFIAX", "FUND", "", "0.0", "", "", "FUNDSERV", "USD", "922908710", "922908710")
EUROS = (18, "EUR", "CASH", "", "0.0", "", "", "", "USD", "EUR.USD", "EUR.USD")


def position(contract, quantity, cost="", account=ACCOUNT):
    return (61, 3, account, *contract, quantity, cost)


def valuation(contract, quantity, price, value, account=ACCOUNT):
    return (7, 8, *contract, quantity, price, value, "", "", "", account)


def hear(bench, *rows):
    bench.hear(*decoded(178, rows))


def listed(bench, *rows):
    """Asks, and waits for the answer for as long as the Queen is promised."""
    bench.send(b.AskHoldings())
    hear(bench, *rows, END)
    bench.wait_for(b.Holdings, 3000)
    return bench.take()[-1]


def quantities(holdings):
    return [(each.symbol, each.quantity) for each in holdings.positions]


def test_first_list_after_logon_is_told_at_once():
    bench = Bench()
    bench.send(b.AskHoldings())
    hear(bench, position(AAPL, 5), END)
    assert quantities(*bench.take()) == [("AAPL", 5)]


def test_list_that_our_own_fills_explain_is_told_without_a_read():
    bench = Bench()
    listed(bench, position(AAPL, 5))
    bench.place(acknowledged=True)
    bench.hear(fill("a.01", 30, 1))
    bench.send(b.AskHoldings())
    hear(bench, position(AAPL, 35), END)
    assert quantities(bench.take()[-1]) == [("AAPL", 35)]


@pytest.mark.parametrize("lacks", [(), q.AskCompletedOrders, q.AskExecutions])
def test_manual_fill_is_reported_before_the_list_that_includes_it(lacks):
    bench = Bench()
    listed(bench)
    bench.wait(2000)
    bench.completed = [completed("Filled", 100, ref="")]
    bench.executions = [fill("a.01", 100, 1, is_live=False, ref="")]
    bench.ignored = lacks
    bench.send(b.AskHoldings())
    hear(bench, position(AAPL, 100), END)
    bench.wait_for(b.Holdings, 2000 if lacks else 500)
    described, holdings = bench.take()
    assert described.report.filled == holdings.positions[0].quantity == 100


@pytest.mark.parametrize(
    "fault",
    [
        {"ignored": q.AskExecutions},
        {"ignored": q.AskCompletedOrders},
        {"ignored": (q.AskCompletedOrders, q.AskExecutions)},
        {"executions": [r.UndecodedMessage(r.Topic.EXECUTIONS, "why")]},
        {"completed": [r.UndecodedMessage(r.Topic.COMPLETED_ORDERS, "why")]},
    ],
)
def test_logon_and_every_list_come_in_time_whatever_becomes_of_the_days_lists(fault):
    bench = Bench(**fault)
    if not bench.at_logon:
        bench.wait_for(b.Connected, 2100)
    for quantity in range(1, 30):
        assert quantities(listed(bench, position(AAPL, quantity))) == [("AAPL", quantity)]
        bench.wait(1000)
    assert not bench.session.ending


def test_list_is_told_in_time_even_if_the_open_orders_are_not():
    bench = Bench()
    bench.wait(2000)
    bench.answers = False
    assert quantities(listed(bench, position(AAPL, 1))) == [("AAPL", 1)]


def test_list_that_never_ends_is_not_told_and_can_be_asked_for_again():
    bench = Bench()
    bench.send(b.AskHoldings(), b.AskHoldings())
    hear(bench, position(AAPL, 5))
    bench.wait(2000)
    assert not bench.take() and len(bench.requests(q.AskPositions)) == 1
    assert quantities(listed(bench, position(AAPL, 6))) == [("AAPL", 6)]


def test_end_of_a_slow_list_does_not_cut_short_the_next():
    bench = Bench()
    bench.send(b.AskHoldings())
    hear(bench, position(AAPL, 5))
    bench.wait(2000)
    rest = position(SAP_USD, 7)
    assert quantities(listed(bench, rest, END, position(AAPL, 5), rest)) == [("AAPL", 5), ("SAP", 7)]


def test_position_that_two_lists_lack_is_gone():
    bench = Bench()
    listed(bench, position(AAPL, 5))
    assert listed(bench, END) == b.Holdings(()) and len(bench.requests(q.AskPositions)) == 3


def test_list_from_an_outage_is_not_told():
    bench = Bench()
    bench.wait(2000)
    bench.send(b.AskHoldings())
    bench.hear(
        r.GatewayNotice(-1, 1100, "lost"), r.ListEnd(r.Topic.POSITIONS), r.GatewayNotice(-1, 1102, "restored")
    )
    bench.wait(3000)
    assert [type(event) for event in bench.take()] == [b.Disconnected, b.Connected]


@pytest.mark.parametrize(
    ("row", "symbol"),
    [
        (position(SAP_USD, ""), "SAP"),
        (position(SAP_USD, "many"), "SAP"),
        (position(SAP_USD, UNSET), "SAP"),
        (position((*PUT[:4], "high", *PUT[5:]), 1), ""),
        (position((*PUT[:6], "", *PUT[7:]), 1), ""),
        ((61, 3, ACCOUNT, 11, "SAP"), ""),
    ],
)
def test_unreadable_row_is_named_and_hides_no_other(row, symbol):
    holdings = listed(Bench(), row, position(AAPL, 5))
    assert (quantities(holdings), holdings.unreadable) == ([("AAPL", 5)], (symbol,))


def test_other_accounts_rows_stay_out_readable_or_not():
    bench = Bench()
    assert listed(bench, position(AAPL, 5, account="DU2"), position(PUT, "", account="DU2")) == b.Holdings(())
    hear(bench, position(AAPL, 6, account="DU2"), valuation(AAPL, 6, 10, 60, "DU2"))
    hear(bench, (6, 2, "ExchangeRate", "1.1", "EUR", "DU2"))
    assert not bench.take()


def test_contracts_that_share_a_name_are_rows_of_their_own():
    rows = position(SAP_USD, 10), position(SAP_EUR, -10), position(PUT, 1), position(ADJUSTED_PUT, 2)
    held = [
        (e.quantity, e.instrument.currency, e.instrument.trading_class)
        for e in listed(Bench(), *rows).positions
    ]
    assert held == [(10, "USD", ""), (-10, "EUR", ""), (1, "USD", "QQQ"), (2, "USD", "QQQ1")]


@pytest.mark.parametrize(
    ("contract", "quantity", "cost", "price", "value", "expected"),
    [
        (AAPL, 10, "150.5", "200", "2000", ("AAPL", "200", "150.5")),
        (PUT, -3, "2100", "20", "-6000", ("OPT:QQQ:20270115:500:P", "20", "21")),
        (MICRO, 2, "9000", "95000", "19000", ("FUT:MBT:20270326", "9500", "9000")),
        (BOND, 10, "985", "99.5", "9950", ("BOND:IBCID16", "995", "985")),
        (FUND, "2.5", "400", "500", "1250", ("FUND:922908710", "500", "400")),
        (EUROS, 5000, "1.05", "1.08", "5400", ("FX:EURUSD", "1.08", "1.05")),
    ],
)
def test_price_and_cost_are_of_one_unit_so_that_the_value_is_ibs(
    contract, quantity, cost, price, value, expected
):
    bench = Bench()
    hear(bench, valuation(contract, quantity, price, value))
    (valued,) = bench.take()
    (held,) = listed(bench, position(contract, quantity, cost)).positions
    assert (held.symbol, held.price, held.cost) == (expected[0], *map(Decimal, expected[1:]))
    assert valued == b.Valued(held.instrument, held.price)
    assert held.quantity * held.price * held.instrument.multiplier == Decimal(value)


@pytest.mark.parametrize(
    ("price", "value", "told"),
    [
        ("0", "0", [0]),
        ("-1", "-5", []),
        (UNSET, UNSET, []),
        ("", "", []),
        ("NaN", "NaN", []),
        ("0", UNSET, []),
    ],
)
def test_zero_is_a_price_and_placeholders_are_not(price, value, told):
    bench = Bench()
    hear(bench, valuation(AAPL, 5, price, value))
    assert [each.price for each in bench.take()] == told


@pytest.mark.parametrize(
    "row", [position(AAPL, 10), valuation(AAPL, 0, 1, 0), position(PUT, 1), position(AAPL, "")]
)
def test_change_is_announced_once_for_each_list(row):
    bench = Bench()
    for _ in range(2):
        listed(bench, position(AAPL, 5), position(PUT, 0))
        hear(bench, position(AAPL, 5), position(SAP_EUR, 0))
        assert not bench.take()
        hear(bench, row, row)
        assert bench.take() == [b.HoldingsChanged()]


def test_new_queen_on_an_old_connection_hears_prices_cash_and_rates_again():
    bench = Bench()
    values = [
        ("$LEDGER-ExchangeRate", "1.08", "EUR"),
        ("ExchangeRate", "1.00", "BASE"),
        ("ExchangeRate", "0", "JPY"),
        ("NetLiquidation", "9000", "USD"),
        ("CashBalance", "70", "EUR"),
        ("AccountType", "INDIVIDUAL", ""),
    ]
    hear(bench, valuation(AAPL, 5, 200, 1000), *((6, 2, *row, ACCOUNT) for row in values))
    first = bench.take()
    bench.send(b.MassStatusRequest())
    assert (
        bench.take()
        == first
        == [
            b.Valued(Instrument("AAPL", currency="USD"), Decimal(200)),
            b.Cash({"EUR": 70}),
            b.Rates({"EUR": Decimal("1.08"), "USD": 1}),
        ]
    )


def test_price_from_before_a_split_is_not_given_with_the_new_quantity():
    bench = Bench()
    hear(bench, valuation(AAPL, 5, 200, 1000))
    assert listed(bench, position(AAPL, 10)).positions[0].price is None


def test_holding_has_the_close_of_its_quotes():
    bench = Bench()
    bench.send(b.Subscribe(Instrument("AAPL")))
    bench.hear(r.Tick(bench.requests(q.AskTicks)[0].id, 9, Decimal(198)))
    assert listed(bench, position(AAPL, 5)).positions[0].close == 198


@pytest.mark.parametrize(("contract", "trading_class"), [(SAP_EUR, ""), (ADJUSTED_PUT, "QQQ1")])
def test_holding_is_quoted_and_ordered_by_its_con_id_under_any_key(contract, trading_class):
    bench = Bench()
    *_, held = listed(bench, position(SAP_USD, 1), position(PUT, 1), position(contract, 50)).positions
    instrument = replace(held.instrument, qualifier="X")
    bench.send(b.Subscribe(instrument), b.LookUp(instrument), place("N1", instrument=instrument))
    for kind in (q.AskTicks, q.AskDetails, q.PlaceOrder):
        sent = bench.requests(kind)[0].contract
        assert (sent.id, sent.exchange, sent.trading_class) == (contract[0], "SMART", trading_class)


def test_stock_asked_for_at_another_exchange_is_not_taken_for_the_held_one():
    bench = Bench()
    listed(bench, position(SAP_EUR, 50))
    bench.send(b.LookUp(Instrument("SAP", currency="EUR", exchange="SBF")))
    assert bench.requests(q.AskDetails)[0].contract == Contract("SAP", "STK", "EUR", "SBF")


def test_held_stock_that_smart_does_not_reach_goes_to_its_own_exchange():
    bench = Bench()
    (held,) = listed(bench, position(SAP_EUR, 50)).positions
    bench.send(b.LookUp(held.instrument))
    bench.hear(r.GatewayNotice(bench.requests(q.AskDetails)[0].id, 200, "No security definition"))
    again = bench.requests(q.AskDetails)[1]
    bench.hear(r.Details(again.id, again.contract, None, None), r.ListEnd(r.Topic.DETAILS, again.id))
    bench.send(place("N1", instrument=as_listed(*bench.take())))
    assert bench.requests(q.PlaceOrder)[0].contract.exchange == "IBIS"


def test_of_two_classes_the_held_one_is_meant():
    bench = Bench()
    listed(bench, position(ADJUSTED_PUT, 1))
    rows = decoded(178, [position(PUT, 0), position(ADJUSTED_PUT, 0)])
    bench.send(b.LookUp(Instrument("QQQ", Kind.OPTION, expiry="202701", strike=Decimal(500))))
    id = bench.requests(q.AskDetails)[0].id
    bench.hear(*(r.Details(id, row.contract, None, None) for row in rows), r.ListEnd(r.Topic.DETAILS, id))
    assert bench.take()[0].trading_class == "QQQ1"


def test_bond_is_neither_quoted_nor_listed_as_a_stock():
    bench = Bench()
    (held,) = listed(bench, position(BOND, 10)).positions
    bench.sent = []
    bench.send(b.Subscribe(held.instrument), b.LookUp(held.instrument))
    no_quote, listing = bench.take()
    assert no_quote == b.NoQuote(held.symbol) and "TWS" in listing.refusal and not bench.sent


@pytest.mark.parametrize(
    ("terms", "price"), [({"type": "BOND"}, 0), ({"type": "FUT", "multiplier": Decimal("0.1")}, 9)]
)
def test_fill_has_a_price_in_the_units_of_its_holding_or_none(terms, price):
    bench = Bench()
    bench.hear(fill("a.01", 10, 90, ref="", contract=replace(SHARE, **terms)))
    (report,) = bench.reports()
    assert (report.filled, report.average_price, bool(report.execution)) == (10, price, bool(price))
