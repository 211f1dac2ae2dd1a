"""The orders that the console holds, and what has changed since a reader last looked."""

from collections import OrderedDict, deque
from collections.abc import Iterable
from itertools import islice

from tradenet.advisor.results import Order
from tradenet.core.trading.order import State

MAX_FINISHED = 10_000  # Open orders are all held, as they are by the Queen.
MAX_CHANGES = 200  # A reader that is further behind starts again from a selection.
MAX_SELECTED_OPEN = 500
MAX_SELECTED_FINISHED = 200


class Blotter:
    """Holds the open and the recently finished orders, and counts their changes in `revision`."""

    def __init__(self) -> None:
        self.revision = 0
        self.omitted = 0  # Finished orders that were dropped.
        self._orders: dict[str, Order] = {}  # Oldest first.
        self._finished: OrderedDict[str, None] = OrderedDict()
        self._changes: deque[Order] = deque(maxlen=MAX_CHANGES)

    def load(self, orders: Iterable[Order]) -> None:
        """Replace every order. Each reader then starts again from a selection."""
        self._orders.clear()
        self._finished.clear()
        self.omitted = 0
        for order in orders:
            self.put(order)
        self._changes.clear()
        self.revision += 1

    def put(self, order: Order) -> None:
        self._orders[order.id] = order
        self._changes.append(order)
        self.revision += 1
        self._finished.pop(order.id, None)
        if order.is_final:
            self._finished[order.id] = None
        if len(self._finished) > MAX_FINISHED:
            del self._orders[self._finished.popitem(last=False)[0]]
            self.omitted += 1

    def orders(self) -> list[Order]:
        return list(self._orders.values())

    def since(self, revision: int) -> list[Order] | None:
        """The latest of each order that has changed, or None if that is no longer known."""
        skipped = len(self._changes) - (self.revision - revision)
        if skipped < 0:
            return None
        return list({order.id: order for order in islice(self._changes, skipped, None)}.values())

    def selection(self) -> tuple[list[Order], int]:
        """What a screen needs, oldest first, and how many orders that leaves out."""
        open_orders = [order for order in self._orders.values() if order.id not in self._finished]
        open_orders.sort(key=lambda order: order.state == State.UNKNOWN)
        chosen = {order.id for order in open_orders[-MAX_SELECTED_OPEN:]}
        chosen.update(islice(reversed(self._finished), MAX_SELECTED_FINISHED))
        orders = [order for id, order in self._orders.items() if id in chosen]
        return orders, self.omitted + len(self._orders) - len(orders)
