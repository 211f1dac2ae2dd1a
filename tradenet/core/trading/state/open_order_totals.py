"""The unfilled part of the open orders on one side of one instrument, unknown ones included."""

from collections import Counter
from decimal import Decimal

from tradenet.core.trading.order import Order
from tradenet.core.trading.values import ZERO


class OpenOrderTotals:
    """Running sums of the quantity and value of open orders, for the limits to read.

    Of the orders in one cancel-together group, only the largest counts towards the sums.
    """

    __slots__ = (
        "_groups",
        "floors",
        "limits",
        "orders",
        "priceless",
        "quantity",
        "stops",
        "unpriced",
        "value",
    )

    def __init__(self) -> None:
        self.orders: dict[str, Order] = {}
        self.quantity = ZERO
        self.stops = ZERO  # The part of the quantity that is in stop orders.
        self.unpriced = ZERO  # The part that has no price of its own.
        self.floors = ZERO  # What that part is worth at least, by its limits and stops.
        self.priceless = ZERO  # The part of that which has neither.
        self.value = ZERO  # Of the rest, without the multiplier.
        self.limits = Counter[Decimal | None]()  # How many orders have each limit. None is any price.
        self._groups: dict[str, dict[str, Order]] = {}

    def add(self, order: Order) -> None:
        self.orders[order.id] = order
        self.limits[order.advice.limit] += 1
        self._change(order, 1)

    def remove(self, order: Order) -> None:
        del self.orders[order.id]
        self.limits[order.advice.limit] -= 1
        if not self.limits[order.advice.limit]:
            del self.limits[order.advice.limit]
        self._change(order, -1)

    def _change(self, order: Order, sign: int) -> None:
        """Add an order to the sums if `sign` is 1, or remove it if -1, allowing for its group."""
        if not order.cancel_group:
            self._count(order, sign)
            return
        group = self._groups.pop(order.cancel_group, {})
        if group:
            self._count(max(group.values(), key=_size), -1)
        if sign > 0:
            group[order.id] = order
        else:
            del group[order.id]
        if group:
            self._groups[order.cancel_group] = group
            self._count(max(group.values(), key=_size), 1)

    def _count(self, order: Order, sign: int) -> None:
        quantity = order.remaining * sign
        self.quantity += quantity
        if order.advice.stop is not None:
            self.stops += quantity
        if order.price is None:
            self.unpriced += quantity
            floor = order.advice.limit or order.advice.stop
            self.floors += quantity * (floor or ZERO)
            self.priceless += ZERO if floor else quantity
        else:
            self.value += quantity * order.price


def _size(order: Order) -> tuple[Decimal, Decimal, str]:
    return order.remaining, order.price or ZERO, order.id
