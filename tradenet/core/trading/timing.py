"""The time as a pure core sees it, with a queue of deadlines and a rate limiter."""

import heapq
from collections import deque
from dataclasses import dataclass

DAY_MS = 86_400_000
MAX_STEP_MS = 100
NEVER_MS = -(10**12)


@dataclass(slots=True)
class Clock:
    """The present time, which the driver sets before each input.

    `now_ms` is for timeouts. It moves by at most `MAX_STEP_MS` at once, so a process that wakes from a freeze
    reads what is waiting for it before it blames others for the silence. `wall_ms` is for expiry, the trading
    day and the record. `input_ns` is monotonic, and only for metrics.
    """

    wall_ms: int
    now_ms: int = 0
    input_ns: int = 0
    _monotonic_ms: int | None = None

    def advance(self, monotonic_ms: int, wall_ms: int) -> None:
        """Take the driver's readings of the monotonic clock and the wall clock."""
        if self._monotonic_ms is not None:
            self.now_ms += min(max(monotonic_ms - self._monotonic_ms, 0), MAX_STEP_MS)
        self._monotonic_ms = monotonic_ms
        self.wall_ms = wall_ms

    def since(self, then_ms: int) -> int:
        """Return the milliseconds that have passed since an earlier `now_ms`."""
        return self.now_ms - then_ms


class DeadlineQueue:
    """A queue of ids in the order in which they fall due. Each id has one deadline at most."""

    def __init__(self) -> None:
        self._due_ms: dict[str, int] = {}
        self._heap: list[tuple[int, str]] = []

    def add(self, id: str, due_ms: int) -> None:
        """Make an id due at this time. An id that is due sooner already stays so."""
        if due_ms < self._due_ms.get(id, due_ms + 1):
            self._due_ms[id] = due_ms
            heapq.heappush(self._heap, (due_ms, id))

    def discard(self, id: str) -> None:
        self._due_ms.pop(id, None)

    def pop(self, now_ms: int) -> str | None:
        """Remove and return the earliest id that is due by now, or None."""
        while self._heap and self._heap[0][0] <= now_ms:
            due_ms, id = heapq.heappop(self._heap)
            if self._due_ms.get(id) == due_ms:
                del self._due_ms[id]
                return id
        return None


class RateLimiter:
    """Allows at most `rate` messages in any second, or any number if `rate` is 0.

    A message is reserved when it is decided, and counted when it is written, however late that is.
    """

    WINDOW_MS = 1020  # The network may bring two messages closer together than we wrote them.

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._reserved = 0
        self._written_ms: deque[int] = deque()

    def has_room(self, now_ms: int) -> bool:
        if not self._rate:
            return True
        while self._written_ms and now_ms - self._written_ms[0] >= self.WINDOW_MS:
            self._written_ms.popleft()
        return self._reserved + len(self._written_ms) < self._rate

    def reserve(self) -> None:
        """Hold a place for a message that will be written later."""
        self._reserved += 1

    def spend(self, count: int, now_ms: int) -> None:
        """Count so many reserved messages as written now."""
        self._reserved -= count
        if self._rate:
            self._written_ms.extend([now_ms] * count)
