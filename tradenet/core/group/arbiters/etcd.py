"""The `etcd://` arbiter: roster v+1 is whichever is first stored over roster v.

Only a change of roster needs etcd, so trading goes on while it is down.
"""

from collections.abc import Collection

from tradenet.core.group.arbiters.base import Arbiter, Learned
from tradenet.core.group.member_context import MemberContext, Swap
from tradenet.core.group.protocol.members import MemberId
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Storage
from tradenet.core.trading.timing import NEVER_MS

RETRY_MS = 100
READ_INTERVAL_MS = 1000  # A roster may have been stored by a node that died before it could say so.


class EtcdArbiter(Arbiter):
    """Decides rosters by compare-and-swap in etcd.

    It has one call out at a time, which the driver answers with `on_answer` or `on_failure`.
    """

    name = "etcd"

    def __init__(self, context: MemberContext, storage: Storage, learned: Learned) -> None:
        super().__init__(context, storage, learned)
        self._is_calling = self._has_answered = self._is_forcing = False
        self._called_ms = NEVER_MS
        self._base_version: int | None = None
        self._stored_version: int | None = None
        self._version_at_call = 0
        self._is_behind = False
        self._failure = ""

    @property
    def has_lost_roster(self) -> bool:
        return self._is_behind

    def can_decide(self, alive: Collection[MemberId]) -> bool:
        return not self._failure and not self._is_behind

    def upholds_queen(self, alive: Collection[MemberId]) -> bool:
        """Whether the Queen may carry on. Without etcd she may, while she hears all who could succeed her."""
        return self.can_decide(alive) or all(id in alive for id in self.roster.in_sync)

    def alarm(self, alive: Collection[MemberId]) -> str | None:
        if self._is_behind:
            return "arbiter-lost: etcd has lost the group's roster, so it cannot change"
        return f"no-arbiter: {self._failure}; the roster cannot change" if self._failure else None

    def why_not_force(self) -> str | None:
        if self._failure or not self._has_answered:
            return f"etcd must answer first ({self._failure or 'it has not been asked yet'})"
        return None

    def force(self, survivor: MemberId, held_index: int) -> None:
        """Try once to store a forced roster.

        The operator's word that the others are gone is for now, not for when etcd is back.
        """
        self.proposal, self._base_version = self.roster.forced_by(survivor), self._stored_version
        self._is_forcing, self.proposed_ms, self._called_ms = True, self._context.clock.now_ms, NEVER_MS
        self.tick()

    def withdraw(self) -> None:
        super().withdraw()
        self._is_forcing = False

    def tick(self) -> None:
        wait_ms = READ_INTERVAL_MS if self.proposal is None and not self._failure else RETRY_MS
        if self._is_calling or self._context.clock.since(self._called_ms) < wait_ms:
            return
        self._is_calling, self._called_ms = True, self._context.clock.now_ms
        self._version_at_call = self.roster.version
        swap = None if self.proposal is None else Swap(self._base_version, self.proposal)
        self._context.effects.arbiter_calls.append(swap)
        if self._is_forcing:
            self.withdraw()

    def on_answer(self, stored: Roster | None) -> None:
        """Take etcd's answer to a read or a swap: the roster that it now holds, if any."""
        self._is_calling, self._failure, self._context.needs_review = False, "", True
        self._has_answered = True
        self._stored_version = None if stored is None else stored.version
        self._is_behind = (self._stored_version or 0) < self._version_at_call
        if stored is not None:
            self.learn(stored)

    def on_failure(self, reason: str) -> None:
        """Note that a call failed. A swap may have taken effect all the same, so the proposal stands."""
        if not self._failure:
            self._context.announce(f"no arbiter: {reason}")
        self._is_calling, self._failure = False, reason
        if self._is_forcing:
            self.withdraw()

    def _pursue(self, roster: Roster) -> None:
        self._base_version = self.roster.version or None  # Roster 0 is made offline, and never stored.
        self._called_ms = NEVER_MS
        self.tick()
