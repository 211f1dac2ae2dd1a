"""Converts between the decimals of orders and the whole numbers of the book, without rounding."""

from decimal import Context, Decimal
from functools import lru_cache

from tradenet.core.trading.values import MAX_DECIMALS, trimmed

PRICE_DECIMALS = 9
TICKS_PER_CENT: int = 10**PRICE_DECIMALS // 100
LOTS_PER_SHARE: int = 10**MAX_DECIMALS
SECOND_NS = 1_000_000_000

# The largest quantity times the largest price has 33 digits, and Python's default keeps 28.
EXACT = Context(prec=60)


def to_ticks(price: Decimal) -> int:
    return int(price.scaleb(PRICE_DECIMALS, EXACT))


def to_lots(quantity: Decimal) -> int:
    return int(quantity.scaleb(MAX_DECIMALS, EXACT))


@lru_cache(maxsize=4096)
def to_price(ticks: int) -> Decimal:
    return trimmed(Decimal(ticks).scaleb(-PRICE_DECIMALS, EXACT))


@lru_cache(maxsize=4096)
def to_quantity(lots: int) -> Decimal:
    return trimmed(Decimal(lots).scaleb(-MAX_DECIMALS, EXACT))
