"""Reads the top of a price file: its separator, its header if it has one, and where the bars start."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from tradenet.core.trading.values import quoted
from tradenet.data.prices.column_layout import NAME_THE_COLUMNS, PriceColumn, columns_of, is_header, listed
from tradenet.data.prices.headings import OHLC, PRICES, PriceField, field_of
from tradenet.data.prices.lines import split_lines
from tradenet.data.prices.number_columns import decimals, fits, is_number, undress
from tradenet.data.prices.timestamps import looks_like_stamp
from tradenet.errors import BadInput
from tradenet.files.cells import bare, without_empty_tail
from tradenet.files.headers import possible_header_rows, possible_separators
from tradenet.files.numbers import MARKS

_CLOCK = re.compile(r"\d\d?:\d\d.*|\d{4}|\d{6}")
_BINANCE_COLUMNS = 12

_Rows = list[list[str]]


@dataclass(frozen=True)
class FileHeader:
    """How a file's rows are split and what its columns are. `is_assumed` if it has no header."""

    separator: str
    columns: list[PriceColumn]
    start: int  # The number of lines above the bars.
    is_assumed: bool = False


def find_header(name: str, lines: Sequence[str], given: Sequence[str] | None) -> FileHeader:
    """Find the header in a file's first lines, or else the first bar.

    `given` holds the user's own headings, which replace the file's.
    """
    if not any(map(bare, lines)):
        raise BadInput(f"{name} is empty")
    tables = {each: split_lines(lines, each) for each in possible_separators(lines[0])}
    for at in possible_header_rows(lines):
        for separator, rows in tables.items():
            if not given and (header := _written_header(separator, rows, at)):
                return header
        for separator, rows in tables.items():
            if _starts_bars(rows[at], separator, given) and (given or not _has_header_below(tables, at)):
                if given:
                    return FileHeader(separator, [PriceColumn(heading) for heading in given], at)
                return FileHeader(separator, _assumed_columns(name, rows, at), at, is_assumed=True)
    if given:
        raise BadInput(f"{name} has no row with the {len(given)} columns {','.join(given)}")
    first = next(filter(bare, lines))
    raise BadInput(
        f"{name} has no header that names a date and a close, and no bars; it starts {quoted(first)}"
    )


def _has_header_below(tables: dict[str, _Rows], at: int) -> bool:
    """Whether a header follows soon after a row of few numbers.

    Then what looks like a bar is part of the title, such as the dates that the file covers.
    """
    return any(
        sum(map(is_number, rows[at])) < len(OHLC) and _written_header(separator, rows, below)
        for separator, rows in tables.items()
        for below in range(at + 1, min(len(rows), at + 10))
    )


def _written_header(separator: str, rows: _Rows, at: int) -> FileHeader | None:
    """Return the header that starts at row `at`, if one does."""
    cells = _trimmed(rows[at])
    if len(cells) < 2 or any(map(is_number, cells[:2])):
        return None
    if separator in " :" and 2 * sum(bool(field_of(cell)) for cell in cells) <= len(cells):
        return None  # A sentence.
    if stacked := _stacked_header(separator, rows, at):
        return stacked
    if separator == " ":
        cells = re.sub(r"(?i)\b(adj\.?)\n", r"\1 ", "\n".join(cells)).split("\n")
    columns = columns_of(cells)
    return FileHeader(separator, columns, at + 1) if is_header(columns) else None


