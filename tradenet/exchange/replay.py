"""History as a venue plays it: any number of tapes on one clock, a whole instant at a time.

    with open_tape(path) as tape:
        venue = Venue.over(Replay([tape], fills="paper"), Rules(latency_ns=1_000_000, fees=Fees(...)))
        while venue.due_ns is not None:
            step = venue.step()  # Its time_ns, its events of history, and its reports.
            ...  # Look at venue.book(symbol) or venue.quote(symbol); place, modify, cancel.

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
    """What everybody but a venue's clients does: history, or agents."""

    zone: tzinfo
    start_ns: int
    symbols: list[str]  # Those known from the start.
    event_count: int
    fault: BadInput | None  # What ended it early.

    @property
    def due_ns(self) -> int | None:
        """Of the next instant. None at the end."""

    def take_instant(self) -> list[Event]: ...

    def pass_time(self, now_ns: int) -> None: ...

    def model_of(self, symbol: str) -> FillModel: ...

    def is_partial(self, symbol: str) -> bool: ...


class _Reel:
    """A tape, read one instant ahead."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self._instants = instants(tape.events)
        self.ahead = next(self._instants, [])

    @property
    def due_ns(self) -> int:
        return self.tape.origin_ns + self.ahead[0].time_ns

    def wind(self) -> None:
        self.ahead = next(self._instants, [])


class Replay:
    """`fills` is a fill model or its name. `symbols` are history's from the start, before it names them.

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
        self._reels = [reel for reel in map(_Reel, tapes) if reel.ahead]
        self._sources: dict[str, _Reel] = {}
        self.symbols = sorted({*symbols, *(event.symbol for reel in self._reels for event in reel.ahead)})
        self.due_ns = self._earliest_ns()
        self.start_ns = self.due_ns or 0

    def pass_time(self, now_ns: int) -> None:
        """History is the same whenever a client acts."""

    def model_of(self, symbol: str) -> FillModel:
        return self._model()

    def is_partial(self, symbol: str) -> bool:
        return self._sources[symbol].tape.is_partial

    def take_instant(self) -> list[Event]:
        """All that is due at `due_ns`. A fault ends the replay, after the last instant known to be whole."""
        events: list[Event] = []
        due = [reel for reel in self._reels if reel.due_ns == self.due_ns]
        try:
            events = [event for reel in due for event in self._claim(reel)]
            for reel in due:
                reel.wind()
                if not reel.ahead:
                    self._reels.remove(reel)
        except BadInput as fault:
            self.fault, self._reels = fault, []
        self.event_count += len(events)
        self.due_ns = self._earliest_ns()
        return events

    def _earliest_ns(self) -> int | None:
        return min([reel.due_ns for reel in self._reels], default=None)

    def _claim(self, reel: _Reel) -> list[Event]:
        events = reel.ahead
        for event in reel.ahead:
            if (source := self._sources.get(event.symbol)) is reel:
                continue
            if source is not None and source.ahead:
                raise BadInput(f"two tapes have {quoted(event.symbol)} at the same time")
            if source is not None:
                events = [Event(event.time_ns, Action.CLEAR, 0, False, 0, 0, 0, event.symbol), *events]
            self._sources[event.symbol] = reel
        return events
