"""Replays the store as a tape: files loaded once into SQLite, and read from any time.

A *stretch* is one symbol of one loaded file. Its events are in chunks, some of which also hold the book as it
stood after them. Times in the tables are since 1970 UTC.
"""

import heapq
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from operator import itemgetter
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec import DecodeError

from tradenet.core.market.order_events import Action, Event
from tradenet.errors import BadInput
from tradenet.files.database import connect, database_format
from tradenet.tape.column_packing import unpack
from tradenet.tape.input_file import Source
from tradenet.tape.loaders import absent
from tradenet.tape.tape import Tape

APPLICATION_ID = 0x54415045  # TAPE
FORMAT_VERSION = 1
SCHEMA = (
    """CREATE TABLE stretches (
        id INTEGER PRIMARY KEY, symbol TEXT NOT NULL, first_ns INTEGER NOT NULL, last_ns INTEGER NOT NULL,
        origin_ns INTEGER NOT NULL, zone TEXT NOT NULL, is_partial INTEGER NOT NULL, file TEXT NOT NULL)""",
    "CREATE INDEX stretches_by_symbol ON stretches (symbol, first_ns)",
    """CREATE TABLE chunks (
        id INTEGER PRIMARY KEY, stretch INTEGER NOT NULL REFERENCES stretches, first_ns INTEGER NOT NULL,
        last_ns INTEGER NOT NULL, events BLOB NOT NULL, book BLOB)""",
    "CREATE INDEX chunks_by_stretch ON chunks (stretch)",
    "CREATE INDEX books_by_time ON chunks (stretch, last_ns) WHERE book IS NOT NULL",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)

_Run = tuple[list[int], list[Event]]


class _Stretch(NamedTuple):
    id: int
    symbol: str
    first_ns: int
    last_ns: int
    origin_ns: int
    zone: str
    is_partial: int


def recognises(source: Source) -> bool:
    return source.head.startswith(b"SQLite format 3\0") and source.head[68:72] == APPLICATION_ID.to_bytes(4)


def read(source: Source, symbols: frozenset[str]) -> Tape:
    """Open the store as a tape.

    Times count from the origin of the earliest file, so a store of one file replays just as that does.
    """
    with faults_of(source.name):
        # Opened for writing, to roll back a load that was killed.
        database = source.stack.enter_context(closing(connect(source.path, "rw")))
        check_version(database, source.name)
        query = f"SELECT {', '.join(_Stretch._fields)} FROM stretches ORDER BY first_ns, id"
        stored = list(map(_Stretch._make, database.execute(query).fetchall()))
    present = {stretch.symbol for stretch in stored}
    stretches = [stretch for stretch in stored if not symbols or stretch.symbol in symbols]
    if symbols - present:
        raise absent(source.name, symbols - present, present)
    if not stretches:
        return Tape(iter(()))
    reader, first = _Reader(database, source.name, stretches), stretches[0]
    return Tape(
        reader.events_from(first.first_ns - first.origin_ns),
        first.origin_ns,
        ZoneInfo(first.zone),
        any(stretch.is_partial for stretch in stretches),
        present,
        reader.events_from,
    )


def check_version(database: sqlite3.Connection, name: str) -> None:
    """Refuse a database that is not a store of order flow, or has a newer format."""
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise BadInput(f"{name}: is a database, but not a store of order flow")
    database_format(name, database, FORMAT_VERSION)


@contextmanager
def faults_of(name: str) -> Iterator[None]:
    """Turn a failure of SQLite, or damage to a chunk, into `BadInput` that names the store."""
    try:
        yield
    except sqlite3.Error as error:
        raise BadInput(f"{name}: cannot be used as a store: {error}") from None
    except (zlib.error, DecodeError):
        raise BadInput(f"{name}: is damaged; load its files into a new store") from None


class _Reader:
    """Merges the stored symbols' events in order of time.

    No query stays open between chunks, so a slow replay does not hold up a load.
    """

    def __init__(self, database: sqlite3.Connection, name: str, stretches: list[_Stretch]) -> None:
        self._database = database
        self._name = name
        self._origin_ns = stretches[0].origin_ns
        self._by_symbol: dict[str, list[_Stretch]] = {}
        for stretch in stretches:
            self._by_symbol.setdefault(stretch.symbol, []).append(stretch)

    def events_from(self, time_ns: int) -> Iterator[Event]:
        streams = [self._runs(stretches, self._origin_ns + time_ns) for stretches in self._by_symbol.values()]
        if len(streams) == 1:
            return chain.from_iterable(events for _, events in streams[0])
        return map(itemgetter(1), heapq.merge(*map(_keyed, streams), key=itemgetter(0)))

    def _runs(self, stretches: list[_Stretch], start_ns: int) -> Iterator[_Run]:
        begun = sum(stretch.first_ns < start_ns for stretch in stretches)
        with faults_of(self._name):
            for at, stretch in enumerate(stretches[max(begun - 1, 0) :]):
                chunk_id = 0
                if at == 0 and begun and (found := self._book_before(stretch, start_ns)):
                    chunk_id, book = found
                    yield book
                while found := self._chunk_after(stretch, chunk_id):
                    if at and not chunk_id:  # Each file starts from an empty book.
                        yield _clearing(found[1])
                    chunk_id, run = found
                    yield run

    def _book_before(self, stretch: _Stretch, time_ns: int) -> tuple[int, _Run] | None:
        query = """SELECT id, last_ns, book FROM chunks WHERE stretch = ? AND last_ns < ? AND book IS NOT NULL
            ORDER BY last_ns DESC, id DESC LIMIT 1"""
        return self._one(query, stretch, time_ns)

    def _chunk_after(self, stretch: _Stretch, chunk_id: int) -> tuple[int, _Run] | None:
        query = "SELECT id, first_ns, events FROM chunks WHERE stretch = ? AND id > ? ORDER BY id LIMIT 1"
        return self._one(query, stretch, chunk_id)

    def _one(self, query: str, stretch: _Stretch, bound: int) -> tuple[int, _Run] | None:
        for chunk_id, first_ns, packed in self._database.execute(query, (stretch.id, bound)).fetchall():
            return chunk_id, unpack(packed, first_ns - self._origin_ns, stretch.symbol)
        return None


def _clearing(run: _Run) -> _Run:
    places, (first, *_) = run
    return places[:1], [Event(first.time_ns, Action.CLEAR, 0, False, 0, 0, first.sequence, first.symbol)]


def _keyed(runs: Iterator[_Run]) -> Iterator[tuple[tuple[int, int], Event]]:
    for places, events in runs:
        for place, event in zip(places, events, strict=True):
            yield (event.time_ns, place), event
