"""Reads a journal's entries, old ones too, for the daemon and for `tradenet audit`."""

import sqlite3
from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple

import msgspec
from msgspec import Struct

from tradenet.core.group.protocol.log import Entry
from tradenet.core.group.protocol.storage import Checkpoint

STRETCH_BYTES = 128 << 10

# Whatever a column has been changed to, it is read as its own type and then fails the chain.
_ENTRIES = (
    "SELECT CAST(epoch AS INTEGER), position, CAST(payload AS BLOB), CAST(digest AS BLOB) "
    "FROM entries WHERE position BETWEEN ? AND ? ORDER BY position"
)
_NO_END = 2**62


class Gap(NamedTuple):
    """A range of entries that a snapshot passed over, and that have not been fetched since."""

    first: int
    last: int
    last_digest: bytes


class Stretch(Struct, frozen=True, array_like=True, tag="Stretch"):
    """Consecutive entries, or none if the one that was asked for is not held."""

    previous: bytes  # The digest before the first.
    entries: list[Entry]

    @property
    def is_chained(self) -> bool:
        """Whether each entry's hash follows from the one before."""
        digests = [self.previous, *(entry.digest for entry in self.entries)]
        return all(entry.follows(digest) for entry, digest in zip(self.entries, digests, strict=False))


class JournalReader:
    """Queries the entries, gaps and checkpoint in a journal's database. It never writes."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def checkpoint(self) -> Checkpoint:
        rows = self._connection.execute("SELECT value FROM meta WHERE key = 'checkpoint'").fetchall()
        return msgspec.msgpack.decode(rows[0][0], type=Checkpoint) if rows else Checkpoint()

    def last_index(self) -> int:
        [(last,)] = self._connection.execute("SELECT max(position) FROM entries")
        return max(int(last or 0), self.checkpoint().index)

    def gaps(self) -> list[Gap]:
        """Return the gaps, the latest first."""
        return [Gap(*row) for row in self._connection.execute("SELECT * FROM gaps ORDER BY first DESC")]

    def entries(
        self, first: int, last: int = _NO_END, is_backwards: bool = False
    ) -> Generator[Entry, None, None]:
        query = _ENTRIES + (" DESC" if is_backwards else "")
        with closing(self._connection.execute(query, (first, last))) as rows:
            for row in rows:
                yield Entry(*row)

    def digest_at(self, index: int) -> bytes | None:
        """Return an entry's digest, if the entry is held or ends a gap."""
        if not index:
            return b""
        held = [entry.digest for entry in self.entries(index, index)]
        return next(iter(held or [gap.last_digest for gap in self.gaps() if gap.last == index]), None)

    def stretch(self, first: int, last: int, is_backwards: bool = False) -> Stretch:
        """Return about `STRETCH_BYTES` of consecutive entries, from `first` on or back from `last`."""
        taken: list[Entry] = []
        size_bytes = 0
        with closing(self.entries(first, last, is_backwards)) as entries:
            for entry in entries:
                if entry.index != (last - len(taken) if is_backwards else first + len(taken)):
                    break
                taken.append(entry)
                size_bytes += entry.size_bytes
                if size_bytes >= STRETCH_BYTES:
                    break
        if is_backwards:
            taken.reverse()
        return Stretch(self.digest_at(taken[0].index - 1) or b"", taken) if taken else Stretch(b"", [])
