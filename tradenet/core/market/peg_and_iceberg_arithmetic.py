"""The arithmetic of orders that hide their size or follow a price, in decimals or in whole ticks and lots."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import TypeVar

Amount = TypeVar("Amount", int, Decimal)


def tip(left: Amount, disclosed: Amount | None) -> Amount:
    """Return the size that an iceberg shows next."""
    return left if disclosed is None else min(left, disclosed)


def best_of_others(levels: Iterable[tuple[Amount, Amount]], own: Mapping[Amount, Amount]) -> Amount | None:
    """Return the best price at which somebody else has an order, given one's `own` sizes by price.

    A level that is smaller than one's own order does not show that order yet, and so is another's.
    """
    return next((price for price, size in levels if size != own.get(price)), None)


def pegged(is_buy: bool, best: Amount, behind: Amount, limit: Amount | None) -> Amount:
    """Return the price that is `behind` the best, and no worse than `limit`."""
    price = best - behind if is_buy else best + behind
    return price if limit is None else min(price, limit) if is_buy else max(price, limit)
