"""Runs a sweep's scoring in this process, in a process for each core, or on a Dask cluster.

Each takes stretches of the grid and gives their scores in the same order, with a bounded number under way.
"""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

from tradenet.core.trading.values import printable
from tradenet.errors import BadInput, Unreachable
from tradenet.extras import needs_extra
from tradenet.research.sweeps.job import Scorer, Scores, SweepJob
from tradenet.version import VERSION

with needs_extra("research", "a sweep"):
    import cloudpickle
    import loky

AHEAD = 4  # Stretches under way, for each worker.
CONNECT_SECONDS = 10
NO_WORKERS_SECONDS = 60
POLL_SECONDS = 1.0

_parcel = b""  # In a worker on this machine.


@dataclass(frozen=True)
class Executor:
    """A number of workers, and the function that has them score stretches of the grid."""

    size: int
    score: Callable[[Iterable[range]], Iterator[Scores]]


def cores() -> int:
    """Count the cores that this process may use."""
    return int(loky.cpu_count())


@contextmanager
def alone(job: SweepJob) -> Iterator[Executor]:
    """Score in this process."""
    scorer = Scorer(job)
    yield Executor(1, lambda stretches: map(scorer.scores, stretches))


@contextmanager
def on_cores(job: SweepJob, size: int) -> Iterator[Executor]:
    """Score in `size` worker processes on this machine."""
    pool = loky.ProcessPoolExecutor(size, initializer=_start_worker, initargs=(_packed(job), os.getpid()))

    def score(stretches: Iterable[range]) -> Iterator[Scores]:
        for future in _ahead((pool.submit(_score_here, each) for each in stretches), lambda: size):
            yield future.result()

    try:
        yield Executor(size, score)
    except BrokenExecutor:
        raise Unreachable("a worker process has died; the same command goes on from where it was") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def on_cluster(job: SweepJob, address: str) -> Iterator[Executor]:
    """Score on the Dask cluster at `address`.

    Dask gives the work of a worker that dies to another, and makes the parcel again if that is lost.
    """
    with needs_extra("cluster", "--scheduler"):
        import distributed

    try:
        client = cast(Any, distributed.Client)(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise BadInput(f"--scheduler {printable(address)} is not like tcp://HOST:PORT: {error}") from None
    except OSError:
        raise Unreachable(f"no Dask scheduler answers at {printable(address)}") from None
    with client:
        cluster = _Cluster(client, address)
        try:
            cluster.await_workers()
            parcel = client.submit(bytes, _packed(job), pure=False)

            def score(stretches: Iterable[range]) -> Iterator[Scores]:
                futures = (client.submit(_score, parcel, each, VERSION, pure=False) for each in stretches)
                return map(cluster.result, _ahead(futures, lambda: cluster.threads))

            yield Executor(cluster.threads, score)
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise Unreachable(
                f"the cluster has failed ({type(error).__name__}); the same command goes on from where it was"
            ) from None
        except ImportError as error:
            raise BadInput(f"the cluster lacks what this sweep needs: {error}") from None


class _Cluster:
    """Waits for a Dask cluster's results, and gives up if it stays without workers."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.threads, self._counted_at = 0, 0.0

    def await_workers(self) -> None:
        deadline = time.monotonic() + NO_WORKERS_SECONDS
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise Unreachable(
                    f"the scheduler at {self._address} has had no workers for {NO_WORKERS_SECONDS} s"
                )
            time.sleep(POLL_SECONDS / 10)
        self.threads, self._counted_at = threads, time.monotonic()

    def result(self, future: Any) -> Scores:
        while True:
            if time.monotonic() > self._counted_at + POLL_SECONDS:
                self.await_workers()
            try:
                scores: Scores = future.result(POLL_SECONDS)
                return scores
            except TimeoutError:
                continue


def _ahead(futures: Iterable[Any], workers: Callable[[], int]) -> Iterator[Any]:
    under_way: deque[Any] = deque()
    for future in futures:
        under_way.append(future)
        while len(under_way) >= AHEAD * workers():
            yield under_way.popleft()
    yield from under_way


def _packed(job: SweepJob) -> bytes:
    """Pickle a job for the workers.

    A strategy that was read from a file travels whole, since a worker may not have the file.
    """
    modules = {sys.modules.get(each.__module__) for each in job.kind.__mro__}
    for module in modules:
        if module is not None and module.__name__.startswith("_tradenet_file_"):
            cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:  # Whatever the user's module holds.
        raise BadInput(f"{job.kind.__name__} cannot be sent to workers ({error}); try --jobs 1") from None


@lru_cache(1)
def _unpacked(parcel: bytes) -> SweepJob:
    job: SweepJob = cloudpickle.loads(parcel)
    return job


def _score(parcel: bytes, stretch: range, release: str) -> Scores:
    if release != VERSION:
        raise BadInput(f"a worker has tradenet {VERSION}, and this machine {release}")
    return Scorer(_unpacked(parcel)).scores(stretch)


def _score_here(stretch: range) -> Scores:
    return Scorer(_unpacked(_parcel)).scores(stretch)


def _start_worker(parcel: bytes, parent: int) -> None:
    global _parcel
    _parcel, sys.stdout = parcel, sys.stderr  # A strategy may print.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(POLL_SECONDS)
    os._exit(1)
