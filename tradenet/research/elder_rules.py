"""Alexander Elder's rule for each indicator, as far as it needs no eye. docs/research.md states them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from tradenet.errors import BadInput
from tradenet.research.indicators import Line, is_still
from tradenet.research.line_conditions import PERCENT, Ways, before, crossings, sides, slopes, turns
from tradenet.research.price_arrays import Prices, indicator_of
from tradenet.research.rule import Rule, Signals

Grid = Mapping[str, object]

WEEK_BARS = 5
TRENDS = "0,30,65,130,200"


def reversing(ways: Ways) -> Signals:
    """Make signals that go long at each `up` and short at each `down`."""
    return Signals(buy=ways.up, sell=ways.down, short=ways.down, cover=ways.up)


def turning(line: Line, scale: Line | float) -> Signals:
    """Make signals that enter when a line turns towards zero, and leave at its next turn."""
    turn, side = turns(line, scale), sides(before(line), 0, scale)
    return Signals(turn.up & side.down, turn.down, turn.down & side.up, turn.up)


@dataclass(eq=False)
class Ema(Rule):
    """Buys a dip to a rising exponential average, and shorts a rally to a falling one."""

    period: int = 22

    GRID: ClassVar[Grid] = {"period": "5..200"}

    def indicators(self) -> Sequence[str]:
        return [f"ema:{self.period}"]

    def signals(self, prices: Prices) -> Signals:
        average, close = prices.line(self.indicators()[0]), prices.close
        slope = slopes(average, close)
        has_dipped, has_rallied = (
            ~sides(prices.low, average, close).up,
            ~sides(prices.high, average, close).down,
        )
        return Signals(slope.up & has_dipped, slope.down, slope.down & has_rallied, slope.up)


@dataclass(eq=False)
class Sma(Ema):
    """The rule of `Ema`, on a simple average."""

    def indicators(self) -> Sequence[str]:
        return [f"sma:{self.period}"]


@dataclass(eq=False)
class Crossover(Rule):
    """Buys when the short average crosses above the long one, and reverses when it crosses below."""

    short: int = 25
    long: int = 30
    average: Literal["sma", "ema"] = "sma"

    GRID: ClassVar[Grid] = {"short": "2..50", "long": "10..200:5"}

    def indicators(self) -> Sequence[str]:
        if self.short >= self.long:
            raise BadInput(f"short ({self.short}) must be below long ({self.long})")
        return [f"{self.average}:{self.short}", f"{self.average}:{self.long}"]

    def signals(self, prices: Prices) -> Signals:
        short, long = map(prices.line, self.indicators())
        return reversing(crossings(short, long, prices.close))


@dataclass(eq=False)
class Macd(Rule):
    """Buys when the MACD line crosses above its signal line, and reverses when it crosses below."""

    fast: int = 12
    slow: int = 26
    signal: int = 9

    GRID: ClassVar[Grid] = {"fast": "4..24:2", "slow": "20..80:4", "signal": "5,9,13"}

    def indicators(self) -> Sequence[str]:
        return [f"macd:{self.fast},{self.slow},{self.signal}"]

    def signals(self, prices: Prices) -> Signals:
        line, signal, _ = prices.lines(self.indicators()[0])
        return reversing(crossings(line, signal, prices.close))


@dataclass(eq=False)
class MacdHistogram(Macd):
    """Buys when the histogram turns up below zero, and reverses when it turns down above zero."""

    def signals(self, prices: Prices) -> Signals:
        _, _, histogram = prices.lines(self.indicators()[0])
        buy, _, short, _ = turning(histogram, prices.close)
        return reversing(Ways(buy, short))


@dataclass(eq=False)
class Directional(Rule):
    """Follows the leading directional line while ADX rises, and leaves when ADX falls from above both."""

    period: int = 13

    GRID: ClassVar[Grid] = {"period": "5..60"}

    def indicators(self) -> Sequence[str]:
        return [f"adx:{self.period}"]

    def signals(self, prices: Prices) -> Signals:
        adx, plus, minus = prices.lines(self.indicators()[0])
        lead, slope = sides(plus, minus), slopes(adx)
        is_trending = slope.up & sides(adx, np.minimum(plus, minus)).up
        has_stumbled = slope.down & sides(before(adx), before(np.maximum(plus, minus))).up
        return Signals(
            is_trending & lead.up, has_stumbled | lead.down, is_trending & lead.down, has_stumbled | lead.up
        )


@dataclass(eq=False)
class Sroc(Rule):
    """Enters when the smoothed rate of change turns towards zero, and leaves at its next turn."""

    average: int = 13
    period: int = 21

    GRID: ClassVar[Grid] = {"average": "5..40:2", "period": "5..60:2"}

    def indicators(self) -> Sequence[str]:
        return [f"sroc:{self.average},{self.period}"]

    def signals(self, prices: Prices) -> Signals:
        return turning(prices.line(self.indicators()[0]), PERCENT)


@dataclass(eq=False)
class _Oscillator(Rule):
    """A rule that enters only with the trend: the way that a long average has moved in a week.

    A `trend` of 0 allows any.
    """

    period: int = 7
    trend: int = 65

    GRID: ClassVar[Grid] = {"period": "3..40", "trend": TRENDS}

    def indicators(self) -> Sequence[str]:
        return [self._oscillator(), *([f"ema:{self.trend}"] if self.trend else [])]

    @property
    def bars_needed(self) -> int:
        return max(super().bars_needed, self.trend + WEEK_BARS)

    def signals(self, prices: Prices) -> Signals:
        signals = self._in_any_trend(self._line(prices), prices)
        if not self.trend:
            return signals
        trend = slopes(prices.line(f"ema:{self.trend}"), prices.close, WEEK_BARS)
        return signals._replace(buy=signals.buy & trend.up, short=signals.short & trend.down)

    def _line(self, prices: Prices) -> Line:
        return prices.line(self._oscillator())

    def _oscillator(self) -> str:
        raise NotImplementedError

    def _in_any_trend(self, line: Line, prices: Prices) -> Signals:
        raise NotImplementedError


@dataclass(eq=False)
class Roc(_Oscillator):
    """Buys when the rate of change turns up below zero, and reverses when it turns down above zero."""

    def _oscillator(self) -> str:
        return f"roc:{self.period}"

    def _scale(self, prices: Prices) -> Line | float:
        return PERCENT

    def _in_any_trend(self, line: Line, prices: Prices) -> Signals:
        buy, _, short, _ = turning(line, self._scale(prices))
        return reversing(Ways(buy, short))


@dataclass(eq=False)
class Momentum(Roc):
    """The rule of `Roc`, on the change in price."""

    def _oscillator(self) -> str:
        return f"momentum:{self.period}"

    def _scale(self, prices: Prices) -> Line | float:
        return prices.close


@dataclass(eq=False)
class _Bounded(_Oscillator):
    """A rule on an oscillator with a fixed range. It buys when oversold, and reverses when overbought."""

    zone: float = 20  # How far the oversold and overbought zones reach from the ends of its range.

    GRID: ClassVar[Grid] = {"period": "3..30", "zone": "5..40:5", "trend": TRENDS}

    def __post_init__(self) -> None:
        if not 0 < self.zone <= 50:
            raise BadInput(f"zone must be above 0 and at most 50, not {self.zone}")
        super().__post_init__()

    def _line(self, prices: Prices) -> Line:
        """Return the oscillator, with NaN where the price stands still and so is in neither zone."""
        memory = indicator_of(self._oscillator()).bars_needed - self.period + 1
        return np.where(is_still(prices, self.period, memory), np.nan, super()._line(prices))

    def _in_any_trend(self, line: Line, prices: Prices) -> Signals:
        return reversing(Ways(sides(line, self.zone).down, sides(line, 100 - self.zone).up))


@dataclass(eq=False)
class WilliamsR(_Bounded):
    """Buys while Williams %R is oversold, and reverses while it is overbought."""

    zone: float = 10

    def _oscillator(self) -> str:
        return f"williams-r:{self.period}"

    def _in_any_trend(self, line: Line, prices: Prices) -> Signals:
        return super()._in_any_trend(line + 100, prices)


@dataclass(eq=False)
class Stochastic(_Bounded):
    """Buys while the stochastic is oversold, and reverses while it is overbought."""

    period: int = 5
    smoothing: int = 3

    def _oscillator(self) -> str:
        return f"stochastic:{self.period},{self.smoothing},3"


@dataclass(eq=False)
class Rsi(_Bounded):
    """Buys when RSI rises out of its oversold zone, and reverses when it falls out of the overbought one."""

    period: int = 14
    trend: int = 0
    zone: float = 30

    def _oscillator(self) -> str:
        return f"rsi:{self.period}"

    def _in_any_trend(self, line: Line, prices: Prices) -> Signals:
        return reversing(Ways(crossings(line, self.zone).up, crossings(line, 100 - self.zone).down))
