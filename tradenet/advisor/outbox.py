"""Records which group each advice goes to, on the disk before the advice is first sent.

One group takes a repeated id for the same order; a second group would place it again. So the first to record
an id decides where it goes, for every command that shares the home and for every later one. No id is ever
forgotten: it would look new, and could go to a second group.
"""

import sqlite3
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import msgspec
import trio

from tradenet.errors import BadInput
from tradenet.files.atomic_write import sync_directory
from tradenet.files.database import connect, create_private, is_busy, prepare_store

LOCK_PATIENCE_SECONDS = 10.0
LOCK_RETRY_SECONDS = 0.002
QUICK_SECONDS = 0.002  # A disk that syncs faster than this is not worth the trip to a thread and back.
QUICK_IDS = 1024

Value = TypeVar("Value")

_UPGRADES = (  # Each leads to the next format.
    ["CREATE TABLE advice (position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, went_to TEXT NOT NULL)"],
    ["ALTER TABLE advice ADD COLUMN is_pinned INTEGER NOT NULL DEFAULT 0"],
)
FORMAT_VERSION = len(_UPGRADES)

# A batch is one statement and one row of results: SQLite gives up the interpreter lock for every row.
_RECORD = "INSERT OR IGNORE INTO advice (id, went_to) SELECT value, ? FROM json_each(?)"
_ELSEWHERE = """
    SELECT json_group_object(advice.id, went_to) FROM json_each(?) CROSS JOIN advice ON advice.id = value
    WHERE went_to != ?
"""
_MOVE = """
    UPDATE advice SET went_to = ? WHERE id IN (SELECT value FROM json_each(?))
    AND went_to = ? AND NOT is_pinned
"""
_PIN = "UPDATE advice SET is_pinned = 1 WHERE id IN (SELECT value FROM json_each(?)) AND went_to = ?"


class Outbox:
    """The home's table of advice ids, each with its group. Several processes may use it at once."""

    def __init__(self, path: Path) -> None:
        """The file is opened when it is first needed."""
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._turn = trio.Lock()
        self._is_quick = False

    async def record(self, ids: Sequence[str], group: str, leaving: str | None = None) -> dict[str, str]:
        """Binds new ids to `group`. Returns those that stay bound to another, each with that group.

        `leaving` must have journalled all of them `unavailable`. Those that are still bound to it move.
        """
        encoded = _encode(ids)

        def work(connection: sqlite3.Connection) -> dict[str, str]:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                if leaving is not None:
                    connection.execute(_MOVE, (group, encoded, leaving))
                are_new = connection.execute(_RECORD, (group, encoded)).rowcount == len(ids)
                return {} if are_new else _elsewhere(connection, encoded, group)

        return await self._use(work, len(ids))

    async def groups_of(self, ids: Sequence[str]) -> dict[str, str]:
        """Return the group of each of these ids that has been recorded."""
        encoded = _encode(ids)
        return await self._use(lambda connection: _elsewhere(connection, encoded, ""), len(ids))

    async def pin(self, ids: Sequence[str], group: str) -> dict[str, str]:
        """Bind these ids to `group` for good. Return those that have left it already, each with its group."""
        encoded = _encode(ids)

        def work(connection: sqlite3.Connection) -> dict[str, str]:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                connection.execute(_PIN, (encoded, group))
                return _elsewhere(connection, encoded, group)

        return await self._use(work, len(ids))

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    async def _use(self, work: Callable[[sqlite3.Connection], Value], ids: int) -> Value:
        """Run `work` on the database, in a thread unless the disk is quick, retrying while it is locked."""
        deadline = trio.current_time() + LOCK_PATIENCE_SECONDS
        while True:
            try:
                if self._is_quick and ids <= QUICK_IDS and not self._turn.locked():
                    return self._timed(work)
                async with self._turn:
                    return await trio.to_thread.run_sync(self._timed, work)
            except sqlite3.Error as error:
                if not is_busy(error) or trio.current_time() > deadline:
                    raise BadInput(f"cannot use the outbox {self._path} ({error}); not sent") from error
            except OSError as error:
                raise BadInput(f"cannot use the outbox {self._path} ({error.strerror}); not sent") from error
            await trio.sleep(LOCK_RETRY_SECONDS)

    def _timed(self, work: Callable[[sqlite3.Connection], Value]) -> Value:
        if self._connection is None:
            self._connection = self._open()
        began = time.perf_counter()
        value = work(self._connection)
        self._is_quick = time.perf_counter() - began < QUICK_SECONDS
        return value

    def _open(self) -> sqlite3.Connection:
        if not self._path.exists():
            create_private(self._path, exist_ok=True)  # Another command may be creating it too.
            sync_directory(self._path.parent)
        connection = connect(self._path, patience_seconds=0)
        try:
            prepare_store(self._path, connection, _UPGRADES)
            connection.execute("PRAGMA wal_autocheckpoint = 100")  # A reused log syncs faster.
        except BaseException:
            connection.close()
            raise
        return connection


def _encode(ids: Sequence[str]) -> str:
    return msgspec.json.encode(ids).decode()


def _elsewhere(connection: sqlite3.Connection, ids: str, group: str) -> dict[str, str]:
    """Return those of the ids, a JSON list, that are bound to another group, each with that group."""
    [(found,)] = connection.execute(_ELSEWHERE, (ids, group))
    return msgspec.json.decode(found, type=dict[str, str])
