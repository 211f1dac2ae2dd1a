"""Opens and upgrades SQLite files. Every connection in the package is made here.

Failures come out as `sqlite3.Error` or `OSError`, for the store to word: only it knows the remedy.
"""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import Literal

from tradenet.format_versions import check_format

DEFAULT_PATIENCE_SECONDS = 5.0  # How long a statement waits for another connection's lock.


def create_private(path: Path, exist_ok: bool = False) -> None:
    """Create an empty database that only its owner can read. SQLite gives its log the same mode.

    Never call this on a database that is open: closing any descriptor of it drops this process's locks.
    """
    os.close(os.open(path, os.O_CREAT | os.O_WRONLY | (0 if exist_ok else os.O_EXCL), 0o600))


def connect(
    path: Path, mode: Literal["ro", "rw", "rwc"] = "rwc", patience_seconds: float = DEFAULT_PATIENCE_SECONDS
) -> sqlite3.Connection:
    """Open a database: `ro` only to read it, `rw` to write it too, `rwc` also to create it if it is missing.

    Each statement commits by itself unless the caller says BEGIN. Threads may use the connection in turn.
    """
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?mode={mode}",
        uri=True,
        timeout=patience_seconds,
        isolation_level=None,
        check_same_thread=False,
    )


def connect_scratch() -> sqlite3.Connection:
    """Open a temporary database, for more rows than memory should hold. SQLite removes it on closing.

    Writes gather in one transaction, which nobody need commit.
    """
    return sqlite3.connect("", check_same_thread=False)


@contextmanager
def read_database(
    path: Path, newest_format: int, patience_seconds: float = DEFAULT_PATIENCE_SECONDS
) -> Iterator[sqlite3.Connection]:
    """Open a database read-only, even while its owner is using it. Raises `NewerFormat`."""
    with closing(connect(path, "ro", patience_seconds)) as connection:
        database_format(path, connection, newest_format)
        yield connection


def database_format(name: str | Path, connection: sqlite3.Connection, newest: int) -> int:
    """Return the database's format version, which is 0 if it is empty. Raises `NewerFormat`."""
    [(version,)] = connection.execute("PRAGMA user_version")
    check_format(name, version, newest)
    return int(version)


def sync_commits(connection: sqlite3.Connection) -> None:
    """Make each commit on this connection wait until it is on the disk."""
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA fullfsync = ON")  # Without it, macOS stops at the drive's cache.


def use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """Switch the file to WAL, in which readers and the writer do not block each other. The file keeps it."""
    connection.execute("PRAGMA journal_mode = WAL")


def prepare_store(
    path: Path, connection: sqlite3.Connection, upgrades: Sequence[Sequence[str]], is_exclusive: bool = False
) -> None:
    """Give a store a write-ahead log and synced commits, and bring it to the newest format.

    `upgrades[n]` holds the statements that lead from format n to the next. All that are due run in one
    transaction. A newer file raises `NewerFormat`, and is left as it was.

    With `is_exclusive`, the file stays locked against everybody else until the connection is closed.
    """
    newest = len(upgrades)
    if is_exclusive:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    database_format(path, connection, newest)  # Before WAL changes a newer file.
    use_write_ahead_log(connection)
    sync_commits(connection)
    with connection:
        connection.execute("BEGIN EXCLUSIVE" if is_exclusive else "BEGIN IMMEDIATE")
        found = database_format(path, connection, newest)  # Again, now under the lock.
        if found < newest or is_exclusive:  # The write also syncs what a killed owner left unsynced.
            for statement in chain(*upgrades[found:], [f"PRAGMA user_version = {newest}"]):
                connection.execute(statement)


def is_busy(error: sqlite3.Error) -> bool:
    """Whether the error only says that another connection holds the lock."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
