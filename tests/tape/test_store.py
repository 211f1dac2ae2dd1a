import sqlite3
from contextlib import closing

import pytest

from tests.shared_data import shared_file
from tests.tape.files import events_of, queues
from tradenet.core.market.order_events import Action
from tradenet.errors import BadInput
from tradenet.tape import open_tape, store, store_writer
from tradenet.tape.store_writer import store_tape

SECONDS = 2000


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(store_writer, "CHUNK_EVENTS", 51)
    monkeypatch.setattr(store_writer, "EVENTS_PER_SNAPSHOT", 200)
    monkeypatch.setattr(store_writer, "MAX_HELD_EVENTS", 120)


def day(folder, date="2012-06-21", tail=""):
    """From 10:00, each second an order comes and the one of twenty seconds before goes."""
    rows = [
        f"{36_000 + n},{kind},{number},{number % 9 + 1},{10_000 + number % 3 * 100},1\n"
        for n in range(SECONDS)
        for kind, number in ((1, n + 20), (3, n))
    ]
    (folder / f"X_{date}.csv").write_text("".join(rows) + tail)
    return folder / f"X_{date}.csv"


def load(path, database, *symbols):
    with open_tape(path, symbols) as tape:
        store_tape(tape, database, path.name)
    return database


@pytest.mark.parametrize(
    "start", [None, "09:00", "10:00:01", "10:01:42", "10:20:00.5", "2012-06-21T10:33:19"]
)
def test_store_replays_any_interval_as_its_file_does(tmp_path, start):
    database = load(day(tmp_path), tmp_path / "db")
    assert events_of(database, start=start, end="10:40") == events_of(day(tmp_path), start=start, end="10:40")


def test_interval_reads_from_a_snapshot_nearby(tmp_path, monkeypatch):
    database, counts, unpack = load(day(tmp_path), tmp_path / "db"), [], store.unpack

    def counting(*arguments):
        places, events = unpack(*arguments)
        counts.append(len(events))
        return places, events

    monkeypatch.setattr(store, "unpack", counting)
    assert len(events_of(database, start="10:30:00", end="10:30:04")) == 20 + 10
    assert sum(counts) < 400 < 2 * SECONDS


def test_many_symbols_come_back_in_the_order_of_their_file(tmp_path):
    path = shared_file("itch/ARTIFICIAL_ex20101224.TEST_ITCH_50")
    database = load(path, tmp_path / "db")
    assert events_of(database) == events_of(path)
    assert events_of(database, "BOB", "ALC", start="12:00") == events_of(path, "BOB", "ALC", start="12:00")
    with pytest.raises(BadInput, match="no symbol Q; it has ALC, BOB, CHAR"):
        events_of(database, "BOB", "Q")


def test_days_loaded_in_any_order_replay_in_turn_each_from_an_empty_book(tmp_path):
    first, second = day(tmp_path), day(tmp_path, "2012-06-22")
    events = events_of(load(first, load(second, tmp_path / "db")))
    assert events[: 2 * SECONDS] == events_of(first)
    clear = events[2 * SECONDS]
    assert (clear.action, clear.time_ns) == (Action.CLEAR, (86_400 + 36_000) * 10**9)
    later = events_of(tmp_path / "db", start="2012-06-22T10:00:03", end="10:00:05")
    assert queues(later) == queues(events_of(second, end="10:00:05"))


def test_overlap_is_refused_and_changes_nothing(tmp_path):
    database = load(day(tmp_path), tmp_path / "db")
    before = database.read_bytes()
    with pytest.raises(BadInput, match="already has X from 2012-06-21 10:00:00"):
        load(day(tmp_path), database)
    assert database.read_bytes() == before
    assert {event.symbol for event in events_of(load(day(tmp_path), database, "Y"))} == {"X", "Y"}


def test_load_that_fails_midway_leaves_the_store_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr("tradenet.tape.lobster.CHECKED_EVENTS", 1)
    broken = day(tmp_path, "2012-06-22", tail="oops")
    with pytest.raises(BadInput, match="row 4001"):
        load(broken, tmp_path / "db")
    assert not (tmp_path / "db").exists()
    before = load(day(tmp_path), tmp_path / "db").read_bytes()
    with pytest.raises(BadInput, match="row 4001"):
        load(broken, tmp_path / "db")
    assert (tmp_path / "db").read_bytes() == before


@pytest.mark.parametrize(
    ("change", "complaint"),
    [("PRAGMA user_version = 2", "format 2"), ("UPDATE chunks SET events = x'00' WHERE id = 9", "damaged")],
)
def test_newer_or_damaged_store_is_refused(tmp_path, change, complaint):
    with closing(sqlite3.connect(load(day(tmp_path), tmp_path / "db"))) as database, database:
        database.execute(change)
    with pytest.raises(BadInput, match=complaint):
        events_of(tmp_path / "db")


def test_other_file_is_not_written_to(tmp_path):
    with closing(sqlite3.connect(tmp_path / "db")) as database:
        database.execute("CREATE TABLE mine (x)")
    for path in (tmp_path / "db", day(tmp_path, "2012-06-22")):
        before = path.read_bytes()
        with pytest.raises(BadInput, match="store"):
            load(day(tmp_path), path)
        assert path.read_bytes() == before
