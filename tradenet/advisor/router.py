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

from tradenet.advisor import routing
from tradenet.advisor.errands import Advising, Errand, Itinerary, settle
from tradenet.advisor.line import MAX_BACKLOG, Line
from tradenet.advisor.lines import Lines
from tradenet.advisor.outbox import Outbox
from tradenet.advisor.results import Order
from tradenet.advisor.timer import Timer
from tradenet.errors import BadInput, Refused, TradenetError
from tradenet.home.membership import Membership


@dataclass(eq=False)
class _Queue:
    """Errands that came one after another with the same route, and so share its verdict."""

    route: Itinerary
    errands: OrderedDict[Errand, None] = field(default_factory=OrderedDict)
    unasked: list[Errand] = field(default_factory=list)  # The outbox may know their groups already.
    served_at: float = -math.inf  # Time behind a full window counts only while that group answers nothing.


class Router:
    def __init__(self, membership: Membership, is_chosen: bool, nursery: trio.Nursery) -> None:
        self._outbox = Outbox(membership.home.outbox_path)
        self._is_chosen = is_chosen
        self._queues: list[_Queue] = []
        self._held: dict[str, int] = {}  # How many queued errands have each id.
        self._changed, self._idle = trio.lowlevel.ParkingLot(), trio.lowlevel.ParkingLot()
        self._timer = Timer()
        self.lines = Lines(membership, is_chosen, nursery, self)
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

    async def check_account(self, route: Itinerary, timeout: float) -> None:
        """Raises if no group trades it. If none has said in time, the advice will time out as any other."""
        with trio.move_on_after(timeout):
            while not self._has_taker(route):
                verdict = self._judge(route)
                if isinstance(verdict, routing.Nowhere):
                    if isinstance(error := self.lines.refusal(route.groups, route.account), BadInput):
                        raise error
                    return
                await self.changed()

    def add(self, errands: list[Errand], route: Itinerary) -> None:
        if not self._queues or self._queues[-1].route != route:
            self._queues.append(_Queue(route))
        queue = self._queues[-1]
        for errand in errands:
            errand.route, queue.errands[errand] = route, None
            self._held[errand.id] = self._held.get(errand.id, 0) + 1
            self._timer.fire_by(errand.began + errand.timeout)
        if not self.lines.has_one_group:
            queue.unasked += errands
        self._idle.unpark_all()

    async def line_of(self, id: str, deadline: float) -> Line:
        """The line for a cancel, a replace or a resolve, which must not overtake the advice itself."""
        while True:
            await self._until_released(id, deadline)
            if self._is_chosen or self.lines.has_one_group:
                return self.lines.first
            group = (await self._outbox.groups_of([id])).get(id, self.lines.first.group)
            if id not in self._held or trio.current_time() >= deadline:
                return self.lines.to(group)

    async def pin(self, order: Order, deadline: float) -> Line | None:
        """Keeps advice that a cancel has found `unavailable` from moving on. If it has moved: where to."""
        if self.lines.has_one_group or order.advisor != self.lines.to(order.group).membership.name:
            return None
        group = (await self._outbox.pin([order.id], order.group)).get(order.id, order.group)
        if group == order.group:
            return None
        await self._until_released(order.id, deadline)
        return self.lines.to(group)

    def give_up(self, errand: Errand, why: str) -> None:
        for queue in self._queues:
            if errand in queue.errands:
                self._finish(queue, errand, self._unsent(errand, why))
        for line in self.lines.open.values():
            if line.holds(errand):
                line.give_up(errand, why)
                line.advance()
        self.on_change()

    def close(self) -> None:
        why = "the connection was closed before an answer came"
        for queue in self._queues:
            for errand in list(queue.errands):
                self._finish(queue, errand, self._unsent(errand, why))
        for line in self.lines.open.values():
            line.close(why)
        self._changed.unpark_all()

    def on_change(self) -> None:
        self._changed.unpark_all()
        if self._held:
            self._idle.unpark_all()

    def on_freed(self, errand: Errand, order: Order) -> None:
        if self.lines.has_one_group or not isinstance(errand, Advising):  # A replace needs its target.
            settle(errand.ticket, order)
        else:
            errand.start_over(order)
            self.add([errand], replace(errand.route, freed_by=(*errand.route.freed_by, order.group)))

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
        self._queues = [queue for queue in self._queues if queue.errands]
        for queue in self._queues:
            verdict = self._judge(queue.route)
            if isinstance(verdict, routing.Nowhere):
                await self._turn_away(queue)
                return True
            if isinstance(verdict, routing.Send):
                line = self.lines.open[verdict.group]
                queue.served_at = max(queue.served_at, line.answered_at)
                if room := len(queue.errands) if self.lines.has_one_group else line.room:
                    await self._send(queue, list(islice(queue.errands, room)), line.group)
                    return True
            elif queue.unasked:
                errands, queue.unasked = queue.unasked, []
                await self._follow(queue, errands)
                return True
        return False

    def _judge(self, route: Itinerary) -> routing.Send | routing.Wait | routing.Nowhere:
        """For advice that the outbox does not bind. `_send` and `_follow` find any that it does."""
        verdict = routing.route(self.lines.prospects(route.groups), None, route.freed_by, route.account)
        if isinstance(verdict, routing.Wait):
            for group in verdict.groups:
                self.lines.to(group)
        return verdict

    def _has_taker(self, route: Itinerary) -> bool:
        return any(
            each.account is not None and routing.takes(each.account, route.account, len(route.groups))
            for each in self.lines.prospects(route.groups)
        )

    async def _send(self, queue: _Queue, errands: list[Errand], group: str) -> None:
        try:
            elsewhere = await self._outbox.record([each.id for each in errands], group, queue.route.leaving)
        except BadInput as fault:
            self._fail(queue, errands, fault)
        else:
            for errand in errands:
                self._hand_over(queue, errand, elsewhere.get(errand.id, group))
        if len(queue.unasked) > 2 * len(queue.errands):
            queue.unasked = [errand for errand in queue.unasked if errand in queue.errands]
        self._advance()

    async def _follow(self, queue: _Queue, errands: list[Errand]) -> None:
        """Hands over those that the outbox binds to a group."""
        try:
            groups = await self._outbox.groups_of([errand.id for errand in errands])
        except BadInput as fault:
            self._fail(queue, errands, fault)
        else:
            for errand in errands:
                if groups.get(errand.id) not in (None, queue.route.leaving):
                    self._hand_over(queue, errand, groups[errand.id])
        self._advance()

    async def _turn_away(self, queue: _Queue) -> None:
        """`unavailable` is a final answer, so it is given only once no command can move the id on."""
        errands, route = list(queue.errands), queue.route
        if route.leaving is not None:
            try:
                await self._outbox.pin([errand.id for errand in errands], route.leaving)
            except BadInput as fault:
                self._fail(queue, errands, fault)
        refusal = None if route.freed_by else self.lines.refusal(route.groups, route.account)
        await self._follow(queue, errands)
        for errand in errands:
            if outcome := errand.freed or refusal:
                self._finish(queue, errand, outcome)
        self._changed.unpark_all()

    def _hand_over(self, queue: _Queue, errand: Errand, group: str) -> None:
        if errand not in queue.errands:
            return  # Its time ran out while the outbox was being written.
        if errand.freed is not None and group == queue.route.leaving:
            self._finish(queue, errand, errand.freed)  # Another command has pinned it.
            return
        try:
            line = self.lines.to(group)
        except BadInput as fault:
            self._finish(queue, errand, BadInput(f"id {errand.id} went to {group} before, but {fault}"))
            return
        self._release(queue, errand)
        errand.began = max(errand.began, queue.served_at)
        line.add(errand)

    def _advance(self) -> None:
        for line in self.lines.open.values():
            line.advance()

    def _fail(self, queue: _Queue, errands: list[Errand], fault: BadInput) -> None:
        for errand in errands:
            self._finish(queue, errand, fault)

    def _finish(self, queue: _Queue, errand: Errand, outcome: Order | TradenetError) -> None:
        if errand in queue.errands:
            self._release(queue, errand)
            settle(errand.ticket, outcome)

    def _release(self, queue: _Queue, errand: Errand) -> None:
        del queue.errands[errand]
        if (others := self._held.pop(errand.id) - 1) > 0:
            self._held[errand.id] = others

    def _unsent(self, errand: Errand, why: str) -> Order:
        line = self.lines.open.get(errand.route.groups[0], self.lines.first)
        fate = "no group had taken it" if errand.freed else "it was not sent this time"
        return errand.unknown(line.group, line.membership.name, f"{why}; {fate}")

    def _time_out_overdue(self, now: float) -> float:
        earliest = min([self._time_out(queue, now) for queue in self._queues], default=math.inf)
        self.on_change()
        return earliest

    def _time_out(self, queue: _Queue, now: float) -> float:
        """Returns the next deadline."""
        earliest = math.inf
        for errand in list(queue.errands):
            if (deadline := max(errand.began, queue.served_at) + errand.timeout) > now:
                earliest = min(earliest, deadline)
                continue
            silence = self.lines.silence(queue.route.groups, errand.timeout)
            is_refused = isinstance(silence, Refused) and errand.freed is None
            self._finish(queue, errand, silence if is_refused else self._unsent(errand, str(silence)))
        return earliest
