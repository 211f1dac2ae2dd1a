"""Decides when to ask the broker for its positions, and knows whether they are being checked."""

from decimal import Decimal
from typing import NamedTuple

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.position import is_jump
from tradenet.core.trading.state.stock_splits import is_like_a_whole_split
from tradenet.core.trading.timing import Clock

ROUTINE_MS = 60_000
SOON_MS = 1000  # After an answer, if something has changed or still disagrees.
AT_ONCE_MS = 200  # Likewise, if a price has jumped.
RETRY_MS = 5000  # After a refusal, or while there is no answer.
PATIENCE_MS = 10_000  # Then the positions are unknown.
FIRST_EVER_PATIENCE_MS = 2000  # For a broker that may not give them at all.
CLOSING_PATIENCE_MS = 1500  # Then an order that closes by the journal's position goes.
SPLIT_PATIENCE_MS = 3000  # For how long a trigger waits for the list to show that a jump is a split.


class _Jump(NamedTuple):
    """A jump in a price that may be a split: the price before it, and when it was seen."""

    before: Decimal
    seen_ms: int
    answers: int  # Once so many answers have come, the latest was asked for after the jump.
    is_whole: bool = False  # It looks like a split, so the positions may only be late.


class PositionCheck:
    """Times the requests for the broker's positions, and tracks the price jumps that wait for an answer.

    It lives as long as one broker connection.
    """

    def __init__(self, draft: Draft, capabilities: b.BrokerCapabilities, clock: Clock, is_new: bool) -> None:
        self._draft, self._state, self._capabilities, self._clock = (
            draft,
            draft.ledger.state,
            capabilities,
            clock,
        )
        self._may_learn = is_new or draft.can_record(r.HoldingsAsked)
        self._began_ms = self._due_ms = self._answered_ms = clock.now_ms
        self._asked_ms: int | None = None  # The earliest question that has had no answer.
        self._answers = 0
        self._pause_ms = ROUTINE_MS  # After the answer that is awaited.
        self._refusal = ""
        self._jumps: dict[str, _Jump] = {}
        self._jumped_to: dict[str, Decimal] = {}  # The latest prices of those, until the next answer.
        self._put_off: set[str] = set()  # The instruments that the last answer did not settle.
        self.unreadable: tuple[str, ...] = ()

    @property
    def checked(self) -> b.Checked:
        """Whether the positions are being compared with the broker's, are awaited, or cannot be had."""
        if not self._capabilities.offers_holdings:
            return b.Checked.UNCHECKED
        has_answered = self._answers > 0
        if has_answered or self._capabilities.gives_holdings or self._state.gives_holdings:
            if self._refusal or (
                self._asked_ms is not None and self._clock.since(self._asked_ms) >= PATIENCE_MS
            ):
                return b.Checked.UNKNOWN
            return b.Checked.CHECKED if has_answered else b.Checked.AWAITED
        is_untried = self._may_learn and self._state.gives_holdings is None and not self._refusal
        is_early = self._clock.since(self._began_ms) < FIRST_EVER_PATIENCE_MS
        return b.Checked.AWAITED if is_untried and is_early else b.Checked.UNCHECKED

    @property
    def holds_up_closing(self) -> bool:
        """Whether the connection is so new that even a closing order waits for the positions."""
        return self._clock.since(self._began_ms) < CLOSING_PATIENCE_MS

    @property
    def trouble(self) -> str:
        """Why the positions are unknown, if they are."""
        if self.checked != b.Checked.UNKNOWN:
            return ""
        if self._refusal:
            return f"the broker will not list its positions ({self._refusal})"
        return f"the broker has not listed its positions within {PATIENCE_MS // 1000} s"

    def ask(self) -> None:
        """Ask the broker for its positions, if that is due."""
        if not self._capabilities.offers_holdings:
            return
        now_ms, is_unchecked = self._clock.now_ms, self.checked == b.Checked.UNCHECKED
        if is_unchecked and self._state.gives_holdings is None and self._draft.can_record(r.HoldingsAsked):
            self._draft.record(r.HoldingsAsked(self._clock.wall_ms, were_given=False))
        if now_ms >= self._due_ms:
            self._asked_ms = now_ms if self._asked_ms is None else self._asked_ms
            self._due_ms = now_ms + (ROUTINE_MS if is_unchecked else RETRY_MS)
            self._draft.commands.append(b.AskHoldings())

    def hurry(self, pause_ms: int = SOON_MS) -> None:
        """Bring the next request forward, to `pause_ms` after the last answer.

        If a request is out, its answer may be from before the news, so the next one follows that.
        """
        if self._asked_ms is not None:
            self._pause_ms = min(self._pause_ms, pause_ms)
        elif self.checked == b.Checked.CHECKED:
            self._due_ms = min(self._due_ms, self._answered_ms + pause_ms)

    def on_answer(self, holdings: b.Holdings) -> int:
        """Note that the broker has listed its positions. Return when the list was asked for."""
        now_ms = self._clock.now_ms
        asked_ms = now_ms if self._asked_ms is None else self._asked_ms
        self._asked_ms, self._answers, self._answered_ms = None, self._answers + 1, now_ms
        self._refusal, self.unreadable = "", holdings.unreadable
        self._due_ms = now_ms + min(self._pause_ms, PATIENCE_MS if holdings.unreadable else ROUTINE_MS)
        self._pause_ms = ROUTINE_MS
        return asked_ms

    def take_jumps(self) -> dict[str, Decimal]:
        """Return and forget the prices that have been suspected of a split since the last answer."""
        prices, self._jumped_to = self._jumped_to, {}
        return prices

    def on_compared(self, put_off: set[str]) -> None:
        """Note the instruments that a comparison has left unsettled, and ask again soon if there are any."""
        self._put_off = put_off
        if put_off:
            self.hurry()

    def on_refusal(self, reason: str) -> None:
        """Note that the broker will not list its positions, and set when to ask again."""
        self._refusal, self._asked_ms = reason or "it gave no reason", None
        self._due_ms = self._clock.now_ms + (ROUTINE_MS if self.checked == b.Checked.UNCHECKED else RETRY_MS)

    def suspects_a_split(self, key: str) -> bool:
        """Whether the price has just jumped, so that the position may be about to change.

        A jump that looks like a whole split is suspected for longer while no list agrees with the journal.
        """
        jump, position = self._jumps.get(key), self._state.positions.get(key)
        if jump is None or position is None or jump.before not in (position.before_jump, position.last_price):
            return False
        waited_ms, is_unanswered = self._clock.since(jump.seen_ms), self._answers < jump.answers
        if jump.is_whole and (is_unanswered or key in self._put_off):
            return waited_ms < PATIENCE_MS
        return waited_ms < SPLIT_PATIENCE_MS and (jump.is_whole or is_unanswered)

    def may_be_a_split(self, key: str, price: Decimal) -> bool:
        """Whether this price has jumped, and the broker's positions have yet to show why.

        If so, the jump is noted and the positions are asked for at once.
        """
        position = self._state.positions.get(key)
        if position is None or not position.quantity or not self._draft.can_record(r.Split):
            return False
        before = next(
            (each for each in (position.last_price, position.before_jump) if each and is_jump(each, price)),
            None,
        )
        if before is None or self.checked == b.Checked.UNCHECKED:
            return False
        jump = self._jumps.get(key)
        if jump is None or jump.before != before:
            answers = self._answers + 1 + (self._asked_ms is not None)
            jump = self._jumps[key] = _Jump(before, self._clock.now_ms, answers)
        jump = self._jumps[key] = jump._replace(is_whole=is_like_a_whole_split(before, price))
        if not self.suspects_a_split(key):
            return False
        self._jumped_to[key] = price
        self.hurry(AT_ONCE_MS)
        return True
