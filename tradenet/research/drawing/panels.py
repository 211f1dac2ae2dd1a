"""A chart as panels over one axis, whose x is the number of the bar: nights and weekends take no room."""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np

from tradenet.backtest.result import Result
from tradenet.core.trading.advice import Side
from tradenet.html_reports.charts import time_ticks
from tradenet.html_reports.page import written
from tradenet.research.chart_data import ChartData, Study
from tradenet.research.drawing.canvas import FALL, INK, LINES, MUTED, RISE, styled, titled
from tradenet.research.indicators import Line

from matplotlib import ticker  # isort: skip
from matplotlib.axes import Axes  # isort: skip
from matplotlib.figure import Figure  # isort: skip

MAX_CANDLES = 300  # More bars are merged.
MAX_MARKS = 2000  # On each side.
WIDE_RANGE = 4  # Prices that span more than this factor get a logarithmic scale.
LEGEND_INCHES = 0.22

_DASHED = (0, (4, 3))


class _Candles:
    """The candles to draw. Each merges several bars if there are too many."""

    def __init__(self, chart: ChartData) -> None:
        prices, count = chart.history.prices, len(chart.history.bars)
        self.bars = math.ceil((count - chart.first) / MAX_CANDLES)
        self.starts = np.arange(chart.first, count, self.bars)
        ends = np.minimum(self.starts + self.bars, count) - 1
        self.x = (self.starts + ends) / 2
        self.open, self.close = prices.open[self.starts], prices.close[ends]
        self.high = np.maximum.reduceat(prices.high, self.starts)
        self.low = np.minimum.reduceat(prices.low, self.starts)
        volumes = np.array([float(bar.volume or 0) for bar in chart.history.bars])
        self.volume = np.add.reduceat(volumes, self.starts)
        self.colours = [RISE if has_risen else FALL for has_risen in self.close >= self.open]


def draw(chart: ChartData) -> Figure:
    candles, apart = _Candles(chart), [each for each in chart.studies if not each.indicator.kind.is_price]
    has_volume = bool(candles.volume.any())
    heights = [4.4, *([0.8] if has_volume else []), *[1.35] * len(apart), *([1.9] if chart.result else [])]
    with styled():
        figure = titled(*_headings(chart, candles), 14, sum(heights) + 1)
        panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        remaining = iter(panels)
        _draw_prices(next(remaining), chart, candles)
        if has_volume:
            _draw_volume(next(remaining), candles)
        for study in apart:
            _draw_study(next(remaining), study, chart.first)
        if chart.result is not None:
            _draw_equity(next(remaining), chart, chart.result)
        _finish(list(panels), heights, chart, candles)
    return figure


def _headings(chart: ChartData, candles: _Candles) -> tuple[str, str]:
    history, result = chart.history, chart.result
    span = f"{written(history.bars[chart.first].time)} to {written(history.bars[-1].time)}"
    merged = f", {candles.bars} to a candle" if candles.bars > 1 else ""
    facts = [span, f"{len(history.bars) - chart.first:,} bars of {history.interval}{merged}"]
    if result is None:
        return history.symbol, "  ·  ".join(facts)
    for settings in (result.assumptions, result.parameters):
        facts.append(
            ", ".join(f"{name} {value}" for name, value in settings.items() if value != "none").replace(
                "_", " "
            )
        )
    return f"{result.strategy} on {history.symbol}", "  ·  ".join(filter(None, facts))


def _draw_prices(panel: Axes, chart: ChartData, candles: _Candles) -> None:
    bottom, height = np.minimum(candles.open, candles.close), abs(candles.close - candles.open)
    colours = candles.colours
    panel.vlines(candles.x, candles.low, candles.high, colours, linewidth=0.7)
    panel.bar(candles.x, height, 0.62 * candles.bars, bottom, color=colours, edgecolor=colours, linewidth=0.5)
    overlaid = (study for study in chart.studies if study.indicator.kind.is_price)
    for study, colour in zip(overlaid, cycle(LINES)):
        [line] = study.lines.values()
        _plot(panel, line, chart.first, colour, str(study.indicator))
    if chart.result is not None:
        _draw_trades(panel, chart, chart.result, candles)
    panel.use_sticky_edges = False
    panel.margins(y=0.07)
    high = candles.high.max()
    _scale(panel, candles.low.min(initial=high, where=candles.low != 0), high, (1, 2, 5))


