"""Sweeps on real processes, and on a real Dask scheduler on loopback."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import distributed
import pytest

from tests.research.test_sweep import BARS, GRID, whole
from tradenet.errors import Unreachable
from tradenet.research import sweep
from tradenet.research.sweeps import executors

# Whichever worker first meets period 20 is killed, while it holds a stretch and the parcel.
MORTAL = """
import os, signal
from dataclasses import dataclass
from tradenet.research.elder_rules import Ema

@dataclass
class Mortal(Ema):
    def signals(self, prices):
        if self.period == 20 and os.getpid() != {parent} and not os.path.exists({grave!r}):
            with open({grave!r}, "x") as grave:
                grave.write(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return super().signals(prices)
"""
PERIODS = {"period": "2..60"}


@pytest.fixture
def mortal(tmp_path):
    (file := tmp_path / "mortal.py").write_text(
        MORTAL.format(parent=os.getpid(), grave=str(tmp_path / "grave"))
    )
    return str(file)


def test_a_sweep_whose_process_dies_says_so_and_is_resumed_to_the_same_table(mortal, tmp_path):
    with pytest.raises(Unreachable, match="a worker process has died"):
        sweep(mortal, BARS, PERIODS, jobs=2, checkpoints=tmp_path)
    resumed = sweep(mortal, BARS, PERIODS, jobs=2, checkpoints=tmp_path, top=10)
    assert whole(resumed) == whole(sweep(mortal, BARS, PERIODS, jobs=1))


def scheduler():
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    return distributed.LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=quiet)


@contextmanager
def process(*arguments):
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], stderr=subprocess.DEVNULL) as child:
        try:
            yield child
        finally:
            child.kill()


def test_a_dask_cluster_gives_the_same_table_as_one_process_also_when_a_worker_is_killed(mortal, tmp_path):
    """The scheduler is in this process, and each worker in one of its own that nothing restarts."""
    with scheduler() as cluster, ExitStack() as stack:
        address = cluster.scheduler_address
        options = ["--nthreads", 1, "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        options += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
        workers = [
            stack.enter_context(process("distributed.cli.dask_worker", address, *options)) for _ in "ab"
        ]
        cluster.wait_for_workers(2, timeout=60)
        assert whole(sweep("crossover", BARS, GRID, scheduler=address)) == whole(
            sweep("crossover", BARS, GRID)
        )
        survived = sweep(mortal, BARS, PERIODS, scheduler=address, top=99)
        [dead] = [each for each in workers if each.pid == int((tmp_path / "grave").read_text())]
        assert dead.wait(10) == -signal.SIGKILL
    assert whole(survived) == whole(sweep(mortal, BARS, PERIODS, jobs=1, top=99))


def test_a_scheduler_with_no_workers_and_one_that_is_gone_are_told_apart(monkeypatch):
    monkeypatch.setattr(executors, "NO_WORKERS_SECONDS", 0.2)
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 1)
    with scheduler() as cluster:
        address = cluster.scheduler_address
        with monkeypatch.context() as patient, pytest.raises(Unreachable, match="has had no workers"):
            patient.setattr(executors, "CONNECT_SECONDS", 60)
            sweep("crossover", BARS, GRID, scheduler=address)
    with pytest.raises(Unreachable, match="no Dask scheduler answers"):
        sweep("crossover", BARS, GRID, scheduler=address)
