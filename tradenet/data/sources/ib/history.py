"""Historical bars, within IB's pacing. This outlives a connection, as IB's count does."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import trio
from msgspec.structs import replace

from tradenet.data.errors import EmptyRange, RateLimited
from tradenet.data.queries import BarsQuery
from tradenet.data.rows import Bar, Note
from tradenet.data.sources.ib import messages as m
from tradenet.data.sources.ib import pacing
from tradenet.data.sources.ib.contracts import find
from tradenet.data.sources.ib.request_windows import (
    DAILY,
    HALF_HOURLY,
    BarSize,
    RequestWindow,
    plan,
    size_for,
)
from tradenet.data.sources.ib.session import DataSession, RequestReplies
from tradenet.errors import TradenetError

PATIENCE_S = 60
MAX_WAIT_S = 16  # Enough for any rule but that of the ten minutes.
MAX_KEPT_ANSWERS = 32


@dataclass(frozen=True, slots=True)
class BarPlan:
    """The requests that one query for bars takes."""

    listed: m.ContractFound
    zone: tzinfo
    series: str
    size: BarSize
    windows: list[RequestWindow]
    notes: list[Note]

    def request(self, window: RequestWindow, id: int) -> m.AskBars:
        contract = self.listed.contract
        regular_hours = contract.type in ("STK", "OPT")
        return m.AskBars(
            id, contract, self.series, self.size.name, window.duration, window.end, regular_hours
        )

    def ask(self, window: RequestWindow) -> pacing.PacedRequest:
        subject = self.listed.contract.id, self.listed.contract.exchange, self.series
        return pacing.PacedRequest(subject, (self.size.name, window.duration, window.end), self.size.is_small)


@dataclass(slots=True)
class _SharedAnswer:
    """The outcome of one request, for everybody who makes the same."""

    is_in: trio.Event = field(default_factory=trio.Event)
    outcome: list[Bar] | TradenetError | None = None  # None once it is in: its asker was interrupted.
    since_s: float = float("inf")


class BarRequests:
    """Plans and sends requests for bars, and shares the answers to identical ones."""

    def __init__(self) -> None:
        self._pacing = pacing.Pacing()
        self._open = trio.Semaphore(pacing.MAX_OPEN)
        self._turn = trio.Lock()
        # Different queries can come to one request, such as for weeks and for months. IB refuses a repeat.
        self._answers: dict[pacing.PacedRequest, _SharedAnswer] = {}

    async def prepare(self, session: DataSession, query: BarsQuery) -> BarPlan:
        listed = await find(session, query.symbol)
        kind, zone, size = listed.contract.type, _zone_named(listed.zone), size_for(query.interval)
        if kind == "OPT" and size is DAILY:
            size = HALF_HOURLY  # IB has no daily bars of options.
        is_adjusted = query.adjusted and kind == "STK"  # Nothing else has dividends.
        series = "MIDPOINT" if kind == "CASH" else "ADJUSTED_LAST" if is_adjusted else "TRADES"
        windows = plan(query, size, datetime.now(zone or UTC).replace(microsecond=0), ends_now=is_adjusted)
        if size.is_small and windows:  # Or a long query would use up the allowance, fail, and start again.
            _refuse_if_long(self._pacing.wait_for_small_s(len(windows), trio.current_time()), MAX_WAIT_S)
        return BarPlan(listed, zone or UTC, series, size, windows, list(_notes(query, listed, zone)))

    async def read(self, session: DataSession, bar_plan: BarPlan, window: RequestWindow) -> list[Bar]:
        outcome = await self._share(session, bar_plan, window)
        if isinstance(outcome, EmptyRange):
            return []
        if isinstance(outcome, TradenetError):
            raise outcome
        return [_in_zone(bar, bar_plan.zone) for bar in outcome if window.holds(bar, bar_plan.zone)]

    async def _share(
        self, session: DataSession, bar_plan: BarPlan, window: RequestWindow
    ) -> list[Bar] | TradenetError:
        ask = bar_plan.ask(window)
        self._forget()
        while (answer := self._answers.get(ask)) is not None:
            await answer.is_in.wait()
            if answer.outcome is not None:
                return answer.outcome
        answer = self._answers[ask] = _SharedAnswer()
        try:
            answer.outcome = await self._fetch(session, bar_plan, window)
            return answer.outcome
        finally:
            answer.since_s = trio.current_time()
            answer.is_in.set()
            if answer.outcome is None:
                del self._answers[ask]

    def _forget(self) -> None:
        stale_s = trio.current_time() - pacing.IDENTICAL.span_s - pacing.MARGIN_S
        for ask, answer in list(self._answers.items()):
            if answer.since_s < stale_s or (answer.is_in.is_set() and len(self._answers) > MAX_KEPT_ANSWERS):
                del self._answers[ask]

    async def _fetch(
        self, session: DataSession, bar_plan: BarPlan, window: RequestWindow
    ) -> list[Bar] | TradenetError:
        async with self._open:
            with session.call(m.StopBars) as call:
                await self._send_in_turn(session, call, bar_plan, window)
                try:
                    replies = await call.whole(PATIENCE_S)
                except TradenetError as error:
                    return error
        return [bar for reply in replies if isinstance(reply, m.Bars) for bar in reply.bars]

    async def _send_in_turn(
        self, session: DataSession, call: RequestReplies, bar_plan: BarPlan, window: RequestWindow
    ) -> None:
        ask, deadline_s = bar_plan.ask(window), trio.current_time() + MAX_WAIT_S
        while True:
            async with self._turn:
                if not (wait_s := self._pacing.wait_s(ask, trio.current_time())):
                    try:
                        return await session.send(call, bar_plan.request(window, call.id))
                    finally:
                        self._pacing.sent(ask, trio.current_time())
            _refuse_if_long(wait_s, deadline_s - trio.current_time())
            await trio.sleep(wait_s)


def _refuse_if_long(wait_s: float, most_s: float) -> None:
    if wait_s > max(most_s, 0):
        raise RateLimited(f"Interactive Brokers' pacing allows these bars in {wait_s:.0f} s", wait_s)


def _notes(query: BarsQuery, listed: m.ContractFound, zone: tzinfo | None) -> Iterator[Note]:
    if zone is None:
        yield Note(f"the exchange's time zone, {listed.zone!r}, is not known, so days and times are in UTC")
    if query.start is None:
        yield Note("with no start date, Interactive Brokers is asked for the latest bars only")


def _zone_named(name: str) -> tzinfo | None:
    """Return the time zone, if it is known.

    Older gateways add a gloss, as in `EST (Eastern Standard Time)`.
    """
    try:
        return ZoneInfo(name.partition(" ")[0])
    except (KeyError, ValueError, OSError):
        return None


def _in_zone(bar: Bar, zone: tzinfo) -> Bar:
    return replace(bar, time=bar.time.astimezone(zone)) if isinstance(bar.time, datetime) else bar
