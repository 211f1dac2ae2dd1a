"""The lazy communicator: sending never waits, and what cannot be delivered is dropped and counted.

A link would queue megabytes for a member that has stopped reading. So only a window of messages is on the
link at once, each until its response comes; the rest wait here, where the oldest can still be dropped.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count, islice
from typing import Any, NoReturn

import trio

from tradenet.mesh.link import Link

Listener = Callable[[Any], None]  # Called once, with the response or with None if the message was dropped.


@dataclass(frozen=True)
class Effort:
    """How much a `Lazy` queues, and how long it tries before it drops a message."""

    max_queued: int = 1024
    window: int = 64
    attempts: int = 8
    attempt_seconds: float = 1.0  # An attempt has failed when no response at all has come for so long.


@dataclass
class _Queued:
    """A message whose response has not come."""

    message: object
    listener: Listener | None
    attempts_left: int
    link: Link | None = None  # The one that it was last written to.


class Lazy:
    """Sends numbered messages over any one of `links`, trying the next link when no response comes.

    It keeps to one link while that responds, so that messages stay in order.
    """

    def __init__(self, links: Callable[[], Iterable[Link]], effort: Effort) -> None:
        self.dropped = 0
        self._links, self._effort = links, effort
        self._link: Link | None = None
        self._queue: OrderedDict[int, _Queued] = OrderedDict()
        self._numbers = count(1)
        self._attempt = trio.CancelScope()

    def send(self, make: Callable[[int], object], listener: Listener | None = None) -> None:
        """Queue a message, which may arrive twice.

        `make` builds it from the number that its response repeats.
        """
        if not self._queue:
            self._begin_attempt()
        number = next(self._numbers)
        self._queue[number] = _Queued(make(number), listener, self._effort.attempts)
        if len(self._queue) > self._effort.max_queued:
            self._drop(self._oldest_unwritten())
        elif len(self._queue) <= self._effort.window:
            self.flush()

    def hear(self, number: int, response: object) -> None:
        """Take the response to the message with this number."""
        if (queued := self._queue.pop(number, None)) is not None:
            self._begin_attempt()
            self.flush()
            if queued.listener is not None:
                queued.listener(response)

    def flush(self) -> None:
        """Write the messages in the window to the present link. Call this when a link has come or gone."""
        if self._link is None or self._link.closed:
            self._link = self._next_link()
        if (link := self._link) is not None:
            for queued in islice(self._queue.values(), self._effort.window):
                if queued.link is not link:
                    queued.link = link
                    link.send(queued.message)

    def drop_all(self) -> None:
        for number in list(self._queue):
            self._drop(number)

    async def run(self) -> NoReturn:
        while True:
            with self._attempt:
                await trio.sleep_forever()
            self._attempt = trio.CancelScope()
            if self._queue:
                self._fail_attempt()

    def _begin_attempt(self) -> None:
        self._attempt.deadline = trio.current_time() + self._effort.attempt_seconds

    def _fail_attempt(self) -> None:
        for number, queued in list(self._queue.items()):
            queued.attempts_left -= 1
            if not queued.attempts_left:
                self._drop(number)
        self._link = self._next_link()
        self._begin_attempt()
        self.flush()

    def _next_link(self) -> Link | None:
        links = [link for link in self._links() if not link.closed]
        after = links.index(self._link) + 1 if self._link in links else 0
        return links[after % len(links)] if links else None

    def _oldest_unwritten(self) -> int:
        """Return the number of the oldest message that is on no link.

        Dropping one that is on a link would save nothing, and would open the window to another.
        """
        return next(number for number, queued in self._queue.items() if queued.link is None)

    def _drop(self, number: int) -> None:
        queued = self._queue.pop(number)
        self.dropped += 1
        if queued.listener is not None:
            queued.listener(None)
