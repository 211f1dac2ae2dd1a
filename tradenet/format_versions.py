"""Checks the format version that everything stored carries. docs/compatibility.md lists the formats."""

from pathlib import Path
from typing import TypeVar

import msgspec

from tradenet.errors import BadInput


class NewerFormat(BadInput):
    """A newer release wrote this. Unlike damage, this is never a reason to start afresh."""


class Versioned(msgspec.Struct):
    """The base class of a JSON file's content, which holds its format version."""

    format: int


Content = TypeVar("Content", bound=Versioned)


def check_format(what: str | Path, found: int, newest: int) -> None:
    """Raise `NewerFormat` if the format that was found is newer than this release reads."""
    if found > newest:
        raise NewerFormat(
            f"{what} has format {found}, and this tradenet reads up to {newest}; upgrade tradenet"
        )


def in_file(path: Path, fault: BadInput) -> BadInput:
    """Return the fault with the file's name before it. A `NewerFormat` stays one."""
    return (NewerFormat if isinstance(fault, NewerFormat) else BadInput)(f"{path}: {fault}")


def read_versioned(path: Path, kind: type[Content], newest: int) -> Content:
    """Read a JSON file as `kind`. The format is read first, since a newer one may have any shape.

    Raises `NewerFormat`, `OSError`, or for any damage `msgspec.DecodeError`.
    """
    content = path.read_bytes()
    try:
        check_format(path, msgspec.json.decode(content, type=Versioned).format, newest)
        return msgspec.json.decode(content, type=kind)
    except (UnicodeDecodeError, RecursionError) as error:
        raise msgspec.DecodeError(str(error)) from None
