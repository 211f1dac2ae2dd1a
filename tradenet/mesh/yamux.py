"""Yamux, libp2p's stream multiplexer, for any peer that speaks `/yamux/1.0.0`.

py-libp2p's own does not hold a sender to its window, so a peer can fill the receiver's memory, and its locks
cost several times what the network does. This one needs none: one task reads, a frame goes straight to the
wire, and another task writes only what the wire had no room for. Nothing that reads ever waits to write, so
two ends cannot deadlock.
"""

import struct
from collections import deque
from collections.abc import Callable

import trio
from libp2p.abc import IMuxedConn, IMuxedStream
from libp2p.connection_types import ConnectionType
from libp2p.network.connection.exceptions import RawConnError
from libp2p.peer.id import ID
from libp2p.stream_muxer.exceptions import (
    MuxedConnUnavailable,
    MuxedStreamClosed,
    MuxedStreamEOF,
    MuxedStreamError,
    MuxedStreamReset,
)
from multiaddr import Multiaddr

from tradenet.mesh.noise import MAX_MESSAGE_BYTES, NoiseSession

PROTOCOL = "/yamux/1.0.0"
HEADER = struct.Struct(">BBHII")  # Version, type, flags, stream, length.
DATA, WINDOW_UPDATE, PING, GO_AWAY = range(4)
SYN, ACK, FIN, RST = 1, 2, 4, 8

WINDOW_BYTES = 256 * 1024
MAX_STREAMS = 32
CLOSE_SECONDS = 0.5

_MAX_DATA_BYTES = MAX_MESSAGE_BYTES - HEADER.size
_MAX_DIVERTED_BYTES = 4096
_PAUSE_BYTES = 128 * 1024  # Streams wait to write while this much is unwritten.
_MAX_UNWRITTEN_BYTES = 1024 * 1024  # Only a peer that asks for replies and reads none gets here.


class _Violation(Exception):
    """The peer broke the protocol, and the connection must end."""


