"""Moves the engine through history as real time passes, and says when it cannot keep up."""

from collections.abc import Callable
from fractions import Fraction

from tradenet.core.market.trading_clock import TradingClock
from tradenet.core.market.units import SECOND_NS
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import ExchangeReport
from tradenet.exchange.replay import Flow

OPENING_NS = SECOND_NS
MAX_OPENING_EVENTS = 10_000
FIRST_WARNING_NS = SECOND_NS  # Each further one takes twice the backlog, so there are few.
END_OF_TIME_NS = 2**64


class Pace:
    """Moves the engine's clock at a chosen speed.

    `speed` is the seconds of history in each real one, and None is as fast as it goes.

    After the replay's end, the engine's clock goes on from there at the speed of the real one. While it
    `is_held`, the clock stands still.
    """

    def __init__(
        self,
        engine: MatchingEngine,
        replay: Flow,
        speed: Fraction | None,
        tell: Callable[[str], None],
        is_held: bool = False,
    ) -> None:
        self.is_held = is_held
        self._engine = engine
        self._replay = replay
        self._speed = speed
        self._tell = tell
        self._anchor: tuple[int, int] | None = None  # A time of the engine, and the monotonic time then.
        self._has_ended = False
        self._clock = TradingClock()
        self._worst_ns = 0
        self._warning_ns = FIRST_WARNING_NS
        self._open()

    def advance(self, monotonic_ns: int) -> list[ExchangeReport]:
        if self.is_held:
            return []
        engine = self._engine
        start_ns, started_ns = self._anchor = self._anchor or (engine.now_ns, monotonic_ns)
        passed_ns = monotonic_ns - started_ns
        if self._has_ended or not engine.is_replaying:
            reports = engine.advance(start_ns + passed_ns)
        elif self._speed is None:
            reports = engine.advance(END_OF_TIME_NS)
        else:
            reports = engine.advance(start_ns + int(passed_ns * self._speed))
            self._watch(int((engine.now_ns - start_ns) / self._speed), monotonic_ns)
        if not self._has_ended and not engine.is_replaying and self._replay.fault is None:
            self._has_ended, self._anchor = True, (engine.now_ns, monotonic_ns)
            self._tell(self._summary(passed_ns))
        return reports

    def _open(self) -> None:
        """Play the first moments at once, and on until a book has two sides, since a feed starts empty."""
        engine, replay, has_two_sides = self._engine, self._replay, False
        while replay.due_ns is not None and replay.event_count < MAX_OPENING_EVENTS:
            if has_two_sides and replay.due_ns >= replay.start_ns + OPENING_NS:
                break
            if events := engine.step().events:
                books = [engine.book(symbol) for symbol in {event.symbol for event in events}]
                has_two_sides = has_two_sides or any(book.bids.best and book.asks.best for book in books)
        if replay.fault is not None:
            raise replay.fault

    def _watch(self, played_ns: int, monotonic_ns: int) -> None:
        """Warn if the replay is falling behind.

        `played_ns` is the real time that the history played so far was meant to take.
        """
        self._clock.observe(played_ns, monotonic_ns)
        health = self._clock.health
        self._worst_ns = max(self._worst_ns, health.backlog_ns)
        if health.backlog_ns >= self._warning_ns:
            self._warning_ns = 2 * health.backlog_ns
            self._tell(f"the replay is behind: backlog {_seconds(health.backlog_ns)}, {self._drift()}")

    def _drift(self) -> str:
        return f"drift {round(self._clock.health.drift_ppm)} ppm"

    def _summary(self, passed_ns: int) -> str:
        line = f"the replay has ended: {self._replay.event_count} events in {_seconds(passed_ns)}"
        if self._speed is None:
            return line
        return f"{line}, worst backlog {_seconds(self._worst_ns)}, {self._drift()}"


def _seconds(time_ns: int) -> str:
    return f"{time_ns / SECOND_NS:.3f} s"
