"""All that a worker needs, and how it scores a combination.

A strategy runs once through the whole history. Its equity curve is then cut at the last training bar, and
since no strategy sees a later bar, nothing after the cut can have touched the figures before it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tradenet.backtest.inputs import parse_slippage
from tradenet.backtest.result import Result
from tradenet.core.market.ticks_and_fees import parse_fees
from tradenet.core.market.times import DAY_SECONDS
from tradenet.core.trading.values import SMALLEST, trimmed
from tradenet.errors import BadInput, TradenetError
from tradenet.research import compiled_loops
from tradenet.research.bar_history import History
from tradenet.research.charts import backtest
from tradenet.research.indicators import Line
from tradenet.research.price_arrays import Prices
from tradenet.research.rule import Rule, capital_of
from tradenet.research.sweeps.grid import Grid
from tradenet.strategy.interface import Strategy
from tradenet.strategy.runner import CALLBACKS
from tradenet.strategy.user_code_errors import StrategyError, fault, files_of

FIGURES = ("return_percent", "sharpe", "drawdown_percent", "trades")
COLUMNS = ("number", *(f"{period}_{figure}" for period in ("train", "test") for figure in FIGURES))
YEAR_SECONDS = 365.25 * DAY_SECONDS


class Scores(NamedTuple):
    """The figures of some combinations, and how many others were skipped."""

    rows: Line  # Of `COLUMNS`.
    skipped: int
    why_skipped: str  # The first.


def is_compiled(kind: type[Strategy]) -> bool:
    """Whether a strategy is a plain `Rule`, which can be scored on arrays and not bar by bar."""
    return issubclass(kind, Rule) and all(getattr(kind, name) is getattr(Rule, name) for name in CALLBACKS)


@dataclass(frozen=True)
class SweepJob:
    """All that a worker needs to score any combination."""

    kind: type[Strategy]
    grid: Grid
    columns: Line
    fill_prices: Line  # Of a purchase and of a sale at each open.
    costs: dict[str, str]
    last_training_bar: int
    bars_a_year: float
    history: History | None  # For a strategy that has to be run bar by bar.

    @classmethod
    def of(
        cls, kind: type[Strategy], grid: Grid, history: History, costs: dict[str, str], last_training_bar: int
    ) -> "SweepJob":
        """Make the job for a history.

        The fill prices are worked out exactly: a float would round some of them the other way.
        """
        slippage, opens = parse_slippage(costs["slippage"]), [bar.open for bar in history.bars]
        fill_prices = [
            [float(max(trimmed(open + sign * slippage.at(open)), SMALLEST)) for open in opens]
            for sign in (1, -1)
        ]
        years = (history.seconds[last_training_bar] - history.seconds[0]) / YEAR_SECONDS
        return cls(
            kind,
            grid,
            history.prices.columns,
            np.array(fill_prices),
            costs,
            last_training_bar,
            float(last_training_bar / years),
            None if is_compiled(kind) else History(history.symbol, history.bars),
        )


class Scorer:
    """Scores a job's combinations. Each thread needs its own."""

    def __init__(self, job: SweepJob) -> None:
        self._job, self._prices, fees = job, Prices(job.columns), parse_fees(job.costs)
        self._bought_at, self._sold_at = np.array(job.fill_prices)
        self._costs = compiled_loops.Costs(
            float(fees.per_share), float(fees.percent / 100), float(fees.minimum)
        )

    def scores(self, numbers: Iterable[int]) -> Scores:
        rows, skipped, why_skipped = [], 0, ""
        for number in numbers:
            strategy = self.strategy(number)
            if isinstance(strategy, str):
                skipped, why_skipped = skipped + 1, why_skipped or strategy
                continue
            try:
                rows.append((number, *self.figures(*self.run(strategy), capital_of(strategy))))
            except Exception as error:  # It is somebody else's code.
                raise self._fault(error, number) from error
        return Scores(np.array(rows, np.float64).reshape(-1, len(COLUMNS)), skipped, why_skipped)

    def strategy(self, number: int) -> Strategy | str:
        """Make the strategy of a combination, or return why it makes none."""
        try:
            strategy = self._job.kind(**self._job.grid.at(number))
            needed = strategy.bars_needed
        except ValueError as refusal:
            return str(refusal) or type(refusal).__name__
        except Exception as error:
            raise self._fault(error, number) from error
        if needed > (count := self._job.last_training_bar + 1):
            return f"it needs {needed} bars, and the training period has only {count}"
        return strategy

    def run(self, strategy: Strategy) -> tuple[Line, Line]:
        """Return the position and the profit at each close."""
        if self._job.history is not None:
            return curves_of(backtest(strategy, self._job.history, self._job.costs))
        if not isinstance(strategy, Rule):
            raise BadInput(f"{type(strategy).__name__} is not a Rule")
        stances, close = strategy._stances(self._prices, 0), self._prices.close
        return compiled_loops.trade(
            stances, close, self._bought_at, self._sold_at, strategy._sizing, self._costs
        )

    def figures(self, positions: Line, profits: Line, capital: float) -> tuple[float, ...]:
        """Return `FIGURES` for the training period, and then for the test."""
        cut, close, pace = self._job.last_training_bar, self._prices.close, self._job.bars_a_year
        train = compiled_loops.score(positions, profits, close, 0, cut, capital, pace)
        return train + compiled_loops.score(positions, profits, close, cut, len(close) - 1, capital, pace)

    def buy_and_hold(self) -> tuple[float, ...]:
        close = self._prices.close
        return self.figures(np.ones(len(close)), close - close[0], 0.0)

    def _fault(self, error: Exception, number: int) -> StrategyError:
        told = error if isinstance(error, TradenetError) else fault(error, files_of(self._job.kind))
        settings = ", ".join(f"{name}={value}" for name, value in self._job.grid.at(number).items())
        return StrategyError(f"with {settings}: {told}")


def curves_of(result: Result) -> tuple[Line, Line]:
    positions, profits = np.array(
        [(point.position, point.equity) for point in result.curve], np.float64
    ).T.copy()
    return positions, profits
