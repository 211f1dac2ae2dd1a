"""The part of the journal that is in memory: all since the stored checkpoint, and a bounded tail before."""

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

_PLACE = struct.Struct(">qq")


class GroupRecord(Record, frozen=True):
    """About the group itself, as opposed to its trading."""


class Admitted(GroupRecord, frozen=True, tag=100):
    """Binds a name to a key for good, or updates that member's addresses."""

    member: Member


class Revoked(GroupRecord, frozen=True, tag=101):
    name: str
    by: str


class EpochStarted(GroupRecord, frozen=True, tag=102):
    """The epoch marker: the first record that each Queen writes."""

    queen: str


class Certified(GroupRecord, frozen=True, tag=103):
    """The certificates that tie a member's key to the authority. Once a reign, before its `SignedBatch`."""

    chain: tuple[bytes, bytes]


class SignedBatch(GroupRecord, frozen=True, tag=104):
    """A batch of advice, byte for byte as its advisor signed it. Only an audit reads it."""

    advisor: str
    body: bytes
    signature: bytes


JournalRecord = TradingRecord | Admitted | Revoked | EpochStarted | Certified | SignedBatch

_decode = msgspec.msgpack.Decoder(list[JournalRecord]).decode


def directory_after(directory: Directory, record: GroupRecord) -> Directory:
    if isinstance(record, Admitted):
        return directory.admitting(record.member)
    return directory.revoking(record.name, record.at_ms) if isinstance(record, Revoked) else directory


class Entry(Struct, frozen=True, array_like=True, gc=False):
    epoch: int
    index: int
    payload: bytes  # Encoded once by the Queen, then sent and stored as it is.
    digest: bytes  # Of this entry and, through the digest before it, of all earlier ones.

    @classmethod
    def of(cls, epoch: int, index: int, records: list[Record], previous: bytes) -> "Entry":
        payload = msgspec.msgpack.encode(records)
        return cls(epoch, index, payload, _digest(previous, epoch, index, payload))

    def follows(self, previous: bytes) -> bool:
        return self.digest == _digest(previous, self.epoch, self.index, self.payload)

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + ENTRY_OVERHEAD_BYTES

    def records(self) -> list[JournalRecord]:
        return _decode(self.payload)


def _digest(previous: bytes, epoch: int, index: int, payload: bytes) -> bytes:
    return hashlib.sha256(previous + _PLACE.pack(epoch, index) + payload).digest()


def level_raised_by(entries: Iterable[Entry]) -> int:
    records = (record for entry in entries for record in entry.records())
    return max((record.level for record in records if type(record) is LevelRaised), default=FIRST_LEVEL)


def portions(records: list[Record], most: int) -> Iterator[list[Record]]:
    """An entry's worth at a time, and at least one."""
    start, signed_bytes = 0, 0
    for end, record in enumerate(records):
        if end - start == most or signed_bytes > MAX_SIGNED_BYTES_AN_ENTRY:
            yield records[start:end]
            start, signed_bytes = end, 0
        if type(record) is SignedBatch:
            signed_bytes += len(record.body)
    yield records[start:]


class Log:
    def __init__(self, base_index: int, base_epoch: int, base_digest: bytes, entries: list[Entry]) -> None:
        """The base is the entry before the first."""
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
        if index == self.base_index:
            return self._base_epoch
        return self[index].epoch if self.base_index < index <= self.last_index else None

    def append(self, entry: Entry) -> None:
        require(entry.index == self.last_index + 1, "the journal has no gaps")
        self._entries.append(entry)
        self._size_bytes += entry.size_bytes
        self.last_index = entry.index

    def truncate(self, first_dropped: int) -> None:
        while self.last_index >= first_dropped:
            self._size_bytes -= self._entries.pop().size_bytes
            self.last_index -= 1

    def trim(self, through_index: int, keep_bytes: int) -> None:
        count = 0
        while self._size_bytes > keep_bytes and self.base_index < through_index:
            entry = self._entries[count]
            self._size_bytes -= entry.size_bytes
            self.base_index, self._base_epoch, self._base_digest = entry.index, entry.epoch, entry.digest
            count += 1
        del self._entries[:count]
