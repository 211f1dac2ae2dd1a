"""The data that a sweep's heat map shows. `sweeps.findings` computes it, and `drawing.heat_map` draws it."""

from dataclasses import dataclass
from datetime import date

from tradenet.research.indicators import Line


@dataclass(frozen=True)
class Period:
    """A sweep's training or test period, and the figures of buy-and-hold over it."""

    start: date
    end: date
    bars: int
    buy_and_hold: dict[str, float]


@dataclass(frozen=True)
class HeatMap:
    """Scores over a grid of two parameters, in training and in the test.

    Each cell holds the combination there that did best in training. A cell with none is NaN.
    """

    across: str
    up: str
    columns: list[str]
    rows: list[str]
    train: Line
    test: Line
    winner: tuple[int, int]  # Its row and column.
