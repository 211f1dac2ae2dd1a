"""The interface of an arbiter, and the behaviour that all arbiters share."""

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
    """Holds this node's latest roster, and gets the next one decided.

    The Queen and the candidates call `propose`. Whichever roster wins, and however this node hears of it, it
    arrives through `learn`, which stores it and calls `learned`.
    """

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
        """Try to make this the next roster, until it or another is decided, or until `withdraw`."""
        require(self.proposal is None and roster.rank > self.roster.rank, "one proposal a slot")
        self.proposal, self.proposed_ms = roster, self._context.clock.now_ms
        self._pursue(roster)

    def withdraw(self) -> None:
        """Stop pursuing the proposal. Whatever was sent may still be decided."""
        self.proposal = None

    def learn(self, roster: Roster) -> None:
        """Adopt a decided roster if it is newer than the present one. That ends any proposal."""
        former = self.roster
        if roster.rank > former.rank:
            self._store(Votes(roster))
            self.withdraw()
            self._learned(former)

    def why_not_force(self) -> str | None:
        """Return why a takeover cannot be forced now, or None if it can."""
        return None

    def force(self, survivor: MemberId, held_index: int) -> None:
        """Make `survivor` Queen on the operator's word, without a vote."""
        self.learn(self.roster.forced_by(survivor))

    def succession(self, winner: MemberId, held_index: int) -> Roster:
        """Return the roster that makes `winner` Queen.

        It is sure to hold the present Queen's journal up to `held_index`.
        """
        return self.roster.succeeded_by(winner)

    def bid(self, held_index: int | None) -> Roster | None:
        """Return the roster to propose when nobody hears the Queen, or None if this node has none.

        `held_index` is the end of this node's journal, or None if it cannot lead.
        """
        me = self._context.me
        return (
            self.succession(me, held_index) if held_index is not None and me in self.roster.eligible else None
        )

    def precedence(self, managers: Collection[MemberId]) -> Sequence[MemberId]:
        """Return the members that may bid, in the order in which they should try."""
        return self.roster.precedence

    @property
    def search_ms(self) -> int:
        """How long a node that has just started looks for a Queen. Its links may not be up yet."""
        return 0 if self.roster.queen == self._context.me else self._context.settings.failure_timeout_ms

    @property
    def has_lost_roster(self) -> bool:
        """Whether the arbiter has forgotten the roster, so that only a forced takeover can change it."""
        return False

    def choose_voters(
        self, members: Sequence[MemberId], alive: Collection[MemberId], long_dead: Collection[MemberId]
    ) -> tuple[MemberId, ...]:
        """Return the voters for the next roster. Only Paxos has any."""
        return ()

    def upholds_queen(self, alive: Collection[MemberId]) -> bool:
        """Whether a Queen who hears only `alive` may carry on.

        If not, she may be about to be replaced without her knowing.
        """
        return self.can_decide(alive)

    def can_fail_over(self, survivors: Collection[MemberId]) -> bool:
        """Whether `survivors` could choose a new Queen among themselves."""
        return self.can_decide(survivors) and any(id in survivors for id in self.roster.in_sync)

    @abstractmethod
    def can_decide(self, alive: Collection[MemberId]) -> bool:
        """Whether a new roster can be decided while only these members are alive."""

    @abstractmethod
    def alarm(self, alive: Collection[MemberId]) -> str | None:
        """Return the arbiter's alarm for `status`, if it has one."""

    @abstractmethod
    def tick(self) -> None:
        """Do whatever is due by now, such as a retry."""

    @abstractmethod
    def _pursue(self, roster: Roster) -> None:
        """Begin an attempt to get this roster decided."""

    def _store(self, votes: Votes) -> None:
        self._votes = votes
        self._context.disk.write(votes)
