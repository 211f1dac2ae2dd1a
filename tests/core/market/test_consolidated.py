import random
from decimal import Decimal

import pytest

from benchmarks.routing import recorded
from tests.builds import BUILDS, built
from tests.shared_data import shared_file
from tradenet.core.market.consolidated_book import MAX_SUBSCRIPTIONS, ConsolidatedBook, FeedState
from tradenet.core.market.venue_depth import MAX_LEVELS
from tradenet.core.trading.advice import Side
from tradenet.core.trading.venues import MAX_VENUES, Venue
from tradenet.errors import BadInput

D = Decimal


def levels(text):
    """From `price:size price:size`."""
    return [tuple(map(D, level.split(":"))) for level in text.split()]


@pytest.fixture
def book():
    book = ConsolidatedBook([Venue("A"), Venue("B")])
    book.snapshot("A", levels("9:10"), levels("12:10 10:10"))
    book.snapshot("B", levels("8:10"), levels("11:10"))
    return book


def best_ask(book):
    return book.route(Side.BUY, D(1)).vwap


def test_a_venue_waits_for_its_snapshot_whatever_else_it_hears(book):
    book.add(Venue("C"))
    book.mark_stale("C")
    book.update("C", [], levels("5:10"))
    assert (book.state("C"), list(book.levels("C", False)), best_ask(book)) == (FeedState.WAITING, [], 10)


def test_a_stale_venue_is_left_out_and_returns_with_its_levels_at_the_next_update(book):
    book.mark_stale("A")
    assert (book.state("A"), best_ask(book)) == (FeedState.STALE, 11)
    book.update("A", levels("9:5"), [])
    assert (book.state("A"), best_ask(book)) == (FeedState.OPEN, 10)


def test_a_failed_venue_returns_only_with_a_snapshot(book):
    book.mark_failed("A")
    book.mark_stale("A")
    book.update("A", [], levels("10:5"))
    assert (book.state("A"), list(book.levels("A", False)), best_ask(book)) == (FeedState.FAILED, [], 11)
    book.snapshot("A", [], levels("10.5:1"))
    assert (book.state("A"), best_ask(book)) == (FeedState.OPEN, D("10.5"))


@pytest.mark.parametrize("bid", ["10", "10.5"])
def test_a_crossed_or_locked_venue_is_left_out_until_it_uncrosses(book, bid):
    book.update("A", levels(f"{bid}:1"), [])
    assert (book.state("A"), best_ask(book)) == (FeedState.CROSSED, 11)
    book.update("A", levels(f"{bid}:0"), [])
    assert (book.state("A"), best_ask(book)) == (FeedState.OPEN, 10)


def test_venues_that_cross_only_each_other_are_both_used(book):
    book.update("B", levels("10.5:1"), [])
    assert (best_ask(book), book.route(Side.SELL, D(1)).vwap) == (10, D("10.5"))


def test_a_banded_venue_is_crossed_by_any_of_its_bands():
    book = ConsolidatedBook([Venue("A", is_banded=True)])
    book.snapshot("A", levels("10:1"), levels("11:1 9:5"))
    assert (book.state("A"), list(book.levels("A", False))) == (FeedState.CROSSED, levels("9:5 11:1"))


def test_a_watched_venue_is_shown_and_never_routed_to(book):
    book.add(Venue("W", is_watch_only=True, scale=D(2)))
    book.snapshot("W", [], levels("9.5:1"))
    assert (list(book.levels("W", False)), book.merged(False)[0]) == (levels("9.5:1"), (D("9.5"), 2, "W"))
    assert best_ask(book) == 10


def test_the_merged_bids_are_of_the_open_venues_asked_for_best_first(book):
    assert book.merged(True) == [(9, 10, "A"), (8, 10, "B")]
    assert book.merged(True, ["B"]) == [(8, 10, "B")]
    book.mark_stale("B")
    assert book.merged(True) == [(9, 10, "A")]


def test_a_removed_venue_is_gone(book):
    book.remove("A")
    assert ("A" in book, "B" in book, best_ask(book)) == (False, True, 11)


def test_venues_and_subscribers_are_bounded(book):
    with pytest.raises(BadInput, match="already"):
        book.add(Venue("A"))
    with pytest.raises(BadInput, match="at most 64"):
        ConsolidatedBook(Venue(f"V{n}") for n in range(MAX_VENUES + 1))
    for _ in range(MAX_SUBSCRIPTIONS):
        book.subscribe(Side.BUY, D(1), len)
    with pytest.raises(BadInput, match="subscribers"):
        book.subscribe(Side.BUY, D(1), len)


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize(
    ("given", "bids", "asks"),
    [
        ("10:1 10.0:2", [(-(10**9), 3 * 10**8)], [(10**9, 3 * 10**8)]),
        ("0.000000015:0.000000019", [(-1, 1)], [(2, 1)]),
        ("1:1e999999", [(-(10**8), 10**26)], [(10**8, 10**26)]),
        ("NaN:1 sNaN:1 Inf:1 -1:1 0:1 1e999999:1 1:NaN 2:-1 3:Inf 4:1e-999999", [], []),
    ],
)
def test_odd_levels_are_made_worse_or_dropped(build, given, bids, asks):
    for is_bid, kept in ((True, bids), (False, asks)):
        depth = built("tradenet.core.market.venue_depth", build).DepthSide(Venue("A"), is_bid)
        depth.replace(levels(given))
        assert [(level.rank, level.shown) for level in depth.levels] == kept


