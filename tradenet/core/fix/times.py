"""The two clocks that a session is given, and FIX's format for timestamps."""

import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

_TIMESTAMP = re.compile(r"(\d{4})(\d\d)(\d\d)-(\d\d):(\d\d):([0-5]\d|60)(?:\.(\d{1,12}))?", re.ASCII)


class Now(NamedTuple):
    """One moment, by both clocks."""

    monotonic_ms: int  # For timeouts.
    wall_ms: int  # For timestamps.


@lru_cache(maxsize=4)
def timestamp(wall_ms: int) -> str:
    """Format a time as a UTCTimestamp, with milliseconds."""
    return f"{_whole_seconds(wall_ms // 1000)}.{wall_ms % 1000:03}"


@lru_cache(maxsize=4)
def _whole_seconds(wall_s: int) -> str:
    return datetime.fromtimestamp(wall_s, UTC).strftime("%Y%m%d-%H:%M:%S")


def parse_timestamp_ms(text: str) -> int | None:
    """Return a UTCTimestamp as milliseconds since 1970, or None if it is malformed."""
    return _parse_timestamp_ms(text) if len(text) <= 30 else None


@lru_cache(maxsize=16)
def _parse_timestamp_ms(text: str) -> int | None:
    match = _TIMESTAMP.fullmatch(text)
    if match is None:
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    try:
        minute_s = int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp())
    except ValueError:
        return None
    return (minute_s + second) * 1000 + int((match[7] or "").ljust(3, "0")[:3])
