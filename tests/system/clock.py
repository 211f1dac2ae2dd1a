"""A wall clock that a test can move, for itself and for every process that it forks.

All of them add one offset, which they read from a shared file, to what the `time` module says.
"""

import mmap
import struct
import time
from functools import partial

from tests.system import forks

OFFSET_NS = struct.Struct("q")


class SharedClock:
    def __init__(self, path, monkeypatch):
        path.write_bytes(OFFSET_NS.pack(0))
        self._offset = _shift_time(path, monkeypatch.setattr)
        monkeypatch.setattr(forks, "_run", partial(_run, path))

    def set(self, moment):
        (offset_ns,) = OFFSET_NS.unpack(self._offset)
        self._offset[:] = OFFSET_NS.pack(offset_ns + int(moment.timestamp()) * 10**9 - time.time_ns())


def _shift_time(path, replace):
    with path.open("r+b") as file:
        offset, real_ns = mmap.mmap(file.fileno(), 0), time.time_ns
    replace(time, "time_ns", lambda: real_ns() + OFFSET_NS.unpack(offset)[0])
    replace(time, "time", lambda: time.time_ns() / 1e9)
    return offset


def _run(path, *arguments):
    _shift_time(path, setattr)
    forks._run(*arguments)