def _draw_trades(panel: Axes, chart: ChartData, result: Result, candles: _Candles) -> None:
    """Mark each trade beside its candle and pointing at it, so that the marks hide nothing."""
    places = {point.time: at for at, point in enumerate(result.curve) if at >= chart.first}
    for side, marker, colour, prices in (
        (Side.BUY, [(0, -0.7), (0.75, -2), (-0.75, -2), (0, -0.7)], LINES[0], candles.low),
        (Side.SELL, [(0, 0.7), (0.75, 2), (-0.75, 2), (0, 0.7)], INK, candles.high),
    ):
        x = np.array(
            [places[fill.time] for fill in result.fills if fill.side == side and fill.time in places], int
        )
        label, size = f"{side} ({len(x):,})", 22 if len(x) <= 60 else 14
        x = x[:: len(x) // MAX_MARKS + 1]
        y = prices[(x - chart.first) // candles.bars]
        panel.plot(x, y, linestyle="", marker=marker, markersize=size, color=colour, markeredgewidth=0)
        panel.plot([], [], "^" if side == Side.BUY else "v", color=colour, label=label)


def _draw_volume(panel: Axes, candles: _Candles) -> None:
    panel.bar(candles.x, candles.volume, 0.7 * candles.bars, color=candles.colours, alpha=0.55)
    panel.plot([], [], "s", color=MUTED, label="volume")
    panel.yaxis.set_major_formatter(
        ticker.FuncFormatter(lambda value, _: ticker.EngFormatter(sep="").format_eng(value).replace("G", "B"))
    )
    panel.yaxis.set_major_locator(ticker.MaxNLocator(2))


def _draw_study(panel: Axes, study: Study, first: int) -> None:
    kind = study.indicator.kind
    for level in kind.levels:
        panel.axhline(level, color=MUTED, linewidth=0.6, linestyle=_DASHED)
    names = (str(study.indicator), *kind.further_lines)
    colours = (INK, RISE, FALL) if study.indicator.name == "adx" else LINES
    for name, line, colour in zip(names, study.lines.values(), colours, strict=False):
        if "histogram" in name:
            x = np.arange(first, len(line))
            panel.fill_between(x, line[first:], step="mid", color=MUTED, alpha=0.5, linewidth=0, label=name)
        else:
            _plot(panel, line, first, colour, name)
    panel.yaxis.set_major_locator(
        ticker.FixedLocator(kind.levels) if len(kind.levels) > 1 else ticker.MaxNLocator(4)
    )


def _draw_equity(panel: Axes, chart: ChartData, result: Result) -> None:
    """Draw the equity and buy-and-hold, both from 100.

    With no capital, 100 stands for the value of the largest position.
    """
    first, close = chart.first, chart.history.prices.close
    profit = np.array([float(point.equity) for point in result.curve])
    largest = float(max(abs(point.position) for point in result.curve[first:]))
    opening = chart.capital + profit[first] if chart.capital else largest * close[first]
    lines = {
        "equity, after costs": 100 + 100 * (profit - profit[first]) / (opening if opening > 0 else np.inf)
    }
    if close[first] > 0:
        lines["buy and hold"] = 100 * close / close[first]
    panel.axhline(100, color=MUTED, linewidth=0.6, linestyle=_DASHED)
    for (name, line), colour in zip(lines.items(), (LINES[0], MUTED), strict=False):
        _plot(panel, line, first, colour, f"{name}: {line[-1] - 100:+,.1f}%")
    shown = np.concatenate([line[first:] for line in lines.values()])
    _scale(panel, shown.min(), shown.max(), (1, 3))


def _scale(panel: Axes, low: float, high: float, steps: tuple[int, ...]) -> None:
    if high > WIDE_RANGE * low > 0:
        panel.set_yscale("log")
        panel.yaxis.set_major_locator(ticker.LogLocator(subs=steps if high < 1000 * low else (1,)))
        panel.yaxis.set_minor_locator(ticker.NullLocator())
    panel.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))


def _plot(panel: Axes, line: Line, first: int, colour: str, label: str) -> None:
    width = 1.2 if len(line) - first < 1000 else 0.7
    panel.plot(np.arange(first, len(line)), line[first:], color=colour, linewidth=width, label=label)


def _finish(panels: Sequence[Axes], heights: Sequence[float], chart: ChartData, candles: _Candles) -> None:
    ticks = time_ticks([bar.time for bar in chart.history.bars[chart.first :]])
    panels[0].set_xticks([at + chart.first for at, _ in ticks], [label for _, label in ticks])
    panels[0].set_xlim(chart.first - candles.bars, len(chart.history.bars) - 1 + candles.bars)
    for panel, inches in zip(panels, heights, strict=True):
        scale = panel.yaxis.get_transform()
        low, high = scale.transform(np.array(panel.get_ylim()))
        panel.set_ylim(
            *scale.inverted().transform(np.array([low, high + (high - low) * LEGEND_INCHES / inches]))
        )
        panel.grid(True)
        panel.yaxis.tick_right()
        panel.tick_params(length=0)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="upper left", ncols=8, borderaxespad=0.2, handlelength=1.2, columnspacing=1.2)
