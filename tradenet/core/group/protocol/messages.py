"""What managers and witnesses say to each other. Any of it may be lost, late or repeated."""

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
    UNTRIED = 0
    LOST = 1
    REACHED = 2


class Heartbeat(_PeerMessage, frozen=True, tag="Pulse"):
    """The heartbeat, from everyone to everyone. It also answers "do you hear the Queen?" unasked."""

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
    roster: Roster


class Members(_PeerMessage, frozen=True, tag="Members"):
    published: Published


class Prepare(_PeerMessage, frozen=True, tag="Prepare"):
    base: Roster  # The vote is on its successor.
    ballot: Ballot


class Promise(_PeerMessage, frozen=True, tag="Promise"):
    base_version: int
    ballot: Ballot
    accepted_ballot: Ballot
    accepted: Roster | None


class Accept(_PeerMessage, frozen=True, tag="Accept"):
    base: Roster
    ballot: Ballot
    roster: Roster


class Accepted(_PeerMessage, frozen=True, tag="Accepted"):
    base_version: int
    ballot: Ballot


class Outbid(_PeerMessage, frozen=True, tag="Outbid"):
    base_version: int
    ballot: Ballot


class Replication(_PeerMessage, frozen=True):
    epoch: int


class Entries(Replication, frozen=True, tag="Entries"):
    attempt: int  # Rises whenever the Queen rewinds a queue, so that she rewinds once for one gap.
    previous_index: int
    previous_epoch: int
    entries: list[Entry]
    commit_index: int


class Ack(Replication, frozen=True, tag="Ack"):
    """The Backup's disk matches the Queen's journal up to here."""

    index: int


class Behind(Replication, frozen=True, tag="Behind"):
    attempt: int
    commit_index: int
    checkpoint_index: int


class SnapshotPart(Replication, frozen=True, tag="SnapshotPart"):
    attempt: int
    part: int
    orders: list[Order]
    checkpoint: Checkpoint | None  # Only in the last part.


class PartStored(Replication, frozen=True, tag="PartStored"):
    attempt: int
    part: int


class MergeState(Struct, frozen=True, array_like=True):
    directory: Directory
    limits: Limits
    limits_set_ms: int
    halted_ms: int  # When trading was halted, or 0 if it is not.
    was_queen: bool


class MergePart(Replication, frozen=True, tag="Bequest"):
    part: int
    orders: list[Order]
    merge_state: MergeState | None  # Only in the last part.
    level: int = FIRST_LEVEL  # Of the journal that these are from.


class MergePartStored(Replication, frozen=True, tag="Inherited"):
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
