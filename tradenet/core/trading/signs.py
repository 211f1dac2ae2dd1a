"""Signed quantities: a purchase is positive, and a sale negative."""

from decimal import Decimal

from tradenet.core.trading.advice import Side


def sign_of(side: Side) -> int:
    return 1 if side == Side.BUY else -1


def signed(side: Side, quantity: Decimal) -> Decimal:
    return quantity if side == Side.BUY else -quantity


def opposite(side: Side) -> Side:
    return Side.SELL if side == Side.BUY else Side.BUY


def overlap(one: Decimal, other: Decimal) -> Decimal:
    """The smaller of two amounts with the same sign. Zero if their signs differ."""
    return min(one, other, key=abs) if one * other > 0 else Decimal(0)
