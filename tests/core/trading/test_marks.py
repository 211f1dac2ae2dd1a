"""Prices: where they come from, how long an order waits for one, and what a new Queen knows of them."""

from decimal import Decimal

import pytest

from tests.core.trading.account_bench import HOUR_MS, INIT, AccountBench, exact, holding
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk.quotes import price_of
from tradenet.core.trading.instrument import Instrument, Kind, parse_instrument
from tradenet.core.trading.state.records import Marked

buy, sell = Advice.buy, Advice.sell
S = Instrument("S")
WITH_FX = b.BrokerCapabilities(kinds=frozenset(Kind), gives_holdings=True)


def mark(account, key="S"):
    line = account.line(key)
    return line.mark, line.mark_source


def journalled(account):
    return [each.price for record in account.journal if isinstance(record, Marked) for each in record.marks]


@pytest.mark.parametrize(
    ("bid", "ask", "last", "close", "price"),
    [
        (99, 101, 50, None, 100),
        (90, 100, 91, None, 95),
        ("0.01", 9999, 100, None, 100),
        ("0.01", 9999, None, 98, 98),
        (9, 11, None, None, 10),
        (0, "0.05", 5, None, "0.05"),
        (0, "0.05", None, None, "0.025"),
        (99, None, 90, None, 99),
        (99, None, 105, None, 105),
        (None, 101, 105, None, 101),
        (None, 101, None, 50, 101),
        (99, None, None, None, 99),
        (None, None, 0, None, 0),
        (0, 0, None, None, None),
        (None, None, None, 98, None),
    ],
)
def test_the_price_of_a_quote(bid, ask, last, close, price):
    assert price_of(b.Quote("S", exact(bid), exact(ask), exact(last), close=exact(close))) == exact(price)


def test_a_mark_is_the_best_price_that_there_is():
    account = AccountBench({"S": 1}, fixed={"S": 1})
    assert (mark(account), account.profit, account.line().mark_age_ms) == ((1, "fixed"), 0, None)
    account.deal(buy(1, "S"), 100)
    assert mark(account) == (100, "fill")
    account.price("S", 101, source=b.Source.DELAYED, age_ms=900_000)
    assert (mark(account), account.line().mark_age_ms) == ((101, "delayed"), 900_000)
    account.hear(b.Valued(S, exact(102)))
    assert mark(account) == (102, "broker")
    account.price("S", 103, source=b.Source.PROVIDER)
    account.price("S", 101, source=b.Source.DELAYED, age_ms=900_000)
    assert mark(account) == (103, "provider")
    account.price("S", 104)
    assert mark(account) == (104, "live")
    account.hear(b.Disconnected("night"))
    account.wait(2000)
    assert (mark(account), account.line().mark_age_ms) == ((104, "journal"), 2000)
    account.quotes.clear()
    account.fail_over()
    assert mark(account) == (104, "journal")


def test_a_providers_old_quote_gives_way_to_a_newer_price():
    account = AccountBench({"S": 1}, {"S": 100})
    account.price("S", 70, source=b.Source.PROVIDER, age_ms=HOUR_MS)
    assert mark(account) == (100, "journal")
    account.hear(b.Valued(S, exact(102)))
    assert mark(account) == (102, "broker")


@pytest.mark.parametrize(("later_ms", "expected"), [(60_000, (100, "journal")), (HOUR_MS, (90, "fill"))])
def test_a_fill_takes_the_place_only_of_an_old_mark(later_ms, expected):
    account = AccountBench({"S": 1}, {"S": 100})
    account.quotes.clear()
    account.restart(ms=later_ms)
    account.deal(buy(1, "S"), 90)
    assert mark(account) == expected


@pytest.mark.parametrize(("price", "profit"), [(50, -50_000), (0, -100_000)])
def test_without_quotes_the_brokers_valuation_shows_a_loss(price, profit):
    account = AccountBench(is_listing=False, **INIT)
    account.hear(b.Holdings((holding("S", 1000, price=100),)))
    account.hear(b.Valued(S, exact(price)))
    assert (account.profit, account.verdict(buy(1, "T", limit=1))) == (profit, "max_daily_loss")
    assert account.statement.obstacles == [f"max_daily_loss: today's loss of {-profit} has reached 10000"]


def test_marks_are_journalled_at_a_bounded_rate():
    account = AccountBench({"S": 1}, {"S": 1000})
    for step in range(1, 101):
        account.price("S", 1000 + step)
        account.wait(20)
    assert len(journalled(account)) == 3
    account.wait(1000)
    count, last = len(journalled(account)), journalled(account)[-1]
    account.price("S", last + 4)
    account.wait(20_000)
    assert len(journalled(account)) == count
    account.wait(10_000)
    assert journalled(account)[count:] == [last + 4]
    account.wait(60_000)
    assert len(journalled(account)) == count + 1


