"""One group's latencies and totals.

On the order path the driver only appends a time and a batch to a list. `digest` does the arithmetic a few
times a second, a batch at once where it can, since orders that travel together share their times.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import islice, repeat

from tradenet.core.trading.broker_messages import Command, Event, OrderReport, Place
from tradenet.core.trading.desk.order_approval import MAX_OPEN_ORDERS
from tradenet.core.trading.metrics_buffer import MetricsBuffer
from tradenet.core.trading.order import State

BOUNDS_NS = (*(step * 10**power for power in range(4, 9) for step in (10, 25, 50)), 10**10)  # 0.1 ms to 10 s


class Histogram:
    """Counts durations in the buckets of `BOUNDS_NS`."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS_NS) + 1)  # Not cumulative. The last has no upper bound.
        self.sum_ns = 0

    def observe(self, durations_ns: list[int]) -> None:
        ordered, start = sorted(durations_ns), 0
        self.sum_ns += sum(ordered)
        while start < len(ordered):
            bucket = bisect_left(BOUNDS_NS, ordered[start])
            end = bisect_right(ordered, BOUNDS_NS[bucket]) if bucket < len(BOUNDS_NS) else len(ordered)
            self.counts[bucket] += end - start
            start = end


class Meter:
    """Collects raw times from the driver and the core, and turns them into histograms."""

    def __init__(self) -> None:
        self.metrics = MetricsBuffer()
        self.sent: list[tuple[int, Sequence[Command]]] = []
        self.heard: list[tuple[int, Sequence[Event]]] = []
        self.syncs_ns: list[int] = []
        self.release, self.commit = Histogram(), Histogram()
        self.sync, self.acknowledgement = Histogram(), Histogram()
        self.finished = Counter[State]()
        self._sent_ns: dict[str, int] = {}  # By number, until the broker answers.

    def digest(self) -> None:
        """Move the times collected since the last call into the histograms and totals."""
        metrics = self.metrics
        self.release.observe(self._releases_ns())
        self.acknowledgement.observe(self._acknowledgements_ns())
        self.commit.observe(metrics.commits_ns)
        self.sync.observe(self.syncs_ns)
        self.finished.update(count_states(metrics.finished))
        for digested in (self.sent, self.heard, self.syncs_ns, metrics.commits_ns, metrics.finished):
            digested.clear()
        for waiting in (metrics.arrived_ns, self._sent_ns):  # Some orders are never sent, or never answered.
            if len(waiting) > MAX_OPEN_ORDERS:
                for number in list(islice(waiting, len(waiting) - MAX_OPEN_ORDERS)):
                    del waiting[number]

    def _releases_ns(self) -> list[int]:
        """Return the time from each advice's arrival to the sending of its order."""
        take, durations_ns = self.metrics.arrived_ns.pop, []
        for now_ns, commands in self.sent:
            numbers = [command.number for command in commands if type(command) is Place]
            self._sent_ns.update(zip(numbers, repeat(now_ns)))
            durations_ns += [now_ns - then_ns for then_ns in map(take, numbers, repeat(0)) if then_ns]
        return durations_ns

    def _acknowledgements_ns(self) -> list[int]:
        """Return the time from the sending of each order to the broker's first report of it.

        An order that is sent again may have been reported just before, and that is not timed.
        """
        take = self._sent_ns.pop
        return [
            now_ns - then_ns
            for now_ns, events in self.heard
            for event in events
            if type(event) is OrderReport and (then_ns := take(event.report.number, now_ns)) < now_ns
        ]


def count_states(states: list[State]) -> dict[State, int]:
    """Count each state.

    This is several times faster than a `Counter`, to which the hash of an enum is a call into Python.
    """
    ordered = sorted(states)
    return {state: bisect_right(ordered, state) - bisect_left(ordered, state) for state in State}
