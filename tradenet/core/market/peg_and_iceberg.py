"""The arithmetic of orders that hide their size or follow a price, in decimals or in whole ticks and lots."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import TypeVar

Amount = TypeVar("Amount", int, Decimal)


def tip(left: Amount, disclosed: Amount | None) -> Amount:
    """What an iceberg shows next."""
    return left if disclosed is None else min(left, disclosed)


def best_of_others(levels: Iterable[tuple[Amount, Amount]], own: Mapping[Amount, Amount]) -> Amount | None:
    """A level that is smaller than one's own order does not show that order yet, and so is another's."""
    return next((price for price, size in levels if size != own.get(price)), None)


def pegged(is_buy: bool, best: Amount, behind: Amount, limit: Amount | None) -> Amount:
    price = best - behind if is_buy else best + behind
    return price if limit is None else min(price, limit) if is_buy else max(price, limit)
