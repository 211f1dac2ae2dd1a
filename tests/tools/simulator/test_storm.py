import json
import subprocess
import sys

import pytest

from tradenet.core.trading.algo_plan import Algo
from tradenet.tools.simulator.limit_audit import LIMITS
from tradenet.tools.simulator.storm import run_storm

EVENTS = {
    *("live quote", "delayed quote", "refused quote", "silent quote", "late quote", "rate moved"),
    *("list late", "list lagging", "list refused", "list withheld", "row unreadable", "cash row"),
    *("manual limit", "manual stop", "manual pair", "manual order resized", "manual trade"),
    *(f"manual trade, {way}" for way in ("position first", "order first", "never priced", "never reported")),
    *("bust", "split", "transfer", "order lost", "day order forgotten"),
    *("night", "night with all off", "weekend", "clock a year ahead"),
    *("resolved as filled", "resolved as not placed"),
    *("market order", "limit order", "stop order", "stop-loss", "stop-loss pulled", "target 0"),
    *("stop denied", "stop rejected", "stop expired", "closed past a limit"),
    *(f"denied by {limit}" for limit in (*LIMITS, "positions-unknown", "want of a price")),
}


@pytest.mark.timeout(600)
def test_the_promises_hold_and_trading_resumes_through_every_kind_of_event():
    outcomes = []
    for seed in range(300):
        print("seed", seed)
        outcomes.append(run_storm(seed))
    assert sum(outcome.placed for outcome in outcomes) > 9000
    assert sum(outcome.epochs for outcome in outcomes) > 900
    assert any(outcome.unknown for outcome in outcomes)
    assert any(outcome.moved for outcome in outcomes)
    assert set().union(*(outcome.algos for outcome in outcomes)) == set(Algo)
    assert EVENTS - set().union(*(outcome.met for outcome in outcomes)) == set()


@pytest.mark.parametrize("seed", [60, 61])
def test_a_seed_replays_exactly(seed):
    first, second = [], []
    assert run_storm(seed, first.append) == run_storm(seed, second.append)
    assert first == second


def test_the_command_gives_totals_for_several_seeds_on_several_cores():
    command = [
        sys.executable,
        "-m",
        "tradenet",
        "storm",
        "--seed",
        "7",
        "--count",
        "4",
        "--jobs",
        "2",
        "--json",
    ]
    totals = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (totals["passed"], totals["failed"]) == (4, 0)
    assert totals["placed"] == sum(run_storm(seed).placed for seed in range(7, 11))
