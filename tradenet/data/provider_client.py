"""Asks the group for data: finds the providers of a service, and tries one after another."""

from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from math import inf
from typing import Any, NoReturn, TypeVar

import trio

from tradenet.core.group.protocol.members import MemberId, Role
from tradenet.core.trading.values import printable
from tradenet.data import messages as m
from tradenet.data.errors import NoProvider, most_telling
from tradenet.data.live_feed_transport import FeedLine
from tradenet.data.queries import Query, VenueSymbol, spoken
from tradenet.data.result_table import IncomingTable
from tradenet.data.row_pages import Page, chained
from tradenet.data.rows import Book, Quote
from tradenet.data.stream_services import BOOK_STREAM, QUOTE_STREAM, News, StreamService, Subject
from tradenet.errors import Refused, TradenetError
from tradenet.mesh.link import Link, LinkClosed, LinkRefused
from tradenet.mesh.link_manager import Mesh
from tradenet.mesh.member_records import KnownMember

SEARCH_SECONDS = 2.0  # For the record of a provider that has only just started.
LOOK_SECONDS = 0.05
SHUN_SECONDS = 30.0
TURN_SECONDS = 10.0  # For a provider to begin, while another could be asked. It doubles with each round.
MAX_THROTTLE_SECONDS = 10.0

Value = TypeVar("Value")
Work = Callable[
    [KnownMember, trio.CancelScope], Awaitable[Value]
]  # Lifts the deadline once an answer begins.


class ProviderClient:
    """Fetches rows and follows live feeds from the providers whose names `is_wanted` accepts."""

    def __init__(
        self,
        mesh: Mesh,
        nursery: trio.Nursery,
        group: str,
        is_wanted: Callable[[str], bool] = lambda name: True,
    ) -> None:
        self._mesh, self._nursery, self._group, self._is_wanted = mesh, nursery, group, is_wanted
        self._lines: dict[tuple[MemberId, str], FeedLine[Any, Any]] = {}
        self._dialling: dict[MemberId, trio.Lock] = {}
        self._lost: dict[MemberId, tuple[float, LinkClosed]] = {}

    async def answer(self, query: Query, delivery: IncomingTable) -> None:
        """Fetch the answer to a query into `delivery`."""
        await self._first_to_succeed(query.service, partial(self._fetch, query, delivery))

    async def follow(self, symbol: str, publish: Callable[[Quote], None]) -> NoReturn:
        await self.follow_stream(QUOTE_STREAM, symbol, publish)

    async def follow_depth(self, market: VenueSymbol, publish: Callable[[Book], None]) -> NoReturn:
        await self.follow_stream(BOOK_STREAM, market, publish)

    async def follow_stream(
        self, stream: StreamService[Subject, News], subject: Subject, publish: Callable[[News], None]
    ) -> NoReturn:
        raise await self._first_to_succeed(stream.service, partial(self._follow_at, stream, subject, publish))

    async def _follow_at(
        self,
        stream: StreamService[Subject, News],
        subject: Subject,
        publish: Callable[[News], None],
        entry: KnownMember,
        turn: trio.CancelScope,
    ) -> TradenetError:
        """Follow a subject at one provider.

        Return an error that ends the feed for good, and raise one that the next provider may mend.
        """
        has_begun = False

        def pass_on(news: News) -> None:
            nonlocal has_begun
            has_begun, turn.deadline = True, inf
            publish(news)

        try:
            await (await self._line(stream, entry)).follow(subject, pass_on)
        except (LinkClosed, TradenetError) as ending:
            if stream.changes_hands or not has_begun:
                raise
            if not isinstance(ending, LinkClosed):
                return ending
            self._lost[entry.member.id] = (trio.current_time(), ending)
            return NoProvider(f"provider {entry.member.name} is lost: {ending}")

    async def _first_to_succeed(self, service: str, work: Work[Value]) -> Value:
        """Give each provider a turn at `work` until one succeeds, or raise the most telling error.

        A provider goes on fetching when its turn is over, so nothing is lost by coming back to it.
        """
        turns: Counter[MemberId] = Counter()
        errors: dict[MemberId, TradenetError] = {}
        search_until = trio.current_time() + SEARCH_SECONDS
        while True:
            untried = [entry for entry in self._providers(service) if entry.member.id not in errors]
            if untried:
                entry = min(untried, key=lambda each: turns[each.member.id])
                member = entry.member
                seconds = TURN_SECONDS * 2 ** turns[member.id] if len(untried) > 1 else inf
                turns[member.id] += 1
                try:
                    with trio.move_on_after(seconds) as turn:
                        return await work(entry, turn)
                except LinkRefused as refusal:
                    errors[member.id] = Refused(f"provider {member.name}: {refusal}")
                except LinkClosed as ending:
                    self._lost[member.id] = (trio.current_time(), ending)
                    errors[member.id] = NoProvider(f"no provider of {spoken(service)} is left: {ending}")
                except TradenetError as error:
                    errors[member.id] = error
            elif trio.current_time() < search_until and all(
                isinstance(e, NoProvider) for e in errors.values()
            ):
                await trio.sleep(LOOK_SECONDS)
            else:
                nobody = NoProvider(f"no member of {self._group} provides {spoken(service)}")
                raise most_telling([*errors.values()] or [nobody])

    def _providers(self, service: str) -> list[KnownMember]:
        """List a service's providers in the order to try them.

        That is by name, so that one question gets one answer; but managers come later, and those lately lost
        last.
        """

        def rank(entry: KnownMember) -> tuple[bool, bool, str]:
            member = entry.member
            is_lost = (
                member.id in self._lost and trio.current_time() - self._lost[member.id][0] < SHUN_SECONDS
            )
            return is_lost, member.role != Role.PROVIDER, member.name

        offering = self._mesh.records.offering(m.DATA[service])
        return sorted((entry for entry in offering if self._is_wanted(entry.member.name)), key=rank)

    async def _fetch(
        self, query: Query, delivery: IncomingTable, entry: KnownMember, turn: trio.CancelScope
    ) -> None:
        while True:
            link = await self._mesh.dial_owner(entry, m.DATA[query.service])
            try:
                return await _receive(link, query, delivery, turn)
            except m.Throttled as refusal:
                delivery.held_up = str(refusal)
                wait_seconds = refusal.retry_seconds or 0
            finally:
                link.close()
            await trio.sleep(
                min(wait_seconds, MAX_THROTTLE_SECONDS) if wait_seconds > LOOK_SECONDS else LOOK_SECONDS
            )

    async def _line(
        self, stream: StreamService[Subject, News], entry: KnownMember
    ) -> FeedLine[Subject, News]:
        """Return the link to a provider that all of a stream's subjects share, dialling if need be.

        Concurrent callers share one connection attempt.
        """
        id, began = entry.member.id, trio.current_time()
        key = (id, stream.service)
        async with self._dialling.setdefault(id, trio.Lock()):
            if id in self._lost and self._lost[id][0] > began:
                raise type(self._lost[id][1])(*self._lost[id][1].args)
            if key not in self._lines or self._lines[key].ending is not None:
                try:
                    link = await self._mesh.dial_owner(entry, m.DATA[stream.service])
                except LinkClosed as ending:
                    self._lost[id] = (trio.current_time(), ending)
                    raise
                self._lines[key] = FeedLine(stream, link, _prefix(link))
                self._nursery.start_soon(self._lines[key].run)
            return self._lines[key]


