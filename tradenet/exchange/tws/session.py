"""The state of each connection to the gateway, and the list of them all."""

from collections import deque
from dataclasses import dataclass, field

from tradenet.exchange.tws import replies
from tradenet.exchange.tws.contracts import SimulatedContract
from tradenet.exchange.tws.wire import NO_ID, Deframer

MAX_UNSENT_BYTES = 16 * 1024 * 1024
MAX_COUNTED_RATE = 10_000

Rows = dict[tuple[int, str], int]  # Sizes by price and market maker, the best first.


@dataclass(slots=True)
class QuoteLine:
    """One subscription to quotes."""

    contract: SimulatedContract
    silent_until_ms: int
    sent: list[bytes] = field(default_factory=list)  # The latest tick of each type.


@dataclass(slots=True)
class DepthLine:
    """One subscription to depth."""

    contract: SimulatedContract
    row_count: int
    is_smart: bool
    sent: dict[bool, Rows] = field(default_factory=dict)  # By whether they are bids.


class ClientSession:
    """One client's logon, subscriptions and unsent bytes.

    A driver writes `output`, and closes the socket once there is an `ending`.
    """

    def __init__(self, deadline_ms: int) -> None:
        self.deframer = Deframer()
        self.output = bytearray()
        self.ending: str | None = None
        self.deadline_ms = deadline_ms  # When it is closed, unless it has logged on.
        self.has_version = False
        self.is_turned_away = False
        self.client_id = NO_ID
        self.pacing_breaches = 0
        self.takes_delayed_quotes = False
        self.follows_positions = False
        self.followed_account: str | None = None
        self.followed_values: dict[int, tuple[str, ...]] = {}  # Accounts, by request id.
        self.quotes: dict[int, QuoteLine] = {}  # By request id.
        self.depths: dict[int, DepthLine] = {}  # By request id.
        self._arrivals_ms: deque[int] = deque(maxlen=MAX_COUNTED_RATE)

    @property
    def is_logged_on(self) -> bool:
        return self.client_id != NO_ID and self.ending is None

    def send(self, *frames: bytes) -> None:
        if self.ending is None:
            self.output += b"".join(frames)
        if len(self.output) > MAX_UNSENT_BYTES:
            self.output.clear()
            self.end("it does not read what it is sent")

    def notify(self, code: int, text: str, about_id: int = NO_ID) -> None:
        self.send(replies.error(about_id, code, text))

    def end(self, reason: str) -> None:
        self.ending = self.ending or reason

    def count_request(self, now_ms: int) -> int:
        """Count a request, and return how many came in the last second."""
        self._arrivals_ms.append(now_ms)
        while self._arrivals_ms[0] <= now_ms - 1000:
            self._arrivals_ms.popleft()
        return len(self._arrivals_ms)


class ClientSessions:
    """Every connection, whether or not it has logged on."""

    def __init__(self) -> None:
        self.all: list[ClientSession] = []  # Oldest first.

    def logged_on(self) -> dict[int, ClientSession]:
        return {each.client_id: each for each in self.all if each.is_logged_on}

    def send(self, client_id: int, *frames: bytes) -> None:
        """Send to the client with this id, if it is logged on. Nothing is kept for one that is away."""
        if (session := self.logged_on().get(client_id)) is not None:
            session.send(*frames)

    def announce(self, code: int, text: str) -> None:
        for session in self.logged_on().values():
            session.notify(code, text)
