"""Reads a text file as batches of cells. Whatever is no bar is counted or refused, never just dropped."""

import re
from collections.abc import Iterator, Sequence
from io import BufferedReader
from itertools import chain

from tradenet.core.trading.values import quoted
from tradenet.data.prices.column_layout import Layout, columns_of, is_header, lay_out
from tradenet.data.prices.file_header import FileHeader, find_header
from tradenet.data.prices.headings import PriceField, field_of
from tradenet.data.prices.lines import read_lines, split_columns, split_lines
from tradenet.data.prices.number_columns import is_missing, is_number
from tradenet.data.prices.options import FileOptions
from tradenet.data.prices.row_batches import RowBatch, RowCounts, shapes_of
from tradenet.data.prices.timestamps import looks_like_stamp
from tradenet.errors import BadInput
from tradenet.files.cells import bare
from tradenet.files.headers import MAX_TITLE_ROWS, quoting_hint

_HEAD_ROWS = MAX_TITLE_ROWS + 50
_MAX_HEAD_CHARACTERS = 1 << 20
_EVENT = re.compile(r"divid|split|capital gain", re.IGNORECASE)


def read_csv(
    file: BufferedReader, name: str, symbol: str | None, options: FileOptions
) -> tuple[Layout, Iterator[RowBatch]]:
    """Find a text file's header, and return its layout and the batches of rows below it."""
    chunks = read_lines(file, name)
    head: list[str] = []
    for lines in chunks:
        head += lines
        if len(head) >= _HEAD_ROWS or sum(map(len, head)) > _MAX_HEAD_CHARACTERS:
            break
    header = find_header(name, head[:_HEAD_ROWS], options.columns)
    rows = split_lines(head[header.start : _HEAD_ROWS], header.separator)
    sample = next((row for row in rows if any(map(is_number, row))), [])
    layout = lay_out(name, header.columns, symbol, sample)
    is_metastock = header.columns[0].heading.startswith("<")
    layout.point_is_usual = header.separator == "," or header.is_assumed or is_metastock
    if header.is_assumed:
        headings = ",".join(column.heading for column in header.columns).rstrip(",")
        layout.notes.append(f"it has no header, and is read as {headings}")
    return layout, _Body(header, layout).batches(chain([head[header.start :]], chunks))


class _Body:
    """Splits the lines below the header: a whole chunk at once if it is regular, or else row by row."""

    def __init__(self, header: FileHeader, layout: Layout) -> None:
        self._header = header
        self._layout = layout
        self._width = len(header.columns)
        self._date = layout.positions[PriceField.DATE]
        self._close = layout.positions[PriceField.CLOSE]
        self._text, self._events, self._cut = RowCounts(), RowCounts(), RowCounts()
        self._unless_last: BadInput | None = None  # What is wrong with a row, should a bar follow it.
        self._last_cells: list[str] = []

    def batches(self, chunks: Iterator[list[str]]) -> Iterator[RowBatch]:
        start = self._header.start + 1
        last_line, last_bar = "", 0
        for lines in filter(None, chunks):
            numbers: Sequence[int] = range(start, start + len(lines))
            start, last_line = start + len(lines), lines[-1]
            columns = split_columns(lines, self._header.separator)
            if not columns or not self._are_regular(columns):
                numbers, columns = self._row_by_row(numbers, lines)
            if numbers:
                last_bar = numbers[-1]
                self._last_cells = [*self._last_cells, *columns[self._width - 1][-20:]][-20:]
                yield RowBatch(numbers, {each: columns[at] for each, at in self._layout.positions.items()})
        self._tell(last_bar if last_line and last_bar == start - 1 else None)

    def _are_regular(self, columns: Sequence[Sequence[str]]) -> bool:
        if self._unless_last or len(columns) < self._width or any(map(any, columns[self._width :])):
            return False
        return all(map(looks_like_stamp, shapes_of(columns[self._date])))

    def _row_by_row(self, numbers: Sequence[int], lines: list[str]) -> tuple[list[int], list[Sequence[str]]]:
        rows = zip(numbers, split_lines(lines, self._header.separator), strict=True)
        bars = {number: row for number, row in rows if self._is_bar(number, row)}
        return list(bars), [[row[at] for row in bars.values()] for at in range(self._width)]

    def _is_bar(self, number: int, row: list[str]) -> bool:
        if not any(map(bare, row)):
            return False
        stamp = bare(row[self._date]) if self._date < len(row) else ""
        has_price = self._close < len(row) and is_number(row[self._close])
        if not looks_like_stamp(stamp) and not (has_price and any(map(str.isdigit, stamp))):
            self._pass_text(number, row, stamp, has_price)
            return False
        if self._unless_last:
            raise self._unless_last
        if len(row) < self._width:
            return self._mend_short(number, row)
        if any(map(bare, row[self._width :])):
            raise BadInput(self._misfit(number, row) + quoting_hint(self._header.separator))
        return True

    def _pass_text(self, number: int, row: list[str], stamp: str, has_price: bool) -> None:
        """Count a row that has no date as text, unless it is a different header or looks like a bar."""
        columns = columns_of(row)
        if is_header(columns) and not self._header.is_assumed:
            own = [field_of(column.heading) for column in self._header.columns]
            if [field_of(column.heading) for column in columns[: self._width]] != own:
                raise BadInput(f"{self._layout.name}, row {number}: a second header, unlike the first")
        elif (has_price or sum(map(is_number, row)) > 2) and not row[0].lstrip().startswith("#"):
            fault = BadInput(f"{self._layout.place(number, PriceField.DATE)}: {quoted(stamp)} is not a date")
            self._unless_last = self._unless_last or fault
        self._text.add([number])

    def _mend_short(self, number: int, row: list[str]) -> bool:
        """Pad a short row that has only a date, or else count it. Return whether it is kept."""
        others = row[self._date + 1 :]
        if all(map(is_missing, others)):
            row += [""] * (self._width - len(row))
            return True
        if any(map(_EVENT.search, others)):
            self._events.add([number])
        else:
            self._cut.add([number])
            self._unless_last = BadInput(self._misfit(number, row))
        return False

    def _misfit(self, number: int, row: list[str]) -> str:
        return f"{self._layout.name}, row {number}: it has {len(row)} cells, for {self._width} columns"

    def _tell(self, unterminated_row: int | None) -> None:
        """Add the notes on what was skipped, once the whole file has been read."""
        if self._unless_last and not self._last_cells:
            raise self._unless_last
        notes = self._layout.notes
        notes += self._text.told("skipped {} of text")
        notes += self._events.told("skipped {} of dividends or splits")
        notes += self._cut.told("skipped {} cut short at the end")
        if unterminated_row and self._width - 1 in self._layout.positions.values():
            *others, last = map(len, self._last_cells)
            if others and last < min(others):
                notes.append(f"row {unterminated_row} has no line end, and its last cell may be cut short")
