"""A manager's disk: votes, every entry, the checkpoint and every order, in one SQLite file.

A batch is one transaction, and `synchronous = FULL` makes its commit wait for the disk. The statements
run on the event loop and only the commit runs in a thread: SQLite gives up the interpreter lock for every
row, and a thread that had to win it back each time from a busy loop would take milliseconds a row.

The file's format is the highest level of anything in it, and changes in the transaction that changes that.
So an older release can open the file for exactly as long as it understands all of it.
"""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec

from tradenet.core.group.protocol import storage as s
from tradenet.core.group.protocol.log import Entry, level_raised_by
from tradenet.core.group.protocol.members import Credential, Member
from tradenet.core.group.replica import folded_in
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order
from tradenet.core.trading.release_levels import FIRST_LEVEL, LEVEL
from tradenet.errors import BadInput, first_of
from tradenet.files.database import (
    connect,
    create_private,
    database_format,
    sync_commits,
    use_write_ahead_log,
)
from tradenet.node.journal_reader import JournalReader

FILE_NAME = "journal.db"
FORMAT_VERSION = LEVEL

_SCHEMA = f"""
PRAGMA user_version = {FIRST_LEVEL};
CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE entries (
    position INTEGER PRIMARY KEY, epoch INTEGER NOT NULL, payload BLOB NOT NULL, digest BLOB NOT NULL
);
CREATE TABLE gaps (  -- Entries that a snapshot passed over, and that have not been fetched since.
    first INTEGER PRIMARY KEY, last INTEGER NOT NULL, last_digest BLOB NOT NULL
);
CREATE TABLE orders (
    cursor INTEGER PRIMARY KEY AUTOINCREMENT,  -- Rises each time that the order is saved.
    id TEXT NOT NULL UNIQUE,
    number TEXT,
    is_open INTEGER NOT NULL,
    body BLOB NOT NULL,
    saved_at INTEGER NOT NULL  -- The index of the checkpoint that saved it.
);
CREATE INDEX orders_by_number ON orders (number) WHERE number IS NOT NULL;
CREATE INDEX orders_by_checkpoint ON orders (saved_at);
CREATE INDEX orders_open ON orders (cursor) WHERE is_open;
CREATE TABLE staged (id TEXT NOT NULL, number TEXT, is_open INTEGER NOT NULL, body BLOB NOT NULL);
"""
_SAVE = "INSERT OR REPLACE INTO orders (id, number, is_open, body, saved_at)"

T = TypeVar("T")

_encode = msgspec.msgpack.Encoder().encode
_decode_order = msgspec.msgpack.Decoder(Order).decode


class DiskFailure(Exception):
    """A read or a write failed. Whether the write happened is not known until the journal is opened again."""


def create_journal(state_dir: Path, credential: Credential) -> None:
    """Create the empty journal of a member that joins a group."""
    _create(state_dir, credential, [])


