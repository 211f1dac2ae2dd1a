"""The open orders that do not rest: they are about to change their advisor's position, or may have."""

from collections.abc import Iterable

from tradenet.core.trading.order import Order, State


class UnsettledOrders:
    """Indexes the open orders that do not rest, by advisor and instrument. A target waits for them."""

    def __init__(self, orders: Iterable[Order]) -> None:
        self._orders: dict[tuple[str, str], dict[str, Order]] = {}
        for order in orders:
            self.put(order)

    def of(self, advisor: str, key: str) -> Iterable[Order]:
        """Return one advisor's unsettled orders in one instrument."""
        return self._orders.get((advisor, key), {}).values()

    def put(self, order: Order) -> None:
        """Store an order's new version, or drop it if it now rests or is final."""
        lane = (order.advisor, order.advice.instrument.key)
        if order.is_open and not (order.state == State.WORKING and order.may_rest):
            self._orders.setdefault(lane, {})[order.id] = order
        elif (others := self._orders.get(lane)) is not None:
            others.pop(order.id, None)
            if not others:
                del self._orders[lane]
