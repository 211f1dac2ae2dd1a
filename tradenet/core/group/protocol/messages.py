"""The messages between managers and witnesses. Any of them may be lost, late or repeated.

A message's `tag` names it on the wire. Tags never change, so some differ from the names of their classes.
"""

from enum import IntEnum

from msgspec import Struct

from tradenet.core.group.protocol.log import Entry
from tradenet.core.group.protocol.members import Directory, MemberId
from tradenet.core.group.protocol.release_info import Release
from tradenet.core.group.protocol.roster import Rank, Roster
from tradenet.core.group.protocol.storage import Ballot, Checkpoint, Published
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order
from tradenet.core.trading.release_levels import FIRST_LEVEL


class _PeerMessage(Struct, frozen=True, array_like=True):
    pass


class BrokerSight(IntEnum):
    """Whether a manager can reach the broker, as far as it knows."""

    UNTRIED = 0
    LOST = 1
    REACHED = 2


class Heartbeat(_PeerMessage, frozen=True, tag="Pulse"):
    """Tells every other manager and witness that the sender is alive, and what it knows.

    It also says whether the sender hears the Queen, so a candidate need not ask before it bids.
    """

    arbiter: str
    roster_rank: Rank
    directory_version: Rank
    leads: bool  # The sender is Queen, and can commit or is about to.
    hears_queen: bool
    stopping: bool
    broker: BrokerSight
    broker_session: str
    addresses: tuple[str, ...]
    abandons: bool  # The sender is Queen, and is leaving the group because there seems to be another.
    guards: dict[MemberId, Release] = {}  # As the sender last saw them, since a guard dials nobody.

    @property
    def reign(self) -> tuple[int, MemberId]:
        return self.roster_rank[:2]


class Decided(_PeerMessage, frozen=True, tag="Decided"):
    """Announces a decided roster. It is broadcast when learned, and sent to any peer that is behind."""

    roster: Roster


class Members(_PeerMessage, frozen=True, tag="Members"):
    """Passes on the committed directory and level, which those without a journal cannot work out."""

    published: Published


class Prepare(_PeerMessage, frozen=True, tag="Prepare"):
    """Paxos phase 1a: asks a voter to refuse all lower ballots for the roster after `base`."""

    base: Roster  # The vote is on its successor.
    ballot: Ballot


class Promise(_PeerMessage, frozen=True, tag="Promise"):
    """Paxos phase 1b: the voter's promise, with the last roster that it accepted for this version, if any."""

    base_version: int
    ballot: Ballot
    accepted_ballot: Ballot
    accepted: Roster | None


class Accept(_PeerMessage, frozen=True, tag="Accept"):
    """Paxos phase 2a: asks a voter to accept `roster` as the one after `base`."""

    base: Roster
    ballot: Ballot
    roster: Roster


class Accepted(_PeerMessage, frozen=True, tag="Accepted"):
    """Paxos phase 2b: the voter has stored the roster of this ballot."""

    base_version: int
    ballot: Ballot


class Outbid(_PeerMessage, frozen=True, tag="Outbid"):
    """Refuses a `Prepare` or an `Accept`, and gives the higher ballot that the voter has promised."""

    base_version: int
    ballot: Ballot


class Replication(_PeerMessage, frozen=True):
    """A message between the Queen of `epoch` and another manager. In any other epoch it is dropped."""

    epoch: int


class Entries(Replication, frozen=True, tag="Entries"):
    """Entries from the Queen for a Backup to append, like Raft's AppendEntries.

    The Backup takes them only if its journal has the previous entry. With no entries, the message still
    checks that, and carries the commit index.
    """

    attempt: int  # Rises whenever the Queen rewinds a queue, so that she rewinds once for one gap.
    previous_index: int
    previous_epoch: int
    entries: list[Entry]
    commit_index: int


class Ack(Replication, frozen=True, tag="Ack"):
    """Tells the Queen that the Backup's disk matches her journal up to `index`."""

    index: int


class Behind(Replication, frozen=True, tag="Behind"):
    """Tells the Queen that the Backup lacks the entry before those she sent, and where she can resume."""

    attempt: int
    commit_index: int
    checkpoint_index: int


class SnapshotPart(Replication, frozen=True, tag="SnapshotPart"):
    """One page of a snapshot, for a Backup that needs entries which have left the Queen's memory."""

    attempt: int
    part: int
    orders: list[Order]
    checkpoint: Checkpoint | None  # Only in the last part.


class PartStored(Replication, frozen=True, tag="PartStored"):
    """Tells the Queen that a `SnapshotPart` is on disk, so that she sends the next."""

    attempt: int
    part: int


class MergeState(Struct, frozen=True, array_like=True):
    """What an estranged journal holds besides orders. See `journal_merge`."""

    directory: Directory
    limits: Limits
    limits_set_ms: int
    halted_ms: int  # When trading was halted, or 0 if it is not.
    was_queen: bool


class MergePart(Replication, frozen=True, tag="Bequest"):
    """One page of an estranged journal's orders, for the Queen to adopt. See `journal_merge`."""

    part: int
    orders: list[Order]
    merge_state: MergeState | None  # Only in the last part.
    level: int = FIRST_LEVEL  # Of the journal that these are from.


class MergePartStored(Replication, frozen=True, tag="Inherited"):
    """Tells an estranged manager that the Queen has committed a `MergePart`."""

    part: int


Vote = Prepare | Promise | Accept | Accepted | Outbid
Message = (
    Heartbeat
    | Decided
    | Members
    | Vote
    | Entries
    | Ack
    | Behind
    | SnapshotPart
    | PartStored
    | MergePart
    | MergePartStored
)
