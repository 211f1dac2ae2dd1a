"""Sends advice, and follows it to its outcome in whichever of the home's groups takes it.

A later request about the order (a cancel, a replace, a resolve or a pause) goes to the group that has it.
"""

from collections.abc import Callable, Iterator
from typing import Literal

import msgspec

from tradenet.advisor.connection_state import ConnectionState, seconds_left
from tradenet.advisor.group_choice import frees
from tradenet.advisor.group_client import GroupClient
from tradenet.advisor.group_dispatch import GroupDispatch
from tradenet.advisor.pending_requests import (
    WAITS,
    Advising,
    CancelOrResolve,
    GroupChoices,
    PendingCall,
    PendingOrder,
    Replacing,
    Ticket,
    expect,
)
from tradenet.advisor.results import Order
from tradenet.advisor.validation import Replacement, check_basket, check_order_id
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.order import State
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

Wait = Literal["placed", "done"]


class AdviceTracker:
    """The methods of `Group` that make or change an order."""

    def __init__(self, dispatch: GroupDispatch, connection: ConnectionState, ids: Iterator[str]) -> None:
        self._dispatch, self._connection, self._ids = dispatch, connection, ids

    async def submit(
        self, basket: list[Advice], wait: Wait, timeout: float, on_answer: Callable[[Ticket], None] | None
    ) -> list[PendingOrder]:
        """Check all of the advice, give an id to any that has none, and queue it in order."""
        waits_in, began = _waits_in(wait), self._connection.begin(timeout)
        choices = GroupChoices(self._dispatch.clients.choices, check_basket(basket))
        if not choices.account and any(each.plan and each.plan.is_intention for each in basket):
            choices = GroupChoices(choices.groups[:1])  # No other knows the position, or the last intention.
        if choices.account:
            await self._dispatch.check_account(choices, timeout)
            self._connection.check_open()
        while self._dispatch.is_full:
            await self._dispatch.changed()
            began = self._connection.begin(timeout)
        batch: list[PendingOrder] = []
        for advice in basket:
            advice = advice if advice.id else msgspec.structs.replace(advice, id=next(self._ids))
            batch.append(Advising(Ticket(advice.id, on_answer), waits_in, began, timeout, advice))
        self._dispatch.add(batch, choices)
        return batch

    async def outcome(self, pending: PendingOrder) -> Order:
        """Wait for the answer. If the caller is cancelled first, the request is no longer sent or resent."""
        try:
            return await pending.ticket.result()
        finally:
            if pending.ticket.outcome is None:
                self._dispatch.give_up(pending, "its caller stopped waiting")

    async def replace(self, replacement: Replacement, wait: Wait, timeout: float) -> Order:
        waits_in, began = _waits_in(wait), self._connection.begin(timeout)
        client = await self._dispatch.client_for(replacement.target, began + timeout)
        self._connection.check_open()
        pending = Replacing(Ticket(replacement.id or next(self._ids)), waits_in, began, timeout, replacement)
        self._dispatch.add([pending], GroupChoices((client.group,)))
        return await self.outcome(pending)

    async def close_order(
        self,
        request: Callable[[int, str], q.CancelOrder | q.Resolve | q.ResolveFilled],
        id: str,
        timeout: float,
    ) -> Order:
        """Send a cancel or a resolve, and send it again to the next group if the advice has moved there."""
        check_order_id(id)
        began = self._connection.begin(timeout)
        client = await self._dispatch.client_for(id, began + timeout)
        while True:
            order = await self._close_at(
                client, CancelOrResolve(request(client.number(), id), began, timeout)
            )
            if (
                not frees(order.state)
                or (moved_to := await self._dispatch.pin(order, began + timeout)) is None
            ):
                return order
            client = moved_to

    async def set_paused(self, id: str, is_paused: bool, timeout: float) -> None:
        check_order_id(id)
        deadline = self._connection.begin(timeout) + timeout
        client = await self._dispatch.client_for(id, deadline)
        call = PendingCall(q.Pause(client.number(), id, is_paused))
        expect(await client.ask(call, seconds_left(deadline)), q.Done)

    async def drain(self) -> None:
        """Wait until every request about an order has its outcome."""
        while not self._dispatch.is_idle:
            await self._dispatch.changed()

    async def _close_at(self, client: GroupClient, pending: CancelOrResolve) -> Order:
        self._connection.check_open()
        client.add(pending)
        client.advance()
        return await self.outcome(pending)


def _waits_in(wait: str) -> frozenset[State]:
    if wait not in WAITS:
        raise BadInput(f"wait {quoted(wait)} is not one of {', '.join(WAITS)}")
    return WAITS[wait]
