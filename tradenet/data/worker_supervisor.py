"""The daemon's side of the worker process: starts it, gives it work, and replaces it if it dies."""

import logging
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn

import trio

from tradenet.data import messages as m
from tradenet.data import worker as w
from tradenet.data.errors import UpstreamFailure
from tradenet.data.live_feed_transport import FeedLine
from tradenet.data.queries import Query
from tradenet.data.registry import SourceRecipe
from tradenet.data.stream_services import STREAMS, News, StreamService, Subject
from tradenet.errors import BadInput
from tradenet.mesh.child_process_link import local_link
from tradenet.mesh.link import Link, LinkClosed

log = logging.getLogger("tradenet")

FIRST_RESTART_SECONDS = 0.5
LAST_RESTART_SECONDS = 60.0
START_SECONDS = 60.0
SILENCE_SECONDS = 20.0  # It may be short of processor time, and still be working.

_NAME = "the sources' process"


class _Worker:
    """The links to one worker process, and the fetches that wait for it."""

    def __init__(self, orders: Link, feeds: Sequence[Link]) -> None:
        self.orders = orders
        self.lines = {
            stream: FeedLine(stream, link, silence_seconds=SILENCE_SECONDS)
            for stream, link in zip(STREAMS, feeds, strict=True)
        }
        self.waiting: dict[str, trio.MemorySendChannel[w.Fetched | w.Failed]] = {}


class WorkerSupervisor:
    """Runs the sources in a process of their own, and passes queries and subscriptions to it."""

    def __init__(self, recipes: Sequence[SourceRecipe], folder: Path, is_guest: bool) -> None:
        """Prepare to run the sources in `recipes`, whose relative paths are from `folder`.

        A guest shares its machine with trading: it gives way to it, and its faults never stop it.
        """
        self._recipes, self._folder, self._is_guest = list(recipes), folder, is_guest
        self._worker: _Worker | None = None

    async def run(self, on_ready: Callable[[frozenset[str]], None]) -> NoReturn:
        """Keep a worker running, and call `on_ready` with its services each time that one starts.

        Only a first worker's `BadInput` is raised, and not even that for a guest.
        """
        delay, may_fail = FIRST_RESTART_SECONDS, not self._is_guest
        while True:
            began = trio.current_time()
            fault = await self._keep_one(on_ready)
            if isinstance(fault, BadInput) and may_fail:
                raise fault
            if trio.current_time() - began > LAST_RESTART_SECONDS:
                delay = FIRST_RESTART_SECONDS
            log.error("%s; starting the sources again in %g s", fault, delay)
            await trio.sleep(delay)
            delay, may_fail = min(2 * delay, LAST_RESTART_SECONDS), False

    async def fetch(self, query: Query, path: Path) -> w.Fetched:
        """Have the worker write the answer to a query into the file at `path`."""
        worker = self._current()
        worker.waiting[str(path)], outcomes = trio.open_memory_channel[w.Fetched | w.Failed](1)
        worker.orders.send(w.Fetch(query, str(path)))
        try:
            outcome = await outcomes.receive()
        except trio.EndOfChannel:
            raise UpstreamFailure(f"{_NAME} ended before it had answered") from None
        finally:
            del worker.waiting[str(path)]
        if isinstance(outcome, w.Failed):
            error = outcome.failure.error()  # A bad file is the provider's fault, and not its requestor's.
            raise UpstreamFailure(str(error)) if type(error) is BadInput else error
        return outcome

    async def follow(
        self, stream: StreamService[Subject, News], subject: Subject, publish: Callable[[News], None]
    ) -> NoReturn:
        try:
            await self._current().lines[stream].follow(subject, publish)
        except LinkClosed as ending:
            raise UpstreamFailure(str(ending)) from None

    def _current(self) -> _Worker:
        if self._worker is None:
            raise UpstreamFailure(f"{_NAME} is being started again")
        return self._worker

    async def _keep_one(self, on_ready: Callable[[frozenset[str]], None]) -> Exception:
        """Run one worker process until it ends, and return why it did."""
        try:
            process, orders, feeds = await self._spawn()
        except OSError as error:
            return BadInput(f"cannot start {_NAME}: {error.strerror}")
        worker = _Worker(orders, feeds)
        try:
            async with trio.open_nursery() as nursery:
                for link in (orders, *feeds):
                    nursery.start_soon(link.run)
                fault = await self._direct(worker, on_ready, nursery)
                nursery.cancel_scope.cancel()
        finally:
            self._worker = None
            for channel in worker.waiting.values():
                channel.close()
            process.kill()
        await process.wait()
        return fault

    async def _spawn(self) -> tuple[trio.Process, Link, list[Link]]:
        (orders, *feeds), far_ends = zip(*(socket.socketpair() for _ in range(1 + len(STREAMS))), strict=True)
        with ExitStack() as stack:
            descriptors = [stack.enter_context(end).fileno() for end in far_ends]
            process = await trio.lowlevel.open_process(
                [sys.executable, "-P", "-m", w.__name__, *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                stdout=2,
                cwd=self._folder,
                pass_fds=descriptors,
                start_new_session=True,  # Ctrl-C is for the daemon.
            )
        return (
            process,
            local_link(orders, _NAME, w.Outcome, w.MAX_MESSAGE_BYTES),
            [
                local_link(sock, _NAME, m.DATA[stream.service].answers, m.MAX_LATEST_BYTES)
                for stream, sock in zip(STREAMS, feeds, strict=True)
            ],
        )

    async def _direct(
        self, worker: _Worker, on_ready: Callable[[frozenset[str]], None], nursery: trio.Nursery
    ) -> Exception:
        """Start the worker's sources, then hand out its outcomes. Return why that ended."""

        async def watch_heartbeat(line: FeedLine[Any, Any]) -> None:
            await line.run()
            worker.orders.close(str(line.ending))

        worker.orders.send(w.StartWorker(self._recipes, niceness=10 if self._is_guest else 0))
        try:
            [first] = await worker.orders.receive_within(START_SECONDS)
            if isinstance(first, w.Failed):
                return first.failure.error()
            for line in worker.lines.values():
                nursery.start_soon(watch_heartbeat, line)
            self._worker = worker
            on_ready(first.services)
            while True:
                for outcome in await worker.orders.receive():
                    with suppress(KeyError):  # Nobody waits for it any more.
                        worker.waiting[outcome.path].send_nowait(outcome)
        except LinkClosed as ending:
            return ending
