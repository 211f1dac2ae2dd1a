"""Carries out `routing`: holds advice until a group can take it, and syncs that to the outbox first.

    queue --(a leader, and room in her window)--> outbox --> that group's line --(`unavailable`)--> queue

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
from tradenet.home.membership import Membership


@dataclass(eq=False)
class _Queue:
    """Errands that came one after another with the same route, and so share its verdict."""

    route: GroupChoices
    pending_requests: OrderedDict[PendingOrder, None] = field(default_factory=OrderedDict)
    unasked: list[PendingOrder] = field(default_factory=list)  # The outbox may know their groups already.
    served_at: float = -math.inf  # Time behind a full window counts only while that group answers nothing.


class GroupDispatch:
    def __init__(self, membership: Membership, is_chosen: bool, nursery: trio.Nursery) -> None:
        self._outbox = Outbox(membership.home.outbox_path)
        self._is_chosen = is_chosen
        self._queues: list[_Queue] = []
        self._held: dict[str, int] = {}  # How many queued errands have each id.
        self._changed, self._idle = trio.lowlevel.ParkingLot(), trio.lowlevel.ParkingLot()
        self._timer = DeadlineTimer()
        self.lines = GroupClients(membership, is_chosen, nursery, self)
        nursery.start_soon(self._keep_routing)
        nursery.start_soon(self._timer.run, self._time_out_overdue)

    @property
    def is_full(self) -> bool:
        return len(self._held) + sum(line.backlog for line in self.lines.open.values()) >= MAX_BACKLOG

    @property
    def is_idle(self) -> bool:
        return not self._held and all(line.is_idle for line in self.lines.open.values())

    async def changed(self) -> None:
        await self._changed.park()

    async def check_account(self, route: GroupChoices, timeout: float) -> None:
        """Raises if no group trades it. If none has said in time, the advice will time out as any other."""
        with trio.move_on_after(timeout):
            while not self._has_taker(route):
                verdict = self._judge(route)
                if isinstance(verdict, group_choice.Nowhere):
                    if isinstance(error := self.lines.refusal(route.groups, route.account), BadInput):
                        raise error
                    return
                await self.changed()

    def add(self, pending_requests: list[PendingOrder], route: GroupChoices) -> None:
        if not self._queues or self._queues[-1].route != route:
            self._queues.append(_Queue(route))
        queue = self._queues[-1]
        for pending in pending_requests:
            pending.route, queue.pending_requests[pending] = route, None
            self._held[pending.id] = self._held.get(pending.id, 0) + 1
            self._timer.fire_by(pending.began + pending.timeout)
        if not self.lines.has_one_group:
            queue.unasked += pending_requests
        self._idle.unpark_all()

    async def line_of(self, id: str, deadline: float) -> GroupClient:
        """The line for a cancel, a replace or a resolve, which must not overtake the advice itself."""
        while True:
            await self._until_released(id, deadline)
            if self._is_chosen or self.lines.has_one_group:
                return self.lines.first
            group = (await self._outbox.groups_of([id])).get(id, self.lines.first.group)
            if id not in self._held or trio.current_time() >= deadline:
                return self.lines.to(group)

    async def pin(self, order: Order, deadline: float) -> GroupClient | None:
        """Keeps advice that a cancel has found `unavailable` from moving on. If it has moved: where to."""
        if self.lines.has_one_group or order.advisor != self.lines.to(order.group).membership.name:
            return None
        group = (await self._outbox.pin([order.id], order.group)).get(order.id, order.group)
        if group == order.group:
            return None
        await self._until_released(order.id, deadline)
        return self.lines.to(group)

    def give_up(self, pending: PendingOrder, why: str) -> None:
        for queue in self._queues:
            if pending in queue.pending_requests:
                self._finish(queue, pending, self._unsent(pending, why))
        for line in self.lines.open.values():
            if line.holds(pending):
                line.give_up(pending, why)
                line.advance()
        self.on_change()

    def close(self) -> None:
        why = "the connection was closed before an answer came"
        for queue in self._queues:
            for pending in list(queue.pending_requests):
                self._finish(queue, pending, self._unsent(pending, why))
        for line in self.lines.open.values():
            line.close(why)
        self._changed.unpark_all()

    def on_change(self) -> None:
        self._changed.unpark_all()
        if self._held:
            self._idle.unpark_all()

    def on_freed(self, pending: PendingOrder, order: Order) -> None:
        if self.lines.has_one_group or not isinstance(pending, Advising):  # A replace needs its target.
            settle(pending.ticket, order)
        else:
            pending.start_over(order)
            self.add([pending], replace(pending.route, freed_by=(*pending.route.freed_by, order.group)))

    async def _until_released(self, id: str, deadline: float) -> None:
        with trio.move_on_at(deadline):
            while id in self._held:
                await self.changed()

    async def _keep_routing(self) -> NoReturn:
        """Whatever is submitted during one sync goes into the next."""
        try:
            while True:
                if not await self._serve_a_queue():
                    await self._idle.park()
        finally:
            self._outbox.close()

    async def _serve_a_queue(self) -> bool:
        """Serves the oldest that can be served. If none can, it does not yield, so no change is missed."""
        self._queues = [queue for queue in self._queues if queue.pending_requests]
        for queue in self._queues:
            verdict = self._judge(queue.route)
            if isinstance(verdict, group_choice.Nowhere):
                await self._turn_away(queue)
                return True
            if isinstance(verdict, group_choice.Send):
                line = self.lines.open[verdict.group]
                queue.served_at = max(queue.served_at, line.answered_at)
                if room := len(queue.pending_requests) if self.lines.has_one_group else line.room:
                    await self._send(queue, list(islice(queue.pending_requests, room)), line.group)
                    return True
            elif queue.unasked:
                pending_requests, queue.unasked = queue.unasked, []
                await self._follow(queue, pending_requests)
                return True
        return False

    def _judge(
        self, route: GroupChoices
    ) -> group_choice.Send | group_choice.WaitForGroups | group_choice.Nowhere:
        """For advice that the outbox does not bind. `_send` and `_follow` find any that it does."""
        verdict = group_choice.route(self.lines.prospects(route.groups), None, route.freed_by, route.account)
        if isinstance(verdict, group_choice.WaitForGroups):
            for group in verdict.groups:
                self.lines.to(group)
        return verdict

    def _has_taker(self, route: GroupChoices) -> bool:
        return any(
            each.account is not None and group_choice.takes(each.account, route.account, len(route.groups))
            for each in self.lines.prospects(route.groups)
        )

    async def _send(self, queue: _Queue, pending_requests: list[PendingOrder], group: str) -> None:
        try:
            elsewhere = await self._outbox.record(
                [each.id for each in pending_requests], group, queue.route.leaving
            )
        except BadInput as fault:
            self._fail(queue, pending_requests, fault)
        else:
            for pending in pending_requests:
                self._hand_over(queue, pending, elsewhere.get(pending.id, group))
        if len(queue.unasked) > 2 * len(queue.pending_requests):
            queue.unasked = [pending for pending in queue.unasked if pending in queue.pending_requests]
        self._advance()

    async def _follow(self, queue: _Queue, pending_requests: list[PendingOrder]) -> None:
        """Hands over those that the outbox binds to a group."""
        try:
            groups = await self._outbox.groups_of([pending.id for pending in pending_requests])
        except BadInput as fault:
            self._fail(queue, pending_requests, fault)
        else:
            for pending in pending_requests:
                if groups.get(pending.id) not in (None, queue.route.leaving):
                    self._hand_over(queue, pending, groups[pending.id])
        self._advance()

    async def _turn_away(self, queue: _Queue) -> None:
        """`unavailable` is a final answer, so it is given only once no command can move the id on."""
        pending_requests, route = list(queue.pending_requests), queue.route
        if route.leaving is not None:
            try:
                await self._outbox.pin([pending.id for pending in pending_requests], route.leaving)
            except BadInput as fault:
                self._fail(queue, pending_requests, fault)
        refusal = None if route.freed_by else self.lines.refusal(route.groups, route.account)
        await self._follow(queue, pending_requests)
        for pending in pending_requests:
            if outcome := pending.freed or refusal:
                self._finish(queue, pending, outcome)
        self._changed.unpark_all()

    def _hand_over(self, queue: _Queue, pending: PendingOrder, group: str) -> None:
        if pending not in queue.pending_requests:
            return  # Its time ran out while the outbox was being written.
        if pending.freed is not None and group == queue.route.leaving:
            self._finish(queue, pending, pending.freed)  # Another command has pinned it.
            return
        try:
            line = self.lines.to(group)
        except BadInput as fault:
            self._finish(queue, pending, BadInput(f"id {pending.id} went to {group} before, but {fault}"))
            return
        self._release(queue, pending)
        pending.began = max(pending.began, queue.served_at)
        line.add(pending)

    def _advance(self) -> None:
        for line in self.lines.open.values():
            line.advance()

    def _fail(self, queue: _Queue, pending_requests: list[PendingOrder], fault: BadInput) -> None:
        for pending in pending_requests:
            self._finish(queue, pending, fault)

    def _finish(self, queue: _Queue, pending: PendingOrder, outcome: Order | TradenetError) -> None:
        if pending in queue.pending_requests:
            self._release(queue, pending)
            settle(pending.ticket, outcome)

    def _release(self, queue: _Queue, pending: PendingOrder) -> None:
        del queue.pending_requests[pending]
        if (others := self._held.pop(pending.id) - 1) > 0:
            self._held[pending.id] = others

    def _unsent(self, pending: PendingOrder, why: str) -> Order:
        line = self.lines.open.get(pending.route.groups[0], self.lines.first)
        fate = "no group had taken it" if pending.freed else "it was not sent this time"
        return pending.unknown(line.group, line.membership.name, f"{why}; {fate}")

    def _time_out_overdue(self, now: float) -> float:
        earliest = min([self._time_out(queue, now) for queue in self._queues], default=math.inf)
        self.on_change()
        return earliest

    def _time_out(self, queue: _Queue, now: float) -> float:
        """Returns the next deadline."""
        earliest = math.inf
        for pending in list(queue.pending_requests):
            if (deadline := max(pending.began, queue.served_at) + pending.timeout) > now:
                earliest = min(earliest, deadline)
                continue
            silence = self.lines.silence(queue.route.groups, pending.timeout)
            is_refused = isinstance(silence, Refused) and pending.freed is None
            self._finish(queue, pending, silence if is_refused else self._unsent(pending, str(silence)))
        return earliest
