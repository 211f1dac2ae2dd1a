"""Whatever is stored says which format it has. docs/compatibility.md lists them."""

from pathlib import Path
from typing import TypeVar

import msgspec

from tradenet.errors import BadInput


class NewerFormat(BadInput):
    """Unlike damage, this is never a reason to start afresh."""


class Versioned(msgspec.Struct):
    """The base of a JSON file's content."""

    format: int


Content = TypeVar("Content", bound=Versioned)


def check_format(what: str | Path, found: int, newest: int) -> None:
    if found > newest:
        raise NewerFormat(
            f"{what} has format {found}, and this tradenet reads up to {newest}; upgrade tradenet"
        )


def in_file(path: Path, fault: BadInput) -> BadInput:
    """Names the file, and keeps a newer format apart from other faults."""
    return (NewerFormat if isinstance(fault, NewerFormat) else BadInput)(f"{path}: {fault}")


def read_versioned(path: Path, kind: type[Content], newest: int) -> Content:
    """The format is read first, since a newer one may have any shape.

    Raises `NewerFormat`, `OSError`, or for any damage `msgspec.DecodeError`.
    """
    content = path.read_bytes()
    try:
        check_format(path, msgspec.json.decode(content, type=Versioned).format, newest)
        return msgspec.json.decode(content, type=kind)
    except (UnicodeDecodeError, RecursionError) as error:
        raise msgspec.DecodeError(str(error)) from None
