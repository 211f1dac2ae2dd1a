"""All that is kept of a sweep's scores, in memory that does not depend on the size of the grid.

It does not depend on how the combinations were dealt out either, so any number of workers gives one result.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tradenet.research.indicators import Line
from tradenet.research.sweeps.grid import Grid
from tradenet.research.sweeps.job import COLUMNS, Scores

MAX_CELLS = 100  # Along each side of the heat map. Further values share cells.
MAX_SAMPLE = 10_000


@dataclass(frozen=True)
class HeatMapAxis:
    """One side of the heat map: a parameter, and how its values fall into cells."""

    name: str = ""
    stride: int = 1
    values: int = 1

    @property
    def values_a_cell(self) -> int:
        return math.ceil(self.values / MAX_CELLS)

    @property
    def cells(self) -> int:
        return math.ceil(self.values / self.values_a_cell)

    def cell_of(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        return numbers // self.stride % self.values // self.values_a_cell


def axes_of(grid: Grid) -> tuple[HeatMapAxis, HeatMapAxis]:
    """Choose the heat map's axes, across and up: the two parameters with the most values."""
    varied = sorted(
        (name for name in grid.axes if len(grid.axes[name]) > 1), key=lambda name: -len(grid.axes[name])
    )
    sides = [
        HeatMapAxis(name, grid.stride(name), len(grid.axes[name])) for name in varied or list(grid.axes)[:1]
    ]
    across, up, *_ = *sides, HeatMapAxis(), HeatMapAxis()
    return across, up


class ScoreCounts:
    """Keeps the best combinations, the best in each cell of the heat map, and a sample of them all."""

    def __init__(self, grid: Grid, measure: str, top: int) -> None:
        self.across, self.up = axes_of(grid)
        self.column, self._top = COLUMNS.index(f"train_{measure}"), top
        self.done = self.skipped = 0
        self.why_skipped = ""
        self.best, self.cells, self.sample = (np.empty((0, len(COLUMNS))) for _ in range(3))

    def add(self, scores: Scores) -> None:
        self.done += len(scores.rows) + scores.skipped
        self.skipped += scores.skipped
        self.why_skipped = self.why_skipped or scores.why_skipped
        self.best = self._ranked(self.best, scores.rows)[: self._top].copy()
        ranked = self._ranked(self.cells, scores.rows)
        self.cells = ranked[np.unique(self.cell_of(ranked), return_index=True)[1]]
        both = np.concatenate([self.sample, scores.rows])
        self.sample = both[np.argsort(_shuffled(both[:, 0]))[:MAX_SAMPLE]]

    def cell_of(self, rows: Line) -> NDArray[np.int64]:
        numbers = rows[:, 0].astype(np.int64)
        return self.up.cell_of(numbers) * self.across.cells + self.across.cell_of(numbers)

    def state(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in ("done", "skipped", "why_skipped", "best", "cells", "sample")
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.done, self.skipped, self.why_skipped = (
            int(state["done"]),
            int(state["skipped"]),
            str(state["why_skipped"]),
        )
        self.best, self.cells, self.sample = state["best"], state["cells"], state["sample"]

    def _ranked(self, *parts: Line) -> Line:
        """Sort rows with the best in training first. At a tie, the earlier in the grid goes first."""
        rows = np.concatenate(parts)
        return rows[np.lexsort((rows[:, 0], -rows[:, self.column]))]


def _shuffled(numbers: Line) -> NDArray[np.uint64]:
    """Give each number a different key, in an order that has nothing to do with the grid's."""
    keys = numbers.astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        keys *= np.uint64(factor)
        keys ^= keys >> np.uint64(32)
    return keys
