"""Stores the core's batches, one at a time, and leaves each sync to a thread.

A commit is on the way of every order, and a call of `trio.to_thread` costs as much as a fast disk does: it
goes round the scheduler four times. So one thread stays, is handed each commit directly, and answers
through a pipe.
"""

import os
import time
from collections.abc import Callable
from queue import SimpleQueue

import trio

from tradenet.core.group.protocol.storage import Write
from tradenet.node.journal import Journal


class JournalWriter:
    """Writes batches to the journal, and reports when each is synced."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._jobs: SimpleQueue[list[Write] | None] = SimpleQueue()  # What is left to write, or None to end.
        self._began_ns = 0

    def store(self, batch: list[Write]) -> None:
        """Start writing a batch. The previous one must be synced.

        A small batch is written here and only committed in the thread. A bulky one is left to the thread
        whole.
        """
        self._began_ns = time.monotonic_ns()
        if Journal.is_bulky(batch):
            self._jobs.put(batch)
        else:
            self._journal.begin(batch)
            self._jobs.put([])

    async def run(self, on_stored: Callable[[int], None]) -> None:
        """Run the thread, and call `on_stored` after each sync with the nanoseconds that the batch took.

        Cancelling this waits for a commit that has begun.
        """
        told, tell = os.pipe()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._commit_in_thread, tell)
                try:
                    while True:
                        await trio.lowlevel.wait_readable(told)
                        os.read(told, 1)
                        on_stored(time.monotonic_ns() - self._began_ns)
                finally:
                    self._jobs.put(None)
        finally:
            trio.lowlevel.notify_closing(told)
            os.close(told)
            os.close(tell)

    async def _commit_in_thread(self, tell: int) -> None:
        await trio.to_thread.run_sync(self._commit_all, tell, limiter=trio.CapacityLimiter(1))

    def _commit_all(self, tell: int) -> None:
        while (unwritten := self._jobs.get()) is not None:
            if unwritten:
                self._journal.begin(unwritten)
            self._journal.commit()
            os.write(tell, b".")
