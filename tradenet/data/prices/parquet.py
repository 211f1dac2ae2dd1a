"""A Parquet file as batches of cells, which are then read as those of a text file are."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from typing import Any

from tradenet.data.prices.column_layout import (
    NAME_THE_COLUMNS,
    Layout,
    PriceColumn,
    columns_of,
    is_header,
    lay_out,
    listed,
)
from tradenet.data.prices.options import FileOptions
from tradenet.data.prices.row_batches import BATCH_ROWS, RowBatch
from tradenet.errors import BadInput
from tradenet.extras import needs_extra

MAGIC = b"PAR1"
MAX_ROWS = 100_000_000


def read_parquet(
    file: BufferedReader, name: str, symbol: str | None, options: FileOptions
) -> tuple[Layout, Iterator[RowBatch]]:
    with needs_extra("data", f"{name} is Parquet, which"):
        import pyarrow.parquet
    with _reading(name):
        table = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        headings = table.schema_arrow.names
        first = next(table.iter_batches(1, use_threads=False), None)
        sample = [] if not first else [str(column[0].as_py() or "") for column in first.columns]
    if table.metadata.num_rows > MAX_ROWS:
        raise BadInput(f"{name} has more than the {MAX_ROWS} rows that tradenet takes")
    columns = list(map(PriceColumn, options.columns)) if options.columns else columns_of(headings)
    if len(columns) != len(headings) or not is_header(columns):
        raise BadInput(f"{name} has the {len(headings)} columns {listed(headings)}; {NAME_THE_COLUMNS}")
    layout = lay_out(name, columns, symbol, sample)
    layout.point_is_usual = True
    return layout, _batches(table, layout, headings)


def _batches(table: Any, layout: Layout, headings: list[str]) -> Iterator[RowBatch]:
    wanted = {field: headings[at] for field, at in layout.positions.items()}
    start = 1
    with _reading(layout.name):
        for part in table.iter_batches(BATCH_ROWS, columns=list(set(wanted.values())), use_threads=False):
            if len(part):
                cells = {field: _texts(part.column(heading)) for field, heading in wanted.items()}
                yield RowBatch(range(start, start + len(part)), {**cells})
                start += len(part)


def _texts(column: Any) -> list[str]:
    """Arrow writes a float with the fewest digits that give it back, at the float's own width."""
    from pyarrow.compute import replace_substring

    texts: list[str] = replace_substring(column.cast("string").fill_null(""), "\n", " ").to_pylist()
    return texts


@contextmanager
def _reading(name: str) -> Iterator[None]:
    from pyarrow import ArrowException

    try:
        yield
    except (ArrowException, KeyError, ValueError, OverflowError) as error:
        raise BadInput(f"{name} cannot be read as Parquet: {' '.join(str(error).split())[:200]}") from None
