"""Profit over a range of days, summed by day, by advisor or by symbol."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal, get_args

import trio

from tradenet.advisor.group_client import GroupClient
from tradenet.advisor.pending_requests import PendingCall, expect
from tradenet.advisor.results import HistoryRow
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.trading_calendar import date_of, day_on
from tradenet.core.trading.values import ZERO, quoted, trimmed
from tradenet.data.queries import parse_day
from tradenet.errors import BadInput

By = Literal["day", "advisor", "symbol"]


@dataclass(frozen=True)
class Question:
    """The range of trading days that is asked for, and what to sum by."""

    first_day: int
    last_day: int
    by: By

    @classmethod
    def parse(cls, start: date | str | None, end: date | str | None, by: By) -> "Question":
        first, last = parse_day(start, "start") or date.min, parse_day(end, "end") or date.max
        if first > last:
            raise BadInput(f"the start, {first}, is after the end, {last}")
        if by not in get_args(By):
            raise BadInput(f"by {quoted(by)} is not one of {', '.join(get_args(By))}")
        return cls(day_on(first), day_on(last), by)


@dataclass
class _Sum:
    first_day: int
    last_day: int
    profit: Decimal | None = ZERO
    commissions: Decimal = ZERO


class Sums:
    """Adds up daily results by day, advisor or symbol.

    Amounts in different currencies stay apart, and one unknown profit makes its sum unknown.
    """

    def __init__(self, by: By) -> None:
        self._by = by
        self._sums: dict[tuple[int | str, str], _Sum] = {}

    def add(self, results: Iterable[DayResult]) -> None:
        for each in results:
            total = self._sums.setdefault((getattr(each, self._by), each.currency), _Sum(each.day, each.day))
            total.first_day, total.last_day = min(total.first_day, each.day), max(total.last_day, each.day)
            total.profit = None if total.profit is None or each.profit is None else total.profit + each.profit
            total.commissions += each.commissions

    def rows(self, today: int) -> list[HistoryRow]:
        """The sums, oldest first or by name, with what has no advisor or no symbol last."""
        in_order = sorted(self._sums.items(), key=lambda item: (item[0][0] == "", item[0]))
        return [
            HistoryRow(
                date_of(total.first_day) if self._by == "day" else None,
                str(name) or None if self._by == "advisor" else None,
                str(name) or None if self._by == "symbol" else None,
                date_of(total.first_day),
                date_of(total.last_day),
                currency,
                None if total.profit is None else trimmed(total.profit),
                trimmed(total.commissions),
                so_far=total.last_day == today,
            )
            for (name, currency), total in in_order
        ]


class _PageCall(PendingCall):
    """A request for one page of history, which notes the epoch of the Queen who answered."""

    def __init__(self, client: GroupClient, question: Question, cursor: int) -> None:
        super().__init__(q.AskHistory(client.number(), question.first_day, question.last_day, cursor))
        self._links = client.links
        self.epoch: int | None = None

    def hear(self, answer: q.Answer) -> q.Call | None:
        self.epoch = None if self._links.leader is None else self._links.leader.epoch
        return super().hear(answer)


async def ask_history(client: GroupClient, question: Question, timeout: float) -> list[HistoryRow]:
    """Fetch every page of the history, and sum it.

    Pages fit together only if one Queen gave them on one day, so otherwise it starts again.
    """
    sums, cursor, origin = Sums(question.by), 0, None
    with trio.move_on_after(timeout):
        while True:
            page = expect(
                await client.ask(call := _PageCall(client, question, cursor), timeout), q.HistoryPage
            )
            if origin not in (None, (call.epoch, page.today)):
                sums, cursor, origin = Sums(question.by), 0, None
                continue
            sums.add(page.results)
            if page.cursor is None:
                return sums.rows(page.today)
            cursor, origin = page.cursor, (call.epoch, page.today)
    raise client.silence(timeout)