async def _receive(link: Link, query: Query, delivery: IncomingTable, turn: trio.CancelScope) -> None:
    """Ask one provider for the rows, resuming after the pages that `delivery` has.

    Two providers may hold different prices. What one sent is kept only if the next has the same.
    """
    link.send(m.AskRows(query, len(delivery.pages), delivery.digest))
    header: m.RowsHeader | None = None
    while header is None or delivery.rows < header.rows:
        for message in await link.receive_within(m.SILENCE_SECONDS):
            if isinstance(message, m.Failure):
                raise message.error(_prefix(link))
            if isinstance(message, m.StillWorking):
                delivery.held_up = f"{link.peer.name} is still waiting for its source"
            elif isinstance(message, m.RowsHeader) and message.first_page in (0, len(delivery.pages)):
                header, turn.deadline = message, inf
                if not header.first_page:
                    delivery.restart()
                delivery.source = f"{printable(header.source)} at {link.peer.name}"
                delivery.notes, delivery.total = [printable(note) for note in header.notes], header.rows
            elif isinstance(message, Page) and header and 0 < message.rows <= header.rows - delivery.rows:
                delivery.digest = chained(delivery.digest, message)
                delivery.add(message)
            else:
                raise LinkClosed(f"{link.peer.name} sent a malformed answer")
    if delivery.rows != header.rows:
        delivery.restart()
        raise LinkClosed(f"{link.peer.name} sent a malformed answer")


def _prefix(link: Link) -> str:
    return f"provider {link.peer.name}: "
