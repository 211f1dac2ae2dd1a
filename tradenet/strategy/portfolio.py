"""A strategy's own orders, and the position and the cash that they add up to."""

from collections import OrderedDict
from collections.abc import Iterable
from decimal import Decimal

from tradenet.core.trading.order import State
from tradenet.core.trading.signs import signed
from tradenet.core.trading.values import ZERO
from tradenet.strategy.interface import Order

MAX_FINISHED = 10_000  # Kept for a fill that comes after its order was thought to be over.


def _proceeds(order: Order) -> Decimal:
    return -signed(order.side, order.filled) * (order.average_price or ZERO) - order.commission


class StrategyPortfolio:
    """Keeps the open and the recently finished orders, and sums their fills."""

    def __init__(self, position: Decimal = ZERO, orders: Iterable[Order] = ()) -> None:
        """`position` has the fills of `orders` in it already."""
        self.position, self.cash = position, ZERO
        self.open: dict[str, Order] = {}
        self._finished: OrderedDict[str, Order] = OrderedDict()
        for order in orders:
            self._store(order)

    def get(self, id: str) -> Order | None:
        return self.open.get(id) or self._finished.get(id)

    def put(self, order: Order) -> None:
        """Store an order's latest state, and apply any new fills to the position and the cash."""
        old = self.get(order.id)
        self.position += signed(order.side, order.filled - (old.filled if old else ZERO))
        self.cash += _proceeds(order) - (_proceeds(old) if old else ZERO)
        self._store(order)

    def shortfall(self, target: Decimal, unsent: Iterable[Order]) -> Decimal:
        """What must be bought, or sold if it is negative, whatever has become of the `unknown` orders."""
        least = most = self.position
        for order in (*self.open.values(), *unsent):
            rest = signed(order.side, order.quantity - order.filled)
            if order.state == State.UNKNOWN:
                least, most = least + min(rest, ZERO), most + max(rest, ZERO)
            elif order.limit is None and order.stop is None:
                least, most = least + rest, most + rest
        return target - min(max(target, least), most)

    def _store(self, order: Order) -> None:
        here, gone = (self._finished, self.open) if order.is_final else (self.open, self._finished)
        here[order.id] = order
        gone.pop(order.id, None)
        if len(self._finished) > MAX_FINISHED:
            self._finished.popitem(last=False)
