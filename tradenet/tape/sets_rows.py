"""The rows of the three SETS files: order detail, order history and trade report."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from tradenet.core.market.times import to_ns
from tradenet.core.market.units import LOTS_PER_SHARE
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.tape.sets_flow import LIMIT, MARKET, NOTHING, REPORT, Fields
from tradenet.tape.text_rows import MAX_HEADING_ROWS, is_heading, price_ticks, whole_number
from tradenet.tape.times import YEARS

ZONE = "Europe/London"
DETAIL, HISTORY, TRADES = "OrderDetail", "OrderHistory", "TradeReport"
CANCELLED = "cancelled"  # The kind of a row that takes a reported trade back.
MAX_SIZE = 10_000_000_000
MAX_SEQUENCE = 2**62

_DATES = (
    re.compile(r"(?P<day>\d\d?)(?P<month>\d\d)(?P<year>(?:19|20)\d\d)", re.ASCII),
    re.compile(r"(?P<day>\d\d?)[./-](?P<month>\d\d?)[./-](?P<year>\d{4})", re.ASCII),
    re.compile(r"(?P<year>\d{4})-?(?P<month>\d\d)-?(?P<day>\d\d)", re.ASCII),
)
_TIME = re.compile(r"(\d\d?):(\d\d):(\d\d)(?:\.(\d{1,9}))?(?: ?([AP])M)?", re.ASCII | re.IGNORECASE)
_PLAIN_LINES = re.compile(rb"(?:[\w:.-]*(?:,[\w:.-]*){14,16}\n){1,1000}")


class SetsParser:
    """Parses the rows of one kind of SETS file. A missing sequence number is -1."""

    def __init__(self, file_kind: str) -> None:
        self._file_kind = file_kind
        self._has_data = False

    def scan(self, block: bytes, at: int, number: int, rows: list[Fields]) -> int:
        if self._has_data and (plain := _PLAIN_LINES.match(block, at)):
            for line in plain[0].decode().splitlines():
                try:
                    rows.append(fields(self._file_kind, line.split(",")))
                except BadInput:
                    break  # `parse` will meet it next.
                at += len(line) + 1
        return at

    def parse(self, cells: list[str], number: int) -> Fields | None:
        is_timed = any(_TIME.fullmatch(cell) for cell in cells)
        if not self._has_data and number <= MAX_HEADING_ROWS and not is_timed and is_heading(cells):
            return None
        self._has_data = True
        return fields(self._file_kind, cells)


def fields(file_kind: str, cells: list[str]) -> Fields:
    least, most, convert = _LAYOUTS[file_kind]
    if not least <= len(cells) <= most:
        raise BadInput(f"has {len(cells)} columns, not the {most} of a SETS {file_kind} file")
    return convert(cells)


def _detail(cells: list[str]) -> Fields:
    price = _price(_given(cells[10], "price") if cells[9].upper() == "LO" else cells[10])
    kind = MARKET if cells[9].upper() == "MO" or not price else LIMIT
    time_ns, sequence, size = _time_ns(cells[14], cells[15]), _sequence(cells[16]), _lots(cells[11], "size")
    if size < 0:
        raise BadInput("has no size")
    symbol, code = _given(cells[3], "instrument"), _given(cells[0], "order code")
    return (
        time_ns,
        sequence,
        symbol,
        kind,
        code,
        "",
        "",
        _side(cells[7]),
        price if kind == LIMIT else 0,
        size,
        -1,
    )


def _history(cells: list[str]) -> Fields:
    action = cells[1].upper()
    if action not in ("D", "E", "P", "M", "T", "Z"):
        raise BadInput(f"action {quoted(cells[1])} is not one of D, E, P, M, T, Z")
    time_ns, sequence, symbol = (
        _time_ns(cells[13], cells[14]),
        _sequence(cells[12]),
        _given(cells[5], "instrument"),
    )
    code, size, left = _given(cells[0], "order code"), _lots(cells[3], "trade size"), _lots(cells[9], "size")
    return time_ns, sequence, symbol, action, code, cells[2], cells[4], _side(cells[10]), 0, size, left


def _trade(cells: list[str]) -> Fields:
    time_ns, sequence, symbol = (
        _time_ns(cells[8], cells[9]),
        _sequence(cells[0]),
        _given(cells[1], "instrument"),
    )
    price, size = _price(cells[6]), _lots(cells[7], "size")
    kind = CANCELLED if cells[10].upper() == "D" else REPORT if price and size > 0 else NOTHING
    return time_ns, sequence, symbol, kind, "", "", cells[5], 0, price, size, -1


_LAYOUTS: dict[str, tuple[int, int, Callable[[list[str]], Fields]]] = {  # The fewest and most columns.
    DETAIL: (17, 17, _detail),
    HISTORY: (15, 15, _history),
    TRADES: (15, 17, _trade),
}


def _given(cell: str, column: str) -> str:
    if not cell:
        raise BadInput(f"has no {column}")
    return cell


def _side(cell: str) -> int:
    if cell.upper() not in ("B", "S"):
        raise BadInput(f"side {quoted(cell)} is neither B nor S")
    return int(cell.upper() == "B")


def _sequence(cell: str) -> int:
    return whole_number(cell, "sequence number", 0, MAX_SEQUENCE) if cell else -1


@lru_cache(maxsize=4096)
def _lots(cell: str, column: str) -> int:
    return whole_number(cell, column, 0, MAX_SIZE) * LOTS_PER_SHARE if cell else -1


@lru_cache(maxsize=4096)
def _price(cell: str) -> int:
    if (ticks := price_ticks(cell or "0")) < 0:
        raise BadInput(f"price {quoted(cell)} is below zero")
    return ticks


@lru_cache(maxsize=4096)
def _time_ns(date: str, time: str) -> int:
    """Parse a date and a time in London as nanoseconds since 1970.

    A spreadsheet drops the leading zero of DDMMYYYY.
    """
    if not (clock := _TIME.fullmatch(time)):
        raise BadInput(f"time {quoted(time)} is not HH:MM:SS")
    hour = int(clock[1]) % 12 + 12 * (clock[5] in "Pp") if clock[5] else int(clock[1])
    for form in _DATES:
        if (day := form.fullmatch(date)) and int(day["year"]) in YEARS:
            year, month, day_of_month = map(int, day.group("year", "month", "day"))
            try:
                moment = datetime(
                    year, month, day_of_month, hour, int(clock[2]), int(clock[3]), 0, ZoneInfo(ZONE)
                )
            except ValueError:
                continue
            return to_ns(moment) + int((clock[4] or "").ljust(9, "0"))
    raise BadInput(f"date {quoted(date)} and time {quoted(time)} are not DDMMYYYY and HH:MM:SS")
