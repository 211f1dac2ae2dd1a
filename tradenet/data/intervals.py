"""How long a bar is, and how short bars become long ones."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from itertools import chain, groupby, islice, pairwise
from math import gcd
from statistics import median_low
from typing import cast

from tradenet.core.market.times import DAY_SECONDS, to_ns
from tradenet.core.market.units import SECOND_NS
from tradenet.core.trading.values import quoted
from tradenet.data.errors import NotOffered
from tradenet.data.rows import Bar
from tradenet.errors import BadInput

DAY, WEEK, MONTH, YEAR = CALENDAR = ("1d", "1w", "1mo", "1y")

_NAMES = {
    **dict.fromkeys(("1d", "d", "day", "daily"), DAY),
    **dict.fromkeys(("1w", "w", "1wk", "week", "weekly"), WEEK),
    **dict.fromkeys(("1mo", "mo", "month", "monthly"), MONTH),
    **dict.fromkeys(("1y", "y", "year", "yearly"), YEAR),
    "hourly": "1h",
}
SAMPLE_BARS = 500  # Enough to show how long a history's bars are.
_SHORTEST_DAYS = ((YEAR, 360), (MONTH, 28), (WEEK, 6))
_UNIT_SECONDS = {"h": 3600, "m": 60, "s": 1}
_WITHIN_A_DAY = re.compile(r"([1-9][0-9]{0,4}) ?(s|sec|m|min|h|hour)s?", re.ASCII)


def parse_interval(text: str) -> str:
    """Return one of `CALENDAR`, or a part of a day in its largest whole unit: `30s`, `5m`, `1h`."""
    spelt = str(text).strip()
    if spelt == "1M":
        raise BadInput("the interval 1M could be a minute or a month; write 1m or 1mo")
    if spelt.lower() in _NAMES:
        return _NAMES[spelt.lower()]
    match = _WITHIN_A_DAY.fullmatch(spelt.lower())
    length = int(match[1]) * _UNIT_SECONDS[match[2][0]] if match else 0
    if not 0 < length < DAY_SECONDS:
        raise BadInput(f"interval {quoted(text)} is not 1d, 1w, 1mo, 1y or a part of a day, such as 5m or 1h")
    return next(f"{length // size}{unit}" for unit, size in _UNIT_SECONDS.items() if not length % size)


def seconds_of(interval: str) -> int | None:
    """Return an interval's length in seconds, or None for a day or more."""
    return None if interval in CALENDAR else int(interval[:-1]) * _UNIT_SECONDS[interval[-1]]


def day_of(time: date | datetime) -> date:
    """Return a bar's date, by its own clock."""
    return time.date() if isinstance(time, datetime) else time


def end_ns(start: date | datetime, interval: str) -> int:
    """Return when the bar that is named `start` ends. A month or a year ends with the calendar's."""
    if (seconds := seconds_of(interval)) is not None:
        return to_ns(start) + seconds * SECOND_NS
    if interval in (DAY, WEEK):
        return to_ns(start + timedelta(days=1 if interval == DAY else 7))
    day = day_of(start)
    is_next_year = interval != MONTH or day.month == 12
    return to_ns(date(day.year + 1, 1, 1) if is_next_year else date(day.year, day.month + 1, 1))


def interval_of(sample: Sequence[Bar]) -> str:
    """Tell the length of bars from the gaps between them."""
    gaps = [(to_ns(later.time) - to_ns(bar.time)) // SECOND_NS for bar, later in pairwise(sample)]
    if gaps and isinstance(sample[0].time, datetime) and min(gaps) < 23 * 3600:
        return parse_interval(f"{max(min(gaps), 1)}s")
    days = median_low(gaps or [0]) / DAY_SECONDS
    return next((interval for interval, least in _SHORTEST_DAYS if days >= least), DAY)


def resample(bars: Iterable[Bar], interval: str) -> Iterator[Bar]:
    """Merge bars into longer ones.

    `bars` are oldest first, and no longer than `interval`. Each new bar is named for its period's start.

    Parts of a day count from midnight, shifted only so as to cut no bar in two: hourly bars that start at
    9:30 stay where they are.
    """
    length = seconds_of(interval)
    if length is None:
        for start, period in groupby(bars, lambda bar: _calendar_start(day_of(bar.time), interval)):
            yield _merged(start, period)
        return
    rest = iter(bars)
    sample = list(islice(rest, SAMPLE_BARS))
    if sample and not isinstance(sample[0].time, datetime):
        raise NotOffered(f"the source has no bars within a day, so none of {interval}")
    gaps = (_second(b) - _second(a) for a, b in pairwise(sample) if day_of(a.time) == day_of(b.time))
    step = gcd(length, *gaps)
    for start, period in groupby(chain(sample, rest), partial(_start_within_day, length, step)):
        yield _merged(start, period)


def _start_within_day(length: int, step: int, bar: Bar) -> datetime:
    time, second = cast(datetime, bar.time), _second(bar)
    return time - timedelta(seconds=(second - second % step) % length, microseconds=time.microsecond)


def _second(bar: Bar) -> int:
    time = cast(datetime, bar.time)
    return time.hour * 3600 + time.minute * 60 + time.second


def _calendar_start(day: date, interval: str) -> date:
    if interval == WEEK:
        return day - timedelta(days=day.weekday())
    if interval == MONTH:
        return day.replace(day=1)
    return day.replace(month=1, day=1) if interval == YEAR else day


def _merged(start: date | datetime, bars: Iterator[Bar]) -> Bar:
    first = last = next(bars)
    high, low, volume = first.high, first.low, first.volume
    for last in bars:
        high, low = max(high, last.high), min(low, last.low)
        if last.volume is not None:
            volume = last.volume if volume is None else volume + last.volume
    return Bar(start, first.open, high, low, last.close, volume)
