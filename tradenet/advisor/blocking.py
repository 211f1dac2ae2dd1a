"""The blocking twin of `client`, for scripts, notebooks and asyncio programs."""

import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager
from datetime import date
from typing import Any

from tradenet.advisor.advice_tracker import Wait
from tradenet.advisor.client import Group, connect
from tradenet.advisor.pending_requests import Ticket
from tradenet.advisor.profit_history import By
from tradenet.advisor.results import Account, HistoryRow, Order, Price, Recommendation, Route, Status
from tradenet.advisor.validation import ADVICE_TIMEOUT_SECONDS, CALL_TIMEOUT_SECONDS
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.values import Number
from tradenet.trio_portal import Portal


def connect_blocking(home: str | os.PathLike[str] | None = None, group: str | None = None) -> "BlockingGroup":
    """Like `connect`. Use the result in a `with` block, or call its `close`."""
    return BlockingGroup(home, group)


class BlockingGroup(Portal[Group]):
    """The methods of `Group`, each of which blocks. Any number of threads may share it."""

    def __init__(self, home: str | os.PathLike[str] | None, group: str | None) -> None:
        super().__init__(lambda: connect(home, group))
        self.name = self._inner.name

    def advise(self, advice: Advice, wait: Wait = "placed", timeout: float = ADVICE_TIMEOUT_SECONDS) -> Order:
        return self._call(lambda: self._inner.advise(advice, wait, timeout))

    def submit(
        self, advice: Iterable[Advice], wait: Wait = "placed", timeout: float = ADVICE_TIMEOUT_SECONDS
    ) -> list[Future[Order]]:
        """Send the advice without waiting for the answers, and return one future for each, in order.

        `asyncio.wrap_future` makes one awaitable.
        """
        basket = list(advice)
        return self._call(lambda: self._submit(basket, wait, timeout))

    def cancel(self, id: str, timeout: float = ADVICE_TIMEOUT_SECONDS) -> Order:
        return self._call(lambda: self._inner.cancel(id, timeout))

    def replace(
        self,
        target: str,
        *,
        limit: Number | None = None,
        quantity: Number | None = None,
        disclosed: Number | None = None,
        trigger: Number | None = None,
        id: str | None = None,
        expires: str | float | None = None,
        wait: Wait = "placed",
        timeout: float = ADVICE_TIMEOUT_SECONDS,
    ) -> Order:
        return self._call(
            lambda: self._inner.replace(
                target,
                limit=limit,
                quantity=quantity,
                disclosed=disclosed,
                trigger=trigger,
                id=id,
                expires=expires,
                wait=wait,
                timeout=timeout,
            )
        )

    def pause(self, id: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        self._call(lambda: self._inner.pause(id, timeout))

    def unpause(self, id: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        self._call(lambda: self._inner.unpause(id, timeout))

    def routes(
        self,
        side: str,
        quantity: Number,
        symbol: str,
        *,
        limit: Number | None = None,
        venue: str | Iterable[str] | None = None,
        timeout: float = CALL_TIMEOUT_SECONDS,
    ) -> AbstractContextManager[Iterator[Route]]:
        return self._follow(
            self._inner.routes(side, quantity, symbol, limit=limit, venue=venue, timeout=timeout)
        )

    def orders(self, timeout: float = CALL_TIMEOUT_SECONDS) -> list[Order]:
        return self._call(lambda: self._inner.orders(timeout))

    def account(self, timeout: float = CALL_TIMEOUT_SECONDS) -> Account:
        return self._call(lambda: self._inner.account(timeout))

    def history(
        self,
        *,
        start: date | str | None = None,
        end: date | str | None = None,
        by: By = "day",
        timeout: float = CALL_TIMEOUT_SECONDS,
    ) -> list[HistoryRow]:
        return self._call(lambda: self._inner.history(start=start, end=end, by=by, timeout=timeout))

    def price(self, symbol: str, timeout: float = CALL_TIMEOUT_SECONDS) -> Price:
        return self._call(lambda: self._inner.price(symbol, timeout))

    def status(self, timeout: float = CALL_TIMEOUT_SECONDS) -> Status:
        return self._call(lambda: self._inner.status(timeout))

    def watch(self, timeout: float = CALL_TIMEOUT_SECONDS) -> AbstractContextManager[Iterator[Order]]:
        return self._follow(self._inner.watch(timeout))

    def recommend(
        self,
        side: str,
        symbol: str,
        *,
        quantity: Number | None = None,
        limit: Number | None = None,
        note: str | None = None,
        wait: bool = True,
        timeout: float = CALL_TIMEOUT_SECONDS,
    ) -> Recommendation:
        return self._call(
            lambda: self._inner.recommend(
                side, symbol, quantity=quantity, limit=limit, note=note, wait=wait, timeout=timeout
            )
        )

    def recommendations(
        self, symbols: Iterable[str] = (), timeout: float = CALL_TIMEOUT_SECONDS
    ) -> AbstractContextManager[Iterator[Recommendation]]:
        return self._follow(self._inner.recommendations(symbols, timeout))

    def limits(self, timeout: float = CALL_TIMEOUT_SECONDS) -> dict[str, Any]:
        return self._call(lambda: self._inner.limits(timeout))

    def set_limits(
        self, limits: Mapping[str, Any] | str | os.PathLike[str], timeout: float = CALL_TIMEOUT_SECONDS
    ) -> None:
        self._call(lambda: self._inner.set_limits(limits, timeout))

    def halt(self, cancel_all: bool = False, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        self._call(lambda: self._inner.halt(cancel_all, timeout))

    def resume(self, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        self._call(lambda: self._inner.resume(timeout))

    def resolve(
        self,
        id: str,
        timeout: float = CALL_TIMEOUT_SECONDS,
        *,
        filled: Number | None = None,
        price: Number | None = None,
    ) -> Order:
        return self._call(lambda: self._inner.resolve(id, timeout, filled=filled, price=price))

    def handover(self, name: str | None = None, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        self._call(lambda: self._inner.handover(name, timeout))

    def revoke(self, name: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        self._call(lambda: self._inner.revoke(name, timeout))

    def force_takeover(self, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        self._call(lambda: self._inner.force_takeover(timeout))

    async def _submit(self, basket: list[Advice], wait: Wait, timeout: float) -> list[Future[Order]]:
        futures: dict[Ticket, Future[Order]] = {}

        def future_of(ticket: Ticket) -> Future[Order]:
            if ticket not in futures:
                futures[ticket] = Future()
                futures[ticket].set_running_or_notify_cancel()  # Advice cannot be called back.
            return futures[ticket]

        def on_answer(ticket: Ticket) -> None:
            if isinstance(ticket.outcome, Order):
                future_of(ticket).set_result(ticket.outcome)
            else:
                future_of(ticket).set_exception(ticket.outcome)

        return [future_of(ticket) for ticket in await self._inner.submit(basket, wait, timeout, on_answer)]
