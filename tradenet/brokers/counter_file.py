"""The small file in which an adapter keeps the numbers that it must never use twice."""

import os
from pathlib import Path
from typing import TypeVar

import msgspec

from tradenet.errors import BadInput
from tradenet.format_versions import Versioned, read_versioned

Stored = TypeVar("Stored", bound=Versioned)


def read_counters(path: Path, kind: type[Stored], newest_format: int, remedy: str) -> Stored | None:
    """Read the file, or return None if there is none. `remedy` ends the error for a damaged one."""
    try:
        return read_versioned(path, kind, newest_format)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except msgspec.DecodeError:
        raise BadInput(f"{path} is damaged; {remedy}") from None


def write_counters(path: Path, counters: Versioned) -> None:
    """Replace the file, and sync it. On `OSError` it holds either the old counters or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    fresh = path.with_suffix(".new")
    with fresh.open("wb") as file:
        file.write(msgspec.json.encode(counters))
        file.flush()
        os.fsync(file.fileno())
    fresh.replace(path)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
