"""A simulated machine, and the process on it that drives a member's core as `node.driver` does."""

from collections.abc import Callable
from functools import partial
from typing import cast

from msgspec.structs import replace

from tradenet.core.group.arbiters.etcd import EtcdArbiter
from tradenet.core.group.manager import Manager
from tradenet.core.group.member_context import Client, Effects, MemberContext, Swap
from tradenet.core.group.protocol.members import Credential, Member, Role
from tradenet.core.group.protocol.requests import Reply
from tradenet.core.group.protocol.storage import Write
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.timing import Clock
from tradenet.tools.simulator import etcd
from tradenet.tools.simulator.broker_session import SimulatedSession
from tradenet.tools.simulator.environment import GroupEnvironment
from tradenet.tools.simulator.memory_storage import MemoryStorage
from tradenet.tools.simulator.network import Input
from tradenet.tools.simulator.timeline import Action


def credential(name: str, role: Role, may_halt: bool = False) -> Credential:
    return Credential(name, role, key="k", invited_ms=0, invitation_expires_ms=2**62, may_halt=may_halt)


class Machine:
    """One member's computer. It outlives its processes, and keeps their disk."""

    def __init__(
        self, environment: GroupEnvironment, name: str, role: Role, capabilities: b.BrokerCapabilities
    ) -> None:
        self.environment, self.name, self.capabilities = environment, name, capabilities
        self.member = Member(credential(name, role), (name,), capabilities.session)
        self.id = self.member.credential.id
        self.storage = MemoryStorage()
        self.process: Process | None = None
        self.slowest_write_ms = 3
        self.disk_is_full = False
        self.reaches_broker = True
        self.clock_skew_ms = 0
        self.on_abandon: Action = lambda: None

    @property
    def is_queen(self) -> bool:
        return self.process is not None and self.process.core.queen is not None

    def start(self) -> None:
        if self.process is None and not self.disk_is_full:
            self.environment.timeline.note(f"{self.name} starts")
            self.storage.starts += 1
            self.process = Process(self)
            self.environment.network.attach(self.process)

    def reinstall(self, invited_ms: int) -> None:
        """Start again on an empty disk, with a new invitation under the same name."""
        self.kill()
        self.environment.timeline.note(f"{self.name} is invited anew")
        anew = replace(self.member.credential, key=str(invited_ms), invited_ms=invited_ms)
        self.member = replace(self.member, credential=anew)
        self.id, self.storage = self.member.credential.id, MemoryStorage()
        self.start()

    def free_disk(self) -> None:
        self.disk_is_full = False
        self.start()

    def kill(self, silently: bool = False) -> None:
        """End the process.

        A power cut is silent. When only the process dies, the kernel closes its sockets.
        """
        process, self.process = self.process, None
        if process is not None:
            self.environment.timeline.note(f"{self.name} {'loses power' if silently else 'is gone'}")
            process.die(silently)
            self.environment.network.detach(process, silently)


