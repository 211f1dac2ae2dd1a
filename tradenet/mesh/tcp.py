"""TCP, as libp2p's raw connection.

libp2p's own transport goes to the kernel for every length prefix, and listens with SO_REUSEPORT, so that two
daemons would share a port in silence.
"""

import errno
import os
import socket
import struct
from contextlib import suppress

import trio
from libp2p.connection_types import ConnectionType
from libp2p.network.connection.exceptions import RawConnError
from multiaddr import Multiaddr

from tradenet.errors import BadInput
from tradenet.mesh.host_port import format_address, parse_address
from tradenet.mesh.raw_connection import READ_BYTES, RawConnection

BACKLOG = 512
LINGER_SECONDS = 1.0

# A machine that has vanished is given up after 30 s, whether or not anything is being sent to it.
_KEEPALIVE = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 30_000}
_OUT_OF_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


class TcpConnection(RawConnection):
    """A raw connection over a non-blocking TCP socket."""

    def __init__(
        self, sock: socket.socket, is_initiator: bool, allowance_bytes: int, turnstile: trio.Lock
    ) -> None:
        super().__init__(is_initiator, allowance_bytes, turnstile)
        self._socket = sock
        self._remote = ("", 0)
        sock.setblocking(False)
        with suppress(OSError):  # It is reset already, and the first read will say so.
            self._remote = sock.getpeername()[:2]
            _tune(sock)

    async def write(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest := rest[self._send(rest) :]:
                await trio.lowlevel.wait_writable(self._socket.fileno())
        except (OSError, trio.ClosedResourceError) as error:
            raise RawConnError("the connection ended") from error

    def write_some(self, data: bytes) -> int:
        try:
            return self._send(data)
        except OSError:
            return 0

    async def close(self) -> None:
        """Close, after waiting for the other side to close too.

        Otherwise a reset for its unread data would discard our unsent data.
        """
        try:
            with trio.move_on_after(LINGER_SECONDS), suppress(OSError, RawConnError):
                self._socket.shutdown(socket.SHUT_WR)
                while True:
                    await self._receive()
        finally:
            self.abort()

    def get_remote_address(self) -> tuple[str, int]:
        return self._remote

    def get_transport_addresses(self) -> list[Multiaddr]:
        host, port = self._remote
        return (
            [Multiaddr(f"/ip{6 if ':' in host else 4}/{host.partition('%')[0]}/tcp/{port}")] if host else []
        )

    def get_connection_type(self) -> ConnectionType:
        return ConnectionType.DIRECT

    def _release(self) -> None:
        trio.lowlevel.notify_closing(self._socket.fileno())
        self._socket.close()

    async def _receive(self) -> bytes:
        try:
            while not self.closed.is_set():
                await trio.lowlevel.wait_readable(self._socket.fileno())
                try:
                    data = self._socket.recv(READ_BYTES)
                except BlockingIOError:
                    continue
                if not data:
                    break
                return data
        except (OSError, trio.ClosedResourceError) as error:
            raise RawConnError("the connection ended") from error
        raise RawConnError("the connection ended")

    def _send(self, data: bytes | memoryview) -> int:
        try:
            return self._socket.send(data)
        except BlockingIOError:
            return 0


async def connect(host: str, port: int) -> socket.socket:
    """Return a connected socket, or raise `OSError`."""
    try:
        stream = await trio.open_tcp_stream(host, port)
    except OSError as error:  # Its own text is only that every attempt failed.
        cause = error.__cause__
        raise (cause.exceptions[0] if isinstance(cause, ExceptionGroup) else error) from None
    sock = socket.socket(fileno=stream.socket.detach())
    try:
        # Dialling a free local port can connect the socket to itself, and keep the port from its daemon.
        if sock.getsockname() == sock.getpeername():
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            raise OSError(errno.ECONNREFUSED, "connected to itself")
    except OSError:
        sock.close()
        raise
    return sock


async def bind(address: str) -> tuple[socket.socket, str]:
    """Return a listening socket, and `address` with the port that it got. Raises `BadInput`."""
    host, port = parse_address(address)
    try:
        found = await trio.socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, _, _, _, local = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server(local, family=family, backlog=BACKLOG, dualstack_ipv6=both)
    except OSError as error:
        raise BadInput(f"cannot listen on {format_address(host, port)}: {explain(error)}") from None
    listener.setblocking(False)
    return listener, format_address(host, listener.getsockname()[1])


async def accept(listener: socket.socket) -> socket.socket:
    """Wait for the next connection, and outlast any failure to accept one."""
    while True:
        await trio.lowlevel.wait_readable(listener.fileno())
        try:
            return listener.accept()[0]
        except OSError as error:  # Any other is the new connection's trouble, not the listener's.
            if error.errno in _OUT_OF_RESOURCES:
                await trio.sleep(0.1)


def explain(error: OSError) -> str:
    """Return the system's words for an error, in lower case."""
    if isinstance(error, socket.gaierror) or not error.errno:
        return str(error.strerror or error).lower()
    return os.strerror(error.errno).lower()


def _tune(sock: socket.socket) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        if hasattr(socket, name):
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
