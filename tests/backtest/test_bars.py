from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tradenet
from tests.backtest.scripts import FIRST_DAY, MOVING_AVERAGE, bars, holding, script
from tests.shared_data import shared_file
from tradenet.backtest import run
from tradenet.data.intervals import interval_of
from tradenet.data.prices import read_prices
from tradenet.strategy import StrategyError, load


def fate(side, later, history=bars, **terms):
    """Of an order made at the close of bar 0, which is at 100: the bar, the event and the price."""
    options = {name: terms.pop(name) for name in ("slippage",) if name in terms}
    strategy = script({0: lambda context: getattr(context, side)(1, **terms)})
    made = history(100, *later)
    last = run(strategy, made, **options).log[-1]
    return [bar.time for bar in made].index(last.time), last.event, last.price and float(last.price)


@pytest.mark.parametrize(
    ("side", "terms", "later", "expected"),
    [
        ("buy", {}, [(103, 105, 101, 102)], (1, "fill", 103)),
        ("buy", {"slippage": "0.5"}, [103], (1, "fill", 103.5)),
        ("sell", {"slippage": "1%"}, [200], (1, "fill", 198)),
        ("buy", {"limit": 98}, [(100, 101, 97, 99)], (1, "fill", 98)),
        ("buy", {"limit": 98}, [(95, 99, 94, 99)], (1, "fill", 95)),
        ("buy", {"limit": 98, "slippage": 2}, [97], (1, "fill", 98)),
        ("buy", {"limit": 98}, [(100, 101, 98, 99), 90], (1, "expired", None)),
        ("buy", {"limit": 98, "tif": "gtc"}, [100, 90], (2, "fill", 90)),
        ("buy", {"limit": 98, "tif": "ioc"}, [(100, 101, 90, 99)], (1, "cancelled", None)),
        ("sell", {"limit": 102}, [(100, 103, 97, 99)], (1, "fill", 102)),
        ("sell", {"limit": 102}, [105], (1, "fill", 105)),
        ("sell", {"stop": 95, "slippage": 1}, [(100, 101, 95, 99)], (1, "fill", 94)),
        ("sell", {"stop": 95}, [(80, 99, 79, 99)], (1, "fill", 80)),
        ("buy", {"stop": 105}, [(100, 104, 97, 99)], (1, "expired", None)),
        ("buy", {"stop": 105, "limit": 106}, [(100, 110, 97, 109)], (1, "fill", 105)),
        ("buy", {"stop": 105, "limit": 106}, [(108, 110, 107, 109)], (1, "expired", None)),
        ("buy", {"stop": 105, "limit": 106}, [(108, 110, 104, 109)], (1, "fill", 106)),
        ("buy", {"stop": 105, "limit": 103, "tif": "gtc"}, [(100, 106, 97, 104), 102], (2, "fill", 102)),
        ("buy", {"tif": "gtc"}, [0, 101], (2, "fill", 101)),
        ("buy", {}, [], (0, "order", None)),
    ],
)
def test_an_order_trades_by_the_documented_rule(side, terms, later, expected):
    assert fate(side, later, **terms) == expected


def test_a_day_order_on_short_bars_lives_until_the_day_ends():
    def hourly(*prices):
        return bars(*prices, start=datetime(2024, 1, 1, 21, tzinfo=UTC), step=timedelta(hours=1))

    assert fate("buy", [100, 90], hourly, limit=95) == (2, "fill", 90)
    assert fate("buy", [100, 100, 90], hourly, limit=95) == (3, "expired", None)


def test_a_fill_is_heard_at_the_close_and_an_order_made_then_waits_for_the_next_bar():
    class Protected(tradenet.Strategy):
        def on_start(self, context):
            assert context.last is None
            context.buy(1)

        def on_order(self, context, order):
            if order.side == "buy" and order.state == "filled":
                assert (context.time.date(), context.last) == (date(2024, 1, 2), 99)
                context.sell(1, stop=95, tif="gtc")

    fills = run(Protected(), bars((100, 100, 50, 99), (99, 99, 90, 92))).fills
    assert [(fill.time.day, fill.price) for fill in fills] == [(1, 100), (2, 95)]


def test_a_cancelled_order_does_not_trade():
    strategy = script(
        {
            0: lambda context: context.buy(1, limit=95, tif="gtc"),
            1: lambda context: context.cancel(context.open_orders[0].id),
        }
    )
    assert not run(strategy, bars(100, 100, 90)).fills
    assert strategy.heard == [("working", 0), ("cancelled", 0)]


def test_fees_are_charged_with_their_minimum():
    result = run(
        holding(10, 1010), bars(100, 100, 100), fee_per_share="0.01", fee_percent="0.001", fee_minimum=1
    )
    assert [fill.fee for fill in result.fills] == [1, 11]
    assert result.curve[-1].equity == -12


def test_the_groups_limits_deny_an_order_with_their_reason():
    strategy = holding(10, 30, 15)
    result = run(strategy, bars(100, 100, 100, 100), limits={"max_order_value": 1500})
    assert [entry.reason for entry in result.log if entry.event == "denied"] == [
        "max_order_value: the order is worth 2000, above 1500"
    ]
    assert ("denied", 10) in strategy.heard
    assert result.curve[-1].position == 15


