"""Works out which column of a price file holds what, for the symbol that was asked."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from tradenet.core.trading.values import quoted
from tradenet.data.errors import UnknownSymbol
from tradenet.data.prices.headings import AMOUNTS, PriceField, field_of, names_a_unit
from tradenet.data.prices.options import settled_by
from tradenet.data.prices.symbol_names import key_of
from tradenet.errors import BadInput
from tradenet.files.cells import bare

MAX_COLUMNS = 10_000
NAME_THE_COLUMNS = settled_by("columns", ["date,open,high,low,close,volume or the like"])

_PAIR = re.compile(
    r"\('(.*)', '(.*)'\)|([A-Z0-9^=.-]+)\.([A-Z][a-z]+)|([A-Z][a-z]+(?: Close)?)_([A-Z0-9^=.-]+)"
)
_INDEX = re.compile(r"|index|unnamed: 0|__index_level_0__", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?[:.]\d\d.{0,22}|\d{1,6}|")


@dataclass(frozen=True)
class PriceColumn:
    """A column's heading, and the symbol that it is for."""

    heading: str
    symbol: str = ""  # If the header names one.

    @property
    def field(self) -> PriceField | None:
        meaning = field_of(self.heading)
        return meaning[0] if meaning else None


@dataclass
class Layout:
    """Where a file has each field, and the notes that reading it has raised. `name` is for messages."""

    name: str
    columns: Sequence[PriceColumn]
    positions: dict[PriceField, int]
    point_is_usual: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def names_symbols(self) -> bool:
        return PriceField.SYMBOL in self.positions or any(column.symbol for column in self.columns)

    @property
    def unknown_headings(self) -> list[str]:
        return [column.heading for column in self.columns if column.heading and not column.field]

    def heading(self, field: PriceField) -> str:
        return self.columns[self.positions[field]].heading

    def place(self, row: int, field: PriceField) -> str:
        """Name a cell for a message: the file, the row and the column."""
        at = self.positions.get(field, self.positions[PriceField.CLOSE])
        heading = self.columns[at].heading
        return f"{self.name}, row {row}, column {quoted(heading) if heading else at + 1}"


def columns_of(headings: Sequence[str]) -> list[PriceColumn]:
    """Make columns of a header's cells. An index column at either end stands in for a missing date.

    A heading may hold a symbol too, as pandas and R write them: ('Close', 'AAPL') or AAPL.Close.
    """
    columns = [_column(bare(heading)) for heading in headings]
    fields = {column.field for column in columns}
    if columns and fields.isdisjoint((PriceField.DATE, PriceField.TIME)):
        at = next((at for at, column in enumerate(columns) if _INDEX.fullmatch(column.heading)), None)
        if at in (0, len(columns) - 1) and at is not None:
            columns[at] = PriceColumn("date")
    return columns


def _column(heading: str) -> PriceColumn:
    match = None if heading[:1] != "(" and field_of(heading) else _PAIR.fullmatch(heading)
    if match:
        first, second = (part for part in match.groups() if part is not None)
        for column in sorted(
            (PriceColumn(first, second), PriceColumn(second, first)), key=lambda each: each.heading.isupper()
        ):
            if column.field:
                return column
    return PriceColumn(heading)


def is_header(columns: Sequence[PriceColumn]) -> bool:
    """Whether the columns include a date or a time, and a close."""
    fields = {column.field for column in columns}
    return bool(
        fields & {PriceField.DATE, PriceField.TIME} and fields & {PriceField.CLOSE, PriceField.ADJUSTED}
    )


def lay_out(name: str, columns: Sequence[PriceColumn], symbol: str | None, sample: Sequence[str]) -> Layout:
    """Choose the best column for each field. `sample` is a row of the file, or empty."""
    if len(columns) > MAX_COLUMNS:
        raise BadInput(f"{name} has more than {MAX_COLUMNS} columns")
    owner = _owner(name, {column.symbol for column in columns if column.field in AMOUNTS} - {""}, symbol)
    ranked: dict[PriceField, list[tuple[int, int]]] = {}
    for at, column in enumerate(columns):
        if column.symbol in ("", owner) and (meaning := field_of(column.heading)):
            ranked.setdefault(meaning[0], []).append((meaning[1], at))
    layout = Layout(name, columns, {each: _best(name, each, sorted(found)) for each, found in ranked.items()})
    _settle_time(layout.positions, sample)
    if PriceField.CLOSE not in layout.positions:
        if PriceField.ADJUSTED not in layout.positions or PriceField.OPEN in layout.positions:
            raise BadInput(f"{name} has no column for the close; {NAME_THE_COLUMNS}")
        layout.positions[PriceField.CLOSE] = layout.positions[PriceField.ADJUSTED]
        layout.notes.append("its only prices are adjusted closes")
    if PriceField.VOLUME in layout.positions and names_a_unit(heading := layout.heading(PriceField.VOLUME)):
        layout.notes.append(f"its volumes are as written, in the unit of {quoted(heading)}")
    return layout


def _best(name: str, field: PriceField, found: list[tuple[int, int]]) -> int:
    if len(found) > 1 and found[0][0] == found[1][0] and field not in (PriceField.CHANGE, PriceField.SYMBOL):
        first, second = found[0][1] + 1, found[1][1] + 1
        raise BadInput(f"{name}: columns {first} and {second} could both be the {field}; {NAME_THE_COLUMNS}")
    return found[0][1]


def _settle_time(positions: dict[PriceField, int], sample: Sequence[str]) -> None:
    """Decide whether the column of times goes with the date, replaces it or is needless.

    A column of times holds either the time of day that goes with the date, or both.
    """
    at = positions.get(PriceField.TIME)
    if at is None:
        return
    cells = dict(enumerate(map(bare, sample)))
    if PriceField.DATE in positions and ":" in cells.get(positions[PriceField.DATE], ""):
        del positions[PriceField.TIME]
    elif PriceField.DATE not in positions or not _is_clock(cells.get(at, "")):
        positions[PriceField.DATE] = positions.pop(PriceField.TIME)


def _is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell)) and not re.match(r"\d+\.\d+\.\d{4}", cell)


def _owner(name: str, symbols: set[str], symbol: str | None) -> str:
    """Return the symbol in the header whose columns are to be read, or "" if it names none."""
    if not symbols:
        return ""
    found = {each for each in symbols if symbol is None or key_of(each) == key_of(symbol)}
    if symbol in found:
        return str(symbol)
    if len(found) != 1:
        raise several_symbols(name, found) if found else absent_symbol(name, str(symbol), symbols)
    return found.pop()


def absent_symbol(name: str, symbol: str, symbols: Collection[str]) -> UnknownSymbol:
    return UnknownSymbol(f"{name} has no symbol {symbol}; it has {listed(symbols)}")


def several_symbols(name: str, symbols: Collection[str]) -> BadInput:
    return BadInput(f"{name} has several symbols, so name one: {listed(symbols)}")


def listed(names: Collection[str]) -> str:
    """Quote the first few names, for a message."""
    return ", ".join(map(quoted, sorted(names)[:8])) + (" and more" if len(names) > 8 else "")
