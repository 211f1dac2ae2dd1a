"""Decides when a node that does not hear the Queen proposes a new one."""

from itertools import takewhile

from tradenet.core.group.arbiters.base import Arbiter
from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol.members import Role
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator

STAGGER_MS = 150  # Between one candidate's bid and the next's.


class Candidate:
    """Bids for the next epoch once nobody hears the Queen.

    Candidates wait their turn in the arbiter's order of precedence, so that they seldom compete.
    """

    def __init__(
        self, context: MemberContext, arbiter: Arbiter, coordinator: SynchronizationCoordinator
    ) -> None:
        self._context, self._clock, self._arbiter, self._coordinator = (
            context,
            context.clock,
            arbiter,
            coordinator,
        )
        self._leaderless_ms: int | None = None
        self.search_again()

    def search_again(self) -> None:
        """Look for a Queen for a while before any bid, as after a start."""
        self._abstains_until_ms = self._clock.now_ms + self._arbiter.search_ms

    def stand_down(self) -> None:
        """Forget that the group was without a Queen, because a new reign begins."""
        self._leaderless_ms = None
        if not self._arbiter.keeps_promises:
            # With no vote to ask for, it could otherwise depose a new Queen before her first heartbeat.
            self._abstains_until_ms = self._clock.now_ms + self._context.settings.failure_timeout_ms

    def review(self, held_index: int | None) -> None:
        """Propose a new Queen if it is this node's turn, or withdraw the bid if it no longer applies.

        `held_index` is the end of this node's journal, or None if it cannot lead.
        """
        arbiter, coordinator, me = self._arbiter, self._coordinator, self._context.me
        if coordinator.hears_queen and arbiter.keeps_promises:
            self._abstains_until_ms = self._clock.now_ms  # The search has found her.
        if (
            coordinator.anyone_hears_queen(arbiter.roster)
            or self._clock.now_ms < self._abstains_until_ms
            or not arbiter.can_decide(coordinator.alive())
            or (bid := arbiter.bid(held_index)) is None
        ):
            if self._leaderless_ms is not None:
                arbiter.withdraw()
            self._leaderless_ms = None
            return
        if self._leaderless_ms is None:
            self._leaderless_ms = self._clock.now_ms
        managers = [
            me,
            *(id for id, peer in coordinator.linked.items() if peer.credential.role == Role.MANAGER),
        ]
        rank = sum(map(coordinator.is_staying, takewhile(me.__ne__, arbiter.precedence(managers))))
        if arbiter.proposal is None and self._clock.since(self._leaderless_ms) >= rank * STAGGER_MS:
            arbiter.propose(bid)
