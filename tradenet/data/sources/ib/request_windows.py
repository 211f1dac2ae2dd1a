"""Cuts a range of dates into requests of a length that IB serves.

IB counts some durations in trading days and sessions, so a request may reach further back than its length
says, or start in the middle of a day. Each therefore asks for more than its window, and only the bars
inside the window are kept: no bar comes twice, and none is cut short.
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import islice
from typing import NamedTuple

from tradenet.data.errors import NotOffered
from tradenet.data.intervals import DAY, seconds_of
from tradenet.data.queries import BarsQuery
from tradenet.data.rows import Bar
from tradenet.data.sources.ib.pacing import SMALL_BARS

MAX_REQUESTS = 400
MAX_SMALL_BAR_S = 30
SMALL_BARS_KEPT = timedelta(days=183)
LONGEST = timedelta(days=67 * 365)  # IB takes no duration above 68 years.
DEFAULT_YEARS = 10  # Of bars longer than a day.


class BarSize(NamedTuple):
    """One of IB's sizes of bar, and how much of it one request may ask for."""

    seconds: int
    name: str
    duration: str  # Of one request.
    step: timedelta  # Of its window.

    @property
    def is_small(self) -> bool:
        return self.seconds <= MAX_SMALL_BAR_S


def _counted(seconds: int, name: str, duration_s: int) -> BarSize:
    return BarSize(seconds, name, f"{duration_s} S", timedelta(seconds=duration_s))


DAILY = BarSize(86_400, "1 day", "1 Y", timedelta(days=3640))
# Nothing between these two: IB's hours start on the hour, which would split a market that opens at 9:30.
HALF_HOURLY = BarSize(1800, "30 mins", "1 M", timedelta(days=25))
_WITHIN_A_DAY = (
    HALF_HOURLY,
    BarSize(900, "15 mins", "1 W", timedelta(days=5)),
    BarSize(300, "5 mins", "1 W", timedelta(days=5)),
    BarSize(180, "3 mins", "1 W", timedelta(days=5)),
    _counted(60, "1 min", 86_400),
    _counted(30, "30 secs", 28_800),
    _counted(15, "15 secs", 14_400),
    _counted(10, "10 secs", 14_400),
    _counted(5, "5 secs", 3600),
    _counted(1, "1 secs", 1800),
)


class RequestWindow(NamedTuple):
    """One request's duration, and the span of time whose bars are kept from it."""

    duration: str
    start: datetime | None  # None keeps whatever comes.
    end: datetime | None  # Excluded. None is now.

    def holds(self, bar: Bar, zone: tzinfo) -> bool:
        moment = bar.time if isinstance(bar.time, datetime) else _midnight(bar.time, zone)
        return (self.start is None or self.start <= moment) and (self.end is None or moment < self.end)


def size_for(interval: str | None) -> BarSize:
    """Return the longest of IB's bars that make up the interval."""
    seconds = seconds_of(interval or DAY)
    return DAILY if seconds is None else next(size for size in _WITHIN_A_DAY if not seconds % size.seconds)


def plan(query: BarsQuery, size: BarSize, now: datetime, ends_now: bool) -> list[RequestWindow]:
    """Return a query's windows, oldest first.

    `now` is in the exchange's zone. With `ends_now`, a request may name no end.
    """
    zone, today = now.tzinfo or UTC, now.date()
    first, last, earliest = query.start, min(query.end or today, today), today - LONGEST
    if last < earliest or (first and first > today):
        return []
    end = None if last == today else _midnight(last + timedelta(days=1), zone)
    if first is None and size is DAILY and query.interval not in (None, DAY):
        first = date(last.year - DEFAULT_YEARS, 1, 1)
    if size.is_small and (first or last) < today - SMALL_BARS_KEPT:
        raise NotOffered("Interactive Brokers keeps bars of 30 s or less for only six months")
    if first is None and not (ends_now and end):
        return [RequestWindow(size.duration, None, end)]
    if first is None:
        first = last - timedelta(days=365) if size is DAILY else last
    start = _midnight(max(first, earliest), zone)
    return [_until_now(size, start, now)] if ends_now else _cut(size, start, end, now)


def _until_now(size: BarSize, start: datetime, now: datetime) -> RequestWindow:
    if size is not DAILY and now.astimezone(UTC) - start > size.step:
        raise NotOffered(
            f"Interactive Brokers adjusts bars of {size.name} only for the last {size.duration}; "
            "ask for daily or unadjusted bars"
        )
    return RequestWindow(_duration(size, now - start), start, None)


def _cut(size: BarSize, start: datetime, end: datetime | None, now: datetime) -> list[RequestWindow]:
    most = SMALL_BARS.most if size.is_small else MAX_REQUESTS
    windows = list(islice(_windows(size, start, end, now), most + 1))
    if len(windows) > most:
        days = size.step * most // timedelta(days=1)
        raise NotOffered(
            f"Interactive Brokers' pacing allows {days} day(s) of bars of {size.name} at a time; "
            "ask for a shorter range or longer bars"
        )
    return windows


def _windows(size: BarSize, start: datetime, end: datetime | None, now: datetime) -> Iterator[RequestWindow]:
    """Cut a range into windows.

    Steps of days go by the exchange's clock, and seconds by UTC: a day may have 25 hours.
    """
    if size.duration.endswith("S"):
        start, end = start.astimezone(UTC), end or now  # With no end, a late request would miss its start.
    while (following := start + size.step) < (end or now):
        yield RequestWindow(_duration(size, size.step), start, following)
        start = following
    yield RequestWindow(_duration(size, (end or now) - start), start, end)


def _duration(size: BarSize, length: timedelta) -> str:
    if size is not DAILY:
        return size.duration
    days = length.days + 5
    return f"{days} D" if days <= 365 else f"{-(-days // 365)} Y"


def _midnight(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time(), zone)
