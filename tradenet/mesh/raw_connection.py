"""What lies under Noise: a TCP connection, or a circuit through a relay.

libp2p's negotiation believes any length that it is told, which is why a connection reads only an allowance
until the other side has shown that it is a member.
"""

from abc import abstractmethod

import trio
from libp2p.abc import IRawConnection

READ_BYTES = 64 * 1024


class RawConnection(IRawConnection):
    """A buffered byte stream, for one reader and one writer at a time.

    Neither may be cancelled unless the connection is given up.
    """

    relay = ""  # The name of the member that carries it, if one does.

    def __init__(self, is_initiator: bool, allowance_bytes: int, turnstile: trio.Lock) -> None:
        """Start untrusted.

        Until `trusted` is set, connections that share a turnstile read in turn, and other tasks run between.
        """
        self.is_initiator = is_initiator
        self.trusted = trio.Event()
        self.closed = trio.Event()
        self._allowance_bytes = allowance_bytes
        self._turnstile = turnstile
        self._buffer = bytearray()

    @property
    def has_unread(self) -> bool:
        return bool(self._buffer)

    async def read(self, n: int | None = None) -> bytes:
        """Read exactly `n` bytes, since libp2p gives up on a message that comes in over a hundred pieces."""
        if not self.trusted.is_set():
            await self._ration(n or READ_BYTES)
        while len(self._buffer) < (1 if n is None else n):
            self._buffer += await self._receive()
        if not self.trusted.is_set():
            async with self._turnstile:
                await trio.lowlevel.checkpoint()
        data = bytes(self._buffer[:n])
        del self._buffer[:n]
        return data

    def abort(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            self.trusted.set()  # Wakes a reader that has used its allowance, to find the connection closed.
            self._buffer.clear()
            self._release()

    async def _ration(self, count: int) -> None:
        self._allowance_bytes -= count
        if self._allowance_bytes < 0:
            await self.trusted.wait()

    @abstractmethod
    def write_some(self, data: bytes) -> int:
        """Write what fits at once, and return how many bytes that was.

        If the connection has ended it is none, and `write` raises the error.
        """

    @abstractmethod
    async def _receive(self) -> bytes:
        """Return some bytes, or raise `RawConnError`."""

    @abstractmethod
    def _release(self) -> None: ...
