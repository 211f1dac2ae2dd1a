"""An etcd that goes down, loses its answers, and carries out a swap after its caller has given up."""

from collections.abc import Callable
from functools import partial

from tradenet.core.group.member_context import Swap
from tradenet.core.group.protocol.roster import Roster
from tradenet.tools.simulator.timeline import Timeline

NAME = "etcd"  # As the network's cuts know it.
TIMEOUT_MS = 1000


class SimulatedEtcd:
    """Stores one roster, which members read or change by compare-and-swap."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.stored: Roster | None = None
        self.is_up = True
        self.lateness = 0.0  # The share of calls that time out, and take effect before or after that.

    def call(
        self,
        swap: Swap | None,
        is_cut: bool,
        answer: Callable[[Roster | None], None],
        fail: Callable[[], None],
    ) -> None:
        """Try a swap, or only read if it is None. Either `answer` or `fail` is called later."""
        timeline = self._timeline
        if is_cut or not self.is_up:
            timeline.after(timeline.random.choice([1, TIMEOUT_MS]), fail)
        elif timeline.chance(self.lateness):
            timeline.after(timeline.between(1, 2 * TIMEOUT_MS), partial(self._apply, swap))
            timeline.after(TIMEOUT_MS, fail)
        else:
            timeline.after(1, lambda: timeline.after(1, partial(answer, self._apply(swap))))

    def _apply(self, swap: Swap | None) -> Roster | None:
        if swap is not None and swap.base_version == (None if self.stored is None else self.stored.version):
            self.stored = swap.roster
        return self.stored
