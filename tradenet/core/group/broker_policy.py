"""Decides when a manager holds a broker connection, and when a Queen without one should give way."""

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol.members import Directory, MemberId, Role
from tradenet.core.group.protocol.messages import BrokerSight
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.queen import Queen
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator
from tradenet.core.trading import broker_messages as b

HANDOVER_AFTER_MS = 2000
MAX_BACKOFF_DOUBLINGS = 5


class BrokerPolicy:
    """Tracks whether this manager can reach the broker, and tells the driver to log on, probe or log off."""

    def __init__(
        self,
        context: MemberContext,
        coordinator: SynchronizationCoordinator,
        capabilities: b.BrokerCapabilities,
    ) -> None:
        self._context, self._coordinator, self.capabilities = context, coordinator, capabilities
        self.mode = b.Mode.OFF
        self.sight = BrokerSight.UNTRIED
        self.trouble = ""
        self._handovers = 0  # For lack of a broker, since this manager last had one.

    @property
    def is_connected(self) -> bool:
        return self.mode == b.Mode.ON and self.sight == BrokerSight.REACHED

    def on_event(self, event: b.Connected | b.Disconnected | b.Probed) -> None:
        self._context.needs_review = True
        if isinstance(event, b.Probed):
            self.sight = BrokerSight.REACHED if event.reachable else BrokerSight.LOST
        elif isinstance(event, b.Connected):
            self.sight, self.trouble, self._handovers = BrokerSight.REACHED, "", 0
            self._context.announce("logged on to the broker", "broker_connected")
        else:
            if event.reason != self.trouble:
                self._context.announce(f"no broker: {event.reason}", "broker_lost", reason=event.reason)
            self.sight, self.trouble = BrokerSight.LOST, event.reason

    def set_mode(self, mode: b.Mode) -> None:
        if mode != self.mode:
            self.mode, self.sight = mode, BrokerSight.UNTRIED
            self._context.effects.broker_modes.append(mode)

    def backup_mode(self, roster: Roster, directory: Directory) -> b.Mode:
        """Return what a manager that is not Queen should do about the broker.

        With a login of its own a Backup stays logged on, which saves that time in a takeover. With a shared
        login it only probes, and only while the Queen has lost the broker.
        """
        if self._context.me not in roster.backups:
            return b.Mode.OFF
        if not self._is_shared(directory):
            return b.Mode.ON
        heartbeat = self._coordinator.heartbeat_of(roster.queen)
        return b.Mode.PROBE if heartbeat and heartbeat.broker == BrokerSight.LOST else b.Mode.OFF

    def better_placed(self, queen: Queen) -> MemberId | None:
        """Return a Backup that can reach the broker, once the Queen has been without it for long enough.

        Each time that it finds one, the next wait doubles, up to a bound.
        """
        if self.is_connected or queen.is_cut_off or queen.reconfiguration.handover is not None:
            return None
        # The broker may still count her dead connection as logged on, and would refuse her successor too.
        wait_ms = (
            self.capabilities.session_timeout_ms
            if self._is_shared(queen.replica.directory)
            else HANDOVER_AFTER_MS
        )
        if self._context.clock.since(queen.desk.lost_broker_ms) < wait_ms << self._handovers:
            return None
        for id in queen.arbiter.roster.backups:
            heartbeat = self._coordinator.heartbeat_of(id)
            if heartbeat and heartbeat.broker == BrokerSight.REACHED and not heartbeat.stopping:
                self._handovers = min(self._handovers + 1, MAX_BACKOFF_DOUBLINGS)
                return id
        return None

    def _is_shared(self, directory: Directory) -> bool:
        """Whether another manager uses the same broker login as this one."""
        return any(
            member.broker_session == self.capabilities.session and member.credential.id != self._context.me
            for member in directory.with_roles(Role.MANAGER)
        )
