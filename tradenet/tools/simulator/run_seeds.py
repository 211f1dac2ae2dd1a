"""Runs many storms, on as many cores as asked. It is the one part of the simulator that does real I/O."""

import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tradenet.tools.simulator.storm import StormOutcome, run_storm


def run_seeds(seeds: Sequence[int], jobs: int, trace: bool) -> Iterator[tuple[int, StormOutcome | str]]:
    """Yield each seed with its outcome, or with why it failed."""
    if jobs == 1:
        yield from map(partial(_run, trace=trace), seeds)
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(partial(_run, trace=trace), seeds, chunksize=max(1, min(len(seeds) // jobs, 20)))


def _run(seed: int, trace: bool) -> tuple[int, StormOutcome | str]:
    try:
        return seed, run_storm(seed, partial(print, file=sys.stderr) if trace else None)
    except Exception as error:  # A crash of the core is a finding like any other.
        if trace:
            traceback.print_exc()
        return seed, f"{type(error).__name__}: {error}"
