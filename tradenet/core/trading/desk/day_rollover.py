"""Turns the trading day, and works out each day's results.

A clock may be wrong, and the Queen cannot tell. So when the date goes back, the day goes on under that date
with its profit so far, and nothing is lost whichever of the two dates was the wrong one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal

from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.desk.mark_journal import MarkJournal
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.ledger_state import Activity, advisor_key, split_advisor_key
from tradenet.core.trading.state.position import Position
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.trading_calendar import Calendar, calendar_for
from tradenet.core.trading.values import ZERO, trimmed

SKEW_MS = 3_600_000  # A clock that is less far behind the turn of the day merely waits for it.
NEAR_MS = 60_000  # A clock that has been set right may still be so far behind the one that turned the day.


class DayRollover:
    """Compares the Queen's clock with the journal's day, and journals a turn or a change of date."""

    def __init__(
        self, draft: Draft, marks: Marks, journal: MarkJournal, clock: Clock, last_index: Callable[[], int]
    ) -> None:
        self._draft, self._state, self._clock = draft, draft.ledger.state, clock
        self._marks, self._journal = marks, journal
        self._last_index = last_index
        self._calendar = self.calendar  # As it was at the last review.
        self._quoted_day: int | None = None  # The last day on which she had the broker's prices.

    @property
    def calendar(self) -> Calendar:
        return calendar_for(self._state.limits.day_ends)

    @property
    def today(self) -> int:
        """The trading day by the Queen's clock, which the journal may not have reached yet."""
        return self.calendar.day_of(self._clock.wall_ms)

    @property
    def began_ms(self) -> int:
        """When the journal's present day began."""
        return self.calendar.began_ms(self._state.day)

    def review(self, is_connected: bool) -> None:
        """Turn the day, or change its date, if the clock calls for that.

        Call it before any news, so that nothing from the new day counts towards the old.
        """
        state, today, wall_ms = self._state, self.today, self._clock.wall_ms
        former, self._calendar = self._calendar, self.calendar
        if today == state.day or (today < state.day and wall_ms >= self.began_ms - SKEW_MS):
            self._quoted_day = state.day if is_connected else self._quoted_day
        elif not self._draft.can_record(r.DayTurned):
            self._open_at_first_level(today, is_connected)
        elif today < state.day or self._is_back_in_the_day_that_turned(today):
            self._draft.record(r.DayRenamed(wall_ms, today))
        elif former.day_of(wall_ms) == state.day:
            # Only `day_ends` has changed, which forgives no loss.
            self._draft.record(r.DayRenamed(wall_ms, today))
        else:
            was_behind = state.day < state.opened_day < today and state.return_by_ms is None
            if was_behind:
                self._draft.record(r.DayRenamed(wall_ms, state.opened_day))
            self._journal.flush()
            self._draft.record(r.DayTurned(wall_ms, today, self._last_index(), self.results()))
            self._marks.forget_closes()

    def results(self) -> list[DayResult]:
        """Return today's results so far, with any move that the day before has turned out to lack."""
        state, advisors = self._state, defaultdict[str, list[str]](list)
        for name in sorted(state.stakes.keys() | state.activity.keys()):
            advisor, key = split_advisor_key(name)
            advisors[key].append(advisor)
        results = [
            result
            for key in sorted(state.positions.keys() | advisors.keys())
            for result in self._results_in(key, advisors[key])
        ]
        assigned = sum(each.commissions for each in results if each.currency == state.limits.currency)
        unassigned = self._converted(state.commissions) - assigned
        if abs(unassigned) >= Decimal("0.001"):
            results.append(_result(state.day, "", "", state.limits.currency, ZERO, unassigned))
        return [each for each in results if each.profit != 0 or each.commissions]

    def _is_back_in_the_day_that_turned(self, today: int) -> bool:
        """Whether a clock that went back after a turn has come forward again to the day that began then."""
        state, wall_ms = self._state, self._clock.wall_ms
        if today != state.opened_day or self.calendar.began_ms(today) > state.opened_ms:
            return False
        if state.return_by_ms is None:
            return state.opened_ms - NEAR_MS <= wall_ms
        return state.opened_ms <= wall_ms <= state.return_by_ms

    def _results_in(self, key: str, advisors: list[str]) -> Iterator[DayResult]:
        """Yield the results in one instrument, for each advisor.

        What the advisors' own positions do not account for goes under the advisor "".
        """
        state = self._state
        position = state.positions.get(key) or Position(Instrument(key))
        mark, currency = self._marks.price(position.instrument), position.instrument.currency
        rest, rest_opening = position.profit(mark), position.opening_quantity
        for advisor in (*filter(None, advisors), ""):
            own_position = state.stakes.get(advisor_key(advisor, key), ZERO)
            activity = state.activity.get(advisor_key(advisor, key)) or Activity(own_position)
            opening, profit = rest_opening, rest
            if advisor:
                opening, profit = activity.opening_quantity, _profit(position, own_position, activity, mark)
                rest, rest_opening = None if rest is None else rest - (profit or ZERO), rest_opening - opening
            yield from self._line(state.day, advisor, key, (profit, currency), activity.commissions)
            if missed := opening * position.gap * position.multiplier:
                yield from self._line(state.day - 1, advisor, key, (missed, currency), {})

    def _line(
        self, day: int, advisor: str, key: str, made: tuple[Decimal | None, str], fees: dict[str, Decimal]
    ) -> Iterator[DayResult]:
        """Yield one advisor's result in one instrument, in the limits' currency.

        Amounts whose currency has no rate are not converted, and follow as results of their own.
        """
        (profit, currency), own = made, self._state.limits.currency
        rate = self._marks.rate(currency)
        yield _result(
            day, advisor, key, own, ZERO if rate is None else profit and profit * rate, self._converted(fees)
        )
        for each in sorted({currency, *fees}):
            if self._marks.rate(each) is None:
                yield _result(
                    day, advisor, key, each, profit if each == currency else ZERO, fees.get(each, ZERO)
                )

    def _converted(self, amounts: dict[str, Decimal]) -> Decimal:
        """Add up amounts in the limits' currency, leaving out those that have no rate."""
        return sum((amount * (self._marks.rate(each) or ZERO) for each, amount in amounts.items()), ZERO)

    def _open_at_first_level(self, today: int, is_connected: bool) -> None:
        """Turn the day below `ACCOUNT_LEVEL`.

        No marks are journalled there, so the turn waits for the broker's prices.
        """
        positions, was_there = self._state.positions, self._quoted_day == today - 1
        if positions and not was_there and (not is_connected or self._marks.are_awaited()):
            return
        prices = {
            key: (None if was_there else self._marks.close(key)) or self._marks.price(position.instrument)
            for key, position in positions.items()
        }
        known = {key: price for key, price in prices.items() if price}
        self._draft.record(r.DayOpened(self._clock.wall_ms, today, self._last_index(), known))


def _result(
    day: int, advisor: str, key: str, currency: str, profit: Decimal | None, commissions: Decimal
) -> DayResult:
    profit = None if profit is None else trimmed(profit - commissions)
    return DayResult(day, advisor, key, currency, profit, trimmed(commissions))


def _profit(
    position: Position, own_position: Decimal, activity: Activity, mark: Decimal | None
) -> Decimal | None:
    """Return today's profit on one advisor's own position, or None if a price is missing."""
    if mark is None and (own_position or (activity.opening_quantity and position.opening_price is None)):
        return None if position.quantity else ZERO
    start = position.opening_price if position.opening_price is not None else mark
    change = own_position * (mark or ZERO) - activity.opening_quantity * (start or ZERO) - activity.paid
    return change * position.multiplier
