import sqlite3
import threading

import pytest
import trio

from tests.node.test_journal import ME, entries, order, positions, save
from tradenet.core.group.protocol import storage as s
from tradenet.node.journal import create_journal, open_journal
from tradenet.node.journal_writer import JournalWriter


@pytest.fixture
def journal(tmp_path):
    create_journal(tmp_path, ME)
    with open_journal(tmp_path, ME) as journal:
        yield journal


def stall(journal):
    """Makes commits wait. Returns that one has begun, and what lets it go on."""
    commit, begun, allowed = journal.commit, threading.Event(), threading.Event()

    def stalling():
        begun.set()
        assert allowed.wait(30)
        commit()

    journal.commit = stalling
    return begun, allowed


async def test_each_batch_is_readable_when_it_is_reported_stored(journal):
    batches = [[entries(1, 1, 2)], [s.SetAside(""), entries(2, 1)], [entries(2, 2)]]
    writer, seen = JournalWriter(journal), []

    def on_stored(took_ns):
        seen.append(positions(journal))
        writer.store(batches.pop(0)) if batches else scope.cancel()

    writer.store(batches.pop(0))
    with trio.CancelScope() as scope:
        await writer.run(on_stored)
    assert seen == [[(1, 1), (1, 2)], [(2, 1)], [(2, 1), (2, 2)]]


async def test_a_stalled_commit_holds_up_no_task_and_is_waited_for_on_the_way_out(journal):
    writer, reports = JournalWriter(journal), []
    begun, allowed = stall(journal)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(writer.run, reports.append)
        writer.store([entries(1, 1)])
        assert await trio.to_thread.run_sync(begun.wait, 30)
        assert positions(journal) == []
        nursery.cancel_scope.cancel()
        allowed.set()
    assert (positions(journal), reports) == ([(1, 1)], [])


async def test_a_commit_that_fails_is_raised_and_not_reported_stored(journal):
    def fail():
        raise sqlite3.OperationalError("disk I/O error")

    writer, reports, journal.commit = JournalWriter(journal), [], fail
    writer.store([entries(1, 1)])
    with pytest.RaisesGroup(sqlite3.OperationalError):
        await writer.run(reports.append)
    assert reports == []


def test_reads_at_one_moment_miss_a_commit_that_later_ones_see(journal):
    with journal.at_one_moment():
        assert journal.by_id("a") is None
        journal.begin([save(1, order("a"))])
        journal.commit()
        assert journal.changes(0, 0, 10).orders == []
        assert journal.by_id("a") is None
    assert journal.by_id("a") == order("a")