class Process:
    """One run of a member's daemon. It feeds the core, and carries out the core's effects."""

    def __init__(self, machine: Machine) -> None:
        self.machine, self._environment = machine, machine.environment
        self._timeline = self._environment.timeline
        self._clock = Clock(self._timeline.wall_ms)
        context = MemberContext(
            machine.member,
            self._environment.group_name,
            self._environment.settings,
            self._clock,
            self._environment.sizes,
        )
        self.core = Manager(context, machine.storage, machine.capabilities, self._environment.arbiter)
        self.id, self.name, self.credential = machine.id, machine.name, machine.member.credential
        self.is_alive = True
        self.clients: dict[Client, Callable[[Reply], None]] = {}
        self._frozen: list[Input] | None = None
        self._writing: list[Write] = []
        self._mode = b.Mode.OFF
        self._session: SimulatedSession | None = None
        self._attempt = 0  # Whatever belongs to an earlier broker connection is not heard.
        self._timeline.after(0, self._tick)

    def feed_and_step(self, input: Input) -> None:
        """Apply an input to the core, step it, and carry out its effects. While frozen, inputs wait."""
        if not self.is_alive:
            return
        if self._frozen is not None:
            self._frozen.append(input)
            return
        timeline = self._timeline
        self._clock.advance(timeline.now_ms, timeline.wall_ms + self.machine.clock_skew_ms)
        input(self.core)
        effects = self.core.step()
        self._environment.auditor.observe(self.core, self.machine.clock_skew_ms)
        self._carry_out(effects)
        if self.core.has_stopped:
            self.machine.kill()
            if self.core.role_state.abandoned:
                self.machine.on_abandon()

    def freeze(self) -> None:
        if self._frozen is None:
            self._timeline.note(f"{self.name} freezes")
            self._frozen = []

    def thaw(self) -> None:
        waiting, self._frozen = self._frozen or [], None
        for input in waiting:
            self.feed_and_step(input)

    def die(self, silently: bool) -> None:
        """Stop for good. After a silent death, the broker keeps the session until it times out."""
        self.is_alive = False
        if self._timeline.chance(0.5):  # A write that was not yet synced may or may not survive.
            self.machine.storage.store(self._writing)
        if self._session is not None:
            delay_ms = self.machine.capabilities.session_timeout_ms if silently else 0
            self._timeline.after(delay_ms, partial(self._environment.broker.close, self._session))

    def _tick(self) -> None:
        if self.is_alive:
            if self._frozen is None:
                self.feed_and_step(_nothing)
            self._timeline.after(self._environment.tick_ms, self._tick)

    def _carry_out(self, effects: Effects) -> None:
        if effects.commands and self._session is not None:
            self._environment.auditor.knowledge.asked(self.core, effects.commands)
            self._environment.broker.send(self._session, effects.commands)
        for mode in effects.broker_modes:
            self._set_mode(mode)
        for to, message in effects.messages:
            self._environment.network.send(self, to, message)
        for client, reply in effects.replies:
            if client in self.clients:
                self.clients[client](reply)
        if effects.writes:
            self._writing = effects.writes
            self._timeline.after(self._timeline.between(0, self.machine.slowest_write_ms), self._sync)
        for swap in effects.arbiter_calls:
            self._call_etcd(swap)
        for event in effects.log_events:
            self._timeline.note(f"{self.name} in {self._environment.group_name}: {event}")

    def _call_etcd(self, swap: Swap | None) -> None:
        arbiter, cuts = cast(EtcdArbiter, self.core.arbiter), self._environment.network.cuts
        self._environment.etcd.call(
            swap,
            is_cut=(self.name, etcd.NAME) in cuts or (etcd.NAME, self.name) in cuts,
            answer=lambda stored: self.feed_and_step(lambda _: arbiter.on_answer(stored)),
            fail=lambda: self.feed_and_step(lambda _: arbiter.on_failure("no answer")),
        )

    def _sync(self) -> None:
        if not self.is_alive:
            return
        if self.machine.disk_is_full:
            self.machine.kill()
            return
        self.machine.storage.store(self._writing)
        self._writing = []
        self.feed_and_step(Manager.on_stored)

    def _set_mode(self, mode: b.Mode) -> None:
        if self._session is not None:
            self._environment.broker.close(self._session)
        self._mode, self._session = mode, None
        self._attempt += 1
        self._timeline.after(1, partial(self._dial, self._attempt))

    def _dial(self, attempt: int) -> None:
        if attempt != self._attempt or not self.is_alive or self._mode == b.Mode.OFF:
            return
        broker, hear = self._environment.broker, partial(self._hear, attempt)
        if self._mode == b.Mode.PROBE:
            hear(b.Probed(broker.is_up and self.machine.reaches_broker))
        elif self._session is None and self._frozen is None:
            self._session = (
                broker.log_on(self.machine.capabilities.session, hear)
                if self.machine.reaches_broker
                else None
            )
            if self._session is None:
                hear(b.Disconnected("refused"))
        elif self._session is not None and not self.machine.reaches_broker:
            broker.close(self._session)
        self._timeline.after(5 * self._environment.tick_ms, partial(self._dial, attempt))

    def _hear(self, attempt: int, *events: b.Event) -> None:
        def deliver(core: Manager) -> None:
            for event in events if attempt == self._attempt else ():
                if isinstance(event, b.Disconnected):
                    self._session = None
                self._environment.auditor.knowledge.heard(core, event)
                core.on_broker(event)

        self.feed_and_step(deliver)


def _nothing(core: Manager) -> None:
    pass
