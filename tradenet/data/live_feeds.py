"""Shares each live feed of quotes or books among its subscribers.

Every stage from a source to a subscriber is a `Follower`, so they compose. No stage keeps more than one quote
for a symbol, or one book for a market.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NoReturn

import trio

from tradenet.data import messages as m
from tradenet.data.errors import UpstreamFailure
from tradenet.data.stream_services import Follower, News, StreamService, Subject
from tradenet.errors import TradenetError

LINGER_SECONDS = 10.0  # A feed outlives its last subscriber by this much.


@dataclass(eq=False)
class SharedFeed(Generic[News]):
    """One subject's feed: its subscribers, its latest quote or book, and how it ended."""

    subscribers: dict[object, Callable[[News], None]] = field(default_factory=dict)
    life: trio.CancelScope = field(default_factory=trio.CancelScope)
    ended: trio.Event = field(default_factory=trio.Event)
    failure: m.Failure = m.Failure("", "the feed has ended")  # noqa: RUF009
    latest: News | None = None

    def publish(self, news: News) -> None:
        self.latest = news
        for publish in list(self.subscribers.values()):
            publish(news)


class Hub(Generic[Subject, News]):
    """Keeps one upstream feed for a subject, however many follow it."""

    def __init__(
        self, stream: StreamService[Subject, News], upstream: Follower[Subject, News], nursery: trio.Nursery
    ) -> None:
        self.stream, self._upstream, self._nursery = stream, upstream, nursery
        self._feeds: dict[Subject, SharedFeed[News]] = {}

    def __len__(self) -> int:
        return len(self._feeds)

    def has(self, subject: Subject) -> bool:
        return subject in self._feeds and not self._feeds[subject].life.cancel_called

    async def follow(self, subject: Subject, publish: Callable[[News], None]) -> NoReturn:
        """Publish a subject's latest update and all later ones. Raises whatever ends the feed."""
        feed, key = self._feeds[subject] if self.has(subject) else self._open(subject), object()
        feed.subscribers[key], feed.life.deadline = publish, float("inf")
        try:
            if feed.latest is not None:
                publish(self.stream.repeated(feed.latest))
            await feed.ended.wait()
        finally:
            del feed.subscribers[key]
            if not feed.subscribers:
                feed.life.deadline = trio.current_time() + LINGER_SECONDS
        raise feed.failure.error()

    def _open(self, subject: Subject) -> SharedFeed[News]:
        if len(self._feeds) >= self.stream.most:
            raise UpstreamFailure(f"{self.stream.most} {self.stream.subjects} are being followed already")
        feed = self._feeds[subject] = SharedFeed[News]()
        self._nursery.start_soon(self._keep, subject, feed)
        return feed

    async def _keep(self, subject: Subject, feed: SharedFeed[News]) -> None:
        try:
            with feed.life:
                await self._upstream(subject, feed.publish)
        except TradenetError as error:
            feed.failure = m.Failure.of(error)
        finally:
            if self._feeds.get(subject) is feed:
                del self._feeds[subject]
            feed.ended.set()
