"""Rows travel in batches, column by column: that keeps the work in C and the memory bounded."""

import marshal
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import IO

from tradenet.data.prices.headings import PriceField

BATCH_ROWS = 4096

_TO_NINES = str.maketrans("012345678", "9" * 9)


@dataclass(slots=True)
class RowBatch:
    """Some rows of a file, as a column of cells for each field."""

    rows: Sequence[int]  # Their numbers in the file.
    cells: dict[PriceField, Sequence[str]]  # No cell holds a line feed.

    def only(self, wanted: Sequence[object]) -> "RowBatch":
        """Return the rows for which `wanted` is true."""
        cells = {name: list(compress(column, wanted)) for name, column in self.cells.items()}
        return RowBatch(list(compress(self.rows, wanted)), {**cells})


@dataclass(slots=True)
class RowCounts:
    """Counts rows that were treated alike, for one note."""

    count: int = 0
    first_row: int = 0

    def add(self, rows: Sequence[int]) -> None:
        if rows:
            self.first_row = min(self.first_row or rows[0], rows[0])
            self.count += len(rows)

    def told(self, text: str) -> list[str]:
        """Return the note, or none if no row was counted. `text` has {} where the count goes."""
        if self.count == 1:
            return [f"{text.format('1 row')} (row {self.first_row})"]
        return [f"{text.format(f'{self.count} rows')} (the first is row {self.first_row})"] * bool(self.count)


@dataclass
class Spill:
    """Keeps batches in a temporary file, so that the price file is read once, and cannot change meanwhile."""

    file: IO[bytes]
    _places: list[tuple[int, int]] = field(default_factory=list)

    def add(self, batch: RowBatch) -> None:
        columns = {name.value: "\n".join(cells) for name, cells in batch.cells.items()}
        data = marshal.dumps((list(batch.rows), columns))
        self._places.append((self.file.seek(0, 2), len(data)))
        self.file.write(data)

    def batches(self, backwards: bool = False) -> Iterator[RowBatch]:
        step = -1 if backwards else 1
        for offset, size in self._places[::step]:
            self.file.seek(offset)
            rows, columns = marshal.loads(self.file.read(size))
            cells = {PriceField(name): text.split("\n")[::step] for name, text in columns.items()}
            yield RowBatch(rows[::step], cells)


def shapes_of(cells: Iterable[str]) -> set[str]:
    """Return the distinct cells once every digit is written as 9.

    A column has few such shapes, and checking those is checking every cell.
    """
    text = "\n".join(cells).translate(_TO_NINES) + "\n"
    first = text[: text.index("\n") + 1]
    if text == first * (len(text) // len(first)):
        return {first[:-1]}
    return set(text[:-1].split("\n"))
