from dataclasses import dataclass
from decimal import Decimal
from importlib.metadata import entry_points

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.research.series import (
    FREE,
    MOVES,
    by_compiled_loops,
    by_events,
    from_moves,
    history,
    orcl,
    stances,
    walk,
)
from tradenet.backtest import run
from tradenet.core.trading.advice import Side
from tradenet.core.trading.instrument import parse_instrument
from tradenet.core.trading.order import State
from tradenet.errors import BadInput
from tradenet.research import Rule, Signals, elder_rules
from tradenet.strategy import StrategyError, load
from tradenet.strategy.interface import Order
from tradenet.strategy.portfolio import StrategyPortfolio
from tradenet.strategy.runner import Runner

QUICK = {  # Windows short enough for a few dozen bars.
    "sma": {"period": 3},
    "ema": {"period": 3},
    "crossover": {"short": 2, "long": 4},
    "macd": {"fast": 2, "slow": 4, "signal": 2},
    "macd-histogram": {"fast": 2, "slow": 4, "signal": 2},
    "directional": {"period": 2},
    "momentum": {"period": 2, "trend": 4},
    "roc": {"period": 2, "trend": 4},
    "sroc": {"average": 2, "period": 2},
    "williams-r": {"period": 3, "trend": 4, "zone": 30},
    "stochastic": {"period": 3, "smoothing": 2, "trend": 0, "zone": 40},
    "rsi": {"period": 2},
    "stochastic-search": {
        "smoothed_width": 2,
        "smoothed_count": 2,
        "raw_count": 2,
        "bad_limit": 1,
        "zone": 60,
    },
}


def quick(name):
    return load(name, {**QUICK[name], "short_percent": "50"})


def test_every_installed_rule_is_tested_here():
    assert set(QUICK) == entry_points(group="tradenet.strategies").names


@pytest.mark.parametrize("name", QUICK)
@settings(max_examples=30)
@given(
    past=st.lists(MOVES, min_size=20, max_size=50), futures=st.lists(st.lists(MOVES), min_size=2, max_size=2)
)
def test_changing_future_bars_never_changes_a_past_signal(name, past, futures):
    alone = stances(quick(name), from_moves(past))
    for future in futures:
        assert stances(quick(name), from_moves(past + future))[: len(past)] == alone


@pytest.mark.parametrize("name", QUICK)
@settings(max_examples=10)
@given(moves=st.lists(MOVES, min_size=20, max_size=60))
def test_the_loops_and_the_backtest_trade_alike_through_ties_and_flat_stretches(name, moves):
    costs = {"fee_per_share": "0.005", "fee_minimum": "60", "slippage": "0.01"}
    assert_alike(lambda: quick(name), from_moves(moves), **costs)


@pytest.mark.parametrize("name", QUICK)
def test_the_loops_and_the_backtest_trade_alike_on_real_prices(name):
    """The bars outnumber the shorter rules' windows, so that those slide."""
    positions = assert_alike(lambda: load(name, {"short_percent": "30"}), orcl(end="2002-12-31"))
    assert positions.min() < 0 < positions.max()


def assert_alike(make, history, **costs):
    (positions, profits), (held, equity) = (
        by_compiled_loops(make(), history, **costs),
        by_events(make(), history, **costs),
    )
    assert list(positions) == list(held)
    assert list(profits) == pytest.approx(list(equity), abs=1e-4)
    return positions


def test_a_signal_at_a_close_trades_at_the_next_open_with_costs():
    bars = history(10, 10, 10, 10, 11, (12, 13, 12, 13), 9, (8, 8, 7, 7)).bars
    result = run(elder_rules.Crossover(2, 3, capital=1100), bars, slippage="0.05", fee_per_share="0.01")
    assert [(fill.time, fill.side, fill.quantity, fill.price, fill.fee) for fill in result.fills] == [
        (bars[5].time, "buy", 100, Decimal("12.05"), 1)
    ]
    assert (result.log[-1].time, result.log[-1].event, result.log[-1].side) == (bars[7].time, "order", "sell")


@dataclass
class Told(Rule):
    """Long at a close of 20, short at 30, and out at 25."""

    def signals(self, prices):
        close = prices.close
        return Signals(close == 20, close == 25, close == 30, close == 25)


