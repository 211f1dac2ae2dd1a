"""The Queen's answers about the account: as it is now, and day by day."""

from collections import Counter
from decimal import Decimal

from tradenet.core.group.protocol import requests as q
from tradenet.core.group.replica import Replica
from tradenet.core.trading.advice import Side
from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.desk.desk import Desk
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.reasons import Reason
from tradenet.core.trading.state.records import DayTurned
from tradenet.core.trading.trading_calendar import date_of
from tradenet.core.trading.values import trimmed
from tradenet.errors import Refused

MAX_RESULTS_A_PAGE = 2000  # A page ends with the day that takes it past this.
MAX_DAYS_A_PAGE = 64
MAX_ENTRIES_SEARCHED = 256  # For a day's results. They are in the first, unless a long draft was divided.


def statement(call: int, desk: Desk, wall_ms: int) -> q.Statement:
    """Return the account's positions and totals as they are now."""
    ledger, account = desk.ledger, desk.ledger.account
    shown = [
        each for key in account.instruments() if _is_shown(desk, key) and (each := account.instrument(key))
    ]
    names = Counter(instrument.name for instrument in shown)
    totals = desk.valuation.gross_exposure(), desk.valuation.daily_profit()
    gross, profit = (None if isinstance(total, Reason) else trimmed(total) for total in totals)
    return q.Statement(
        call,
        desk.capabilities.account,
        [_line(desk, each, each.key if names[each.name] > 1 else each.name, wall_ms) for each in shown],
        gross,
        profit,
        len(ledger.open),
        bool(ledger.state.halted),
        desk.cash,
        dict(ledger.state.commissions),
        ledger.state.limits.currency,
        ledger.state.day,
        desk.checked,
        desk.obstacles(),
    )


def history_page(request: q.AskHistory, desk: Desk, replica: Replica) -> q.HistoryPage:
    """Return one page of the days' results.

    The cursor counts the days that have been kept. A day's record may add to the day before it, so one day
    more is read than was asked for.
    """
    state, results, days = desk.ledger.state, list[DayResult](), 0
    for cursor in range(max(request.cursor, 0), len(state.result_places)):
        if len(results) >= MAX_RESULTS_A_PAGE or days >= MAX_DAYS_A_PAGE:
            return q.HistoryPage(request.call, results, state.day, cursor)
        day, index = state.result_places[cursor]
        if request.first_day <= day <= request.last_day + 1:
            results += _within(request, _kept_results(desk, replica, day, index))
            days += 1
    return q.HistoryPage(request.call, results + _within(request, desk.days.results()), state.day, None)


def _within(request: q.AskHistory, results: list[DayResult]) -> list[DayResult]:
    return [each for each in results if request.first_day <= each.day <= request.last_day]


def _kept_results(desk: Desk, replica: Replica, day: int, index: int) -> list[DayResult]:
    """Read a past day's results from the entry that ended it, so that no checkpoint has to carry them."""
    log, records = replica.log, desk.draft.records
    for at in range(index + 1, index + 2 + MAX_ENTRIES_SEARCHED):
        if at > log.last_index:
            found = records
        elif (entry := log[at] if at > log.base_index else replica.storage.entry(at)) is not None:
            found = list(entry.records())
        else:
            break
        turns = [each for each in found if isinstance(each, DayTurned) and each.index == index]
        for turn in turns:
            if any(each.day == day for each in turn.results) or turn is turns[-1]:
                return turn.results
    raise Refused(f"the Queen is still copying the results of {date_of(day)} from another manager; try again")


def _is_shown(desk: Desk, key: str) -> bool:
    """Whether the statement lists an instrument: it is held, was held or traded today, or has open orders.

    The ledger keeps more: a position stays while an advisor has one of its own, though the account has none.
    """
    account = desk.ledger.account
    held = account.position(key)
    is_of_today = held.day_basis or held.realized or held.filled_ms >= desk.days.began_ms
    return bool(held.quantity or is_of_today or any(account.pending(key, side).orders for side in Side))


def _line(desk: Desk, instrument: Instrument, symbol: str, wall_ms: int) -> q.PositionLine:
    account, key = desk.ledger.account, instrument.key
    held, mark = account.position(key), desk.marks.of(instrument)
    price = None if mark is None else mark.price
    value = held.value(price)
    has_cost = held.cost or not held.quantity
    return q.PositionLine(
        symbol,
        held.quantity,
        _trimmed(held.average_price),
        _trimmed(price),
        account.pending(key, Side.BUY).quantity,
        account.pending(key, Side.SELL).quantity,
        trimmed(held.realized),
        trimmed(value - held.cost) if value is not None and has_cost else None,
        instrument.currency or desk.ledger.state.limits.currency,
        None if mark is None else mark.source,
        wall_ms - mark.at_ms if mark and 0 < mark.at_ms <= wall_ms else None,
        key,
    )


def _trimmed(number: Decimal | None) -> Decimal | None:
    return None if number is None else trimmed(number)
