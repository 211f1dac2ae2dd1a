"""Asks one group a question or gives it a command: status, account, limits, halt and the like.

Unlike advice, a call is not recorded in the outbox and never moves on to another group.
"""

import os
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import trio

from tradenet.advisor.connection_state import ConnectionState, seconds_left
from tradenet.advisor.group_client import GroupClient
from tradenet.advisor.order_watch import OrderWatch, WatchCall
from tradenet.advisor.pending_requests import AnAnswer, OrderPager, PendingCall, expect
from tradenet.advisor.profit_history import By, Question, ask_history
from tradenet.advisor.results import (
    Account,
    HistoryRow,
    Order,
    Price,
    Status,
    public_account,
    public_order,
    public_price,
    public_status,
)
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Role, check_name
from tradenet.core.trading.instrument import parse_instrument
from tradenet.core.trading.limits_table import limits_table, parse_limits
from tradenet.errors import BadInput, Refused, Unreachable
from tradenet.home.limits_file import read_limits
from tradenet.mesh.service import CLIENT

LEADER_PATIENCE_SECONDS = 1.0  # How long `status` waits for the Queen before it takes anyone's word.
PRICE_RETRY_SECONDS = 0.05

Value = TypeVar("Value")


class GroupCalls:
    """The request-and-answer methods of `Group`, which documents them."""

    def __init__(self, client: GroupClient, connection: ConnectionState) -> None:
        self._client, self._connection = client, connection

    async def orders(self, timeout: float) -> list[Order]:
        self._connection.begin(timeout)
        pager = OrderPager(self._client.number())
        await self._client.ask(pager, timeout)
        orders = sorted(pager.orders.values(), key=lambda order: (order.advised_ms, order.number))
        return [public_order(order, self._client.group) for order in orders]

    async def account(self, timeout: float) -> Account:
        return public_account(await self._ask(q.AskAccount, q.Statement, timeout), self._client.group)

    async def history(
        self, start: date | str | None, end: date | str | None, by: By, timeout: float
    ) -> list[HistoryRow]:
        self._connection.begin(timeout)
        return await ask_history(self._client, Question.parse(start, end, by), timeout)

    async def price(self, symbol: str, timeout: float) -> Price:
        instrument, deadline = parse_instrument(symbol), self._connection.begin(timeout) + timeout
        instrument.check()
        while True:
            answer = await self._ask(
                lambda call: q.AskPrice(call, instrument), q.Price, seconds_left(deadline)
            )
            if not answer.is_awaited or seconds_left(deadline) < 2 * PRICE_RETRY_SECONDS:
                return public_price(instrument, answer)
            await trio.sleep(PRICE_RETRY_SECONDS)

    async def route(self, request: q.AskRoute, timeout: float) -> q.Routed:
        """Ask for a route. The Queen may hold the request until the route changes, so that time is added."""
        patience = timeout + q.ROUTE_HOLD_MS / 1000
        return await self._ask(lambda call: msgspec.structs.replace(request, call=call), q.Routed, patience)

    async def status(self, timeout: float) -> Status:
        deadline, client = self._connection.begin(timeout) + timeout, self._client
        await self._until(lambda: client.links.leader_hints, timeout)
        with suppress(Unreachable):
            patience = min(LEADER_PATIENCE_SECONDS, seconds_left(deadline) / 2)
            return public_status(await self._ask(q.AskStatus, q.GroupStatus, patience), client.group)
        answer = await client.ask_anyone(q.AskStatus(client.number()), seconds_left(deadline), lambda _: True)
        return public_status(expect(answer, q.GroupStatus), client.group)

    @asynccontextmanager
    async def watch(self, timeout: float) -> AsyncIterator[OrderWatch]:
        self._connection.begin(timeout)
        client = self._client
        subscription = WatchCall(client.number())
        watch = OrderWatch(client, subscription)
        client.watchers.append(watch.unread)
        client.open_call(subscription)
        try:
            await client.answer(subscription, timeout)
            yield watch
        finally:
            client.close_call(subscription)
            client.watchers = [unread for unread in client.watchers if unread is not watch.unread]

    async def limits(self, timeout: float) -> dict[str, Any]:
        return limits_table((await self._ask(q.AskLimits, q.CurrentLimits, timeout)).limits)

    async def set_limits(self, limits: Mapping[str, Any] | str | os.PathLike[str], timeout: float) -> None:
        new = parse_limits(limits) if isinstance(limits, Mapping) else read_limits(Path(limits))
        if len(msgspec.msgpack.encode(q.SetLimits(2**32, new))) > CLIENT.max_ask_bytes:
            raise BadInput(f"the limits take more than the {CLIENT.max_ask_bytes >> 10} KiB of one request")
        await self._ask(lambda call: q.SetLimits(call, new), q.Done, timeout)

    async def halt(self, cancel_all: bool, timeout: float) -> None:
        await self._ask(lambda call: q.Halt(call, bool(cancel_all)), q.Done, timeout)

    async def resume(self, timeout: float) -> None:
        await self._ask(q.Resume, q.Done, timeout)

    async def handover(self, name: str | None, timeout: float) -> None:
        if name is not None:
            check_name(name)
        deadline, links = self._connection.begin(timeout) + timeout, self._client.links
        epoch = (await self._until(lambda: links.leader, timeout)).epoch
        await self._ask(lambda call: q.Handover(call, name or "", epoch), q.Done, seconds_left(deadline))

    async def revoke(self, name: str, timeout: float) -> None:
        invited = self._client.membership.has_invited(name)
        await self._ask(lambda call: q.Revoke(call, name, invited), q.Done, timeout)

    async def force_takeover(self, timeout: float) -> None:
        me = self._client.membership
        if me.role != Role.MANAGER:
            raise Refused(f"only managers may force a takeover, and {me.name} has the role {me.role}")
        self._connection.begin(timeout)
        request, id = q.ForceTakeover(self._client.number()), me.identity.credential.id
        try:
            expect(await self._client.ask_anyone(request, timeout, lambda link: link.peer.id == id), q.Done)
        except Unreachable:
            raise Unreachable(
                f"this home's daemon did not answer at {me.daemon_address}; is it running?"
            ) from None

    async def _ask(
        self, request: Callable[[int], q.Call], expected: type[AnAnswer], timeout: float
    ) -> AnAnswer:
        """Send the Queen the request, made with the next call number, and return her answer."""
        self._connection.begin(timeout)
        return expect(await self._client.ask(PendingCall(request(self._client.number())), timeout), expected)

    async def _until(self, find: Callable[[], Value | None], timeout: float) -> Value:
        """Wait until `find` returns something. Raises if the group refuses this member or stays silent."""
        links = self._client.links
        with trio.move_on_after(timeout):
            await links.until(lambda: find() or links.refusal)
        if not (found := find()):
            raise self._client.silence(timeout)
        return found
