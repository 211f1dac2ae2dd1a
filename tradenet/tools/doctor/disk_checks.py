"""Checks the disk under a home. Every order waits for one of its synced writes."""

import os
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from tradenet.doctor_findings import Finding, misconfigured, ok, warning

LITTLE_MIB, TOO_LITTLE_MIB = 1024, 64
SLOW_SYNC_MS = 20
SYNCS = 5
MOUNTS = Path("/proc/self/mounts")


def check_disk(folder: Path, failure_timeout_ms: int) -> Iterator[Finding]:
    try:
        yield _check_space(shutil.disk_usage(folder).free >> 20)
        yield _check_sync(_sync_ms(folder), failure_timeout_ms)
    except OSError as error:
        text = f"cannot write in {folder}: {error.strerror}"
        yield misconfigured("disk", text, "Check the folder's owner and mode, and the disk.")
    if (kind := _file_system(folder)) in ("tmpfs", "ramfs"):
        text = f"{folder} is in memory ({kind}), and a reboot would erase this member"
        yield warning("disk", text, "Stop the daemon, and move the home to a disk.")


def _check_space(free_mib: int) -> Finding:
    text = f"{free_mib:,} MiB are free"
    if free_mib >= LITTLE_MIB:
        return ok("disk", text)
    verdict = misconfigured if free_mib < TOO_LITTLE_MIB else warning
    return verdict("disk", f"only {text}", "Free some space: a member with a full disk drops out.")


def _check_sync(sync_ms: float, failure_timeout_ms: int) -> Finding:
    text = f"a synced write takes {sync_ms:.1f} ms"
    if sync_ms >= failure_timeout_ms:
        return misconfigured("disk", text, "Use a faster disk, or raise failure_timeout_ms well above that.")
    if sync_ms >= SLOW_SYNC_MS:
        return warning("disk", text, "Use a faster disk if orders should not wait that long.")
    return ok("disk", text)


def _sync_ms(folder: Path) -> float:
    times_ms = []
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        for _ in range(SYNCS):
            began = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            times_ms.append((time.perf_counter() - began) * 1000)
    return statistics.median(times_ms)


def _file_system(folder: Path) -> str | None:
    """Return the type of a folder's file system, or None where the system does not say."""
    try:
        mounts = [line.split() for line in MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return None
    kinds = {Path(point.replace("\\040", " ")): kind for _, point, kind, *_ in mounts}
    real = folder.resolve()
    return next((kinds[each] for each in (real, *real.parents) if each in kinds), None)
