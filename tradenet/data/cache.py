"""Caches a provider's answers. They are kept on disk, so that its memory does not grow with their size."""

import shutil
import weakref
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import NoReturn

import trio

from tradenet.data.errors import UpstreamFailure
from tradenet.data.messages import Failure, Throttled
from tradenet.data.queries import Query
from tradenet.data.row_pages import Page
from tradenet.data.worker import Extent, Fetched
from tradenet.errors import TradenetError

MAX_ANSWERS = 1024
MAX_BYTES = 2 << 30
MAX_FETCHES = 64  # Under way at once.
SWEEP_SECONDS = 5.0

Fetch = Callable[[Query, Path], Awaitable[Fetched]]


class Kept:
    """One cached answer. Its file lasts while anybody holds this, whether or not the cache still does."""

    def __init__(self, fetched: Fetched) -> None:
        self.extents, self.source, self.notes = fetched.extents, fetched.source, fetched.notes
        self.rows = sum(extent.rows for extent in fetched.extents)
        self.size_bytes = sum(extent.size_bytes for extent in fetched.extents)
        self.expires_at = trio.current_time() + fetched.ttl_seconds
        self.is_damaged = False
        self._path = Path(fetched.path)

    def read(self, offset: int, extents: list[Extent]) -> list[Page]:
        """Read consecutive pages from the file. This blocks."""
        with suppress(OSError), self._path.open("rb") as file:
            file.seek(offset)
            pages = [Page(extent.rows, file.read(extent.size_bytes)) for extent in extents]
            if len(pages[-1].body) == extents[-1].size_bytes:
                return pages
        self.is_damaged = True
        raise UpstreamFailure("the provider cannot read its cache; ask again")

    @property
    def is_fresh(self) -> bool:
        return trio.current_time() < self.expires_at and not self.is_damaged


@dataclass
class _Flight:
    """A fetch under way, which all who ask the same query wait for."""

    landed: trio.Event = field(default_factory=trio.Event)
    outcome: Kept | Failure = Failure("", "the provider is stopping")  # noqa: RUF009


class Cache:
    """Keeps answers until they expire or are crowded out, and fetches each query once at a time."""

    def __init__(self, folder: Path, fetch: Fetch, nursery: trio.Nursery) -> None:
        """Keep answers in `folder`.

        A fetch runs in `nursery`, so it outlives a requestor that gives up while others wait.
        """
        self._folder, self._fetch, self._nursery = folder, fetch, nursery
        self._kept: OrderedDict[Query, Kept] = OrderedDict()  # The least recently used first.
        self._flights: dict[Query, _Flight] = {}
        self._numbers = count()
        self._unwanted: list[Path] = []

    async def clear(self) -> None:
        await trio.to_thread.run_sync(lambda: shutil.rmtree(self._folder, ignore_errors=True))

    async def keep_sweeping(self) -> NoReturn:
        while True:
            await trio.sleep(SWEEP_SECONDS)
            await self.sweep()

    async def sweep(self) -> None:
        """Evict stale answers, and delete the files that nobody holds."""
        self._evict()
        while self._unwanted:
            with suppress(OSError):
                await trio.to_thread.run_sync(self._unwanted.pop().unlink)

    async def get(self, query: Query) -> Kept:
        if query in self._kept and self._kept[query].is_fresh:
            self._kept.move_to_end(query)
            return self._kept[query]
        if query not in self._flights:
            if len(self._flights) >= MAX_FETCHES:
                raise Throttled(f"{MAX_FETCHES} answers are being fetched already", 0.5)
            self._flights[query] = _Flight()
            self._nursery.start_soon(self._fly, query, self._flights[query])
        flight = self._flights[query]
        await flight.landed.wait()
        if isinstance(flight.outcome, Failure):
            raise flight.outcome.error()
        return flight.outcome

    async def _fly(self, query: Query, flight: _Flight) -> None:
        path = self._folder / str(next(self._numbers))
        try:
            kept = flight.outcome = Kept(await self._fetch(query, path))
        except TradenetError as error:
            flight.outcome = Failure.of(error)
            self._unwanted.append(path)
        else:
            weakref.finalize(kept, self._unwanted.append, path)
            self._kept.pop(query, None)
            self._kept[query] = kept
            self._evict()
        finally:
            del self._flights[query]
            flight.landed.set()

    def _evict(self) -> None:
        self._kept = OrderedDict((query, kept) for query, kept in self._kept.items() if kept.is_fresh)
        size_bytes = sum(kept.size_bytes for kept in self._kept.values())
        while len(self._kept) > MAX_ANSWERS or size_bytes > MAX_BYTES:
            size_bytes -= self._kept.popitem(last=False)[1].size_bytes
