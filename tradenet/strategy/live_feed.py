"""A live strategy's prices and time.

A source's newest bar is usually unfinished, and a clock cannot tell when it no longer is: the source may
answer from a cache, or name no time zone. So a bar counts as finished when the source has a later one, or
when it has been over for so long that neither matters.
"""

import logging
import time
from collections.abc import AsyncIterator, Sequence
from datetime import datetime

import trio

from tradenet.core.market.times import DAY_SECONDS, to_ns
from tradenet.core.market.trading_clock import TradingClock
from tradenet.core.market.units import SECOND_NS
from tradenet.data.errors import EmptyRange, NoProvider, NotOffered, UnknownSymbol
from tradenet.data.intervals import day_of, end_ns, seconds_of
from tradenet.data.requestor import Requestor
from tradenet.data.rows import Bar, Quote
from tradenet.errors import TradenetError, Unreachable
from tradenet.strategy import advice_ids
from tradenet.strategy.bar_maker import BarMaker
from tradenet.strategy.runner import Runner

log = logging.getLogger(__name__)

SURELY_OVER_NS = 13 * 3600 * SECOND_NS
STALE_NS = 4 * DAY_SECONDS * SECOND_NS  # A weekend with a holiday is shorter.
DELAYED_NS = 1800 * SECOND_NS  # More than a delayed feed and a provider's cache add up to.
LATE_QUOTES_NS = 2 * SECOND_NS  # How long a bar that is made of quotes waits for them, in a silent market.
MAX_BACKLOG_NS = 2 * SECOND_NS
MAX_DRIFT_PPM = 200
WARNING_GAP_SECONDS = 60
MIN_POLL_SECONDS, MAX_POLL_SECONDS = 0.25, 60

LACKING = (NotOffered, NoProvider, UnknownSymbol)


def finished(bars: Sequence[Bar], interval: str, now_ns: int) -> Sequence[Bar]:
    """The bars without the newest, unless that one is surely over."""
    is_over = not bars or now_ns >= end_ns(bars[-1].time, interval) + SURELY_OVER_NS
    return bars if is_over else bars[:-1]


def is_too_old(bar: Bar, newest: Bar, interval: str, now_ns: int) -> bool:
    """Whether the source has stopped, or the open that the bar's signal was meant for is long gone."""
    has_zone = isinstance(bar.time, datetime) and bar.time.tzinfo is not None
    patience_ns = DELAYED_NS if has_zone and newest.time != bar.time else STALE_NS
    return now_ns - end_ns(newest.time, interval) > patience_ns


