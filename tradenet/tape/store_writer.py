"""Loads a tape into the store, all of it or none."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from tradenet.core.market.order_events import Action, Event, Rebuilder
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput
from tradenet.files.database import connect
from tradenet.tape.column_packing import pack
from tradenet.tape.interval import standing
from tradenet.tape.store import SCHEMA, check_version, faults_of
from tradenet.tape.tape import Tape
from tradenet.tape.times import is_dated, shown

CHUNK_EVENTS = 4096
MAX_HELD_EVENTS = 500_000  # Over all symbols.
EVENTS_PER_SNAPSHOT = 16_384  # Or twice the orders in the book, so that snapshots are a third of it at most.


class Stored(NamedTuple):
    """How many events of a symbol were stored, and how many of them named an unknown order."""

    symbol: str
    events: int
    unknown: int


def store_tape(tape: Tape, path: Path, file_name: str) -> list[Stored]:
    """Add a tape to the store at `path`, creating it if need be. An overlap with what it has is refused."""
    name, is_new = printable(str(path)), not path.exists()
    try:
        with faults_of(name), closing(connect(path)) as database:
            database.execute("BEGIN IMMEDIATE")  # Closing rolls it back.
            if not database.execute("SELECT 1 FROM sqlite_master").fetchall():
                for statement in SCHEMA:
                    database.execute(statement)
            check_version(database, name)
            stored = _load(database, tape, name, printable(file_name))
            database.execute("COMMIT")
            return stored
    finally:
        if is_new and path.exists() and not path.stat().st_size:
            path.unlink()


def _load(database: sqlite3.Connection, tape: Tape, name: str, file_name: str) -> list[Stored]:
    writers: dict[str, _Writer] = {}
    held = 0
    for place, event in enumerate(tape.events):
        if (writer := writers.get(event.symbol)) is None:
            writer = writers[event.symbol] = _Writer(database, tape, name, file_name, event)
        writer.places.append(place)
        writer.events.append(event)
        held += 1
        if len(writer.events) >= CHUNK_EVENTS:
            held -= writer.flush()
        elif held >= MAX_HELD_EVENTS:
            held -= sum(writer.flush() for writer in writers.values())
    for writer in writers.values():
        writer.flush()
    return [Stored(symbol, w.rebuilder.events, w.rebuilder.unknown) for symbol, w in sorted(writers.items())]


class _Writer:
    """Writes one stretch, which is one symbol of one file, in chunks."""

    def __init__(
        self, database: sqlite3.Connection, tape: Tape, name: str, file_name: str, first: Event
    ) -> None:
        self.places: list[int] = []
        self.events: list[Event] = []
        self.rebuilder = Rebuilder(tape.is_partial)
        self._database = database
        self._tape = tape
        self._name = name
        self._since_snapshot = 0
        self._first_ns = tape.origin_ns + first.time_ns
        zone = getattr(tape.zone, "key", "UTC")
        self._id = database.execute(
            "INSERT INTO stretches VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            (first.symbol, self._first_ns, self._first_ns, tape.origin_ns, zone, tape.is_partial, file_name),
        ).lastrowid

    def flush(self) -> int:
        """Write the events that are held as one chunk, and return how many there were."""
        places, events, self.places, self.events = self.places, self.events, [], []
        if not events:
            return 0
        first_ns, last_ns = (self._tape.origin_ns + event.time_ns for event in (events[0], events[-1]))
        self._refuse_overlap(events[-1])
        self.rebuilder.apply_all(events)
        self._since_snapshot += len(events)
        self._database.execute(
            "INSERT INTO chunks VALUES (NULL, ?, ?, ?, ?, ?)",
            (self._id, first_ns, last_ns, pack(places, events), self._snapshot(places[-1], events[-1])),
        )
        self._database.execute("UPDATE stretches SET last_ns = ? WHERE id = ?", (last_ns, self._id))
        return len(events)

    def _snapshot(self, place: int, last: Event) -> bytes | None:
        """Return the packed book, if enough events have passed since the last one."""
        if self._since_snapshot < max(EVENTS_PER_SNAPSHOT, 2 * len(self.rebuilder.book)):
            return None
        self._since_snapshot = 0
        clear = Event(last.time_ns, Action.CLEAR, 0, False, 0, 0, last.sequence, last.symbol)
        book = [clear, *standing(self.rebuilder, last.time_ns)]
        return pack([place] * len(book), book)

    def _refuse_overlap(self, last: Event) -> None:
        tape = self._tape
        query = """SELECT first_ns, last_ns, file FROM stretches
            WHERE symbol = ? AND id != ? AND first_ns <= ? AND last_ns >= ? LIMIT 1"""
        values = (last.symbol, self._id, tape.origin_ns + last.time_ns, self._first_ns)
        for first_ns, last_ns, file in self._database.execute(query, values).fetchall():
            hint = "" if is_dated(tape, last.time_ns) else "; put each file's date in its name"
            raise BadInput(
                f"{self._name}: already has {printable(last.symbol) or 'this symbol'}"
                f" from {shown(tape, first_ns - tape.origin_ns)} to {shown(tape, last_ns - tape.origin_ns)},"
                f" out of {printable(file)}, and this overlaps it{hint}"
            )
