"""Frames on a stream: a byte for the kind, four for the length of the body, and the body."""

import struct
from collections.abc import Iterator
from enum import IntEnum

HEADER = struct.Struct(">BI")
MAX_CONTROL_BYTES = 4096  # For the body of any frame but a message.


class FrameKind(IntEnum):
    MESSAGE = 0  # MessagePack.
    HELLO = 1
    REFUSAL = 2  # The last frame: why the sender will not have this peer, in UTF-8.
    FAULT = 3  # The last frame: what went wrong, in UTF-8. Another link may fare better.


class BadFrame(Exception):
    """The stream cannot be read any further."""


def frame(kind: FrameKind, body: bytes) -> bytes:
    return HEADER.pack(kind, len(body)) + body


class FrameDecoder:
    """Cuts a stream into frames.

    It holds at most one unfinished frame, whose length it has accepted, and the bytes last fed.
    """

    def __init__(self, max_message_bytes: int) -> None:
        self._limits: dict[int, int] = dict.fromkeys(FrameKind, MAX_CONTROL_BYTES)
        self._limits[FrameKind.MESSAGE] = max_message_bytes
        self._buffer = bytearray()

    def feed(self, data: bytes | bytearray) -> Iterator[tuple[int, bytearray]]:
        """Yield the kind and body of each frame that is now complete. A wrong header raises `BadFrame`."""
        buffer = self._buffer
        buffer += data
        while len(buffer) >= HEADER.size:
            kind, length = HEADER.unpack_from(buffer)
            self._check(kind, length)
            end = HEADER.size + length
            if len(buffer) < end:
                return
            body = buffer[HEADER.size : end]
            del buffer[:end]
            yield kind, body

    @property
    def missing_bytes(self) -> int:
        """How much can be fed without going past the end of the current frame."""
        length: int = HEADER.unpack_from(self._buffer)[1] if len(self._buffer) >= HEADER.size else 0
        return HEADER.size + length - len(self._buffer)

    def _check(self, kind: int, length: int) -> None:
        limit = self._limits.get(kind)
        if limit is None:
            raise BadFrame(f"a frame is of unknown kind {kind}")
        if length > limit:
            raise BadFrame(f"a frame of {length} bytes is above the limit of {limit}")
