import random

import pytest

from tradenet.core.market.trading_clock import TradingClock

MS, SECOND = 10**6, 10**9
OPEN = 34_200 * SECOND


def test_the_time_is_the_last_timestamp_and_what_has_passed_since_and_never_goes_back():
    clock = TradingClock()
    assert clock.now_ns(0) is None
    clock.observe(OPEN, 5 * SECOND)
    assert clock.now_ns(5 * SECOND + 30 * MS) == OPEN + 30 * MS
    clock.observe(OPEN + 10 * MS, 5 * SECOND + 40 * MS)
    assert clock.now_ns(5 * SECOND + 41 * MS) == OPEN + 30 * MS
    clock.observe(OPEN + 5 * MS, 5 * SECOND + 50 * MS)
    assert clock.now_ns(5 * SECOND + 100 * MS) == OPEN + 70 * MS


def test_a_replay_runs_at_its_speed():
    clock = TradingClock(speed=10)
    clock.observe(OPEN, SECOND)
    assert clock.now_ns(2 * SECOND) == OPEN + 10 * SECOND


@pytest.mark.parametrize("ppm", [-80, 0, 200])
def test_drift_is_told_from_jitter_and_from_a_backlog_that_lasts(ppm):
    clock, dice = TradingClock(), random.Random(ppm)

    def ticks(first_second, last_second, queued_ns):
        for feed_ns in range(first_second * SECOND, last_second * SECOND, 100 * MS):
            jitter_ns = int(dice.expovariate(1 / (2 * MS)))
            clock.observe(OPEN + feed_ns, int(feed_ns * (1 + ppm / 1e6)) + jitter_ns + queued_ns)

    ticks(0, 300, 0)
    assert (clock.health.drift_ppm, clock.health.backlog_ns < 20 * MS) == (pytest.approx(ppm, abs=2), True)
    ticks(300, 400, 3 * SECOND)
    assert clock.health.drift_ppm == pytest.approx(ppm, abs=2)
    assert clock.health.backlog_ns == pytest.approx(3 * SECOND, abs=20 * MS)
    ticks(403, 420, 0)
    assert clock.health.backlog_ns < 20 * MS