def found_journal(state_dir: Path, member: Member, limits: Limits) -> None:
    """Create the journal of a group's founder, with the group's first entry in it."""
    _create(state_dir, member.credential, s.genesis(member, limits, time.time_ns() // 1_000_000))


@contextmanager
def lock_journal(state_dir: Path) -> Iterator[None]:
    """Lock the state folder against a second daemon.

    Two daemons with one identity would each break the promises that the other made.
    """
    try:
        descriptor = os.open(state_dir, os.O_RDONLY)
    except OSError as error:
        raise _lost(state_dir / FILE_NAME, error.strerror or "it cannot be opened") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"another `tradenet run` is using {state_dir}") from None
        yield
    finally:
        os.close(descriptor)


@contextmanager
def open_journal(state_dir: Path, credential: Credential) -> Iterator["Journal"]:
    """Open and check the journal for its daemon.

    While it is open, a failing disk raises `DiskFailure`, and a damaged file `BadInput`.
    """
    path = state_dir / FILE_NAME
    if not path.is_file():
        raise _lost(path, "it is missing")
    with ExitStack() as stack:
        try:
            journal = Journal(path, stack.enter_context(_connect(path)), stack.enter_context(_connect(path)))
            journal.start(credential)
            yield journal
        except (sqlite3.DatabaseError, ExceptionGroup) as errors:
            error = first_of(errors)
            if isinstance(error, sqlite3.OperationalError):
                raise DiskFailure(f"the disk has failed ({path}: {error})") from errors
            if type(error) is sqlite3.DatabaseError:  # Its subclasses are bugs; this one is damage.
                raise _lost(path, str(error)) from errors
            raise


@contextmanager
def read_journal(state_dir: Path) -> Iterator[sqlite3.Connection]:
    """Open the journal read-only, beside a daemon or without one. A damaged file raises `sqlite3.Error`."""
    path = state_dir / FILE_NAME
    with closing(connect(path, "ro")) as connection:
        _check_format(path, connection)
        yield connection


class Journal:
    """The `Storage` of a real manager, on SQLite.

    Reads have their own connection, so they neither wait for a write nor see half of one.
    """

    def __init__(self, path: Path, reader: sqlite3.Connection, writer: sqlite3.Connection) -> None:
        self._path, self._reader, self._writer = path, reader, writer
        self.history = JournalReader(reader)
        self.starts = 0
        self.level = FIRST_LEVEL  # The file's format, once what is being written is committed.

    def start(self, credential: Credential) -> None:
        """Check the format, the owner and the hashes of the entries since the checkpoint; count the start.

        The write here also syncs whatever a killed process left unsynced, before it is acknowledged.
        """
        self.level = _check_format(self._path, self._reader)
        if self._get("member", str, "") != credential.id:
            raise _lost(self._path, "it belongs to another member")
        previous = self.checkpoint().digest
        for entry in self.entries():
            if not entry.follows(previous):
                raise _lost(self._path, f"entry {entry.index} is not as it was written")
            previous = entry.digest
        self.starts = self._get("starts", int, 0) + 1
        self._put("starts", self.starts)

    def bind_arbiter(self, name: str) -> None:
        """Record the group's arbiter, or refuse one that differs from the recorded one.

        Rosters decided in one way say nothing about what another would have decided.
        """
        bound = self._get("arbiter", str, "")
        if not bound:
            self._put("arbiter", name)
        elif bound != name:
            raise BadInput(f"this group's arbiter is {bound}; it cannot be changed to {name}")

    @staticmethod
    def is_bulky(batch: Sequence[s.Write]) -> bool:
        """Whether `begin` may take seconds, and so belongs in a thread too."""
        return any(isinstance(write, s.Install | s.SetAside) for write in batch)

    def begin(self, batch: Sequence[s.Write]) -> None:
        """Run a batch's statements in a new transaction. Nothing is on the disk until `commit`."""
        for write in batch:
            if isinstance(write, s.SetAside) and write.copy_name:
                self._copy_to(self._path.with_name(f"journal-{write.copy_name}.db"))
        self._writer.execute("BEGIN IMMEDIATE")
        may_change_level = any(map(self._may_change_level, batch))
        for write in batch:
            self._execute(write)
        if may_change_level:
            self._set_format()

    def commit(self) -> None:
        """Commit the batch and wait for the disk. This may be called from another thread."""
        self._writer.execute("COMMIT")

    @contextmanager
    def at_one_moment(self) -> Iterator[None]:
        """Make the reads inside share one snapshot.

        They see no commit that is made meanwhile, and share the cost of the file's locks.
        """
        with ExitStack() as stack:
            if not self._reader.in_transaction:
                self._reader.execute("BEGIN")
                stack.callback(self._reader.rollback)
            yield

    def votes(self) -> s.Votes:
        return self._get("votes", s.Votes, s.Votes())

    def published(self) -> s.Published:
        return self._get("published", s.Published, s.Published())

    def checkpoint(self) -> s.Checkpoint:
        return self.history.checkpoint()

    def entries(self) -> list[Entry]:
        """Return the entries after the checkpoint."""
        return list(self.history.entries(self.checkpoint().index + 1))

    def entry(self, index: int) -> Entry | None:
        return next(iter(list(self.history.entries(index, index))), None)

    def open_orders(self) -> list[Order]:
        return [
            _decode_order(body) for (body,) in self._reader.execute("SELECT body FROM orders WHERE is_open")
        ]

    def by_id(self, id: str) -> Order | None:
        return self._order("SELECT body FROM orders WHERE id = ?", id)

    def by_number(self, number: str) -> Order | None:
        return self._order("SELECT body FROM orders WHERE number = ? ORDER BY cursor DESC LIMIT 1", number)

    def changes(self, since_index: int, cursor: int, limit: int) -> s.Changes:
        """Return a page of the orders saved after checkpoint `since_index`. The last has the checkpoint."""
        with self.at_one_moment():  # For the last page and its checkpoint.
            rows = self._reader.execute(
                "SELECT cursor, body FROM orders WHERE cursor >= max(?, "
                "(SELECT cursor FROM orders WHERE saved_at > ? ORDER BY saved_at, cursor LIMIT 1)) "
                "ORDER BY cursor LIMIT ?",
                (min(cursor, 2**62) + 1, since_index, limit),
            ).fetchall()
            checkpoint = self.checkpoint() if len(rows) < limit else None
        return s.Changes(
            [_decode_order(body) for _, body in rows], rows[-1][0] if rows else cursor, checkpoint
        )

    def _may_change_level(self, write: s.Write) -> bool:
        """Whether a write could raise or lower the file's format.

        A rise that was never committed is written over like any other entry.
        """
        if not isinstance(write, s.Append):
            return isinstance(write, s.Published | s.Install | s.SetAside)
        if self.level < LEVEL and level_raised_by(write.entries) > self.level:
            return True
        later = self._writer.execute("SELECT 1 FROM entries WHERE position = ?", (write.entries[0].index,))
        return bool(later.fetchall())

    def _set_format(self) -> None:
        written = Journal(self._path, self._writer, self._writer)
        level = max(written.published().level, folded_in(written.checkpoint()).books.level)
        if level < LEVEL:
            level = max(level, level_raised_by(written.entries()))
        if level != self.level:
            self._writer.execute(f"PRAGMA user_version = {level:d}")
            self.level = level

    def _execute(self, write: s.Write) -> None:
        run, run_many = self._writer.execute, self._writer.executemany
        match write:
            case s.Append():
                run("DELETE FROM entries WHERE position >= ?", (write.entries[0].index,))
                self._insert(write.entries)
            case s.Save():
                run_many(f"{_SAVE} VALUES (?, ?, ?, ?, {write.checkpoint.index:d})", map(_row, write.orders))
                self._put("checkpoint", write.checkpoint)
            case s.Votes():
                self._put("votes", write)
            case s.Published():
                self._put("published", write)
            case s.Stage():
                if write.first:
                    run("DELETE FROM staged")
                run_many("INSERT INTO staged VALUES (?, ?, ?, ?)", map(_row, write.orders))
            case s.Install():
                run(f"{_SAVE} SELECT *, ? FROM staged ORDER BY rowid", (write.checkpoint.index,))
                run("DELETE FROM staged")
                if not write.keep_suffix:
                    self._open_gap(write.checkpoint)
                self._put("checkpoint", write.checkpoint)
            case s.Restore():
                self._narrow_gap(write)
            case s.SetAside():
                run("DELETE FROM orders")
                run("DELETE FROM entries")
                run("DELETE FROM gaps")
                self._put("checkpoint", s.Checkpoint())

    def _insert(self, entries: list[Entry]) -> None:
        rows = [(entry.index, entry.epoch, entry.payload, entry.digest) for entry in entries]
        self._writer.executemany("INSERT INTO entries VALUES (?, ?, ?, ?)", rows)

    def _open_gap(self, snapshot: s.Checkpoint) -> None:
        """Record the entries that a snapshot passes over as a gap.

        What follows the old checkpoint is deleted, since it may never have been committed.
        """
        kept = JournalReader(self._writer).checkpoint().index
        self._writer.execute("DELETE FROM entries WHERE position > ?", (kept,))
        self._writer.execute("INSERT INTO gaps VALUES (?, ?, ?)", (kept + 1, snapshot.index, snapshot.digest))

    def _narrow_gap(self, restore: s.Restore) -> None:
        """Store fetched entries at the end of their gap.

        The gap may be gone, if the journal has been set aside since these were asked for.
        """
        first, last, run = restore.entries[0], restore.entries[-1], self._writer.execute
        narrowed = run(
            "UPDATE gaps SET last = ?, last_digest = ? WHERE first <= ? AND last = ? AND last_digest = ?",
            (first.index - 1, restore.previous, first.index, last.index, last.digest),
        )
        if narrowed.rowcount:
            self._insert(restore.entries)
            run("DELETE FROM gaps WHERE last < first")

    def _copy_to(self, path: Path) -> None:
        with _connect(path) as copy:
            self._writer.backup(copy)

    def _order(self, query: str, key: str) -> Order | None:
        rows = self._reader.execute(query, (key,)).fetchall()
        return _decode_order(rows[0][0]) if rows else None

    def _get(self, key: str, kind: type[T], default: T) -> T:
        rows = self._reader.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchall()
        return msgspec.msgpack.decode(rows[0][0], type=kind) if rows else default

    def _put(self, key: str, value: object) -> None:
        self._writer.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, _encode(value)))


