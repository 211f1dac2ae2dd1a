"""The pure parts: when a request may go, and how a range becomes requests."""

from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tradenet.data.errors import NotOffered
from tradenet.data.queries import BarsQuery
from tradenet.data.sources.ib.pacing import PacedRequest, Pacing
from tradenet.data.sources.ib.request_windows import plan, size_for

NEW_YORK = ZoneInfo("America/New_York")
NOW = datetime(2026, 11, 10, 11, 22, 33, tzinfo=NEW_YORK)
DURATION_S = {"S": 1, "D": 86_400, "W": 7 * 86_400, "M": 28 * 86_400, "Y": 365 * 86_400}


def windows(interval, start=None, end=None, ends_now=False):
    return plan(BarsQuery("A", interval, start, end), size_for(interval), NOW, ends_now)


def test_an_identical_request_waits_fifteen_seconds_and_another_does_not():
    pacing = Pacing()
    pacing.sent(PacedRequest("A", 1, False), 100)
    assert pacing.wait_s(PacedRequest("A", 1, False), 101) == 14.5
    assert (
        pacing.wait_s(PacedRequest("A", 1, False), 115.5)
        == pacing.wait_s(PacedRequest("A", 2, False), 101)
        == 0
    )


def test_the_sixth_request_for_one_contract_waits_two_seconds():
    pacing = Pacing()
    for terms in range(5):
        assert pacing.wait_s(PacedRequest("A", terms, False), 0) == 0
        pacing.sent(PacedRequest("A", terms, False), 0)
    assert (pacing.wait_s(PacedRequest("A", 5, False), 0), pacing.wait_s(PacedRequest("B", 5, False), 0)) == (
        2.5,
        0,
    )


def test_sixty_requests_for_small_bars_fill_ten_minutes_and_leave_larger_bars_free():
    pacing = Pacing()
    for second in range(60):
        assert pacing.wait_for_small_s(60 - second, second) == 0
        pacing.sent(PacedRequest(second, 0, True), second)
    assert (
        pacing.wait_s(PacedRequest("A", 0, True), 100),
        pacing.wait_s(PacedRequest("A", 0, False), 100),
    ) == (500.5, 0)
    assert pacing.wait_for_small_s(10, 100) == 509.5


@settings(max_examples=8, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30)), min_size=70, max_size=150))
def test_whoever_waits_as_told_breaks_no_rule(asks):
    pacing, now_s, sent = Pacing(), 0, []
    for subject, terms in asks:
        ask = PacedRequest(subject, terms, True)
        now_s += pacing.wait_s(ask, now_s)
        pacing.sent(ask, now_s)
        sent.append((now_s, ask))
        assert sum(now_s - then <= 15 and other == ask for then, other in sent) == 1
        assert sum(now_s - then <= 2 and other.subject == subject for then, other in sent) < 6
        assert sum(now_s - then <= 600 for then, _ in sent) <= 60


@pytest.mark.parametrize(
    ("interval", "size"),
    [
        ("7s", "1 secs"),
        ("45s", "15 secs"),
        ("2m", "1 min"),
        ("20m", "5 mins"),
        ("1h", "30 mins"),
        ("1y", "1 day"),
    ],
)
def test_an_interval_is_made_of_the_longest_bars_that_divide_it(interval, size):
    assert size_for(interval).name == size


@pytest.mark.parametrize(
    ("interval", "start", "end"),
    [
        ("1s", date(2026, 11, 1), date(2026, 11, 1)),  # A day of 25 hours.
        ("30s", date(2026, 10, 30), None),
        ("1m", date(2026, 3, 1), date(2026, 11, 5)),
        ("5m", date(2026, 10, 1), date(2026, 11, 5)),
        ("1h", date(2024, 1, 1), date.max),
        ("1d", date(1980, 1, 1), date(2026, 1, 1)),
    ],
)
def test_windows_tile_the_range_and_each_request_covers_its_window(interval, start, end):
    planned = windows(interval, start, end)
    assert planned[0].start == datetime(start.year, start.month, start.day, tzinfo=NEW_YORK)
    assert all(one.end == other.start for one, other in pairwise(planned))
    last = (planned[-1].end or NOW).astimezone(NEW_YORK) - timedelta(seconds=1)
    assert last.date() == min(end or date.max, NOW.date())
    for window in planned:
        count, unit = window.duration.split()
        length = (window.end or NOW).astimezone(UTC) - window.start.astimezone(UTC)
        assert length.total_seconds() <= int(count) * DURATION_S[unit]


def test_a_range_outside_what_ib_can_have_takes_no_request():
    assert windows("1d", date(2027, 1, 1)) == windows("1d", date.min, date(1900, 1, 1)) == []
    assert len(windows("1d", date.min, date.max)) == 7


def test_adjusted_bars_take_one_request_that_names_no_end():
    (window,) = windows("1d", date(2001, 1, 1), date(2002, 1, 1), ends_now=True)
    assert (window.duration, window.end) == ("26 Y", None)


@pytest.mark.parametrize(
    ("interval", "start", "ends_now", "why"),
    [
        ("30s", date(2026, 1, 1), False, "six months"),
        ("1s", date(2026, 11, 1), False, "allows 1 day"),
        ("1m", date(2020, 1, 1), False, "allows 400 day"),
        ("5m", date(2026, 1, 1), True, "adjusts"),
    ],
)
def test_a_range_that_ib_cannot_serve_is_refused_before_any_request(interval, start, ends_now, why):
    with pytest.raises(NotOffered, match=why):
        windows(interval, start, ends_now=ends_now)
