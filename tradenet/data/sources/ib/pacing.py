"""IB's rules for historical requests. Breaking one is refused, and doing so often ends the connection.

IB binds only bars of 30 s or less to them, and throttles the rest by rules that it does not state. So the
two short rules are kept for every size, and only the count in ten minutes is left to small bars.
"""

from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

from tradenet.errors import require

MAX_OPEN = 50
MARGIN_S = 0.5  # IB counts arrivals, which the network may have bunched.


class PacingRule(NamedTuple):
    """At most so many requests in so many seconds."""

    most: int
    span_s: float


IDENTICAL = PacingRule(1, 15)
ONE_SUBJECT = PacingRule(5, 2)  # The sixth is the violation.
SMALL_BARS = PacingRule(60, 600)


class PacedRequest(NamedTuple):
    """What the rules need to know of a request."""

    subject: Hashable  # The contract, its exchange and the series.
    terms: Hashable  # All the rest.
    is_small: bool


class Pacing:
    """Remembers recent requests, and says how long the next must wait."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, PacedRequest]] = deque()
        self._small_s: deque[float] = deque(maxlen=SMALL_BARS.most)

    def wait_s(self, ask: PacedRequest, now_s: float) -> float:
        """Return how long a request must wait, which is 0 if it may be sent now."""
        return max(
            _wait_s(IDENTICAL, [sent_s for sent_s, other in self._recent if other == ask], now_s),
            _wait_s(
                ONE_SUBJECT, [sent_s for sent_s, other in self._recent if other.subject == ask.subject], now_s
            ),
            self.wait_for_small_s(1, now_s) if ask.is_small else 0,
        )

    def wait_for_small_s(self, count: int, now_s: float) -> float:
        """Return how long it is until the ten minutes have room for `count` requests for small bars."""
        require(0 < count <= SMALL_BARS.most, "a plan fits into ten minutes")
        return _wait_s(PacingRule(SMALL_BARS.most - count + 1, SMALL_BARS.span_s), list(self._small_s), now_s)

    def sent(self, ask: PacedRequest, now_s: float) -> None:
        self._recent.append((now_s, ask))
        while now_s - self._recent[0][0] > IDENTICAL.span_s + MARGIN_S:
            self._recent.popleft()
        if ask.is_small:
            self._small_s.append(now_s)


def _wait_s(rule: PacingRule, times_s: list[float], now_s: float) -> float:
    if len(times_s) < rule.most:
        return 0
    return max(times_s[-rule.most] + rule.span_s + MARGIN_S - now_s, 0)
