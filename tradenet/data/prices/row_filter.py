"""Keeps the rows that are of the symbol and have a price, and gives each a whole set of cells."""

from collections.abc import Iterable, Iterator
from itertools import compress

from tradenet.data.prices.column_layout import (
    NAME_THE_COLUMNS,
    Layout,
    absent_symbol,
    listed,
    several_symbols,
)
from tradenet.data.prices.headings import AMOUNTS, OHLC, PriceField
from tradenet.data.prices.number_columns import undress
from tradenet.data.prices.row_batches import RowBatch, RowCounts
from tradenet.data.prices.symbol_names import key_of
from tradenet.errors import BadInput
from tradenet.files.cells import bare

_MAX_SYMBOLS_KEPT = 100  # To name in an error.


class RowFilter:
    """Drops the rows of other symbols and those with no close, and counts what it drops or lacks."""

    def __init__(self, layout: Layout, symbol: str | None) -> None:
        self.has_volume = False  # Other than 0.
        self._layout = layout
        self._symbol = symbol
        self._seen: set[str] = set()
        self._matched: set[str] = set()
        self._unpriced, self._partial, self._unadjusted = RowCounts(), RowCounts(), RowCounts()

    def kept(self, batches: Iterable[RowBatch]) -> Iterator[RowBatch]:
        """Yield the rows that are kept, with their numbers undressed and each time joined to its date."""
        for batch in batches:
            own = self._of_symbol(batch) if PriceField.SYMBOL in batch.cells else batch
            if own.rows and (priced := self._priced(own)).rows:
                yield _with_whole_stamps(priced)
        if self._symbol and self._seen and not self._matched:
            raise absent_symbol(self._layout.name, self._symbol, self._seen)

    @property
    def notes(self) -> list[str]:
        return [
            *self._unpriced.told("skipped {} with no price"),
            *self._partial.told("the close stands in for a missing open, high or low in {}"),
            *self._lacking(),
        ]

    def _lacking(self) -> Iterator[str]:
        if lacking := [name for name in OHLC if name not in self._layout.positions]:
            unknown = self._layout.unknown_headings
            hint = f"; if one of {listed(unknown)} is that, {NAME_THE_COLUMNS}" if unknown else ""
            yield f"it has no {' or '.join(lacking)}, so the close stands in{hint}"

    def check_adjusted(self) -> None:
        """Refuse the file if a row that was kept has no adjusted close."""
        if self._unadjusted.count:
            raise BadInput(
                f"{self._layout.place(self._unadjusted.first_row, PriceField.ADJUSTED)}: it is empty"
            )

    def _of_symbol(self, batch: RowBatch) -> RowBatch:
        cells = batch.cells.pop(PriceField.SYMBOL)
        names = {cell: bare(cell) for cell in set(cells)}
        if len(self._seen) < _MAX_SYMBOLS_KEPT:
            self._seen.update(filter(None, names.values()))
        if "" in names.values() and self._seen:
            row = batch.rows[[names[cell] for cell in cells].index("")]
            raise BadInput(f"{self._layout.place(row, PriceField.SYMBOL)}: it is empty")
        key = self._symbol and key_of(self._symbol)
        wanted = {cell for cell, name in names.items() if not key or not name or key_of(name) == key}
        self._matched.update(key_of(names[cell]) for cell in wanted)
        if len(self._matched) > 1:
            raise several_symbols(self._layout.name, self._seen)
        return batch if len(wanted) == len(names) else batch.only([cell in wanted for cell in cells])

    def _priced(self, batch: RowBatch) -> RowBatch:
        for name in batch.cells.keys() & AMOUNTS:
            batch.cells[name] = undress(batch.cells[name], name)
        closes = batch.cells[PriceField.CLOSE]
        if not all(closes):
            self._unpriced.add(list(compress(batch.rows, [not cell for cell in closes])))
            batch = batch.only(closes)
        prices = [batch.cells[name] for name in OHLC if name in batch.cells]
        if not all(map(all, prices)):
            self._partial.add(
                [row for row, *cells in zip(batch.rows, *prices, strict=True) if not all(cells)]
            )
        if "" in (adjusted := batch.cells.get(PriceField.ADJUSTED, ())):
            self._unadjusted.add([batch.rows[adjusted.index("")]])
        self.has_volume = self.has_volume or any(
            c.strip("0.,") for c in batch.cells.get(PriceField.VOLUME, ())
        )
        return batch


def _with_whole_stamps(batch: RowBatch) -> RowBatch:
    if PriceField.TIME in batch.cells:
        clocks = batch.cells.pop(PriceField.TIME)
        spelt = {clock: _spelt(bare(clock)) for clock in set(clocks)}
        days = batch.cells[PriceField.DATE]
        plain = {day: bare(day) for day in set(days)}
        batch.cells[PriceField.DATE] = [
            plain[day] + spelt[clock] for day, clock in zip(days, clocks, strict=True)
        ]
    return batch


def _spelt(clock: str) -> str:
    """Return a time of day as it is appended to a date. A spreadsheet drops the zero of 093000 and 0930."""
    if clock.isdigit() and len(clock) <= 6:
        return " " + (clock.zfill(6) if len(clock) > 4 else clock.zfill(4) + "00")
    return clock and " " + clock
