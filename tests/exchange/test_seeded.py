from decimal import Decimal
from itertools import pairwise

from tests.exchange.engine_driver import EngineDriver, events, fills


def path(driver, symbol="X", seconds=300):
    bids = []
    for _ in range(seconds):
        driver.wait(1)
        bids.append(driver.engine.quote(symbol).bid.price)
    return bids


def test_any_symbol_has_a_book_around_100_from_the_first_moment():
    quote = EngineDriver().engine.quote("EUR/USD")
    assert (quote.bid.price, quote.ask.price, quote.last) == (Decimal("99.99"), Decimal("100.01"), 100)


def test_seed_and_symbol_decide_the_path():
    assert path(EngineDriver(seed=1)) == path(EngineDriver(seed=1))
    assert path(EngineDriver(seed=1)) != path(EngineDriver(seed=2))
    assert path(EngineDriver(seed=1)) != path(EngineDriver(seed=1), "Y")


def test_market_is_the_same_whether_or_not_it_was_watched_or_traded():
    watched, left_alone = EngineDriver(), EngineDriver()
    watched.buy(50_000)
    path(watched)
    left_alone.wait(300)
    assert watched.engine.quote("X") == left_alone.engine.quote("X")


def test_price_moves_gently_and_stays_near_100():
    bids = path(EngineDriver(), seconds=5000)
    assert all(abs(bid - 100) < Decimal("0.4") for bid in bids)
    assert max(abs(after - before) for before, after in pairwise(bids)) <= Decimal("0.02")
    assert max(bids) - min(bids) >= Decimal("0.1")


def test_endless_buying_always_fills_and_does_not_move_the_price():
    driver = EngineDriver()
    for _ in range(20_000):  # More shares than the whole book shows.
        assert fills(driver.buy(150)) == ["150@100.01"]


def test_large_order_walks_several_levels_and_the_book_recovers():
    driver = EngineDriver()
    before, reports = driver.touch(), driver.sell(10_000)
    prices = [report.fill_price for report in reports[1:]]
    assert len(prices) >= 4
    assert prices == sorted(set(prices), reverse=True)
    assert reports[-1].order.state == "filled"
    assert driver.touch() == before


def test_resting_order_and_stop_fill_when_the_market_comes_to_them():
    lowest_bid = min(path(EngineDriver(), seconds=2000))
    driver, price = EngineDriver(), lowest_bid + Decimal("0.02")
    assert events(driver.buy(100, price, number="limit") + driver.sell(5, stop=price, number="stop")) == [
        "accepted",
        "accepted",
    ]
    driver.buy(100, lowest_bid - Decimal("0.01"), number="too low")
    path(driver, seconds=2000)
    assert (driver.order("limit").filled, driver.order("limit").average_price) == (100, price)
    assert (driver.order("stop").state, driver.order("too low").filled) == ("filled", 0)


def test_order_larger_than_the_book_fills_over_time_and_leaves_an_offer_meanwhile():
    driver = EngineDriver()
    driver.buy(5_000_000, "102", number="a")
    assert 0 < driver.order("a").filled < 5_000_000
    assert driver.engine.quote("X").ask.price > 102
    path(driver, seconds=5)
    assert driver.order("a").state == "filled"
    assert abs(driver.engine.quote("X").ask.price - 100) < 1


def test_client_at_the_touch_moves_ahead_of_a_restocked_quote():
    driver = EngineDriver()
    driver.sell(10, "100.01", number="resting")
    assert fills(driver.buy(10, account="B"), "resting") == []
    assert fills(driver.buy(10, account="B"), "resting") == ["10@100.01"]
