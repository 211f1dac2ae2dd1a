"""The trading of a symbol whose book repeats history. A fill model decides who trades."""

from msgspec.structs import replace

from tradenet.core.market.matching import BookTrade
from tradenet.core.market.order_events import Action, Event
from tradenet.core.trading.advice import TimeInForce
from tradenet.errors import require
from tradenet.exchange.fills import Fill, FillModel
from tradenet.exchange.order_store import OrderStore
from tradenet.exchange.symbol_market import Incoming, SymbolMarket

TRADES = (Action.EXECUTE, Action.EXECUTE_HIDDEN, Action.AUCTION)
_QUOTES = (Action.ADD, Action.MODIFY)


class _Passive:
    """A `MarketDriver` that does nothing. The engine plays history itself, for all symbols on one clock."""

    def advance(self, market: SymbolMarket, elapsed_ns: int) -> None:
        return None

    def restock(self, market: SymbolMarket, trades: list[BookTrade]) -> None:
        return None


class ReplayedMarket(SymbolMarket):
    """Passes history and clients' orders to a fill model, and checks and books the fills that it gives."""

    def __init__(self, model: FillModel, store: OrderStore) -> None:
        super().__init__(_Passive(), store)
        self.book = model.book
        self._model = model
        self._working: dict[int, Incoming] = {}  # Each with the size that it has left.

    def play(self, event: Event, is_partial: bool) -> None:
        """Apply an event of history. Stops that it reaches wait for `run_stops`, at the instant's end."""
        if not event.price and event.action in _QUOTES:
            # A market order of history. It has no price to trade at, and its own trades are in the feed.
            event = Event(event.time_ns, Action.DELETE, event.order_id, event.is_bid, 0, event.size)
        is_trade = event.action in TRADES and event.price != 0
        for fill in self._model.play(event, is_partial):
            self._settle(fill, is_maker=True)
            if self._model.has_impact and not is_trade:
                self.print_trade(fill.price, fill.size)
        if is_trade:
            self.print_trade(event.price, event.size)

    def _execute(self, order: Incoming) -> None:
        if order.tif is TimeInForce.FOK and not self._model.can_fill(order):
            self._kill(order)
            return
        self._working[order.id] = order
        for fill in self._model.take(order):
            self._settle(fill, is_maker=fill.order_id != order.id)
            if self._model.has_impact and fill.order_id == order.id:
                self.print_trade(fill.price, fill.size)
        if (left := self._working.get(order.id)) is None:
            return
        if self._may_rest(order, self._model.keeps_market_orders):
            self._model.rest(left)
        else:
            del self._working[order.id]

    def _withdraw_resting(self, order_id: int) -> None:
        if (order := self._working.pop(order_id, None)) is not None:
            self._model.reduce(order_id, order.size)

    def _reduce_resting(self, order_id: int, size: int) -> None:
        if (order := self._working.get(order_id)) is not None:
            self._working[order_id] = replace(order, size=order.size - size)
            self._model.reduce(order_id, size)

    def _settle(self, fill: Fill, is_maker: bool) -> None:
        require(fill.order_id in self._working, "a fill model fills only a working order")
        order = self._working.pop(fill.order_id)
        require(0 < fill.size <= order.size, "a fill model fills no more than an order has left")
        if order.limit is not None:
            is_within = fill.price <= order.limit if order.is_buy else fill.price >= order.limit
            require(is_within, "a fill model keeps to an order's limit")
        if fill.size < order.size:
            self._working[order.id] = replace(order, size=order.size - fill.size)
        self._store.fill(order.id, fill.size, fill.price, is_maker)
