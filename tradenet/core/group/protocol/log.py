"""The journal's entries, the records about the group itself, and the part of the journal kept in memory."""

import hashlib
import struct
from collections.abc import Iterable, Iterator

import msgspec
from msgspec import Struct

from tradenet.core.group.protocol.members import Directory, Member
from tradenet.core.trading.release_levels import FIRST_LEVEL
from tradenet.core.trading.state.records import LevelRaised, Record, TradingRecord
from tradenet.errors import require

ENTRY_OVERHEAD_BYTES = 250  # What an entry costs in memory besides its payload.
MAX_SIGNED_BYTES_AN_ENTRY = 1 << 20

_EPOCH_AND_INDEX = struct.Struct(">qq")


class GroupRecord(Record, frozen=True):
    """A journal record about the group itself, as opposed to its trading."""


class Admitted(GroupRecord, frozen=True, tag=100):
    """Binds a name to a key for good, or updates that member's addresses."""

    member: Member


class Revoked(GroupRecord, frozen=True, tag=101):
    """Shuts a member out, and voids the invitations made for its name so far."""

    name: str
    by: str


class EpochStarted(GroupRecord, frozen=True, tag=102):
    """The epoch marker: the first record that each Queen writes."""

    queen: str


class Certified(GroupRecord, frozen=True, tag=103):
    """The certificates that tie a member's key to the group's authority.

    They are journalled once a reign, before the member's first `SignedBatch`.
    """

    chain: tuple[bytes, bytes]


class SignedBatch(GroupRecord, frozen=True, tag=104):
    """A batch of advice, byte for byte as its advisor signed it. Only an audit reads it."""

    advisor: str
    body: bytes
    signature: bytes


JournalRecord = TradingRecord | Admitted | Revoked | EpochStarted | Certified | SignedBatch

_decode = msgspec.msgpack.Decoder(list[JournalRecord]).decode


def directory_after(directory: Directory, record: GroupRecord) -> Directory:
    """Return the directory with one record applied."""
    if isinstance(record, Admitted):
        return directory.admitting(record.member)
    return directory.revoking(record.name, record.at_ms) if isinstance(record, Revoked) else directory


class Entry(Struct, frozen=True, array_like=True, gc=False):
    """One numbered step of the journal: a list of records that are replicated and committed together."""

    epoch: int
    index: int
    payload: bytes  # Encoded once by the Queen, then sent and stored as it is.
    digest: bytes  # Of this entry and, through the digest before it, of all earlier ones.

    @classmethod
    def of(cls, epoch: int, index: int, records: list[Record], previous: bytes) -> "Entry":
        """Encode records as an entry. `previous` is the digest of the entry before it."""
        payload = msgspec.msgpack.encode(records)
        return cls(epoch, index, payload, _digest(previous, epoch, index, payload))

    def follows(self, previous: bytes) -> bool:
        """Whether this entry is intact and continues the entry whose digest is `previous`."""
        return self.digest == _digest(previous, self.epoch, self.index, self.payload)

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + ENTRY_OVERHEAD_BYTES

    def records(self) -> list[JournalRecord]:
        return _decode(self.payload)


def _digest(previous: bytes, epoch: int, index: int, payload: bytes) -> bytes:
    return hashlib.sha256(previous + _EPOCH_AND_INDEX.pack(epoch, index) + payload).digest()


def level_raised_by(entries: Iterable[Entry]) -> int:
    """Return the highest level to which these entries raise the group, or the first level if none does."""
    records = (record for entry in entries for record in entry.records())
    return max((record.level for record in records if type(record) is LevelRaised), default=FIRST_LEVEL)


def portions(records: list[Record], most: int) -> Iterator[list[Record]]:
    """Divide records into lists that each fit one entry.

    There is always at least one list, if an empty one.
    """
    start, signed_bytes = 0, 0
    for end, record in enumerate(records):
        if end - start == most or signed_bytes > MAX_SIGNED_BYTES_AN_ENTRY:
            yield records[start:end]
            start, signed_bytes = end, 0
        if type(record) is SignedBatch:
            signed_bytes += len(record.body)
    yield records[start:]


class Log:
    """The entries in memory: all since the stored checkpoint, and a bounded tail from before it."""

    def __init__(self, base_index: int, base_epoch: int, base_digest: bytes, entries: list[Entry]) -> None:
        """Start with `entries`. The base is the entry just before the first of them."""
        self.base_index, self._base_epoch, self._base_digest = base_index, base_epoch, base_digest
        self.last_index = base_index
        self._entries: list[Entry] = []
        self._size_bytes = 0
        for entry in entries:
            self.append(entry)

    def __getitem__(self, index: int) -> Entry:
        require(self.base_index < index <= self.last_index, "the entry is in memory")
        return self._entries[index - self.base_index - 1]

    @property
    def last_digest(self) -> bytes:
        return self._entries[-1].digest if self._entries else self._base_digest

    def epoch_at(self, index: int) -> int | None:
        """Return the epoch of an entry, or None if it is neither in memory nor the base."""
        if index == self.base_index:
            return self._base_epoch
        return self[index].epoch if self.base_index < index <= self.last_index else None

    def append(self, entry: Entry) -> None:
        require(entry.index == self.last_index + 1, "the journal has no gaps")
        self._entries.append(entry)
        self._size_bytes += entry.size_bytes
        self.last_index = entry.index

    def truncate(self, first_dropped: int) -> None:
        """Drop the newest entries, from index `first_dropped` on."""
        while self.last_index >= first_dropped:
            self._size_bytes -= self._entries.pop().size_bytes
            self.last_index -= 1

    def trim(self, through_index: int, keep_bytes: int) -> None:
        """Drop the oldest entries until the rest fit in `keep_bytes`, but none after `through_index`."""
        count = 0
        while self._size_bytes > keep_bytes and self.base_index < through_index:
            entry = self._entries[count]
            self._size_bytes -= entry.size_bytes
            self.base_index, self._base_epoch, self._base_digest = entry.index, entry.epoch, entry.digest
            count += 1
        del self._entries[:count]
