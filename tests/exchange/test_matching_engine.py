from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.exchange.engine_driver import EngineDriver, NoMarket, events, fills
from tradenet.core.trading.advice import Side
from tradenet.exchange import matching_engine, symbol_markets
from tradenet.exchange.orders import ClientPosition, ExchangeState, ReportKind


@pytest.fixture
def driver():
    """Another account bids 100 at 9.99 and at 9.98, and offers 100 at 10.01 and at 10.02."""
    driver = EngineDriver(NoMarket())
    for price in ("9.99", "9.98"):
        driver.buy(100, price, account="MAKER", tif="gtc")
    for price in ("10.01", "10.02"):
        driver.sell(100, price, account="MAKER", tif="gtc")
    return driver


def test_market_order_walks_the_book_in_partial_fills(driver):
    reports = driver.buy(150, number="a")
    assert fills(reports, "a") == ["100@10.01", "50@10.02"]
    mine = [report.order for report in reports if report.order.request.number == "a"]
    assert [(order.state, order.remaining) for order in mine] == [("open", 150), ("open", 50), ("filled", 0)]
    assert driver.order("a").average_price == Decimal("10.01333333")
    assert driver.engine.positions("A") == {"X": ClientPosition(Decimal(150), Decimal("-1502"))}
    assert driver.engine.positions("MAKER") == {"X": ClientPosition(Decimal(-150), Decimal("1502"))}


def test_market_order_beyond_the_book_has_its_rest_cancelled(driver):
    driver.sell(500, number="a")
    assert (driver.order("a").state, driver.order("a").filled) == ("cancelled", 200)


def test_limit_order_trades_at_the_resting_price_and_rests_behind_older_orders(driver):
    assert fills(driver.buy(130, "10.015", number="first"), "first") == ["100@10.01"]
    driver.buy(30, "10.015", number="second")
    assert driver.touch() == ("60@10.015", "100@10.02")
    reports = driver.sell(40, account="B")
    assert (fills(reports, "first"), fills(reports, "second")) == (["30@10.015"], ["10@10.015"])


def test_immediate_or_cancel_takes_what_is_there_and_never_rests(driver):
    driver.buy(150, "10.01", tif="ioc", number="a")
    assert (driver.order("a").state, driver.order("a").filled) == ("cancelled", 100)
    assert driver.touch() == ("100@9.99", "100@10.02")


def test_fill_or_kill_takes_all_or_nothing(driver):
    assert events(driver.buy(201, "10.02", tif="fok")) == ["accepted", "cancelled"]
    assert fills(driver.buy(200, "10.02", tif="fok", number="a"), "a") == ["100@10.01", "100@10.02"]


def test_stop_waits_unseen_for_a_trade_at_its_price(driver):
    assert events(driver.buy(10, stop="10.02", number="stop")) == ["accepted"]
    assert driver.touch() == ("100@9.99", "100@10.01")
    assert fills(driver.buy(100, account="B"), "stop") == []
    assert fills(driver.buy(1, account="B"), "stop") == ["10@10.02"]


def test_stop_that_the_price_has_already_passed_trades_at_once(driver):
    assert fills(driver.sell(10, stop="11", number="stop"), "stop") == ["10@9.99"]


def test_stop_limit_rests_at_its_limit_once_triggered(driver):
    driver.sell(10, "10.005", stop="9.99", number="stop")
    driver.sell(1, account="B")
    assert driver.touch() == ("99@9.99", "10@10.005")


def test_one_stop_can_trigger_the_next(driver):
    driver.sell(5, stop="9.98", number="second")
    driver.sell(100, stop="9.99", number="first")
    reports = driver.sell(1, account="B")
    assert (fills(reports, "first"), fills(reports, "second")) == (["99@9.99", "1@9.98"], ["5@9.98"])


@pytest.mark.parametrize("terms", [{"limit": "10"}, {"stop": "10.01"}])
def test_cancelled_order_never_fills(driver, terms):
    driver.buy(10, number="a", **terms)
    assert driver.engine.cancel(driver.order("a"))[0].order.state == "cancelled"
    assert fills(driver.sell(1, account="B") + driver.buy(1, account="B"), "a") == []
    assert driver.engine.open_orders("A") == []


def test_day_orders_expire_at_midnight_utc_and_gtc_orders_stay(driver):
    driver.buy(10, "10", number="day")
    driver.buy(10, stop="11", number="stop")
    driver.buy(10, "9", tif="gtc", number="gtc")
    assert driver.wait(12 * 3600 - 1) == []
    assert events(driver.wait(1)) == ["expired", "expired"]
    assert [order.request.number for order in driver.engine.open_orders("A")] == ["gtc"]
    assert driver.touch()[0] == "100@9.99"
    driver.buy(10, "10")
    assert driver.wait(1) == []


