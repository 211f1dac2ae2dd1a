"""Turns two states of one side of a book into the changes between them."""

from collections.abc import Mapping
from decimal import Decimal

from tradenet.core.trading.broker_messages import Levels
from tradenet.core.trading.values import ZERO


def changed_levels(before: Mapping[Decimal, Decimal], after: Mapping[Decimal, Decimal]) -> Levels:
    """Return the levels that differ. Both are sizes by price. A level that is gone has the size 0."""
    gone = [(price, ZERO) for price in before if price not in after]
    return (*gone, *((price, size) for price, size in after.items() if before.get(price) != size))
