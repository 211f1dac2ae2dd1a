"""Line charts as inline SVG, for any report. `page` has their colours.

Text and marks are placed in percent and only the lines are stretched, so a chart fits any width with no
script. However long a series is, a chart's size is bounded.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from html import escape
from itertools import groupby, pairwise
from typing import Literal

COLUMNS = 700  # Each keeps its highest and its lowest point, so that no spike is lost.
MAX_MARKS = 300  # Of one kind.
SMALL_MARKS_FROM = 60
MAX_X_TICKS = 8
Y_TICKS = 5

XY = tuple[float, float]
Tick = tuple[float, str]
Colour = Literal["main", "muted", "good", "bad", "warm", "plum"]
PALETTE: tuple[Colour, ...] = ("main", "warm", "good", "plum", "bad", "muted")

# Coarsest first: a label, the field that it ends in, and that field's round steps.
_CALENDAR = (
    ("%Y", "year", (1, 2, 5, 10, 20, 50)),
    ("%b %Y", "month", (1, 2, 3, 6)),
    ("%d %b", "day", (1,)),
    ("%H:00", "hour", (1, 2, 3, 6)),
    ("%H:%M", "minute", (1, 2, 5, 10, 15, 30)),
    ("%H:%M:%S", "second", (1, 2, 5, 10, 15, 30)),
)
_SHAPES = {"up": "M0 2l5 9h-10z", "down": "M0-2l5-9h-10z"}


@dataclass(frozen=True)
class ChartLine:
    """One labelled line of a chart."""

    label: str
    points: Sequence[XY]  # By rising x.
    colour: Colour = "main"
    is_filled: bool = False  # As far as zero.


@dataclass(frozen=True)
class ChartMarkers:
    """A labelled set of triangles on a chart, such as its purchases."""

    label: str
    points: Sequence[XY]
    colour: Colour
    shape: Literal["up", "down"]  # A triangle that points at its place.


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float

    def percent(self, value: float) -> float:
        return 100 * (value - self.low) / (self.high - self.low) if self.high > self.low else 50


def chart(
    title: str,
    lines: Sequence[ChartLine],
    ticks: Sequence[Tick],
    marks: Sequence[ChartMarkers] = (),
    height_px: int = 240,
) -> str:
    """Render a chart as a `<figure>`. The first line is drawn on top."""
    drawn = [thinned(line.points) for line in lines]
    everything = [point for points in (*drawn, *(each.points for each in marks)) for point in points] or [
        (0, 0)
    ]
    places = [x for x, _ in (*everything, *ticks)]
    across = _Scale(min(places), max(places))
    up, levels = _round_scale(min(y for _, y in everything), max(y for _, y in everything))
    paths = [_path(line, points, across, up) for line, points in zip(lines, drawn, strict=True)]
    return (
        f"<figure><figcaption><b>{escape(title)}</b>{_legend(lines, marks)}</figcaption>"
        f'<div class="plot"><svg role="img" aria-label="{escape(title)}" height="{height_px}">'
        f"{_grid(levels, ticks, across, up)}"
        f'<svg viewBox="0 0 100 100" preserveAspectRatio="none">{"".join(reversed(paths))}</svg>'
        f"{''.join(_marks(each, across, up) for each in marks)}</svg></div></figure>"
    )


def thinned(points: Sequence[XY]) -> Sequence[XY]:
    """Reduce a long series to its ends, and the highest and lowest point of each column."""
    if len(points) <= 2 * COLUMNS:
        return points
    kept = [points[0]]
    for column in range(COLUMNS):
        part = points[column * len(points) // COLUMNS : (column + 1) * len(points) // COLUMNS]
        kept += sorted({min(part, key=_height), max(part, key=_height)})
    return [*kept, points[-1]]


def time_ticks(times: Sequence[date | datetime]) -> list[Tick]:
    """Choose calendar ticks for a chart whose x is the place in `times`.

    Such a chart leaves out nights and weekends.
    """
    sample = range(0, len(times), len(times) // 5000 + 1)
    turns: list[Tick] = []
    for form, field, steps in _CALENDAR if times and isinstance(times[0], datetime) else _CALENDAR[:3]:
        labelled = [(at, times[at].strftime(form)) for at in sample]
        turns = [tick for before, tick in pairwise(labelled) if tick[1] != before[1]]
        step = next((step for step in steps if len(turns) <= step * MAX_X_TICKS), 1)
        turns = [(at, label) for at, label in turns if getattr(times[int(at)], field) % step == 0]
        if len(turns) >= 3:
            break
    return turns[:: math.ceil(len(turns) / MAX_X_TICKS) or 1]


def round_ticks(low: float, high: float, unit: str = "") -> list[Tick]:
    """Choose ticks at round numbers from `low` to `high`."""
    return [(at, label + unit) for at, label in _round_scale(low, high)[1] if low <= at <= high]


def _height(point: XY) -> float:
    return point[1]


def _round_scale(low: float, high: float) -> tuple[_Scale, list[Tick]]:
    if high - low <= abs(high) * 1e-9:
        low, high = low - (abs(low) / 100 or 1), high + (abs(high) / 100 or 1)
    power = math.floor(math.log10((high - low) / Y_TICKS))
    step = next(each * 10.0**power for each in (1, 2, 5, 10) if each * 10.0**power * Y_TICKS >= high - low)
    levels = [count * step for count in range(math.floor(low / step), math.ceil(high / step) + 1)]
    places = max(-math.floor(math.log10(step) + 1e-9), 0)
    unit, suffix = (1e6, "M") if step >= 1e6 else (1, "")
    return _Scale(levels[0], levels[-1]), [(each, f"{each / unit:,.{places}f}{suffix}") for each in levels]


def _grid(levels: Iterable[Tick], ticks: Iterable[Tick], across: _Scale, up: _Scale) -> str:
    parts = []
    for level, label in levels:
        y = f"{100 - up.percent(level):.2f}%"
        parts.append(f'<line class="{"grid" if level else "zero"}" x2="100%" y1="{y}" y2="{y}"/>')
        parts.append(f'<text class="y" dx="-8" dy="4" y="{y}">{escape(label)}</text>')
    for number, (at, label) in enumerate(ticks):
        x = f"{across.percent(at):.2f}%"
        parts.append(f'<line class="grid" x1="{x}" x2="{x}" y2="100%"/>')
        parts.append(
            f'<text class="x{" odd" * (number % 2)}" x="{x}" y="100%" dy="18">{escape(label)}</text>'
        )
    return "".join(parts)


def _path(line: ChartLine, points: Sequence[XY], across: _Scale, up: _Scale) -> str:
    if not points:
        return ""
    course = "M" + " ".join(f"{across.percent(x):.2f},{100 - up.percent(y):.1f}" for x, y in points)
    back = f"V{min(max(100 - up.percent(0), 0), 100):.1f}H{across.percent(points[0][0]):.2f}z"
    area = f'<path class="area {line.colour}" d="{course}{back}"/>' if line.is_filled else ""
    return f'{area}<path class="line {line.colour}" d="{course}"/>'


def _marks(marks: ChartMarkers, across: _Scale, up: _Scale) -> str:
    shown: Iterable[XY] = marks.points
    if len(marks.points) > MAX_MARKS:
        columns = groupby(sorted(marks.points), lambda point: across.percent(point[0]) * MAX_MARKS // 100)
        shown = (next(column) for _, column in columns)
    size = ' transform="scale(.65)"' if len(marks.points) >= SMALL_MARKS_FROM else ""
    shape = f'<path d="{_SHAPES[marks.shape]}"{size}/>'
    placed = (
        f'<svg x="{across.percent(x):.2f}%" y="{100 - up.percent(y):.1f}%">{shape}</svg>' for x, y in shown
    )
    return f'<g class="marks {marks.colour}">{"".join(placed)}</g>'


def _legend(lines: Sequence[ChartLine], marks: Sequence[ChartMarkers]) -> str:
    keys = [(f"{line.colour} stroke", line.label) for line in lines if line.label]
    for each in marks:
        some = " (thinned)" if len(each.points) > MAX_MARKS else ""
        keys.append((f"{each.colour} {each.shape}", each.label + some))
    return "".join(f'<span><i class="{style}"></i>{escape(label)}</span>' for style, label in keys)
