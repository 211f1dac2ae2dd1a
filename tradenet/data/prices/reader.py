"""Reads a price file in two passes.

The first checks every cell and settles how the file is written. Only then does the second make bars.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from decimal import Context, Decimal
from itertools import compress
from operator import lt
from os import PathLike
from pathlib import Path
from tempfile import SpooledTemporaryFile

from tradenet.data.errors import NotOffered, UnknownSymbol, UpstreamFailure
from tradenet.data.intervals import parse_interval
from tradenet.data.prices import parquet
from tradenet.data.prices.bar_times import BarTimes, makes
from tradenet.data.prices.column_layout import NAME_THE_COLUMNS, Layout
from tradenet.data.prices.csv_batches import read_csv
from tradenet.data.prices.date_order import Dates
from tradenet.data.prices.disk_sort import Sorter
from tradenet.data.prices.headings import PriceField
from tradenet.data.prices.number_columns import NumberChecker, decimals, decimals_or_none
from tradenet.data.prices.options import FileOptions, parse_options
from tradenet.data.prices.row_batches import RowBatch, RowCounts, Spill
from tradenet.data.prices.row_filter import RowFilter
from tradenet.data.prices.timestamps import parse_stamps
from tradenet.data.rows import Bar, Note
from tradenet.errors import BadInput

SPILL_IN_MEMORY_BYTES = 4 << 20
ADJUSTED_PLACES = 6  # At least; more if the adjusted close has more.

_EXACT = Context(prec=400)


def read_prices(
    path: str | PathLike[str],
    symbol: str | None = None,
    *,
    interval: str | None = None,
    adjusted: bool = False,
    dates: str | None = None,
    decimal: str | None = None,
    columns: str | Sequence[str] | None = None,
) -> Iterator[Bar | Note]:
    """Yield the file's own bars, oldest first, and notes on what was skipped.

    A fault is raised before any bar. `symbol` matters only if the file names symbols. `interval` does not
    resample: it raises `NotOffered` unless such bars can be made of the file's.
    """
    options = parse_options(dates, decimal, columns)
    with open_prices(Path(path), str(path), symbol, options) as prices:
        prices.check(interval and parse_interval(interval), adjusted)
        yield from prices.rows(adjusted)


@dataclass
class PriceFile:
    """A file that has been checked from end to end."""

    layout: Layout
    row_filter: RowFilter
    spill: Spill
    bar_times: BarTimes
    reading: str = ""
    mark: str = ""

    def check(self, interval: str | None, adjusted: bool) -> None:
        """Raise `NotOffered` unless the file can give bars of this interval, adjusted if that is asked."""
        name, own = self.layout.name, self.bar_times.interval
        if interval and not makes(own, interval):
            raise NotOffered(f"{name} has bars of {own}, which do not make bars of {interval}")
        if adjusted and PriceField.ADJUSTED not in self.layout.positions:
            raise NotOffered(f"{name} has no adjusted close, so its prices can only be had as they are")
        if adjusted:
            self.row_filter.check_adjusted()

    def rows(self, adjusted: bool) -> Iterator[Bar | Note]:
        yield from self._notes(self.layout.notes)
        inverted = RowCounts()
        for batch in self.spill.batches(backwards=self.bar_times.falls):
            prices = _prices(batch, self.mark)
            inverted.add(list(compress(batch.rows, map(lt, prices[1], prices[2]))))
            opens, highs, lows, closes = self._adjusted(batch, prices) if adjusted else prices
            times = self.bar_times.times(parse_stamps(batch.cells[PriceField.DATE], self.reading))
            volumes = decimals_or_none(batch.cells.get(self.volume_field, [""] * len(times)), self.mark)
            yield from map(Bar, times, opens, highs, lows, closes, volumes)
        yield from self._notes(inverted.told("the high is below the low in {}"))

    @property
    def volume_field(self) -> PriceField:
        has_ticks = PriceField.TICKS in self.layout.positions
        return PriceField.TICKS if has_ticks and not self.row_filter.has_volume else PriceField.VOLUME

    def _notes(self, texts: Iterable[str]) -> Iterator[Note]:
        return (Note(f"{self.layout.name}: {text}") for text in texts)

    def _adjusted(self, batch: RowBatch, prices: list[list[Decimal]]) -> list[list[Decimal]]:
        closes, targets = prices[3], decimals(batch.cells[PriceField.ADJUSTED], self.mark)
        for row, close, target in zip(batch.rows, closes, targets, strict=True):
            if target and not close:
                raise BadInput(f"{self.layout.place(row, PriceField.CLOSE)}: a close of 0 cannot be adjusted")
        return [*(list(map(_scaled, column, closes, targets)) for column in prices[:3]), targets]


@contextmanager
def open_prices(
    path: Path, name: str, symbol: str | None, options: FileOptions, must_name_symbol: bool = False
) -> Iterator[PriceFile]:
    """Check a whole file, and yield it ready to give bars. `name` is what messages call the file."""
    with ExitStack() as stack:
        try:
            file = path.open("rb")
        except OSError as error:
            raise BadInput(f"cannot read {name}: {error.strerror}") from None
        try:
            with file:
                read = parquet.read_parquet if file.peek(4).startswith(parquet.MAGIC) else read_csv
                layout, batches = read(file, name, symbol, options)
                if must_name_symbol and not layout.names_symbols:
                    raise UnknownSymbol(f"there is no file for {symbol}: the only one is {name}")
                prices = _survey(layout, batches, symbol, options, stack)
        except (OSError, sqlite3.Error) as error:
            raise UpstreamFailure(f"cannot read {name}: {error}") from None
        yield prices


def _survey(
    layout: Layout, batches: Iterable[RowBatch], symbol: str | None, options: FileOptions, stack: ExitStack
) -> PriceFile:
    """Make the first pass: check and keep every row, and settle the dates, the decimal mark and the order."""
    prices = PriceFile(layout, RowFilter(layout, symbol), _new_spill(stack), BarTimes())
    dates, numbers = Dates(options.dates, layout.place), NumberChecker(options.decimal, layout.place)
    first = None
    for batch in prices.row_filter.kept(batches):
        dates.observe(batch)
        numbers.observe(batch)
        prices.spill.add(batch)
        first = first or batch
    layout.notes += prices.row_filter.notes
    if first is None:
        return prices
    prices.mark = numbers.decide_mark(prices.spill.batches, layout.point_is_usual)
    prices.reading, prices.bar_times = dates.decide()
    layout.notes += dates.notes
    _check_highs(layout, first, prices.mark)
    if prices.bar_times.repeats or not prices.bar_times.is_ordered:
        _put_in_order(prices, _new_spill(stack))
    if prices.bar_times.hides_its_days:
        layout.notes.append("its bars keep their UTC times, as nothing shows if they start or end a day")
    if prices.bar_times.starts_on_the_eve:
        layout.notes.append("its days start late on Sunday to Thursday in UTC, so each is named for the next")
    if prices.volume_field == PriceField.TICKS:
        layout.notes.append("it has no traded volume, so the volume is its count of ticks")
    return prices


def _new_spill(stack: ExitStack) -> Spill:
    return Spill(stack.enter_context(SpooledTemporaryFile(SPILL_IN_MEMORY_BYTES)))


def _check_highs(layout: Layout, batch: RowBatch, mark: str) -> None:
    _, highs, lows, _ = _prices(batch, mark)
    if 2 * sum(map(lt, highs, lows)) > len(highs):
        raise BadInput(f"{layout.name}: most highs are below their lows; {NAME_THE_COLUMNS}")


def _put_in_order(prices: PriceFile, spill: Spill) -> None:
    sorter, bar_times = Sorter(prices.layout.name, prices.reading, prices.mark), BarTimes()
    for batch in sorter.sort(prices.spill.batches()):
        bar_times.observe(parse_stamps(batch.cells[PriceField.DATE], prices.reading))
        spill.add(batch)
    prices.layout.notes += sorter.repeated.told("skipped {} repeating another")
    if not prices.bar_times.is_ordered:
        prices.layout.notes.append("its rows were not in order of time, and have been sorted")
    prices.spill, prices.bar_times = spill, bar_times


def _prices(batch: RowBatch, mark: str) -> list[list[Decimal]]:
    """Return the opens, highs, lows and closes.

    A missing open is the close. A missing high or low is the greater or lesser of the open and the close.
    """
    closes = decimals(batch.cells[PriceField.CLOSE], mark)

    def column(name: PriceField, stand_ins: Iterable[Decimal]) -> list[Decimal]:
        cells = batch.cells.get(name, [""] * len(closes))
        if all(cells):
            return decimals(cells, mark)
        pairs = zip(decimals_or_none(cells, mark), stand_ins, strict=True)
        return [stand_in if own is None else own for own, stand_in in pairs]

    opens = column(PriceField.OPEN, closes)
    highs, lows = (
        column(PriceField.HIGH, map(max, opens, closes)),
        column(PriceField.LOW, map(min, opens, closes)),
    )
    return [opens, highs, lows, closes]


def _scaled(price: Decimal, close: Decimal, target: Decimal) -> Decimal:
    if price == close:
        return target
    if close == target:
        return price
    places = max(ADJUSTED_PLACES, -int(target.as_tuple().exponent))
    scaled = _EXACT.divide(_EXACT.multiply(price, target), close)
    return scaled.quantize(Decimal(1).scaleb(-places), context=_EXACT)
