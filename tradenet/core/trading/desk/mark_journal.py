"""Decides when marks are journalled, so that a new Queen starts from what the last one knew.

Journalling every quote would swamp the journal. A mark is written within a second if it has moved much, and
within half a minute otherwise. It is written at once if a day's profit or a loss limit depends on it.
"""

from collections.abc import Iterable
from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.trading.broker_messages import Holding, Source
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.desk.valuation import Valuation
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.position import Position, Start
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import ZERO

LARGE_MOVE = Decimal("0.005")
LARGE_MOVES_EVERY_MS = 1000
ALL_MOVES_EVERY_MS = 30_000
REFRESH_MS = 300_000  # A price that has been confirmed so much later is written again.


class MarkJournal:
    """Drafts a `Marked` record whenever marks or exchange rates are due to be journalled."""

    def __init__(self, draft: Draft, marks: Marks, valuation: Valuation, clock: Clock) -> None:
        self._draft, self._state, self._clock = draft, draft.ledger.state, clock
        self._marks, self._valuation = marks, valuation
        self._large_ms = self._all_ms = clock.now_ms

    def work(self) -> None:
        """Journal the marks that are due: all of them if a loss limit has been reached or lifted."""
        if not self._draft.can_record(r.Marked):
            return
        reached = self._valuation.loss_reached()
        if reached is not None and reached > self._state.loss_reached:
            self.flush()
        elif self._clock.since(self._large_ms) >= LARGE_MOVES_EVERY_MS:
            self._large_ms = self._clock.now_ms
            has_recovered = reached is not None and reached < self._state.loss_reached
            if has_recovered or self._clock.since(self._all_ms) >= ALL_MOVES_EVERY_MS:
                self.flush()
            else:
                self._write(self._state.positions, LARGE_MOVE, self._state.loss_reached)

    def flush(self) -> None:
        """Journal every mark that has changed."""
        if self._draft.can_record(r.Marked):
            self._all_ms, reached = self._clock.now_ms, self._valuation.loss_reached()
            self._write(self._state.positions, ZERO, self._state.loss_reached if reached is None else reached)

    def on_price(self, key: str) -> None:
        """Journal a price at once if today's profit is to start from it."""
        position = self._state.positions.get(key)
        if position is None:
            return
        if self._draft.can_record(r.Marked):
            if position.last_price is None or self._starts_the_day(position):
                self._write((key,), ZERO, self._state.loss_reached)
        elif (
            position.quantity
            and position.last_price is None
            and (mark := self._marks.heard(key))
            and mark.price
        ):
            holding = Holding(key, position.quantity, mark.price)
            self._draft.record(r.HoldingsAdopted(self._clock.wall_ms, [holding], ""))

    def _starts_the_day(self, position: Position) -> bool:
        """Whether the price that today's profit starts from can now be set, or bettered."""
        if position.start == Start.FIRST_PRICE:
            return self._marks.close(position.instrument.key) is not None
        return position.start == Start.AWAITED

    def _write(self, keys: Iterable[str], least_move: Decimal, loss_reached: Decimal) -> None:
        """Journal those of these marks that are due. `least_move` is the fraction that counts as a move."""
        state = self._state
        marks = [mark for key in keys if (mark := self._due(state.positions[key], least_move)) is not None]
        rates = self._due_rates(least_move) if keys is state.positions else {}
        if marks or rates or loss_reached != state.loss_reached:
            self._draft.record(r.Marked(self._clock.wall_ms, marks, rates, loss_reached))
            for mark in marks:
                self._marks.journalled(mark.key)

    def _due(self, position: Position, least_move: Decimal) -> r.Mark | None:
        """Return the mark to journal for a position, or None if the journal's is good enough."""
        key = position.instrument.key
        mark = self._marks.to_journal(key)
        if position.start != Start.KNOWN and (close := self._marks.close(key)) is not None:
            if mark is None and position.start == Start.FIRST_PRICE and position.last_price is not None:
                mark = r.Mark(key, position.last_price, position.price_source, position.price_ms)
            return replace(mark or r.Mark(key, close, Source.DELAYED, 0), close=close)
        if mark is None or position.last_price is None or position.price_day != self._state.day:
            return mark
        if position.start == Start.AWAITED or _has_moved(position.last_price, mark.price, least_move):
            return mark
        is_better = position.price_source == Source.FILL or abs(mark.at_ms - position.price_ms) >= REFRESH_MS
        return mark if is_better else None

    def _due_rates(self, least_move: Decimal) -> dict[str, Decimal]:
        """Return the exchange rates that have moved from the journal's, by pair."""
        own, journalled = self._state.limits.currency, self._state.rates
        heard = {each + own: self._marks.heard_rate(each) for each in sorted(self._marks.currencies())}
        return {
            pair: rate
            for pair, rate in heard.items()
            if rate is not None and _has_moved(journalled.get(pair, ZERO), rate, least_move)
        }


def _has_moved(before: Decimal, now: Decimal, least_move: Decimal) -> bool:
    return abs(now - before) > before * least_move
