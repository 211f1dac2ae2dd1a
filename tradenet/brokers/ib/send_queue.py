"""What a session has to say: to the gateway, within its pacing, and to the Queen.

IB takes 50 messages a second. The Queen paces her own before she releases them, and they leave at once.
The adapter's requests share what her rate leaves, in lanes, so that no kind can starve another.
"""

from enum import Enum, auto
from itertools import count

from tradenet.brokers.ib.requests import FIRST_REQUEST_ID, Request
from tradenet.core.trading.broker_messages import Event
from tradenet.core.trading.timing import Clock, RateLimiter

GATEWAY_RATE = 46  # IB allows 50 a second, counted after the network has bunched them.
LEAST_OWN_RATE = 5


class Lane(Enum):
    """A class of the adapter's own requests, with its own share of the rate."""

    READS = auto()
    LOOK_UPS = auto()  # Advice is waiting.
    BACKGROUND = auto()


class SendQueue:
    """Holds a session's outgoing requests, events and warnings until its driver takes them."""

    def __init__(self, queens_rate: int, clock: Clock) -> None:
        self.is_open = False  # Whether the Queen takes herself to be connected.
        self.events: list[Event] = []
        self.warnings: list[str] = []
        self._clock = clock
        self._ids = count(FIRST_REQUEST_ID)
        self._ready: list[Request] = []
        self._lanes: dict[Lane, dict[Request, list[Event]]] = {lane: {} for lane in Lane}
        rate = max(GATEWAY_RATE - queens_rate, LEAST_OWN_RATE)
        every, others = RateLimiter(rate), RateLimiter(rate * 7 // 10)
        self._rate_limiters = {
            Lane.READS: (every, RateLimiter(rate * 7 // 10)),
            Lane.LOOK_UPS: (every, others),
            Lane.BACKGROUND: (every, others, RateLimiter(rate * 4 // 10)),
        }

    def new_id(self) -> int:
        return next(self._ids)

    def tell(self, event: Event) -> None:
        """Queue an event for the Queen, if she takes herself to be connected."""
        if self.is_open:
            self.events.append(event)

    def send(self, request: Request) -> None:
        """Send a request without pacing, since the Queen has paced it."""
        self._ready.append(request)

    def queue(self, lane: Lane, request: Request) -> None:
        """Send a request when its lane has room. An equal one that is waiting is not doubled."""
        self._lanes[lane].setdefault(request, [])

    def hurry(self, request: Request) -> None:
        """Move a request that is waiting in the background lane ahead of that lane."""
        if self._lanes[Lane.BACKGROUND].pop(request, None) is not None:
            self.queue(Lane.LOOK_UPS, request)

    def tell_after(self, request: Request, event: Event) -> None:
        """Hurry a request, and tell `event` as soon as it has left."""
        self.hurry(request)
        urgent = self._lanes[Lane.LOOK_UPS]
        if request not in urgent:
            self.tell(event)
        elif event not in urgent[request]:
            urgent[request].append(event)

    def holds(self, request: Request) -> bool:
        return any(request in waiting for waiting in self._lanes.values())

    def withdraw(self, request: Request) -> bool:
        """Drop a request if it has yet to leave, and return whether that was so."""
        return any(waiting.pop(request, None) is not None for waiting in self._lanes.values())

    def take_requests(self) -> list[Request]:
        for lane, waiting in self._lanes.items():
            while waiting and self._spend(lane):
                request = next(iter(waiting))
                self._ready.append(request)
                for event in waiting.pop(request):
                    self.tell(event)
        requests, self._ready = self._ready, []
        return requests

    def _spend(self, lane: Lane) -> bool:
        now_ms = self._clock.now_ms
        if not all(rate_limiter.has_room(now_ms) for rate_limiter in self._rate_limiters[lane]):
            return False
        for rate_limiter in self._rate_limiters[lane]:
            rate_limiter.reserve()
            rate_limiter.spend(1, now_ms)
        return True
