"""The synchronous communicator: a call that waits for its answer, from whichever member gives one.

It is a `Handler` for a `KeepAlive`, which does the mending. A member that is slow is not given up on: the
next is asked as well, and the first answer counts. So every request must be safe to repeat.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import trio

from tradenet.errors import Refused, TradenetError, Unreachable
from tradenet.mesh.link import Link, LinkClosed


class Numbered(Protocol):
    """A request or its answer, which share a number that no other open call may have."""

    @property
    def call(self) -> int: ...


@dataclass
class _Call:
    asked: list[Link] = field(default_factory=list)
    asked_at: float = 0
    outcome: Numbered | TradenetError | None = None


class Synchronous:
    """Makes calls over the links of a `KeepAlive`.

    One member has `patience_seconds` to answer before the next is asked too.
    """

    def __init__(self, patience_seconds: float) -> None:
        self._patience_seconds = patience_seconds
        self._links: list[Link] = []  # Oldest first.
        self._calls: dict[int, _Call] = {}
        self._changed = trio.lowlevel.ParkingLot()

    async def call(
        self, request: Numbered, timeout: float, suits: Callable[[Link], bool] = lambda _: True
    ) -> Any:
        """Send a request over the links that `suits` accepts, and return the first answer.

        Raises `Refused` if nobody will have this member, or `Unreachable` at the timeout.
        """
        call = self._calls[request.call] = _Call()
        try:
            with trio.move_on_after(timeout):
                while call.outcome is None:
                    self._ask_another(call, request, suits)
                    with trio.move_on_after(self._patience_seconds):
                        await self._changed.park()
        finally:
            del self._calls[request.call]
        if isinstance(call.outcome, TradenetError):
            raise call.outcome
        if call.outcome is None:
            asked = ", ".join(dict.fromkeys(link.peer.name for link in call.asked))
            why = f"{asked} did not answer" if asked else "nobody could be reached"
            raise Unreachable(f"no answer in {round(timeout, 1) or timeout:g} s: {why}")
        return call.outcome

    def fail(self, error: TradenetError) -> None:
        """End every open call with this error."""
        for call in self._calls.values():
            call.outcome = call.outcome or error
        self._changed.unpark_all()

    def on_link(self, link: Link) -> None:
        self._links = [*(each for each in self._links if not each.closed), link]
        self._changed.unpark_all()

    def on_messages(self, link: Link, messages: list[Any]) -> None:
        for answer in messages:
            call = self._calls.get(answer.call)
            if call is not None and call.outcome is None and link in call.asked:
                call.outcome = answer
                self._changed.unpark_all()

    def on_loss(self, link: Link, ending: LinkClosed) -> None:
        self._changed.unpark_all()

    def on_give_up(self, refusal: str) -> None:
        if refusal:
            self.fail(Refused(refusal))

    def _ask_another(self, call: _Call, request: Numbered, suits: Callable[[Link], bool]) -> None:
        now = trio.current_time()
        if call.asked and not call.asked[-1].closed and now < call.asked_at + self._patience_seconds:
            return
        for link in self._links:
            if not link.closed and link not in call.asked and suits(link):
                call.asked.append(link)
                call.asked_at = now
                link.send(request)
                return
