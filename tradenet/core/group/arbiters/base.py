"""What the rest of the core asks of an arbiter, and what all arbiters do alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import ClassVar

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol.members import MemberId
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Storage, Votes
from tradenet.errors import require

Learned = Callable[[Roster], None]  # Called with the former roster whenever there is a new one.


class Arbiter(ABC):
    name: ClassVar[str]
    keeps_promises: ClassVar[bool] = True  # There is one line of rosters, and so one line of Queens.

    def __init__(self, context: MemberContext, storage: Storage, learned: Learned) -> None:
        self._context, self._learned = context, learned
        self._votes, self._starts = storage.votes(), storage.starts
        self.proposal: Roster | None = None
        self.proposed_ms = 0

    @property
    def roster(self) -> Roster:
        return self._votes.roster

    def propose(self, roster: Roster) -> None:
        """Keep trying until the slot is decided, for this roster or another, or until `withdraw`."""
        require(self.proposal is None and roster.rank > self.roster.rank, "one proposal a slot")
        self.proposal, self.proposed_ms = roster, self._context.clock.now_ms
        self._pursue(roster)

    def withdraw(self) -> None:
        """Stop trying. Whatever was sent may still be decided."""
        self.proposal = None

    def learn(self, roster: Roster) -> None:
        former = self.roster
        if roster.rank > former.rank:
            self._store(Votes(roster))
            self.withdraw()
            self._learned(former)

    def why_not_force(self) -> str | None:
        return None

    def force(self, survivor: MemberId, held_index: int) -> None:
        self.learn(self.roster.forced_by(survivor))

    def succession(self, winner: MemberId, held_index: int) -> Roster:
        """`winner` is sure to hold the present Queen's journal up to `held_index`."""
        return self.roster.succeeded_by(winner)

    def bid(self, held_index: int | None) -> Roster | None:
        """What to propose when nobody hears the Queen. `held_index` is None if this node cannot lead."""
        me = self._context.me
        return (
            self.succession(me, held_index) if held_index is not None and me in self.roster.eligible else None
        )

    def precedence(self, managers: Collection[MemberId]) -> Sequence[MemberId]:
        return self.roster.precedence

    @property
    def search_ms(self) -> int:
        """How long a node that has just started looks for a Queen. Its links may not be up yet."""
        return 0 if self.roster.queen == self._context.me else self._context.settings.failure_timeout_ms

    @property
    def has_lost_roster(self) -> bool:
        return False

    def choose_voters(
        self, members: Sequence[MemberId], alive: Collection[MemberId], long_dead: Collection[MemberId]
    ) -> tuple[MemberId, ...]:
        return ()

    def upholds_queen(self, alive: Collection[MemberId]) -> bool:
        """False if a Queen who hears only these may be about to be replaced without her knowing."""
        return self.can_decide(alive)

    def can_fail_over(self, survivors: Collection[MemberId]) -> bool:
        return self.can_decide(survivors) and any(id in survivors for id in self.roster.in_sync)

    @abstractmethod
    def can_decide(self, alive: Collection[MemberId]) -> bool: ...

    @abstractmethod
    def alarm(self, alive: Collection[MemberId]) -> str | None: ...

    @abstractmethod
    def tick(self) -> None: ...

    @abstractmethod
    def _pursue(self, roster: Roster) -> None: ...

    def _store(self, votes: Votes) -> None:
        self._votes = votes
        self._context.disk.write(votes)
