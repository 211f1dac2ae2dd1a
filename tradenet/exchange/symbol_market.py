"""The trading of one symbol, in ticks and lots.

Clients' orders share the book with those of a `MarketDriver`, which stands for everybody else. A
client's order has an id above zero and the driver's have ids below.
"""

from collections import deque
from itertools import islice
from typing import Protocol

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.market.book import Book
from tradenet.core.market.matching import BookTrade, can_fill, take
from tradenet.core.trading.advice import TimeInForce
from tradenet.exchange.order_store import OrderStore

KEPT_TRADES = 1000


class MarketDriver(Protocol):
    """Trades in one symbol's book for everybody who is not a client."""

    def advance(self, market: "SymbolMarket", elapsed_ns: int) -> int | None:
        """Act up to this long after the engine opened. Returns when to be called again, if ever."""

    def restock(self, market: "SymbolMarket", trades: list[BookTrade]) -> None:
        """React to the trades that a client's order has just made."""


class Incoming(Struct, frozen=True, gc=False):
    """A client's order as it reaches the book, in ticks and lots."""

    id: int
    is_buy: bool
    size: int
    limit: int | None
    tif: TimeInForce


class SymbolMarket:
    """One symbol's book and stop orders. It matches clients' orders, and books their fills in the store."""

    def __init__(self, driver: MarketDriver, store: OrderStore) -> None:
        self.book = Book()
        self.last: int | None = None  # The price of the latest trade.
        self.due_ns: int | None = 0
        self.trade_count = 0
        self.trades: deque[tuple[int, int]] | None = None  # Price and size, after `keep_trades`.
        self._driver = driver
        self._store = store
        self._resting_count = 0
        # A rising price reaches the lowest buy stop first, so buy stops queue as asks and sell stops as bids.
        self._stop_prices = Book()
        self._stops: dict[int, Incoming] = {}
        self._triggered: deque[Incoming] = deque()

    @property
    def has_client_orders(self) -> bool:
        return bool(self._resting_count or self._stops)

    @property
    def price(self) -> int | None:
        """The price of the latest trade or, before the first, the middle of the book."""
        bid, ask = self.book.bids.best, self.book.asks.best
        if self.last is None and bid is not None and ask is not None:
            return (bid.price + ask.price) // 2
        return self.last

    def advance(self, elapsed_ns: int) -> None:
        self.due_ns = self._driver.advance(self, elapsed_ns)

    def submit(self, order: Incoming, stop: int | None) -> None:
        """Match an order now, or hold it until its stop is reached."""
        if stop is None:
            self._execute(order)
        else:
            self._stops[order.id] = order
            self._stop_prices.add(order.id, not order.is_buy, stop, order.size)
            if (price := self.price) is not None:
                self._trigger(price)
        self.run_stops()

    def withdraw(self, order_id: int) -> None:
        if self._stop_prices.remove(order_id):
            del self._stops[order_id]
        else:
            self._withdraw_resting(order_id)

    def is_untriggered(self, order_id: int) -> bool:
        return order_id in self._stops

    def reduce(self, order_id: int, size: int) -> None:
        """Take away less than all of a client's order. The rest keeps its place."""
        if self._stop_prices.reduce(order_id, size):
            self._stops[order_id] = replace(self._stops[order_id], size=self._stops[order_id].size - size)
        else:
            self._reduce_resting(order_id, size)

    def settle(self, trade: BookTrade) -> None:
        """Account for the resting side of a trade, once it has been taken off the book."""
        if trade.resting_id > 0:
            self._store.fill(trade.resting_id, trade.size, trade.price, True)
            if trade.resting_id not in self.book:
                self._resting_count -= 1
        self.print_trade(trade.price, trade.size)

    def print_trade(self, price: int, size: int) -> None:
        """Publish a trade to market data, and make its price the last."""
        if self.trades is not None:
            self.trades.append((price, size))
            self.trade_count += 1
        self.mark(price)

    def keep_trades(self) -> None:
        """Start to keep the latest trades, for `trades_since`."""
        if self.trades is None:
            self.trades = deque(maxlen=KEPT_TRADES)

    def trades_since(self, count: int) -> list[tuple[int, int]]:
        """The trades since `trade_count` was `count`, but no more than the latest `KEPT_TRADES`."""
        return list(islice(reversed(self.trades or ()), self.trade_count - count))[::-1]

    def mark(self, price: int) -> None:
        """Set the last price. The stops that it reaches wait for `run_stops`."""
        self.last = price
        if self._stops:
            self._trigger(price)

    def run_stops(self) -> None:
        while self._triggered:
            self._execute(self._triggered.popleft())

    def _trigger(self, price: int) -> None:
        for ladder in (self._stop_prices.asks, self._stop_prices.bids):
            for order_id in [order.id for level in ladder.within(price) for order in level]:
                self._stop_prices.remove(order_id)
                self._triggered.append(self._stops.pop(order_id))

    def _execute(self, order: Incoming) -> None:
        if order.tif is TimeInForce.FOK and not can_fill(self.book, order.is_buy, order.size, order.limit):
            self._kill(order)
            return
        trades = take(self.book, order.is_buy, order.size, order.limit)
        left = order.size
        for trade in trades:
            left -= trade.size
            self._store.fill(order.id, trade.size, trade.price, False)
            self.settle(trade)
        if left and self._may_rest(order) and order.limit is not None:
            self.book.add(order.id, order.is_buy, order.limit, left)
            self._resting_count += 1
        self._driver.restock(self, trades)

    def _kill(self, order: Incoming) -> None:
        self._store.cancel(order.id, "fill or kill: the book cannot fill all of it")

    def _may_rest(self, order: Incoming, keeps_market_orders: bool = False) -> bool:
        """Whether the unfilled part of an order may wait in the book. If not, this cancels it."""
        if order.limit is None and not keeps_market_orders:
            self._store.cancel(order.id, "the book has nothing more for a market order")
        elif order.tif in (TimeInForce.IOC, TimeInForce.FOK):
            self._store.cancel(order.id, "immediate or cancel: the book has nothing more within the limit")
        else:
            return True
        return False

    def _withdraw_resting(self, order_id: int) -> None:
        if self.book.remove(order_id):
            self._resting_count -= 1

    def _reduce_resting(self, order_id: int, size: int) -> None:
        self.book.reduce(order_id, size)
