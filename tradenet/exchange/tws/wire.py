"""Frames: a four-byte length, then text fields that each end with NUL."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from enum import IntEnum

from tradenet.core.trading.values import plain, quoted

VERSION = 178
GREETING = b"API\0"
LENGTH_BYTES = 4
MAX_FRAME_BYTES = 16 * 1024
MAX_ID = 2**31 - 1
NO_ID = -1
UNSET = "1.7976931348623157E308"

Field = str | int | Decimal | None

_INTEGER = re.compile(r"-?\d{1,10}", re.ASCII)


class GarbledRequest(Exception):
    """Bytes that are no request. They end the connection."""


class Code(IntEnum):
    """IB's error and notice codes."""

    TOO_FAST = 100
    TOO_MANY_QUOTES = 101
    DUPLICATE_QUOTE_ID = 102
    DUPLICATE_ORDER_ID = 103
    TOO_LATE_TO_MODIFY = 104
    MODIFY_MISMATCH = 105
    OFF_TICK = 110
    NOT_CANCELLABLE = 161
    NO_HISTORY = 162
    NO_CONTRACT = 200
    REJECTED = 201
    CANCELLED = 202
    UNKNOWN_QUOTE_ID = 300
    TOO_MANY_BOOKS = 309
    UNKNOWN_BOOK_ID = 310
    BOOK_HALTED = 316
    BOOK_RESET = 317
    UNREADABLE = 320
    INVALID = 321
    FAILED = 322
    CLIENT_ID_IN_USE = 326
    TYPE_CHANGED = 329
    NOT_SUBSCRIBED = 354
    HELD = 404
    TIF_CHANGED = 462
    LINK_LOST = 1100
    LINK_BACK_WITHOUT_DATA = 1101
    LINK_BACK = 1102
    NEVER_CREATED = 1104
    STILL_PROCESSING = 2102
    QUOTE_FARM_UP = 2104
    HISTORY_FARM_UP = 2106
    LINK_DOWN = 2110
    CONTRACT_FARM_UP = 2158
    UNKNOWN_ORDER_ID = 10147
    TOO_LATE_TO_CANCEL = 10148
    ZERO_ORDER_ID = 10149
    DELAYED = 10167
    NO_DELAYED = 10168
    FRACTION = 10243
    TIF_PRESET = 10349


class RequestError(Exception):
    """A request that is answered with an error message."""

    def __init__(self, code: Code, text: str) -> None:
        super().__init__(text)
        self.code = code


class RequestFields:
    """The fields of one request, by position."""

    def __init__(self, payload: bytes) -> None:
        if not payload.endswith(b"\0"):
            raise GarbledRequest("a request does not end with NUL")
        self._fields = payload[:-1].decode(errors="replace").split("\0")
        self.kind = self.integer(0)

    def __getitem__(self, place: int) -> str:
        if place >= len(self._fields):
            raise GarbledRequest(f"request {self.kind} has only {len(self._fields)} fields")
        return self._fields[place]

    def integer(self, place: int) -> int:
        text = self[place]
        if not _INTEGER.fullmatch(text) or abs(int(text)) > MAX_ID:
            raise GarbledRequest(f"field {place}, {quoted(text)}, is not a 32-bit integer")
        return int(text)

    def is_set(self, place: int) -> bool:
        """Whether the field is anything but empty, zero, false or IB's mark for unset."""
        return self[place].upper().replace("+", "") not in ("", "0", "0.0", "FALSE", str(MAX_ID), UNSET)


class Deframer:
    """Splits a client's bytes into payloads, after checking its greeting."""

    def __init__(self) -> None:
        self._unread = bytearray()
        self._is_greeted = False

    def feed(self, data: bytes) -> None:
        self._unread += data

    def take(self) -> bytes | None:
        """The next payload, if all of it has come."""
        if not self._is_greeted:
            if not GREETING.startswith(self._unread[: len(GREETING)]):
                raise GarbledRequest("it does not speak the TWS protocol")
            if len(self._unread) < len(GREETING):
                return None
            del self._unread[: len(GREETING)]
            self._is_greeted = True
        size = int.from_bytes(self._unread[:LENGTH_BYTES])
        if size > MAX_FRAME_BYTES:
            raise GarbledRequest(f"a frame is over {MAX_FRAME_BYTES} bytes")
        end = LENGTH_BYTES + size
        if len(self._unread) < end:
            return None
        payload = bytes(self._unread[LENGTH_BYTES:end])
        del self._unread[:end]
        return payload


def frame(*fields: Field) -> bytes:
    payload = "".join(f"{_text(field)}\0" for field in fields).encode()
    return len(payload).to_bytes(LENGTH_BYTES) + payload


def utc(wall_ms: int) -> datetime:
    return datetime.fromtimestamp(wall_ms // 1000, UTC)


def timestamp(wall_ms: int) -> str:
    return f"{utc(wall_ms):%Y%m%d %H:%M:%S} UTC"


def _text(field: Field) -> str:
    if isinstance(field, Decimal):
        return plain(field)
    return str(int(field)) if isinstance(field, int) else field or ""