class Yamux(IMuxedConn):
    """Carries many streams over one Noise session."""

    def __init__(self, conn: NoiseSession, peer_id: ID) -> None:
        self.secured_conn = conn
        self.peer_id = peer_id
        self.event_started = trio.Event()
        self._streams: dict[int, YamuxStream] = {}
        self._unaccepted: deque[YamuxStream] = deque()
        self._next_id = 1 if conn.is_initiator else 2
        self._queue: list[bytes] = []  # Sealed.
        self._unwritten_bytes = 0
        self._writable = True
        self._closed = False
        self._running = trio.CancelScope()
        self._idle_writer = trio.lowlevel.ParkingLot()
        self._idle_acceptor = trio.lowlevel.ParkingLot()
        self._waiting_to_write = trio.lowlevel.ParkingLot()

    @property
    def is_initiator(self) -> bool:
        return self.secured_conn.is_initiator

    @property
    def is_established(self) -> bool:
        return self.event_started.is_set() and not self._closed

    @property
    def is_closed(self) -> bool:
        return self._closed

    async def start(self) -> None:
        """Read and write frames for as long as the connection lasts."""
        self.event_started.set()
        try:
            with self._running:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._write_frames)
                    await self._read_frames()
        finally:
            self._end()
            self._stop_writing()
            await self.secured_conn.close()

    async def close(self) -> None:
        self.hang_up()

    def hang_up(self, error_code: int = 0) -> None:
        """End the connection. What is queued is still written, for `CLOSE_SECONDS`."""
        if not self._closed:
            self._running.deadline = trio.current_time() + CLOSE_SECONDS
            self._end()
            self._send(GO_AWAY, 0, 0, error_code)

    async def open_stream(self) -> "YamuxStream":
        await trio.lowlevel.checkpoint()
        if self._closed or len(self._streams) >= MAX_STREAMS or self._next_id >= 2**32:
            raise MuxedConnUnavailable("the connection is closed or has too many streams")
        stream = self._streams[self._next_id] = YamuxStream(self, self._next_id)
        self._send(WINDOW_UPDATE, SYN, self._next_id, 0)
        self._next_id += 2
        return stream

    async def accept_stream(self) -> "YamuxStream":
        await trio.lowlevel.checkpoint()
        while not self._unaccepted:
            if self._closed:
                raise MuxedConnUnavailable("the connection is closed")
            await self._idle_acceptor.park()
        return self._unaccepted.popleft()

    async def flush(self) -> None:
        while self._unwritten_bytes and self._writable:
            await self._waiting_to_write.park()

    def get_transport_addresses(self) -> list[Multiaddr]:
        return self.secured_conn.get_transport_addresses()

    def get_connection_type(self) -> ConnectionType:
        return self.secured_conn.get_connection_type()

    def _send(self, type: int, flags: int, stream_id: int, length: int, data: bytes = b"") -> None:
        if not self._writable:
            return
        rest = self.secured_conn.seal(HEADER.pack(0, type, flags, stream_id, length) + data)
        if not self._unwritten_bytes:
            rest = rest[self.secured_conn.wire.write_some(rest) :]
        if rest:
            self._idle_writer.unpark_all()
            self._queue.append(rest)
            self._unwritten_bytes += len(rest)

    async def _write_frames(self) -> None:
        while self._queue or not self._closed:
            if not self._queue:
                await self._idle_writer.park()
                continue
            data = b"".join(self._queue)
            self._queue.clear()
            try:
                await self.secured_conn.wire.write(data)
            except RawConnError:  # Not yet the end: the peer's last words may be unread.
                self._stop_writing()
            self._unwritten_bytes -= len(data)
            self._waiting_to_write.unpark_all()
        self._running.cancel()

    async def _read_frames(self) -> None:
        buffer = bytearray()
        while not self._closed:
            try:
                buffer += await self.secured_conn.read()
            except Exception:  # The connection ended, or a message failed to decrypt.
                self._running.cancel()
                self._end()
                return
            try:
                self._take_frames(buffer)
            except _Violation:
                self.hang_up(error_code=1)

    def _take_frames(self, buffer: bytearray) -> None:
        while len(buffer) >= HEADER.size and not self._closed:
            version, type, flags, stream_id, length = HEADER.unpack_from(buffer)
            end = HEADER.size + (length if type == DATA else 0)
            if version != 0 or type > GO_AWAY or end > HEADER.size + WINDOW_BYTES:
                raise _Violation("a malformed header")
            if self._unwritten_bytes > _MAX_UNWRITTEN_BYTES:
                raise _Violation("replies are not being read")
            if len(buffer) < end:
                return
            if type == GO_AWAY:
                self.hang_up()
            elif type == PING:
                if flags & SYN:
                    self._send(PING, ACK, 0, length)
            else:
                credit = length if type == WINDOW_UPDATE else 0
                is_last = end == len(buffer) and not self.secured_conn.wire.has_unread
                self._on_stream_frame(stream_id, flags, credit, buffer[HEADER.size : end], is_last)
            del buffer[:end]

    def _on_stream_frame(
        self, stream_id: int, flags: int, credit: int, data: bytearray, is_last: bool
    ) -> None:
        if flags & SYN:
            self._on_new_stream(stream_id)
        if stream := self._streams.get(stream_id):
            stream._on_frame(flags, credit, data, is_last)

    def _on_new_stream(self, stream_id: int) -> None:
        if stream_id == 0 or stream_id % 2 == self._next_id % 2 or stream_id in self._streams:
            raise _Violation("a stream id that is not the peer's to use")
        if max(len(self._streams), len(self._unaccepted)) >= MAX_STREAMS:
            self._send(WINDOW_UPDATE, RST, stream_id, 0)
            return
        stream = self._streams[stream_id] = YamuxStream(self, stream_id)
        self._unaccepted.append(stream)
        self._idle_acceptor.unpark_all()
        self._send(WINDOW_UPDATE, ACK, stream_id, 0)

    def _stop_writing(self) -> None:
        self._writable = False
        self._queue.clear()
        self._waiting_to_write.unpark_all()

    def _end(self) -> None:
        self._closed = True
        for stream in list(self._streams.values()):
            stream._break()
        self._idle_acceptor.unpark_all()
        self._idle_writer.unpark_all()


