"""One contract for the real journal and the simulator's."""

import sqlite3
from contextlib import closing
from decimal import Decimal

import pytest
from msgspec import msgpack
from msgspec.structs import replace

from tradenet.core.group.protocol import storage as s
from tradenet.core.group.protocol.log import Entry
from tradenet.core.group.protocol.members import Credential, Directory, Role
from tradenet.core.group.protocol.roster import founding
from tradenet.core.group.replica import Folded
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state.ledger_state import LedgerState
from tradenet.core.trading.state.records import LevelRaised
from tradenet.errors import BadInput
from tradenet.node.journal import FILE_NAME, create_journal, lock_journal, open_journal
from tradenet.tools.simulator.memory_storage import MemoryStorage

ME = Credential("m1", Role.MANAGER, "k", 0, 1)


def order(id, state=State.FILLED):
    return Order(Advice.buy(1, "A", limit="1.10", id=id), "ada", f"N{id}", state, Decimal(1), 0, 0)


def entries(epoch, *indexes):
    return s.Append([Entry.of(epoch, index, [], b"") for index in indexes])


def save(index, *orders):
    return s.Save(s.Checkpoint(index, 1, b""), list(orders))


def positions(storage):
    return [(entry.epoch, entry.index) for entry in storage.entries()]


@pytest.fixture(params=["sqlite", "memory"])
def storage(request, tmp_path):
    if request.param == "memory":
        yield MemoryStorage()
        return
    create_journal(tmp_path, ME)
    with open_journal(tmp_path, ME) as journal:
        journal.store = lambda batch: (journal.begin(batch), journal.commit())
        yield journal


def test_an_append_replaces_what_follows_and_a_checkpoint_what_precedes(storage):
    storage.store([entries(1, 1, 2, 3, 4), entries(2, 3), save(1)])
    assert positions(storage) == [(1, 2), (2, 3)]


def test_orders_are_found_by_id_and_number_and_the_open_ones_together(storage):
    storage.store([save(1, order("a", State.SENT), order("b", State.UNKNOWN)), save(2, order("a"))])
    assert storage.by_id("a") == storage.by_number("Na") == order("a")
    assert (storage.by_id("c"), storage.open_orders()) == (None, [order("b", State.UNKNOWN)])


def test_changes_come_in_pages_and_one_made_meanwhile_comes_again(storage):
    storage.store([save(1, order("old")), save(2, order("a", State.SENT), order("b"), order("c"))])
    first = storage.changes(since_index=1, cursor=0, limit=2)
    storage.store([save(3, order("a"))])
    second = storage.changes(1, first.cursor, limit=3)
    assert (first.orders, first.checkpoint) == ([order("a", State.SENT), order("b")], None)
    assert (second.orders, second.checkpoint.index) == ([order("c"), order("a")], 3)
    assert storage.changes(3, 0, 10).orders == []


@pytest.mark.parametrize(("keep_suffix", "left"), [(True, [(1, 3)]), (False, [])])
def test_a_snapshot_changes_nothing_until_it_is_installed(storage, keep_suffix, left):
    storage.store([entries(1, 1, 2, 3), s.Stage([order("abandoned")], first=True)])
    storage.store([s.Stage([order("a", State.SENT)], first=True), s.Stage([order("a")], first=False)])
    assert storage.by_id("a") is None
    storage.store([s.Install(s.Checkpoint(2, 1, b""), keep_suffix)])
    assert (storage.by_id("a"), storage.by_id("abandoned"), positions(storage)) == (order("a"), None, left)


def test_setting_the_journal_aside_keeps_the_votes(storage):
    votes = s.Votes(founding("m1"), promised=(3, "m2", 1))
    storage.store([votes, entries(1, 1, 2), save(1, order("a"))])
    storage.store([s.SetAside("copy")])
    assert (storage.votes(), storage.by_id("a"), storage.entries(), storage.checkpoint().index) == (
        votes,
        None,
        [],
        0,
    )


