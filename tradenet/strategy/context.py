"""The `Context` that every driver gives to a strategy.

It holds what it has been told and no way to ask for more, which is why a strategy cannot look ahead. What a
strategy asks for is only written down, for the driver to take when the callback is over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from tradenet.core.market.book import Book
from tradenet.core.market.times import to_time
from tradenet.core.market.units import to_price, to_quantity
from tradenet.core.trading.advice import Advice, Side, parse_advice
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.values import Number, parse_number, quoted
from tradenet.errors import BadInput
from tradenet.strategy.interface import Level, Order
from tradenet.strategy.portfolio import StrategyPortfolio

MAX_REQUESTS_AT_ONCE = 1000

Request = Advice | str  # An order, or the id of one to cancel.


@dataclass(slots=True)
class MarketView:
    """The market now. With a book, `bid` and `ask` are not used."""

    time_ns: int = 0
    bid: Decimal | None = None
    ask: Decimal | None = None
    last: Decimal | None = None
    book: Book | None = None

    def mark(self, price: Decimal) -> None:
        """Set bid, ask and last to one price, for when a bar's close is all that is known."""
        self.bid = self.ask = self.last = price

    def best(self, is_bid: bool) -> Decimal | None:
        if self.book is None:
            return self.bid if is_bid else self.ask
        level = self.book.side(is_bid).best
        return None if level is None else to_price(level.price)

    def levels(self, is_bid: bool, depth: int) -> list[Level]:
        if self.book is None:
            return [Level(price, None)] if depth > 0 and (price := self.best(is_bid)) else []
        return [
            Level(to_price(price), to_quantity(size)) for price, size in self.book.side(is_bid).top(depth)
        ]


@dataclass(slots=True)
class Signal:
    """What a callback is answering. Few lead to an order, so its name is made only when it is needed."""

    name: Callable[[], str]
    count: int = 0
    requests: list[Request] = field(default_factory=list)


class StrategyContext:
    """Implements `Context` over a `MarketView` and a `StrategyPortfolio`."""

    __slots__ = ("_instrument", "_portfolio", "_prefix", "_signal", "_view")

    def __init__(
        self, instrument: Instrument, prefix: str, view: MarketView, portfolio: StrategyPortfolio
    ) -> None:
        self._instrument, self._prefix, self._view, self._portfolio = instrument, prefix, view, portfolio
        self._signal: Signal | None = None

    @property
    def symbol(self) -> str:
        return self._instrument.key

    @property
    def time(self) -> datetime:
        return to_time(self._view.time_ns)

    @property
    def position(self) -> Decimal:
        return self._portfolio.position

    @property
    def cash(self) -> Decimal:
        return self._portfolio.cash

    @property
    def open_orders(self) -> Sequence[Order]:
        return (*self._portfolio.open.values(), *self._unsent())

    @property
    def bid(self) -> Decimal | None:
        return self._view.best(True)

    @property
    def ask(self) -> Decimal | None:
        return self._view.best(False)

    @property
    def last(self) -> Decimal | None:
        return self._view.last

    def bids(self, depth: int = 10) -> Sequence[Level]:
        return self._view.levels(True, depth)

    def asks(self, depth: int = 10) -> Sequence[Level]:
        return self._view.levels(False, depth)

    def buy(
        self, quantity: Number, *, limit: Number | None = None, stop: Number | None = None, tif: str = "day"
    ) -> str:
        return self._order(Side.BUY, quantity, limit, stop, tif)

    def sell(
        self, quantity: Number, *, limit: Number | None = None, stop: Number | None = None, tif: str = "day"
    ) -> str:
        return self._order(Side.SELL, quantity, limit, stop, tif)

    def hold(self, position: Number) -> str | None:
        change = self._portfolio.shortfall(parse_number(position, "position"), self._unsent())
        if not change:
            self._answering().count += 1  # So that what follows has the same number either way.
            return None
        return self.buy(change) if change > 0 else self.sell(-change)

    def cancel(self, id: str) -> None:
        if not (isinstance(id, str) and id.startswith(f"{self._prefix}/")):
            raise BadInput(f"{quoted(id)} is not the id of one of this strategy's orders")
        self._answering().requests.append(id)

    def _order(
        self, side: Side, quantity: Number, limit: Number | None, stop: Number | None, tif: str
    ) -> str:
        signal = self._answering()
        id = f"{self._prefix}/{signal.name()}/{signal.count + 1}"
        signal.requests.append(
            parse_advice(side, quantity, self._instrument, limit=limit, stop=stop, tif=tif, id=id)
        )
        signal.count += 1
        return id

    def _answering(self) -> Signal:
        if self._signal is None:
            raise BadInput("a strategy can order and cancel only during a callback")
        if len(self._signal.requests) >= MAX_REQUESTS_AT_ONCE:
            raise BadInput(f"a callback can make {MAX_REQUESTS_AT_ONCE} orders and cancels at most")
        return self._signal

    def _unsent(self) -> list[Order]:
        requests = self._signal.requests if self._signal else ()
        return [order_of(request) for request in requests if isinstance(request, Advice)]


def order_of(advice: Advice) -> Order:
    """The strategy's `Order` for advice of which nothing has been heard yet."""
    return Order(advice.id, advice.side, advice.quantity, advice.limit, advice.stop)
