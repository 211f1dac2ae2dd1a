"""Simulated time and chance.

`agents.scheduler` also queues events. This stays apart, since an event costs more in that one.
"""

import heapq
import random
from collections import Counter
from collections.abc import Callable
from itertools import count

START_WALL_MS = 1_800_000_000_000  # 08:00 UTC, which is hours from the end of any day in a storm.

Action = Callable[[], object]


class Violation(Exception):
    """The group broke a promise."""


class Timeline:
    """The simulation's clock, queue of events and seeded randomness, with its trace."""

    def __init__(self, seed: int, trace: Callable[[str], None] | None = None) -> None:
        self.random = random.Random(seed)
        self.now_ms = 0
        self.skipped_ms = 0  # Nights pass on the wall clocks alone.
        self.met: Counter[str] = Counter()  # How often each kind of event has happened.
        self._trace = trace
        self._events: list[tuple[int, int, Action]] = []
        self._order = count()

    @property
    def wall_ms(self) -> int:
        return START_WALL_MS + self.skipped_ms + self.now_ms

    @property
    def is_traced(self) -> bool:
        return self._trace is not None

    def chance(self, probability: float) -> bool:
        return probability > 0 and self.random.random() < probability

    def between(self, least: int, most: int) -> int:
        """Draw a whole number. Both ends are included."""
        return least + int(self.random.random() * (most - least + 1))

    def after(self, delay_ms: int, action: Action) -> None:
        """Schedule an action. Actions due at one time run in the order that they were scheduled."""
        heapq.heappush(self._events, (self.now_ms + delay_ms, next(self._order), action))

    def run(self, duration_ms: int) -> None:
        """Advance the clock, and run each action as it falls due."""
        end_ms, events = self.now_ms + duration_ms, self._events
        while events and events[0][0] <= end_ms:
            self.now_ms, _, action = heapq.heappop(events)
            action()
        self.now_ms = end_ms

    def meet(self, kind: str, detail: object = "") -> None:
        """Count and trace an event, so that a test can tell that the storms still reach it."""
        self.met[kind] += 1
        self.note(f"{kind} {detail}")

    def note(self, text: str) -> None:
        """Add a line to the trace, if there is one."""
        if self._trace is not None:
            self._trace(f"{self.now_ms:>7} ms  {text}")


class OrderedDelay:
    """One direction of a connection: it delays, and keeps the order."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._free_ms = 0

    def carry(self, delay_ms: int, arrive: Action) -> None:
        self._free_ms = max(self._free_ms, self._timeline.now_ms + delay_ms)
        self._timeline.after(self._free_ms - self._timeline.now_ms, arrive)
