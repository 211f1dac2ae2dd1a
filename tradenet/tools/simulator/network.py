"""The simulated links between members. Like links that reconnect, they may lose, repeat and reorder."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Protocol

from tradenet.core.group.manager import Manager
from tradenet.core.group.protocol.members import Credential, MemberId
from tradenet.core.group.protocol.messages import Message
from tradenet.tools.simulator.timeline import Timeline

REDIAL_MS = 250

Input = Callable[[Manager], None]


class Endpoint(Protocol):
    """What the network needs of a member's process."""

    id: MemberId
    name: str
    credential: Credential
    core: Manager
    is_alive: bool

    def feed_and_step(self, input: Input) -> None: ...


class SimulatedNetwork:
    """Links the running processes, and carries their messages through the current faults."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._processes: dict[MemberId, Endpoint] = {}
        self.cuts: set[tuple[str, str]] = set()  # From one name to another.
        self.loss = 0.0
        self.duplication = 0.0
        self.stragglers = 0.0  # The share of messages that take up to a second.
        # By kind of message: what to do, once, to the next member that sends one. It is given the name.
        self.ambushes: dict[type, Callable[[str], None]] = {}
        timeline.after(REDIAL_MS, self._redial)

    def heal(self) -> None:
        """End all cuts, loss, duplication and delay."""
        self.cuts.clear()
        self.loss = self.duplication = self.stragglers = 0.0

    def cut(self, these: list[str], those: list[str], one_way: bool = False) -> set[tuple[str, str]]:
        """Block messages between two sets of names. Return the cuts, so that they can be undone."""
        cuts = {(a, b) for a in these for b in those if a != b}
        if not one_way:
            cuts |= {(b, a) for a, b in cuts}
        self._timeline.note(f"cut {these} {'->' if one_way else '<->'} {those}")
        self.cuts |= cuts
        return cuts

    def attach(self, process: Endpoint) -> None:
        for other in self._processes.values():
            self._timeline.after(self._timeline.between(1, 20), partial(self._link, process, other))
        self._processes[process.id] = process

    def detach(self, process: Endpoint, silently: bool) -> None:
        """Remove a dead process. Unless it died silently, its peers hear their links go down."""
        id = process.id
        del self._processes[id]
        for other in self._processes.values():
            if not silently and (process.name, other.name) not in self.cuts:
                self._timeline.after(0, partial(other.feed_and_step, lambda core: core.on_link_down(id)))

    def send(self, sender: Endpoint, to: MemberId, message: Message) -> None:
        self._deliver(sender, to, message)
        if (ambush := self.ambushes.pop(type(message), None)) is not None:
            self._timeline.after(0, partial(ambush, sender.name))

    def _deliver(self, sender: Endpoint, to: MemberId, message: Message) -> None:
        timeline, receiver, id = self._timeline, self._processes.get(to), sender.id
        if receiver is None or (sender.name, receiver.name) in self.cuts:
            return
        for _ in range(1 - timeline.chance(self.loss) + timeline.chance(self.duplication)):
            delay_ms = timeline.between(1, 1000) if timeline.chance(self.stragglers) else 1
            timeline.after(
                delay_ms, partial(receiver.feed_and_step, lambda core: core.on_message(id, message))
            )

    def _redial(self) -> None:
        for a, b in combinations(list(self._processes.values()), 2):
            if a.id not in b.core.coordinator.linked or b.id not in a.core.coordinator.linked:
                self._link(a, b)
        self._timeline.after(REDIAL_MS, self._redial)

    def _link(self, a: Endpoint, b: Endpoint) -> None:
        if all(one.is_alive and not one.core.objection(other.credential) for one, other in ((a, b), (b, a))):
            a.feed_and_step(lambda core: core.on_link_up(b.credential))
            b.feed_and_step(lambda core: core.on_link_up(a.credential))
