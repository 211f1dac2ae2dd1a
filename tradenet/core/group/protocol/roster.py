"""The roster: who is Queen, who her Backups are, which of them are in sync, and who votes.

A roster changes only by compare-and-set on its version, which is the arbiter's job.
"""

from collections.abc import Collection, Sequence

from msgspec import Struct

from tradenet.core.group.protocol.members import MemberId
from tradenet.errors import require

# A forced roster cannot know how far the others have gone, so it leaps past anything plausible.
FORCED_VERSION_LEAP = 1_000_000
FORCED_EPOCH_LEAP = 1000

Rank = tuple[int, MemberId, int]  # An epoch, its Queen, and a version or an index within that reign.


class Ancestor(Struct, frozen=True, array_like=True):
    """An earlier reign, and the index up to which the present Queen's journal is a copy of that reign's."""

    epoch: int
    queen: MemberId
    index: int


class Roster(Struct, frozen=True, array_like=True):
    """One version of who does what. `version` rises with every change, and `epoch` with every new Queen."""

    version: int
    epoch: int
    queen: MemberId
    backups: tuple[MemberId, ...] = ()  # In order of succession, those in sync first.
    in_sync: tuple[MemberId, ...] = ()
    voters: tuple[MemberId, ...] = ()
    forced_epoch: int = 0  # The last `takeover --force`. Journals from before it may disagree with this one.
    ancestors: tuple[Ancestor, ...] = ()  # Only under the arbiter `none`.

    @property
    def reign(self) -> tuple[int, MemberId]:
        """The epoch and its Queen. Under the arbiter `none`, two Queens may have the same epoch."""
        return self.epoch, self.queen

    @property
    def rank(self) -> Rank:
        """The key by which a later roster sorts above an earlier one.

        With an arbiter, this is the order of versions. Without one, it also settles which Queen is the
        primary.
        """
        return self.epoch, self.queen, self.version

    @property
    def eligible(self) -> tuple[MemberId, ...]:
        """The managers that are sure to hold every committed entry, in the order in which to take over."""
        return (*self.in_sync, self.queen)

    @property
    def precedence(self) -> tuple[MemberId, ...]:
        """Everyone who may propose the next roster, in the order in which they should try."""
        return tuple(dict.fromkeys((*self.eligible, *self.voters)))

    def is_majority(self, members: Collection[MemberId]) -> bool:
        return 2 * sum(voter in members for voter in self.voters) > len(self.voters)

    def succeeded_by(self, winner: MemberId) -> "Roster":
        """Return the next epoch's roster, with `winner` as Queen.

        A Queen who is replaced becomes the last of the in-sync Backups. Takeover, restart and handover all
        follow this one rule.
        """
        require(winner in self.eligible, "a new Queen holds every committed entry")
        in_sync = tuple(id for id in self.eligible if id != winner)
        trailing = tuple(id for id in self.backups if id not in self.in_sync)
        voters = (winner,) if len(self.voters) == 1 else self.voters
        return Roster(
            self.version + 1, self.epoch + 1, winner, in_sync + trailing, in_sync, voters, self.forced_epoch
        )

    def forced_by(self, survivor: MemberId) -> "Roster":
        """Return the roster of a forced takeover, in which `survivor` is Queen and sole voter.

        If two survivors do this, they leap by different amounts, so that one gives way when they meet.
        """
        known = (self.queen, *self.backups)
        leaps = 1 + (known.index(survivor) if survivor in known else len(known))
        epoch = self.epoch + leaps * FORCED_EPOCH_LEAP
        return Roster(self.version + leaps * FORCED_VERSION_LEAP, epoch, survivor, (), (), (survivor,), epoch)


NO_ROSTER = Roster(version=-1, epoch=-1, queen="")  # A member that has not met the group yet.


def founding(founder: MemberId) -> Roster:
    """Return a new group's first roster."""
    return Roster(version=0, epoch=0, queen=founder, voters=(founder,))


def choose_voters(
    roster: Roster, members: Sequence[MemberId], alive: Collection[MemberId], long_dead: Collection[MemberId]
) -> tuple[MemberId, ...]:
    """Choose one, three or five voters among the managers and witnesses.

    The present voters stay as far as possible, and all stay if most of the new ones would not be alive.
    """
    present = sorted((id for id in roster.voters if id in members), key=lambda id: id not in alive)
    spares = [id for id in members if id in alive and id not in roster.voters]
    sound = [id for id in present if id not in long_dead] + spares
    ranked = sound + [id for id in present if id in long_dead]
    chosen = ranked[:5] if len(sound) >= 5 else ranked[:3] if len(ranked) >= 3 else [roster.queen]
    if set(chosen) == set(roster.voters) or 2 * sum(id in alive for id in chosen) <= len(chosen):
        return roster.voters
    return tuple(chosen)
