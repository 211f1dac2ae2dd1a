"""Runs a scenario's agents in the place of history, so that the engine's clients trade among them.

An agent that a client's order has stirred acts in an instant of its own, straight afterwards. So a client's
order is matched and rested whole, and every later fill of it comes out of `take_instant`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, tzinfo

from tradenet.agents.books import BookOrder, LocalBook, Outsider
from tradenet.agents.scenario import Scenario
from tradenet.agents.scheduler import to_ns
from tradenet.core.market.matching import can_fill
from tradenet.core.market.order_events import Action, Event
from tradenet.errors import BadInput
from tradenet.exchange.fills import Fill, FillModel
from tradenet.exchange.symbol_market import Incoming


class _AgentBook(FillModel):
    """The book of one of the agents' markets, made to look like a fill model to the engine."""

    def __init__(self, market: LocalBook, symbol: str) -> None:
        self.book, self._market, self._symbol = market.book, market, symbol
        self._fills: list[Fill] = []
        self._trades: list[tuple[bool, int, int]] = []
        self._messages = -1  # So that the book that the warm-up has left is news.
        market.on_trade = lambda *trade: self._trades.append(trade)

    def take_events(self, time_ns: int, is_last: bool) -> list[Event]:
        """The market's trades since the last call, or one empty event if only its book has changed.

        The last instant always has an event, since the engine ends the day only after one that does.
        """
        trades, self._trades, messages = self._trades, [], self._market.orders + self._market.cancels
        has_changed, self._messages = is_last or messages != self._messages, messages
        events = [Event(time_ns, Action.EXECUTE, 0, *trade, 0, self._symbol) for trade in trades]
        return events or (
            [Event(time_ns, Action.NOTHING, 0, False, 0, 0, 0, self._symbol)] if has_changed else []
        )

    def play(self, event: Event, is_partial: bool) -> list[Fill]:
        """Return the clients' fills. The event itself has already happened in the agents' book."""
        fills = self._fills.copy()
        self._fills.clear()
        return fills

    def can_fill(self, order: Incoming) -> bool:
        return can_fill(self.book, order.is_buy, order.size, order.limit)

    def take(self, order: Incoming) -> list[Fill]:
        with self._unanswered():
            self._market.match(self._book_order(order))
        self._trades.clear()  # The engine prints its clients' own.
        fills = self._fills.copy()
        self._fills.clear()
        return fills

    def rest(self, order: Incoming) -> None:
        with self._unanswered():
            self._market.rest(self._book_order(order), order.id)

    def reduce(self, order_id: int, size: int) -> None:
        with self._unanswered():
            self._market.reduce(order_id, size)

    def _book_order(self, order: Incoming) -> BookOrder:
        client = Outsider(lambda price, size: self._fills.append(Fill(order.id, price, size)))
        return BookOrder(client, order.is_buy, order.limit or 0, order.size, True)

    @contextmanager
    def _unanswered(self) -> Iterator[None]:
        """Hold back the agents' reactions to a client's order until the next instant."""
        scheduler = self._market.scheduler
        if not scheduler.is_held:
            scheduler.is_held = True
            scheduler.after(0, scheduler.release)
        scheduler.wait(self._market.announce)
        yield


class Agents:
    """A `Flow` made by a scenario's agents.

    It begins at `start_ns`, after the scenario's warm-up, and lasts `seconds`, or for ever.

    `markets` are those that clients can see, and `symbols` what they call the first of those.
    """

    zone: tzinfo = UTC
    fault: BadInput | None = None

    def __init__(
        self,
        scenario: Scenario,
        seed: int | None,
        start_ns: int,
        markets: Sequence[str],
        symbols: Sequence[str] = (),
        seconds: float | None = None,
    ) -> None:
        self.symbols = [*symbols, *markets[len(symbols) :]]
        if len(symbols) > len(markets) or len(set(self.symbols)) < len(self.symbols):
            raise BadInput(
                f"the scenario's markets are {', '.join(markets)}; give each one symbol of its own at most"
            )
        world, _ = scenario.build(seed)
        world.run(scenario.warm_up)
        self.start_ns, self.event_count, self._scheduler = start_ns, 0, world.scheduler
        self._origin_ns = start_ns - world.scheduler.now_ns
        self._books = {
            symbol: _AgentBook(world.books[name], symbol)
            for symbol, name in zip(self.symbols, markets, strict=True)
        }
        self._is_over = False
        world.after(0, lambda: None)
        world.timer("", 1)  # Agents that only answer would otherwise seem to have ended.
        if seconds is not None:
            world.scheduler.at_ns(world.scheduler.now_ns + to_ns(seconds), self._end)

    @property
    def due_ns(self) -> int | None:
        due_ns = None if self._is_over or self.fault else self._scheduler.next_ns
        return None if due_ns is None else self._origin_ns + due_ns

    def model_of(self, symbol: str) -> FillModel:
        return self._books[symbol]

    def is_partial(self, symbol: str) -> bool:
        return False

    def pass_time(self, now_ns: int) -> None:
        """Move the agents' clock, but never past an instant that has yet to be taken."""
        due_ns = self.due_ns
        self._scheduler.now_ns = max(self._scheduler.now_ns, min(now_ns, due_ns or now_ns) - self._origin_ns)

    def take_instant(self) -> list[Event]:
        time_ns = self._scheduler.next_ns or 0
        try:
            self._scheduler.run_until_ns(time_ns)
        except BadInput as fault:
            self.fault = fault
        events = [
            event for book in self._books.values() for event in book.take_events(time_ns, self._is_over)
        ]
        self.event_count += len(events) or 1  # It bounds an opening, in which the agents may send nothing.
        return events

    def _end(self) -> None:
        self._is_over = True
