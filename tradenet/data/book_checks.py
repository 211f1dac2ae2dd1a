"""Cleans a book before it is passed on, and condenses the trades of those that a slow reader skips."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from decimal import Decimal

from tradenet.core.trading.broker_messages import MAX_DEPTH_LEVELS
from tradenet.core.trading.values import MAX_AMOUNT, SMALLEST, parse_number, quoted, trimmed
from tradenet.data.errors import UpstreamFailure
from tradenet.data.queries import VenueSymbol
from tradenet.data.rows import Book
from tradenet.errors import BadInput

MAX_TRADES = 50  # In one book.
MAX_NUMBER_CHARACTERS = 19  # Of the largest amount, with all its decimals.


def conform_book(market: VenueSymbol, book: Book) -> Book:
    """Return a source's book with exact numbers, sorted levels and its time in UTC.

    What is no price or no size is left out. That can only make a book look thinner than it is.
    """
    if not isinstance(book, Book) or not isinstance(book.time, datetime) or book.time.tzinfo is None:
        raise UpstreamFailure(f"the source gave {quoted(book)}, which is not a Book whose time has a zone")
    try:
        time = datetime.fromtimestamp(book.time.timestamp(), UTC)
    except (OverflowError, ValueError):
        raise UpstreamFailure(f"the source gave {quoted(book.time)} for a time") from None
    bids, asks = _side(book.bids, is_bid=True), _side(book.asks, is_bid=False)
    trades = condensed([price for price in map(_amount, book.trades) if price is not None])
    return Book(market.symbol, market.venue, time, bids, asks, trades)


def condensed(trades: Sequence[Decimal]) -> tuple[Decimal, ...]:
    """Return the trades, or if there are too many only the lowest, the highest and the latest, in order."""
    if len(trades) <= MAX_TRADES:
        return tuple(trades)
    places = {trades.index(min(trades)), trades.index(max(trades)), len(trades) - 1}
    return tuple(trades[place] for place in sorted(places))


def _side(levels: Iterable[tuple[object, object]], is_bid: bool) -> tuple[tuple[Decimal, Decimal], ...]:
    """Return one side's sound levels, best first.

    A price that is given twice keeps its larger size: the sum would be wrong for a venue with bands.
    """
    sizes: dict[Decimal, Decimal] = {}
    for given_price, given_size in levels:
        price, size = _amount(given_price), _amount(given_size)
        if price is not None and size is not None:
            sizes[price] = max(size, sizes.get(price, size))
    return tuple(sorted(sizes.items(), reverse=is_bid)[:MAX_DEPTH_LEVELS])


def _amount(given: object) -> Decimal | None:
    try:
        number = given if type(given) is Decimal else parse_number(given, "a figure")
    except BadInput:
        return None
    if not number.is_finite() or not SMALLEST <= number <= MAX_AMOUNT:
        return None
    return number if len(str(number)) <= MAX_NUMBER_CHARACTERS and not number % SMALLEST else trimmed(number)
