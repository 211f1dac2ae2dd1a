"""Holds advice until `group_choice` finds it a group, records that in the outbox, and hands it over.

    queue --(a leader, and room in her window)--> outbox --> that group's client --(`unavailable`)--> queue

An id that is in the outbox is bound to its group. So it is recorded as late as can be: when a group dies
in the middle of a basket, all but a window of it is still free to go to the next.
"""

import math
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NoReturn

import trio

from tradenet.advisor import group_choice
from tradenet.advisor.deadline_timer import DeadlineTimer
from tradenet.advisor.group_client import MAX_BACKLOG, GroupClient
from tradenet.advisor.group_clients import GroupClients
from tradenet.advisor.outbox import Outbox
from tradenet.advisor.pending_requests import Advising, GroupChoices, PendingOrder, settle
from tradenet.advisor.results import Order
from tradenet.errors import BadInput, Refused, TradenetError
from tradenet.home.joined_groups import Membership


@dataclass(eq=False)
class _Queue:
    """Requests that came one after another with the same choice of groups, and so share one verdict."""

    choices: GroupChoices
    waiting: OrderedDict[PendingOrder, None] = field(default_factory=OrderedDict)
    unasked: list[PendingOrder] = field(default_factory=list)  # The outbox may know their groups already.
    served_at: float = -math.inf  # Time behind a full window counts only while that group answers nothing.


