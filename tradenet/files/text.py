"""Decodes users' text files, however an editor or a spreadsheet saved them. Every reader decodes here."""

import codecs
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

from tradenet.errors import BadInput

MAX_TOML_BYTES = 1 << 20

_MARKS = (  # The mark of UTF-32 LE starts with that of UTF-16 LE.
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a workbook or a zip archive"),
    (b"\xd0\xcf\x11\xe0", "an Office document"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"%PDF-", "a PDF document"),
    (b"{\\rtf", "rich text"),
)
_LEGACY = "tradenet.legacy"


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Windows-1252.

    The guess cannot change an order's terms, which are ASCII. At worst it garbles a heading or a currency
    sign, which is then refused.
    """
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_legacy)


def read_text(path: Path, max_bytes: int) -> str:
    """Read and decode a whole file. Raises `BadInput` if it is unreadable, too large or not text."""
    try:
        with path.open("rb") as file:
            return read_all(file, str(path), max_bytes)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None


def read_all(file: BinaryIO, source: str, max_bytes: int) -> str:
    """Read and decode the rest of an open file. `source` is what messages call it."""
    data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise BadInput(f"{source} is larger than the {max_bytes >> 10} KiB that tradenet takes")
    return TextDecoder(source).feed(data, final=True)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file. A number with a point comes back as a Decimal."""
    text = read_text(path, MAX_TOML_BYTES).replace("\u00a0", " ")  # As pasted from a web page.
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise BadInput(f"{path} is not valid TOML: {error}") from None


class TextDecoder:
    """Decodes bytes as they arrive. It drops a byte-order mark, and makes every line ending a line feed."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._unwanted = "\ufeff"

    def feed(self, data: bytes, final: bool = False) -> str:
        """Return the text that `data` completes. The first bytes decide the encoding."""
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < len(codecs.BOM_UTF32) and not final and not data.endswith(b"\n"):
                return ""
            encoding = _encoding(data, self._source)
            errors = _LEGACY if encoding == "utf-8" else "replace"
            self._decoder = codecs.getincrementaldecoder(encoding)(errors)
        raw = self._decoder.decode(data, final)
        text = raw.removeprefix(self._unwanted).replace("\r\n", "\n").replace("\r", "\n")
        if raw:
            self._unwanted = "\n" if raw.endswith("\r") else ""
        return text.removesuffix("\x1a") if final else text  # DOS ends a file with ^Z.


def _encoding(head: bytes, source: str) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for magic, what in _NOT_TEXT:
        if head.startswith(magic):
            raise BadInput(f"{source} is {what}; save it as plain text (a table as CSV)")
    sample = head[:1024]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) // 4 and min(even, odd) <= len(sample) // 32:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
