"""The failure detector: who is alive, and whether anybody still hears the Queen.

Nothing here bears on safety. A wrong guess costs a needless change of roster, or a late one.
"""

from dataclasses import dataclass

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol.members import Credential, MemberId
from tradenet.core.group.protocol.messages import Heartbeat, Message
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.trading.timing import NEVER_MS


@dataclass(slots=True)
class PeerState:
    """A linked manager or witness, and its last heartbeat."""

    credential: Credential
    heartbeat: Heartbeat | None = None


class SynchronizationCoordinator:
    """Tracks the linked peers. One is alive while its last heartbeat is within the failure timeout."""

    def __init__(self, context: MemberContext) -> None:
        self._context, self._clock = context, context.clock
        self.linked: dict[MemberId, PeerState] = {}
        self._heard_ms: dict[MemberId, int] = {}
        self._queen_heard_ms = NEVER_MS

    def link_up(self, credential: Credential) -> None:
        self.linked.setdefault(credential.id, PeerState(credential))

    def link_down(self, id: MemberId, roster: Roster) -> None:
        self.linked.pop(id, None)
        if id == roster.queen:
            self._queen_heard_ms = NEVER_MS

    def on_heartbeat(self, sender: MemberId, heartbeat: Heartbeat, roster: Roster) -> None:
        peer = self.linked[sender]
        if heartbeat != peer.heartbeat or not self.is_alive(sender):
            self._context.needs_review = True
        peer.heartbeat, self._heard_ms[sender] = heartbeat, self._clock.now_ms
        if heartbeat.leads and sender == roster.queen and heartbeat.reign == roster.reign:
            self._queen_heard_ms = self._clock.now_ms

    def on_new_epoch(self, roster: Roster) -> None:
        """Count a new Queen who is alive as just heard, which gives her the time to say that she leads."""
        is_other = roster.queen != self._context.me
        self._queen_heard_ms = self._clock.now_ms if is_other and self.is_alive(roster.queen) else NEVER_MS

    def broadcast(self, message: Message) -> None:
        for id in self.linked:
            self._context.send(id, message)

    def heartbeat_of(self, id: MemberId) -> Heartbeat | None:
        """Return a peer's last heartbeat, or None if the peer is not alive."""
        peer = self.linked.get(id)
        return (
            peer.heartbeat
            if peer and self.silence_ms(id) < self._context.settings.failure_timeout_ms
            else None
        )

    def silence_ms(self, id: MemberId) -> int:
        return self._clock.since(self._heard_ms.get(id, 0))

    def is_alive(self, id: MemberId) -> bool:
        return id == self._context.me or self.heartbeat_of(id) is not None

    def is_staying(self, id: MemberId) -> bool:
        """Whether a peer is alive and not stopping. This node is not its own peer."""
        heartbeat = self.heartbeat_of(id)
        return heartbeat is not None and not heartbeat.stopping

    def alive(self) -> set[MemberId]:
        return {id for id in (self._context.me, *self.linked) if self.is_alive(id)}

    def other_queens(self) -> list[MemberId]:
        return [id for id in self.linked if (heartbeat := self.heartbeat_of(id)) and heartbeat.leads]

    @property
    def hears_queen(self) -> bool:
        return self._clock.since(self._queen_heard_ms) < self._context.settings.failure_timeout_ms

    def anyone_hears_queen(self, roster: Roster) -> bool:
        """Whether this node or a live peer hears the Queen of this reign or a later one.

        So a node that alone has lost her does not depose her.
        """
        heartbeats = filter(None, map(self.heartbeat_of, self.linked))
        return self.hears_queen or any(
            heartbeat.reign >= roster.reign and (heartbeat.hears_queen or heartbeat.leads)
            for heartbeat in heartbeats
        )
