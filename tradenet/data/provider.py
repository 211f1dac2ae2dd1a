"""The DataProvider: serves the group from its sources."""

import logging
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NoReturn

import trio

from tradenet.core.group.protocol.members import Role
from tradenet.data import messages as m
from tradenet.data.cache import Cache, Kept
from tradenet.data.errors import NotOffered, UpstreamFailure
from tradenet.data.live_feed_transport import FeedServer
from tradenet.data.live_feeds import Hub
from tradenet.data.queries import spoken, spoken_list
from tradenet.data.registry import from_table
from tradenet.data.stream_services import STREAMS, News, Subject
from tradenet.data.worker_supervisor import WorkerSupervisor
from tradenet.errors import TradenetError
from tradenet.home.joined_groups import Membership
from tradenet.mesh.link import Link
from tradenet.mesh.link_manager import Admit, Mesh
from tradenet.mesh.token_bucket import TokenBucket

log = logging.getLogger("tradenet")

BURST_SECONDS = 5  # A requestor may use this many seconds of its rate at once.
MAX_TRANSFERS_A_REQUESTOR = 8
PERCENT_FOR_MANAGERS = 20  # Of a stream's subjects, so that research cannot leave the Queen without prices.
PAGES_A_READ = 8
UNREAD_SECONDS = 60.0  # A requestor that takes no page for this long is dropped.
REVIEW_SECONDS = 0.25
MANAGER_PAGE_SECONDS = 0.002  # A manager's first work is orders: all its transfers together keep to this.


class Provider:
    """Answers queries from a cache and shares live feeds, within a rate limit for each requestor."""

    def __init__(self, membership: Membership, mesh: Mesh, objection: Admit, nursery: trio.Nursery) -> None:
        self._mesh, self._objection, self._nursery = mesh, objection, nursery
        self._is_manager = membership.role == Role.MANAGER
        recipes = [from_table(name, table) for name, table in membership.config.source.items()]
        self._supervisor = WorkerSupervisor(recipes, membership.home.path, is_guest=self._is_manager)
        self._cache = Cache(membership.state_dir / "cache", self._supervisor.fetch, nursery)
        self._hubs = {
            each.service: Hub(each, partial(self._supervisor.follow, each), nursery) for each in STREAMS
        }
        self._rate = membership.config.requests_per_second
        self._buckets: dict[str, TokenBucket] = {}
        self._transfers: Counter[str] = Counter()
        self._links: set[Link] = set()
        self._offered: set[str] = set()
        self._next_page_at = 0.0

    async def run(self) -> NoReturn:
        await self._cache.clear()
        self._nursery.start_soon(self._cache.keep_sweeping)
        self._nursery.start_soon(self._supervisor.run, self._offer)
        while True:
            await trio.sleep(REVIEW_SECONDS)
            for link in self._links:
                if (objection := self._objection(link.peer)) is not None:
                    link.close(objection)

    def _offer(self, services: frozenset[str]) -> None:
        for name in sorted(services & m.DATA.keys() - self._offered):
            hub = self._hubs.get(name)
            handler = (
                partial(self._serve_stream, hub) if hub is not None else partial(self._serve_query, name)
            )
            self._mesh.serve(m.DATA[name], partial(self._host, handler))
            self._offered.add(name)
        log.info("providing %s", spoken_list(name for name in m.DATA if name in self._offered))

    async def _host(self, handler: Callable[[Link], Awaitable[None]], link: Link) -> None:
        self._links.add(link)
        try:
            await handler(link)
        finally:
            self._links.remove(link)

    async def _serve_stream(self, hub: Hub[Subject, News], link: Link) -> None:
        turn, stream = trio.Lock(), hub.stream
        most_for_others = stream.most * (100 - PERCENT_FOR_MANAGERS) // 100

        async def follow(subject: Subject, publish: Callable[[News], None]) -> NoReturn:
            if not hub.has(subject):
                if link.peer.role != Role.MANAGER and len(hub) >= most_for_others:
                    raise UpstreamFailure(f"{len(hub)} {stream.subjects} are being followed already")
                async with turn:
                    while wait_seconds := self._spend(link.peer.name):  # noqa: ASYNC110
                        await trio.sleep(wait_seconds)
            await hub.follow(subject, publish)

        await FeedServer(stream, link, follow).run()

    async def _serve_query(self, service: str, link: Link) -> None:
        ask: m.AskRows = (await link.receive_within(m.SILENCE_SECONDS))[0]
        name = link.peer.name
        self._transfers[name] += 1
        try:
            if ask.query.service != service:
                raise NotOffered(f"this link is for {spoken(service)}")
            if self._transfers[name] > MAX_TRANSFERS_A_REQUESTOR:
                raise m.Throttled(f"{name} has {MAX_TRANSFERS_A_REQUESTOR} requests open already", 0.25)
            if wait_seconds := self._spend(name):
                raise m.Throttled(f"{name} is above {self._rate:g} requests a second", wait_seconds)
            if (kept := await self._wait_for_answer(link, ask)) is not None:
                await self._transfer(link, ask, kept)
        except TradenetError as error:
            link.send(m.Failure.of(error))
        finally:
            self._transfers -= Counter([name])
        await link.receive_within(
            UNREAD_SECONDS
        )  # It hangs up when it has all. To close first might cut the end.

    def _spend(self, name: str) -> float:
        """Count one request against a requestor's rate. Return the seconds to wait, or 0."""
        bucket = self._buckets.setdefault(name, TokenBucket(self._rate, max(self._rate * BURST_SECONDS, 1)))
        return bucket.spend(trio.current_time())

    async def _wait_for_answer(self, link: Link, ask: m.AskRows) -> Kept | None:
        """Get the answer, sending heartbeats meanwhile. Return None if the requestor has gone."""
        outcomes: list[Kept | TradenetError] = []

        async def get() -> None:
            try:
                outcomes.append(await self._cache.get(ask.query))
            except TradenetError as error:
                outcomes.append(error)
            nursery.cancel_scope.cancel()

        async with trio.open_nursery() as nursery:
            nursery.start_soon(get)
            while not link.closed:
                await trio.sleep(m.HEARTBEAT_SECONDS)
                link.send(m.StillWorking())
            nursery.cancel_scope.cancel()
        outcome = outcomes.pop() if outcomes else None
        if isinstance(outcome, TradenetError):
            raise outcome
        return outcome

    async def _transfer(self, link: Link, ask: m.AskRows, kept: Kept) -> None:
        held, extents = ask.held_pages, kept.extents
        first = held if 0 < held <= len(extents) and extents[held - 1].digest == ask.held_digest else 0
        link.send(m.RowsHeader(kept.rows, first, kept.source, kept.notes))
        offset = sum(extent.size_bytes for extent in extents[:first])
        for start in range(first, len(extents), PAGES_A_READ):
            for page in await trio.to_thread.run_sync(
                kept.read, offset, extents[start : start + PAGES_A_READ]
            ):
                await self._wait_for_turn()
                link.send(page)
                offset += len(page.body)
                with trio.move_on_after(UNREAD_SECONDS) as patience:
                    await link.drain()
                if link.closed or patience.cancelled_caught:
                    link.close()
                    return

    async def _wait_for_turn(self) -> None:
        if self._is_manager:
            turn = max(self._next_page_at, trio.current_time() - MANAGER_PAGE_SECONDS)
            self._next_page_at = turn + MANAGER_PAGE_SECONDS
            await trio.sleep_until(turn)
