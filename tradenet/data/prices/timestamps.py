"""Parses cells as dates and times. A cell that does not fit the reading raises ValueError.

A *reading* is an order of day, month and year, or Excel's serial days, or a unit of Unix time.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from statistics import median_low

from tradenet.core.market.times import DAY_SECONDS, EPOCH
from tradenet.data.prices.headings import month_of
from tradenet.data.prices.options import ORDERS
from tradenet.data.prices.row_batches import shapes_of
from tradenet.files.cells import bare

MAX_STAMP_CHARACTERS = 80
SERIAL = "serial"

_PER_SECOND = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_EXCEL_EPOCH = datetime.combine(date(1899, 12, 30), time())
_FIRST_YEAR = 1600

_ISO_SHAPE = re.compile(r"9999-99-99([T ]99:99(:99(\.9+)?)?(Z|[-+]99(:?99)?)?)?")
_YEAR_FIRST_SHAPE = re.compile(r"9999[./]99[./]99( 99:99(:99)?)?")
_COMPACT_SHAPE = re.compile(r"9{8}( 9{6})?")
_COUNT = re.compile(r"-?[0-9]{1,19}([.,][0-9]+)?")
_ZONE = r"(?:\s*(Z|UTC|GMT|[ECMP][SD]T|CES?T|EES?T|MES?Z|MSK|JST)?([-+]\d\d?)?:?(\d\d)?)"
_CLOCK = re.compile(rf"(\d\d?)[:.]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?(?:\s*([AP])\.?M\.?)?{_ZONE}", re.I)
_DAY_AND_CLOCK = re.compile(
    r"(\d{8})(\d{4}|\d{6})|(.{6,}?)(?:,?\s+|(?<=\d)[T_])(\d\d?:\d\d.*|\d\d?\.\d\d(?:\.\d\d)?|\d{6}Z?)"
    r"|(\d{8})[ T](\d{4})"
)
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "JST": 9,
}
_PARTS = re.compile(r"[0-9]+|[^\W\d_]+")
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|(mon|diens|donners|frei|sams|sonn)tag|mittwoch"
    r"|mo|di|mi|do|fr|sa|so|st|nd|rd|th|de|of|r|\u0433",
    re.IGNORECASE,
)


@lru_cache(4096)
def looks_like_stamp(cell: str) -> bool:
    """Whether a cell is meant as a date.

    True of a mistyped date too, and of its shape, but not of a sentence.
    """
    if len(cell) > MAX_STAMP_CHARACTERS or sum(map(str.isdigit, cell)) < 4:
        return False
    words = [part for part in _PARTS.findall(_split(bare(cell))[0]) if not part.isdigit()]
    return all(month_of(word) or _FILLER.fullmatch(word) for word in words)


def readings_of(sample: Sequence[str], given: str | None) -> Sequence[str]:
    """Return the readings that a column might have, by what most of its cells are.

    They may be dates, Excel's days or Unix time.
    """
    orders = [given] if given else ORDERS
    cells = [bare(cell) for cell in sample[:: len(sample) // 200 + 1]]
    counts = [
        abs(float(cell.replace(",", ".")))
        for cell in cells
        if _COUNT.fullmatch(cell) and not any(_parses(cell, order) for order in ORDERS)
    ]
    if len(counts) * 2 <= len(cells):
        return orders
    usual = median_low(counts)
    if 10_000 <= usual < 100_000:
        return [SERIAL]
    units = [unit for unit, size in _PER_SECOND.items() if 3 * 10**7 <= usual / size < 10**10]
    return units[:1] or orders


def _parses(cell: str, order: str) -> bool:
    with suppress(ValueError):
        return bool(parse_stamps([cell], order))
    return False


def parse_plain(cells: Sequence[str]) -> list[datetime] | None:
    """Parse the cells quickly if each starts with a year of four digits, and so has just one reading.

    Return None otherwise.
    """
    shapes = shapes_of(cells)
    if all(map(_YEAR_FIRST_SHAPE.fullmatch, shapes)):
        cells = "\n".join(cells).replace(".", "-").replace("/", "-").split("\n")
    elif not all(map(_ISO_SHAPE.fullmatch, shapes)) and not all(map(_COMPACT_SHAPE.fullmatch, shapes)):
        return None
    with suppress(ValueError):
        if min(cells) >= "18" and max(cells) < "21":
            return list(map(datetime.fromisoformat, cells))
    return None


def parse_stamps(cells: Sequence[str], reading: str) -> list[datetime]:
    try:
        if reading in ORDERS:
            return parse_plain(cells) or [_stamp(cell, reading) for cell in cells]
        if not all(map(_COUNT.fullmatch, shapes_of(cells))):
            cells = [_count(bare(cell)) for cell in cells]
        return _serials(cells) if reading == SERIAL else _unix_times(cells, _PER_SECOND[reading])
    except OverflowError as error:
        raise ValueError(error) from None


def _count(cell: str) -> str:
    if not _COUNT.fullmatch(cell):
        raise ValueError(cell)
    return cell


def _serials(cells: Sequence[str]) -> list[datetime]:
    days = [float(cell.replace(",", ".")) for cell in cells]
    if not 61 <= min(days) <= max(days) < 100_000:  # Excel's calendar is wrong before March 1900.
        raise ValueError(cells)
    return [_EXCEL_EPOCH + timedelta(0, round(day * DAY_SECONDS)) for day in days]


def _unix_times(cells: Sequence[str], per_second: int) -> list[datetime]:
    if all(map(str.isdigit, cells)):
        microseconds = [int(cell) * 10**6 // per_second for cell in cells]
    else:
        microseconds = [round(float(cell.replace(",", ".")) * (10**6 / per_second)) for cell in cells]
    stamps = [EPOCH + timedelta(0, 0, count) for count in microseconds]
    if max(stamps).year > _this_year() + 1:
        raise ValueError(cells)
    return stamps


def _stamp(cell: str, order: str) -> datetime:
    if len(cell) > MAX_STAMP_CHARACTERS:
        raise ValueError(cell)
    day, _, clock = cell.partition(" ")
    if len(day) < 8 or clock[2:3] != ":" or not day[0].isdigit():
        day, clock = _split(bare(cell))
    return datetime.combine(_day(day, order), _clock(clock))


def _split(cell: str) -> tuple[str, str]:
    match = _DAY_AND_CLOCK.fullmatch(cell)
    return (match[1] or match[3] or match[5], match[2] or match[4] or match[6]) if match else (cell, "")


@lru_cache(4096)
def _clock(text: str) -> time:
    if not text:
        return time()
    match = _CLOCK.fullmatch(text.strip())
    if not match:
        raise ValueError(text)
    hours, minutes, seconds, fraction, half, zone, zone_hours, zone_minutes = match.groups("")
    if (half and not 1 <= int(hours) <= 12) or (zone_minutes and not zone_hours):
        raise ValueError(text)
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    offset = timedelta(hours=_ZONE_HOURS.get(zone.upper(), 0) + int(zone_hours or 0))
    offset += timedelta(minutes=int(zone_hours[:1] + (zone_minutes or "0")))
    microsecond = int(fraction[:6].ljust(6, "0"))
    tzinfo = timezone(offset) if zone or zone_hours else None
    return time(hour, int(minutes), int(seconds or 0), microsecond, tzinfo)


@lru_cache(4096)
def _day(text: str, order: str) -> date:
    parts = [part for part in _PARTS.findall(text) if not _FILLER.fullmatch(part)]
    if len(parts) == 1:
        parts = _cut(parts[0], order)
    numbers = [part for part in parts if part.isdigit()]
    names = [month_of(part) for part in parts if not part.isdigit()]
    if len(names) == 1 and names[0]:
        return _named_day(numbers, names[0], order)
    if not names and len(numbers) == 2 and 4 in map(len, numbers):  # A month, as 2024-03 or 03/2024.
        return _date(max(numbers, key=len), min(numbers, key=len), "1")
    if names or len(numbers) != 3:
        raise ValueError(text)
    said = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    return _date(said["y"], said["m"], said["d"])


def _cut(digits: str, order: str) -> list[str]:
    if not digits.isdigit() or len(digits) not in (6, 8):
        raise ValueError(digits)
    if len(digits) == 8 and "1800" <= digits < "2100" and digits[4:6] <= "12":
        return [digits[:4], digits[4:6], digits[6:]]
    if len(digits) == 8 and not "1800" <= digits[4:] < "2100":
        raise ValueError(digits)
    return [digits[:2], digits[2:4], digits[4:]]


def _named_day(numbers: list[str], month: int, order: str) -> date:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return _date(numbers[0], str(month), "1")
    first, second = numbers
    year, day = (first, second) if len(first) == 4 or (order == "ymd" and len(second) < 4) else numbers[::-1]
    return _date(year, str(month), day)


def _date(year: str, month: str, day: str) -> date:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        raise ValueError(year)
    number = int(year)
    if len(year) == 2:
        latest = _this_year() + 1
        number = latest - (latest - number) % 100
    if not _FIRST_YEAR <= number < 2200:
        raise ValueError(year)
    return date(number, int(month), int(day))


def _this_year() -> int:
    return datetime.now(UTC).year
