"""Bars and quotes, from Yahoo's chart service."""

import time
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from decimal import Context, Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.market.times import DAY_SECONDS, EPOCH
from tradenet.core.trading.values import quoted
from tradenet.data.errors import EmptyRange, NotOffered, UpstreamFailure
from tradenet.data.intervals import DAY, day_of, seconds_of
from tradenet.data.queries import BarsQuery
from tradenet.data.rows import Bar, Note, Quote
from tradenet.data.sources.yahoo.client import Declined, Parameters, YahooClient
from tradenet.data.sources.yahoo.values import (
    Number,
    Seconds,
    check_currency,
    currency_notes,
    exact,
    in_path,
    moment,
    tidy,
    unknown,
)

_AHEAD_OF_UTC_SECONDS, _BEHIND_UTC_SECONDS = 14 * 3600, 12 * 3600  # The furthest that any exchange is.
_EARLIEST = date(1900, 1, 1)
_ADJUSTED = Context(prec=7)  # As many digits as Yahoo's adjusted close has.


class _Grain(NamedTuple):
    """A length of bar within a day that Yahoo has, how far back it goes, and how much one request gives."""

    interval: str
    kept_days: int
    days_per_request: int


# Longest first. Yahoo has 30m too, but is known to answer it with hourly bars.
_GRAINS = (
    _Grain("1h", 730, 735),
    _Grain("15m", 60, 65),
    _Grain("5m", 60, 65),
    _Grain("2m", 60, 65),
    _Grain("1m", 30, 7),
)


class _Meta(Struct, rename="camel"):
    exchange_timezone_name: str | None = None
    currency: str | None = None
    data_granularity: str | None = None
    regular_market_price: Number | None = None
    regular_market_time: Seconds | None = None


class _Columns(Struct):
    open: list[Number | None] = []
    high: list[Number | None] = []
    low: list[Number | None] = []
    close: list[Number | None] = []
    volume: list[Number | None] = []


class _AdjustedColumn(Struct):
    adjclose: list[Number | None] = []


class _Indicators(Struct):
    quote: list[_Columns] = []
    adjclose: list[_AdjustedColumn] = []


class _Events(Struct):
    splits: dict[str, object] = {}


class _Chart(Struct):
    meta: _Meta
    timestamp: list[Seconds] = []
    indicators: _Indicators | None = None
    events: _Events | None = None


class _ChartResults(Struct):
    result: tuple[_Chart]


class _ChartReply(Struct):
    chart: _ChartResults


def latest_quote(client: YahooClient, symbol: str, ticker: str) -> Quote:
    meta = _ask(client, ticker, {"interval": DAY, "range": "1d"}).meta
    check_currency(symbol, ticker, meta.currency)
    if not meta.regular_market_price or not meta.regular_market_time:
        raise EmptyRange(f"Yahoo has no price for {ticker}")
    return Quote(symbol, moment(meta.regular_market_time), last=exact(meta.regular_market_price))


def check_known(client: YahooClient, ticker: str) -> str | None:
    """Check that Yahoo knows a ticker, and return its currency."""
    return _ask(client, ticker, {"interval": DAY, "range": "1d"}).meta.currency


def price_bars(client: YahooClient, query: BarsQuery, ticker: str) -> list[Bar | Note]:
    grain = _grain_for(query)
    interval = grain.interval if grain else DAY
    charts = list(_charts(client, ticker, interval, _periods(query, grain, int(time.time()))))
    if not charts:
        raise EmptyRange(f"Yahoo has no prices for {ticker} in this range")
    found: dict[date | datetime, Bar | None] = {}
    for chart in charts:
        for when, bar in _rows(chart, interval, query.adjusted):
            if (query.start or date.min) <= day_of(when) <= (query.end or date.max):
                found[when] = bar or found.get(when)  # Today's bar may come twice; the later is newer.
    bars = sorted(filter(None, found.values()), key=lambda bar: bar.time)
    notes = currency_notes(ticker, charts[0].meta.currency)
    if len(bars) < len(found):
        notes.append(Note(f"skipped {len(found) - len(bars)} of Yahoo's bars for {ticker}: prices are null"))
    if not query.adjusted and any(chart.events and chart.events.splits for chart in charts):
        notes.append(Note(f"{ticker} has split, and even Yahoo's unadjusted prices are restated for splits"))
    return [*notes, *_with_last_trade_folded(bars, seconds_of(interval))]


def _grain_for(query: BarsQuery) -> _Grain | None:
    """Choose Yahoo's bars within a day that make the interval.

    Return None for daily bars, of which weeks, months and years are made.
    """
    length = seconds_of(query.interval or DAY)
    if length is None:
        return None
    if query.adjusted:
        raise NotOffered("Yahoo adjusts only daily and longer bars for dividends")
    for grain in _GRAINS:
        if length % (seconds_of(grain.interval) or DAY_SECONDS) == 0:
            return grain
    raise NotOffered(f"Yahoo's shortest bars are 1m, so it has none of {query.interval}")


