"""When one trading day ends and the next begins.

A day is numbered like a date, from 1 January 1970. It has the date on which most of it falls, so with
`17:00 America/New_York` a Monday evening belongs to Tuesday.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from tradenet.core.trading.timing import DAY_MS
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.suggestions import suggestion

_DAY_END = re.compile(r"(\d{1,2}):([0-5]\d) +([A-Za-z][A-Za-z0-9_+/-]{0,63})", re.ASCII)
_FIRST_DATE = date(1970, 1, 1)
_EARLIEST_DAY, _LATEST_DAY = -719_000, 2_932_000  # Near the ends of Python's dates.


class Calendar:
    """Converts between wall-clock times and the numbers of trading days."""

    def __init__(self, day_ends: str) -> None:
        """`day_ends` is as `parse_day_ends` gives it, or empty for midnight UTC."""
        clock, _, zone = (day_ends or "00:00 UTC").partition(" ")
        self._time = time.fromisoformat(clock)
        self._zone: tzinfo = UTC if zone == "UTC" else ZoneInfo(zone)
        self._latest = (_EARLIEST_DAY - 9, 0, 0)  # The day last asked for, its beginning and its end.

    def day_of(self, wall_ms: int) -> int:
        """Return the trading day in which a time falls."""
        day, began_ms, ends_ms = self._latest
        if began_ms <= wall_ms < ends_ms:
            return day
        near = min(max(wall_ms // DAY_MS, _EARLIEST_DAY), _LATEST_DAY)
        day = next((each for each in (near + 1, near, near - 1) if self.began_ms(each) <= wall_ms), near - 2)
        day += self.began_ms(day + 1) <= wall_ms
        self._latest = (day, self.began_ms(day), self.began_ms(day + 1))
        return day

    def began_ms(self, day: int) -> int:
        """Return the time at which a trading day begins."""
        if day == self._latest[0]:
            return self._latest[1]
        on = date_of(min(max(day, _EARLIEST_DAY), _LATEST_DAY) - (self._time.hour >= 12))
        return int(datetime.combine(on, self._time, self._zone).timestamp()) * 1000


@lru_cache(maxsize=8)
def calendar_for(day_ends: str) -> Calendar:
    return Calendar(day_ends)


def date_of(day: int) -> date:
    return _FIRST_DATE + timedelta(day)


def day_on(on: date) -> int:
    """Return the number of the trading day that has this date."""
    return (on - _FIRST_DATE).days


def parse_day_ends(value: object) -> str:
    """Check a time and a zone, such as `17:00 America/New_York`, and return them in their usual spelling."""
    match = _DAY_END.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None or int(match[1]) * 60 + int(match[2]) > 24 * 60:
        raise BadInput(
            f'day_ends {quoted(value)} must be a time and a zone in quotes, such as "17:00 America/New_York"'
        )
    zones = _zones()
    if (zone := zones.get(match[3].lower())) is None:
        remedy = suggestion(match[3], zones.values()) or "write one like America/New_York"
        raise BadInput(f"day_ends: there is no zone {quoted(match[3])}; {remedy}")
    return f"{int(match[1]) % 24:02}:{match[2]} {zone}"


@lru_cache(maxsize=1)
def _zones() -> dict[str, str]:
    """Map each zone's name in small letters to its spelling.

    `localtime` is left out, since it differs between machines.
    """
    return {name.lower(): name for name in (available_timezones() | {"UTC"}) - {"localtime"}}