@pytest.mark.parametrize("first", [{"limit": "9"}, {}, {"limit": "-1"}], ids=["open", "filled", "rejected"])
def test_repeated_number_is_a_duplicate_and_changes_nothing(driver, first):
    driver.buy(10, number="a", **first)
    before = driver.order("a")
    assert events(driver.sell(20, number="a")) == ["duplicate"]
    assert driver.order("a") == before
    assert events(driver.buy(10, "9", number="a", account="B")) == ["accepted"]


@pytest.mark.parametrize(
    ("quantity", "terms", "reason"),
    [
        ("NaN", {}, "quantity 'NaN' is not an exact number"),
        ("0", {}, "quantity must be above zero"),
        ("-5", {}, "quantity must be above zero"),
        ("1e30", {}, "is above the largest"),
        ("0.000000001", {}, "more than 8 decimal places"),
        ("1", {"limit": "Infinity"}, "limit 'Infinity' is not an exact number"),
        ("1", {"limit": "0"}, "limit must be above zero"),
        ("1", {"limit": "10.0000001"}, "limit 10.0000001 is not a multiple of the tick, 0.000001"),
        ("1", {"stop": "10.0000001"}, "stop 10.0000001 is not a multiple of the tick"),
        ("1", {"symbol": "A\nB"}, "printable characters"),
    ],
)
def test_bad_order_is_rejected_with_its_reason_and_remembered(driver, quantity, terms, reason):
    assert events(driver.buy(quantity, number="a", **terms)) == ["rejected"]
    assert driver.order("a").state == "rejected"
    assert reason in driver.order("a").reason


def test_largest_and_finest_numbers_stay_exact():
    driver, quantity, price = EngineDriver(NoMarket()), "999999999.99999999", "999999999.999999"
    driver.sell(quantity, price, account="B")
    assert fills(driver.buy(quantity, number="a"), "a") == [f"{quantity}@{price}"]
    assert driver.order("a").average_price == Decimal(price)
    assert Fraction(driver.engine.positions("A")["X"].cash) == -Fraction(quantity) * Fraction(price)


@pytest.mark.parametrize(("bound", "value"), [("MAX_OPEN_ORDERS", 4), ("MAX_ORDERS", 4), ("MAX_SYMBOLS", 1)])
def test_full_exchange_rejects_and_names_the_bound(driver, monkeypatch, bound, value):
    monkeypatch.setattr(symbol_markets if bound == "MAX_SYMBOLS" else matching_engine, bound, value)
    (report,) = driver.buy(1, symbol="NEW")
    assert report.event == "rejected"
    assert str(value) in report.order.reason


prices = st.none() | st.sampled_from(["0.01", "99.9", "99.99", "100", "100.005", "100.01", "100.1", "150"])
orders = st.tuples(
    st.sampled_from(Side),
    st.sampled_from(["0.5", "100", "5000", "9000000"]),
    prices,
    prices,
    st.sampled_from(["day", "gtc", "ioc", "fok"]),
)


@settings(deadline=None, database=None)
@given(st.lists(orders | st.sampled_from([1, 30, 86_400]) | st.just("cancel"), max_size=40))
def test_any_flow_keeps_limits_totals_and_an_uncrossed_book(steps):
    driver, reports = EngineDriver(), []
    for step in steps:
        if step == "cancel":
            reports += [driver.engine.cancel(order)[0] for order in driver.engine.open_orders("A")[:1]]
        else:
            reports += driver.wait(step) if isinstance(step, int) else driver.place(*step)
        quote = driver.engine.quote("X")
        assert not (quote.bid and quote.ask) or quote.bid.price < quote.ask.price
    latest, held = {}, 0
    for report in reports:
        order, request = report.order, report.order.request
        before = latest.get(request.number)
        assert report.event is ReportKind.ACCEPTED if before is None else before.state is ExchangeState.OPEN
        assert order.filled == (before.filled if before else 0) + report.fill_quantity <= request.quantity
        sign = 1 if request.side is Side.BUY else -1
        if report.event is ReportKind.FILL and request.limit:
            assert sign * (request.limit - report.fill_price) >= 0
        latest[request.number], held = order, held + sign * report.fill_quantity
    assert all(driver.order(number) == order for number, order in latest.items())
    assert all(o.filled in (0, o.request.quantity) for o in latest.values() if o.request.tif == "fok")
    assert driver.engine.positions("A").get("X", ClientPosition()).quantity == held
