"""The core's interface to a disk: the writes that it asks for, and the reads that it needs.

Writes go out as data, one batch at a time. A batch is stored whole or not at all, and is synced before the
core hears that it is done. Reads are of what has been stored, and return at once.
"""

from collections.abc import Callable
from typing import Protocol

from msgspec import Struct

from tradenet.core.group.protocol.log import Admitted, Entry
from tradenet.core.group.protocol.members import Directory, Member, MemberId
from tradenet.core.group.protocol.roster import NO_ROSTER, Rank, Roster, founding
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order
from tradenet.core.trading.release_levels import FIRST_LEVEL, LEVEL
from tradenet.core.trading.state.ledger import OrderArchive
from tradenet.core.trading.state.records import LevelRaised, LimitsSet
from tradenet.core.trading.timing import Clock

# Round, proposer, and how often the proposer has started: no two attempts ever share one.
Ballot = tuple[int, MemberId, int]
NO_BALLOT: Ballot = (0, "", 0)


class Votes(Struct, frozen=True):
    """The latest decided roster, and what this voter has said about the next."""

    roster: Roster = NO_ROSTER
    promised: Ballot = NO_BALLOT
    accepted_ballot: Ballot = NO_BALLOT
    accepted: Roster | None = None
    estranged_at: int | None = None  # See `arbiters.rank`.


class Published(Struct, frozen=True):
    """The committed directory and level, kept apart so that those without a journal can enforce them."""

    version: Rank = (-1, "", 0)  # The reign and the index at which it was committed.
    directory: Directory = Directory()
    level: int = FIRST_LEVEL


class Checkpoint(Struct, frozen=True, array_like=True):
    """The saved state as of a committed entry.

    With the stored orders, it is the fold of the journal up to that entry.
    """

    index: int = 0
    epoch: int = 0
    state: bytes = b""
    digest: bytes = b""  # Of that entry.


class Append(Struct, frozen=True):
    """Stores entries, replacing any from the first one's index on."""

    entries: list[Entry]


class Save(Struct, frozen=True):
    """Moves the checkpoint on. Entries that it covers are needed only by an audit."""

    checkpoint: Checkpoint
    orders: list[Order]


class Stage(Struct, frozen=True):
    """Stores one part of a snapshot to the side. It changes nothing until `Install`."""

    orders: list[Order]
    first: bool


class Install(Struct, frozen=True):
    """Adopts the staged snapshot. With `keep_suffix`, the entries after its checkpoint stay."""

    checkpoint: Checkpoint
    keep_suffix: bool


class SetAside(Struct, frozen=True):
    """Starts the journal again from nothing."""

    copy_name: str  # If given, the old journal is kept for the operator under this name.


class Restore(Struct, frozen=True):
    """Stores entries that a snapshot passed over, for the audit trail. They are the last of their gap."""

    previous: bytes  # The digest before the first.
    entries: list[Entry]


Write = Votes | Published | Append | Save | Stage | Install | SetAside | Restore


class Changes(Struct, frozen=True):
    """One page of the orders that were saved after some index."""

    orders: list[Order]
    cursor: int
    checkpoint: Checkpoint | None  # Given with the last page: the orders are then complete up to it.


class Storage(OrderArchive, Protocol):
    """The reads that the core makes of its disk.

    The daemon has SQLite behind it, and the simulator memory.
    """

    @property
    def starts(self) -> int:
        """How often this journal has been opened."""

    def votes(self) -> Votes: ...

    def published(self) -> Published: ...

    def checkpoint(self) -> Checkpoint: ...

    def entries(self) -> list[Entry]:
        """Return the entries after the checkpoint."""

    def entry(self, index: int) -> Entry | None:
        """Return any stored entry, or None if a snapshot passed over it and it has not been fetched since."""

    def open_orders(self) -> list[Order]: ...

    def changes(self, since_index: int, cursor: int, limit: int) -> Changes:
        """Return the orders saved by checkpoints after `since_index`, a page at a time from cursor 0.

        An order that is saved again meanwhile comes again on a later page.
        """


class Disk:
    """Batches the core's writes, and runs the actions that wait for them to be synced.

    One batch is stored at a time, and the next collects meanwhile.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._next: list[Write] = []
        self._next_is_due = False
        self._after_next: list[Callable[[], None]] = []
        self._after_current: list[Callable[[], None]] = []
        self._began_ms: int | None = None

    @property
    def is_busy(self) -> bool:
        return self._began_ms is not None

    @property
    def busy_ms(self) -> int:
        """How long the batch that is being stored has taken so far, or 0 if there is none."""
        return 0 if self._began_ms is None else self._clock.since(self._began_ms)

    def write(self, write: Write) -> None:
        self._next.append(write)
        self._next_is_due = True

    def write_with_next(self, write: Write, done: Callable[[], None]) -> None:
        """Queue a write that is not worth a sync of its own. `done` is called once it is stored."""
        self._next.append(write)
        self._after_next.append(done)

    def hurry(self) -> None:
        """Make the queued writes due, even if all came from `write_with_next`."""
        self._next_is_due = bool(self._next)

    def then(self, action: Callable[[], None]) -> None:
        """Call `action` once every `write` so far is synced, which may be at once."""
        if self._next_is_due:
            self._after_next.append(action)
        elif self.is_busy:
            self._after_current.append(action)
        else:
            action()

    def take(self) -> list[Write]:
        """Return the next batch to store. It is empty if none is due, or if the last is not stored yet."""
        if self.is_busy or not self._next_is_due:
            return []
        batch, self._next, self._next_is_due = self._next, [], False
        self._after_current, self._after_next = self._after_next, []
        self._began_ms = self._clock.now_ms
        return batch

    def stored(self) -> None:
        """Note that the batch from `take` is synced, and run the actions that waited for it."""
        actions, self._after_current, self._began_ms = self._after_current, [], None
        for action in actions:
            action()


def genesis(founder: Member, limits: Limits, wall_ms: int) -> list[Write]:
    """Return the writes that found a group, for `init` to store.

    Nobody leads epoch 0: the founder's first run wins epoch 1 like any restart.
    """
    name = founder.credential.name
    records = [Admitted(wall_ms, founder), LevelRaised(wall_ms, LEVEL), LimitsSet(wall_ms, limits, name)]
    return [
        Votes(founding(founder.credential.id)),
        Published((0, founder.credential.id, 1), Directory().admitting(founder), LEVEL),
        Append([Entry.of(0, 1, records, b"")]),
    ]
