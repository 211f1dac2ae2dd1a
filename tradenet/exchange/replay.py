"""Plays history to the engine: any number of tapes on one clock, a whole instant at a time.

    with open_tape(path) as tape:
        rules = Rules(latency_ns=1_000_000, fees=Fees(...))
        engine = MatchingEngine.over(Replay([tape], fills="paper"), rules)
        while engine.due_ns is not None:
            step = engine.step()  # Its time_ns, its events of history, and its reports.
            ...  # Look at engine.book(symbol) or engine.quote(symbol); place, modify, cancel.

An instant's time is its tape's `origin_ns` plus its events' `time_ns`. The events are passed on as they are.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, tzinfo
from typing import Protocol

from tradenet.core.market.order_events import Action, Event, instants
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.exchange.fills import DEFAULT_FILLS, FillModel, fill_model
from tradenet.tape.tape import Tape


class Flow(Protocol):
    """What everybody but the engine's clients does: history, or agents."""

    zone: tzinfo
    start_ns: int
    symbols: list[str]  # Those known from the start.
    event_count: int
    fault: BadInput | None  # What ended it early.

    @property
    def due_ns(self) -> int | None:
        """The time of the next instant. None at the end."""

    def take_instant(self) -> list[Event]:
        """Return the events that are due at `due_ns`, and move on."""

    def pass_time(self, now_ns: int) -> None:
        """The engine's clock has reached this time."""

    def model_of(self, symbol: str) -> FillModel:
        """The fill model that is to keep this symbol's book."""

    def is_partial(self, symbol: str) -> bool:
        """Whether the symbol's feed shows only part of its book."""


class _TapeReader:
    """A tape, read one instant ahead."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self._instants = instants(tape.events)
        self.ahead = next(self._instants, [])

    @property
    def due_ns(self) -> int:
        return self.tape.origin_ns + self.ahead[0].time_ns

    def read_next(self) -> None:
        self.ahead = next(self._instants, [])


class Replay:
    """A `Flow` that merges tapes in order of time.

    `fills` is a fill model or its name. `symbols` are history's from the start, before it names them.

    A symbol may pass from a tape that has ended to another, as from day to day. Its book then starts afresh.
    The first tape's zone says when a day turns.
    """

    def __init__(
        self, tapes: Sequence[Tape], fills: str | type[FillModel] = DEFAULT_FILLS, symbols: Iterable[str] = ()
    ) -> None:
        self._model = fill_model(fills) if isinstance(fills, str) else fills
        self.zone: tzinfo = tapes[0].zone if tapes else UTC
        self.event_count = 0
        self.fault: BadInput | None = None
        self._readers = [reader for reader in map(_TapeReader, tapes) if reader.ahead]
        self._sources: dict[str, _TapeReader] = {}
        self.symbols = sorted(
            {*symbols, *(event.symbol for reader in self._readers for event in reader.ahead)}
        )
        self.due_ns = self._earliest_ns()
        self.start_ns = self.due_ns or 0

    def pass_time(self, now_ns: int) -> None:
        """Do nothing: history is the same whenever a client acts."""

    def model_of(self, symbol: str) -> FillModel:
        return self._model()

    def is_partial(self, symbol: str) -> bool:
        return self._sources[symbol].tape.is_partial

    def take_instant(self) -> list[Event]:
        """Return all that is due at `due_ns`.

        A fault ends the replay, after the last instant that is known to be whole.
        """
        events: list[Event] = []
        due = [reader for reader in self._readers if reader.due_ns == self.due_ns]
        try:
            events = [event for reader in due for event in self._claim(reader)]
            for reader in due:
                reader.read_next()
                if not reader.ahead:
                    self._readers.remove(reader)
        except BadInput as fault:
            self.fault, self._readers = fault, []
        self.event_count += len(events)
        self.due_ns = self._earliest_ns()
        return events

    def _earliest_ns(self) -> int | None:
        return min([reader.due_ns for reader in self._readers], default=None)

    def _claim(self, reader: _TapeReader) -> list[Event]:
        """The tape's next events, with a `CLEAR` first for any symbol that it takes over from another."""
        events = reader.ahead
        for event in reader.ahead:
            if (source := self._sources.get(event.symbol)) is reader:
                continue
            if source is not None and source.ahead:
                raise BadInput(f"two tapes have {quoted(event.symbol)} at the same time")
            if source is not None:
                events = [Event(event.time_ns, Action.CLEAR, 0, False, 0, 0, 0, event.symbol), *events]
            self._sources[event.symbol] = reader
        return events
