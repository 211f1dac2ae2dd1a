"""Simulated time. It is kept in whole nanoseconds, so that equal times are equal, and is given in seconds."""

from collections import deque
from collections.abc import Callable
from heapq import heapify, heappop, heappush
from random import Random
from typing import Final

from tradenet.agents.distributions import Draw, distribution
from tradenet.errors import BadInput, require

MAX_SECONDS: Final = 4e9
MAX_ACTIONS_AN_INSTANT: Final = 1_000_000
MAX_SCHEDULED: Final = 2_000_000
_PERIOD_BITS: Final = 24  # About 17 ms.

Action = Callable[[], object]


def to_ns(seconds: float) -> int:
    seconds = float(seconds)
    if not seconds >= 0:
        raise BadInput(f"{seconds} is not a time from 0 up")
    return int(min(seconds, MAX_SECONDS) * 1e9 + 0.5)


class Scheduled:
    """An action that is waiting for its time."""

    def __init__(self, action: Action | None = None) -> None:
        self.is_cancelled = False
        self._action = action

    def cancel(self) -> None:
        """Keep the action from running. Once it has run, this does nothing."""
        self.is_cancelled = True

    def run(self) -> None:
        if self._action is not None:
            self._action()


class Scheduler:
    """Runs actions in the order of their times, and at one time in the order that they were scheduled.

    Only the current period's are in a heap, which so stays small. Later ones lie unsorted, by period.
    """

    def __init__(self) -> None:
        self.now_ns = 0
        self.is_winding_up = False  # Timers have stopped, and strategies decide nothing.
        self.is_held = False  # Something is at work that orders must wait for.
        self._heap: list[tuple[int, int, Scheduled]] = []
        self._period = 0
        self._later: dict[int, list[tuple[int, int, Scheduled]]] = {}
        self._later_periods: list[int] = []  # A heap.
        self._count = 0
        self._taken = 0
        self._waiting: deque[Action] = deque()
        self._is_running = False
        self._actions_now = 0

    @property
    def now(self) -> float:
        return self.now_ns / 1e9

    @property
    def next_ns(self) -> int | None:
        """When the next action is due, or None if there is none."""
        while self._has_any() and self._heap[0][2].is_cancelled:
            heappop(self._heap)
            self._taken += 1
        return self._heap[0][0] if self._heap else None

    def at(self, seconds: float, action: Action) -> Scheduled:
        if to_ns(seconds) < self.now_ns:
            raise BadInput(f"{seconds} s is in the past; the time is {self.now} s")
        return self.at_ns(to_ns(seconds), action)

    def after(self, seconds: float, action: Action) -> Scheduled:
        return self.at_ns(self.now_ns + to_ns(seconds), action)

    def at_ns(self, time_ns: int, action: Action) -> Scheduled:
        return self.enter(time_ns, Scheduled(action))

    def enter(self, time_ns: int, scheduled: Scheduled) -> Scheduled:
        if self._count - self._taken >= MAX_SCHEDULED:
            raise BadInput(
                f"at {self.now} s more than {MAX_SCHEDULED:,} events and messages are on their way: "
                "a link is too slow for its traffic, or agents answer each other ever more often"
            )
        self._count += 1
        entry = (time_ns, self._count, scheduled)
        period = time_ns >> _PERIOD_BITS
        if period <= self._period:
            heappush(self._heap, entry)
        elif (entries := self._later.get(period)) is not None:
            entries.append(entry)
        else:
            self._later[period] = [entry]
            heappush(self._later_periods, period)
        return scheduled

    def run_until_ns(self, time_ns: int) -> None:
        """Run every action that is due up to and including this time."""
        if self._is_running:
            raise BadInput("the scheduler cannot be run from one of its own actions")
        self._is_running = True
        try:
            while self._has_any() and self._heap[0][0] <= time_ns:
                due_ns, _, scheduled = heappop(self._heap)
                self._taken += 1
                if not self._taken & 0xFFF:  # Ctrl-C is heard only in plain code, such as `require`.
                    require(scheduled.is_cancelled or due_ns >= self.now_ns, "time never goes back")
                if not scheduled.is_cancelled:
                    if due_ns > self.now_ns:
                        self.now_ns, self._actions_now = due_ns, 0
                    self._actions_now += 1
                    self._check_actions()
                    scheduled.run()
        finally:
            self._is_running = False
        if time_ns > self.now_ns:
            self.now_ns, self._actions_now = time_ns, 0

    def wait(self, action: Action) -> None:
        """Queue an action until the hold ends, as for an order sent while another is at work in any book."""
        self._actions_now += 1
        self._waiting.append(action)

    def release(self) -> None:
        """End a hold, after running in turn all that has waited for it."""
        try:
            while self._waiting:
                self._check_actions()
                self._waiting.popleft()()
        finally:
            self.is_held = False

    def _has_any(self) -> bool:
        if not self._heap and self._later_periods:
            self._period = heappop(self._later_periods)
            self._heap = self._later.pop(self._period)
            heapify(self._heap)
        return bool(self._heap)

    def _check_actions(self) -> None:
        if self._actions_now > MAX_ACTIONS_AN_INSTANT:
            self._waiting.clear()
            raise BadInput(
                f"at {self.now} s the agents answer each other without end, or a million times: "
                "put a link between them, or make ticks and icebergs larger"
            )


class Source:
    """A source of events. Its listeners are told in the order that they subscribed."""

    def __init__(self) -> None:
        self.listeners: list[Action] = []

    def subscribe(self, listener: Action) -> None:
        self.listeners = [*self.listeners, listener]  # Never in place: they may be being told.

    def unsubscribe(self, listener: Action) -> None:
        self.listeners = [each for each in self.listeners if each != listener]

    def fire(self) -> None:
        for listener in self.listeners:
            listener()


class Recurring(Scheduled):
    """Rings again and again, each time after an interval that is drawn anew."""

    def __init__(self, scheduler: Scheduler, interval: Draw, random: Random, action: Action | None) -> None:
        super().__init__(action)
        self._scheduler = scheduler
        self._interval = distribution(interval)
        self._random = random
        self._wind()

    def run(self) -> None:
        if not self._scheduler.is_winding_up:
            self._wind()
            self.ring()

    def ring(self) -> None:
        super().run()

    def _wind(self) -> None:
        delay_ns = max(to_ns(max(self._interval.draw(self._random), 0.0)), 1)
        self._scheduler.enter(self._scheduler.now_ns + delay_ns, self)


class Timer(Source):
    """A source that fires again and again, at intervals that are drawn anew."""

    def __init__(self, scheduler: Scheduler, interval: Draw, random: Random) -> None:
        super().__init__()
        self._recurring = Recurring(scheduler, interval, random, self.fire)

    def stop(self) -> None:
        self._recurring.cancel()
