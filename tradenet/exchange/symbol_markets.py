"""All the symbols of one destination: which market each has, and when that market acts."""

import heapq
from collections.abc import Mapping

from tradenet.core.market.order_events import Event
from tradenet.core.market.ticks_and_fees import round_to_tick
from tradenet.core.market.units import TICKS_PER_CENT
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.exchange.order_store import OrderStore
from tradenet.exchange.orders import Destination
from tradenet.exchange.replay import Flow
from tradenet.exchange.replayed_market import ReplayedMarket
from tradenet.exchange.seeded_market import SeededMarket
from tradenet.exchange.size_banded_market import BandedMarket
from tradenet.exchange.symbol_market import MarketDriver, SymbolMarket

MAX_SYMBOLS = 10_000  # That clients can open. History's own are not held to it.
MAX_SYMBOL_CHARACTERS = 64


class SymbolMarkets:
    """Opens a `SymbolMarket` for each symbol, and advances those that are due."""

    def __init__(
        self,
        store: OrderStore,
        now_ns: int,
        seed: int | None,
        tick: int,
        drivers: Mapping[str, MarketDriver],
        replay: Flow | None,
        destination: Destination,
    ) -> None:
        self.destination = destination
        self._store = store
        self._opened_ns = now_ns
        self._elapsed_ns = 0
        self._seed = seed
        self._tick = tick
        self._replay = replay
        self._all = {symbol: SymbolMarket(driver, store) for symbol, driver in drivers.items()}
        self._replayed: dict[str, ReplayedMarket] = {}
        # A seeded market that holds no client's order can fill none, so it sleeps until it is named again.
        self._never_asleep = frozenset(drivers)
        self._awake = set(drivers)
        self._deadlines = sorted((0, symbol) for symbol in drivers)  # A heap of when each of those is due.
        if replay is not None:
            for symbol in replay.symbols:
                self._give_to_history(symbol, replay)
        self.advance(now_ns)

    def __getitem__(self, symbol: str) -> SymbolMarket:
        return self._all[symbol]

    @property
    def is_behind(self) -> bool:
        return bool(self._deadlines) and self._deadlines[0][0] <= self._elapsed_ns

    def advance(self, now_ns: int) -> None:
        self._elapsed_ns = now_ns - self._opened_ns
        if not self._deadlines:
            return
        due = []
        while self.is_behind:
            due.append(heapq.heappop(self._deadlines)[1])
        for symbol in due:
            self._awake.remove(symbol)
            self.schedule(symbol, self.current(symbol))

    def play(self, instant: list[Event]) -> None:
        """Apply one instant of history. Stops run only after all of it, so that none meets half a sweep."""
        if (replay := self._replay) is None:
            return
        touched: dict[str, ReplayedMarket] = {}
        for event in instant:
            symbol = event.symbol
            market = touched[symbol] = self._replayed.get(symbol) or self._give_to_history(symbol, replay)
            market.play(event, replay.is_partial(symbol))
        for market in touched.values():
            market.run_stops()

    def enlist(self, symbol: str, cent: int = TICKS_PER_CENT) -> None:
        """Open a market in a symbol unless there is one. Raises `BadInput` if there cannot be."""
        if symbol in self._all:
            return
        if not 0 < len(symbol) <= MAX_SYMBOL_CHARACTERS or not symbol.isprintable():
            raise BadInput(
                f"symbol {quoted(symbol)} is not 1 to {MAX_SYMBOL_CHARACTERS} printable characters"
            )
        if len(self._all) >= MAX_SYMBOLS:
            raise BadInput(f"the exchange already lists {MAX_SYMBOLS} symbols")
        if self._seed is not None:
            cent = round_to_tick(cent, self._tick, is_buy=False)
            driver = SeededMarket(self._seed, symbol, cent, self.destination, self._tick)
            kind = BandedMarket if self.destination.is_banded else SymbolMarket
            self._all[symbol] = kind(driver, self._store)
        elif self._replay is not None:
            self._give_to_history(symbol, self._replay)
        else:
            raise BadInput(f"symbol {quoted(symbol)} is not listed")

    def current(self, symbol: str) -> SymbolMarket:
        """The symbol's market, brought up to date if it was asleep."""
        market = self._all[symbol]
        if market.due_ns is not None and market.due_ns <= self._elapsed_ns and symbol not in self._awake:
            market.advance(self._elapsed_ns)
        return market

    def schedule(self, symbol: str, market: SymbolMarket) -> None:
        """Keep the market awake until its next step, if it holds a client's order or never sleeps."""
        if symbol in self._awake or market.due_ns is None:
            return
        if market.has_client_orders or symbol in self._never_asleep:
            self._awake.add(symbol)
            heapq.heappush(self._deadlines, (market.due_ns, symbol))

    def _give_to_history(self, symbol: str, replay: Flow) -> ReplayedMarket:
        """Put the symbol under the replay.

        If a client named it first, its open orders are cancelled, as they were priced for another market.
        """
        market = ReplayedMarket(replay.model_of(symbol), self._store)
        if (before := self._all.get(symbol)) is not None:
            market.trades, market.trade_count = before.trades, before.trade_count
            for order in self._store.orders_in(symbol):
                self._store.cancel(order.id, "the replay has taken the symbol from the built-in market")
        self._all[symbol] = self._replayed[symbol] = market
        return market
