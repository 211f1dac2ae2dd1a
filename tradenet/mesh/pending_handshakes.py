"""Bounds the inbound connections that have not yet shown a certificate.

Turning newcomers away when there are too many would let anyone lock the members out with idle sockets.
Instead the source that has the most loses its oldest, once that has had time for a handshake.
"""

from collections import Counter
from dataclasses import dataclass

import trio

MAX_STRANGERS = 256
GRACE_SECONDS = 0.5
HANDSHAKE_SECONDS = 5.0


@dataclass(eq=False)
class PendingHandshake:
    """One inbound connection that has not yet shown a certificate."""

    source: str
    entered_at: float
    scope: trio.CancelScope  # Cancelled when the connection's time is up.


class PendingHandshakes:
    """The pending handshakes of one mesh, `MAX_STRANGERS` at most."""

    def __init__(self) -> None:
        self._pending: dict[PendingHandshake, None] = {}  # Oldest first.
        self._vacancy = trio.lowlevel.ParkingLot()

    async def make_room(self) -> None:
        """Wait until there is room for one more, and cancel one if none ends by itself."""
        while len(self._pending) >= MAX_STRANGERS:
            counts = Counter(handshake.source for handshake in self._pending)
            oldest = max(self._pending, key=lambda handshake: counts[handshake.source])
            with trio.move_on_at(oldest.entered_at + GRACE_SECONDS) as waiting:
                await self._vacancy.park()
            if waiting.cancelled_caught and oldest in self._pending:
                self.leave(oldest)
                oldest.scope.cancel()

    def enter(self, source: str) -> PendingHandshake:
        """Count a new connection, and start its time limit."""
        now = trio.current_time()
        handshake = PendingHandshake(source, now, trio.CancelScope(deadline=now + HANDSHAKE_SECONDS))
        self._pending[handshake] = None
        return handshake

    def leave(self, handshake: PendingHandshake) -> None:
        """Stop counting a connection, and lift its time limit."""
        self._pending.pop(handshake, None)
        handshake.scope.deadline = float("inf")
        self._vacancy.unpark_all()