class LiveFeed:
    """Gives the `Runner` its warm-up, and then quotes and finished bars as they come."""

    def __init__(self, data: Requestor, symbol: str, runner: Runner) -> None:
        self._data, self._symbol, self._runner, self._interval = data, symbol, runner, runner.interval
        self._clock = TradingClock()
        self._quote: Quote | None = None
        self._told: Bar | None = None  # The latest of the source's bars.
        self._maker: BarMaker | None = None
        self._first_quote_ns = 0
        self._warned_at: dict[str, float] = {}

    def now_ns(self) -> int:
        """The feed's time, or this machine's if there are no quotes."""
        return self._clock.now_ns(time.monotonic_ns()) or time.time_ns()

    async def run(self, warm_up: int) -> None:
        async with self._data.quotes(self._symbol) as quotes, trio.open_nursery() as nursery:
            lack = await self._first_quote(quotes)
            history = await self._history(lack) if self._runner.wants_bars else None
            over = finished(history or (), self._interval, self.now_ns())[-warm_up - 1 :]
            if len(over) < (needed := self._runner.strategy.bars_needed):
                log.warning("the strategy needs %d bars for its first signal, and has %d", needed, len(over))
            self._runner.advance(min(to_ns(over[0].time), self.now_ns()) if over else self.now_ns())
            self._runner.start()
            if history is not None:
                self._tell(over, history)
                nursery.start_soon(self._poll)
            elif self._runner.wants_bars:
                self._maker = BarMaker(self._interval)
                nursery.start_soon(self._close_bars_on_time)
            self._runner.advance(self.now_ns())
            self._show()
            self._runner.catch_up()
            if self._quote is not None:
                self._tick(self._quote)
                async for quote in quotes:
                    if self._observe(quote):
                        self._tick(quote)

    async def _first_quote(self, quotes: AsyncIterator[Quote]) -> TradenetError | None:
        """Wait for the first quote. If there are none and the strategy can do without, return why."""
        try:
            self._observe(await anext(quotes))
        except LACKING as lack:
            if self._runner.wants_ticks or not self._runner.wants_bars:
                raise
            log.warning("no quotes, so the time is this machine's: %s", lack)
            return lack
        return None

    async def _history(self, lack_of_quotes: TradenetError | None) -> Sequence[Bar] | None:
        """The source's bars, or None if it offers none and they must be made from quotes."""
        try:
            table = await self._data.bars(self._symbol, self._interval)
        except EmptyRange:
            return []
        except LACKING as lack:
            if lack_of_quotes is not None:
                raise
            log.warning("bars of %s are made from quotes, with no warm-up: %s", self._interval, lack)
            return None
        for note in table.notes:
            log.warning("%s", note)
        return table

    async def _poll(self) -> None:
        period = min(
            max((seconds_of(self._interval) or DAY_SECONDS) / 20, MIN_POLL_SECONDS), MAX_POLL_SECONDS
        )
        while True:
            await trio.sleep(period)
            start = None if self._told is None else day_of(self._told.time)
            try:
                bars = await self._data.bars(self._symbol, self._interval, start=start)
            except (Unreachable, *LACKING, EmptyRange) as error:
                self._warn("no new bars: %s", error)
            else:
                self._tell(finished(bars, self._interval, self.now_ns()), bars)

    def _tell(self, over: Sequence[Bar], offered: Sequence[Bar]) -> None:
        """Pass on the finished bars that are new.

        Only the newest is a signal for now. The market has opened since any before it.
        """
        new = [bar for bar in over if self._told is None or to_ns(bar.time) > to_ns(self._told.time)]
        for bar in new:
            self._told = bar
            is_past = bar is not new[-1] or self._runner.was_answered(advice_ids.of_bar(bar.time))
            if not is_past and is_too_old(bar, offered[-1], self._interval, time.time_ns()):
                log.warning("the bar of %s is too old to trade on; waiting for another", bar.time)
                is_past = True
            now_ns = self.now_ns()
            self._runner.advance(min(end_ns(bar.time, self._interval), now_ns) if is_past else now_ns)
            self._runner.view.mark(bar.close)
            if not is_past:
                self._show()
                self._runner.catch_up()
            self._runner.bar(bar, is_past)

    async def _close_bars_on_time(self) -> None:
        while True:
            await trio.sleep(MIN_POLL_SECONDS)
            self._close_bar(self.now_ns() - LATE_QUOTES_NS)

    def _close_bar(self, time_ns: int) -> None:
        bar = self._maker and self._maker.close(time_ns)
        if bar and to_ns(bar.time) >= self._first_quote_ns:  # The first was joined part of the way through.
            self._runner.advance(self.now_ns())
            self._runner.bar(bar)

    def _observe(self, quote: Quote) -> bool:
        """Take a quote, check the feed's timing, and say whether the quote is new.

        A source that is polled repeats itself while its market is shut.
        """
        time_ns, former = to_ns(quote.time), self._quote
        if former is not None and (quote == former or quote.time < former.time):
            return False
        self._quote, self._first_quote_ns = quote, self._first_quote_ns or time_ns
        self._clock.observe(time_ns, time.monotonic_ns())
        health = self._clock.health
        if health.backlog_ns > MAX_BACKLOG_NS:
            self._warn("quotes are coming %.1f s later than they have before", health.backlog_ns / SECOND_NS)
        if abs(health.drift_ppm) > MAX_DRIFT_PPM:
            self._warn("this machine's clock drifts from the feed's by %+.0f ppm", health.drift_ppm)
        return True

    def _tick(self, quote: Quote) -> None:
        time_ns = to_ns(quote.time)
        self._runner.advance(self.now_ns())
        self._show()
        self._close_bar(time_ns)
        price = quote.last or ((quote.bid + quote.ask) / 2 if quote.bid and quote.ask else None)
        if self._maker is not None and price is not None:
            self._maker.add(time_ns, price, None)
        self._runner.tick(time_ns, ())

    def _show(self) -> None:
        """Copy the latest quote into the strategy's view."""
        if (quote := self._quote) is not None:
            view = self._runner.view
            view.bid, view.ask, view.last = quote.bid, quote.ask, quote.last or view.last

    def _warn(self, message: str, detail: object) -> None:
        if trio.current_time() >= self._warned_at.get(message, float("-inf")) + WARNING_GAP_SECONDS:
            self._warned_at[message] = trio.current_time()
            log.warning(message, detail)
