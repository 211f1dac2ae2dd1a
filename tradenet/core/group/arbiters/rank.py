"""The `none` arbiter, which is the paper's protocol: whoever finds no Queen takes over, by rank.

Two sides of a partition each get a Queen, and their journals part. So a roster records which reigns its
Queen's journal continues, and how far. A node whose journal goes beyond that is *estranged*: it hands its
orders to the new Queen and then copies her journal afresh (see `journal_merge`).
"""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from tradenet.core.group.arbiters.base import Arbiter
from tradenet.core.group.protocol.members import MemberId
from tradenet.core.group.protocol.roster import Ancestor, Roster
from tradenet.core.group.protocol.storage import Votes

SEARCH_IN_FAILURE_TIMEOUTS = 4
MAX_ANCESTORS = 8


class RankArbiter(Arbiter):
    """Lets each node decide alone. Where two rosters meet, the one of higher rank wins."""

    name = "none"
    keeps_promises = False

    @property
    def estranged_at(self) -> int | None:
        """The index at which this node's journal parts from the Queen's, or None if it does not."""
        return self._votes.estranged_at

    @property
    def search_ms(self) -> int:
        is_founding = (self.roster.epoch, self.roster.queen) == (0, self._context.me)
        return 0 if is_founding else SEARCH_IN_FAILURE_TIMEOUTS * self._context.settings.failure_timeout_ms

    def succession(self, winner: MemberId, held_index: int) -> Roster:
        roster = self.roster
        line = (*roster.ancestors, Ancestor(roster.epoch, roster.queen, held_index))
        ancestors = tuple(replace(each, index=min(each.index, held_index)) for each in line[-MAX_ANCESTORS:])
        is_handover = winner != self._context.me
        backups = tuple(id for id in roster.backups if id != winner)
        # Each reign counts its own versions, so a handover ranks below a takeover that it crosses.
        return Roster(
            0 if is_handover else 1,
            roster.epoch + 1,
            winner,
            backups,
            ancestors=ancestors if is_handover or self.estranged_at is None else (),
        )

    def bid(self, held_index: int | None) -> Roster | None:
        return None if held_index is None else self.succession(self._context.me, held_index)

    def force(self, survivor: MemberId, held_index: int) -> None:
        self.learn(self.succession(survivor, held_index))

    def precedence(self, managers: Collection[MemberId]) -> Sequence[MemberId]:
        return tuple(dict.fromkeys((*self.roster.backups, self.roster.queen, *sorted(managers))))

    def can_decide(self, alive: Collection[MemberId]) -> bool:
        return True

    def can_fail_over(self, survivors: Collection[MemberId]) -> bool:
        return any(id in survivors for id in self.roster.backups)

    def alarm(self, alive: Collection[MemberId]) -> str | None:
        return "no-promises: with the arbiter `none`, a fault can double an order or forget one"

    def tick(self) -> None:
        if self.proposal is not None:
            self.learn(self.proposal)

    def learn(self, roster: Roster) -> None:
        former, estranged_at = self.roster, self.estranged_at
        if roster.rank <= former.rank:
            return
        if roster.queen == self._context.me:
            estranged_at = None
        elif roster.reign != former.reign:
            estranged_at = 0 if estranged_at is not None else self._parting(former, roster)
        self._store(Votes(roster, estranged_at=estranged_at))
        self.withdraw()
        self._learned(former)

    def reconciled(self) -> None:
        """Note that this node is no longer estranged.

        Call this in the same step as the journal is set aside, so that one write holds both.
        """
        self._store(Votes(self.roster))

    def _parting(self, former: Roster, roster: Roster) -> int | None:
        """Return the last index shared with the new Queen's journal, if ours goes beyond it."""
        shared = next(
            (each.index for each in roster.ancestors if (each.epoch, each.queen) == former.reign), 0
        )
        return shared if self._context.held_index() > shared else None

    def _pursue(self, roster: Roster) -> None:
        self._context.needs_review = True  # Not now: the caller may be the Queen whom this deposes.
