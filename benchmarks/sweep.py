"""A grid of moving-average crossings beside vectorbt's, and our memory as the grid grows.

    python -m benchmarks.sweep [FILE]

Both buy one share at the open after a crossing, with the same costs. It reads memory as Linux reports it.
"""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.peers import peer_python
from tradenet.research import read, sweep
from tradenet.research.costs import with_defaults
from tradenet.research.elder_rules import Crossover
from tradenet.research.sweeps.grid import parse_grid
from tradenet.research.sweeps.job import Scorer, SweepJob

SAMPLE = Path(__file__).parents[2] / "shared/data/bars/yahoo_new_orcl_1995_2014.csv"
PEER = "vectorbt==1.2.0"
LONGEST = 100
ROUNDS = 5
COSTS = {"fee_percent": "0.1", "slippage": "0.1%"}

ONE_GRID = """
import sys, time
from tradenet.research import read, sweep
history, (longest, jobs) = read(sys.argv[1]), map(int, sys.argv[2:])
began = time.perf_counter()
found = sweep("crossover", history, {"short": f"2..{longest}", "long": f"2..{longest}"}, jobs=jobs)
seconds = time.perf_counter() - began
peak_kib = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
pairs = found.combinations - found.skipped
print(f"{pairs:,} pairs, {jobs} at once: {seconds:.1f} s, {int(peak_kib) >> 10} MiB")
"""


def our_profits(history, grid):
    job = SweepJob.of(
        Crossover, parse_grid(Crossover, grid), history, with_defaults(COSTS), len(history.bars) - 1
    )
    scorer = Scorer(job)
    strategies = map(scorer.strategy, range(job.grid.size))
    return [scorer.run(each)[1][-1] for each in strategies if not isinstance(each, str)]


def side_by_side(history):
    grid = {"short": f"2..{LONGEST}", "long": f"2..{LONGEST}", "quantity": 1}
    prices = {"open": history.prices.open.tolist(), "close": history.prices.close.tolist()}
    command, ours, theirs = [peer_python(PEER), Path(__file__).with_name("vectorbt_grid.py")], [], []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        print(json.dumps(prices | {"fee": 0.001, "slippage": 0.001}), file=peer.stdin)
        for _ in range(1 + ROUNDS):  # The first warms both.
            print(LONGEST, file=peer.stdin, flush=True)
            their_seconds, their_mib, profits = json.loads(peer.stdout.readline())
            began = time.perf_counter()
            sweep(Crossover, history, grid, jobs=1, **COSTS)
            ours.append(time.perf_counter() - began)
            theirs.append(their_seconds)
    agreed = sum(
        abs(our - their) < 1e-4 for our, their in zip(our_profits(history, grid), profits, strict=True)
    )
    our, their = statistics.median(ours[1:]), statistics.median(theirs[1:])
    print(f"{len(profits):,} pairs on one core, of which {agreed:,} end with the same profit in both")
    print(
        f"ours {our:.2f} s; vectorbt {their:.2f} s and {their_mib:,.0f} MiB; ratio {their / our:.1f}",
        flush=True,
    )


def main(path):
    side_by_side(read(path))
    for longest, jobs in ((LONGEST, 1), (300, 1), (1000, 1), (1000, 2)):
        subprocess.run([sys.executable, "-c", ONE_GRID, path, str(longest), str(jobs)], check=True)


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else SAMPLE
    if not path.exists():
        raise SystemExit(f"{path} is absent: name a price file")
    main(path)
