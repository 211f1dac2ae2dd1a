"""FIX's tag=value encoding.

A Python loop over the fields would cost more than the rest of an order's path. So both directions
check a whole message with a few string operations, and go field by field only where that finds
something unusual.
"""

import re
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum

from tradenet.core.fix import tags
from tradenet.core.trading.values import plain
from tradenet.errors import BadInput

SOH = "\x01"
MAX_BODY_BYTES = 64 * 1024

Value = str | int | Decimal | bytes | None  # None leaves the field out. Only a data field takes bytes.
Fields = Iterable[tuple[str, Value]]

_START = b"8=FIX"
_HEAD = re.compile(rb"8=(FIX[A-Z0-9.]{1,8})\x019=(\d{1,9})\x01")
_MAX_HEAD_BYTES = 26
_TRAILERS = [b"\x0110=%03d\x01" % checksum for checksum in range(256)]
_TRAILER_BYTES = 7
_ADLER_MODULUS = 65521
_ORDINARY_BODY = re.compile(r"(?:[0-9]++=[^\x01=]*+\x01)++")
_FIELD = re.compile(r"(-?[0-9]+)=([^\x01]*)\x01")
_LENGTH_TAGS = frozenset(tags.DATA_AFTER_LENGTH)
_LENGTH_BEFORE_DATA = {data: length for length, data in tags.DATA_AFTER_LENGTH.items()}


class Version(StrEnum):
    FIX42 = "FIX.4.2"
    FIX44 = "FIX.4.4"


class Message(dict[str, str]):
    """A decoded message: its values by tag, from MsgType up to the checksum, as Latin-1 text.

    A repeated tag gives its last value.
    """

    __slots__ = ("_flat", "kind", "version")

    def __init__(self, version: str, flat: list[str]) -> None:
        """Build a message from `flat`, which is tag, value, tag, value, starting with MsgType."""
        each = iter(flat)
        super().__init__(zip(each, each))  # noqa: B905
        self.version = version
        self.kind = flat[1]
        self._flat = flat

    def pairs(self) -> list[tuple[str, str]]:
        """Every field, in order."""
        return list(zip(self._flat[::2], self._flat[1::2], strict=True))

    def repeated(self) -> list[str]:
        """The tags that come more than once."""
        if 2 * len(self) == len(self._flat):
            return []
        return [tag for tag, count in Counter(self._flat[::2]).items() if count > 1]

    def integer(self, tag: str) -> int | None:
        """Return a field as a number, or None if it is absent, negative or not a whole number."""
        return _integer(self.get(tag, ""))

    def group(self, count_tag: str) -> list[dict[str, str]]:
        """The entries of a repeating group, however many its count claims.

        Only a dictionary knows where a group ends, so the last entry also holds the fields after it.
        """
        if not self.integer(count_tag):
            return []
        members = self.pairs()[self._flat[::2].index(count_tag) + 1 :]
        entries: list[dict[str, str]] = []
        for tag, value in members:
            if tag == members[0][0]:
                entries.append({})
            entries[-1].setdefault(tag, value)
        return entries


@dataclass(frozen=True, slots=True)
class Garbled:
    """Bytes that were not a message, and were passed over."""

    reason: str


class Decoder:
    """Cuts a stream into messages. It keeps at most one unfinished message between calls."""

    def __init__(self, max_body_bytes: int = MAX_BODY_BYTES) -> None:
        self._max_body_bytes = max_body_bytes
        self._buffer = b""
        self._lost = False  # Nothing good has come since the last `Garbled`, so another would be no news.

    def feed(self, data: bytes) -> list[Message | Garbled]:
        """Take more bytes, and return the messages that they complete.

        A run of bad bytes is reported once.
        """
        buffer, start = self._buffer + data, 0
        found: list[Message | Garbled] = []
        while start < len(buffer):
            item, start = self._cut(buffer, start)
            if item is None:
                break
            lost = type(item) is Garbled
            if not (lost and self._lost):
                found.append(item)
            self._lost = lost
        self._buffer = buffer[start:]
        return found

    def _cut(self, buffer: bytes, start: int) -> tuple[Message | Garbled | None, int]:
        """Return what is at `start`, or None if it is unfinished, and where to go on."""
        head = _HEAD.match(buffer, start)
        if head is None:
            return _pass_over(buffer, start)
        body_start, length = head.end(), int(head[2])
        if length > self._max_body_bytes:
            return Garbled(f"BodyLength {length} is above {self._max_body_bytes}"), body_start
        body_end = body_start + length
        end = body_end + _TRAILER_BYTES
        if end > len(buffer):
            return None, start
        if not buffer.startswith(_TRAILERS[_checksum(buffer[start:body_end])], body_end - 1):
            return Garbled("BodyLength or CheckSum is wrong"), body_end
        flat = _split(buffer[body_start:body_end].decode("latin-1"))
        if not flat or flat[0] != tags.MSG_TYPE:
            return Garbled("a field is malformed, or MsgType is not the third"), end
        return Message(head[1].decode(), flat), end


