"""Made-up histories, and a strategy's trades by each of its two roads."""

import random
from decimal import Decimal

from hypothesis import strategies as st

from tests.backtest.scripts import bars
from tests.shared_data import shared_file
from tradenet.research import History, read
from tradenet.research.charts import backtest
from tradenet.research.costs import with_defaults
from tradenet.research.sweeps.grid import Grid
from tradenet.research.sweeps.job import Scorer, SweepJob, curves_of

ORCL = "bars/yahoo_new_orcl_1995_2014.csv"
FREE = {"fee_percent": 0, "slippage": 0}

# A move of the close, the open's distance from the last close, and the reach of the high and low, in cents.
MOVES = st.tuples(st.integers(-3, 3), st.integers(-1, 1), st.integers(0, 2), st.integers(0, 2))


def history(*prices):
    return History("TEST", bars(*prices))


def from_moves(moves):
    """On a coarse grid, so that there are flat stretches and exact ties."""
    rows, close = [], 1000
    for move, gap, up, down in moves:
        open, close = close + gap, max(close + move, 10)
        rows.append((open, max(open, close) + up, min(open, close) - down, close))
    return history(*(tuple(Decimal(cents) / 100 for cents in row) for row in rows))


def walk(count, seed=0):
    chance = random.Random(seed)
    return from_moves(
        (round(chance.gauss(0, 12)), chance.randint(-3, 3), chance.randint(0, 9), chance.randint(0, 9))
        for _ in range(count)
    )


def orcl(**options):
    return read(shared_file(ORCL), **options)


def by_compiled_loops(strategy, history, **costs):
    job = SweepJob.of(type(strategy), Grid({}), history, with_defaults(costs), len(history.bars) - 1)
    return Scorer(job).run(strategy)


def by_events(strategy, history, **costs):
    return curves_of(backtest(strategy, history, with_defaults(costs)))


def stances(strategy, history):
    return strategy._stances(history.prices, 0).tolist()


def write_csv(path, history):
    rows = (f"{bar.time},{bar.open},{bar.high},{bar.low},{bar.close},1000\n" for bar in history.bars)
    path.write_text("Date,Open,High,Low,Close,Volume\n" + "".join(rows))
    return path
