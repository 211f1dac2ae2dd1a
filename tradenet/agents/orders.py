"""The kinds of order. Each is made from a side, a price and a volume, so a strategy can be given any.

All but the first two live with their trader, and show a book only a series of limit orders and cancels.
"""

from collections.abc import Callable
from typing import Any

from tradenet.agents.books import OrderBook
from tradenet.agents.distributions import Number
from tradenet.agents.traders import Order, amount
from tradenet.core.market.book import Cost
from tradenet.core.market.peg_and_iceberg_arithmetic import best_of_others, pegged, tip
from tradenet.errors import BadInput

OrderMaker = Callable[[str, Any, float], Order]  # Some kinds take None for a price.


class MarketOrder(Order):
    """An order that trades at once. What the book cannot fill is cancelled, and the price is ignored."""

    def __init__(self, side: str, price: Number | None, volume: float) -> None:
        super().__init__(side, volume)

    def start(self, book: OrderBook) -> None:
        self.issue(book, 0, self.left, False)


class LimitOrder(Order):
    """An order that trades at its price or better, and rests until it is filled or cancelled."""

    def __init__(self, side: str, price: float, volume: float) -> None:
        super().__init__(side, volume)
        self.price = amount(price, "price")

    def start(self, book: OrderBook) -> None:
        self.offer(book, self.left, True)

    def offer(self, book: OrderBook, size: int, may_rest: bool) -> None:
        if limit := book.to_limit(self.is_buy, self.price):
            self.issue(book, limit, size, may_rest)
        else:
            self.finish()


class LimitMarketOrder(LimitOrder):
    """A limit order that is cancelled at once, or `delay` seconds after it was sent."""

    def __init__(self, side: str, price: float, volume: float, delay: float = 0.0) -> None:
        super().__init__(side, price, volume)
        self._delay = float(delay)
        if not self._delay >= 0:
            raise BadInput(f"a delay must be 0 or more, not {delay}")

    def start(self, book: OrderBook) -> None:
        self.offer(book, self.left, self._delay > 0)
        if self._delay and not self.is_done:
            book.scheduler.after(self._delay, self.cancel)


class IcebergOrder(LimitOrder):
    """An order that shows `disclosed` at a time, each part at the back of the queue.

    With no price, each part is a market order.
    """

    def __init__(self, side: str, price: Number | None, volume: float, disclosed: float) -> None:
        if not float(disclosed) > 0:
            raise BadInput("an iceberg must disclose more than 0")
        super().__init__(side, 0.0 if price is None else float(price), volume)
        self._is_market = price is None
        self._disclosed = float(disclosed)
        self._hidden = 0

    def start(self, book: OrderBook) -> None:
        size = tip(self.left, book.to_size(self._disclosed))
        self._hidden = self.left - size
        if self._is_market:
            self.issue(book, 0, size, False)
        else:
            self.offer(book, size, True)

    def on_end(self) -> None:
        if self.holding is not None and self.left == self._hidden > 0 and not self.is_cancelled:
            self.start(self.holding.book)
        else:
            self.finish()


class AlwaysBestOrder(Order):
    """An order that moves a tick ahead of any better one, but not beyond its price if it has one.

    Two of them on one side race until one meets the other side. With no other side, they do not.
    """

    def __init__(self, side: str, price: Number | None, volume: float) -> None:
        super().__init__(side, volume)
        self._price = None if price is None else amount(float(price), "price")
        self._limit = 0  # Of the order in the book.
        self._is_moving = False
        self._listener: Callable[[], None] = self._follow

    def start(self, book: OrderBook) -> None:
        if self._bound(book) == 0:
            self.finish()
        else:
            book.changed.subscribe(self._listener)
            self._follow()

    def cancel(self) -> None:
        super().cancel()
        if self.book_order is None and self.holding is not None:
            self.finish()

    def finish(self) -> None:
        super().finish()
        if self.holding is not None:
            self.holding.book.changed.unsubscribe(self._listener)

    def on_end(self) -> None:
        was_moving, self._is_moving, self.book_order = self._is_moving, False, None
        if was_moving and self.left and not self.is_cancelled:
            self._follow()
        else:
            self.finish()

    def _follow(self) -> None:
        if self.holding is None or self.is_done or self.is_cancelled or self._is_moving:
            return
        book, book_order = self.holding.book, self.book_order
        limit = self._wanted(book)
        if book_order is None and limit:
            self._limit = limit
            if limit == self._bound(book):  # It has nowhere left to go, and thousands may lie so.
                book.changed.unsubscribe(self._listener)
            self.issue(book, limit, self.left, True)
        elif book_order is not None and self._is_beaten(book) and limit and limit != self._limit:
            self._is_moving = True
            book.withdraw(book_order)

    def _is_beaten(self, book: OrderBook) -> bool:
        if not (book.bid_ticks and book.ask_ticks) or book.scheduler.is_winding_up:
            return False
        return book.bid_ticks > self._limit if self.is_buy else book.ask_ticks < self._limit

    def _bound(self, book: OrderBook) -> int | None:
        return None if self._price is None else book.to_limit(self.is_buy, self._price)

    def _wanted(self, book: OrderBook) -> int:
        """Return the limit that the order should have now, or 0 if there is nothing to go by."""
        top = (book.bid_ticks, book.bid_lots) if self.is_buy else (book.ask_ticks, book.ask_lots)
        bound, best = self._bound(book), best_of_others([top], {self._limit: self.left})
        if not best:
            return self._limit or bound or 0
        return max(pegged(self.is_buy, best, -book.tick, bound), 0 if self.is_buy else book.tick)


class VirtualMarketOrder(Order):
    """An order on paper.

    Its trader books what a market order would have come to, and the market notices nothing.
    """

    def __init__(self, side: str, price: Number | None, volume: float) -> None:
        super().__init__(side, volume)

    def start(self, book: OrderBook) -> None:
        book.appraise(self.is_buy, self.left, self._on_cost)

    def _on_cost(self, cost: Cost) -> None:
        if cost.size:
            self.settle(cost.size, cost.value)
        self.finish()
