"""Writes files that are private from their first byte, whole or absent, and on the disk on return."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def write_private(path: Path, data: bytes) -> None:
    """Replace a file in one step, with content that only its owner can read."""
    descriptor, draft = tempfile.mkstemp(prefix=".draft-", dir=path.parent)  # Mode 0600.
    try:
        with open(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(draft)
        raise
    sync_directory(path.parent)


def make_directories(path: Path, made: list[Path]) -> None:
    """Make a directory and its missing parents, mode 0700. Add each new one to `made`, outermost first."""
    for directory in reversed([path, *path.parents]):
        if not directory.is_dir():
            directory.mkdir(mode=0o700, exist_ok=True)
            made.append(directory)
            sync_directory(directory.parent)


def sync_directory(path: Path) -> None:
    """Put a directory's entries on the disk, so that a new or renamed file survives a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Hold an exclusive lock on a directory, waiting for any other holder."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
