"""The fill model of the CATSBF paper: only the client's order changes, and history is left untouched.

So two orders in a row can both fill against the same offer. Clients' orders are not shown, and never meet
each other.
"""

from collections.abc import Iterator

from tradenet.core.market.book import Book, Resting
from tradenet.core.market.order_events import Action, Event, Rebuilder
from tradenet.exchange.fills.model import Fill, FillModel
from tradenet.exchange.symbol_market import Incoming

ANY_PRICE = 2**61  # A waiting market order queues as a bid at this, or as an offer at minus this.


class PaperFills(FillModel):
    """Fills clients' orders against history's offers, which stay in the book as they were."""

    keeps_market_orders = True
    has_impact = False

    def __init__(self) -> None:
        self._history = Rebuilder()
        self.book = self._history.book
        self._clients = Book()
        self._met: dict[int, set[int]] = {}  # By order of history, the clients' orders that it has filled.

    def play(self, event: Event, is_partial: bool) -> list[Fill]:
        self._history.is_partial = is_partial
        self._history.apply(event)
        if self._met:
            self._forget(event)
        if event.action in (Action.ADD, Action.MODIFY) and (offered := self.book.get(event.order_id)):
            return self._meet_waiting(offered)
        return []

    def can_fill(self, order: Incoming) -> bool:
        return sum(size for _, size in self._matches(order)) == order.size

    def take(self, order: Incoming) -> list[Fill]:
        return [self._meet(order.id, order.limit, offered, size) for offered, size in self._matches(order)]

    def rest(self, order: Incoming) -> None:
        price = order.limit or (ANY_PRICE if order.is_buy else -ANY_PRICE)
        self._clients.add(order.id, order.is_buy, price, order.size)

    def reduce(self, order_id: int, size: int) -> None:
        self._clients.reduce(order_id, size)

    def _matches(self, order: Incoming) -> Iterator[tuple[Resting, int]]:
        left = order.size
        for level in self.book.side(not order.is_buy).within(order.limit):
            for offered in level:
                if order.id not in self._met.get(offered.id, ()):
                    yield offered, min(left, offered.size)
                    if (left := left - offered.size) <= 0:
                        return

    def _meet_waiting(self, offered: Resting) -> list[Fill]:
        fills = []
        for level in self._clients.side(not offered.level.is_bid).within(offered.level.price):
            limit = None if abs(level.price) == ANY_PRICE else level.price
            for order in level:
                if order.id not in self._met.get(offered.id, ()):
                    fills.append(self._meet(order.id, limit, offered, min(order.size, offered.size)))
        for fill in fills:
            self._clients.reduce(fill.order_id, fill.size)
        return fills

    def _meet(self, order_id: int, limit: int | None, offered: Resting, size: int) -> Fill:
        """Fill against one of history's orders, and note that the two have met.

        A buy pays the offer's price, but a limit sell gets no more than its own limit.
        """
        self._met.setdefault(offered.id, set()).add(order_id)
        return Fill(order_id, limit if limit and offered.level.is_bid else offered.level.price, size)

    def _forget(self, event: Event) -> None:
        if event.action is Action.CLEAR:
            self._met.clear()
        elif event.action is Action.ADD or event.order_id not in self.book:
            self._met.pop(event.order_id, None)
