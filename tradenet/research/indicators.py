"""The indicators, and how they are named: `rsi:14`, or `macd:12,26,9`.

Each value depends on its own bar and earlier ones alone, and is NaN until there are enough of them.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import talib
from numpy.typing import NDArray

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.suggestions import hint

MAX_PERIOD = 100_000  # TA-Lib's.

Line = NDArray[np.float64]


class Columns(Protocol):
    """The prices that an indicator is computed from."""

    high: Line
    low: Line
    close: Line


class IndicatorSpec(NamedTuple):
    """How one kind of indicator is computed and drawn."""

    compute: Callable[..., tuple[Line, ...]]
    defaults: tuple[int, ...]
    bars_needed: Callable[..., int]  # For a first value of every line.
    further_lines: tuple[str, ...] = ()
    levels: tuple[int, ...] = ()  # Marked on a chart.
    least: tuple[int, ...] = (2, 2, 2)
    is_price: bool = False  # Drawn over the candles.


def _smoothed(line: Line, period: int) -> Line:
    return line if period == 1 else talib.SMA(line, period)


def _macd(bars: Columns, fast: int, slow: int, signal: int) -> tuple[Line, ...]:
    return talib.MACD(bars.close, fast, slow, signal)


def _directional(bars: Columns, period: int) -> tuple[Line, ...]:
    return tuple(
        line(bars.high, bars.low, bars.close, period) for line in (talib.ADX, talib.PLUS_DI, talib.MINUS_DI)
    )


def _stochastic(bars: Columns, width: int, smoothing: int, signal: int) -> tuple[Line, ...]:
    raw, _ = talib.STOCHF(bars.high, bars.low, bars.close, width, 1)
    line = _smoothed(raw, smoothing)
    return line, _smoothed(line, signal)


def is_still(bars: Columns, width: int, memory: int) -> NDArray[np.bool_]:
    """Whether any of the last `memory` windows held one price only, where TA-Lib's oscillators give 0."""
    span = talib.MAX(bars.high, width) - talib.MIN(bars.low, width)
    return np.convolve(span == 0, np.ones(memory, np.bool_))[: len(span)].astype(np.bool_)


def _of_close(function: Callable[[Line, int], Line]) -> Callable[[Columns, int], tuple[Line, ...]]:
    return lambda bars, period: (function(bars.close, period),)


def _of_range(
    function: Callable[[Line, Line, Line, int], Line],
) -> Callable[[Columns, int], tuple[Line, ...]]:
    return lambda bars, period: (function(bars.high, bars.low, bars.close, period),)


def _period(period: int) -> int:
    return period


def _period_of_changes(period: int) -> int:
    return period + 1


def _macd_needs(fast: int, slow: int, signal: int) -> int:
    return slow + signal - 1


KINDS = {
    "sma": IndicatorSpec(_of_close(talib.SMA), (20,), _period, is_price=True),
    "ema": IndicatorSpec(_of_close(talib.EMA), (20,), _period, is_price=True),
    "macd": IndicatorSpec(_macd, (12, 26, 9), _macd_needs, ("signal", "histogram"), (0,)),
    "macd-histogram": IndicatorSpec(lambda *given: _macd(*given)[2:], (12, 26, 9), _macd_needs, levels=(0,)),
    "adx": IndicatorSpec(_directional, (14,), lambda period: 2 * period, ("plus_di", "minus_di")),
    "plus-di": IndicatorSpec(_of_range(talib.PLUS_DI), (14,), _period_of_changes),
    "minus-di": IndicatorSpec(_of_range(talib.MINUS_DI), (14,), _period_of_changes),
    "momentum": IndicatorSpec(_of_close(talib.MOM), (10,), _period_of_changes, levels=(0,), least=(1,)),
    "roc": IndicatorSpec(_of_close(talib.ROC), (10,), _period_of_changes, levels=(0,), least=(1,)),
    "sroc": IndicatorSpec(
        lambda bars, average, period: (talib.ROC(talib.EMA(bars.close, average), period),),
        (13, 21),
        lambda average, period: average + period,
        levels=(0,),
        least=(2, 1),
    ),
    "williams-r": IndicatorSpec(_of_range(talib.WILLR), (14,), _period, levels=(-80, -20)),
    "stochastic": IndicatorSpec(
        _stochastic, (14, 3, 3), lambda *periods: sum(periods) - 2, ("signal",), (20, 80), (2, 1, 1)
    ),
    "rsi": IndicatorSpec(_of_close(talib.RSI), (14,), _period_of_changes, levels=(30, 70)),
}

_OTHER_NAMES = {
    "ma": "sma",
    **dict.fromkeys(("macd-hist", "macdhist", "macdh"), "macd-histogram"),
    **dict.fromkeys(("directional", "dmi"), "adx"),
    **dict.fromkeys(("+di", "pdi"), "plus-di"),
    **dict.fromkeys(("-di", "mdi"), "minus-di"),
    "mom": "momentum",
    "s-roc": "sroc",
    **dict.fromkeys(("williams", "willr", "%r"), "williams-r"),
    "stoch": "stochastic",
}


@dataclass(frozen=True)
class Indicator:
    """One kind of indicator with its periods, such as `rsi:14`."""

    name: str
    periods: tuple[int, ...]

    def __post_init__(self) -> None:
        for period, least in zip(self.periods, self.kind.least, strict=False):
            if not (isinstance(period, int) and least <= period <= MAX_PERIOD):
                raise BadInput(f"{self}: {period} is not a whole number of bars from {least} to {MAX_PERIOD}")
        if self.name.startswith("macd") and self.periods[0] >= self.periods[1]:
            raise BadInput(f"{self}: the fast period must be shorter than the slow one")

    def __str__(self) -> str:
        return f"{self.name}:{','.join(map(str, self.periods))}"

    @property
    def kind(self) -> IndicatorSpec:
        return KINDS[self.name]

    @property
    def bars_needed(self) -> int:
        return self.kind.bars_needed(*self.periods)

    def lines(self, bars: Columns) -> tuple[Line, ...]:
        if len(bars.close) < self.bars_needed - sum(self.periods[1:]) or not len(bars.close):
            return (np.full(len(bars.close), np.nan),) * (1 + len(self.kind.further_lines))
        return self.kind.compute(bars, *self.periods)


def parse_indicator(text: str) -> Indicator:
    """Read a name such as `macd:12,26,9`. Periods that are left out have their usual values."""
    name, _, rest = text.strip().lower().partition(":")
    name = name.strip().replace("_", "-")
    name = _OTHER_NAMES.get(name, name)
    if name not in KINDS:
        raise BadInput(f"there is no indicator {quoted(name)}; {hint(name, KINDS)}")
    defaults, given = KINDS[name].defaults, re.split(" *[,:/] *", rest.strip()) if rest.strip() else []
    if len(given) > len(defaults) or not all(re.fullmatch("[0-9]{1,9}", period) for period in given):
        raise BadInput(f"{quoted(text)} is not like {Indicator(name, defaults)}, in whole numbers of bars")
    return Indicator(name, (*map(int, given), *defaults[len(given) :]))
