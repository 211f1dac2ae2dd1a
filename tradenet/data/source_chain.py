"""Asks a set of sources in order until one has the answer. Direct reading and providers both use it."""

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
    """Which source answered, what it remarked, and for how long the answer may be cached."""

    source: str
    notes: list[str]
    ttl_seconds: float


@dataclass
class _PacedSource:
    """A source, with its limit on calls at once and the pause that follows its rate limit."""

    name: str
    source: Source
    calls: trio.CapacityLimiter = field(default_factory=lambda: trio.CapacityLimiter(CALLS_AT_ONCE))
    paused_until: float = 0
    pause_seconds: float = FIRST_PAUSE_SECONDS

    def pause(self, asked_seconds: float | None) -> None:
        """Leave the source alone for a while, twice as long each time, and at least as long as it asks.

        Calls that were under way together are refused together, and count once.
        """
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
    """The source was not asked, because we are pausing it. The source itself has refused nothing new."""


class SourceChain:
    """Answers queries and follows feeds from the first of its sources that can."""

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources = [_PacedSource(name, source) for name, source in sources.items()]
        self.services = frozenset[str]().union(*(source.services for source in sources.values()))

    async def run(self) -> None:
        """Run every source's background task, and start again any that fails."""
        async with trio.open_nursery() as nursery:
            for each in self._sources:
                nursery.start_soon(_keep_running, each)

    async def answer(self, query: Query, write: Write) -> Provenance:
        """Pass the answer's pages to `write`, and return where they came from."""
        faults: list[str] = []

        async def answer_from(paced: _PacedSource) -> Provenance:
            return await _answer(query, write, paced, faults[:MAX_NOTES])

        return await self._first_to_succeed(query.service, answer_from, faults)

    async def follow(
        self, stream: StreamService[Subject, News], subject: Subject, publish: Callable[[News], None]
    ) -> NoReturn:
        raise await self._first_to_succeed(stream.service, partial(_follow, stream, subject, publish), [])

    async def _first_to_succeed(
        self, service: str, work: Callable[[_PacedSource], Awaitable[Value]], faults: list[str]
    ) -> Value:
        """Try `work` on each source in turn until one succeeds, or raise the most telling error.

        Adds to `faults` each source that failed, as opposed to not having the answer.
        """
        able = [each for each in self._sources if service in each.source.services]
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


async def _politely(
    paced: _PacedSource, work: Callable[[_PacedSource], Awaitable[Value]], tries: int
) -> Value:
    """Run `work` unless the source is paused. A short rate limit is waited out, for up to `tries` tries."""
    while True:
        try:
            paced.check_pause()
            with _as_upstream_failure(paced.name):
                return await work(paced)
        except RateLimited as refusal:
            if not isinstance(refusal, _Paused):
                paced.pause(refusal.retry_seconds)
            refusal.retry_seconds = paced.paused_until - trio.current_time()
            tries -= 1
            if not tries or refusal.retry_seconds > PATIENCE_SECONDS:
                raise
        await trio.sleep_until(paced.paused_until)


async def _answer(query: Query, write: Write, paced: _PacedSource, notes: list[str]) -> Provenance:
    stall = trio.move_on_after(STALL_SECONDS)

    def extend() -> None:
        stall.deadline = trio.current_time() + STALL_SECONDS

    def read() -> None:
        trio.from_thread.run_sync(paced.check_pause)  # It may have queued for its turn.
        rows = conform(query, getattr(paced.source, query.service)(query), notes)
        for number, page in enumerate(pack(kind_of(query), rows)):
            trio.from_thread.run_sync(extend)
            trio.from_thread.check_cancelled()
            write(number, page)

    with stall:
        await in_thread(read, paced.calls)
        paced.pause_seconds = FIRST_PAUSE_SECONDS
        return Provenance(paced.name, notes, paced.source.ttl_seconds)
    raise UpstreamFailure(f"{paced.name} has given nothing for {STALL_SECONDS:g} s")


async def _follow(
    stream: StreamService[Subject, News],
    subject: Subject,
    publish: Callable[[News], None],
    paced: _PacedSource,
) -> TradenetError:
    """Follow a subject at one source.

    Return an error that ends the feed for good, and raise one that the next source may mend.
    """
    is_polled = stream.service == QUOTES and type(paced.source).follow is Source.follow
    has_begun = False

    def pass_on(news: News) -> None:
        nonlocal has_begun
        has_begun = True
        publish(news)
        if is_polled:
            paced.check_pause()  # So that one refusal rests the polling of every symbol.
            paced.pause_seconds = FIRST_PAUSE_SECONDS

    try:
        with _as_upstream_failure(paced.name):
            await stream.follow_at(paced.source, subject, pass_on)
    except TradenetError as error:
        if stream.changes_hands or not has_begun:
            raise
        return error
    return UpstreamFailure(f"the {stream.item}s of {subject} have ended")


async def _keep_running(paced: _PacedSource) -> None:
    while True:
        try:
            with _as_upstream_failure(paced.name):
                return await paced.source.run()
        except TradenetError as error:
            log.warning("%s; starting it again in %g s", error, RESTART_SECONDS)
        await trio.sleep(RESTART_SECONDS)


@contextmanager
def _as_upstream_failure(name: str) -> Iterator[None]:
    """Turn any exception that is not one of ours into `UpstreamFailure`.

    A source is somebody else's code. Whatever it raises fails one request, not the provider.
    """
    try:
        yield
    except Exception as errors:
        error = first_of(errors)
        if isinstance(error, TradenetError):
            raise error from None
        raise UpstreamFailure(printable(f"{name} failed: {type(error).__name__}: {error}")) from error
