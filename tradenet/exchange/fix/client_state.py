"""What the front keeps for a connection, and what it keeps for a SenderCompID between connections."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from tradenet.core.fix.acceptor import Acceptor, Admit, Validate
from tradenet.core.fix.codec import Fields, Message
from tradenet.core.fix.sequence_numbers import Sent, Sequence
from tradenet.core.fix.times import Now, timestamp
from tradenet.errors import require
from tradenet.exchange.fix.market_data import MarketData
from tradenet.exchange.fix.replies import Reply
from tradenet.exchange.fix.requests import DEFAULT_ACCOUNT

COMP_ID = "PAPER"
KEPT_MESSAGES = 1000
MAX_WAITING_ANSWERS = 1000
REPLIES_PER_TURN = 1000


class AcceptorSession(Acceptor):
    """The exchange's end of a FIX session.

    It calls `before_sending` ahead of any message of its own, so that it overtakes no reply that is owed.
    """

    def __init__(
        self, admit: Admit, before_sending: Callable[[], None], now: Now, validate: Validate | None = None
    ) -> None:
        super().__init__(COMP_ID, admit, now, validate=validate)
        self._before_sending = before_sending

    def reply(self, kind: str, body: str, now: Now) -> None:
        """Like `send`, for fields that are already encoded."""
        require(self.is_logged_on, "replies go only to a session that is logged on")
        self._now = now
        self._send_encoded(kind, body)

    def _send(self, kind: str, fields: Fields) -> int:
        self._before_sending()
        return super()._send(kind, fields)

    def _on_second_logon(self, logon: Message) -> None:
        self._before_sending()
        super()._on_second_logon(logon)


class FixClient:
    """One connection: its session, its market data, and the long answers that it is still owed."""

    def __init__(self, session: AcceptorSession, market_data: MarketData) -> None:
        self.session = session
        self.market_data = market_data
        self._answers: deque[Iterator[Reply]] = deque()
        self._allowance = 0

    @property
    def can_queue(self) -> bool:
        return len(self._answers) < MAX_WAITING_ANSWERS

    def send(self, reply: Reply, now: Now) -> None:
        self.session.reply(*reply, now)

    def queue(self, answer: Iterator[Reply], now: Now) -> None:
        """Send an answer of any length: what this turn allows at once, and the rest in later turns."""
        self._answers.append(answer)
        self._go_on(now)

    def begin_turn(self, now: Now) -> None:
        self._allowance = REPLIES_PER_TURN
        self._go_on(now)

    def _go_on(self, now: Now) -> None:
        while self._answers and self._allowance and self.session.is_logged_on:
            if (reply := next(self._answers[0], None)) is None:
                self._answers.popleft()
            else:
                self._allowance -= 1
                self.send(reply, now)


@dataclass(slots=True)
class Sender:
    """What is kept for a SenderCompID between connections."""

    version: str
    client: FixClient | None = None
    account: str = DEFAULT_ACCOUNT  # That of its latest order.
    sequence: Sequence = field(default_factory=lambda: Sequence(keep=KEPT_MESSAGES))

    def keep(self, reply: Reply, now: Now) -> None:
        """Number a report that cannot be sent now. A sender that resumes its sequence will ask for it."""
        kind, body = reply
        self.sequence.kept.append(Sent(self.sequence.next_out, kind, timestamp(now.wall_ms), body))
        self.sequence.next_out += 1