def _periods(query: BarsQuery, grain: _Grain | None, now: int) -> list[tuple[int, int]]:
    """Return the ranges of time to ask for.

    They are wide enough for any exchange's clock, which is not known until Yahoo answers.
    """
    until = min(_midnight(query.end or date.max) + _BEHIND_UTC_SECONDS, now) + DAY_SECONDS
    start = min(_midnight(query.start or _EARLIEST), until - DAY_SECONDS)
    since = start - _AHEAD_OF_UTC_SECONDS
    if grain is None:
        return [(since, until)]
    oldest = now - grain.kept_days * DAY_SECONDS + 3600
    if query.start is None or start >= oldest:
        since = max(since, oldest)
    # Yahoo is the judge of how far back it goes, but a range that cannot fit is not worth the requests.
    if not 0 < until - since <= (grain.kept_days + 3) * DAY_SECONDS:
        raise _too_old(grain.interval)
    step = grain.days_per_request * DAY_SECONDS
    return [(at, min(at + step, until)) for at in range(since, until, step)]


def _midnight(day: date) -> int:
    return (day - EPOCH.date()).days * DAY_SECONDS


def _too_old(interval: str) -> NotOffered:
    days = next(grain.kept_days for grain in _GRAINS if grain.interval == interval)
    return NotOffered(f"Yahoo keeps {interval} bars for {days} days; ask for later dates or longer bars")


def _charts(
    client: YahooClient, ticker: str, interval: str, periods: list[tuple[int, int]]
) -> Iterator[_Chart]:
    fixed: Parameters = {"interval": interval, "includePrePost": "false", "events": "div,splits"}
    for since, until in periods:
        try:
            yield _ask(client, ticker, {**fixed, "period1": since, "period2": until})
        except Declined as declined:
            if "must be within the last" in declined.description and interval != DAY:
                raise _too_old(interval) from None
            if not declined.description.startswith("Data doesn't exist"):
                raise


def _ask(client: YahooClient, ticker: str, parameters: Parameters) -> _Chart:
    try:
        return client.ask(f"/v8/finance/chart/{in_path(ticker)}", parameters, _ChartReply).chart.result[0]
    except Declined as declined:
        if declined.status == 404:
            raise unknown(ticker) from None
        raise


def _rows(chart: _Chart, interval: str, adjusted: bool) -> Iterator[tuple[date | datetime, Bar | None]]:
    """Yield each time with its bar. A bar is None where Yahoo has a time and lacks a price."""
    if not chart.timestamp:
        return
    sent = chart.meta.data_granularity or interval
    if sent.replace("60m", "1h") != interval:
        raise UpstreamFailure(f"Yahoo sent bars of {quoted(sent)} when asked for {interval}")
    zone = _zone(chart.meta)
    for seconds, *prices, volume in zip(chart.timestamp, *_columns(chart, adjusted), strict=True):
        local = moment(seconds).astimezone(zone)
        when = _trading_day(local, seconds == chart.meta.regular_market_time) if interval == DAY else local
        yield when, _bar(when, prices, volume)


def _columns(chart: _Chart, adjusted: bool) -> list[list[float | None]]:
    """Return the columns of open, high, low, close, the close to scale them to, and volume."""
    indicators = chart.indicators or _Indicators()
    quote = next(iter(indicators.quote), _Columns())
    target = next(iter(indicators.adjclose), _AdjustedColumn()).adjclose if adjusted else quote.close
    if quote.close and not target:
        raise NotOffered("Yahoo has no adjusted prices for this symbol")
    volume = quote.volume or [None] * len(chart.timestamp)
    columns = [quote.open, quote.high, quote.low, quote.close, target, volume]
    if any(len(column) != len(chart.timestamp) for column in columns):
        raise UpstreamFailure("Yahoo sent columns of prices that differ in length")
    return columns


def _zone(meta: _Meta) -> ZoneInfo:
    try:
        return ZoneInfo(meta.exchange_timezone_name or "")
    except (KeyError, ValueError, OSError):
        raise UpstreamFailure(f"Yahoo names an unknown zone, {quoted(meta.exchange_timezone_name)}") from None


def _trading_day(local: datetime, is_last_trade: bool) -> date:
    """Return the day that a daily bar is for.

    A day that starts at midnight is stamped 23:00 on its eve, where Yahoo has summer time wrong.
    """
    is_early = (local.hour, local.minute, local.second) == (23, 0, 0) and not is_last_trade
    return local.date() + timedelta(days=is_early)


def _bar(when: date | datetime, figures: Sequence[float | None], volume: float | None) -> Bar | None:
    known = [exact(figure) for figure in figures if figure is not None]
    if len(known) < len(figures):
        return None
    *prices, target = known
    close = prices[-1]
    if close and target != close:
        prices = [tidy(_ADJUSTED.divide(price * target, close)) for price in prices]
    open_, high, low, close = prices
    return Bar(when, open_, high, low, close, None if volume is None else tidy(Decimal(repr(volume))))


def _with_last_trade_folded(bars: list[Bar], length_seconds: int | None) -> list[Bar]:
    """Merge the last bar into the period that it belongs to.

    Within a day, Yahoo ends with the latest trade as a bar of its own, stamped with that trade's time.
    """
    if length_seconds is None or len(bars) < 2:
        return bars
    *earlier, previous, last = bars
    if not isinstance(last.time, datetime) or not isinstance(previous.time, datetime):
        return bars
    periods, into_period = divmod(last.time - previous.time, timedelta(seconds=length_seconds))
    if periods:
        is_off_grid = last.time.second and day_of(last.time) == day_of(previous.time)
        return [*earlier, previous, replace(last, time=last.time - into_period)] if is_off_grid else bars
    high, low = max(previous.high, last.high), min(previous.low, last.low)
    volume = last.volume if previous.volume is None else previous.volume + (last.volume or 0)
    return [*earlier, replace(previous, high=high, low=low, close=last.close, volume=volume)]
