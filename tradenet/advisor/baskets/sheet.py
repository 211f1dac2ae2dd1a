"""Splits a basket's text into rows of cells under their headings, whatever separates them.

The danger in being lenient is a row that is skipped, or whose cells slip one column along. Wherever that
could have happened, the file is refused.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from tradenet.advisor.baskets.headings import REQUIRED, BasketField, field_of
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.files.cells import PADDING, bare, without_empty_tail
from tradenet.files.headers import possible_header_rows, possible_separators, quoting_hint

_LIKELIEST_SEPARATORS = ",;\t|:"


@dataclass(frozen=True, slots=True)
class BasketColumn:
    """A column's heading as it was written, and what it means."""

    heading: str
    field: BasketField


@dataclass(frozen=True, slots=True)
class SheetRow:
    """The cells of one order, with the columns of the header above it."""

    number: int  # Of the line that it starts on.
    columns: list[BasketColumn]
    cells: list[str]  # No more than there are columns.


@dataclass(frozen=True, slots=True)
class Sheet:
    """A basket's rows of orders, without its title, headers, comments and blank rows."""

    separator: str
    rows: list[SheetRow]
    is_terminated: bool  # The text ends with a line feed.


def read_sheet(text: str) -> Sheet:
    """Find the header and split the rows below it. Raises `BadInput` that names the row."""
    lines = text.split("\n")
    if not text.strip(PADDING):
        return Sheet(",", [], True)
    start, separator = _find_header(lines)
    for number, line in enumerate(lines[:start], 1):
        if _looks_like_order(line, separator) and not line.lstrip().startswith("#"):
            raise BadInput(f"row {number}: this looks like an order, and it is above the header")
    rows: list[SheetRow] = []
    columns: list[BasketColumn] = []
    for number, cells in _records(lines[start:], separator, start):
        if not columns or _is_header(cells):  # BasketTrader gives each type of order a header of its own.
            columns = _columns(cells)
        elif any(cells) and not _is_comment(cells, columns):
            _check_width(number, cells, columns, separator)
            rows.append(SheetRow(number, columns, cells[: len(columns)]))
    return Sheet(separator, rows, text.endswith("\n"))


def resembles_header(line: str) -> bool:
    """Whether a line names at least two of the three columns that are required."""
    rows = (_split(line, separator) for separator in possible_separators(""))
    return any(len(set(map(field_of, cells)) & {*REQUIRED}) > 1 for cells in rows)


def _find_header(lines: list[str]) -> tuple[int, str]:
    """Return the header's index and its separator, or say what the likeliest line lacks."""
    separators = possible_separators(lines[0], _LIKELIEST_SEPARATORS)
    nearest: tuple[int, list[BasketField]] = (0, list(REQUIRED))
    for index in possible_header_rows(lines):
        for separator in separators:
            cells = _split(lines[index], separator)
            if separator == " " and any(field_of(cell) == BasketField.OTHER for cell in cells):
                continue  # A sentence in the title.
            missing = [field for field in REQUIRED if field not in map(field_of, cells)]
            if not missing:
                return index, separator
            if len(missing) < len(nearest[1]):
                nearest = (index, missing)
    index, missing = nearest
    if len(missing) == len(REQUIRED):
        raise BadInput("row 1: there is no header that names the columns side, quantity and symbol")
    raise BadInput(f"row {index + 1}: the header has no column {' or '.join(missing)}")


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(_records([line], separator, 0), (0, []))[1]
    except BadInput:
        return []


def _records(lines: list[str], separator: str, rows_above: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's number and its bare cells. A quoted cell may span lines, unless it hides an order."""
    after_quote = re.compile(rf'(?<=") +(?={re.escape(separator)}|$)', re.MULTILINE)
    text = "\n".join(line.strip(" ") for line in lines)
    if separator != " ":
        text = after_quote.sub("", text)
    number = rows_above + 1
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        for cells in reader:
            if any(_looks_like_order(line, separator) for cell in cells for line in cell.split("\n")[1:]):
                raise csv.Error("a quote that opens here takes in the next order")
            yield number, [bare(cell) for cell in cells]
            number = rows_above + reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise BadInput(f"row {number}: the quotes or the cells are broken ({error})") from None


def _looks_like_order(line: str, separator: str) -> bool:
    cells = [cell.strip(PADDING + '"').lower() for cell in line.split(separator)]
    has_side = not {"buy", "sell", "b", "s"}.isdisjoint(cells)
    return has_side and sum(map(bool, cells)) >= len(REQUIRED) and any(cell[:1].isdigit() for cell in cells)


def _is_header(cells: list[str]) -> bool:
    return set(map(field_of, cells)).issuperset(REQUIRED)


def _columns(headings: list[str]) -> list[BasketColumn]:
    return [BasketColumn(heading, field_of(heading)) for heading in without_empty_tail(headings)]


def _is_comment(cells: list[str], columns: list[BasketColumn]) -> bool:
    """Whether a row is a `#` comment. In a column of labels, `#1` may be the label of an order."""
    return cells[0].startswith("#") and (columns[0].field == BasketField.SIDE or not any(cells[1:]))


def _check_width(number: int, cells: list[str], columns: list[BasketColumn], separator: str) -> None:
    """Refuse a row whose cells may have slipped along, as after an unquoted decimal comma."""
    if separator == " " and len(cells) != len(columns):
        raise BadInput(f"row {number}: where spaces part the cells, every column needs a value; use commas")
    if len(cells) <= len(columns):
        return
    hint = quoting_hint(separator)
    for position, cell in enumerate(cells[len(columns) :], len(columns) + 1):
        if cell:
            raise BadInput(f"row {number}, column {position}: {quoted(cell)} has no heading{hint}")
    for column, cell, following in zip(columns, cells, cells[1:], strict=False):
        is_split = (
            column.field in (BasketField.LIMIT, BasketField.STOP, BasketField.QUANTITY) and cell.isdigit()
        )
        if hint and is_split and following.isdigit():
            raise BadInput(f"row {number}: it has more cells than the header{hint}")
