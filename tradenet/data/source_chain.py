"""A set of sources, asked in order until one has the answer. Direct reading and providers both use it."""

import logging
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NoReturn, TypeVar

import trio

from tradenet.core.trading.values import printable
from tradenet.data.errors import (
    EmptyRange,
    NotOffered,
    RateLimited,
    UnknownSymbol,
    UpstreamFailure,
    most_telling,
)
from tradenet.data.normalise import MAX_NOTES, conform, kind_of
from tradenet.data.queries import QUOTES, Query, spoken, spoken_list
from tradenet.data.row_pages import Page, pack
from tradenet.data.source import Source, in_thread
from tradenet.data.stream_services import News, StreamService, Subject
from tradenet.errors import TradenetError, first_of

log = logging.getLogger(__name__)

CALLS_AT_ONCE = 4  # To one source.
STALL_SECONDS = 120.0  # For a source's first page, and for each further one.
FIRST_PAUSE_SECONDS = 1.0
LAST_PAUSE_SECONDS = 900.0
PATIENCE_SECONDS = 3.0  # A shorter pause is waited out, if no other source is left to ask.
TRIES = 3
RESTART_SECONDS = 5.0

Value = TypeVar("Value")
Write = Callable[[int, Page], None]  # Called in a thread, with the page's number. Page 0 starts afresh.


@dataclass(frozen=True)
class Provenance:
    source: str
    notes: list[str]
    ttl_seconds: float


@dataclass
class _Shelved:
    name: str
    source: Source
    calls: trio.CapacityLimiter = field(default_factory=lambda: trio.CapacityLimiter(CALLS_AT_ONCE))
    paused_until: float = 0
    pause_seconds: float = FIRST_PAUSE_SECONDS

    def pause(self, asked_seconds: float | None) -> None:
        """Calls that were under way together are refused together, and count once."""
        now = trio.current_time()
        if now >= self.paused_until:
            self.paused_until = now + self.pause_seconds
            self.pause_seconds = min(2 * self.pause_seconds, LAST_PAUSE_SECONDS)
        self.paused_until = max(self.paused_until, now + min(asked_seconds or 0, LAST_PAUSE_SECONDS))

    def check_pause(self) -> None:
        if (left := self.paused_until - trio.current_time()) > 0:
            raise _Paused(
                f"{self.name} has had too many requests; it is left alone for {left:.0f} s more", left
            )


class _Paused(RateLimited):
    """Our own doing, as opposed to the source's."""


class SourceChain:
    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._shelved = [_Shelved(name, source) for name, source in sources.items()]
        self.services = frozenset[str]().union(*(source.services for source in sources.values()))

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            for each in self._shelved:
                nursery.start_soon(_keep_running, each)

    async def answer(self, query: Query, write: Write) -> Provenance:
        faults: list[str] = []

        async def answer_from(shelved: _Shelved) -> Provenance:
            return await _answer(query, write, shelved, faults[:MAX_NOTES])

        return await self._first_to_manage(query.service, answer_from, faults)

    async def follow(
        self, stream: StreamService[Subject, News], subject: Subject, publish: Callable[[News], None]
    ) -> NoReturn:
        raise await self._first_to_manage(stream.service, partial(_follow, stream, subject, publish), [])

    async def _first_to_manage(
        self, service: str, work: Callable[[_Shelved], Awaitable[Value]], faults: list[str]
    ) -> Value:
        """Adds to `faults` each source that failed, as opposed to not having the answer."""
        able = [each for each in self._shelved if service in each.source.services]
        errors: list[TradenetError] = []
        for each in able:
            try:
                return await _politely(each, work, TRIES if each is able[-1] else 1)
            except TradenetError as error:
                errors.append(error)
                if not isinstance(error, UnknownSymbol | EmptyRange | NotOffered):
                    faults.append(printable(f"the source {each.name} was passed over: {error}"))
        offered = spoken_list(sorted(self.services))
        raise most_telling(
            errors or [NotOffered(f"this source does not have {spoken(service)}; it has {offered}")]
        )


async def _politely(shelved: _Shelved, work: Callable[[_Shelved], Awaitable[Value]], tries: int) -> Value:
    while True:
        try:
            shelved.check_pause()
            with _as_upstream_failure(shelved.name):
                return await work(shelved)
        except RateLimited as refusal:
            if not isinstance(refusal, _Paused):
                shelved.pause(refusal.retry_seconds)
            refusal.retry_seconds = shelved.paused_until - trio.current_time()
            tries -= 1
            if not tries or refusal.retry_seconds > PATIENCE_SECONDS:
                raise
        await trio.sleep_until(shelved.paused_until)


async def _answer(query: Query, write: Write, shelved: _Shelved, notes: list[str]) -> Provenance:
    stall = trio.move_on_after(STALL_SECONDS)

    def extend() -> None:
        stall.deadline = trio.current_time() + STALL_SECONDS

    def read() -> None:
        trio.from_thread.run_sync(shelved.check_pause)  # It may have queued for its turn.
        rows = conform(query, getattr(shelved.source, query.service)(query), notes)
        for number, page in enumerate(pack(kind_of(query), rows)):
            trio.from_thread.run_sync(extend)
            trio.from_thread.check_cancelled()
            write(number, page)

    with stall:
        await in_thread(read, shelved.calls)
        shelved.pause_seconds = FIRST_PAUSE_SECONDS
        return Provenance(shelved.name, notes, shelved.source.ttl_seconds)
    raise UpstreamFailure(f"{shelved.name} has given nothing for {STALL_SECONDS:g} s")


async def _follow(
    stream: StreamService[Subject, News], subject: Subject, publish: Callable[[News], None], shelved: _Shelved
) -> TradenetError:
    """Returns what ends the feed for good, and raises what the next source may mend."""
    is_polled = stream.service == QUOTES and type(shelved.source).follow is Source.follow
    has_begun = False

    def pass_on(news: News) -> None:
        nonlocal has_begun
        has_begun = True
        publish(news)
        if is_polled:
            shelved.check_pause()  # So that one refusal rests the polling of every symbol.
            shelved.pause_seconds = FIRST_PAUSE_SECONDS

    try:
        with _as_upstream_failure(shelved.name):
            await stream.follow_at(shelved.source, subject, pass_on)
    except TradenetError as error:
        if stream.changes_hands or not has_begun:
            raise
        return error
    return UpstreamFailure(f"the {stream.item}s of {subject} have ended")


async def _keep_running(shelved: _Shelved) -> None:
    while True:
        try:
            with _as_upstream_failure(shelved.name):
                return await shelved.source.run()
        except TradenetError as error:
            log.warning("%s; starting it again in %g s", error, RESTART_SECONDS)
        await trio.sleep(RESTART_SECONDS)


@contextmanager
def _as_upstream_failure(name: str) -> Iterator[None]:
    """A source is somebody else's code. Whatever it raises fails one request, not the provider."""
    try:
        yield
    except Exception as errors:
        error = first_of(errors)
        if isinstance(error, TradenetError):
            raise error from None
        raise UpstreamFailure(printable(f"{name} failed: {type(error).__name__}: {error}")) from error
