"""The trading clock: the feed's last timestamp, plus the monotonic time since it arrived.

A computer's clock drifts over hours and is good over seconds; a feed's is right, and silent between ticks.

A tick's delay is its arrival less its timestamp. The least delay in a stretch of time is that of a tick which
did not queue. How that least delay moves, from one stretch to another, is the drift between the two clocks.
What a tick has beyond it is backlog.
"""

from collections import deque
from statistics import median

from msgspec import Struct

from tradenet.core.market.units import SECOND_NS

STRETCH_NS = 10 * SECOND_NS
STRETCHES = 60
MAX_DRIFT = 0.001  # No clock is worse. A delay that grows faster is backlog, however long it lasts.


class Health(Struct, frozen=True):
    """How the feed's clock and the local one compare."""

    drift_ppm: float  # How much faster the local clock runs than the feed's. 0 for the first three stretches.
    backlog_ns: int  # How much later the last tick came than it could have.


class TradingClock:
    """Tells the market's time between ticks.

    For a replay, `speed` is how many of the feed's seconds pass in one of ours.
    """

    def __init__(self, speed: float = 1) -> None:
        self._speed = speed
        self._anchor: tuple[int, int] | None = None  # One value, so that another thread sees both or neither.
        self._told_ns = 0
        self._quickest: deque[tuple[int, int]] = deque(maxlen=STRETCHES)  # Arrival and delay, a stretch each.
        self._floor: tuple[int, int] | None = None  # Likewise, of the tick that backlog is measured from.
        self._drift = 0.0

    def observe(self, feed_ns: int, monotonic_ns: int) -> None:
        """Note that a tick with this timestamp has just arrived."""
        arrival_ns = self._scaled(monotonic_ns)
        if self._anchor is not None and feed_ns < self._anchor[0]:
            return  # It was overtaken, and says nothing of the time.
        self._anchor = (feed_ns, arrival_ns)
        tick, quickest = (arrival_ns, arrival_ns - feed_ns), self._quickest
        if not quickest or arrival_ns // STRETCH_NS > quickest[-1][0] // STRETCH_NS:
            self._drift = self._slope()
            quickest.append(tick)
        elif tick[1] < quickest[-1][1]:
            quickest[-1] = tick
        if self._floor is None or self._excess_ns(tick, self._floor) < 0:
            self._floor = tick

    def now_ns(self, monotonic_ns: int) -> int | None:
        """Return the feed's time now, or None before the first tick.

        It never goes back: after a late tick it stands still.
        """
        anchor = self._anchor
        if anchor is None:
            return None
        self._told_ns = max(self._told_ns, anchor[0] + self._scaled(monotonic_ns) - anchor[1])
        return self._told_ns

    @property
    def health(self) -> Health:
        if self._anchor is None or self._floor is None:
            return Health(0, 0)
        feed_ns, arrival_ns = self._anchor
        return Health(
            self._drift * 1e6, max(self._excess_ns((arrival_ns, arrival_ns - feed_ns), self._floor), 0)
        )

    def _scaled(self, monotonic_ns: int) -> int:
        return monotonic_ns if self._speed == 1 else int(monotonic_ns * self._speed)

    def _excess_ns(self, tick: tuple[int, int], floor: tuple[int, int]) -> int:
        return tick[1] - floor[1] - int((tick[0] - floor[0]) * self._drift)

    def _slope(self) -> float:
        """Estimate the drift as the median slope over all pairs of stretches (Theil and Sen).

        A few backlogged stretches do not move a median.
        """
        ticks = list(self._quickest)
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for at, a in enumerate(ticks) for b in ticks[at + 1 :]]
        possible = [slope for slope in slopes if abs(slope) <= MAX_DRIFT]
        return median(possible) if len(possible) >= 3 else self._drift
