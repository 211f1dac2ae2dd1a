from decimal import Decimal

import pytest

import tradenet
from tests.backtest.scripts import MOVING_AVERAGE, Script, holding
from tests.shared_data import shared_file
from tradenet.backtest import run
from tradenet.strategy import load

ADD, DELETE, EXECUTE, BID, ASK = 1, 3, 4, 1, -1
OPENING = [(0, ADD, 1, 100, 99, BID), (0, ADD, 2, 100, 101, ASK), (0, ADD, 3, 100, 102, ASK)]
CLOSING = [(9, ADD, 99, 1, 50, BID)]


@pytest.fixture
def tape(tmp_path):
    def write(*rows):
        """Each row is seconds after 9:30, LOBSTER's kind, id, size, price and side."""
        path = tmp_path / "XYZ_2012-06-21_34200000_57600000_message_50.csv"
        lines = (
            f"{34200 + at:.9f},{kind},{id},{size},{price * 10000},{side}\n"
            for at, kind, id, size, price, side in (*OPENING, *rows, *CLOSING)
        )
        path.write_text("".join(lines))
        return path

    return write


class Watcher(tradenet.Strategy):
    def __init__(self, quantity=0, limit=None):
        self.quantity, self.limit, self.ticks = quantity, limit, []

    def on_tick(self, context, trades):
        if not self.ticks and self.quantity:
            context.buy(self.quantity, limit=self.limit)
        self.ticks.append((context.asks(), [tuple(trade) for trade in trades]))


def test_a_sweep_reaches_the_strategy_whole(tape):
    run(watcher := Watcher(), tape((1, EXECUTE, 2, 100, 101, ASK), (1, EXECUTE, 3, 40, 102, ASK)))
    assert watcher.ticks[:2] == [
        ([(101, 100), (102, 100)], []),
        ([(102, 60)], [(101, 100, "buy"), (102, 40, "buy")]),
    ]


def test_a_market_order_walks_the_book_and_pays_its_fees(tape):
    result = run(Watcher(150), tape(), fee_per_share="0.01")
    assert [(fill.quantity, fill.price, fill.fee) for fill in result.fills] == [(100, 101, 1), (50, 102, 0.5)]
    assert (result.symbol, result.fills[0].time.isoformat()) == ("XYZ", "2012-06-21T09:30:00.001000-04:00")
    assert result.curve[-1].equity == 150 * Decimal("100.5") - 15200 - Decimal("1.5")


@pytest.mark.parametrize(("latency_ns", "price"), [(0, 101), (10**6, 102)])
def test_an_order_meets_the_book_as_it_is_on_arrival(tape, latency_ns, price):
    result = run(Watcher(10), tape((0.0005, DELETE, 2, 100, 101, ASK)), latency_ns=latency_ns)
    assert [fill.price for fill in result.fills] == [price]


def test_a_resting_order_waits_its_turn_in_the_queue(tape):
    rows = [(1, ADD, 4, 100, 99, BID), (2, EXECUTE, 1, 100, 99, BID), (3, EXECUTE, 4, 6, 99, BID)]
    result = run(Watcher(10, limit=99), tape(*rows))
    assert [(entry.time.second, entry.event, entry.quantity) for entry in result.log] == [
        (0, "order", 10),
        (3, "fill", 6),
        (9, "expired", 4),
    ]


def test_a_strategy_on_bars_gets_them_from_the_trades_when_they_are_over(tape):
    rows = [(0.5, EXECUTE, 2, 5, 101, ASK), (1.5, EXECUTE, 1, 7, 99, BID), (2, DELETE, 2, 95, 101, ASK)]
    result = run(
        strategy := holding(1), tape(*rows, (9, EXECUTE, 1, 1, 99, BID)), interval="2s", latency_ns=0
    )
    assert [
        (bar.time.second, bar.open, bar.high, bar.low, bar.close, bar.volume) for bar in strategy.bars
    ] == [(0, 101, 101, 99, 99, 12)]
    assert [(fill.time.second, fill.price) for fill in result.fills] == [(2, 102)]


def test_the_limits_see_the_book(tape):
    result = run(Watcher(10, limit=90), tape(), limits={"price_collar_percent": 5})
    assert result.log[-1].reason == "price_collar_percent: the limit 90 is 10.00% from 100, above 5%"


def test_a_fault_in_the_tape_is_an_error_and_not_a_short_result(tape):
    path = tape((1, EXECUTE, 2, 5, 101, ASK))
    path.write_text(path.read_text() + "34300.1,1,7\n")
    with pytest.raises(tradenet.BadInput, match="row 6"):
        run(Watcher(), path)


def test_slippage_is_refused_since_the_book_gives_it(tape):
    with pytest.raises(tradenet.BadInput, match="--slippage is for bars"):
        run(Watcher(), tape(), slippage="0.01")


def test_cutting_a_real_tape_short_changes_nothing_before_the_cut():
    path = shared_file("lobster/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz")
    short, long = (
        run(load(MOVING_AVERAGE, {"short": 3, "long": 8}), path, end=end) for end in ("09:30:40", "09:31")
    )
    assert 2 < len(short.fills) < len(long.fills)
    assert long.log[: len(short.log)] == short.log


def test_cash_and_commission_follow_each_fill(tape):
    class Counting(Watcher):
        def on_order(self, context, order):
            self.ticks.append((order.filled, order.commission, context.cash))

    run(strategy := Counting(200), tape(), fee_per_share="0.01", fee_minimum="1.5")
    assert strategy.ticks[1:4] == [(0, 0, 0), (100, 1.5, -10101.5), (200, 2, -20302)]


def test_a_tape_that_makes_fewer_bars_than_the_strategy_needs_is_refused(tape):
    class Slow(Script):
        bars_needed = 2

    trades = [(second, EXECUTE, 2, 5, 101, ASK) for second in (1, 2)]
    assert run(Slow(), tape(*trades)).curve
    with pytest.raises(tradenet.BadInput, match="needs 2 bars for its first signal, and there are only 1"):
        run(Slow(), tape(*trades[:1]))