def reached():
    """The Queen dies just as a small move has reached the limit."""
    account = AccountBench({"S": 1000}, {"S": 100}, max_daily_loss=100)
    id = account.start("buy", 20, "iceberg", limit=99, disclosed=10)
    account.accept()
    account.price("S", "99.9")
    account.quotes["S"] = None
    account.fail_over_and_reconcile()
    return account, id


def test_a_successor_without_quotes_knows_that_the_loss_limit_is_reached():
    account, id = reached()
    account.news()
    account.execute(*account.children(), "99.9")
    account.wait(6000)
    assert (account.news(), account[id].state) == ([], "cancelled")
    assert account[id].reason.startswith("max_daily_loss")


def test_a_loss_limit_stays_reached_until_a_fresh_price_says_otherwise():
    account, _ = reached()
    account.price("S", 100, source=b.Source.DELAYED, age_ms=900_000)
    account.wait(2000)
    assert account.verdict(buy(1, "T", limit=1)) == "max_daily_loss"
    account.price("S", 100)
    assert account.verdict(buy(1, "T", limit=1)) == "sent"
    account.wait(1000)
    assert account.ledger.state.loss_reached == 0


def test_a_sale_waits_for_its_first_quote_and_is_not_valued_at_its_limit():
    account = AccountBench(prices={"BKNG": None}, **INIT)
    id = account.submit(sell(1000, "BKNG", limit=50))
    account.wait(800)
    account.hear(b.Quote("BKNG", None, None))
    account.wait(4000)
    account.price("BKNG", 5000)
    assert account[id].reason == "max_order_value: the order is worth 5000000, above 100000"


@pytest.mark.parametrize(
    ("advice", "verdict"),
    [
        (sell(1, "S", limit=50), "max_order_value"),
        (buy(1, "S", stop=50), "max_order_value"),
        (sell(1, "S", stop=50), "sent"),
        (buy(1, "S", limit=50), "sent"),
    ],
)
def test_with_no_price_only_what_caps_an_order_values_it(advice, verdict):
    assert AccountBench(max_order_value=100).verdict(advice) == verdict


def test_a_mark_of_zero_does_not_make_a_purchase_free():
    account = AccountBench({"S": 1}, fixed={"S": 0}, max_order_value=100)
    assert [account.verdict(each(2, "S")) for each in (buy, sell)] == ["max_order_value"] * 2
    assert account.statement.gross_exposure == 0


def test_advice_that_waits_for_a_quote_holds_up_only_its_advisors_in_that_symbol_and_may_expire():
    account = AccountBench(prices={"S": None, "T": 1}, max_order_value=100)
    ids = [
        account.submit(buy(1, "S", expires="2s")),
        account.submit(buy(1, "S", limit=1)),
        account.submit(buy(1, "S", limit=1), "bob"),
        account.submit(buy(1, "T")),
    ]
    account.wait(1000)
    assert [account[id] and account[id].state for id in ids] == [None, None, "sent", "sent"]
    account.wait(1000)
    assert [account[id].state for id in ids[:2]] == ["expired", "sent"]


def test_an_exit_gets_past_a_long_basket_that_waits_for_quotes():
    account = AccountBench({"S": 5}, {"S": None} | {f"T{n}": None for n in range(600)}, **INIT)
    for n in range(600):
        account.submit(buy(1, f"T{n}"))
    id = account.submit(sell(5, "S"))
    account.wait(120)
    assert (account[id].state, len(account.desk.inbox)) == ("sent", 600)


def test_an_opening_order_waits_for_the_first_prices_of_what_is_held():
    account = AccountBench({"S": 1000}, {"S": 100}, max_daily_loss=100)
    account.quotes["S"] = None
    account.fail_over()
    id = account.submit(buy(1, "T", limit=1))
    account.wait(4000)
    account.price("S", 99)
    assert account[id].reason.startswith("max_daily_loss")


def test_the_brokers_valuation_ends_the_wait_for_a_holdings_quote():
    account = AccountBench({"S": 1000}, {"S": None}, max_daily_loss=100)
    account.hear(b.Valued(S, exact(100)))
    assert account.verdict(buy(1, "T", limit=1)) == "sent"