def test_a_batch_is_not_read_before_its_commit_and_is_lost_whole_without_one(tmp_path):
    create_journal(tmp_path, ME)
    with open_journal(tmp_path, ME) as journal:
        journal.begin([entries(1, 1, 2), save(1, order("a"))])
        assert journal.by_id("a") is None
    with open_journal(tmp_path, ME) as journal:
        assert (journal.entries(), journal.by_id("a"), journal.starts) == ([], None, 2)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "it is missing"),
        (lambda path: path.write_bytes(b""), "it is empty"),
        (lambda path: path.write_bytes(b"rubbish" * 1000), "not a database"),
    ],
)
def test_a_home_that_has_lost_its_journal_refuses_to_start(tmp_path, damage, cause):
    create_journal(tmp_path, ME)
    damage(tmp_path / FILE_NAME)
    with pytest.raises(BadInput, match=f"{cause}.*invite it anew"), open_journal(tmp_path, ME):
        pass


def test_another_members_journal_and_a_newer_format_are_refused(tmp_path):
    create_journal(tmp_path, ME)
    with pytest.raises(BadInput, match="another member"), open_journal(tmp_path, replace(ME, key="other")):
        pass
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(BadInput, match="has format 99"), open_journal(tmp_path, ME):
        pass


def rise(index):
    return s.Append([Entry.of(1, index, [LevelRaised(0, 2)], b"")])


def checkpoint_at(level):
    return s.Checkpoint(9, 1, msgpack.encode(Folded(LedgerState(level=level), Directory())))


@pytest.mark.parametrize(
    ("batches", "formats"),
    [
        ([[entries(1, 1)], [s.Published()], [s.Install(checkpoint_at(1), False)]], [1, 1, 1]),
        ([[entries(1, 1), rise(2)], [entries(1, 3)], [entries(2, 3)], [s.Published()]], [2, 2, 2, 2]),
        ([[s.Published(level=2)], [s.SetAside("")]], [2, 2]),
        ([[s.Install(checkpoint_at(2), False)], [s.Published()]], [2, 2]),
        ([[entries(1, 1), rise(2)], [entries(2, 2)]], [2, 1]),
        ([[rise(1)], [s.Install(checkpoint_at(1), False)]], [2, 1]),
        ([[rise(1)], [s.SetAside("copy")]], [2, 1]),
    ],
)
def test_the_format_is_the_highest_level_in_the_file_and_changes_with_the_commit(tmp_path, batches, formats):
    create_journal(tmp_path, ME)
    with open_journal(tmp_path, ME) as journal, closing(sqlite3.connect(tmp_path / FILE_NAME)) as onlooker:
        for batch, before, after in zip(batches, [1, *formats], formats, strict=False):
            journal.begin(batch)
            assert onlooker.execute("PRAGMA user_version").fetchall() == [(before,)]
            journal.commit()
            assert onlooker.execute("PRAGMA user_version").fetchall() == [(after,)]


def test_a_second_daemon_cannot_use_the_same_home(tmp_path):
    with (
        lock_journal(tmp_path),
        pytest.raises(BadInput, match="another `tradenet run`"),
        lock_journal(tmp_path),
    ):
        pass


def test_entries_outlive_checkpoints_and_what_a_snapshot_passed_over_is_restored_from_its_end(tmp_path):
    chain = [Entry.of(1, 1, [], b"")]
    for index in range(2, 7):
        chain.append(Entry.of(1, index, [], chain[-1].digest))
    create_journal(tmp_path, ME)
    with open_journal(tmp_path, ME) as journal:

        def store(*batch):
            journal.begin(batch)
            journal.commit()
            return [gap[:2] for gap in journal.history.gaps()]

        store(s.Append([*chain[:2], Entry.of(0, 3, [], b"never committed")]), save(2))
        assert store(s.Install(s.Checkpoint(6, 1, b"", chain[5].digest), keep_suffix=False)) == [(3, 6)]
        assert store(s.Restore(chain[1].digest, chain[2:4])) == [(3, 6)]
        assert store(s.Restore(chain[3].digest, chain[4:])) == [(3, 4)]
        assert store(s.Restore(chain[1].digest, chain[2:4])) == []
        assert list(journal.history.entries(1)) == chain
