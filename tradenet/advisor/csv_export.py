"""Writes orders and profit history as CSV for a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import TypeVar

from msgspec.structs import astuple

from tradenet.advisor.results import HistoryRow, Order, jsonable
from tradenet.core.trading.values import inert, printable

MAX_CELL_CHARACTERS = 2000

Row = TypeVar("Row", Order, HistoryRow)


def as_csv(kind: type[Row], rows: Iterable[Row]) -> str:
    """The rows as CSV, with a column for each key of their JSON. The header is there even if no row is."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)  # Some spreadsheets split at `;`.
    writer.writerow(kind.__struct_fields__)
    writer.writerows(map(_cell, astuple(row)) for row in rows)
    return text.getvalue()


def _cell(value: Decimal | date | str | bool | None) -> object:
    """Format one value. Only text is escaped against formulas, so a negative amount stays a number."""
    if isinstance(value, str):
        return inert(printable(value, MAX_CELL_CHARACTERS))
    return str(value).lower() if isinstance(value, bool) else jsonable(value)
