"""Several venues in one exchange, through the FIX front without sockets."""

from decimal import Decimal

import pytest

from tests.exchange.clients import BUY, SELL
from tests.exchange.engine_driver import CLOSE, NOON_NS, EngineDriver, fills, tape_of
from tests.exchange.fix_driver import FIX42, FIX44, FixDriver
from tests.exchange.subscriber import Copy, levels_of
from tradenet.cli.exchange import _parse_venues
from tradenet.core.market.units import to_price, to_ticks
from tradenet.errors import BadInput
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import Destination, Rules
from tradenet.exchange.replay import Replay

VENUES = (Destination("ECN"), Destination("LIT"), Destination("BANK", True, Decimal(1000)))


def driver_of(**rules):
    return FixDriver(MatchingEngine(NOON_NS, rules=Rules(destinations=VENUES, **rules)))


def place(client, number, venue, quantity=1000, limit=None, side=BUY, more=()):
    return client.place(number, side, quantity, limit, "EURUSD", more={100: venue, **dict(more)})


def subscribe(client, *venues):
    subjects = [pair for venue in venues for pair in ((55, "EURUSD"), (207, venue))]
    head = [(262, "q"), (263, 1), (264, 0), (265, 1), (267, 2), (269, 0), (269, 1)]
    client.send("V", *head, (146, len(venues)), *subjects)
    return client.drain()


def book(driver, venue):
    return driver.engine.market("EURUSD", venue).book


@pytest.mark.parametrize("version", [FIX42, FIX44])
def test_each_venue_streams_its_own_book(version):
    driver, copies = driver_of(), {name: Copy() for name in (None, "ECN", "BANK")}
    alice = driver.log_on("ALICE", version)
    messages = subscribe(alice, *copies)
    for _ in range(20):
        for message in messages:
            copies[message.get(207)].apply(message)
        assert all(copy.levels == levels_of(book(driver, name or "")) for name, copy in copies.items())
        driver.wait(1)
        messages = alice.tick()


@pytest.mark.parametrize("tick", ["0.000001", "0.002"])
def test_the_best_venue_changes_and_none_crosses_another_or_leaves_the_grid(tick):
    driver, cheapest = driver_of(tick=Decimal(tick)), set()
    for _ in range(100):
        driver.wait(1)
        asks = {each.name: book(driver, each.name).asks.best.price for each in VENUES}
        assert max(book(driver, each.name).bids.best.price for each in VENUES) < min(asks.values())
        assert not any(price % to_ticks(Decimal(tick)) for price in asks.values())
        cheapest.add(min(asks, key=asks.get))
    assert cheapest == {"ECN", "LIT", "BANK"}


def test_orders_meet_only_at_their_own_venue_and_share_numbers_and_positions():
    driver = driver_of()
    alice = driver.log_on()
    inside = to_price(book(driver, "ECN").bids.best.price) + Decimal("0.001")
    place(alice, "rests", "ECN", limit=inside)
    assert [each(11, 30) for each in place(alice, "away", "LIT", 300, side=SELL)[1:]] == [("away", "LIT")]
    assert alice.status("rests")[14] == "0"
    assert {each(11, 30) for each in place(alice, "hits", "ECN", 100, side=SELL)[1:]} == {
        ("hits", "ECN"),
        ("rests", "ECN"),
    }
    assert driver.engine.positions("DEFAULT")["EURUSD"].quantity == -300
    assert place(alice, "rests", "LIT")[0][103] == "6"
    assert alice.cancel("rests")(39, 14) == ("4", "100")
    assert to_price(book(driver, "ECN").bids.best.price) < inside


def test_a_resting_order_is_filled_as_its_venues_market_moves_and_ends_with_the_day():
    driver = driver_of(latency_ns=1000)
    alice = driver.log_on()
    place(alice, "near", "ECN", side=SELL, limit=to_price(book(driver, "ECN").asks.best.price))
    place(alice, "other", "ECN", limit=to_price(book(driver, "ECN").bids.best.price))
    place(alice, "far", "LIT", limit=50)
    for _ in range(300):
        driver.wait(1)
    assert ("2", "ECN") in [each(39, 30) for each in alice.drain()]
    driver.wait(86_400)
    assert ("far", "3") in [each(11, 39) for each in alice.drain()]
    assert to_price(book(driver, "LIT").bids.top(99)[-1][0]) > 50


