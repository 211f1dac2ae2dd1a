"""A sweep from start to end: plan it, estimate it, deal it out, and keep count."""

import logging
import math
import os
import random
import re
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import Unpack

import numpy as np

from tradenet.core.market.times import DAY_SECONDS
from tradenet.core.trading.values import parse_number, quoted
from tradenet.data.intervals import day_of
from tradenet.data.queries import parse_day
from tradenet.errors import BadInput
from tradenet.html_reports.page import duration
from tradenet.research.bar_history import History
from tradenet.research.charts import backtest
from tradenet.research.costs import CostOptions, with_defaults
from tradenet.research.rule import Rule
from tradenet.research.sweeps import executors
from tradenet.research.sweeps.checkpoint import SweepCheckpoint
from tradenet.research.sweeps.findings import Findings, findings_of
from tradenet.research.sweeps.grid import parse_grid
from tradenet.research.sweeps.job import Scorer, Scores, SweepJob, curves_of, is_compiled
from tradenet.research.sweeps.score_counts import ScoreCounts
from tradenet.strategy.interface import Strategy
from tradenet.strategy.loading import ENTRY_POINTS, find_class

log = logging.getLogger(__name__)

MEASURES = {"sharpe": "sharpe", "return": "return_percent"}
MAX_COMBINATIONS = 10**13  # A float holds each one's number exactly.
MAX_TOP = 100_000
MAX_JOBS = 256
MAX_STRETCH = 20_000
MIN_PERIOD_BARS = 5
MAX_AUDITED_BARS = 10_000
TRIAL_SECONDS, TRIAL_COMBINATIONS = 0.3, 100
STRETCH_SECONDS = 0.4
WORTH_WORKERS_SECONDS = 3  # Starting them takes about half of this.
CHECKPOINT_SECONDS = 2

_SIZING = {each.name for each in fields(Rule)}


def sweep(
    strategy: type[Strategy] | str,
    history: History,
    grid: Mapping[str, object] | None = None,
    *,
    split: date | str = "70%",
    rank: str = "sharpe",
    top: int = 10,
    jobs: int | None = None,
    scheduler: str | None = None,
    max_seconds: float = 3600,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    **costs: Unpack[CostOptions],
) -> Findings:
    """Try every combination of `grid`, and rank them on the bars before `split`.

    With a folder for `checkpoints`, the same call after an interrupt goes on from where that one was.
    """
    _check(rank, top, jobs)
    job = _plan(strategy, history, grid, split, with_defaults(costs))
    counts = ScoreCounts(job.grid, MEASURES[rank], top)
    checkpoint = None if checkpoints is None else SweepCheckpoint(Path(checkpoints), job, rank, top)
    if checkpoint is not None:
        checkpoint.restore(counts)
    seconds_each = _trial(job)
    seconds_alone = seconds_each * min(job.grid.size - counts.done, 10**30)
    with _executor(job, jobs, scheduler, seconds_alone) as executor:
        _announce(job, counts.done, seconds_alone / executor.size, executor.size, max_seconds)
        stretches = _stretches(counts.done, job.grid.size, seconds_each, executor.size)
        _run(executor.score(stretches), counts, checkpoint, lambda: progress(counts.done, job.grid.size))
    if not len(counts.best):
        raise BadInput(f"no combination of the grid can run; the first, because {counts.why_skipped}")
    _audit(job, history, int(counts.best[0, 0]))
    return findings_of(job, history, counts, MEASURES[rank])


def _check(rank: str, top: int, jobs: int | None) -> None:
    if rank not in MEASURES:
        raise BadInput(f"rank {quoted(rank)} is not one of {', '.join(MEASURES)}")
    if not 1 <= top <= MAX_TOP:
        raise BadInput(f"top must be from 1 to {MAX_TOP:,}, not {top}")
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise BadInput(f"jobs must be from 1 to {MAX_JOBS}, not {jobs}")


def _plan(
    strategy: type[Strategy] | str,
    history: History,
    grid: Mapping[str, object] | None,
    split: date | str,
    costs: dict[str, str],
) -> SweepJob:
    kind = find_class(strategy, Strategy, ENTRY_POINTS) if isinstance(strategy, str) else strategy
    if not (isinstance(kind, type) and issubclass(kind, Strategy)):
        raise BadInput(f"a sweep takes a subclass of tradenet.Strategy or the name of one, not {kind!r}")
    table = dict(grid or {})
    if table.keys() <= _SIZING:  # They say how much to trade, and not what to search.
        table = {**getattr(kind, "GRID", {}), **table}
    if not table:
        raise BadInput(f"{kind.__name__} has no grid of its own: give --grid FILE, or --set NAME=5..50")
    for at in np.flatnonzero(history.prices.columns.min(axis=0) <= 0)[-1:]:
        raise BadInput(
            f"returns need prices above zero, and the bar of {history.bars[at].time} has one that is not: "
            "give a --start after it"
        )
    return SweepJob.of(kind, parse_grid(kind, table), history, costs, _training_bars(history, split) - 1)


