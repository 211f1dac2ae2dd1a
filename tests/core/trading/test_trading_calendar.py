from datetime import datetime

import pytest

from tradenet.core.trading.trading_calendar import Calendar, date_of


@pytest.mark.parametrize(
    ("day_ends", "time", "day"),
    [
        ("12:00 Pacific/Auckland", "2027-01-15T22:59:59Z", "2027-01-16"),
        ("12:00 Pacific/Auckland", "2027-01-15T23:00:00Z", "2027-01-17"),
        ("12:00 Pacific/Auckland", "2027-01-15T23:30:00Z", "2027-01-17"),
        ("12:00 Pacific/Auckland", "2027-01-16T00:00:00Z", "2027-01-17"),
        ("11:59 Etc/GMT+12", "2027-01-15T00:00:00Z", "2027-01-14"),
        ("11:59 Etc/GMT+12", "2027-01-15T23:59:00Z", "2027-01-15"),
    ],
)
def test_a_manager_that_starts_near_the_date_line_finds_the_right_day_at_any_hour(day_ends, time, day):
    wall_ms = int(datetime.fromisoformat(time).timestamp()) * 1000
    assert date_of(Calendar(day_ends).day_of(wall_ms)).isoformat() == day
