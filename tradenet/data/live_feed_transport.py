"""The two ends of a link that carries live quotes or books.

The next batch is sent only when the last has been read, so a slow subscriber's backlog cannot build up in a
socket.
"""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Generic, NoReturn

import trio

from tradenet.data import messages as m
from tradenet.data.live_feeds import SharedFeed
from tradenet.data.stream_services import Follower, News, StreamService, Subject
from tradenet.errors import TradenetError
from tradenet.mesh.link import Link, LinkClosed

BATCH_SECONDS = 0.02
UNREAD_SECONDS = 120.0  # A subscriber that has taken nothing for this long is dropped.


class FeedServer(Generic[Subject, News]):
    """The sending end of a link."""

    def __init__(
        self, stream: StreamService[Subject, News], link: Link, upstream: Follower[Subject, News]
    ) -> None:
        self._stream, self._link, self._upstream = stream, link, upstream
        self._subscriptions: dict[int, trio.CancelScope] = {}
        self._unsent: m.Latest[News] = m.Latest({}, {})
        self._has_news, self._may_send = trio.Event(), trio.Event()

    async def run(self) -> NoReturn:
        """Serve the peer's subscriptions until the link closes. Raises `LinkClosed`, in a group."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_sending)
            while True:
                for message in await self._link.receive():
                    self._hear(message, nursery)
                await trio.sleep(BATCH_SECONDS / 4)

    def _hear(self, message: m.Follow[Subject] | m.Unfollow | m.More, nursery: trio.Nursery) -> None:
        most, subjects = self._stream.most, self._stream.subjects
        if isinstance(message, m.More):
            self._may_send.set()
        elif isinstance(message, m.Unfollow):
            if (scope := self._subscriptions.pop(message.number, None)) is not None:
                scope.cancel()
            self._unsent.news.pop(message.number, None)
            self._unsent.failures.pop(message.number, None)
        elif message.number in self._subscriptions or len(self._subscriptions) >= most:
            self._link.close(f"a link follows up to {most} {subjects}, each under a number of its own")
        else:
            scope = self._subscriptions[message.number] = trio.CancelScope()
            nursery.start_soon(self._follow, message, scope)

    async def _follow(self, request: m.Follow[Subject], scope: trio.CancelScope) -> None:
        try:
            with scope:
                await self._upstream(request.subject, partial(self._note, request.number))
        except TradenetError as error:
            if request.number in self._subscriptions:
                self._unsent.failures[request.number] = m.Failure.of(error)
                self._has_news.set()

    def _note(self, number: int, news: News) -> None:
        if number in self._subscriptions:
            unsent = self._unsent.news.get(number)
            self._unsent.news[number] = news if unsent is None else self._stream.merged(unsent, news)
            self._has_news.set()

    async def _keep_sending(self) -> None:
        while True:
            with trio.move_on_after(m.HEARTBEAT_SECONDS):
                await self._has_news.wait()
            self._link.send(self._unsent)
            self._unsent, self._has_news, self._may_send = m.Latest({}, {}), trio.Event(), trio.Event()
            await trio.sleep(BATCH_SECONDS)
            with trio.move_on_after(UNREAD_SECONDS):
                await self._may_send.wait()
            if not self._may_send.is_set():
                return self._link.close()


class FeedLine(Generic[Subject, News]):
    """The receiving end of a link. Its maker keeps `run` going."""

    def __init__(
        self,
        stream: StreamService[Subject, News],
        link: Link,
        prefix: str = "",
        silence_seconds: float = m.SILENCE_SECONDS,
    ) -> None:
        """Follow subjects over `link`. `prefix` goes before the other side's errors."""
        self._stream, self._link, self._prefix, self._silence_seconds = stream, link, prefix, silence_seconds
        self._numbers = count()
        self._feeds: dict[int, tuple[Subject, SharedFeed[News]]] = {}
        self.ending: LinkClosed | None = None

    async def run(self) -> None:
        try:
            while True:
                for latest in await self._link.receive_within(self._silence_seconds):
                    self._hear(latest)
                self._link.send(m.More())
        except LinkClosed as ending:
            self.ending = ending
        finally:
            self.ending = self.ending or LinkClosed("the link was closed")
            self._link.close()
            for _, feed in self._feeds.values():
                feed.ended.set()

    async def follow(self, subject: Subject, publish: Callable[[News], None]) -> NoReturn:
        """Publish a subject's updates until it fails. Raises the other side's error, or `LinkClosed`."""
        number, feed = next(self._numbers), SharedFeed({None: publish})
        self._feeds[number] = (subject, feed)
        self._link.send(m.Follow(number, subject))
        try:
            if self.ending is None:
                await feed.ended.wait()
        finally:
            del self._feeds[number]
            self._link.send(m.Unfollow(number))
        raise (
            feed.failure.error(self._prefix) if self.ending is None else type(self.ending)(*self.ending.args)
        )

    def _hear(self, latest: m.Latest[News]) -> None:
        for number, sent in latest.news.items():
            if number in self._feeds:
                subject, feed = self._feeds[number]
                if (news := self._stream.received(subject, sent)) is None:
                    raise LinkClosed(f"it sent a malformed {self._stream.item}")
                feed.publish(news)
        for number, failure in latest.failures.items():
            if number in self._feeds:
                feed = self._feeds[number][1]
                feed.failure = failure
                feed.ended.set()
