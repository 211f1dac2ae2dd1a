"""Saves how far a sweep has come, in a file whose name is a hash of all that decides the result."""

import hashlib
import inspect
import io
import logging
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from tradenet.files.atomic_write import write_private
from tradenet.research.sweeps.job import SweepJob
from tradenet.research.sweeps.score_counts import ScoreCounts
from tradenet.strategy.parameters import written
from tradenet.strategy.user_code_errors import files_of
from tradenet.version import VERSION

log = logging.getLogger(__name__)

MAX_KEPT = 20  # Of sweeps that were never finished.


class SweepCheckpoint:
    """The file of one sweep's progress. If it cannot be read or written, the sweep goes on without."""

    def __init__(self, folder: Path, job: SweepJob, *settings: object) -> None:
        self._path = folder / f"sweep-{_fingerprint(job, settings)}.npz"
        self._has_failed = False

    def restore(self, counts: ScoreCounts) -> None:
        try:
            with self._path.open("rb") as file, np.load(file) as stored:
                counts.restore({name: stored[name] for name in counts.state()})
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            log.warning("%s cannot be read, so the sweep starts from the beginning", self._path)

    def save(self, counts: ScoreCounts) -> None:
        np.savez(content := io.BytesIO(), **counts.state())
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_private(self._path, content.getvalue())
        except OSError as error:
            if not self._has_failed:
                log.warning("this sweep cannot be resumed: %s: %s", self._path, error.strerror)
            self._has_failed = True

    def discard(self) -> None:
        with suppress(OSError):  # Another sweep may be tidying too.
            self._path.unlink(missing_ok=True)
            others = sorted(self._path.parent.glob("sweep-*.npz"), key=lambda path: path.stat().st_mtime)
            for path in others[:-MAX_KEPT]:
                path.unlink()


def _fingerprint(job: SweepJob, settings: object) -> str:
    axes = [(name, [written(value, name) for value in values]) for name, values in job.grid.axes.items()]
    facts = (
        VERSION,
        job.kind.__qualname__,
        axes,
        job.costs,
        job.last_training_bar,
        job.bars_a_year,
    )
    digest = hashlib.sha256(repr((facts, settings)).encode())
    digest.update(job.columns.tobytes())
    for bar in job.history.bars if job.history else ():
        digest.update(f"{bar.time} {bar.volume}".encode())
    with suppress(TypeError, OSError):  # A class from a notebook has no file.
        for file in sorted(files_of(job.kind) | {inspect.getfile(job.kind)}):
            digest.update(Path(file).read_bytes())
    return digest.hexdigest()[:24]
