"""Listening, reading and writing, for either protocol.

A read is handled to the end without a checkpoint: its orders are matched, recorded and answered in one
write. That is why the sockets are plain non-blocking ones and not trio streams, whose every call yields.
"""

import errno
import socket
from collections.abc import Callable
from contextlib import suppress

import trio

from tradenet.core.trading.values import printable, quoted
from tradenet.errors import BadInput

ACCEPT_RETRY_S = 0.1
BACKLOG = 256
READ_BYTES = 32 * 1024
MAX_READS_BEFORE_LOGON = 8


def listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        listener = socket.create_server(address[:2], family=family, backlog=BACKLOG)
    except (OSError, UnicodeError) as error:
        cause = "the port is in use" if getattr(error, "errno", 0) == errno.EADDRINUSE else str(error)
        raise BadInput(f"cannot listen on {quoted(f'{host}:{port}')}: {printable(cause)}") from None
    listener.setblocking(False)
    return listener


async def accept(listener: socket.socket) -> socket.socket:
    """The next connection: non-blocking, and without Nagle's delay."""
    while True:
        await trio.lowlevel.wait_readable(listener.fileno())
        try:
            sock, _ = listener.accept()
        except (BlockingIOError, ConnectionError):
            continue
        except OSError:  # Out of file descriptors or buffers, until some connection ends.
            await trio.sleep(ACCEPT_RETRY_S)
            continue
        sock.setblocking(False)
        with suppress(OSError):  # It may be reset already, which the first read will find.
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock


class Channel:
    """One client's socket. Its owner appends to `unsent`, and `on_end` is told why it is of no more use."""

    def __init__(self, sock: socket.socket, unsent: bytearray, on_end: Callable[[str], None]) -> None:
        self.unsent = unsent
        self._socket = sock
        self._on_end = on_end
        self._is_blocked = trio.Event()
        self._scope = trio.CancelScope()

    async def attend(self, on_readable: Callable[[], None], write: Callable[[], None]) -> None:
        """Serve the socket until `close`.

        `write` is called whenever there is room for what an earlier write left over.
        """
        with self._socket, self._scope:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._keep_writing, write)
                while True:
                    await trio.lowlevel.wait_readable(self._socket.fileno())
                    on_readable()

    def read(self) -> bytes:
        """Return what has come, without waiting. It is empty if nothing has come, or nothing will."""
        if self._scope.cancel_called:
            return b""
        try:
            data = self._socket.recv(READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError as error:
            self._on_end(str(error.strerror))
            return b""
        if not data:
            self._on_end("closed by the client")
        return data

    def write(self) -> None:
        """Send as much of `unsent` as the socket takes now."""
        try:
            del self.unsent[: self._socket.send(self.unsent)]
        except BlockingIOError:
            pass
        except OSError as error:
            self.unsent.clear()
            self._on_end(str(error.strerror))
        if self.unsent:
            self._is_blocked.set()

    def close(self) -> None:
        self.unsent.clear()
        self._scope.cancel()

    async def _keep_writing(self, write: Callable[[], None]) -> None:
        while True:
            await self._is_blocked.wait()
            while self.unsent:
                await trio.lowlevel.wait_writable(self._socket.fileno())
                write()
            self._is_blocked = trio.Event()
