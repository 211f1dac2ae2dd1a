"""A link to a process of our own, over one end of a socket pair."""

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import trio

from tradenet.core.group.protocol.members import Credential, Role
from tradenet.mesh.link import Link


def local_link(sock: socket.socket, name: str, receives: Any, max_bytes: int) -> Link:
    """Return a link that owns `sock`. `name` is what errors call the other process."""
    return Link(_SocketPipe(sock), Credential(name, Role.PROVIDER, "", 0, 0), receives, max_bytes, max_bytes)


class _SocketPipe:
    """A `Pipe` over a plain socket."""

    def __init__(self, sock: socket.socket) -> None:
        self._stream = trio.SocketStream(trio.socket.from_stdlib_socket(sock))

    async def receive(self, max_bytes: int) -> bytes:
        with suppress(trio.BrokenResourceError, trio.ClosedResourceError):
            return await self._stream.receive_some(max_bytes)
        return b""

    async def divert(self, take: Callable[[bytes], bool]) -> None:
        pass

    def send_nowait(self, data: bytes) -> bool:
        return False

    async def send(self, data: bytes) -> bool:
        with suppress(trio.BrokenResourceError, trio.ClosedResourceError):
            await self._stream.send_all(data)
            return True
        return False

    def close(self) -> None:
        self._stream.socket.close()

    async def flush(self) -> None:
        pass
