"""Reads text formats.

Rows as the vendor writes them are scanned in bulk, and any other is parsed with care.
"""

import csv
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain
from typing import Protocol, TypeVar

from tradenet.core.market.units import EXACT, PRICE_DECIMALS
from tradenet.core.trading.values import MAX_AMOUNT, parse_number, quoted
from tradenet.errors import BadInput
from tradenet.files.cells import SPACERS, bare, declared_separator, grouped_digits, without_empty_tail
from tradenet.files.text import TextDecoder
from tradenet.tape.input_file import Source

MAX_ROW_CHARACTERS = 10_000
MAX_HEADING_ROWS = 5
MAX_WHOLE_NUMBER = 2**64 - 1

_SEPARATORS = ";\t|,"
_MIN_SEPARATORS = 3  # In a row of data. Fewer of a mark are part of some text.
_COMMENT = re.compile(r"#(?!N/A|NAME\?|[A-Z/0]+!|#{3,}[,;\t|])")  # And not a spreadsheet's error.
_POINT_NUMBER = re.compile(rf"-?(?:{grouped_digits(',' + SPACERS)})(?:\.\d+)?", re.ASCII)
_COMMA_NUMBER = re.compile(
    rf"-?(?:{grouped_digits('.' + SPACERS)}|[\d:]+)(?:,\d+(?:[Ee][+-]?\d+)?)?", re.ASCII
)
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}", re.ASCII)
_GROUP_MARK = re.compile(f"[,{SPACERS}]")

Row = TypeVar("Row")


class RowParser(Protocol[Row]):
    """The two ways to read a format's rows: quickly from bytes, or with care from cells."""

    def scan(self, block: bytes, at: int, number: int, rows: list[Row]) -> int:
        """Append a row for each plain line from `at`, the first being row `number`. Say where they end."""

    def parse(self, cells: list[str], number: int) -> Row | None:
        """Parse the cells of row `number`. Return None for a heading."""


def parsed(name: str, blocks: Iterator[bytes], parser: RowParser[Row]) -> Iterator[Row]:
    """Yield the rows in blocks of lines. A fault is raised with the file's name and the row's number."""
    return chain.from_iterable(_runs(name, blocks, parser))


def _runs(name: str, blocks: Iterator[bytes], parser: RowParser[Row]) -> Iterator[list[Row]]:
    number = 1
    try:
        for block in blocks:
            at, is_whole = 0, block.endswith(b"\n")
            while at < len(block):
                rows: list[Row] = []
                at = parser.scan(block, at, number, rows) if is_whole else at
                number += len(rows)
                yield rows
                if at < len(block):
                    end = block.index(b"\n", at) if is_whole else len(block)
                    cells = split(block[at:end].decode())
                    if cells and (row := parser.parse(cells, number)) is not None:
                        yield [row]
                    at, number = end + 1, number + 1
    except BadInput as error:
        raise BadInput(f"{name}, row {number}: {error}") from None


def blocks_of(source: Source) -> Iterator[bytes]:
    """Yield a file in blocks of whole lines in UTF-8, and at last the line that has no line feed."""
    decoder, unfinished = TextDecoder("the file"), ""
    for chunk in chain(source.chunks(), [b""]):
        lines, newline, unfinished = (unfinished + decoder.feed(chunk, final=not chunk)).rpartition("\n")
        yield (lines + newline).encode()
        _check_length(unfinished)
    yield unfinished.encode()


def first_rows(source: Source, most: int) -> list[list[str]]:
    """Return the cells of the first `most` rows, less blank ones; none at all if the file is not text."""
    try:
        lines = TextDecoder("the file").feed(source.head, final=True).split("\n", most)
        return [cells for line in lines[:most] if (cells := split(line))]
    except BadInput:
        return []


def _check_length(line: str) -> None:
    if len(line) > MAX_ROW_CHARACTERS:
        raise BadInput(f"is over {MAX_ROW_CHARACTERS} characters long")


def split(line: str) -> list[str]:
    """Split a line into bare cells, less empty ones at the end, with numbers as a program writes them."""
    _check_length(line)
    line = line.strip(" \x1a")
    if declared_separator(line) or _COMMENT.match(line):
        return []
    marks = [mark for mark in _SEPARATORS if mark in line]
    separator = max(marks, key=lambda mark: line.count(mark) >= _MIN_SEPARATORS, default=" ")
    try:
        written = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise BadInput(str(error)) from None
    cells = [cell if cell.isalnum() else _ungrouped(bare(cell), separator) for cell in written]
    return without_empty_tail(cells)


def _ungrouped(cell: str, separator: str) -> str:
    cell = cell.replace("\u2212", "-")
    is_grouped = _POINT_NUMBER.fullmatch(cell)
    if not (is_grouped and separator == ",") and _COMMA_NUMBER.fullmatch(cell):
        if "," in cell or cell.count(".") > 1:
            cell = cell.replace(".", "").replace(",", ".")
        return _GROUP_MARK.sub("", cell)
    return _GROUP_MARK.sub("", cell) if is_grouped else cell


def is_heading(cells: list[str]) -> bool:
    return sum(cell.lstrip("-")[:1].isdigit() for cell in cells) * 4 <= len(cells) or len(cells) == 1


def whole_number(cell: str, column: str, least: int = 0, most: int = MAX_WHOLE_NUMBER) -> int:
    number = int(cell) if cell.isascii() and cell.isdigit() and len(cell) <= 20 else _exact(cell, column)
    if not least <= number <= most or number != int(number):
        raise BadInput(f"{column} {quoted(cell)} is not a whole number from {least} to {most}")
    return int(number)


def _exact(cell: str, column: str) -> Decimal:
    number = parse_number(cell, column)
    if int(number.as_tuple().exponent) > 0:
        raise BadInput(f"{column} {quoted(cell)} has lost digits; have the spreadsheet keep it as text")
    if _LIKE_THOUSANDS.fullmatch(cell):
        raise BadInput(f"{column} {quoted(cell)} is ambiguous; save it without decimals or thousands marks")
    return number


def price_ticks(cell: str) -> int:
    """Parse a price as a count of ticks. Digits beyond the ninth decimal are a binary float's noise."""
    price = parse_number(cell, "price")
    if not -MAX_AMOUNT <= price <= MAX_AMOUNT:
        raise BadInput(f"price {quoted(cell)} is beyond the largest that tradenet takes, {MAX_AMOUNT}")
    return round(price.scaleb(PRICE_DECIMALS, EXACT))
