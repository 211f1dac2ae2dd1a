"""Shares one broker session among all of a source's requests."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Generic, NoReturn, TypeVar

import trio

from tradenet.core.trading.instrument import Instrument, parse_instrument
from tradenet.data.errors import UnknownSymbol, UpstreamFailure
from tradenet.errors import BadInput, first_of

LOGON_PATIENCE_S = 5
RETRY_S = 0.2

S = TypeVar("S")


def instrument_named(symbol: str) -> Instrument:
    """Parse a symbol as an order would name it, or raise `UnknownSymbol`."""
    try:
        instrument = parse_instrument(symbol)
        instrument.check()
    except BadInput as error:
        raise UnknownSymbol(str(error)) from None
    return instrument


class _Attempt(Generic[S]):
    """One try at a session, and the users who wait for it or have it."""

    def __init__(self) -> None:
        self.is_wanted, self.is_logged_on = trio.Event(), trio.Event()
        self.users: set[trio.CancelScope] = set()
        self.ending = "the source was closed"
        self.session: S


class SharedSession(Generic[S]):
    """Keeps one session for many users. It is made when it is wanted, and its loss interrupts them all.

    `serve` connects, calls its argument with the session once that is logged on, and raises
    `UpstreamFailure` when it ends.
    """

    def __init__(self, name: str, serve: Callable[[Callable[[S], None]], Awaitable[NoReturn]]) -> None:
        self._name, self._serve = name, serve
        self._attempt: _Attempt[S] = _Attempt()

    async def run(self) -> NoReturn:
        while True:
            attempt = self._attempt
            try:
                await attempt.is_wanted.wait()
                await self._try(attempt)
            except* UpstreamFailure as errors:
                attempt.ending = str(first_of(errors))
            finally:
                self._attempt = _Attempt()
                for user in attempt.users:
                    user.cancel()
            await trio.sleep(RETRY_S)

    @asynccontextmanager
    async def session(self) -> AsyncIterator[S]:
        """Wait for the session, and lend it to the block.

        If the session is lost, the block is cancelled and raises `UpstreamFailure`.
        """
        attempt = self._attempt
        attempt.is_wanted.set()
        with trio.move_on_after(2 * LOGON_PATIENCE_S) as user:  # Runs out only if nothing runs `run`.
            attempt.users.add(user)
            try:
                await attempt.is_logged_on.wait()
                user.deadline = float("inf")
                yield attempt.session
            finally:
                attempt.users.remove(user)
        if user.cancelled_caught:
            raise UpstreamFailure(f"{self._name}: {attempt.ending}")

    async def _try(self, attempt: _Attempt[S]) -> None:
        def logged_on(session: S) -> None:
            patience.deadline, attempt.session = float("inf"), session
            attempt.is_logged_on.set()

        with trio.move_on_after(LOGON_PATIENCE_S) as patience:
            await self._serve(logged_on)
        attempt.ending = f"no logon within {LOGON_PATIENCE_S} s"
