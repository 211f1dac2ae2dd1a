"""Against the books that LOBSTER itself made from Nasdaq's full feed."""

import gzip
from itertools import groupby

import pytest

from tests.builds import BUILDS, built
from tests.shared_data import shared_file
from tests.tape.files import SHARE, events_of
from tradenet.core.market.order_events import Action, Rebuilder, instants

AAPL = "lobster/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz"
AMZN = "lobster/AMZN_2012-06-21_34200000_57600000_message_1.csv.gz"
MSFT = "lobster/MSFT_2012-06-21_34200000_37800000_message_50.csv.gz"
SIGNS = {Action.ADD: 1, Action.REDUCE: -1, Action.DELETE: -1, Action.EXECUTE: -1}


def their_books(name):
    """Each is the asks and the bids, as volumes by price, best first."""
    with gzip.open(shared_file(name), "rt") as file:
        for cells in (list(map(int, line.split(","))) for line in file if line[0].isdigit()):
            sides = (zip(cells[at::4], cells[at + 1 :: 4], strict=True) for at in (0, 2))
            yield [{price * 10**5: size * SHARE for price, size in side if size} for side in sides]


def top(rebuilder):
    return [dict(rebuilder.book.side(is_bid).top(1)) for is_bid in (False, True)]


def last_of_each_row(events):
    return list({event.sequence: event for event in events}.values())


@pytest.mark.parametrize(("name", "changes", "unknown"), [(AMZN, 55_070, 7467), (MSFT, 994, 227)])
def test_volume_at_the_price_of_each_event_changes_as_in_the_matched_book(name, changes, unknown):
    events = last_of_each_row(events_of(shared_file(name)))
    books = list(their_books(name.replace("message", "orderbook")))
    rebuilder, theirs_checked, ours_checked = Rebuilder(), 0, 0
    rebuilder.apply(events[0])
    for event, before, after in zip(events[1:], books[:-1], books[1:], strict=True):
        ladder, unknown_before = rebuilder.book.side(event.is_bid), rebuilder.unknown
        volume = ladder.volume_at(event.price)
        held = rebuilder.book.get(event.order_id)
        is_whole = event.action is not Action.DELETE or (held is not None and held.size == event.size)
        rebuilder.apply(event)
        change = after[event.is_bid].get(event.price, 0) - before[event.is_bid].get(event.price, 0)
        assert change == SIGNS.get(event.action, 0) * event.size
        theirs_checked += event.action in SIGNS
        if (
            rebuilder.unknown == unknown_before and is_whole
        ):  # Else it changed unseen, below the file's levels.
            assert ladder.volume_at(event.price) - volume == change
            ours_checked += event.action in SIGNS
    assert (theirs_checked, rebuilder.unknown) == (changes, unknown)
    assert ours_checked > 0.99 * (changes - unknown)


def test_amzn_level_one_file_gives_their_best_prices_two_times_in_three():
    books = list(their_books(AMZN.replace("message", "orderbook")))
    rebuilder, agreed = Rebuilder(is_partial=True), []
    for instant in instants(events_of(shared_file(AMZN))):
        rebuilder.apply_all(instant)
        agreed.append(list(map(list, top(rebuilder))) == list(map(list, books[instant[-1].sequence - 1])))
    assert sum(agreed) > 0.65 * len(agreed)
    assert rebuilder.unknown == 7467  # So none that we deleted was heard of again.


@pytest.mark.parametrize("which", BUILDS)
def test_msft_book_that_starts_from_their_first_row_keeps_their_best_ten_levels(which):
    events, books = events_of(shared_file(MSFT)), list(their_books(MSFT.replace("message", "orderbook")))
    feed = built("tradenet.core.market.order_events", which)
    rebuilder = feed.Rebuilder()
    for is_bid, levels in enumerate(books[0]):
        for price, size in levels.items():
            rebuilder.book.add(price, bool(is_bid), price, size)  # One order stands for each level.
    for event, book in zip(events[1:], books[1:], strict=True):
        if event.action in SIGNS and event.action is not Action.ADD and event.order_id not in rebuilder.book:
            event.action, event.order_id = Action.REDUCE, event.price
        rebuilder.apply(feed.Event(event.time_ns, feed.Action(event.action), *event.as_tuple()[2:]))
        for is_bid, levels in enumerate(book):
            assert rebuilder.book.side(bool(is_bid)).top(10) == list(levels.items())[:10]


def test_aapl_tops_follow_those_of_the_level_one_file_but_for_orders_from_before_the_open():
    rebuilder, ours = Rebuilder(is_partial=True), []
    for event in events_of(shared_file(AAPL)):
        rebuilder.apply(event)
        if not ours or ours[-1] != top(rebuilder):
            ours.append(top(rebuilder))
    day = groupby(their_books("lobster/AAPL_2012-06-21_34200000_57600000_orderbook_1.csv.gz"))
    theirs = [next(day)[0] for _ in ours]
    at = matched = 0
    for place, state in enumerate(ours):
        ahead = range(at, min(at + 40, len(theirs)))
        run = ours[place : place + 5]
        found = at if theirs[at] == state else next((n for n in ahead if theirs[n : n + 5] == run), None)
        if found is not None:
            at, matched = found + 1, matched + 1
    assert matched > 0.99 * len(ours)
    assert ours[-7000:] == theirs[at - 7000 : at]
    assert rebuilder.unknown == 84