@pytest.mark.parametrize(
    ("sizing", "expected"),
    [
        ({"capital": 1000}, [0, 50, 50, 0, 0, 0, 75]),
        ({"capital": 1000, "short_percent": 40}, [0, 50, 50, -20, -20, 0, 80]),
        ({"capital": 1000, "lot": 40}, [0, 40, 40, 0, 0, 0, 40]),
        ({"capital": 10, "lot": "0.1"}, [0, 0.5, 0.5, 0, 0, 0, 0.7]),
        ({"quantity": 10, "short_percent": 50}, [0, 10, 10, -5, -5, 0, 10]),
    ],
)
def test_positions_are_sized_by_the_capital_as_it_now_is(sizing, expected):
    bars = history(20, (20, 22, 20, 22), 30, (30, 30, 28, 28), 25, (25, 25, 20, 20), 20)
    for road in (by_compiled_loops, by_events):
        assert list(road(Told(**sizing), bars, **FREE)[0]) == pytest.approx(expected)


def test_a_capital_that_buys_nothing_is_warned_of_once(caplog):
    by_events(Told(capital=5), history(20, 25, 20, 20))
    assert caplog.text.count("the capital buys no lot of 1 at 20") == 1


def test_a_denied_entry_waits_for_a_fresh_signal():
    result = run(Told(capital=100), history(20, 21, 21, 21).bars, limits={"max_order_quantity": 4})
    assert [entry.event for entry in result.log] == ["order", "denied"]


class Desk:
    """A live run, in which an order fills only as far as the test says."""

    def __init__(self, rule, position=0, orders=()):
        self.sent, stake = [], StrategyPortfolio(Decimal(position), orders)
        self._session = Runner(rule, parse_instrument("TEST"), "1d", self.sent.extend, stake)
        self._session.start()
        self._days = iter(history(*[1] * 200).bars)

    def closes(self, *prices):
        """Returns the orders that they lead to, with sales below zero."""
        before = len(self.sent)
        for price in map(Decimal, prices):
            self._session.bar(replace(next(self._days), open=price, high=price, low=price, close=price))
        return [each.quantity if each.side == Side.BUY else -each.quantity for each in self.sent[before:]]

    def report(self, state, filled, number=-1):
        order = self._session.portfolio.get(self.sent[number].id)
        self._session.hear(replace(order, state=state, filled=Decimal(filled), average_price=Decimal(20)))


@pytest.mark.parametrize(("state", "filled"), [(State.WORKING, 0), (State.WORKING, 4), (State.UNKNOWN, 0)])
def test_a_reversal_that_is_still_open_is_not_traded_against(state, filled):
    desk = Desk(Told(quantity=10, short_percent=100), position=10)
    assert desk.closes(20, 30) == [-20]
    desk.report(state, filled)
    assert desk.closes(31, 32) == []
    desk.report(State.CANCELLED, filled)
    assert desk.closes(33) == [filled - 10]


def test_a_fresh_entry_is_not_lost_behind_an_exit_that_is_still_open():
    desk = Desk(Told(quantity=10), position=10)
    assert desk.closes(20, 25, 20, 21) == [-10, 10]


def test_an_unknown_entry_is_not_repeated_and_is_sold_once_it_is_known():
    desk = Desk(Told(quantity=10))
    assert desk.closes(20) == [10]
    desk.report(State.UNKNOWN, 0)
    assert desk.closes(21, 25, 20, 25) == []
    desk.report(State.FILLED, 10)
    assert desk.closes(26, 27) == [-10]


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("position", [7, -7])
def test_a_restart_keeps_a_position_that_is_older_than_its_warm_up_until_a_signal(name, position):
    desk = Desk(quick(name), position)
    assert desk.closes(*[10] * 30) == []
    assert desk.closes(*(bar.close for bar in walk(150).bars))[0] * position < 0


def test_a_restart_keeps_an_entry_that_has_yet_to_fill():
    entry = Order("earlier", Side.BUY, Decimal(10), state=State.WORKING, filled=Decimal(3))
    assert Desk(Told(quantity=10), 3, [entry]).closes(21, 22, 25) == [-10]


def giving(make):
    return type("Mine", (Rule,), {"signals": lambda self, prices: make(prices.close)})(quantity=1)


def test_a_rule_may_leave_out_its_short_side():
    for road in (by_compiled_loops, by_events):
        rule = giving(lambda close: Signals(close == 20, close == 25))
        assert list(road(rule, history(20, 21, 25, 30, 30))[0]) == [0, 1, 1, 0, 0]


