"""Matches an incoming order against a book: best price first, then oldest first, at the resting price."""

from typing import NamedTuple

from tradenet.core.market.book import Book


class BookTrade(NamedTuple):
    """One trade with a resting order."""

    resting_id: int
    price: int
    size: int


def take(book: Book, is_buy: bool, size: int, limit: int | None) -> list[BookTrade]:
    """Trade up to `size` at `limit` or better. What becomes of the rest is up to the caller."""
    ladder = book.side(not is_buy)
    trades = []
    while size and (level := ladder.best) is not None and level.is_within(limit) and (first := level.first):
        traded = book.reduce(first.id, size)
        trades.append(BookTrade(first.id, level.price, traded))
        size -= traded
    return trades


def can_fill(book: Book, is_buy: bool, size: int, limit: int | None) -> bool:
    """Whether `take` would trade all of `size`."""
    return book.side(not is_buy).cost(size, limit).size == size