def _checksum(data: bytes) -> int:
    """Return the sum of the bytes, modulo 256.

    The low half of Adler-32 is that sum until it wraps, and takes a tenth of the time.
    """
    cannot_wrap = len(data) <= _ADLER_MODULUS // (128 if data.isascii() else 256)
    return (zlib.adler32(data, 0) if cannot_wrap else sum(data)) & 255


def _pass_over(buffer: bytes, start: int) -> tuple[Garbled | None, int]:
    """Skip to where the next message may begin, unless the bytes at `start` may yet become one."""
    rest = buffer[start : start + _MAX_HEAD_BYTES]
    if len(rest) < _MAX_HEAD_BYTES and _START.startswith(rest[: len(_START)]):
        return None, start
    following = buffer.find(_START, start + 1)
    if following < 0:
        following = max(start + 1, len(buffer) - len(_START) + 1)
    return Garbled("BeginString and BodyLength do not come first"), following


def _split(body: str) -> list[str]:
    """Split a body into tag, value, tag, value. The list is empty if the body is malformed."""
    if _ORDINARY_BODY.fullmatch(body):
        flat = body[:-1].replace("=", SOH).split(SOH)
        if _LENGTH_TAGS.isdisjoint(flat[::2]):
            return flat
    return _split_slowly(body)


def _split_slowly(body: str) -> list[str]:
    """Split a body field by field, which also copes with data fields that hold a separator."""
    flat: list[str] = []
    position = 0
    while position < len(body):
        field = _FIELD.match(body, position)
        if field is None:
            return []
        start, end = field.span(2)
        if flat and tags.DATA_AFTER_LENGTH.get(flat[-2]) == field[1]:
            length = _integer(flat[-1])
            if length is None or not body.startswith(SOH, start + length):
                return []
            end = start + length
        flat += (field[1], body[start:end])
        position = end + 1
    return flat


def _integer(text: str) -> int | None:
    return int(text) if text.isdecimal() and len(text) <= 18 else None


def encode_fields(fields: Fields) -> str:
    """Encode fields as `tag=value` text, leaving out those that are None.

    Raises `BadInput` for a value that is empty, or that could be read as more than one field.
    """
    present = [field for field in fields if field[1] is not None]
    try:
        text = "".join(
            [f"{tag}={value if type(value) is str else _number(value)}\x01" for tag, value in present]
        )
    except TypeError:
        return "".join([_encode_field(tag, value) for tag, value in present])
    visible = text.replace(SOH, "")
    if len(text) - len(visible) == len(present) and _is_ordinary(visible) and "=\x01" not in text:
        return text
    return "".join([_encode_field(tag, value) for tag, value in present])


def _is_ordinary(text: str) -> bool:
    return text.isascii() and text.isprintable()


def _number(value: Value) -> str:
    if type(value) is int:
        return str(value)
    if type(value) is Decimal and value.is_finite():
        return plain(value)
    raise TypeError


def _encode_field(tag: str, value: Value) -> str:
    """Check and encode one field. The errors leave the value out, since it may be a password."""
    if isinstance(value, bytes) and value and tag in _LENGTH_BEFORE_DATA:
        return f"{_LENGTH_BEFORE_DATA[tag]}={len(value)}\x01{tag}={value.decode('latin-1')}\x01"
    try:
        text = value if isinstance(value, str) else _number(value)
    except TypeError:
        raise BadInput(f"FIX field {tag} takes text or an exact, finite number") from None
    if not text or not text.isprintable() or max(text) > "\xff":
        raise BadInput(f"FIX field {tag} is empty, or has a control character or one outside Latin-1")
    return f"{tag}={text}\x01"


def frame(version: str, body: str) -> bytes:
    """Add the head and the checksum to encoded fields, the first of which is MsgType."""
    message = f"8={version}\x019={len(body)}\x01{body}".encode("latin-1")
    return b"%b10=%03d\x01" % (message, _checksum(message))


def encode(version: str, fields: Fields) -> bytes:
    return frame(version, encode_fields(fields))