def test_a_refused_subscription_is_tried_again_less_and_less_often_and_at_once_for_an_order():
    account = AccountBench({"S": 1}, max_order_value=100)
    counts = []
    for pause_ms in (1500, 200, 4000, 7000, 1200):
        account.wait(pause_ms)
        counts.append(len(account.sent(b.Subscribe)))
    assert counts == [1, 2, 3, 3, 4]
    account.wait(2000)
    account.quotes["S"] = b.Quote("S", exact(5), exact(5))
    assert account.verdict(buy(1, "S")) == "sent"
    account.wait(70_000)
    assert len(account.sent(b.Subscribe)) == 5


def test_a_holding_with_no_price_is_named_with_the_remedy_and_can_be_sold():
    account = AccountBench({"JUNK": 10}, {"S": 1}, **INIT)
    reason = account.advise(buy(1, "S")).reason
    assert all("JUNK" in text and "[prices]" in text for text in (reason, account.alarms["unpriced"]))
    assert account.statement.obstacles == ["unpriced: " + account.alarms["unpriced"]]
    assert account.verdict(sell(4, "JUNK")) == "sent"
    account.set_limits(**INIT, prices={"junk": 3})
    assert (account.verdict(buy(1, "S")), account.statement.gross_exposure) == ("sent", 31)
    assert (account.alarms, account.statement.obstacles) == ({}, [])


def test_a_holding_that_has_only_a_previous_close_is_priced_by_it():
    account = AccountBench(is_listing=False)
    account.hear(b.Holdings((holding("S", 10, close=7),)))
    assert (mark(account), account.line().mark_age_ms, account.profit) == ((7, "journal"), None, 0)


def in_euros(**options):
    return AccountBench({"SAP@EUR": 50}, {"SAP@EUR": 200, "S": 10}, **INIT | options)


def test_a_holding_in_euros_without_a_rate_is_named_and_can_be_sold():
    account = in_euros()
    assert "SAP@EUR in USD; give EUR a rate" in account.advise(buy(1, "S")).reason
    assert list(account.alarms) == ["unpriced"]
    order = account.advise(sell(50, "SAP"))
    assert (order.state, account.sent(b.Place)[0].instrument.currency) == ("sent", "EUR")


def test_a_rate_is_the_brokers_or_a_quotes_or_the_journals_or_the_files():
    account = in_euros(capabilities=WITH_FX, fixed={"EUR": "1.1"})
    gross = [account.statement.gross_exposure]
    account.price("FX:EURUSD", "1.2")
    gross.append(account.statement.gross_exposure)
    account.hear(b.Rates({"EUR": exact(1), "USD": exact("0.8")}))
    gross.append(account.statement.gross_exposure)
    account.wait(1000)
    del account.quotes["FX:EURUSD"]
    account.fail_over()
    assert [*gross, account.statement.gross_exposure] == [11_000, 12_000, 12_500, 12_500]
    account.price("SAP@EUR", 190)
    assert (account.profit, account.line("SAP@EUR").unrealized, account.line("SAP@EUR").currency) == (
        -625,
        -500,
        "EUR",
    )


def test_an_order_in_yen_waits_for_its_rate_and_is_converted():
    account = AccountBench(
        prices={"T@JPY": 3000, "FX:USDJPY": None}, capabilities=WITH_FX, max_order_value=1999
    )
    id = account.submit(buy(100, "T@JPY"))
    account.wait(1000)
    account.price("FX:USDJPY", 150)
    assert account[id].reason == "max_order_value: the order is worth 2000, above 1999"


def test_a_commission_in_another_currency_is_converted():
    account = in_euros(fixed={"EUR": 2})
    order = account.deal(sell(50, "SAP@EUR"), 200)
    account.hear(b.Commission(order.number, "B1", "e", exact(3), "EUR"))
    assert (account.profit, account.results()) == (-6, {(0, "ada", "SAP@EUR"): -6})


def test_cash_that_the_broker_lists_as_a_currency_position_is_no_exposure():
    account = AccountBench({"FX:EURUSD": 900_000}, {"FX:EURUSD": 1}, capabilities=WITH_FX, **INIT)
    account.manual("M", "buy", 600_000, "FX:EURUSD", filled=300_000, price=1)
    assert (account.statement.gross_exposure, account.statement.positions) == (0, [])
    account.deal(buy(1000, "FX:EURUSD"), 1)
    positions = []
    for quantity in (901_000, -5, 400, 0):
        account.hold("FX:EURUSD", quantity)
        account.wait(33_000)
        positions.append(account.position("FX:EURUSD"))
    assert positions == [1000, 1000, 400, 0]