@pytest.mark.parametrize(
    "buy", [lambda close: close * np.nan, lambda close: close[1:] > 0, lambda close: None]
)
def test_signals_that_are_not_a_flag_for_each_bar_are_refused(buy):
    with pytest.raises(StrategyError, match="True or False for each bar"):
        by_events(giving(lambda close: Signals(buy(close), close < 0)), history(20, 21))


def test_too_few_bars_for_a_window_are_refused():
    with pytest.raises(BadInput, match="Macd needs 36 bars for its first signal, and there are only 35"):
        run(load("macd"), walk(35).bars)


class Lines:
    """Prices whose indicators are given."""

    def __init__(self, low=None, high=None, **lines):
        self._lines = {name: tuple(np.array(each, float) for each in given) for name, given in lines.items()}
        self.close = np.full(len(next(iter(self._lines.values()))[0]), 100.0)
        self.low, self.high = np.array(low or self.close - 1, float), np.array(high or self.close, float)

    def __len__(self):
        return len(self.close)

    def lines(self, name):
        return self._lines[name.partition(":")[0].replace("-", "_")]

    def line(self, name):
        return self.lines(name)[0]


UP, DOWN = list(range(11)), list(range(11, 0, -1))
STORIES = [
    (
        elder_rules.Ema(),
        Lines([0, 99, 11, 99, 0, 0, 0], [0, 0, 0, 0, 0, 11, 99], ema=[[10, 11, 12, 13, 12, 11, 12]]),
        "..LL.SL",
    ),
    (elder_rules.Macd(), Lines(macd=[[1, 1, 0, -1, 0, -1, 1], [0] * 7, [0] * 7]), "...SSSL"),
    (
        elder_rules.MacdHistogram(),
        Lines(macd=[[0] * 9, [0] * 9, [-1, -3, -2, -3, 2, 1, 2, -1, 0]]),
        "..LLLSSSL",
    ),
    (
        elder_rules.Directional(),
        Lines(adx=[[5, 6, 12, 11, 35, 34, 35, 36], [30] * 7 + [10], [10] * 7 + [30]]),
        "..LLL.LS",
    ),
    (elder_rules.Sroc(), Lines(sroc=[[-1, -3, -2, -3, 2, 1, 2, 1]]), "..L.LS.S"),
    (elder_rules.Roc(), Lines(roc=[[0, 0, 0, 0, 0, -2, -1, 3, 2, 1, 2]], ema=[UP]), "......LL..."),
    (
        elder_rules.Momentum(),
        Lines(momentum=[[0, 0, 0, 0, 0, -2, -1, 3, 2, -1, 0]], ema=[DOWN]),
        "........SS.",
    ),
    (
        elder_rules.WilliamsR(),
        Lines(williams_r=[[-50] * 5 + [-90, -91, -50, -10, -9, -9]], ema=[UP]),
        "......LLL..",
    ),
    (
        elder_rules.Stochastic(),
        Lines(stochastic=[[50] * 5 + [19, 81, 50, 20, 19, 50]], ema=[DOWN]),
        "......SSS..",
    ),
    (elder_rules.Rsi(), Lines(rsi=[[50, 29, 25, 31, 71, 75, 69, 40]]), "...LLLSS"),
]


@pytest.mark.parametrize(("rule", "lines", "expected"), STORIES)
def test_each_rule_does_what_the_manual_says(rule, lines, expected):
    assert "".join(".LS"[stance] for stance in rule._stances(lines, 0)) == expected


@pytest.mark.parametrize("name", QUICK)
def test_a_flat_market_gives_no_signal(name):
    assert set(stances(quick(name), history(*["0.1"] * 200))) == {0}


@pytest.mark.parametrize(
    ("name", "setting", "said"),
    [
        ("rsi", {"period": "1"}, "from 2 to"),
        ("rsi", {"zone": "70"}, "at most 50"),
        ("macd", {"short_percent": "101"}, "from 0 to 100"),
        ("macd", {"quantity": "0.5"}, "whole number of lots"),
        ("crossover", {"short": "40"}, "must be below long"),
        ("stochastic-search", {"raw_count": "200"}, "raw_count must be from 1 to 133"),
    ],
)
def test_a_bad_parameter_is_named(name, setting, said):
    with pytest.raises(Exception, match=said) as caught:
        load(name, setting)
    assert caught.value.exit_status == 2
