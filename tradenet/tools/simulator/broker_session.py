"""One login's connection to the simulated broker."""

from collections.abc import Callable
from functools import partial

from tradenet.core.trading import broker_messages as b
from tradenet.tools.simulator.market import QuoteMode, SimulatedDepth, Stock
from tradenet.tools.simulator.timeline import OrderedDelay, Timeline

Hear = Callable[..., None]  # It takes any number of events.


class SimulatedSession:
    """Carries events to one login, in order and a little late, and keeps its subscriptions."""

    def __init__(self, timeline: Timeline, login: str, hear: Hear) -> None:
        self._timeline, self.login, self._hear = timeline, login, hear
        self.inbound, self._outbound = OrderedDelay(timeline), OrderedDelay(timeline)
        self.is_open = True
        self.books = SimulatedDepth(timeline, self.tell, lambda: self.is_open)
        self._subscriptions: dict[str, tuple[str, int]] = {}  # By stock: its key, and when quotes begin.

    def tell(self, *events: b.Event) -> None:
        if self.is_open and events:
            self._outbound.carry(self._timeline.between(0, 2), partial(self._hear, *events))

    def subscribe(self, key: str, stock: Stock) -> None:
        self._subscriptions[stock.name] = (key, self._timeline.now_ms + stock.first_quote_ms)
        if stock.first_quote_ms:
            self._timeline.meet("late quote", stock.name)
        self._timeline.after(stock.first_quote_ms, partial(self.quote, stock))

    def unsubscribe(self, stock: Stock) -> None:
        self._subscriptions.pop(stock.name, None)

    def quote(self, stock: Stock) -> None:
        """Tell a subscriber of the stock's price, or that the subscription has ended."""
        key, begins_ms = self._subscriptions.get(stock.name, ("", 0))
        if not key or self._timeline.now_ms < begins_ms:
            return
        self._timeline.met[f"{stock.feed} quote"] += 1
        if stock.feed == QuoteMode.REFUSED:
            self.unsubscribe(stock)
            self.tell(b.NoQuote(key))
        elif stock.feed != QuoteMode.SILENT:
            self.tell(stock.quote(key))
