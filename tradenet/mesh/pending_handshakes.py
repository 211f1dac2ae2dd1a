"""Inbound connections that have not yet shown a certificate.

Turning newcomers away when the lobby is full would let anyone lock the members out with idle sockets.
Instead the source that holds the most places loses its oldest, once that has had time for a handshake.
"""

from collections import Counter
from dataclasses import dataclass

import trio

MAX_STRANGERS = 256
GRACE_SECONDS = 0.5
HANDSHAKE_SECONDS = 5.0


@dataclass(eq=False)
class PendingHandshake:
    source: str
    entered_at: float
    scope: trio.CancelScope  # Cancelled when the connection's time is up.


class PendingHandshakes:
    def __init__(self) -> None:
        self._places: dict[PendingHandshake, None] = {}  # Oldest first.
        self._vacancy = trio.lowlevel.ParkingLot()

    async def make_room(self) -> None:
        while len(self._places) >= MAX_STRANGERS:
            counts = Counter(place.source for place in self._places)
            oldest = max(self._places, key=lambda place: counts[place.source])
            with trio.move_on_at(oldest.entered_at + GRACE_SECONDS) as waiting:
                await self._vacancy.park()
            if waiting.cancelled_caught and oldest in self._places:
                self.leave(oldest)
                oldest.scope.cancel()

    def enter(self, source: str) -> PendingHandshake:
        now = trio.current_time()
        place = PendingHandshake(source, now, trio.CancelScope(deadline=now + HANDSHAKE_SECONDS))
        self._places[place] = None
        return place

    def leave(self, place: PendingHandshake) -> None:
        self._places.pop(place, None)
        place.scope.deadline = float("inf")
        self._vacancy.unpark_all()
