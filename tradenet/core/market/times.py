"""Converts between dates and nanoseconds since 1970. A time with no zone counts as UTC."""

from datetime import UTC, date, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
DAY_SECONDS = 86_400

_MICROSECOND = timedelta(microseconds=1)
_LAST_MS = 253_402_300_799_999  # Of the year 9999.


def to_ns(time: date | datetime) -> int:
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day, tzinfo=UTC)
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - EPOCH) // _MICROSECOND * 1000


def to_time(time_ns: int) -> datetime:
    return EPOCH + timedelta(microseconds=time_ns // 1000)


def wall_time(wall_ms: int) -> datetime:
    """Convert a reading of somebody's clock, which may say anything, to a time in the years 1970 to 9999."""
    return EPOCH + timedelta(0, 0, 0, min(max(wall_ms, 0), _LAST_MS))
