"""Rows of any number, as a table, JSON Lines or CSV. Whatever is text stays text in each."""

import csv
import io
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from enum import Enum
from itertools import islice

import msgspec

from tradenet.cli.output import print_csv, print_json
from tradenet.core.trading.values import inert, plain, printable
from tradenet.errors import BadInput

BATCH_ROWS = 2000
MAX_CELL_CHARACTERS = 2000
MIN_STREAM_WIDTH = 10  # Of a column whose later rows are not known yet.

Row = msgspec.Struct | Mapping[str, object]


class Format(Enum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"

    @classmethod
    def of(cls, as_json: bool, as_csv: bool) -> "Format":
        if as_json and as_csv:
            raise BadInput("choose one of --json and --csv")
        return cls.JSON if as_json else cls.CSV if as_csv else cls.TABLE


class RowPrinter:
    """Prints rows in one format.

    All rows have the same keys. A table's columns widen as they must, so it needs no look ahead.
    """

    def __init__(self, format: Format, table_columns: Sequence[str] = ()) -> None:
        """A table shows only `table_columns`, if any are given."""
        self._format, self._table_columns = format, table_columns
        self.has_printed = False
        self._widths: dict[str, int] = {}

    def print_all(self, rows: Iterable[Row]) -> None:
        remaining = iter(rows)
        while batch := list(islice(remaining, BATCH_ROWS)):
            self._print([_fields(row) for row in batch], 0)

    def print_one(self, row: Row) -> None:
        self._print([_fields(row)], MIN_STREAM_WIDTH)

    def _print(self, rows: list[Mapping[str, object]], least_width: int) -> None:
        if self._format == Format.JSON:
            print_json(*({key: _json_value(value) for key, value in row.items()} for row in rows))
        elif self._format == Format.CSV:
            print_csv(self._as_csv(rows))
        else:
            sys.stdout.buffer.write(self._as_table(rows, least_width).encode(sys.stdout.encoding, "replace"))
            sys.stdout.buffer.flush()
        self.has_printed = True

    def _as_csv(self, rows: Sequence[Mapping[str, object]]) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self.has_printed:
            writer.writerow(rows[0])
        writer.writerows([csv_cell(value) for value in row.values()] for row in rows)
        return text.getvalue()

    def _as_table(self, rows: Sequence[Mapping[str, object]], least_width: int) -> str:
        columns = []
        for key in self._table_columns or rows[0]:
            cells = [] if self.has_printed else [key.upper().replace("_", " ")]
            cells += [_cell(row[key]) for row in rows]
            width = self._widths[key] = max(self._widths.get(key, least_width), *map(len, cells))
            is_text = any(isinstance(row[key], str | date) for row in rows)
            columns.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
        return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True))


def csv_cell(value: object) -> str:
    return inert(_cell(value)) if isinstance(value, str) else _cell(value)


def _fields(row: Row) -> Mapping[str, object]:
    return msgspec.structs.asdict(row) if isinstance(row, msgspec.Struct) else row


def _json_value(value: object) -> object:
    if isinstance(value, Decimal):
        return plain(value)
    return value.isoformat() if isinstance(value, date) else value


def _cell(value: object) -> str:
    if isinstance(value, Decimal | date):
        return str(_json_value(value))
    return "" if value is None else printable(str(value), MAX_CELL_CHARACTERS)
