"""Gives a subscriber the latest update of each subject, through the loss of a feed or a provider."""

import logging
from collections.abc import Sequence
from typing import Generic

import trio

from tradenet.data.errors import UpstreamFailure
from tradenet.data.live_feeds import Hub
from tradenet.data.stream_services import News, Subject
from tradenet.errors import BadInput, TradenetError, Unreachable

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 0.25
LAST_RETRY_SECONDS = 5.0


class DataSubscription(Generic[Subject, News]):
    """An async iterator of quotes or books, which follows a lost feed again.

    A failure before a subject's first news raises at once. One lost later has `timeout` to come back.
    """

    def __init__(self, hub: Hub[Subject, News], subjects: Sequence[Subject], timeout: float) -> None:
        self._stream = stream = hub.stream
        if not 0 < len(subjects) <= stream.most:
            raise BadInput(f"a subscription is to between 1 and {stream.most} {stream.subjects}")
        self._follow, self._subjects, self._timeout = hub.follow, dict.fromkeys(subjects), timeout
        self._unread: dict[Subject, News] = {}  # The longest waiting first, so a busy one starves no other.
        self._ending: TradenetError | None = None
        self._life = trio.CancelScope()
        self._changed = trio.lowlevel.ParkingLot()

    async def run(self) -> None:
        with self._life:
            async with trio.open_nursery() as nursery:
                for subject in self._subjects:
                    nursery.start_soon(self._keep, subject)

    def close(self, ending: TradenetError | None = None) -> None:
        self._ending = self._ending or ending or BadInput("the subscription is closed")
        self._life.cancel()
        self._changed.unpark_all()

    def __aiter__(self) -> "DataSubscription[Subject, News]":
        return self

    async def __anext__(self) -> News:
        await trio.lowlevel.checkpoint()
        while not self._unread:
            if self._ending is not None:
                raise self._ending
            await self._changed.park()
        return self._unread.pop(next(iter(self._unread)))

    async def _keep(self, subject: Subject) -> None:
        delay: float | None = None  # Until the first news.
        stream = self._stream
        loss: TradenetError = UpstreamFailure(f"no {stream.item} for {subject} came in {self._timeout:g} s")

        def publish(news: News) -> None:
            nonlocal delay
            delay, patience.deadline = FIRST_RETRY_SECONDS, float("inf")
            unread = self._unread.get(subject)
            self._unread[subject] = news if unread is None else stream.merged(unread, news)
            self._changed.unpark_all()

        with trio.move_on_after(self._timeout) as patience:
            while True:
                try:
                    await self._follow(subject, publish)
                except TradenetError as error:
                    loss = error
                if delay is None or not isinstance(loss, Unreachable):
                    break
                if patience.deadline == float("inf"):
                    log.warning("the %ss of %s are interrupted: %s", stream.item, subject, loss)
                    patience.deadline = trio.current_time() + self._timeout
                await trio.sleep(delay)
                delay = min(2 * delay, LAST_RETRY_SECONDS)
        self.close(loss)