def test_one_symbol_in_two_currencies_is_two_positions():
    account = AccountBench({"SHOP@CAD": 70, "SHOP@USD": 100}, {"SHOP": 10, "SHOP@CAD": 14}, max_position=100)
    lines = [(line.symbol, line.currency, line.quantity, line.mark) for line in account.statement.positions]
    assert lines == [("SHOP", "USD", 100, 10), ("SHOP@CAD", "CAD", 70, 14)]
    verdicts = [
        account.verdict(buy(size, symbol))
        for size, symbol in [(1, "SHOP"), (31, "SHOP@CAD"), (30, "SHOP@CAD")]
    ]
    assert verdicts == ["max_position", "max_position", "sent"]


def test_contracts_that_differ_in_size_or_class_are_positions_of_their_own():
    def contract(multiplier, trading_class):
        return Instrument(
            "SI", Kind.FUTURE, "USD", expiry="202703", multiplier=multiplier, trading_class=trading_class
        )

    account = AccountBench(capabilities=WITH_FX, is_listing=False)
    contracts = [contract(5000, "SI"), contract(1000, "SIL"), contract(5000, "SIW"), contract(5000, "")]
    for order in (contracts, contracts[::-1]):
        account.hear(b.Holdings(tuple(holding(each, 10 ** contracts.index(each), price=1) for each in order)))
        assert sorted(line.quantity for line in account.statement.positions) == [10, 100, 1001]


def test_a_position_traded_without_a_currency_is_the_one_that_the_broker_lists():
    account = AccountBench(prices={"SAP": 10})
    account.trade(buy(5, "SAP"), 10)
    account.hold("SAP@EUR", 5)
    account.wait(40_000)
    assert ([line.key for line in account.statement.positions], account.alarms) == (["SAP"], {})


@pytest.mark.parametrize(
    ("held", "advice", "meant"),
    [
        ({"SAP@EUR": 50}, sell(50, "SAP"), "SAP@EUR"),
        ({"SAP@EUR": 50}, buy(1, "SAP@USD"), "SAP"),
        ({"SAP@EUR": 50}, buy(1, "SAP"), "SAP is held in EUR; write SAP@EUR or SAP@USD"),
        ({"SAP@EUR": 50}, Advice.target(0, "SAP"), "SAP is held in EUR; write SAP@EUR or SAP@USD"),
        ({"SAP@EUR": 50, "SAP@USD": 5}, sell(1, "SAP"), "SAP"),
        ({"SAP@EUR": 5, "SAP@CHF": 5}, sell(1, "SAP"), "held in CHF and EUR"),
        ({"SAP@EUR": 50}, buy(1, "SAP@IBIS"), "SAP@EUR"),
    ],
)
def test_a_bare_symbol_means_what_is_held_only_where_that_is_clear(held, advice, meant):
    account = AccountBench(held, capabilities=b.BrokerCapabilities(looks_up=True, gives_holdings=True))
    id = account.submit(advice)
    account.settle()
    for asked in (each.instrument for each in account.sent(b.LookUp)[:1]):
        account.hear(b.Listing(asked, currency=asked.currency or ("EUR" if asked.exchange else "USD")))
    order = account[id]
    assert meant in order.reason if order.state == "denied" else meant == order.advice.instrument.key
    assert account.advise(order.as_advised) == order and order.as_advised.instrument == advice.instrument


def test_the_children_of_a_target_are_in_its_own_listing():
    account = in_euros(fixed={"EUR": 1})
    id = account.advise(Advice.target(5, "SAP@EUR")).id
    account.execute(*account.children(), 200)
    assert (account[id].state, account.position("SAP@EUR")) == ("filled", 55)
    assert account.sent(b.Place)[0].instrument.key == "SAP@EUR"


@pytest.mark.parametrize(
    ("held", "advice", "gross"),
    [
        (0, sell(10, "S", limit=12), 120),
        (0, sell(10, "S", limit=8), 100),
        (10, sell(10, "S", limit=50), 100),
        (10, sell(25, "S", limit=12), 180),
        (10, buy(5, "S", limit=8), 140),
        (-10, buy(30, "S", limit=8), 160),
        (-10, sell(5, "S", limit=12), 160),
    ],
)
def test_gross_exposure_is_the_most_that_could_be_held_on_either_side(held, advice, gross):
    account = AccountBench({"S": held}, {"S": 10})
    account.advise(advice)
    assert account.statement.gross_exposure == gross


def test_a_doubtful_long_position_does_not_hide_that_a_short_sale_adds_to_the_gross_exposure():
    account = AccountBench({"S": -9, "T": 100}, {"S": 10, "T": 10}, max_gross_exposure=1000)
    account.deal(buy(1, "S"), 10)
    account.hold("S", 35)
    account.wait(1200)
    assert (account.position(), account.verdict(sell(24, "S"))) == (-8, "max_gross_exposure")


