"""Typed messages to and from one authenticated member.

Sending never waits, so that a core's effects can be carried out whatever the slowest peer does. A task of the
link's own writes all that has been sent since its last turn. An urgent link writes each message at once, and
leaves to the task only what the stream has no room for. Receiving reads the stream directly, so that a link
which nobody reads holds back its sender.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, Protocol

import msgspec
import trio

from tradenet.core.group.protocol.members import Credential
from tradenet.core.group.protocol.release_info import THIS_RELEASE
from tradenet.core.trading.values import printable
from tradenet.mesh.frames import BadFrame, FrameDecoder, FrameKind, frame

MAX_QUEUED_BYTES = 32 * 1024 * 1024
MAX_READ_BYTES = 64 * 1024  # One `receive` returns this much at most, beyond a message begun earlier.
FLUSH_SECONDS = 0.5
LAST_LOOK_SECONDS = 0.25

Shortcut = Callable[[list[Any]], bool]  # Says whether it has dealt with the messages. It may not wait.

_encode = msgspec.msgpack.Encoder().encode


class LinkClosed(Exception):
    """The link has ended or could not be made. This says nothing about what the other side received."""


class LinkRefused(LinkClosed):
    """One side will not have the other, for the reason given."""


class Pipe(Protocol):
    """A stream of bytes. A peer that has gone is no error: nothing more is read, and writes return False."""

    async def receive(self, max_bytes: int) -> bytes:
        """Return up to `max_bytes`, or nothing at the end. Cancelling it loses nothing."""

    async def divert(self, take: Callable[[bytes], bool]) -> None:
        """Have the task that reads the socket give `take` whatever arrives alone, without waking the caller.

        Returns when there is something to `receive`, or when `take` returns False. What `take` raises is
        raised here.
        """

    def send_nowait(self, data: bytes) -> bool:
        """Take all of `data` at once or none of it, and return which."""

    async def send(self, data: bytes) -> bool:
        """Write `data`, waiting for room."""

    def close(self) -> None:
        """End this direction. The other side still reads to the end of what was sent."""

    async def flush(self) -> None:
        """Wait until the operating system has all that was sent."""


class Link:
    """Sends and receives the messages of one service, over a stream to the member `peer`."""

    def __init__(
        self,
        stream: Pipe,
        peer: Credential,
        receives: Any,
        max_receive_bytes: int,
        max_send_bytes: int,
        greeting: bytes = b"",
    ) -> None:
        """Take over `stream`, and write `greeting` to it first. The caller must keep `run` going."""
        self.peer = peer
        self.release = THIS_RELEASE  # The release that `peer` runs.
        self.chain = (b"", b"")  # The certificates behind `peer`, if it was the one to dial.
        self.relay = ""  # The name of the member that carries it, unless it is direct.
        self.is_urgent = False
        self._stream = stream
        self._frames = FrameDecoder(max_receive_bytes)
        self._decode = _decoder(receives).decode
        self._max_send_bytes = max_send_bytes
        self._queue: list[bytes] = []
        self._unwritten_bytes = 0
        self._writable = True
        self._ending: LinkClosed | None = None
        self._idle_writer = trio.lowlevel.ParkingLot()
        self._drainers = trio.lowlevel.ParkingLot()
        self._writing = trio.CancelScope()
        self._reading = trio.CancelScope()
        if greeting:
            self._enqueue(greeting)

    @property
    def closed(self) -> bool:
        """Whether nothing more can be sent. What arrived before the other side went can still be received."""
        return not self._writable

    def send(self, message: object) -> None:
        """Send a message, without waiting or raising.

        One that cannot be sent closes the link, so that none is skipped.
        """
        if not self._writable:
            return
        try:
            body = _encode(message)
        except (TypeError, ValueError, OverflowError, msgspec.EncodeError) as error:
            self._fail(f"a message cannot be encoded: {error}")
            return
        if len(body) > self._max_send_bytes:
            self._fail(f"a message of {len(body)} bytes is above the limit of {self._max_send_bytes}")
        elif self._unwritten_bytes + len(body) > MAX_QUEUED_BYTES:
            self._queue.clear()
            self._fail(f"{self.peer.name} is more than {MAX_QUEUED_BYTES} bytes behind")
        else:
            self._enqueue(frame(FrameKind.MESSAGE, body))

    async def receive(self, shortcut: Shortcut | None = None) -> list[Any]:
        """Return one message or more, in order. Raises `LinkClosed` at the end.

        Only one task at a time may call it, and cancelling it loses nothing. While it waits, messages may
        first be offered to `shortcut`, which saves a turn of the scheduler.
        """
        messages: list[Any] = []
        while not messages:
            if self._ending is not None:
                await trio.lowlevel.checkpoint()
                raise type(self._ending)(*self._ending.args)
            with trio.CancelScope() as self._reading:
                if shortcut is not None:
                    await self._stream.divert(partial(self._offer, shortcut, messages))
                if not messages:
                    data = await self._stream.receive(MAX_READ_BYTES)
                    if self._ending is None:
                        self._unpack(data, messages)
        return messages

    async def receive_within(self, seconds: float) -> list[Any]:
        """Like `receive`, but a silence of `seconds` raises `LinkClosed`.

        A last look tells the other side's silence from a stop of our own.
        """
        for patience in (seconds, LAST_LOOK_SECONDS):
            with trio.move_on_after(patience):
                return await self.receive()
        raise LinkClosed(f"{self.peer.name} has said nothing for {seconds:g} s")

    async def drain(self) -> None:
        """Wait until the stream has taken all that was sent.

        This keeps a bulk sender to its reader's pace.
        """
        while self._unwritten_bytes and self._writable:
            await self._drainers.park()

    def close(self, reason: str = "") -> None:
        """End the link.

        What was sent is still written, for `FLUSH_SECONDS`. A reason reaches the other side as `LinkRefused`.
        """
        self._end(LinkClosed(reason or "the link was closed"), FrameKind.REFUSAL if reason else None)

    async def run(self) -> None:
        """Write until the link has ended and is flushed, and then close the stream."""
        try:
            with self._writing:
                await self._write_queue()
                self._stream.close()
                await self._stream.flush()
        finally:
            self.close()
            self._stream.close()

    async def _write_queue(self) -> None:
        while self._queue or self._ending is None:
            if not self._queue:
                await self._idle_writer.park()
                continue
            data = b"".join(self._queue)
            self._queue.clear()
            if not await self._stream.send(data):
                self._writable = False  # Not yet the end: the other side's last words may be unread.
                self._queue.clear()
            self._unwritten_bytes -= len(data)
            self._drainers.unpark_all()

    def _offer(self, shortcut: Shortcut, declined: list[Any], data: bytes) -> bool:
        messages: list[Any] = []
        self._unpack(data, messages)
        if messages and not shortcut(messages):
            declined += messages
        return not declined

    def _unpack(self, data: bytes, messages: list[Any]) -> None:
        if not data:
            self._end(LinkClosed(f"the connection to {self.peer.name} ended"))
            return
        try:
            for kind, body in self._frames.feed(data):
                if kind != FrameKind.MESSAGE:
                    self._end(farewell(kind, body))
                    return
                messages.append(self._message(body))
        except BadFrame as error:
            self._fail(str(error))

    def _message(self, body: bytearray) -> Any:
        try:
            return self._decode(body)
        except Exception as error:  # Also RecursionError, and whatever a Struct's own checks raise.
            raise BadFrame(f"a message cannot be decoded: {error}") from error

    def _enqueue(self, data: bytes) -> None:
        if self.is_urgent and not self._unwritten_bytes and self._stream.send_nowait(data):
            return
        self._idle_writer.unpark_all()
        self._queue.append(data)
        self._unwritten_bytes += len(data)

    def _fail(self, fault: str) -> None:
        self._end(LinkClosed(printable(fault)), FrameKind.FAULT)

    def _end(self, ending: LinkClosed, tell: FrameKind | None = None) -> None:
        if self._ending is not None:
            return
        if tell is not None and self._writable:
            self._enqueue(frame(tell, printable(str(ending)).encode()))
        self._ending = ending
        self._writable = False
        self._reading.cancel()
        self._drainers.unpark_all()
        self._idle_writer.unpark_all()
        self._writing.deadline = trio.current_time() + FLUSH_SECONDS


def farewell(kind: int, body: bytearray) -> LinkClosed:
    """Return the ending that a frame stands for, when it is not of the kind expected."""
    if kind not in (FrameKind.REFUSAL, FrameKind.FAULT):
        return LinkClosed("a frame came out of turn")
    reason = printable(body.decode(errors="replace"))
    return LinkRefused(reason) if kind == FrameKind.REFUSAL else LinkClosed(reason)


@cache
def _decoder(union: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(union)
