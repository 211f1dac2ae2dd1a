"""Learns which of the optional requests a broker takes. This outlives a connection."""

from tradenet.core.fix import message_types

SUSPICION_MS = 2000
PAUSES_MS = (60_000, 600_000, 6_000_000, 86_400_000)  # After each hang-up that a request may have caused.

DEPTH = "depth"  # A kind of its own: a broker may serve the top of the book, and hang up at more.

NAMES = {
    message_types.ORDER_MASS_STATUS_REQUEST: "OrderMassStatusRequest",
    message_types.MARKET_DATA_REQUEST: "MarketDataRequest",
    DEPTH: "MarketDataRequest for depth",
    message_types.REQUEST_FOR_POSITIONS: "RequestForPositions",
}

# The limits need these, and a connection may break for other reasons, so they are never given up for good.
_NEEDED = (message_types.MARKET_DATA_REQUEST, message_types.REQUEST_FOR_POSITIONS)


class OptionalRequests:
    """Remembers which optional requests the broker has served, refused or hung up on."""

    def __init__(self) -> None:
        self._withdrawn: set[str] = set()
        self._paused: dict[str, tuple[int, int]] = {}  # Until when, and how often it has been.
        self._served: set[str] = set()
        self._sent_ms: dict[str, int] = {}

    def may_send(self, kind: str, now_ms: int) -> bool:
        return kind not in self._withdrawn and (kind not in self._paused or now_ms >= self._paused[kind][0])

    def sent(self, kind: str, now_ms: int) -> None:
        self._sent_ms[kind] = now_ms

    def served(self, kind: str) -> None:
        self._served.add(kind)

    def withdraw(self, kind: str) -> None:
        """Stop sending this kind of request, unless the limits need it."""
        if kind not in _NEEDED:
            self._withdrawn.add(kind)

    def new_connection(self) -> None:
        self._sent_ms.clear()

    def blame(self, now_ms: int) -> list[str]:
        """After the broker has hung up, hold back and return the kinds that may be the cause.

        Algorithms need depth and limits need quotes, so those are given up last, in that order.
        """
        recent = [kind for kind, sent_ms in self._sent_ms.items() if now_ms - sent_ms < SUSPICION_MS]
        suspects = [kind for kind in recent if kind not in self._served]
        dispensable = [kind for kind in suspects if kind != message_types.MARKET_DATA_REQUEST]
        blamed = [kind for kind in dispensable if kind != DEPTH] or dispensable or suspects
        for kind in blamed:
            self.withdraw(kind)
            _, times = self._paused.get(kind, (0, 0))
            self._paused[kind] = (now_ms + PAUSES_MS[min(times, len(PAUSES_MS) - 1)], times + 1)
        return blamed
