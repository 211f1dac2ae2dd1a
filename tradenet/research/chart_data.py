"""The data that a chart shows. `charts` computes it, and `drawing.panels` draws it."""

from dataclasses import dataclass

from tradenet.backtest.result import Result
from tradenet.research.bar_history import History
from tradenet.research.indicators import Indicator, Line


@dataclass(frozen=True)
class Study:
    """An indicator, with its values at every bar."""

    indicator: Indicator
    lines: dict[str, Line]  # The first is under the name that was asked for, and the rest are `name.line`.


@dataclass(frozen=True)
class ChartData:
    """Bars, indicators and, if there is a strategy, the result of its backtest."""

    history: History
    studies: list[Study]
    result: Result | None = None
    capital: float = 0  # The strategy's, if it has one.
    first: int = 0  # The first bar that is shown.
