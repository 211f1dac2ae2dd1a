"""What the adapters' books have in common."""

from collections.abc import Mapping
from decimal import Decimal

from tradenet.core.trading.broker_messages import Levels
from tradenet.core.trading.values import ZERO


def changed_levels(before: Mapping[Decimal, Decimal], after: Mapping[Decimal, Decimal]) -> Levels:
    """Both are sizes by price. A level that is gone has the size 0."""
    gone = [(price, ZERO) for price in before if price not in after]
    return (*gone, *((price, size) for price, size in after.items() if before.get(price) != size))