def test_a_replacement_stays_at_its_venue():
    driver = driver_of()
    alice = driver.log_on()
    place(alice, "a", "ECN", limit=50)
    moved = alice.ask("G", (41, "a"), *alice.order_fields("b", limit=51, symbol="EURUSD", more={100: "LIT"}))
    assert moved(35, 58) == ("9", "an order cannot move to another venue")
    assert alice.ask("G", (41, "a"), *alice.order_fields("c", limit=51, symbol="EURUSD"))[150] == "5"
    assert to_price(book(driver, "ECN").bids.top(99)[-1][0]) == 51


@pytest.mark.parametrize("side", [BUY, SELL])
@pytest.mark.parametrize(
    ("quantity", "band"), [(1_000_000, 0), (1_000_001, 1), (3_000_000, 1), (144_000_000, 9)]
)
def test_a_banded_venue_fills_the_whole_order_at_the_price_of_its_band(side, quantity, band):
    driver = driver_of()
    price = str(to_price(book(driver, "BANK").side(side == SELL).top(10)[band][0]))
    _, fill = place(driver.log_on(), "a", "BANK", quantity, price, side)
    assert fill(39, 32, 31) == ("2", str(quantity), price)


def test_a_banded_venue_rests_nothing_and_fills_no_part():
    driver = driver_of()
    alice, before = driver.log_on(), levels_of(book(driver, "BANK"))
    first_band = to_price(book(driver, "BANK").asks.best.price)
    for number, quantity, limit in (("dear", 2_000_000, first_band), ("huge", 144_000_001, None)):
        assert [each(39, 14) for each in place(alice, number, "BANK", quantity, limit)] == [
            ("0", "0"),
            ("4", "0"),
        ]
    assert levels_of(book(driver, "BANK")) == before


@pytest.mark.parametrize(
    ("venue", "terms", "reason"),
    [
        ("DARK", {}, "venue 'DARK' is not one of ECN, LIT, BANK"),
        ("BANK", {38: 999}, "BANK takes no order below 1000"),
        ("BANK", {40: 3, 99: 101}, "BANK quotes bands, and holds no stop order"),
    ],
)
def test_an_order_that_its_venue_cannot_take_is_rejected(venue, terms, reason):
    assert [each(39, 58) for each in place(driver_of().log_on(), "a", venue, more=terms)] == [("8", reason)]


def test_an_unknown_venue_is_refused_only_where_some_are_named():
    assert [each(35, 281) for each in subscribe(driver_of().log_on(), "DARK")] == [("Y", "0")]
    alice = FixDriver().log_on()
    assert [each(35, 207) for each in subscribe(alice, "DARK")] == [("W", None)]
    assert place(alice, "a", "DARK")[-1](39, 30) == ("2", None)


@pytest.mark.parametrize("symbol", ["EURUSD", "USD/JPY"])
def test_a_currency_pair_trades_in_millions(symbol):
    driver = EngineDriver()
    assert fills(driver.buy(1_000_000, symbol=symbol)) == ["1000000@100.01"]
    assert driver.buy(10_000_000, "100.05", symbol=symbol)[-1].order.filled == 10_000_000


def test_venues_do_not_go_with_a_replay():
    with pytest.raises(BadInput, match="is of one venue"):
        MatchingEngine.over(Replay([tape_of(CLOSE)]), Rules(destinations=VENUES))


def test_the_option_names_a_venue_and_its_terms_in_any_order_and_case():
    assert _parse_venues(("ecn", "LIT", "Bank:min=1e3:Banded")) == VENUES


@pytest.mark.parametrize("texts", ["", "A B", "A:bands", "A:min=0", "A:min=1:min=2", "A:", "A,a"])
def test_a_bad_option_is_refused(texts):
    with pytest.raises(BadInput, match="venue"):
        _parse_venues(tuple(texts.split(",")))
