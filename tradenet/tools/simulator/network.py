"""The links between managers. Unlike TCP it may lose, repeat and reorder, as reconnecting links do."""

from functools import partial
from itertools import combinations

from tradenet.core.group.protocol.members import MemberId
from tradenet.core.group.protocol.messages import Message
from tradenet.tools.simulator.machine import Process
from tradenet.tools.simulator.timeline import Timeline

REDIAL_MS = 250


class SimulatedNetwork:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._processes: dict[MemberId, Process] = {}
        self.cuts: set[tuple[str, str]] = set()  # From one name to another.
        self.loss = 0.0
        self.duplication = 0.0
        self.stragglers = 0.0  # The share of messages that take up to a second.
        timeline.after(REDIAL_MS, self._redial)

    def heal(self) -> None:
        self.cuts.clear()
        self.loss = self.duplication = self.stragglers = 0.0

    def cut(self, these: list[str], those: list[str], one_way: bool = False) -> set[tuple[str, str]]:
        cuts = {(a, b) for a in these for b in those if a != b}
        if not one_way:
            cuts |= {(b, a) for a, b in cuts}
        self._timeline.note(f"cut {these} {'->' if one_way else '<->'} {those}")
        self.cuts |= cuts
        return cuts

    def attach(self, process: Process) -> None:
        for other in self._processes.values():
            self._timeline.after(self._timeline.between(1, 20), partial(self._link, process, other))
        self._processes[process.id] = process

    def detach(self, process: Process, silently: bool) -> None:
        id = process.id
        del self._processes[id]
        for other in self._processes.values():
            if not silently and (process.machine.name, other.machine.name) not in self.cuts:
                self._timeline.after(0, partial(other.give, lambda core: core.on_link_down(id)))

    def send(self, sender: Process, to: MemberId, message: Message) -> None:
        timeline, receiver, id = self._timeline, self._processes.get(to), sender.id
        if receiver is None or (sender.machine.name, receiver.machine.name) in self.cuts:
            return
        for _ in range(1 - timeline.chance(self.loss) + timeline.chance(self.duplication)):
            delay_ms = timeline.between(1, 1000) if timeline.chance(self.stragglers) else 1
            timeline.after(delay_ms, partial(receiver.give, lambda core: core.on_message(id, message)))

    def _redial(self) -> None:
        for a, b in combinations(list(self._processes.values()), 2):
            if a.id not in b.core.coordinator.linked or b.id not in a.core.coordinator.linked:
                self._link(a, b)
        self._timeline.after(REDIAL_MS, self._redial)

    def _link(self, a: Process, b: Process) -> None:
        if all(one.is_alive and not one.core.objection(other.credential) for one, other in ((a, b), (b, a))):
            a.give(lambda core: core.on_link_up(b.credential))
            b.give(lambda core: core.on_link_up(a.credential))