def test_the_daily_loss_counts_a_bars_own_day_and_starts_again_with_the_next():
    result = run(holding(10, 10, 20, 20), bars(100, 100, 90, 90, 90), limits={"max_daily_loss": 50})
    denied = [entry for entry in result.log if entry.event == "denied"]
    assert [(entry.time.day, entry.reason) for entry in denied] == [
        (3, "max_daily_loss: today's loss of 100 has reached 50")
    ]
    assert result.curve[-1].position == 20


def test_answering_every_denial_with_an_order_ends_in_an_error(monkeypatch):
    class Stubborn(tradenet.Strategy):
        def on_start(self, context):
            context.buy(5)

        def on_order(self, context, order):
            context.buy(5)

    monkeypatch.setattr("tradenet.strategy.runner.MAX_ORDERS_AN_INSTANT", 50)
    with pytest.raises(StrategyError, match="answer every refusal"):
        run(Stubborn(), bars(100), limits={"max_order_quantity": 1})


class Restless(tradenet.Strategy):
    """Uses all that it can see."""

    def on_bar(self, context, bar):
        for order in context.open_orders[:-2]:
            context.cancel(order.id)
        context.hold(int(bar.close + bar.high + context.position) % 3 - 1)
        context.buy(1, limit=context.bid - 1, tif="gtc")

    def on_order(self, context, order):
        if order.state == "filled" and order.limit:
            context.sell(1, stop=context.last - 2)


ranges = st.lists(st.integers(10, 20), min_size=4, max_size=4).map(lambda p: (p[0], max(p), min(p), p[3]))
stretches = st.lists(ranges, min_size=2, max_size=8)


@settings(max_examples=40)
@given(stretches, stretches, stretches)
def test_changing_the_future_changes_nothing_in_the_past(past, one, other):
    now = FIRST_DAY + timedelta(days=len(past))
    logs = [run(Restless(), bars(*past, *future)).log for future in (one, other, [])]
    assert logs[2]
    assert [[entry for entry in log if entry.time < now] for log in logs[:2]] == [logs[2]] * 2
    ordered = {entry.id: entry.time for entry in logs[0] if entry.event == "order"}
    assert all(entry.time > ordered[entry.id] for entry in logs[0] if entry.event == "fill")


@pytest.mark.parametrize(
    ("start", "step", "expected"),
    [
        (FIRST_DAY, timedelta(days=1), "1d"),
        (FIRST_DAY, timedelta(days=7), "1w"),
        (FIRST_DAY, timedelta(days=30), "1mo"),
        (datetime(2024, 1, 1, tzinfo=UTC), timedelta(minutes=5), "5m"),
        (datetime(2024, 1, 1, tzinfo=UTC), timedelta(days=1), "1d"),
    ],
)
def test_the_length_of_bars_is_found(start, step, expected):
    assert interval_of(bars(1, 1, 1, start=start, step=step)) == expected


def test_bars_are_narrowed_and_made_longer():
    strategy = script({})
    run(strategy, bars(*range(1, 31)), interval="1w", start="2024-01-08", end="2024-01-21")
    assert [(bar.time.day, bar.open, bar.close) for bar in strategy.bars] == [(8, 8, 14), (15, 15, 21)]


def test_bars_from_before_1970_trade():
    assert len(run(holding(1, 0), bars(5, 6, 7, start=date(1900, 1, 1))).fills) == 2


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        ([], {}, "has no prices"),
        (bars(1, 2)[::-1], {}, "not later than"),
        (bars(1), {"slipage": 1}, "did you mean slippage"),
        (bars(1), {"fee_percent": "1000001%"}, "fee_percent '1000001' is not between"),
        (bars(1), {"slippage": "-1"}, "from 0 up"),
        (bars(1), {"latency_ns": 5}, "--latency is for order-by-order files"),
        (bars(1), {"symbol": "FUT:ES:202703"}, "multiplier"),
    ],
)
def test_bad_input_is_named(history, options, message):
    with pytest.raises(tradenet.BadInput, match=message):
        run(script({}), history, **options)


def test_the_moving_average_trades_at_the_open_after_each_crossing_of_a_real_file():
    path = shared_file("bars/yahoo_old_orcl_2000.csv")
    rows = [row for row in read_prices(path) if isinstance(row, tradenet.data.Bar)]

    def is_above(at):
        means = [sum(float(bar.close) for bar in rows[at + 1 - n : at + 1]) / n for n in (25, 30)]
        return means[0] > means[1]

    crossings = [at for at in range(30, len(rows) - 1) if is_above(at) != is_above(at - 1)]
    crossings = crossings if is_above(crossings[0]) else crossings[1:]
    fills = run(load(MOVING_AVERAGE), path).fills
    assert len(fills) > 4
    assert [(fill.time, fill.price, fill.position) for fill in fills] == [
        (rows[at + 1].time, rows[at + 1].open, Decimal(is_above(at))) for at in crossings
    ]
