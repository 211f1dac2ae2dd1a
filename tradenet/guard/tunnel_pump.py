"""One end of a tunnel: carries bytes between a link and a socket.

A link never makes its sender wait, so the tunnel has a window of its own. That also lets each end go on
reading the link while its socket is full, and so tell a slow reader from a silent peer.
"""

from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import NoReturn

import trio

from tradenet.guard.messages import MAX_DATA_BYTES, Data, Passed
from tradenet.mesh.link import Link, LinkClosed

WINDOW_BYTES = 256 * 1024  # Read from one socket, and not yet written to the other.
HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 5.0
DRAIN_SECONDS = 1.0

_SOCKET_ERRORS = (trio.BrokenResourceError, trio.ClosedResourceError)

Aside = Callable[[object], Awaitable[None]]  # Takes any other message, or raises `LinkClosed`.


async def out_of_turn(message: object) -> NoReturn:
    """Refuse a message that does not belong in a tunnel."""
    raise LinkClosed(f"{type(message).__name__} came out of turn")


class Pump:
    """Copies bytes both ways between a link and a socket, within a window and with heartbeats."""

    def __init__(self, link: Link, stream: trio.SocketStream, aside: Aside = out_of_turn) -> None:
        self._link, self._stream, self._aside = link, stream, aside
        self._credit_bytes = WINDOW_BYTES
        self._unreported_bytes = 0
        self._arrived = bytearray()
        self._ending: str | None = None  # Why nothing more will arrive.
        self._idle_reader, self._idle_writer = trio.lowlevel.ParkingLot(), trio.lowlevel.ParkingLot()

    async def run(self, early: Iterable[object] = ()) -> str | None:
        """Carry bytes until one side ends. Returns why the link ended, or None if the socket did first.

        The caller closes both. `early` is what has been received from the link already. The last bytes to
        arrive, such as a Logout, get `DRAIN_SECONDS` to be read from the socket.
        """
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._read_link, early, nursery.cancel_scope)
            nursery.start_soon(self._write_socket)
            nursery.start_soon(self._beat)
            await self._read_socket()
            nursery.cancel_scope.cancel()
        return self._ending

    async def _read_socket(self) -> None:
        with suppress(*_SOCKET_ERRORS):
            while True:
                while not self._credit_bytes:
                    await self._idle_reader.park()
                content = await self._stream.receive_some(min(self._credit_bytes, MAX_DATA_BYTES))
                if not content:
                    return
                self._credit_bytes -= len(content)
                self._link.send(Data(bytes(content)))

    async def _write_socket(self) -> None:
        """Write what has arrived on the link to the socket.

        If a write fails, `_read_socket` still passes on the last bytes, and then finds the end.
        """
        with suppress(*_SOCKET_ERRORS):
            while self._arrived or self._ending is None:
                if not self._arrived:
                    await self._idle_writer.park()
                    continue
                content = bytes(self._arrived[:MAX_DATA_BYTES])
                await self._stream.send_all(content)
                del self._arrived[: len(content)]
                self._unreported_bytes += len(content)
                if self._unreported_bytes >= WINDOW_BYTES // 4:
                    self._report()
            await self._stream.send_eof()

    async def _read_link(self, messages: Iterable[object], pumping: trio.CancelScope) -> None:
        try:
            while True:
                for message in messages:
                    await self._take(message)
                with trio.fail_after(SILENCE_SECONDS):
                    messages = await self._link.receive()
        except trio.TooSlowError:
            self._ending = f"{self._link.peer.name} was silent for {SILENCE_SECONDS:g} s"
            pumping.cancel()
        except LinkClosed as ending:
            self._ending = str(ending)
            self._idle_writer.unpark_all()
            pumping.deadline = trio.current_time() + DRAIN_SECONDS

    async def _take(self, message: object) -> None:
        if isinstance(message, Data):
            if len(self._arrived) + self._unreported_bytes + len(message.content) > WINDOW_BYTES:
                raise LinkClosed(f"{self._link.peer.name} sent more than the window allows")
            self._arrived += message.content
            self._idle_writer.unpark_all()
        elif isinstance(message, Passed):
            self._credit_bytes = min(self._credit_bytes + message.count, WINDOW_BYTES)
            self._idle_reader.unpark_all()
        else:
            await self._aside(message)

    async def _beat(self) -> NoReturn:
        while True:
            await trio.sleep(HEARTBEAT_SECONDS)
            self._report()

    def _report(self) -> None:
        self._link.send(Passed(self._unreported_bytes))
        self._unreported_bytes = 0
