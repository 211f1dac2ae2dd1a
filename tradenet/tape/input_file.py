"""Reads a file as a stream of bytes, compressed or not. It is opened once, so a pipe will do."""

import gzip
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from io import BufferedIOBase
from pathlib import Path

from tradenet.core.trading.values import printable
from tradenet.errors import BadInput

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHUNK_BYTES = 1 << 16

_GZIP = b"\x1f\x8b"
_ZSTD = b"\x28\xb5\x2f\xfd"
_PACKINGS = (  # Those that are not read: where the mark is, and the mark.
    ("7-Zip", 0, b"7z\xbc\xaf\x27\x1c"),
    ("bzip2", 4, b"1AY&SY"),
    ("xz", 0, b"\xfd7zXZ\0"),
    ("tar", 257, b"ustar\0"),
    ("tar", 257, b"ustar  \0"),
)
_FAULTS = (OSError, EOFError, zlib.error, zstd.ZstdError)


class Source:
    """An open input file, whose first bytes can be looked at to tell its format.

    What `stack` holds is closed with the tape. A folder has no bytes.
    """

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path = path
        self.name = printable(str(path))  # For messages.
        self.stack = stack
        self.head = b""  # The first `CHUNK_BYTES` or so, decompressed.
        self.fault: str | None = None  # Why reading stopped short.
        try:
            self._file = None if path.is_dir() else self._open()
        except OSError as error:
            raise BadInput(f"{self.name}: cannot be read: {_cause(error)}") from None
        while len(self.head) < CHUNK_BYTES and (chunk := self._read()):
            self.head += chunk
        for packing, at, mark in _PACKINGS:
            if self.head.startswith(mark, at):
                raise BadInput(f"{self.name}: is packed with {packing}; unpack it, or use gzip or zstd alone")

    def chunks(self) -> Iterator[bytes]:
        """Yield all the bytes, once. A `BadInput` gives only the cause: the caller knows the place."""
        chunk = self.head
        while chunk:
            yield chunk
            chunk = self._read()
        if self.fault:
            raise BadInput(self.fault)

    def _open(self) -> BufferedIOBase:
        file = self.stack.enter_context(self.path.open("rb"))
        magic = file.peek(len(_ZSTD))
        if magic.startswith(_GZIP):
            return self.stack.enter_context(gzip.GzipFile(fileobj=file))
        if magic.startswith(_ZSTD):
            return self.stack.enter_context(zstd.ZstdFile(file))
        return file

    def _read(self) -> bytes:
        if self._file is None or self.fault:
            return b""
        try:
            return self._file.read1(CHUNK_BYTES)
        except _FAULTS as error:
            self.fault = _cause(error)
            return b""


def _cause(error: Exception) -> str:
    if isinstance(error, EOFError):
        return "the compressed file is cut short"
    return getattr(error, "strerror", None) or printable(str(error))
