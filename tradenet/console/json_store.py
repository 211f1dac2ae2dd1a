"""A small private JSON file that several processes may read and change."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from tradenet.errors import TradenetError
from tradenet.files.atomic_write import locked, make_directories, write_private
from tradenet.format_versions import NewerFormat, Versioned, read_versioned

FORMAT_VERSION = 1

Entry = TypeVar("Entry")


class StoreFault(TradenetError):
    """The file cannot be used. The fault is the console's own, never that of whoever sent a request."""

    exit_status = 2


class _File(Versioned):
    entries: msgspec.Raw = msgspec.Raw(b"[]")


class Store(Generic[Entry]):
    """A list of entries in one JSON file, changed under a lock."""

    def __init__(self, path: Path, entries: type[list[Entry]]) -> None:
        self._path, self._entries = path, entries

    def read(self) -> list[Entry]:
        try:
            file = read_versioned(self._path, _File, FORMAT_VERSION)
            return msgspec.json.decode(file.entries, type=self._entries)
        except FileNotFoundError:
            return []
        except NewerFormat as fault:
            raise StoreFault(str(fault)) from None
        except OSError as error:
            raise StoreFault(f"cannot read {self._path}: {error.strerror}") from None
        except (msgspec.DecodeError, ValueError):
            raise StoreFault(f"{self._path} is damaged; delete it to start afresh") from None

    @contextmanager
    def edit(self) -> Iterator[list[Entry]]:
        """Yield the list to be changed. It is on the disk when the block ends, unless that raises."""
        try:
            make_directories(self._path.parent, [])
            with locked(self._path.parent):
                before = self.read()
                entries = list(before)
                yield entries
                if entries != before:
                    file = {"format": FORMAT_VERSION, "entries": entries}
                    write_private(self._path, msgspec.json.encode(file))
        except OSError as error:
            raise StoreFault(f"cannot write {self._path}: {error.strerror}") from None