def test_in_an_update_the_last_size_at_a_price_counts(book):
    book.update("A", [], levels("10:1 10:0 10:7 12:0 13:0 NaN:4"))
    assert list(book.levels("A", False)) == levels("10:7")


@pytest.mark.parametrize("way", ["snapshot", "update"])
def test_of_two_bands_with_one_top_the_worse_counts(way):
    book = ConsolidatedBook([Venue("A", is_banded=True)])
    book.snapshot("A", [], [])
    getattr(book, way)("A", [], levels("10:5 12:5 11:5"))
    assert best_ask(book) == 12


@pytest.mark.parametrize("way", ["snapshot", "update"])
@pytest.mark.parametrize(("is_banded", "first"), [(False, 1), (True, 2 * MAX_LEVELS + 1)])
def test_only_the_best_levels_or_the_smallest_bands_are_kept(way, is_banded, first):
    book = ConsolidatedBook([Venue("A", is_banded)])
    book.snapshot("A", [], [])
    getattr(book, way)("A", [], [(D(n), D(10_000 - n)) for n in range(3 * MAX_LEVELS, 0, -1)])
    assert [price for price, _ in book.levels("A", False)] == list(range(first, first + MAX_LEVELS))


def test_a_book_that_was_updated_routes_as_one_that_was_just_made():
    chance = random.Random(1)
    venues = [
        Venue("A", is_banded=True),
        Venue("B", is_banded=True),
        Venue("C", min_quantity=D(4)),
        Venue("D"),
    ]
    book, shown = ConsolidatedBook(venues), {venue.name: {} for venue in venues}
    for name in shown:
        book.snapshot(name, [], [])
    for _ in range(1000):
        name, price = chance.choice("ABCD"), D(chance.randint(10, 14))
        shown[name][price] = chance.choice([D(0), D("2.5"), *map(D, range(1, 20))])
        book.update(name, [], [(price, shown[name][price])])
        fresh = ConsolidatedBook(venues)
        for name, sizes in shown.items():
            fresh.snapshot(name, [], list(sizes.items()))
        question = Side.BUY, D(chance.choice([9, 9, 30])), chance.choice([None, None, D(12)])
        assert book.route(*question) == fresh.route(*question)


def hearing(book, heard, **terms):
    return book.subscribe(Side.BUY, D(15), lambda route: heard.append((route.quantity, route.cost)), **terms)


def test_a_subscriber_hears_at_once_and_then_only_of_a_new_vwap_or_quantity(book):
    subscription = hearing(book, heard := [], limit=D(11))
    book.update("A", levels("9:1"), levels("12:99"))
    book.update("B", [], levels("11:5"))
    assert heard == [(15, 155)]
    book.update("A", [], levels("10:12"))
    book.mark_stale("B")
    book.update("A", [], levels("10:11"))  # The same VWAP, of less.
    book.update("A", levels("10:1"), [])
    assert heard[1:] == [(15, 153), (12, 120), (11, 110), (0, 0)]
    subscription.close()
    subscription.close()
    book.update("B", [], [])
    assert len(heard) == 5


def test_a_subscriber_hears_only_of_its_venues_and_of_their_removal(book):
    hearing(book, heard := [], venues=["B"])
    book.update("A", [], levels("10:1"))
    book.remove("B")
    assert heard == [(10, 110), (0, 0)]


def test_a_listener_may_close_another_or_change_the_book(book):
    closed, told = [], []

    def meddle(route):
        if route.vwap == 11:
            doomed.close()
            book.update("B", [], levels("11:0"))

    book.subscribe(Side.BUY, D(1), meddle)
    doomed = hearing(book, closed)
    hearing(book, told)
    book.update("A", [], levels("10:0"))
    assert (closed, told) == ([(15, 155)], [(15, 155), (10, 120)])


def test_a_listener_that_raises_costs_the_next_one_no_news(book):
    book.subscribe(Side.BUY, D(1), lambda route: 1 / (route.vwap - 11))
    hearing(book, heard := [])
    with pytest.raises(ZeroDivisionError):
        book.update("A", [], levels("10:0"))
    book.update("B", levels("8:1"), [])
    assert heard == [(15, 155), (15, 170)]


@pytest.mark.parametrize("name", ["COINBASE.ws.28.0.gz", "KRAKEN.ws.50.0.gz"])
def test_a_recorded_stream_leaves_the_levels_that_a_dictionary_has(name):
    book, expected = ConsolidatedBook(), {}
    for pair, is_snapshot, bids, asks in recorded(shared_file(f"l2/{name}")):
        if is_snapshot:
            book.add(Venue(pair))
        (book.snapshot if is_snapshot else book.update)(pair, bids, asks)
        assert book.state(pair) is FeedState.OPEN
        expected.setdefault((pair, True), {}).update(bids)
        expected.setdefault((pair, False), {}).update(asks)
    assert len(expected) == 20
    for (pair, is_bid), sizes in expected.items():
        best = sorted((level for level in sizes.items() if level[1]), reverse=is_bid)[:100]
        assert list(book.levels(pair, is_bid))[:100] == best