class GroupDispatch:
    """Queues advice and replaces, and passes each to the `GroupClient` of the group that is to have it."""

    def __init__(self, membership: Membership, is_chosen: bool, nursery: trio.Nursery) -> None:
        self._outbox = Outbox(membership.home.outbox_path)
        self._is_chosen = is_chosen
        self._queues: list[_Queue] = []
        self._held: dict[str, int] = {}  # How many queued requests have each id.
        self._changed, self._idle = trio.lowlevel.ParkingLot(), trio.lowlevel.ParkingLot()
        self._timer = DeadlineTimer()
        self.clients = GroupClients(membership, is_chosen, nursery, self)
        nursery.start_soon(self._keep_dispatching)
        nursery.start_soon(self._timer.run, self._time_out_overdue)

    @property
    def is_full(self) -> bool:
        return len(self._held) + sum(client.backlog for client in self.clients.open.values()) >= MAX_BACKLOG

    @property
    def is_idle(self) -> bool:
        return not self._held and all(client.is_idle for client in self.clients.open.values())

    async def changed(self) -> None:
        await self._changed.park()

    async def check_account(self, choices: GroupChoices, timeout: float) -> None:
        """Raise `BadInput` if no group trades the account that the advice names.

        If none has said in time, this returns, and the advice will time out as any other.
        """
        with trio.move_on_after(timeout):
            while not self._has_taker(choices):
                verdict = self._judge(choices)
                if isinstance(verdict, group_choice.Nowhere):
                    if isinstance(error := self.clients.refusal(choices.groups, choices.account), BadInput):
                        raise error
                    return
                await self.changed()

    def add(self, batch: list[PendingOrder], choices: GroupChoices) -> None:
        if not self._queues or self._queues[-1].choices != choices:
            self._queues.append(_Queue(choices))
        queue = self._queues[-1]
        for pending in batch:
            pending.choices, queue.waiting[pending] = choices, None
            self._held[pending.id] = self._held.get(pending.id, 0) + 1
            self._timer.fire_by(pending.began + pending.timeout)
        if not self.clients.has_one_group:
            queue.unasked += batch
        self._idle.unpark_all()

    async def client_for(self, id: str, deadline: float) -> GroupClient:
        """The client of the group that has this order, for a cancel, a replace, a resolve or a pause.

        It waits while the advice itself is still queued, which the request must not overtake.
        """
        while True:
            await self._until_released(id, deadline)
            if self._is_chosen or self.clients.has_one_group:
                return self.clients.first
            group = (await self._outbox.groups_of([id])).get(id, self.clients.first.group)
            if id not in self._held or trio.current_time() >= deadline:
                return self.clients.to(group)

    async def pin(self, order: Order, deadline: float) -> GroupClient | None:
        """Keep advice that a cancel has found `unavailable` from moving on.

        If it has moved already, return the client of the group that it went to.
        """
        if self.clients.has_one_group or order.advisor != self.clients.to(order.group).membership.name:
            return None
        group = (await self._outbox.pin([order.id], order.group)).get(order.id, order.group)
        if group == order.group:
            return None
        await self._until_released(order.id, deadline)
        return self.clients.to(group)

    def give_up(self, pending: PendingOrder, why: str) -> None:
        """Stop waiting for a request, whether it is still queued or a group's client has it."""
        for queue in self._queues:
            if pending in queue.waiting:
                self._finish(queue, pending, self._unsent(pending, why))
        for client in self.clients.open.values():
            if client.holds(pending):
                client.give_up(pending, why)
                client.advance()
        self.on_change()

    def close(self) -> None:
        why = "the connection was closed before an answer came"
        for queue in self._queues:
            for pending in list(queue.waiting):
                self._finish(queue, pending, self._unsent(pending, why))
        for client in self.clients.open.values():
            client.close(why)
        self._changed.unpark_all()

    def on_change(self) -> None:
        self._changed.unpark_all()
        if self._held:
            self._idle.unpark_all()

    def on_freed(self, pending: PendingOrder, order: Order) -> None:
        """Queue advice that a group has answered `unavailable` for the next group, if there can be one."""
        if self.clients.has_one_group or not isinstance(pending, Advising):  # A replace needs its target.
            settle(pending.ticket, order)
        else:
            pending.start_over(order)
            self.add([pending], replace(pending.choices, freed_by=(*pending.choices.freed_by, order.group)))

    async def _until_released(self, id: str, deadline: float) -> None:
        with trio.move_on_at(deadline):
            while id in self._held:
                await self.changed()

    async def _keep_dispatching(self) -> NoReturn:
        """Serve the queues for ever. Whatever is submitted during one sync goes into the next."""
        try:
            while True:
                if not await self._serve_a_queue():
                    await self._idle.park()
        finally:
            self._outbox.close()

    async def _serve_a_queue(self) -> bool:
        """Serve the oldest queue that can be served, and say whether there was one.

        If there is none, it does not yield, so no change is missed.
        """
        self._queues = [queue for queue in self._queues if queue.waiting]
        for queue in self._queues:
            verdict = self._judge(queue.choices)
            if isinstance(verdict, group_choice.Nowhere):
                await self._turn_away(queue)
                return True
            if isinstance(verdict, group_choice.Send):
                client = self.clients.open[verdict.group]
                queue.served_at = max(queue.served_at, client.answered_at)
                if room := len(queue.waiting) if self.clients.has_one_group else client.room:
                    await self._send(queue, list(islice(queue.waiting, room)), client.group)
                    return True
            elif queue.unasked:
                batch, queue.unasked = queue.unasked, []
                await self._follow(queue, batch)
                return True
        return False

    def _judge(
        self, choices: GroupChoices
    ) -> group_choice.Send | group_choice.WaitForGroups | group_choice.Nowhere:
        """Choose a group as if the outbox bound none of the advice, and start any client that is awaited.

        `_send` and `_follow` find the advice that it does bind.
        """
        verdict = group_choice.route(
            self.clients.prospects(choices.groups), None, choices.freed_by, choices.account
        )
        if isinstance(verdict, group_choice.WaitForGroups):
            for group in verdict.groups:
                self.clients.to(group)
        return verdict

    def _has_taker(self, choices: GroupChoices) -> bool:
        return any(
            each.account is not None
            and group_choice.takes(each.account, choices.account, len(choices.groups))
            for each in self.clients.prospects(choices.groups)
        )

    async def _send(self, queue: _Queue, batch: list[PendingOrder], group: str) -> None:
        try:
            elsewhere = await self._outbox.record([each.id for each in batch], group, queue.choices.leaving)
        except BadInput as fault:
            self._fail(queue, batch, fault)
        else:
            for pending in batch:
                self._hand_over(queue, pending, elsewhere.get(pending.id, group))
        if len(queue.unasked) > 2 * len(queue.waiting):
            queue.unasked = [pending for pending in queue.unasked if pending in queue.waiting]
        self._advance()

    async def _follow(self, queue: _Queue, batch: list[PendingOrder]) -> None:
        """Hand over the requests that the outbox already binds to a group."""
        try:
            groups = await self._outbox.groups_of([pending.id for pending in batch])
        except BadInput as fault:
            self._fail(queue, batch, fault)
        else:
            for pending in batch:
                if groups.get(pending.id) not in (None, queue.choices.leaving):
                    self._hand_over(queue, pending, groups[pending.id])
        self._advance()

    async def _turn_away(self, queue: _Queue) -> None:
        """Answer a queue that has no group left to go to.

        `unavailable` is a final answer, so it is given only once no command can move the id on.
        """
        batch, choices = list(queue.waiting), queue.choices
        if choices.leaving is not None:
            try:
                await self._outbox.pin([pending.id for pending in batch], choices.leaving)
            except BadInput as fault:
                self._fail(queue, batch, fault)
        refusal = None if choices.freed_by else self.clients.refusal(choices.groups, choices.account)
        await self._follow(queue, batch)
        for pending in batch:
            if outcome := pending.freed or refusal:
                self._finish(queue, pending, outcome)
        self._changed.unpark_all()

    def _hand_over(self, queue: _Queue, pending: PendingOrder, group: str) -> None:
        if pending not in queue.waiting:
            return  # Its time ran out while the outbox was being written.
        if pending.freed is not None and group == queue.choices.leaving:
            self._finish(queue, pending, pending.freed)  # Another command has pinned it.
            return
        try:
            client = self.clients.to(group)
        except BadInput as fault:
            self._finish(queue, pending, BadInput(f"id {pending.id} went to {group} before, but {fault}"))
            return
        self._release(queue, pending)
        pending.began = max(pending.began, queue.served_at)
        client.add(pending)

    def _advance(self) -> None:
        for client in self.clients.open.values():
            client.advance()

    def _fail(self, queue: _Queue, batch: list[PendingOrder], fault: BadInput) -> None:
        for pending in batch:
            self._finish(queue, pending, fault)

    def _finish(self, queue: _Queue, pending: PendingOrder, outcome: Order | TradenetError) -> None:
        if pending in queue.waiting:
            self._release(queue, pending)
            settle(pending.ticket, outcome)

    def _release(self, queue: _Queue, pending: PendingOrder) -> None:
        del queue.waiting[pending]
        if (others := self._held.pop(pending.id) - 1) > 0:
            self._held[pending.id] = others

    def _unsent(self, pending: PendingOrder, why: str) -> Order:
        client = self.clients.open.get(pending.choices.groups[0], self.clients.first)
        fate = "no group had taken it" if pending.freed else "it was not sent this time"
        return pending.unknown(client.group, client.membership.name, f"{why}; {fate}")

    def _time_out_overdue(self, now: float) -> float:
        earliest = min([self._time_out(queue, now) for queue in self._queues], default=math.inf)
        self.on_change()
        return earliest

    def _time_out(self, queue: _Queue, now: float) -> float:
        """End the queue's overdue requests, and return its next deadline."""
        earliest = math.inf
        for pending in list(queue.waiting):
            if (deadline := max(pending.began, queue.served_at) + pending.timeout) > now:
                earliest = min(earliest, deadline)
                continue
            silence = self.clients.silence(queue.choices.groups, pending.timeout)
            is_refused = isinstance(silence, Refused) and pending.freed is None
            self._finish(queue, pending, silence if is_refused else self._unsent(pending, str(silence)))
        return earliest
