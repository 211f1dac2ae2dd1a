"""The clock, the broker's pace, and the windows of the limits on rate and repeats."""

import pytest

from tests.core.trading.desk_bench import DeskBench
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.timing import MAX_STEP_MS, Clock, DeadlineQueue, RateLimiter

buy = Advice.buy


def test_a_freeze_or_a_step_back_does_not_run_the_timeouts_out():
    clock, seen = Clock(0), []
    for monotonic_ms in (5000, 5007, 65_000, 64_000, 64_001):
        clock.advance(monotonic_ms, -monotonic_ms)
        seen.append(clock.now_ms)
    assert (seen, clock.wall_ms) == ([0, 7, 7 + MAX_STEP_MS, 7 + MAX_STEP_MS, 8 + MAX_STEP_MS], -64_001)


def test_an_id_is_due_once_at_the_soonest_of_its_times():
    queue = DeadlineQueue()
    for id, due_ms in (("a", 20), ("a", 10), ("a", 30), ("b", 15), ("c", 5)):
        queue.add(id, due_ms)
    queue.discard("c")
    assert [queue.pop(now_ms) for now_ms in (9, 10, 14, 99, 99)] == [None, "a", None, "b", None]


def test_a_message_takes_up_room_from_when_it_is_decided_until_a_second_after_it_is_written():
    rate_limiter = RateLimiter(2)
    rate_limiter.reserve()
    assert rate_limiter.has_room(0)
    rate_limiter.reserve()
    assert not rate_limiter.has_room(5000)
    rate_limiter.spend(2, 5000)
    assert [
        rate_limiter.has_room(5000 + ms) for ms in (1000, RateLimiter.WINDOW_MS - 1, RateLimiter.WINDOW_MS)
    ] == [0, 0, 1]


@pytest.mark.parametrize(
    ("limit", "window_ms"), [({"max_orders_per_second": 2}, 1000), ({"max_repeats": 2}, 60_000)]
)
def test_an_order_counts_towards_rate_and_repeats_for_exactly_their_windows(limit, window_ms):
    bench, states = DeskBench(**limit), []
    for ms in (0, 0, window_ms - 1, 1, 0, 0):
        bench.sleep(ms=ms)
        states.append(bench.advise(buy(1, "A", limit=5)).state)
    assert states == ["sent", "sent", "denied", "sent", "sent", "denied"]


def test_a_queen_whose_clock_is_a_little_behind_counts_her_predecessors_orders_and_one_far_behind_trades():
    bench = DeskBench(max_orders_per_second=1)
    bench.advise(buy(1, "A"))
    for ms, state in ((-1000, "denied"), (-1, "sent")):
        bench.sleep(ms=ms)
        assert bench.advise(buy(1, "A")).state == state


def test_a_cancel_is_repeated_at_doubling_intervals_of_sixteen_seconds_at_most():
    bench = DeskBench()
    order = bench.report(bench.advise(buy(1, "A", limit=5)))
    bench.desk.cancel(order.id, "ada")
    bench.settle()
    for count, seconds in enumerate((1, 2, 4, 8, 16, 16), 1):
        for ms, sent in ((1000 * seconds - 1, count), (1, count + 1)):
            bench.clock.now_ms += ms
            bench.settle()
            assert len(bench.sent(b.Cancel)) == sent


def test_an_order_that_is_never_acknowledged_is_asked_about_after_two_seconds_and_unknown_after_four():
    bench, seen = DeskBench(), []
    id = bench.advise(buy(1, "A")).id
    for ms in (1999, 1, 1999, 1):
        bench.clock.now_ms += ms
        bench.settle()
        seen.append((len(bench.sent(b.Query)), bench[id].state))
    assert seen == [(0, "sent"), (1, "sent"), (1, "sent"), (1, "unknown")]


def test_advice_expires_at_its_time_by_the_earlier_of_the_two_clocks():
    bench = DeskBench()
    for id, advised_ms in (("late", -1000), ("in-time", -999), ("ahead", 5000)):
        bench.desk.queue_advice(buy(1, "A", id=id, expires="1s"), "ada", bench.clock.wall_ms + advised_ms)
    bench.settle()
    assert (bench["late"].state, bench["in-time"].state) == ("expired", "sent")
    assert bench["ahead"].expires_at_ms == bench.clock.wall_ms + 1000
