"""An advisor's public API, for trio: `connect`, and the `Group` that it yields.

`Group` holds the signatures and their documentation. `advice_tracker` does the work for orders, and
`group_calls` for everything that is one request and its answer.
"""

import os
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from datetime import date
from typing import Any

import trio

from tradenet.advisor import results
from tradenet.advisor.advice_tracker import AdviceTracker, Wait
from tradenet.advisor.connection_state import ConnectionState
from tradenet.advisor.group_calls import GroupCalls
from tradenet.advisor.group_dispatch import GroupDispatch
from tradenet.advisor.order_route_watch import Routes, route_request
from tradenet.advisor.pending_requests import Ticket
from tradenet.advisor.profit_history import By
from tradenet.advisor.recommendations import RecommendationPublisher, Subscriber
from tradenet.advisor.results import (
    Account,
    HistoryRow,
    Order,
    Price,
    Recommendation,
    Status,
    public_recommendation,
)
from tradenet.advisor.validation import (
    ADVICE_TIMEOUT_SECONDS,
    CALL_TIMEOUT_SECONDS,
    Replacement,
    mint_ids,
    parse_fill,
)
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.values import Number
from tradenet.home.joined_groups import Home, Membership
from tradenet.mesh.communicators.recommendations import Tip, parse_symbols


@asynccontextmanager
async def connect(
    home: str | os.PathLike[str] | None = None, group: str | None = None
) -> AsyncIterator["Group"]:
    """Open a keep-alive link to one of the home's groups, by default the first that it joined.

    With no `group`, advice that the first cannot take goes to the next, but never to two.
    This does not wait for the network. Leaving the block waits for whatever was submitted, unless an
    exception is leaving it too.
    """
    membership = Home.locate(home).membership(group)
    failure: BaseException | None = None
    async with trio.open_nursery() as nursery:
        connected = Group(membership, nursery, is_chosen=group is not None)
        try:
            yield connected
            await connected._drain()
        except (Exception, KeyboardInterrupt, SystemExit, GeneratorExit) as error:
            failure = error  # Raised below as it is; the nursery would wrap it in a group.
        finally:
            nursery.cancel_scope.cancel()
            connected._close()
    if failure is not None:
        raise failure


