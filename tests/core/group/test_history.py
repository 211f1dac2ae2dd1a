"""Each day's results, as `tradenet history` asks for them."""

from types import SimpleNamespace

import pytest

from tests.core.trading.account_bench import AccountBench, exact
from tradenet.core.group import account_statements
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.log import Entry, Log
from tradenet.core.trading import broker_messages as b
from tradenet.errors import Refused


class Journalled(AccountBench):
    """Holds 10 S. Each draft becomes entries of one record, of which only the latest are in memory."""

    def __init__(self):
        self.entries = []
        super().__init__({"S": 10}, {"S": 100})
        self.first_day = self.statement.day

    def hear(self, event):
        self.desk.last_index = lambda: len(self.entries)
        super().hear(event)

    def seal(self):
        before = len(self.journal)
        sealed = super().seal()
        for record in self.journal[before:]:
            self.entries.append(Entry.of(1, len(self.entries) + 1, [record], b""))
        return sealed

    def live(self, *prices):
        """A day for each closing price. The last is today's."""
        for day, price in enumerate(prices):
            self.sleep(days=bool(day))
            self.price("S", price)
        return self

    def pages(self, first, last, shelved=True, cursor=0):
        base = max(len(self.entries) - 3, 0)
        storage = SimpleNamespace(entry=lambda index: self.entries[index - 1] if shelved else None)
        replica = SimpleNamespace(log=Log(base, 1, b"", self.entries[base:]), storage=storage)
        pages = []
        while cursor is not None and len(pages) < 10:
            request = q.AskHistory(1, self.first_day + first, self.first_day + last, cursor)
            page = account_statements.history_page(request, self.desk, replica)
            pages.append([(each.day - self.first_day, each.profit) for each in page.results])
            cursor = page.cursor
        return pages


@pytest.mark.parametrize(("first", "last"), [(0, 3), (0, 0), (1, 2), (3, 9), (4, 9), (-5, -1)])
def test_both_ends_of_the_range_are_included_and_today_comes_last(first, last):
    account = Journalled().live(101, 103, 106, 110)
    assert account.pages(first, last) == [[(day, 10 * (day + 1)) for day in range(4) if first <= day <= last]]


@pytest.mark.parametrize("bound", ["MAX_DAYS_A_PAGE", "MAX_RESULTS_A_PAGE"])
def test_a_long_history_comes_in_pages_that_neither_skip_nor_repeat_a_day(bound, monkeypatch):
    monkeypatch.setattr(account_statements, bound, 2)
    account = Journalled().live(101, 103, 106, 110)
    assert account.pages(0, 3) == [[(0, 10), (1, 20)], [(2, 30), (3, 40)]]


def test_a_move_that_nobody_saw_counts_for_its_own_day_though_the_next_days_record_holds_it():
    account = Journalled().live(101)
    account.wait(1000)
    account.quotes["S"] = b.Quote("S", exact(110), exact(110), close=exact(105))
    account.restart(days=3)
    account.sleep(days=1)
    assert account.pages(2, 2) == [[(2, 40)]]


def test_a_day_that_has_only_just_ended_is_answered_before_it_is_journalled():
    account = Journalled().live(101)
    account.clock.wall_ms += 86_400_000
    account.work()
    assert account.pages(0, 0) == [[(0, 10)]]


def test_a_day_that_cannot_be_read_is_refused_and_not_left_out(monkeypatch):
    account = Journalled().live(101, 103, 106, 110)
    with pytest.raises(Refused, match="still copying the results of 2027-01-15"):
        account.pages(0, 3, shelved=False)
    monkeypatch.setattr(account_statements, "MAX_ENTRIES_SEARCHED", 0)
    with pytest.raises(Refused):
        account.pages(0, 0)  # Its last marks come first, and take an entry.
    monkeypatch.setattr(account_statements, "MAX_ENTRIES_SEARCHED", 1)
    assert account.pages(0, 0) == [[(0, 10)]]


@pytest.mark.parametrize(("cursor", "days"), [(-9, [0, 1, 2]), (-1, [0, 1, 2]), (1, [1, 2]), (9, [2])])
def test_a_cursor_outside_the_history_counts_as_its_nearer_end(cursor, days):
    account = Journalled().live(101, 103, 106)
    assert account.pages(0, 2, cursor=cursor) == [[(day, 10 * (day + 1)) for day in days]]
