"""An advisor's public API, for trio."""

import os
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
import trio

from tradenet.advisor import results
from tradenet.advisor.group_choice import frees
from tradenet.advisor.group_client import GroupClient
from tradenet.advisor.group_dispatch import GroupDispatch
from tradenet.advisor.order_watch import OrderWatch, WatchCall
from tradenet.advisor.pending_requests import (
    WAITS,
    Advising,
    Closing,
    GroupChoices,
    OrderPager,
    PendingCall,
    PendingOrder,
    Replacing,
    Ticket,
)
from tradenet.advisor.profit_history import By, Question, ask_history
from tradenet.advisor.recommendations import RecommendationPublisher, Subscriber
from tradenet.advisor.results import (
    Account,
    HistoryRow,
    Order,
    Price,
    Recommendation,
    Status,
    public_account,
    public_order,
    public_price,
    public_recommendation,
    public_status,
)
from tradenet.advisor.route_updates import Routes, route_request
from tradenet.advisor.validation import (
    ADVICE_TIMEOUT_SECONDS,
    CALL_TIMEOUT_SECONDS,
    Replacement,
    check_basket,
    check_order_id,
    mint_ids,
    parse_fill,
)
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Role, check_name
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.instrument import parse_instrument
from tradenet.core.trading.limits_table import limits_table, parse_limits
from tradenet.core.trading.order import State
from tradenet.core.trading.values import Number, quoted
from tradenet.errors import BadInput, Refused, Unreachable
from tradenet.home.limits_file import read_limits
from tradenet.home.membership import Home, Membership
from tradenet.mesh.communicators.recommendations import Tip, parse_symbols
from tradenet.mesh.service import CLIENT

LEADER_PATIENCE_SECONDS = 1.0  # How long `status` waits for the Queen before it takes anyone's word.
PRICE_RETRY_SECONDS = 0.05

Wait = Literal["placed", "done"]
Value = TypeVar("Value")
AnAnswer = TypeVar("AnAnswer", bound=q.Answer)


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
        client = Group(membership, nursery, is_chosen=group is not None)
        try:
            yield client
            await client._drain()
        except (Exception, KeyboardInterrupt, SystemExit, GeneratorExit) as error:
            failure = error  # Raised below as it is; the nursery would wrap it in a group.
        finally:
            nursery.cancel_scope.cancel()
            client._close()
    if failure is not None:
        raise failure