def _training_bars(history: History, split: date | str) -> int:
    bars = history.bars
    history.require(2 * MIN_PERIOD_BARS, "a sweep")
    if isinstance(split, str) and split.strip().endswith("%"):
        count = int(len(bars) * parse_number(split.strip()[:-1], "split") / 100)
    elif isinstance(split, str) and re.fullmatch(r"\d{0,4}(\.\d+)?", split.strip()):
        raise BadInput(f"split {quoted(split)} is neither a share such as 70% nor a date such as 2024-03-28")
    else:
        count = bisect_left(bars, parse_day(split, "split") or date.min, key=lambda bar: day_of(bar.time))
    if not MIN_PERIOD_BARS <= count <= len(bars) - MIN_PERIOD_BARS:
        raise BadInput(
            f"split {quoted(split)} must leave {MIN_PERIOD_BARS} bars on each side, "
            f"of the {len(bars)} from {bars[0].time} to {bars[-1].time}"
        )
    return count


def _trial(job: SweepJob) -> float:
    """Measure the seconds that a combination takes, on some that are spread over the grid.

    The first to run may compile.
    """
    scorer, chance = Scorer(job), random.Random(0)
    count, seconds, is_warm = 0, 0.0, False
    for _ in range(min(job.grid.size, TRIAL_COMBINATIONS)):
        began = time.perf_counter()
        has_run = not scorer.scores([chance.randrange(min(job.grid.size, MAX_COMBINATIONS))]).skipped
        if is_warm or not has_run or job.grid.size == 1:
            count, seconds = count + 1, seconds + time.perf_counter() - began
        is_warm = is_warm or has_run
        if seconds > TRIAL_SECONDS:
            break
    return max(seconds / count, 1e-6)


def _executor(
    job: SweepJob, jobs: int | None, scheduler: str | None, seconds: float
) -> AbstractContextManager[executors.Executor]:
    if scheduler is not None:
        return executors.on_cluster(job, scheduler)
    size = min(jobs or (executors.cores() if seconds > WORTH_WORKERS_SECONDS else 1), job.grid.size)
    return executors.alone(job) if size == 1 else executors.on_cores(job, size)


def _announce(job: SweepJob, done: int, seconds: float, workers: int, max_seconds: float) -> None:
    size = f"{job.grid.size:,} combinations ({job.grid.describe()})" if job.grid.size > 1 else "1 combination"
    estimate = f"about {_roughly(seconds)} on {workers} {'core' if workers == 1 else 'cores'}"
    if job.grid.size > MAX_COMBINATIONS:
        raise BadInput(f"the grid is too large: {size} would take {estimate}")
    if seconds > max_seconds:
        raise BadInput(
            f"the grid is too large: {size} would take {estimate}. "
            f"Make it smaller, or allow more than {_roughly(max_seconds)} with --max-time"
        )
    log.info("%s%s: %s", size, f", resumed after {done:,}" if done else "", estimate)


def _roughly(seconds: float) -> str:
    if seconds > 2 * 365 * DAY_SECONDS:
        return f"{seconds / 365 / DAY_SECONDS:,.0f} years"
    return " ".join(duration(math.ceil(seconds)).split()[:4])


def _stretches(first: int, end: int, seconds_each: float, workers: int) -> Iterator[range]:
    length = max(min(int(STRETCH_SECONDS / seconds_each), (end - first) // (4 * workers), MAX_STRETCH), 1)
    return (range(start, min(start + length, end)) for start in range(first, end, length))


def _run(
    scores: Iterator[Scores],
    counts: ScoreCounts,
    checkpoint: SweepCheckpoint | None,
    show: Callable[[], None],
) -> None:
    """Add up the scores, with a checkpoint now and then.

    An interrupt may come halfway through `add`, so the state after the last whole one is saved then.
    """
    saved_at, whole = time.monotonic(), counts.state()
    try:
        show()
        for each in scores:
            counts.add(each)
            whole = counts.state()
            if checkpoint is not None and time.monotonic() > saved_at + CHECKPOINT_SECONDS:
                checkpoint.save(counts)
                saved_at = time.monotonic()
            show()
    except BaseException:
        counts.restore(whole)
        if checkpoint is not None and counts.done:
            checkpoint.save(counts)
        raise
    if checkpoint is not None:
        checkpoint.discard()


def _audit(job: SweepJob, history: History, winner: int) -> None:
    """Check that the winner trades alike on arrays and bar by bar.

    On arrays a rule could read a later bar, which bar by bar it cannot.
    """
    if not is_compiled(job.kind) or job.kind.__module__.startswith("tradenet."):
        return
    parameters, early = job.grid.at(winner), History(history.symbol, history.bars[:MAX_AUDITED_BARS])
    swept, _ = Scorer(job).run(job.kind(**parameters))
    replayed, _ = curves_of(backtest(job.kind(**parameters), early, job.costs))
    for at in np.flatnonzero(np.sign(swept[: len(replayed)]) != np.sign(replayed))[:1]:
        raise BadInput(
            f"bar by bar, the winner trades otherwise from {history.bars[at].time} on: "
            f"{job.kind.__name__}.signals reads later bars, or more earlier ones than its bars_needed says"
        )