def _stacked_header(separator: str, rows: _Rows, at: int) -> FileHeader | None:
    """Read yfinance's header: a row of fields and a row of symbols, in either order, then the date's."""
    filled = (index for index in range(at, len(rows)) if _trimmed(rows[index]))
    indexes = list(islice(filled, 3))
    if len(indexes) < 2:
        return None
    first, second, third = ([*(_trimmed(rows[index]) for index in indexes), []])[:3]
    if len(first) != len(second) or any(looks_like_stamp(cell) and len(cell) > 7 for cell in second[:1]):
        return None
    has_third = sum(map(bool, third)) == 1 and not looks_like_stamp(third[-1])
    for headings, symbols in ((first, second), (second, first)):
        labels = [at for at, cell in enumerate(symbols) if PriceColumn(cell).field == PriceField.SYMBOL]
        date_at = len(third) - 1 if has_third else min(labels, default=None)
        if date_at is None or date_at >= len(headings):
            continue
        columns = list(map(PriceColumn, headings, symbols))
        columns[date_at] = PriceColumn("date")
        is_labelled = date_at in labels or PriceColumn(headings[date_at]).field != PriceField.DATE
        if is_labelled and is_header(columns) and _count_prices(headings) >= _count_prices(symbols):
            return FileHeader(separator, columns, indexes[1 + has_third] + 1)
    return None


def _count_prices(headings: Sequence[str]) -> int:
    """Count the headings that name a price and are not in capitals.

    Symbols can look like headings too: C, LOW and OPEN all trade.
    """
    return sum(PriceColumn(heading).field in PRICES and not heading.isupper() for heading in headings)


def _trimmed(row: Sequence[str]) -> list[str]:
    return without_empty_tail(map(bare, row))


def _starts_bars(row: Sequence[str], separator: str, given: Sequence[str] | None) -> bool:
    cells = _trimmed(row)
    numbers = sum(map(is_number, cells))
    if given and len(row) >= len(given) and numbers and any(map(looks_like_stamp, cells)):
        return True
    if separator in " :" and numbers < len(cells) - 3:
        return False
    is_close = (
        len(cells) == 2 and separator not in " :" and looks_like_stamp(cells[0]) and is_number(cells[1])
    )
    return is_close or numbers >= len(OHLC)


def _assumed_columns(name: str, rows: _Rows, at: int) -> list[PriceColumn]:
    """Guess the columns of a file with no header.

    They are as MetaTrader, NinjaTrader and Binance have them, if the highs and lows bear that out.
    """
    first = _trimmed(rows[at])
    titles = list(filter(None, map(_trimmed, rows[:at])))
    for above in titles:
        is_wide = above is titles[-1] and sum(map(bool, above)) >= max(2, len(first) - 1)
        if (is_wide and not any(map(is_number, above))) or sum(bool(field_of(cell)) for cell in above) > 2:
            unknown = [cell for cell in above if cell and not field_of(cell)]
            fault = f" and has the unknown {listed(unknown)}" if unknown else ""
            raise BadInput(f"{name}: the header lacks a date or a close{fault}; {NAME_THE_COLUMNS}")
    lead = ["date"] if looks_like_stamp(first[0]) else ["symbol", "date"]
    if len(first) == 2:
        return [PriceColumn("date"), PriceColumn("close")]
    sample = [row for row in map(_trimmed, rows[at:]) if len(row) == len(first)]
    for start in ([*lead, "time"], lead) if _CLOCK.fullmatch(first[len(lead)]) else (lead,):
        more = len(first) - len(start) - len(OHLC)
        if (more in (0, 1) or len(first) == _BINANCE_COLUMNS) and _are_bars(sample, len(start)):
            return [PriceColumn(heading) for heading in [*start, *OHLC, "volume", *[""] * more][: len(first)]]
    raise BadInput(f"{name} has no header, and its columns could be several things; {NAME_THE_COLUMNS}")


def _are_bars(rows: _Rows, start: int) -> bool:
    """Whether the four cells from `start` are an open, a high, a low and a close in nine rows of ten."""
    bars = [undress(row[start : start + len(OHLC)], PriceField.CLOSE) for row in rows]
    bars = [cells for cells in bars if all(map(is_number, cells))]
    for mark in MARKS:
        numbers = [decimals(cells, mark) for cells in bars if all(fits(cell, mark) for cell in cells)]
        if sum(bar[1] == max(bar) and bar[2] == min(bar) for bar in numbers) > 0.9 * len(bars):
            return True
    return False
