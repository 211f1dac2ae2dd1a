"""Routing by trying every allocation. It shares no arithmetic with the router."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, ROUND_HALF_UP, Decimal
from itertools import product

from tradenet.core.market.consolidated_book import ConsolidatedBook
from tradenet.core.trading.advice import Side
from tradenet.core.trading.venues import Rounding


def book_of(side, books):
    """From pairs of a venue and the levels that `side` takes."""
    book = ConsolidatedBook(venue for venue, _ in books)
    for venue, levels in books:
        levels = [(Decimal(price), Decimal(size)) for price, size in levels]
        book.snapshot(venue.name, *(([], levels) if side is Side.BUY else (levels, [])))
    return book


def orders_at(venue, levels, side, most, limit):
    """Every valid whole order, as its quantity, its cost and the price that it names."""
    sign = 1 if side is Side.BUY else -1
    levels = [(price, int(size * venue.scale)) for price, size in sorted(levels, key=lambda each: each[1])]
    if venue.is_banded:
        tops = range(1, max((top for _, top in levels), default=0) + 1)
        fills = [[next(price for price, top in levels if top >= size)] * size for size in tops]
    else:
        shares = sorted((price for price, size in levels for _ in range(size)), reverse=side is Side.SELL)
        fills = [shares[:size] for size in range(1, len(shares) + 1)]
    orders = [(0, 0, None)]
    for fill in fills[:most]:
        is_averaged = venue.is_vwap_priced and not venue.is_banded
        price = rounded(sum(fill) / len(fill), venue, side) if is_averaged else fill[-1]
        is_within = limit is None or max(sign * fill[-1], sign * price) <= sign * limit
        if is_within and len(fill) >= venue.min_quantity and len(fill) % (venue.lot or 1) == 0:
            orders.append((len(fill), sum(fill), price))
    return orders


def rounded(price, venue, side):
    to_trade = ROUND_CEILING if side is Side.BUY else ROUND_FLOOR
    way = {Rounding.BANK: ROUND_HALF_EVEN, Rounding.FAIR: ROUND_HALF_UP}.get(venue.rounding, to_trade)
    tick = venue.tick if venue.tick and venue.rounding is not Rounding.NONE else Decimal("1e-8")
    return (price / tick).to_integral_value(way) * tick


def exhaustive(side, books, quantity, limit=None):
    """The best allocation's quantity, cost and orders."""
    sign = 1 if side is Side.BUY else -1
    books = sorted(books, key=lambda book: -book[0].priority)
    allocations = product(*(orders_at(venue, levels, side, quantity, limit) for venue, levels in books))

    def merit(allocation):
        sizes = [size for size, _, _ in allocation]
        return sum(sizes), -sign * sum(cost for _, cost, _ in allocation), sizes

    best = max(
        (allocation for allocation in allocations if sum(order[0] for order in allocation) <= quantity),
        key=merit,
    )
    orders = [
        (venue.name, size, price) for (venue, _), (size, _, price) in zip(books, best, strict=True) if size
    ]
    return merit(best)[0], -sign * merit(best)[1], tuple(orders)