class Group:
    """A member's connection to its group. Any number of tasks may share it. Timeouts are in seconds."""

    def __init__(self, membership: Membership, nursery: trio.Nursery, is_chosen: bool) -> None:
        self.name = membership.group
        self._dispatch = GroupDispatch(membership, is_chosen, nursery)
        self._line = self._dispatch.lines.first
        self._nursery = nursery
        self._publisher: RecommendationPublisher | None = None
        self._subscribers: set[Subscriber] = set()
        self._ids = mint_ids()
        self._is_closed = False

    async def advise(
        self, advice: Advice, wait: Wait = "placed", timeout: float = ADVICE_TIMEOUT_SECONDS
    ) -> Order:
        """The order, whatever its state, once it is placed or done, or when the time is up.

        `BadInput` and `Refused` mean that no order was made. If the state is `unknown`, ask again with the
        same id.
        """
        [pending] = await self._submit([advice], wait, timeout, None)
        return await self._outcome(pending)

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
        return [pending.ticket for pending in await self._submit(list(advice), wait, timeout, on_answer)]

    async def cancel(self, id: str, timeout: float = ADVICE_TIMEOUT_SECONDS) -> Order:
        """The order once it is final, which may be as `filled`, or when the time is up."""
        return await self._close_order(q.CancelOrder, id, timeout)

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
        waits_in, began = _waits_in(wait), self._begin(timeout)
        line = await self._dispatch.line_of(target, began + timeout)
        self._check_open()
        pending = Replacing(Ticket(replacement.id or next(self._ids)), waits_in, began, timeout, replacement)
        self._dispatch.add([pending], GroupChoices((line.group,)))
        return await self._outcome(pending)

    async def pause(self, id: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Stop an algorithm or an intention, and start to withdraw its children."""
        await self._set_paused(id, True, timeout)

    async def unpause(self, id: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        await self._set_paused(id, False, timeout)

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
        """How the Queen would split this order: at once, and then whenever its VWAP or quantity changes."""
        self._begin(timeout)

        async def ask(request: q.AskRoute) -> q.Routed:
            patience = timeout + q.ROUTE_HOLD_MS / 1000
            return await self._ask(
                lambda call: msgspec.structs.replace(request, call=call), q.Routed, patience
            )

        yield Routes(ask, route_request(side, quantity, symbol, limit, venue))

    async def orders(self, timeout: float = CALL_TIMEOUT_SECONDS) -> list[Order]:
        """All of the day's orders and every open one, oldest first."""
        self._begin(timeout)
        listing = OrderPager(self._line.number())
        await self._line.ask(listing, timeout)
        orders = sorted(listing.orders.values(), key=lambda order: (order.advised_ms, order.number))
        return [public_order(order, self.name) for order in orders]

    async def account(self, timeout: float = CALL_TIMEOUT_SECONDS) -> Account:
        return public_account(await self._ask(q.AskAccount, q.Statement, timeout), self.name)

    async def history(
        self,
        *,
        start: date | str | None = None,
        end: date | str | None = None,
        by: By = "day",
        timeout: float = CALL_TIMEOUT_SECONDS,
    ) -> list[HistoryRow]:
        """The profit of the trading days from `start` to `end`, both included; by default, of them all."""
        self._begin(timeout)
        return await ask_history(self._line, Question.parse(start, end, by), timeout)

    async def price(self, symbol: str, timeout: float = CALL_TIMEOUT_SECONDS) -> Price:
        """The Queen's quote. For a symbol that is new to her, this waits half a second at most for one."""
        instrument, deadline = parse_instrument(symbol), self._begin(timeout) + timeout
        instrument.check()
        while True:
            answer = await self._ask(lambda call: q.AskPrice(call, instrument), q.Price, _left(deadline))
            if not answer.is_awaited or _left(deadline) < 2 * PRICE_RETRY_SECONDS:
                return public_price(instrument, answer)
            await trio.sleep(PRICE_RETRY_SECONDS)

    async def status(self, timeout: float = CALL_TIMEOUT_SECONDS) -> Status:
        """The Queen's view if she can be reached, else that of any manager or witness."""
        deadline, links = self._begin(timeout) + timeout, self._line.links
        await self._until(lambda: links.leader_hints, timeout)
        with suppress(Unreachable):
            patience = min(LEADER_PATIENCE_SECONDS, _left(deadline) / 2)
            return public_status(await self._ask(q.AskStatus, q.GroupStatus, patience), self.name)
        answer = await self._line.ask_anyone(
            q.AskStatus(self._line.number()), _left(deadline), lambda _: True
        )
        return public_status(_expect(answer, q.GroupStatus), self.name)

    @asynccontextmanager
    async def watch(self, timeout: float = CALL_TIMEOUT_SECONDS) -> AsyncIterator[AsyncIterator[Order]]:
        """Every order as it changes, from the start of the block. `timeout` is for subscribing."""
        self._begin(timeout)
        line = self._line
        subscription = WatchCall(line.number())
        watch = OrderWatch(line, subscription)
        line.watchers.append(watch.unread)
        line.open_call(subscription)
        try:
            await line.answer(subscription, timeout)
            yield watch
        finally:
            line.close_call(subscription)
            line.watchers = [unread for unread in line.watchers if unread is not watch.unread]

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
        """Tell the members who subscribe. It is never an order, and may not reach them all.

        It returns when a manager or witness has passed it on. With `wait=False` it returns at once, and a
        recommendation that is refused or dropped is only counted in the log.
        """
        self._begin(timeout)
        tip, me = Tip.parse(next(self._ids), side, symbol, quantity, limit, note), self._line.membership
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
        """What members recommend from the start of the block, of these symbols or else of all."""
        self._begin(timeout)
        subscriber = Subscriber(self._line.membership, parse_symbols(symbols))
        self._subscribers.add(subscriber)
        self._nursery.start_soon(subscriber.run)
        try:
            await subscriber.started(timeout)
            yield subscriber
        finally:
            subscriber.close()
            self._subscribers.remove(subscriber)

    async def limits(self, timeout: float = CALL_TIMEOUT_SECONDS) -> dict[str, Any]:
        """With the keys and tables of a limits file."""
        return limits_table((await self._ask(q.AskLimits, q.CurrentLimits, timeout)).limits)

    async def set_limits(
        self, limits: Mapping[str, Any] | str | os.PathLike[str], timeout: float = CALL_TIMEOUT_SECONDS
    ) -> None:
        """Put these limits, or those of this file, in place of all that there are."""
        new = parse_limits(limits) if isinstance(limits, Mapping) else read_limits(Path(limits))
        if len(msgspec.msgpack.encode(q.SetLimits(2**32, new))) > CLIENT.max_ask_bytes:
            raise BadInput(f"the limits take more than the {CLIENT.max_ask_bytes >> 10} KiB of one request")
        await self._ask(lambda call: q.SetLimits(call, new), q.Done, timeout)

    async def halt(self, cancel_all: bool = False, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Deny all new advice. `cancel_all` also starts to cancel every open order of the group's."""
        await self._ask(lambda call: q.Halt(call, bool(cancel_all)), q.Done, timeout)

    async def resume(self, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        await self._ask(q.Resume, q.Done, timeout)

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
            return await self._close_order(q.Resolve, id, timeout)
        return await self._close_order(lambda call, id: q.ResolveFilled(call, id, *fill), id, timeout)

    async def handover(self, name: str | None = None, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Make this manager Queen, by default the first in-sync Backup."""
        if name is not None:
            check_name(name)
        deadline, links = self._begin(timeout) + timeout, self._line.links
        epoch = (await self._until(lambda: links.leader, timeout)).epoch
        await self._ask(lambda call: q.Handover(call, name or "", epoch), q.Done, _left(deadline))

    async def revoke(self, name: str, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Shut a member out, and void every invitation made for its name so far."""
        invited = self._line.membership.has_invited(name)
        await self._ask(lambda call: q.Revoke(call, name, invited), q.Done, timeout)

    async def force_takeover(self, timeout: float = CALL_TIMEOUT_SECONDS) -> None:
        """Make this home's own daemon Queen, on your word that the other managers are gone for good."""
        me = self._line.membership
        if me.role != Role.MANAGER:
            raise Refused(f"only managers may force a takeover, and {me.name} has the role {me.role}")
        self._begin(timeout)
        request, id = q.ForceTakeover(self._line.number()), me.identity.credential.id
        try:
            _expect(await self._line.ask_anyone(request, timeout, lambda link: link.peer.id == id), q.Done)
        except Unreachable:
            raise Unreachable(
                f"this home's daemon did not answer at {me.daemon_address}; is it running?"
            ) from None

    async def _submit(
        self, basket: list[Advice], wait: Wait, timeout: float, on_answer: Callable[[Ticket], None] | None
    ) -> list[PendingOrder]:
        waits_in, began = _waits_in(wait), self._begin(timeout)
        route = GroupChoices(self._dispatch.lines.choices, check_basket(basket))
        if not route.account and any(each.plan and each.plan.is_intention for each in basket):
            route = GroupChoices(route.groups[:1])  # No other knows the position, or the last intention.
        if route.account:
            await self._dispatch.check_account(route, timeout)
            self._check_open()
        while self._dispatch.is_full:
            await self._dispatch.changed()
            began = self._begin(timeout)
        pending_requests: list[PendingOrder] = []
        for advice in basket:
            advice = advice if advice.id else msgspec.structs.replace(advice, id=next(self._ids))
            pending_requests.append(Advising(Ticket(advice.id, on_answer), waits_in, began, timeout, advice))
        self._dispatch.add(pending_requests, route)
        return pending_requests

    async def _close_order(
        self,
        request: Callable[[int, str], q.CancelOrder | q.Resolve | q.ResolveFilled],
        id: str,
        timeout: float,
    ) -> Order:
        check_order_id(id)
        began = self._begin(timeout)
        line = await self._dispatch.line_of(id, began + timeout)
        while True:
            order = await self._close_at(line, Closing(request(line.number(), id), began, timeout))
            if (
                not frees(order.state)
                or (moved_to := await self._dispatch.pin(order, began + timeout)) is None
            ):
                return order
            line = moved_to

    async def _set_paused(self, id: str, is_paused: bool, timeout: float) -> None:
        check_order_id(id)
        deadline = self._begin(timeout) + timeout
        line = await self._dispatch.line_of(id, deadline)
        _expect(await line.ask(PendingCall(q.Pause(line.number(), id, is_paused)), _left(deadline)), q.Done)

    async def _close_at(self, line: GroupClient, pending: Closing) -> Order:
        self._check_open()
        line.add(pending)
        line.advance()
        return await self._outcome(pending)

    async def _outcome(self, pending: PendingOrder) -> Order:
        try:
            return await pending.ticket.result()
        finally:
            if pending.ticket.outcome is None:
                self._dispatch.give_up(pending, "its caller stopped waiting")

    async def _ask(
        self, request: Callable[[int], q.Call], expected: type[AnAnswer], timeout: float
    ) -> AnAnswer:
        self._begin(timeout)
        return _expect(await self._line.ask(PendingCall(request(self._line.number())), timeout), expected)

    async def _until(self, find: Callable[[], Value | None], timeout: float) -> Value:
        links = self._line.links
        with trio.move_on_after(timeout):
            await links.until(lambda: find() or links.refusal)
        if not (found := find()):
            raise self._line.silence(timeout)
        return found

    async def _drain(self) -> None:
        while not self._dispatch.is_idle:
            await self._dispatch.changed()
        if self._publisher is not None:
            await self._publisher.drain()

    def _close(self) -> None:
        self._is_closed = True
        self._dispatch.close()
        for party in filter(None, [self._publisher, *self._subscribers]):
            party.close()

    def _check_open(self) -> None:
        if self._is_closed:
            raise BadInput("the connection is closed")

    def _begin(self, timeout: float) -> float:
        self._check_open()
        if isinstance(timeout, bool) or not isinstance(timeout, int | float) or not timeout > 0:
            raise BadInput(f"timeout {quoted(timeout)} must be a number of seconds above zero")
        return trio.current_time()


def _expect(answer: q.Answer | None, expected: type[AnAnswer]) -> AnAnswer:
    if not isinstance(answer, expected):
        raise Unreachable(f"the group gave a {type(answer).__name__} where a {expected.__name__} was due")
    return answer


def _waits_in(wait: str) -> frozenset[State]:
    if wait not in WAITS:
        raise BadInput(f"wait {quoted(wait)} is not one of {', '.join(WAITS)}")
    return WAITS[wait]


def _left(deadline: float) -> float:
    return max(deadline - trio.current_time(), 0.001)
