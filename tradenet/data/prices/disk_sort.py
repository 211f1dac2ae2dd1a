"""Sorts the rare file whose rows are in no order, or repeat. It works on disk, so memory stays bounded."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import timedelta
from itertools import groupby, islice
from operator import itemgetter

from tradenet.core.market.times import EPOCH
from tradenet.core.trading.values import quoted
from tradenet.data.prices.headings import AMOUNTS, PriceField
from tradenet.data.prices.number_columns import decimals_or_none
from tradenet.data.prices.row_batches import BATCH_ROWS, RowBatch, RowCounts
from tradenet.data.prices.timestamps import parse_stamps
from tradenet.errors import BadInput
from tradenet.files.database import connect_scratch

_Row = tuple[int, int, str]  # The time as a number, the row's number, and its cells on a line each.

_MICROSECOND = timedelta(microseconds=1)


class Sorter:
    """Sorts one file's rows by time, and counts in `repeated` those that it drops."""

    def __init__(self, name: str, reading: str, mark: str) -> None:
        self.repeated = RowCounts()
        self._name = name
        self._reading = reading
        self._mark = mark
        self._fields: list[PriceField] = []

    def sort(self, batches: Iterable[RowBatch]) -> Iterator[RowBatch]:
        """Yield the rows oldest first, each time once. Two rows for one time that differ are refused."""
        with closing(connect_scratch()) as database:
            database.execute("CREATE TABLE bars (time INTEGER, number INTEGER, cells TEXT)")
            for batch in batches:
                database.executemany("INSERT INTO bars VALUES (?, ?, ?)", self._rows(batch))
            rows = self._distinct(database.execute("SELECT * FROM bars ORDER BY time, number"))
            while part := list(islice(rows, BATCH_ROWS)):
                columns = zip(*(cells.split("\n") for _, _, cells in part), strict=True)
                yield RowBatch(
                    [number for _, number, _ in part], dict(zip(self._fields, columns, strict=True))
                )

    def _rows(self, batch: RowBatch) -> Iterator[_Row]:
        self._fields = [PriceField.DATE, *(name for name in AMOUNTS if name in batch.cells)]
        stamps = parse_stamps(batch.cells[PriceField.DATE], self._reading)
        start = EPOCH if stamps[0].tzinfo else EPOCH.replace(tzinfo=None)
        cells = map("\n".join, zip(*(batch.cells[name] for name in self._fields), strict=True))
        return zip([(stamp - start) // _MICROSECOND for stamp in stamps], batch.rows, cells, strict=True)

    def _distinct(self, rows: Iterable[_Row]) -> Iterator[_Row]:
        for _, same in groupby(rows, itemgetter(0)):
            first = None
            for row in same:
                if first is None:
                    yield (first := row)
                else:
                    self._check_repeat(first, row)

    def _check_repeat(self, first: _Row, second: _Row) -> None:
        (stamp, *one), (_, *other) = first[2].split("\n"), second[2].split("\n")
        if decimals_or_none(one, self._mark) != decimals_or_none(other, self._mark):
            raise BadInput(
                f"{self._name}: rows {first[1]} and {second[1]} are both for {quoted(stamp)}, and differ"
            )
        self.repeated.add([second[1]])
