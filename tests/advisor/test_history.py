from datetime import date
from decimal import Decimal

import pytest

import tradenet
from tests.advisor.fake_queen import fake_group
from tradenet import BadInput, Unreachable
from tradenet.advisor.profit_history import Question, Sums
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.trading_calendar import day_on

DAY = day_on(date(2024, 3, 1))


def result(offset, advisor, symbol, profit, currency="USD"):
    return DayResult(DAY + offset, advisor, symbol, currency, profit and Decimal(profit), Decimal(1))


RESULTS = [
    result(0, "bob", "B", "0.2"),
    result(0, "bob", "B", "0.1"),
    result(-1, "", "A", None),
    result(-1, "ada", "A", "5"),
    result(-1, "ada", "", "-1"),
    result(-3, "ada", "B", "100", "EUR"),
    result(-2, "ada", "B", "7"),
]


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        ("day", ["2024-02-27 27 27 100 EUR 1", "2024-02-28 28 28 7 USD 1", "2024-02-29 29 29 None USD 3"]),
        ("advisor", ["ada 27 27 100 EUR 1", "ada 28 29 11 USD 3", "None 29 29 None USD 1"]),
        ("symbol", ["A 29 29 None USD 2", "B 27 27 100 EUR 1", "None 29 29 -1 USD 1"]),
    ],
)
def test_sums_keep_currencies_apart_and_an_unknown_part_makes_its_sum_unknown(by, expected):
    today = {"day": "2024-03-01 1 1 0.3 USD 2", "advisor": "bob 1 1 0.3 USD 2", "symbol": "B 28 1 7.3 USD 3"}
    sums, told = Sums(by), {False: [], True: []}
    sums.add(RESULTS)
    for row in sums.rows(DAY):
        facts = (getattr(row, by), row.first_day.day, row.last_day.day, row.profit, row.currency)
        told[row.so_far].append(" ".join(map(str, (*facts, row.commissions))))
    assert told == {False: expected, True: [today[by]]}


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        (("2024-03-02", date(2024, 3, 1), "day"), "is after the end"),
        (("2024-02-30", None, "day"), "start '2024-02-30' is not a date"),
        ((None, 5, "day"), "end '5' is not a date"),
        ((None, None, "profit"), "not one of day, advisor, symbol"),
    ],
)
def test_a_bad_question_is_refused(terms, complaint):
    with pytest.raises(BadInput, match=complaint):
        Question.parse(*terms)


@pytest.mark.parametrize("upset", ["another Queen", "another day"])
async def test_pages_are_counted_once_whatever_happens_between_them(tmp_path, upset):
    def pages(today, step):
        """Two pages, in an order and with a cursor that are this Queen's own."""
        first, second = [result(-1, "ada", "A", "1"), result(-1, "ada", "B", "10")][::step]
        return lambda ask: [
            q.HistoryPage(ask.call, [second if ask.cursor else first], today, None if ask.cursor else 5)
        ]

    def first_page_only(ask):
        if upset == "another day":
            old.script = pages(DAY + 1, -1)
        elif ask.cursor:
            new.announce(2, True)
            return []
        return pages(DAY, 1)(ask)

    async with fake_group(tmp_path) as (old, new), tradenet.connect(tmp_path / "alice") as group:
        old.script, new.script = first_page_only, pages(DAY, -1)
        assert [row.profit for row in await group.history(timeout=30)] == [11]


async def test_pages_that_never_end_do_not_outlast_the_timeout(tmp_path):
    async with fake_group(tmp_path) as (queen, _), tradenet.connect(tmp_path / "alice") as group:
        queen.script = lambda ask: [q.HistoryPage(ask.call, [], DAY, ask.cursor + 1)]
        with pytest.raises(Unreachable):
            await group.history(timeout=0.3)