def _check_format(path: Path, connection: sqlite3.Connection) -> int:
    if (found := database_format(path, connection, FORMAT_VERSION)) < FIRST_LEVEL:
        raise _lost(path, "it is empty")
    return found


def _row(order: Order) -> tuple[str, str | None, bool, bytes]:
    return order.advice.id, order.number or None, order.is_open, _encode(order)


@contextmanager
def _connect(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(connect(path)) as connection:
        sync_commits(connection)
        connection.execute("PRAGMA cache_size = -16000")
        connection.execute("PRAGMA secure_delete = OFF")
        yield connection


def _create(state_dir: Path, credential: Credential, batch: list[s.Write]) -> None:
    path = state_dir / FILE_NAME
    create_private(path)
    try:
        with _connect(path) as connection:
            use_write_ahead_log(connection)
            connection.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
            connection.execute("INSERT INTO meta VALUES ('member', ?)", (_encode(credential.id),))
            journal = Journal(path, connection, connection)
            journal.begin(batch)
            journal.commit()
    except sqlite3.OperationalError as error:
        raise BadInput(f"cannot write {path}: {error}") from error


def _lost(path: Path, why: str) -> BadInput:
    return BadInput(
        f"cannot use the journal {path} ({why}). A member that has lost its journal has forgotten its votes: "
        "revoke it, invite it anew and join in a fresh home"
    )