def test_an_open_sale_counts_against_gross_exposure():
    account = AccountBench(prices={"S": 10, "T": 10}, max_gross_exposure=1000)
    account.advise(sell(90, "S", limit=10))
    assert [account.verdict(buy(size, "T")) for size in (11, 10)] == ["max_gross_exposure", "sent"]
    assert account.statement.obstacles == ["max_gross_exposure: the account could hold 1000, of 1000"]


def test_a_future_is_valued_with_its_multiplier():
    future = Instrument("ES", Kind.FUTURE, "USD", expiry="202703", multiplier=50)
    account = AccountBench(prices={future.key: 100}, capabilities=WITH_FX, is_listing=False, max_position=2)
    account.hear(b.Holdings((holding(future, 2),)))
    account.price(future.key, 101)
    assert (account.statement.gross_exposure, account.profit) == (10_100, 100)
    assert account.statement.obstacles == ["max_position: FUT:ES:202703 is at 2, of 2, and can only shrink"]
    assert account.advise(sell(1, parse_instrument(future.key))).advice.instrument.multiplier == Decimal(50)


def test_an_older_valuation_does_not_replace_a_quote_that_has_gone_blank():
    account = AccountBench({"S": 1}, {"S": 100})
    account.hear(b.Valued(S, exact(100)))
    account.wait(100)
    account.price("S", 104)
    for event in (b.Quote("S", None, None), b.Valued(S, exact(100))):
        account.hear(event)
        account.wait(1000)
        assert mark(account) == (104, "journal")
    account.hear(b.Valued(S, exact(103)))
    assert mark(account) == (103, "broker")


def test_a_delayed_quote_that_is_newer_than_the_valuation_counts():
    account = AccountBench({"S": 1})
    account.hear(b.Valued(S, exact(100)))
    account.sleep(ms=HOUR_MS)
    account.price("S", 97, source=b.Source.DELAYED, age_ms=900_000)
    assert mark(account) == (97, "delayed")


def test_a_queen_who_stops_trading_journals_even_the_smallest_move():
    account = AccountBench({"S": 1}, {"S": 1000})
    account.price("S", 1001)
    account.desk.work(may_trade=False)
    account.settle()
    assert journalled(account) == [1000, 1001]


def test_the_groups_own_currency_position_stands_at_a_broker_that_lists_none():
    account = AccountBench(prices={"FX:EURUSD": 1}, capabilities=WITH_FX)
    account.trade(buy(1000, "FX:EURUSD"), 1)
    account.wait(62_000)
    assert account.position("FX:EURUSD") == 1000


def test_a_replacement_is_in_its_targets_listing_whatever_is_held_by_then():
    account = AccountBench(prices={"S": 10})
    order = account.report(account.advise(buy(100, "S", limit=9)))
    account.hold("S@EUR", 100)
    account.wait(1000)
    assert account.advise(buy(100, "S", limit=8), replaces=order.id).advice.instrument.key == "S"


def test_an_open_order_with_no_market_price_counts_at_its_own():
    account = AccountBench()
    account.advise(buy(10, "S", stop=50))
    assert account.statement.gross_exposure == 500
    account.advise(buy(1, "S"))
    assert account.statement.gross_exposure is None


def test_where_quotes_are_scarce_the_smaller_holdings_go_by_the_brokers_valuation():
    account = AccountBench(
        capabilities=b.BrokerCapabilities(gives_holdings=True, max_quoted_holdings=1), is_listing=False
    )
    account.hear(b.Holdings((holding("A", 1, price=5), holding("B", -9, price=5), holding("C", 1))))
    assert [each.instrument.key for each in account.sent(b.Subscribe)] == ["B", "C"]


def test_a_successors_first_valuation_may_be_minutes_old_and_lifts_no_loss_limit():
    account, _ = reached()
    account.hear(b.Valued(S, exact(100)))
    assert account.verdict(buy(1, "T", limit=1)) == "max_daily_loss"
    account.hear(b.Valued(S, exact("100.01")))
    assert account.verdict(buy(1, "T", limit=1)) == "sent"


@pytest.mark.parametrize(("days", "verdict"), [(3, "sent"), (5, "max_order_value")])
def test_a_mark_that_is_days_old_values_the_position_but_no_opening_order(days, verdict):
    account = AccountBench({"S": 1000}, {"S": 10}, **INIT)
    account.quotes.clear()
    account.restart(days)
    assert (account.statement.gross_exposure, account.verdict(buy(1, "S"))) == (10_000, verdict)
    assert account.verdict(sell(1000, "S")) == "sent"
