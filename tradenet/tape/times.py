"""Between a tape's nanoseconds and the times that people read and type."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from tradenet.core.market.times import EPOCH, to_ns
from tradenet.core.market.units import SECOND_NS
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.tape.tape import Tape

EVENING = time(17)  # A session that opens this late runs overnight.
YEARS = range(1971, 2200)

_DATES_IN_NAMES = (  # 2012-06-21 or 20101224, and Nasdaq's 01302019 and S013019.
    r"(?<!\d)(?P<year>(?:19|20)\d\d)-?(?P<month>\d\d)-?(?P<day>\d\d)(?!\d)",
    r"^(?P<month>\d\d)(?P<day>\d\d)(?P<year>20\d\d)(?!\d)",
    r"^S(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)(?!\d)",
)
_TYPED = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d)?[T ]?"
    r"(?:(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r" ?(?P<offset>Z|[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)


def new_york_day(file_name: str) -> tuple[int, tzinfo]:
    """Return the origin and the zone of times since midnight, from the date in a file's name.

    Without a date in the name, the day is 1 January 1970.
    """
    zone = ZoneInfo("America/New_York")
    for pattern in _DATES_IN_NAMES:
        for match in re.finditer(pattern, file_name, re.ASCII):
            year = int(match["year"].rjust(3, "0").rjust(4, "2"))
            with suppress(ValueError):
                return to_ns(datetime(year, int(match["month"]), int(match["day"]), tzinfo=zone)), zone
    return 0, UTC


def is_dated(tape: Tape, time_ns: int) -> bool:
    return _local(tape, time_ns).year >= YEARS.start


def shown(tape: Tape, time_ns: int) -> str:
    form = "%Y-%m-%d %H:%M:%S.{:09} %Z" if is_dated(tape, time_ns) else "%H:%M:%S.{:09}"
    return _local(tape, time_ns).strftime(form.format((tape.origin_ns + time_ns) % SECOND_NS))


def typed_time_ns(text: str, tape: Tape, first_ns: int, is_end: bool = False) -> int:
    """Parse a time that a user typed, as a time on the tape.

    A time of day is in the session that `first_ns` is in. A date alone is all of that day.
    """
    match = _TYPED.fullmatch(text.strip().upper())
    try:
        if not match or not (match["date"] or match["hour"]):
            raise ValueError
        moment = _moment(match, _local(tape, first_ns))
    except ValueError:
        raise BadInput(
            f"{quoted(text)} is neither a time of day, like 09:45, nor a date and time, like 2012-06-21T09:45"
        ) from None
    if (match["date"] or match["offset"]) and not is_dated(tape, first_ns):
        raise BadInput(f"the file's name gives no date, so {quoted(text)} must be only a time of day")
    if is_end and not match["hour"]:
        return to_ns(moment + timedelta(days=1)) - 1 - tape.origin_ns
    return to_ns(moment) + int((match["fraction"] or "").ljust(9, "0")) - tape.origin_ns


def iso_time_ns(text: str) -> int:
    """Parse an ISO time as nanoseconds since 1970.

    It is UTC unless it says otherwise. Raises `ValueError`.
    """
    match = _TYPED.fullmatch(text.upper())
    if not match or not match["date"] or not match["second"]:
        raise ValueError
    return to_ns(_moment(match, EPOCH)) + int((match["fraction"] or "").ljust(9, "0"))


def _moment(match: re.Match[str], first: datetime) -> datetime:
    clock = time(int(match["hour"] or 0), int(match["minute"] or 0), int(match["second"] or 0))
    zone = time.fromisoformat("00:00" + match["offset"]).tzinfo if match["offset"] else first.tzinfo
    if match["date"]:
        day = date.fromisoformat(match["date"])
        if day.year not in YEARS:
            raise ValueError
        return datetime.combine(day, clock, zone)
    first = first.astimezone(zone)
    return datetime.combine(first.date() + timedelta(days=clock < EVENING <= first.time()), clock, zone)


def _local(tape: Tape, time_ns: int) -> datetime:
    return datetime.fromtimestamp((tape.origin_ns + time_ns) // SECOND_NS, tape.zone)
