"""What a sweep has found, told so that luck cannot pass for skill."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from tradenet.research.bar_history import History
from tradenet.research.heat_map_data import HeatMap, Period
from tradenet.research.indicators import Line
from tradenet.research.sweeps.grid import Grid
from tradenet.research.sweeps.job import COLUMNS, FIGURES, Scorer, SweepJob
from tradenet.research.sweeps.score_counts import HeatMapAxis, ScoreCounts
from tradenet.strategy.parameters import written

PLACES = 4
MIN_FOR_CORRELATION = 10


@dataclass(frozen=True)
class Findings:
    """A sweep's best combinations, with how they and all the rest did on bars that did not rank them."""

    strategy: str
    symbol: str
    costs: dict[str, str]
    measure: str  # The figure of the training period that ranks.
    combinations: int
    skipped: int
    train: Period
    test: Period
    rows: list[dict[str, Any]]  # Best in training first.
    median_in_test: float
    percent_ahead_in_test: float  # Of all combinations: those that beat buy-and-hold.
    rank_correlation: float | None  # Of training and test.
    heat_map: HeatMap
    notes: list[str]

    @property
    def verdict(self) -> list[str]:
        """A few sentences on whether the winner and the rest beat buy-and-hold in the test."""
        name = "Sharpe ratio" if self.measure == "sharpe" else "return"
        unit = "" if self.measure == "sharpe" else "%"
        won, held = self.rows[0][f"test_{self.measure}"], self.test.buy_and_hold[self.measure]
        lines = [
            f"On unseen bars the winner {'beat' if won > held else 'did not beat'} buy-and-hold: "
            f"a {name} of {won:,.2f}{unit} against {held:,.2f}{unit}.",
            f"There, the median combination had {self.median_in_test:,.2f}{unit}, "
            f"and {self.percent_ahead_in_test:.0f}% of them beat buy-and-hold.",
        ]
        if self.rank_correlation is not None:
            lines.append(
                f"Ranks in training and in the test correlate by {self.rank_correlation:.2f}, "
                "where 0 means that training foretold nothing."
            )
        return lines

    def save_heat_map(self, path: str | os.PathLike[str]) -> None:
        """Draw the heat map to a file, as PNG or SVG by its name."""
        from tradenet.research.drawing.canvas import save
        from tradenet.research.drawing.heat_map import draw

        title = f"{self.strategy} on {self.symbol}"
        save(draw(self.heat_map, self.train, self.test, self.measure, title, self.verdict[0]), path)


def findings_of(job: SweepJob, history: History, counts: ScoreCounts, measure: str) -> Findings:
    cut, bars, held = job.last_training_bar, history.bars, Scorer(job).buy_and_hold()
    train = Period(bars[0].time, bars[cut].time, cut + 1, _named(held[:3]))
    test = Period(bars[cut + 1].time, bars[-1].time, len(bars) - cut - 1, _named(held[4:7]))
    trained, tested = counts.sample[:, counts.column], counts.sample[:, counts.column + len(FIGURES)]
    notes = [f"{counts.skipped:,} combinations were skipped, the first because {counts.why_skipped}"]
    return Findings(
        job.kind.__name__,
        history.symbol,
        job.costs,
        measure,
        counts.done,
        counts.skipped,
        train,
        test,
        [_row(rank, row, job.grid) for rank, row in enumerate(counts.best, 1)],
        round(float(np.median(tested)), PLACES),
        round(100 * float(np.mean(tested.round(PLACES) > test.buy_and_hold[measure])), PLACES),
        _rank_correlation(trained, tested),
        _heat_map(counts, job.grid),
        (notes if counts.skipped else []) + _idleness(counts),
    )


def _named(figures: tuple[float, ...]) -> dict[str, float]:
    return {name: round(value, PLACES) for name, value in zip(FIGURES, figures, strict=False)}


def _row(rank: int, row: Line, grid: Grid) -> dict[str, Any]:
    parameters = {name: written(value, name) for name, value in grid.at(int(row[0])).items()}
    figures = zip(COLUMNS[1:], row[1:].tolist(), strict=True)
    rounded = {
        name: int(value) if name.endswith("trades") else round(value, PLACES) for name, value in figures
    }
    return {"rank": rank, "parameters": parameters, **rounded}


def _idleness(counts: ScoreCounts) -> list[str]:
    if counts.best[0, COLUMNS.index("train_trades")]:
        return []
    return ["the winner never traded in training: either nothing that did gained, or the capital buys no lot"]


def _rank_correlation(first: Line, second: Line) -> float | None:
    if len(first) < MIN_FOR_CORRELATION or not (np.ptp(first) and np.ptp(second)):
        return None
    return round(float(np.corrcoef(_ranks(first), _ranks(second))[0, 1]), PLACES)


def _ranks(values: Line) -> Line:
    """Rank the values. Equal values share the mean of their ranks."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[places], np.float64)


def _heat_map(counts: ScoreCounts, grid: Grid) -> HeatMap:
    def cells(column: int) -> Line:
        flat = np.full(counts.up.cells * counts.across.cells, np.nan)
        flat[counts.cell_of(counts.cells)] = counts.cells[:, column]
        return flat.reshape(counts.up.cells, counts.across.cells)

    def labels(side: HeatMapAxis) -> list[str]:
        values = grid.axes.get(side.name, [""])
        return [written(value, side.name) for value in values[:: side.values_a_cell]]

    return HeatMap(
        counts.across.name,
        counts.up.name,
        labels(counts.across),
        labels(counts.up),
        cells(counts.column),
        cells(counts.column + len(FIGURES)),
        divmod(int(counts.cell_of(counts.best[:1])[0]), counts.across.cells),
    )
