"""Recent approvals, for the limits on rate and repeats. Part of the fold, so a failover resets neither."""

from bisect import bisect_right

from msgspec import Struct

from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order

RATE_WINDOW_MS = 1000
REPEAT_WINDOW_MS = 60_000


class Streak(Struct, array_like=True, gc=False):
    """A run of identical orders from one advisor, on one side of one instrument."""

    terms: str
    began_ms: int
    count: int


class Throttle(Struct):
    """Counts recent approvals, for `max_orders_per_second` and `max_repeats`."""

    approved_ms: dict[str, list[int]] = {}  # By the prefix of a table of limits.
    streaks: dict[str, Streak] = {}  # By advisor, side and instrument.

    def count(self, order: Order, limits: Limits) -> None:
        """Count an approved order. A parent counts as a repeat, and its children towards the rate."""
        at_ms, repeats_matter = order.updated_ms, False
        for prefix, bounds in limits.tables(order.advisor, order.advice.instrument.family):
            repeats_matter = repeats_matter or bounds.max_repeats is not None
            if bounds.max_orders_per_second is not None and order.progress is None:
                times = self.approved_ms.setdefault(prefix, [])
                del times[bisect_right(times, at_ms) :]  # This clock is behind the one that wrote them.
                del times[: bisect_right(times, at_ms - RATE_WINDOW_MS)]
                times.append(at_ms)
        if repeats_matter and can_repeat(order):
            streak = self._streak(order) or Streak(_terms(order), at_ms, 0)
            streak.count += 1
            self.streaks[_lane(order)] = streak

    def in_last_second(self, prefix: str, wall_ms: int) -> int:
        """Return how many orders were approved within a second of now, under the table with this prefix."""
        times = self.approved_ms.get(prefix, [])
        return bisect_right(times, wall_ms + RATE_WINDOW_MS) - bisect_right(times, wall_ms - RATE_WINDOW_MS)

    def repeats(self, order: Order) -> int:
        """Return how many orders just like this one have come in a row, within `REPEAT_WINDOW_MS`."""
        streak = self._streak(order)
        return streak.count if streak else 0

    def forget_before(self, wall_ms: int) -> None:
        """Drop the streaks that have run out by this time."""
        self.streaks = {
            lane: streak
            for lane, streak in self.streaks.items()
            if wall_ms - streak.began_ms < REPEAT_WINDOW_MS
        }

    def _streak(self, order: Order) -> Streak | None:
        streak = self.streaks.get(_lane(order))
        if streak is None or abs(order.updated_ms - streak.began_ms) >= REPEAT_WINDOW_MS:
            return None
        return streak if streak.terms == _terms(order) else None


def can_repeat(order: Order) -> bool:
    """Whether `max_repeats` counts this order.

    Children are alike by design, and to state an intention again changes nothing.
    """
    return not order.parent and not (order.advice.plan and order.advice.plan.is_intention)


def _lane(order: Order) -> str:
    return f"{order.advisor} {order.advice.side} {order.advice.instrument.key}"


def _terms(order: Order) -> str:
    advice = order.advice
    return " ".join(str(n and n.normalize()) for n in (advice.quantity, advice.limit, advice.stop))