class Group:
    """A member's connection to its group. Any number of tasks may share it. Timeouts are in seconds."""

    def __init__(self, membership: Membership, nursery: trio.Nursery, is_chosen: bool) -> None:
        self.name = membership.group
        self._membership, self._nursery = membership, nursery
        self._connection, self._ids = ConnectionState(), mint_ids()
        self._dispatch = GroupDispatch(membership, is_chosen, nursery)
        self._advice = AdviceTracker(self._dispatch, self._connection, self._ids)
        self._calls = GroupCalls(self._dispatch.clients.first, self._connection)
        self._publisher: RecommendationPublisher | None = None
        self._subscribers: set[Subscriber] = set()

    async def advise(
        self, advice: Advice, wait: Wait = "placed", timeout: float = ADVICE_TIMEOUT_SECONDS
    ) -> Order:
        """Send the advice, and return its order, in whatever state, once it is placed or done or time is up.

        `BadInput` and `Refused` mean that no order was made. If the state is `unknown`, ask again with the
        same id.
        """
        [pending] = await self._advice.submit([advice], wait, timeout, None)
        return await self._advice.outcome(pending)

    async def submit(
        self,
        advice: Iterable[Advice],
        wait: Wait = "placed",
        timeout: float = ADVICE_TIMEOUT_SECONDS,
        on_answer: Callable[[Ticket], None] | None = None,
    ) -> list[Ticket]:
        """Check all of the advice, then send it in order without waiting for the answers.

        It waits only while too much is queued. `on_answer` is called with each ticket as it is answered,
        and must neither block nor raise.
        """
        batch = await self._advice.submit(list(advice), wait, timeout, on_answer)
        return [pending.ticket for pending in batch]

    async def cancel(self, id: str, timeout: float = ADVICE_TIMEOUT_SECONDS) -> Order:
        """Cancel an order. Returns it once it is final, which may be as `filled`, or when the time is up."""
        return await self._advice.close_order(q.CancelOrder, id, timeout)

    async def replace(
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
        """Cancel the order `target` and place it anew, less its fills. Returns the new order."""
        replacement = Replacement.parse(
            target, limit, quantity, id, expires, disclosed=disclosed, trigger=trigger
        )
        return await self._advice.replace(replacement, wait, timeout)

    async def pause(self, id: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Stop an algorithm or an intention, and start to withdraw its children."""
        await self._advice.set_paused(id, True, timeout)

    async def unpause(self, id: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Let a paused algorithm or intention go on."""
        await self._advice.set_paused(id, False, timeout)

    @asynccontextmanager
    async def routes(
        self,
        side: str,
        quantity: Number,
        symbol: str,
        *,
        limit: Number | None = None,
        venue: str | Iterable[str] | None = None,
        timeout: float = CALL_TIMEOUT_SECONDS,
    ) -> AsyncIterator[AsyncIterator[results.Route]]:
        """Follow how the Queen would split this order: now, and whenever its VWAP or quantity changes."""
        self._connection.begin(timeout)
        request = route_request(side, quantity, symbol, limit, venue)
        yield Routes(lambda each: self._calls.route(each, timeout), request)

    async def orders(self, timeout: float = CALL_TIMEOUT_SECONDS) -> list[Order]:
        """All of the day's orders and every open one, oldest first."""
        return await self._calls.orders(timeout)

    async def account(self, timeout: float = CALL_TIMEOUT_SECONDS) -> Account:
        """The positions, exposure, profit and cash of the account that the group trades."""
        return await self._calls.account(timeout)

    async def history(
        self,
        *,
        start: date | str | None = None,
        end: date | str | None = None,
        by: By = "day",
        timeout: float = CALL_TIMEOUT_SECONDS,
    ) -> list[HistoryRow]:
        """The profit of the trading days from `start` to `end`, both included; by default, of them all."""
        return await self._calls.history(start, end, by, timeout)

    async def price(self, symbol: str, timeout: float = CALL_TIMEOUT_SECONDS) -> Price:
        """The Queen's quote. For a symbol that is new to her, this waits half a second at most for one."""
        return await self._calls.price(symbol, timeout)

    async def status(self, timeout: float = CALL_TIMEOUT_SECONDS) -> Status:
        """The group's members, roles and alarms.

        This is the Queen's view if she can be reached, else that of any manager or witness.
        """
        return await self._calls.status(timeout)

    @asynccontextmanager
    async def watch(self, timeout: float = CALL_TIMEOUT_SECONDS) -> AsyncIterator[AsyncIterator[Order]]:
        """Follow every order as it changes, from the start of the block. `timeout` is for subscribing."""
        async with self._calls.watch(timeout) as watch:
            yield watch

    async def recommend(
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
        """Send a recommendation to the members who subscribe. It is never an order, and may not reach all.

        It returns when a manager or witness has passed it on. With `wait=False` it returns at once, and a
        recommendation that is refused or dropped is only counted in the log.
        """
        self._connection.begin(timeout)
        tip, me = Tip.parse(next(self._ids), side, symbol, quantity, limit, note), self._membership
        if self._publisher is None:
            self._publisher = RecommendationPublisher(me)
            self._nursery.start_soon(self._publisher.run)
        if wait:
            await self._publisher.publish(tip, timeout)
        else:
            self._publisher.post(tip)
            await trio.lowlevel.checkpoint()
        return public_recommendation(tip, self.name, me.name)

    @asynccontextmanager
    async def recommendations(
        self, symbols: Iterable[str] = (), timeout: float = CALL_TIMEOUT_SECONDS
    ) -> AsyncIterator[AsyncIterator[Recommendation]]:
        """Follow what members recommend from the start of the block, of these symbols or else of all."""
        self._connection.begin(timeout)
        subscriber = Subscriber(self._membership, parse_symbols(symbols))
        self._subscribers.add(subscriber)
        self._nursery.start_soon(subscriber.run)
        try:
            await subscriber.started(timeout)
            yield subscriber
        finally:
            subscriber.close()
            self._subscribers.remove(subscriber)

    async def limits(self, timeout: float = CALL_TIMEOUT_SECONDS) -> dict[str, Any]:
        """The limits in force, with the keys and tables of a limits file."""
        return await self._calls.limits(timeout)

    async def set_limits(
        self, limits: Mapping[str, Any] | str | os.PathLike[str], timeout: float = CALL_TIMEOUT_SECONDS
    ) -> None:
        """Put these limits, or those of this file, in place of all that there are."""
        await self._calls.set_limits(limits, timeout)

    async def halt(self, cancel_all: bool = False, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Deny all new advice. `cancel_all` also starts to cancel every open order of the group's."""
        await self._calls.halt(cancel_all, timeout)

    async def resume(self, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Lift a halt, so that new advice is accepted again."""
        await self._calls.resume(timeout)

    async def resolve(
        self,
        id: str,
        timeout: float = CALL_TIMEOUT_SECONDS,
        *,
        filled: Number | None = None,
        price: Number | None = None,
    ) -> Order:
        """Close an `unknown` order, on your word that the broker does not have it.

        With `filled` and `price`, your word is that it filled so much in all, at that average, and is over.
        """
        if (fill := parse_fill(filled, price)) is None:
            return await self._advice.close_order(q.Resolve, id, timeout)
        return await self._advice.close_order(lambda call, id: q.ResolveFilled(call, id, *fill), id, timeout)

    async def handover(self, name: str | None = None, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Make this manager Queen, by default the first in-sync Backup."""
        await self._calls.handover(name, timeout)

    async def revoke(self, name: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Shut a member out, and void every invitation made for its name so far."""
        await self._calls.revoke(name, timeout)

    async def force_takeover(self, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Make this home's own daemon Queen, on your word that the other managers are gone for good."""
        await self._calls.force_takeover(timeout)

    async def _drain(self) -> None:
        await self._advice.drain()
        if self._publisher is not None:
            await self._publisher.drain()

    def _close(self) -> None:
        self._connection.close()
        self._dispatch.close()
        for party in filter(None, [self._publisher, *self._subscribers]):
            party.close()
