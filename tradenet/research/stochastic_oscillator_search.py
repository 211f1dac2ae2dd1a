"""A family of stochastics, and three ways to decide which of them to believe.

It is the trading simulation in Appendix A of the Tradenet paper. Each pair of a raw width and a smoothing
is a stream of signals, whose own transactions are followed on paper, at the open after each signal.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tradenet.errors import BadInput
from tradenet.research.compiled_loops import Stances, compiled
from tradenet.research.indicators import Line
from tradenet.research.line_conditions import NOISE, crossings, sides
from tradenet.research.price_arrays import Prices
from tradenet.research.rule import Rule

MAX_STREAMS = 400
MAX_LOOK_BACK = 10_000
SELECTIONS = ("voted", "reactive", "continuous")
VOTED, REACTIVE, CONTINUOUS = range(3)

_BEND = math.log2(16 / 9)


def curved_width(number: int, smoothing: int) -> int:
    """Return a raw width: 5, 14, 21, 27, 33... at a smoothing of 3, and in proportion at any other."""
    return round(smoothing / 3 * (5 + 9 * math.pow(number, _BEND)))


class Policy(NamedTuple):
    """How to choose among the streams, and when to force an exit, as the compiled loop takes it."""

    selection: int
    bad_limit: int
    is_by_periods: bool
    forced_loss: float  # A fraction of the price paid. 0 is never.


_STREAM = np.dtype([("stance", "i8"), ("held", "i8"), ("entry", "f8"), ("growth", "f8"), ("marks", "i8")])
_OWN = np.dtype(
    [("stance", "i8"), ("held", "i8"), ("entry", "f8"), ("chosen", "i8"), ("bad", "i8"), ("barred", "i8")]
)


@dataclass(eq=False)
class StochasticSearch(Rule):
    """Trades on the vote of a family of stochastics, or on the one that has lately done best."""

    selection: Literal["voted", "reactive", "continuous"] = "reactive"
    bad_limit: int = 2
    look_back: int = 5
    look_back_by: Literal["transactions", "periods"] = "transactions"
    forced_sell_percent: float = 0
    smoothed_count: int = 3
    smoothed_width: int = 3
    smoothed_step: int = 1
    raw_count: int = 3
    widths: Literal["simple", "curve"] = "curve"
    raw_width: int = 5
    raw_step: int = 5
    zone: float = 30

    GRID: ClassVar[Mapping[str, object]] = {
        "selection": "voted,reactive,continuous",
        "look_back": "2,5,10,20,50",
        "look_back_by": "transactions,periods",
        "bad_limit": "1,3",
        "forced_sell_percent": "0,5,10",
        "smoothed_width": "2..6",
        "widths": "simple,curve",
        "short_percent": "0,50",
    }

    def __post_init__(self) -> None:
        self._check()
        super().__post_init__()
        self._policy = Policy(
            SELECTIONS.index(self.selection),
            self.bad_limit,
            self.look_back_by == "periods",
            self.forced_sell_percent / 100,
        )
        count = self.smoothed_count * self.raw_count
        self._streams, self._own = np.zeros(count, _STREAM), np.zeros(1, _OWN)
        self._marks = np.zeros((count, self.look_back + 1))

    def family(self) -> list[tuple[int, int]]:
        """List the raw width and the smoothing of each stream."""
        smoothings = (self.smoothed_width + step * self.smoothed_step for step in range(self.smoothed_count))
        return [(self._width(number, each), each) for each in smoothings for number in range(self.raw_count)]

    def indicators(self) -> Sequence[str]:
        return [f"stochastic:{width},1,{smoothing}" for width, smoothing in self.family()]

    def _width(self, number: int, smoothing: int) -> int:
        return (
            curved_width(number, smoothing)
            if self.widths == "curve"
            else self.raw_width + number * self.raw_step
        )

    def _check(self) -> None:
        for name, choices in (
            ("selection", SELECTIONS),
            ("look_back_by", ("transactions", "periods")),
            ("widths", ("simple", "curve")),
        ):
            if getattr(self, name) not in choices:
                raise BadInput(f"{name} must be one of {', '.join(choices)}")
        for name, least, most in (
            ("bad_limit", 1, MAX_LOOK_BACK),
            ("look_back", 1, MAX_LOOK_BACK),
            ("forced_sell_percent", 0, 100),
            ("smoothed_count", 1, MAX_STREAMS),
            ("smoothed_width", 2, 1000),
            ("smoothed_step", 1, 1000),
            ("raw_count", 1, MAX_STREAMS // max(self.smoothed_count, 1)),
            ("raw_step", 1, 1000),
            ("zone", 1, 100),
        ):
            if not least <= getattr(self, name) <= most:
                raise BadInput(f"{name} must be from {least} to {most}, not {getattr(self, name)}")

    def _window_bars(self) -> int:
        return self.bars_needed  # A stochastic remembers nothing beyond its widths.

    def _stances(self, prices: Prices, first: int) -> Stances:
        calls = np.stack(
            [
                prices._remember((name, self.zone), partial(_calls, prices, name, self.zone))[0]
                for name in self.indicators()
            ]
        )
        stances = _follow(
            calls, prices.open, prices.close, first, self._policy, self._streams, self._marks, self._own
        )
        if self._stance and not stances[-1] and not self._own[0]["entry"]:  # No signal since a restart.
            stances[:] = self._stance
        self._stance = int(stances[-1])
        return stances


def _calls(prices: Prices, indicator: str, zone: float) -> tuple[Stances]:
    """Return 1 where the raw line rises through a smoothed one that is oversold, and -1 for the reverse."""
    raw, smoothed = prices.lines(indicator)
    crossing = crossings(raw, smoothed)
    buys, sells = crossing.up & ~sides(smoothed, zone).up, crossing.down & ~sides(smoothed, 100 - zone).down
    return (buys.astype(np.int8) - sells.astype(np.int8),)


@compiled
def _follow(
    calls: Stances,
    open: Line,
    close: Line,
    first: int,
    policy: Policy,
    streams: NDArray[np.void],
    marks: Line,
    own: NDArray[np.void],
) -> Stances:
    """Return the stance at each bar from `first` on.

    `streams`, `marks` and `own` are carried from one call to the next.
    """
    stances = np.empty(len(close) - first, np.int8)
    me = own[0]
    for at in range(first, len(close)):
        if min(open[at], close[at]) > 0:
            votes = 0
            for number in range(len(streams)):
                stream = streams[number]
                if policy.selection != VOTED:
                    _keep_score(stream, marks, number, open[at], close[at], policy.is_by_periods)
                stream["stance"] = calls[number, at] or stream["stance"]
                votes += stream["stance"]
            _trade_own(me, open[at])
            if policy.selection == CONTINUOUS or (
                policy.selection == REACTIVE and me["bad"] >= policy.bad_limit
            ):
                me["chosen"], me["bad"] = _best(streams, marks, me["chosen"]), 0
            signal = streams[me["chosen"]]["stance"]
            if policy.selection == VOTED:
                signal = np.sign(votes) or me["stance"] or me["barred"]
            _heed(me, signal, close[at], policy.forced_loss)
        stances[at - first] = me["stance"]
    return stances


@compiled
def _keep_score(
    stream: np.void, marks: Line, number: int, open: float, close: float, is_by_periods: bool
) -> None:
    """Follow one stream's paper trades through a bar.

    `marks` is a ring of the stream's growth, as a logarithm, after each transaction or each bar.
    """
    has_sold = stream["held"] > 0 and stream["stance"] <= 0
    if has_sold:
        stream["growth"] += math.log(open / stream["entry"])
    elif stream["held"] <= 0 and stream["stance"] > 0:
        stream["entry"] = open
    stream["held"] = stream["stance"]
    if has_sold or is_by_periods:
        stream["marks"] = stream["marks"] + 1 if stream["marks"] + 1 < marks.shape[1] else 0
        unsold = math.log(close / stream["entry"]) if stream["held"] > 0 else 0.0
        marks[number, stream["marks"]] = stream["growth"] + unsold


@compiled
def _recent_growth(streams: NDArray[np.void], marks: Line, number: int) -> float:
    newest = streams[number]["marks"]
    oldest = newest + 1 if newest + 1 < marks.shape[1] else 0
    return float(marks[number, newest] - marks[number, oldest])


@compiled
def _best(streams: NDArray[np.void], marks: Line, chosen: int) -> int:
    """Return the stream that has lately grown most. At a tie the chosen one stays, or the earlier wins."""
    most = _recent_growth(streams, marks, chosen)
    for number in range(len(streams)):
        growth = _recent_growth(streams, marks, number)
        if growth > most + NOISE:
            chosen, most = number, growth
    return chosen


@compiled
def _trade_own(me: np.void, open: float) -> None:
    if me["held"] != me["stance"]:
        if me["held"] > 0:
            me["bad"] = me["bad"] + 1 if open < me["entry"] else 0
        me["held"], me["entry"] = me["stance"], open


@compiled
def _heed(me: np.void, signal: int, close: float, forced_loss: float) -> None:
    """Take up the signal's stance. After a forced exit, stay out until the signal changes."""
    if forced_loss and me["held"] and me["held"] * (1 - close / me["entry"]) >= forced_loss - NOISE:
        me["barred"] = me["held"]
    if signal != me["barred"]:
        me["barred"] = 0
    me["stance"] = 0 if me["barred"] else signal
