"""Reads the London Stock Exchange's SETS files, given their folder or any one of them.

Nothing says that they are sorted, and a trade may be in two of them. So they go into a temporary database,
which sorts and joins on disk.
"""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import chain
from pathlib import Path
from zoneinfo import ZoneInfo

from tradenet.core.market.order_events import Event
from tradenet.errors import BadInput
from tradenet.files.database import connect_scratch
from tradenet.tape.input_file import Source
from tradenet.tape.sets_flow import NOTHING, REPORT, Fields, SetsTranslator
from tradenet.tape.sets_rows import CANCELLED, DETAIL, HISTORY, TRADES, ZONE, SetsParser, fields
from tradenet.tape.tape import Tape
from tradenet.tape.text_rows import MAX_HEADING_ROWS, blocks_of, first_rows, parsed

FILE_KINDS = (DETAIL, HISTORY, TRADES)
MAX_FILES = 1000
ROWS_AT_ONCE = 2000

_KIND_IN_NAME = re.compile(r"order[_ -]?details?|order[_ -]?history|trade[_ -]?reports?", re.IGNORECASE)
_SCHEMA = """
CREATE TABLE records (
    time_ns INTEGER, sequence INTEGER, symbol TEXT, kind TEXT, code TEXT, other_code TEXT, trade_code TEXT,
    is_bid INTEGER, price INTEGER, size INTEGER, remaining INTEGER, number INTEGER,
    trade TEXT AS (CASE WHEN trade_code != '' THEN time_ns / 86400000000000 || ' ' || trade_code END))
"""
_INSERT = f"INSERT INTO records VALUES ({'?, ' * 11}?)"
_JOINS = f"""
CREATE INDEX by_trade ON records (symbol, trade_code) WHERE trade_code != '';
CREATE INDEX matches ON records (symbol, time_ns, size) WHERE kind IN ('P', 'M');
UPDATE records AS r SET
    price = coalesce((SELECT price FROM records WHERE symbol = r.symbol AND trade_code = r.trade_code
        AND trade_code != '' AND trade = r.trade AND kind = '{REPORT}'), 0),
    other_code = coalesce(nullif(other_code, ''), (SELECT code FROM records WHERE symbol = r.symbol
        AND trade_code = r.trade_code AND trade_code != '' AND trade = r.trade AND kind IN ('P', 'M')
        AND code != r.code), '')
    WHERE kind IN ('P', 'M') AND trade_code != '';
UPDATE records AS r SET kind = '{NOTHING}' WHERE kind = '{REPORT}' AND (
    EXISTS (SELECT 1 FROM records WHERE symbol = r.symbol AND trade_code = r.trade_code AND trade_code != ''
        AND (kind = '{CANCELLED}' OR kind IN ('P', 'M') AND trade = r.trade))
    OR EXISTS (SELECT 1 FROM records WHERE symbol = r.symbol AND time_ns = r.time_ns AND size = r.size
        AND kind IN ('P', 'M') AND (trade_code = '' OR r.trade_code = '')));
UPDATE records SET kind = '{NOTHING}' WHERE kind = '{CANCELLED}';
"""
_IN_ORDER = """
SELECT time_ns, iif(sequence < 0, number, sequence), symbol, kind, code, other_code, trade_code,
    is_bid, price, size, remaining
FROM records ORDER BY time_ns, sequence < 0, sequence, rowid
"""


def recognises(source: Source) -> bool:
    if source.path.is_dir():
        return any(map(_kind_of_file, _files_in(source.path)))
    return _kind(source) is not None


def read(source: Source, symbols: frozenset[str]) -> Tape:
    files = _files(source)
    if not files[DETAIL] or not files[HISTORY]:
        missing = HISTORY if files[DETAIL] else DETAIL
        raise BadInput(f"{source.name}: the SETS file t_{missing}.csv is missing, or is not one")
    seen: set[str] = set()
    database = source.stack.enter_context(closing(connect_scratch()))
    try:
        database.execute(_SCHEMA)
        for kind, paths in files.items():
            for path in paths:
                database.executemany(_INSERT, _rows(path, kind, symbols, seen))
        database.executescript(_JOINS)
        cursor = database.execute(_IN_ORDER)
    except sqlite3.OperationalError as error:
        raise BadInput(f"{source.name}: cannot be sorted in the temporary folder: {error}") from None
    return Tape(chain.from_iterable(_runs(cursor)), zone=ZoneInfo(ZONE), symbols=seen)


def _rows(path: Path, kind: str, wanted: frozenset[str], seen: set[str]) -> Iterator[tuple[object, ...]]:
    with ExitStack() as stack:
        source, number = Source(path, stack), 0
        for number, row in enumerate(parsed(source.name, blocks_of(source), SetsParser(kind)), 1):
            seen.add(row[2])
            if not wanted or row[2] in wanted:
                yield (*row, number)
        if not number and kind != TRADES:
            raise BadInput(f"{source.name}: has no rows")


def _runs(cursor: sqlite3.Cursor) -> Iterator[list[Event]]:
    translator = SetsTranslator()
    rows: list[Fields]
    while rows := cursor.fetchmany(ROWS_AT_ONCE):
        yield translator.events(rows)
    yield translator.events([])


def _files(source: Source) -> dict[str, list[Path]]:
    """Find the files of one set, by kind.

    A folder means all its files. A file means those named like it, or else the only ones beside it.
    """
    if source.path.is_dir():
        return _by_kind(_files_in(source.path))
    kind = _kind(source) or _kind_in_name(source.path) or DETAIL
    beside = [path for path in _files_in(source.path.parent) if path.name != source.path.name]
    alike = [path for path in beside if _series(path) == _series(source.path) and _kind_in_name(path)]
    files = _by_kind(alike or beside)
    for other, paths in files.items():
        if other != kind and len(paths) > 1:
            raise BadInput(
                f"{source.name}: several SETS {other} files are beside it; give a folder of one set"
            )
    return files | {kind: [source.path]}


def _by_kind(paths: list[Path]) -> dict[str, list[Path]]:
    """Sort files into detail, history and trades.

    One that is named for a kind is of that kind however broken it is, so that its fault is told.
    """
    kinds = {path: _kind_of_file(path) or _kind_in_name(path) for path in paths}
    return {kind: [path for path in paths if kinds[path] == kind] for kind in FILE_KINDS}


def _series(path: Path) -> str:
    return _KIND_IN_NAME.sub("", path.name).lower().removesuffix(".gz").removesuffix(".zst")


def _kind_in_name(path: Path) -> str | None:
    name = re.sub("[_ -]", "", path.name.lower())
    is_table = ".csv" in name and not name.startswith((".", "~"))
    return next((kind for kind in FILE_KINDS if is_table and kind.lower() in name), None)


def _files_in(folder: Path) -> list[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError:
        return []
    return paths if len(paths) <= MAX_FILES else [path for path in paths if _kind_in_name(path)]


def _kind_of_file(path: Path) -> str | None:
    with suppress(BadInput), ExitStack() as stack:
        return _kind(Source(path, stack))
    return None


def _kind(source: Source) -> str | None:
    for cells in first_rows(source, 2 * MAX_HEADING_ROWS):
        for kind in FILE_KINDS:
            with suppress(BadInput):
                fields(kind, cells)
                return kind
    return None
