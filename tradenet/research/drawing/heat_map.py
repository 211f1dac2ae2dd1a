"""A sweep's heat map: the training period beside the test."""

import numpy as np

from tradenet.core.trading.values import printable
from tradenet.html_reports.page import written
from tradenet.research.drawing.canvas import INK, styled, titled
from tradenet.research.heat_map_data import HeatMap, Period

from matplotlib import colormaps  # isort: skip
from matplotlib.axis import Axis  # isort: skip
from matplotlib.colors import CenteredNorm  # isort: skip
from matplotlib.figure import Figure  # isort: skip

MAX_LABELS = 12
EMPTY = "#b9bfc8"


def draw(heat: HeatMap, train: Period, test: Period, measure: str, title: str, verdict: str) -> Figure:
    """Draw both periods. White is the score of buy-and-hold, so only blue cells have beaten it."""
    subtitle = f"Each cell is its best combination in training. Blue beats buy-and-hold. {verdict}"
    with styled():
        figure = titled(title, subtitle, 14, 6.4)
        sides = (("Training", train, heat.train), ("Test, unseen", test, heat.test))
        for panel, (name, period, cells) in zip(figure.subplots(1, 2), sides, strict=True):
            held = period.buy_and_hold[measure]
            norm = CenteredNorm(held, float(np.nanmax(abs(cells - held))) or 1)
            colours = colormaps["RdBu"].with_extremes(bad=EMPTY)
            image = panel.imshow(cells, colours, norm, aspect="auto", origin="lower", interpolation="nearest")
            scale = figure.colorbar(image, label=measure.replace("_", " "))
            scale.ax.axhline(held, color=INK, linewidth=1)
            row, column = heat.winner
            panel.plot(column, row, "*", markersize=15, color="#ffd23f", markeredgecolor=INK, clip_on=False)
            span = f"{written(period.start)} to {written(period.end)}"
            panel.set_title(f"{name}: {span}\nBuy and hold: {held:,.2f}", loc="left", size=10.5)
            _label(panel.xaxis, heat.across, heat.columns)
            _label(panel.yaxis, heat.up, heat.rows)
    return figure


def _label(axis: Axis, name: str, values: list[str]) -> None:
    places = range(0, len(values), -(-len(values) // MAX_LABELS))
    axis.set_ticks(list(places), [printable(values[at], 20) for at in places])
    axis.set_label_text(printable(name, 60))
