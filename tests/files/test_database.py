import sqlite3
from contextlib import closing

import pytest

from tradenet.files.database import connect, create_private, is_busy, prepare_store, read_database
from tradenet.format_versions import NewerFormat

UPGRADES = [["CREATE TABLE t (a)"], ["ALTER TABLE t ADD b", "INSERT INTO t VALUES (1, 2)"]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "what? 100% #1.db"


def prepare(path, upgrades):
    with closing(connect(path)) as connection:
        prepare_store(path, connection, upgrades)


def pragmas(connection, *names):
    return [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names]


def test_a_prepared_store_is_private_and_syncs_every_commit(path):
    create_private(path)
    with closing(connect(path)) as connection:
        prepare_store(path, connection, UPGRADES)
        assert pragmas(connection, "journal_mode", "synchronous", "fullfsync") == ["wal", 2, 1]
        assert {file.stat().st_mode & 0o777 for file in path.parent.iterdir()} == {0o600}


def test_each_upgrade_runs_once(path):
    for upgrades in (UPGRADES[:1], UPGRADES, UPGRADES):
        prepare(path, upgrades)
    with read_database(path, 2) as connection:
        assert connection.execute("SELECT * FROM t").fetchall() == [(1, 2)]


def test_a_failed_upgrade_leaves_the_old_format_whole(path):
    prepare(path, UPGRADES[:1])
    with pytest.raises(sqlite3.OperationalError):
        prepare(path, [*UPGRADES, ["nonsense"]])
    with read_database(path, 1) as connection:
        assert len(connection.execute("SELECT * FROM t").description) == 1


def test_a_newer_file_is_refused_and_left_as_it_was(path):
    with closing(connect(path)) as connection:
        connection.execute("PRAGMA user_version = 3")
    before = path.read_bytes()
    with pytest.raises(NewerFormat):
        prepare(path, UPGRADES)
    with pytest.raises(NewerFormat), read_database(path, 2):
        pass
    assert path.read_bytes() == before


def test_an_exclusive_store_keeps_others_out(path):
    prepare(path, UPGRADES)
    with closing(connect(path)) as owner:
        prepare_store(path, owner, UPGRADES, is_exclusive=True)
        with pytest.raises(sqlite3.Error) as refusal, read_database(path, 2, patience_seconds=0):
            pass
    assert is_busy(refusal.value)


def test_reading_neither_creates_nor_writes(path):
    with pytest.raises(sqlite3.OperationalError), read_database(path, 2):
        pass
    assert not path.exists()
    prepare(path, UPGRADES)
    with read_database(path, 2) as connection, pytest.raises(sqlite3.OperationalError, match="readonly"):
        connection.execute("DELETE FROM t")