class YamuxStream(IMuxedStream):
    """One stream of a connection.

    What has arrived can be read even after a reset, or after the connection has ended.
    """

    muxed_conn: Yamux

    def __init__(self, muxer: Yamux, stream_id: int) -> None:
        self.muxed_conn = muxer
        self._id = stream_id
        self._buffer = bytearray()
        self._send_window_bytes = WINDOW_BYTES
        self._unreported_bytes = 0  # Read, but not yet given back to the sender's window.
        self._sent_fin = self._got_fin = self._broken = False
        self._idle_reader = trio.lowlevel.ParkingLot()
        self._diversion: Callable[[bytes], bool] | None = None
        self._diversion_error: BaseException | None = None

    async def read(self, n: int | None = None) -> bytes:
        """Read up to `n` bytes. Cancelling it loses nothing."""
        if self._buffer or self._got_fin or self._broken:
            await trio.lowlevel.checkpoint()
        while not self._buffer:
            if self._got_fin:
                raise MuxedStreamEOF("the stream ended")
            if self._broken:
                raise MuxedStreamReset("the stream was reset")
            await self._idle_reader.park()
        return self._take(len(self._buffer) if n is None or n < 0 else n)

    async def divert(self, take: Callable[[bytes], bool]) -> None:
        """See `Pipe.divert`."""
        if self._buffer or self._got_fin or self._broken:
            return
        self._diversion = take
        try:
            await self._idle_reader.park()
        finally:
            error, self._diversion, self._diversion_error = self._diversion_error, None, None
            if error is not None:
                raise error

    async def write(self, data: bytes) -> None:
        """Write all of `data`. Cancelling it may leave a part written, and harms no other stream."""
        start = 0
        while start < len(data):
            if self._broken or not self.muxed_conn._writable:
                raise MuxedStreamReset("the stream was reset")
            if self._sent_fin:
                raise MuxedStreamClosed("the stream is closed for writing")
            part = data[start : start + min(self._send_window_bytes, _MAX_DATA_BYTES)]
            if part and self.write_nowait(part):
                start += len(part)
            else:
                await self.muxed_conn._waiting_to_write.park()

    def write_nowait(self, data: bytes) -> bool:
        """Write all of `data` as one frame if that can be done now, and return whether it was."""
        muxer = self.muxed_conn
        if self._broken or self._sent_fin or not muxer._writable:
            return False
        if (
            len(data) > min(self._send_window_bytes, _MAX_DATA_BYTES)
            or muxer._unwritten_bytes >= _PAUSE_BYTES
        ):
            return False
        muxer._send(DATA, 0, self._id, len(data), data)
        self._send_window_bytes -= len(data)
        return True

    async def close(self) -> None:
        self.close_nowait()

    def close_nowait(self) -> None:
        """End this direction only."""
        if not self._sent_fin and not self._broken:
            self._sent_fin = True
            self.muxed_conn._send(WINDOW_UPDATE, FIN, self._id, 0)
            if self._got_fin:
                self._break()

    async def reset(self) -> None:
        self.reset_nowait()

    def reset_nowait(self) -> None:
        if not self._broken:
            self.muxed_conn._send(WINDOW_UPDATE, RST, self._id, 0)
            self._break()

    def set_deadline(self, ttl: int) -> None:
        raise NotImplementedError("use a cancel scope")

    def get_remote_address(self) -> tuple[str, int] | None:
        return self.muxed_conn.secured_conn.get_remote_address()

    async def __aenter__(self) -> "YamuxStream":
        return self

    def _take(self, max_bytes: int) -> bytes:
        data = bytes(self._buffer[:max_bytes])
        del self._buffer[:max_bytes]
        self._unreported_bytes += len(data)
        if self._unreported_bytes >= WINDOW_BYTES // 2 and not self._broken:
            self.muxed_conn._send(WINDOW_UPDATE, 0, self._id, self._unreported_bytes)
            self._unreported_bytes = 0
        return data

    def _is_diverted(self) -> bool:
        """Offer the buffer to the diversion, and return whether the reader can sleep on.

        A reader that has been woken or cancelled is no longer parked.
        """
        if self._diversion is None or not self._idle_reader or len(self._buffer) > _MAX_DIVERTED_BYTES:
            return False
        try:
            return self._diversion(self._take(_MAX_DIVERTED_BYTES))
        except BaseException as error:  # It is the reader's, and would be lost in libp2p's task.
            self._diversion_error = error
            return False

    def _on_frame(self, flags: int, credit: int, data: bytearray, is_last: bool) -> None:
        """Take a frame.

        One that others follow is left to the reader's task, which takes them all together.
        """
        if data:
            if self._got_fin or len(self._buffer) + self._unreported_bytes + len(data) > WINDOW_BYTES:
                raise _Violation("data beyond the window or the end of the stream")
            self._buffer += data
        if credit:
            self._send_window_bytes += credit
            self.muxed_conn._waiting_to_write.unpark_all()
        if flags & FIN:
            self._got_fin = True
        if flags & RST or (self._got_fin and self._sent_fin):
            self._break()
        if not (data and is_last and not flags and self._is_diverted()):
            self._idle_reader.unpark_all()

    def _break(self) -> None:
        self._broken = True
        self.muxed_conn._streams.pop(self._id, None)
        self.muxed_conn._waiting_to_write.unpark_all()
        self._idle_reader.unpark_all()


class YamuxPipe:
    """A stream as the `Pipe` that a link needs.

    It bypasses libp2p's `NetStream`, which takes a lock on every call.
    """

    def __init__(self, stream: YamuxStream) -> None:
        self.muxer = stream.muxed_conn
        self.divert = stream.divert
        self.send_nowait = stream.write_nowait
        self.close = stream.close_nowait
        self.reset = stream.reset_nowait
        self.flush = self.muxer.flush
        self._stream = stream

    async def receive(self, max_bytes: int) -> bytes:
        try:
            return await self._stream.read(max_bytes)
        except MuxedStreamError:
            return b""

    async def send(self, data: bytes) -> bool:
        try:
            await self._stream.write(data)
        except MuxedStreamError:
            return False
        return True
