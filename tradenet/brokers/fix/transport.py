"""A TCP or TLS connection that is written to without waiting.

A trio stream is written from a task, which would put a trip through the scheduler, behind whatever else
is ready to run, between an order's commit and its departure. Here the caller makes the system call
itself, and a task takes over only what the kernel has no room for.
"""

import socket
import ssl
from typing import NoReturn

import trio

from tradenet.brokers.connection_errors import Broken, describe
from tradenet.brokers.port import Tunnel

CONNECT_TIMEOUT_S = 5
MAX_BACKLOG_BYTES = 4 * 1024 * 1024
READ_BYTES = 64 * 1024

_NOT_READY = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Transport:
    """A connected socket, and the bytes that the kernel has had no room for. Failures raise `Broken`."""

    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected
        self._backlog = bytearray()
        self._has_backlog = trio.Event()

    def write(self, data: bytes) -> None:
        if len(self._backlog) + len(data) > MAX_BACKLOG_BYTES:
            raise Broken(f"the broker has left more than {MAX_BACKLOG_BYTES} bytes unread")
        written = 0 if self._backlog else self._write_some(data)
        if written < len(data):
            self._backlog += memoryview(data)[written:]
            self._has_backlog.set()

    async def write_backlog(self) -> NoReturn:
        while True:
            await self._has_backlog.wait()
            while self._backlog:
                await trio.lowlevel.wait_writable(self._socket.fileno())
                del self._backlog[: self._write_some(self._backlog)]
            self._has_backlog = trio.Event()

    async def read(self) -> bytes:
        """Wait for some bytes.

        OpenSSL hands over a whole record at once, so nothing waits unseen in its buffer.
        """
        while True:
            await trio.lowlevel.wait_readable(self._socket.fileno())
            try:
                data = self._socket.recv(READ_BYTES)
            except _NOT_READY:
                continue
            except OSError as error:
                raise Broken(describe(error)) from None
            if not data:
                raise Broken("the broker closed the connection")
            return data

    def close(self) -> None:
        """Close the socket, and drop the backlog. Cancel the tasks that use it first."""
        self._backlog.clear()
        if self._socket.fileno() >= 0:
            trio.lowlevel.notify_closing(self._socket.fileno())
            self._socket.close()

    def _write_some(self, data: bytes | bytearray) -> int:
        try:
            return self._socket.send(data)
        except _NOT_READY:
            return 0
        except OSError as error:
            raise Broken(describe(error)) from None


async def connect(
    host: str, port: int, tls: ssl.SSLContext | None = None, tunnel: Tunnel | None = None
) -> Transport:
    """Connect to the broker, or raise `Broken`. Even through a tunnel, TLS runs from here to `host`."""
    with trio.move_on_after(CONNECT_TIMEOUT_S):
        try:
            connected = await (_dial(host, port) if tunnel is None else tunnel.connect())
            return Transport(connected if tls is None else await _shake_hands(connected, host, tls))
        except OSError as error:
            raise Broken(describe(error)) from None
    raise Broken(f"no connection within {CONNECT_TIMEOUT_S} s")


async def _dial(host: str, port: int) -> socket.socket:
    stream = await trio.open_tcp_stream(host, port)
    connected = socket.socket(fileno=stream.socket.detach())
    connected.setblocking(False)
    return connected


async def _shake_hands(plain: socket.socket, host: str, tls: ssl.SSLContext) -> ssl.SSLSocket:
    with plain:
        secure = tls.wrap_socket(plain, server_hostname=host, do_handshake_on_connect=False)
    try:
        while True:
            try:
                secure.do_handshake()
                return secure
            except ssl.SSLWantReadError:
                await trio.lowlevel.wait_readable(secure.fileno())
            except ssl.SSLWantWriteError:
                await trio.lowlevel.wait_writable(secure.fileno())
    except BaseException:
        trio.lowlevel.notify_closing(secure.fileno())
        secure.close()
        raise
