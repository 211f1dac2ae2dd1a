from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from msgspec.structs import replace

import tradenet
from tests.backtest.scripts import MOVING_AVERAGE, bars, holding, script
from tradenet.core.market.times import to_ns
from tradenet.core.trading.instrument import Instrument, parse_instrument
from tradenet.strategy import Order, StrategyError, load
from tradenet.strategy.bar_maker import BarMaker
from tradenet.strategy.live_feed import finished, is_too_old
from tradenet.strategy.portfolio import StrategyPortfolio
from tradenet.strategy.runner import Runner, prefix_for

XYZ = Instrument("XYZ")
[BAR] = bars(100)


def started(strategy, **options):
    runner = Runner(strategy, XYZ, "1d", (requests := []).extend, **options)
    runner.start()
    return runner, requests


def test_ids_never_change_from_release_to_release():
    assert prefix_for(load(MOVING_AVERAGE), Instrument("AAPL"), "1s") == "MovingAverage-d3d018d5"


def test_ids_differ_with_the_parameters_the_symbol_and_the_interval():
    one, other = load(MOVING_AVERAGE), load(MOVING_AVERAGE, {"short": 5})
    runs = [(one, XYZ, "1d"), (other, XYZ, "1d"), (one, Instrument("ABC"), "1d"), (one, XYZ, "1h")]
    assert len({prefix_for(*each) for each in runs}) == 4


def test_an_order_is_numbered_in_its_signal_whether_or_not_a_hold_ordered():
    runner, requests = started(script({0: lambda context: (context.hold(0), context.buy(1), context.buy(1))}))
    runner.bar(BAR)
    assert [advice.id.partition("/")[2] for advice in requests] == ["20240101/2", "20240101/3"]


def test_ticks_with_one_time_give_different_ids():
    class Eager(tradenet.Strategy):
        def on_tick(self, context, trades):
            context.buy(1)

    runner, requests = started(Eager())
    for time_ns in (5, 5, 6):
        runner.tick(time_ns, ())
    assert len({advice.id for advice in requests}) == 3


@pytest.mark.parametrize(("is_past", "was_answered"), [(True, False), (False, True)])
def test_a_past_signal_sends_nothing_and_the_strategy_is_told(is_past, was_answered):
    runner, requests = started(strategy := holding(5), was_answered=lambda signal: was_answered)
    runner.bar(BAR, is_past)
    assert (requests, runner.portfolio.open, strategy.heard) == ([], {}, [("expired", 0)])


def test_nothing_of_a_callback_that_raises_is_sent_and_no_other_follows():
    runner, requests = started(strategy := script({0: lambda context: (context.buy(1), 1 / 0)}))
    with pytest.raises(StrategyError):
        runner.bar(BAR)
    runner.bar(BAR)
    assert (requests, strategy.bars) == ([], [])


def test_a_context_that_is_kept_cannot_order_later():
    kept = []
    started(script({0: kept.append}))[0].bar(BAR)
    with pytest.raises(tradenet.BadInput, match="only during a callback"):
        kept[0].buy(1)


@pytest.mark.parametrize(
    ("terms", "target", "expected"),
    [
        ({}, 10, 0),
        ({}, 0, -10),
        ({"limit": Decimal(1)}, 10, 10),
        ({"state": "unknown"}, 10, 0),
        ({"state": "unknown"}, 0, 0),
        ({"state": "unknown", "limit": Decimal(1)}, 15, 5),
        ({"state": "unknown"}, -5, -5),
    ],
)
def test_hold_orders_only_what_is_needed_whatever_became_of_an_open_order(terms, target, expected):
    portfolio = StrategyPortfolio()
    portfolio.put(Order("a", tradenet.Side.BUY, Decimal(10), **terms))
    assert portfolio.shortfall(Decimal(target), ()) == expected


def test_a_fill_that_comes_after_a_cancel_counts_once():
    portfolio, order = (
        StrategyPortfolio(),
        Order("a", tradenet.Side.SELL, Decimal(10), state="cancelled", filled=Decimal(2)),
    )
    for each in (order, replace(order, filled=Decimal(5)), replace(order, filled=Decimal(5))):
        portfolio.put(each)
    assert portfolio.position == -5


@pytest.mark.parametrize(("hours", "count"), [(15, 1), (24, 1), (36, 1), (37, 2)])
def test_the_newest_bar_is_unfinished_until_it_is_over_in_every_zone(hours, count):
    now = datetime(2024, 1, 2, tzinfo=UTC) + timedelta(hours=hours)
    assert len(finished(bars(1, 2), "1d", to_ns(now))) == count


def test_a_signal_is_too_old_once_the_bar_after_it_is_long_over():
    one, last = bars(1, 2, start=datetime(2024, 1, 5, 20, 58, tzinfo=UTC), step=timedelta(minutes=1))
    soon, evening, monday = (to_ns(last.time + timedelta(hours=each)) for each in (0.1, 3, 65))
    assert [is_too_old(one, last, "1m", now_ns) for now_ns in (soon, evening)] == [False, True]
    assert not is_too_old(last, last, "1m", monday)


def test_a_days_bar_is_made_by_the_exchanges_clock_and_a_late_price_is_left_out():
    maker = BarMaker("1d", zone := ZoneInfo("America/New_York"))
    evening, midnight = to_ns(datetime(2024, 1, 2, 22, tzinfo=zone)), to_ns(datetime(2024, 1, 3, tzinfo=zone))
    maker.add(evening, Decimal(5), None)
    assert maker.close(midnight - 1) is None
    assert maker.close(midnight).time == date(2024, 1, 2)
    maker.add(evening, Decimal(6), None)
    assert maker.close(2 * midnight) is None


class Follower(tradenet.Strategy):
    """Answers each order of a bar that comes to `state`, or each order at all, with another."""

    def __init__(self, state, is_endless=False):
        self.state, self.is_endless, self.first = state, is_endless, None

    def on_bar(self, context, bar):
        self.first = context.buy(1, limit=1)

    def on_order(self, context, order):
        if order.state == self.state and (self.is_endless or order.id == self.first):
            context.sell(5)


def test_an_order_that_comes_to_the_same_state_again_is_not_answered_again():
    runner, requests = started(Follower("working"))
    runner.bar(BAR)
    first = runner.portfolio.get(requests[0].id)
    runner.hear(replace(first, state="working"))
    runner.hear(replace(runner.portfolio.get(requests[1].id), state="filled", filled=Decimal(5)))
    for state in ("unknown", "working"):
        runner.hear(replace(first, state=state))
    assert (len(requests), runner.portfolio.position) == (2, -5)


def test_renewing_every_unsent_order_is_an_error_that_says_so(monkeypatch):
    monkeypatch.setattr("tradenet.strategy.runner.MAX_ORDERS_AN_INSTANT", 50)
    runner, _ = started(Follower("expired", is_endless=True))
    with pytest.raises(StrategyError, match="must not renew an order whose reason is 'not sent: its signal"):
        runner.bar(BAR, is_past=True)


@pytest.mark.parametrize(
    ("symbol", "prefix"),
    [
        ("AAPL", "Plain-9c6f9b04"),
        ("FX:EURUSD@IDEALPRO", "Plain-ec414a15"),
        ("FUT:ES:202703@CME", "Plain-48d46a6a"),
    ],
)
def test_ids_and_memories_keep_the_names_that_the_first_release_gave_them(symbol, prefix):
    class Plain(tradenet.Strategy):
        pass

    assert prefix_for(Plain(), parse_instrument(symbol), "1d") == prefix
