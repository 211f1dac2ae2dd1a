"""Makes a chart from bars, indicators and a strategy, to be drawn or printed."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import Any, Unpack

from tradenet.backtest.bar_backtest import run_on_bars
from tradenet.backtest.inputs import instrument_of, parse_slippage
from tradenet.backtest.result import ORDER, Entry, Result
from tradenet.core.market.ticks_and_fees import parse_fees
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.values import trimmed
from tradenet.errors import BadInput
from tradenet.research.bar_history import History
from tradenet.research.chart_data import ChartData, Study
from tradenet.research.costs import CostOptions, with_defaults
from tradenet.research.indicators import parse_indicator
from tradenet.strategy.interface import Strategy

MAX_INDICATORS = 20
MAX_OF_A_RULE = 3  # A family of stochastics would fill the page.


@dataclass(frozen=True)
class Chart(ChartData):
    """Bars with indicators and a strategy's trades, to save as a picture or to read as rows."""

    def last(self, bars: int) -> "Chart":
        """Return a chart that shows only the last so many bars.

        Indicators and trades still come from them all.
        """
        if bars < 1:
            raise BadInput(f"a chart cannot show {bars} bars")
        return replace(self, first=max(len(self.history.bars) - bars, 0))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Draw the chart to a file, as PNG or SVG by its name."""
        from tradenet.research.drawing.canvas import save
        from tradenet.research.drawing.panels import draw

        save(draw(self), path)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield a row for each bar shown, with its indicators and any trade."""
        lines = {name: line for study in self.studies for name, line in study.lines.items()}
        orders, fills = self._by_time(ORDER), self._by_time("fill")
        for at in range(self.first, len(self.history.bars)):
            bar = self.history.bars[at]
            row: dict[str, Any] = {name: getattr(bar, name) for name in bar.__struct_fields__}
            row |= {
                name: float(line[at]) if math.isfinite(line[at]) else None for name, line in lines.items()
            }
            if self.result is not None:
                point = self.result.curve[at]
                row |= {
                    "signal": orders[bar.time][-1].side.value if bar.time in orders else None,
                    "trade": fills[bar.time][-1].side.value if bar.time in fills else None,
                    "trade_price": fills[bar.time][-1].price if bar.time in fills else None,
                    "position": point.position,
                    "equity": trimmed(point.equity),
                }
            yield row

    def _by_time(self, event: str) -> dict[date, list[Entry]]:
        entries = defaultdict(list)
        for entry in self.result.log if self.result else ():
            if entry.event == event:
                entries[entry.time].append(entry)
        return dict(entries)


def chart(
    history: History,
    indicators: Iterable[str] = (),
    strategy: Strategy | None = None,
    **costs: Unpack[CostOptions],
) -> Chart:
    """Make a chart, and backtest the strategy if there is one.

    If no indicators are named, those of a `Rule` are shown.
    """
    names = [indicators] if isinstance(indicators, str) else list(dict.fromkeys(indicators))
    if strategy is None:
        return Chart(history, _studies(history, names))
    from tradenet.research.rule import Rule, capital_of

    if not names and isinstance(strategy, Rule):
        names = list(strategy.indicators())[:MAX_OF_A_RULE]
    studies = _studies(history, names)
    return Chart(history, studies, backtest(strategy, history, with_defaults(costs)), capital_of(strategy))


def backtest(strategy: Strategy, history: History, costs: dict[str, str]) -> Result:
    """Run a strategy over a history, bar by bar, with these costs and no limits."""
    slippage = parse_slippage(costs["slippage"])
    instrument = instrument_of(None, history.symbol)
    result = run_on_bars(
        strategy, instrument, history.interval, history.bars, Limits(), parse_fees(costs), slippage
    )
    result.symbol = history.symbol
    result.assumptions |= {name: value for name, value in costs.items() if Decimal(value.strip("% "))}
    return result


def _studies(history: History, names: list[str]) -> list[Study]:
    if len(names) > MAX_INDICATORS:
        raise BadInput(f"a chart takes {MAX_INDICATORS} indicators at most")
    return [_study(history, name) for name in names]


def _study(history: History, name: str) -> Study:
    indicator = parse_indicator(name)
    history.require(indicator.bars_needed, indicator)
    names = [name, *(f"{name}.{line}" for line in indicator.kind.further_lines)]
    return Study(indicator, dict(zip(names, indicator.lines(history.prices), strict=True)))
