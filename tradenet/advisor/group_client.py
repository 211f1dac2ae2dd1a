"""The trade-advice communicator: everything that one client is asking of one group.

    dispatch --(synced to the outbox)--> backlog --(there is room)--> window --(a leader)--> the wire

Whatever has entered the window is sent again, in order, to each new leader, until it is answered or its
time is up.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from itertools import count
from typing import NoReturn, Protocol, cast

import trio
from msgspec.structs import replace

from tradenet.advisor.deadline_timer import DeadlineTimer
from tradenet.advisor.group_choice import PATIENCE_MS, Prospect, frees
from tradenet.advisor.manager_links import ManagerLinks
from tradenet.advisor.pending_requests import PendingCall, PendingOrder, settle
from tradenet.advisor.results import Order, public_order
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.release_info import FIRST_RELEASE, upgrade_first
from tradenet.core.trading import order as journalled
from tradenet.core.trading.order import State
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput, Refused, TradenetError, Unreachable
from tradenet.home.joined_groups import Membership
from tradenet.mesh.communicators.synchronous import Synchronous
from tradenet.mesh.link import Link
from tradenet.mesh.signed_batches import for_the_wire

MAX_UNANSWERED = q.MAX_WAITING_ADVICE // 2
MAX_BACKLOG = 8192  # A caller waits at this, and then adds its whole batch.
MEMBER_PATIENCE_SECONDS = 0.25  # With a call that any member can answer.
TICK_MS = 100
CLOCK_NOISE_SECONDS = 0.001


class ClientListener(Protocol):
    """The callbacks by which a `GroupClient` reports to its owner."""

    def on_change(self) -> None:
        """The backlog, the window or the group's prospect may have changed."""

    def on_freed(self, pending: PendingOrder, order: Order) -> None:
        """The group has answered `unavailable`, so another may have the advice. Its ticket is not settled."""


class GroupClient:
    """Sends requests to one group's Queen, matches her answers to them, and times out the rest."""

    def __init__(self, membership: Membership, owner: ClientListener) -> None:
        self._owner = owner
        self.membership, self.group, self._name = membership, membership.group, membership.name
        self.links = ManagerLinks(membership, self)
        self.watchers: list[deque[journalled.Order]] = []
        self._anyone = Synchronous(MEMBER_PATIENCE_SECONDS)
        self._numbers = count(1)
        self._backlog: deque[PendingOrder] = deque()
        self._entered: dict[PendingOrder | PendingCall, None] = {}  # In the order of their first send.
        self._by_id: dict[str, list[PendingOrder]] = {}
        self._by_call: dict[int, PendingOrder | PendingCall] = {}
        # The content of unanswered advice, by id. The Queen holds it even after its caller has given up.
        self._window: dict[str, object] = {}
        self._unsent: list[q.Request] = []  # Empty whenever another task could look.
        self.answered_at = -math.inf
        self._leaderless_ms = 0
        self._wall_offset = -math.inf  # Seconds from the clock of trio to that of the wall.
        self._timer = DeadlineTimer()
        self._changed = trio.lowlevel.ParkingLot()

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.links.run)
            nursery.start_soon(self._count_leaderless_time)
            await self._timer.run(self._time_out_overdue)

    @property
    def backlog(self) -> int:
        return len(self._backlog)

    @property
    def room(self) -> int:
        """How much more advice would be sent at once."""
        return max(MAX_UNANSWERED - len(self._window) - len(self._backlog), 0)

    @property
    def is_idle(self) -> bool:
        return not self._by_id

    def prospect(self) -> Prospect:
        """What `group_choice` needs to know of this group."""
        links = self.links
        has_leader, refuses = links.leader is not None, bool(links.refusal)
        return Prospect(self.group, has_leader, self._leaderless_ms, links.account, refuses)

    async def changed(self) -> None:
        await self._changed.park()

    def number(self) -> int:
        """A new call number, by which an answer is matched to its request."""
        return next(self._numbers)

    def holds(self, pending: PendingOrder) -> bool:
        return pending in self._by_id.get(pending.id, ())

    def add(self, pending: PendingOrder) -> None:
        """Put a request in the backlog. A cancel is sent at once, unless its own order is still in there."""
        others = self._by_id.setdefault(pending.id, [])
        may_overtake = pending.content is None and all(other.request is not None for other in others)
        others.append(pending)
        if pending.call:
            self._by_call[pending.call] = pending
        self._timer.fire_by(pending.began + pending.timeout)
        if may_overtake:
            self._enter(pending)
            self._flush()
        else:
            self._backlog.append(pending)

    def advance(self) -> None:
        """Move as much of the backlog into the window as fits, send it, and wake whoever is waiting."""
        backlog = self._backlog
        while backlog:
            pending = backlog[0]
            if pending.ticket.outcome is not None:
                backlog.popleft()
            elif len(self._window) < MAX_UNANSWERED or pending.content is None:
                self._enter(backlog.popleft())
            else:
                break
        self._flush()
        self._changed.unpark_all()
        self._owner.on_change()

    def finish(self, pending: PendingOrder, outcome: Order | TradenetError) -> None:
        """Settle the ticket and forget the request, unless it has an outcome already."""
        if pending.ticket.outcome is None:
            self._forget(pending)
            settle(pending.ticket, outcome)

    def give_up(self, pending: PendingOrder, why: str) -> None:
        """Stop waiting. Silence is not a refusal, so the outcome is what was last heard, or `unknown`."""
        if pending.heard is not None:
            last = public_order(pending.heard, self.group)
            is_stale = last.state == State.PREAPPROVED and self.links.leader is None
            if is_stale or last.state == State.SENT:
                last = replace(last, state=State.UNKNOWN, reason=why)
            self.finish(pending, last)
        else:
            sent = "" if pending.was_sent else "; it was not sent this time"
            self.finish(pending, pending.unknown(self.group, self._name, why + sent))

    def time_out(self, pending: PendingOrder) -> None:
        """End an overdue request: as refused if the group refuses us and it was never sent, else give up."""
        silence = self.silence(pending.timeout)
        if isinstance(silence, Refused) and not pending.was_sent:
            self.finish(pending, silence)
        else:
            self.give_up(pending, str(silence))

    async def ask(self, call: PendingCall, timeout: float) -> q.Answer | None:
        """Send a call to the Queen, and wait for her answer."""
        self.open_call(call)
        try:
            return await self.answer(call, timeout)
        finally:
            self.close_call(call)

    async def ask_anyone(self, request: q.Call, timeout: float, suits: Callable[[Link], bool]) -> q.Answer:
        """Ask any manager or witness whose link `suits`. This is for calls that need no Queen."""
        if self.links.refusal:
            raise Refused(self.links.refusal)
        answer: q.Answer = await self._anyone.call(request, timeout, suits)
        if isinstance(answer, q.Refusal):
            raise Refused(printable(answer.reason))
        return answer

    async def answer(self, call: PendingCall, timeout: float) -> q.Answer | None:
        """Wait for the answer to an open call. Raises if it is refused or the time is up."""
        with trio.move_on_after(timeout):
            await call.answered.wait()
        if not call.answered.is_set():
            raise self.silence(timeout)
        if isinstance(call.outcome, TradenetError):
            raise call.outcome
        return call.outcome

    def silence(self, timeout: float) -> TradenetError:
        """The error that explains why no answer came in time."""
        if refusal := self.links.refusal_so_far():
            return Refused(refusal)
        return Unreachable(f"no answer in {round(timeout, 1) or timeout:g} s: {self.links.trouble()}")

    def open_call(self, call: PendingCall) -> None:
        """Send a call, and send it again to each new Queen until `close_call`."""
        if self.links.refusal:
            call.end(Refused(self.links.refusal))
            return
        self._entered[call], self._by_call[call.call] = None, call
        self._unsent.append(cast(q.Request, call.request))
        self._flush()

    def close_call(self, call: PendingCall) -> None:
        self._entered.pop(call, None)
        self._by_call.pop(call.call, None)

    def close(self, why: str) -> None:
        for pending in self._pending():
            self.give_up(pending, why)
        self._end_calls(Unreachable(why))
        self._backlog.clear()

    def on_link(self, link: Link) -> None:
        self._anyone.on_link(link)

    def on_leader(self) -> None:
        """Rebuild the window, and send all that is unanswered to the new leader, if there is one."""
        self._window = {
            pending.id: pending.content
            for pending in self._entered
            if isinstance(pending, PendingOrder) and pending.content is not None and pending.heard is None
        }
        if self.links.leader is not None:
            self._leaderless_ms = 0
            for each in self._entered:
                if isinstance(each, PendingOrder):
                    each.was_sent = True
                else:
                    each.restart()
                self._unsent.append(cast(q.Request, each.request))
        self.advance()

    def on_reply(self, link: Link, reply: q.Reply) -> None:
        if isinstance(reply, q.Answer):
            self._on_answer(link, reply)
        elif not self._leads(link):
            return  # It is true, but may be older than what the leader has said. She is asked again.
        elif isinstance(reply, q.Updates):
            self._on_orders(reply.orders)
        elif isinstance(reply, q.Conflict | q.Forbidden):
            error = BadInput if isinstance(reply, q.Conflict) else Refused
            self._make_room(reply.id)
            for pending in list(self._by_id.get(reply.id, ())):
                if pending.content is not None and pending.was_sent and pending.heard is None:
                    self.finish(pending, error(printable(reply.reason)))
        self.advance()

    def on_refusal(self, reason: str) -> None:
        for pending in self._pending():
            if not pending.was_sent:
                self.finish(pending, Refused(reason))
                continue
            why = f"it was sent, and then the group refused this member: {reason}"
            if pending.heard is None:
                self.give_up(pending, why)
            else:
                last = public_order(pending.heard, self.group)
                self.finish(pending, replace(last, state=State.UNKNOWN, reason=why))
        self._end_calls(Refused(reason))
        self.advance()

    def _enter(self, pending: PendingOrder) -> None:
        """Move a request into the window, or end it if it is refused, overdue or reuses an id."""
        if self.links.refusal:
            self.finish(pending, Refused(self.links.refusal))
            return
        if pending.content is not None and self._is_taken(pending):
            self.finish(pending, BadInput(f"id {pending.id} was used before, for different advice"))
            return
        if trio.current_time() >= self._deadline(pending):
            self.time_out(pending)
            return
        pending.began = max(pending.began, self.answered_at)
        pending.request = pending.make_request(self._wall_ms(pending.began))
        self._entered[pending] = None
        is_on_the_wire = pending.content is not None and pending.id in self._window
        if pending.content is not None:
            self._window[pending.id] = pending.content
        if self.links.leader is not None:
            pending.was_sent = True
            if not is_on_the_wire:
                self._unsent.append(pending.request)

    def _wall_ms(self, moment: float) -> int:
        """Convert a time on trio's clock to the wall clock.

        Lists of orders are sorted by this, so it goes back only if the wall clock has been set back.

        The process may be paused between two readings, which therefore give only bounds on the offset.
        """
        before, wall, after = trio.current_time(), time.time(), trio.current_time()
        if not wall - after <= self._wall_offset <= wall - before + CLOCK_NOISE_SECONDS:
            self._wall_offset = wall - after
        return int((moment + self._wall_offset) * 1000)

    def _flush(self) -> None:
        """Send the unsent requests to the Queen. Advice that is sent together shares a signature.

        An older Queen is never sent what is above her level: she would drop part of it, or the link.
        """
        requests, self._unsent = self._unsent, []
        if not requests or self.links.leader is None:
            return
        link = self.links.leader.link
        too_new = [each for each in requests if q.level_of(each) > link.release.level]
        if too_new:
            requests = [each for each in requests if each not in too_new]
        for message in for_the_wire(requests, self.membership.identity):
            link.send(message)
        for request in too_new:
            self.on_reply(link, upgrade_first(request, self.links.outdated(q.level_of(request))))

    def _is_taken(self, pending: PendingOrder) -> bool:
        """Whether different advice is in the window under this id.

        A `Conflict` names only the id, so two different advice must not be out under one.
        """
        return self._window.get(pending.id, pending.content) != pending.content

    def _on_orders(self, orders: list[journalled.Order]) -> None:
        for watcher in self.watchers:
            watcher.extend(orders)
        for order in orders:
            id = order.advice.id
            is_answer = True
            for pending in tuple(self._by_id.get(id, ())):
                if pending.was_sent and pending.concerns(order, self._name):
                    pending.heard = order
                    if frees(order.state):
                        self._forget(pending)
                        self._owner.on_freed(pending, public_order(order, self.group))
                    elif order.state not in pending.waits_in:
                        self.finish(pending, public_order(order, self.group))
                elif pending.was_sent:
                    is_answer = False
            if is_answer:
                self._make_room(id)

    def _on_answer(self, link: Link, answer: q.Answer) -> None:
        if isinstance(answer, q.GroupStatus) and link.release == FIRST_RELEASE:  # It lists no members.
            answer = replace(answer, members=self.links.releases())
        self._anyone.on_messages(link, [answer])
        asker = self._by_call.get(answer.call) if self._leads(link) else None
        if isinstance(asker, PendingCall):
            if isinstance(answer, q.Refusal):
                asker.end(Refused(printable(answer.reason)))
            elif (request := asker.hear(answer)) is not None:
                link.send(request)
            if asker.outcome is not None:
                self.close_call(asker)
        elif isinstance(asker, PendingOrder):
            if isinstance(answer, q.Refusal):
                self.finish(asker, Refused(printable(answer.reason)))
            elif isinstance(asker.request, q.Resolve | q.ResolveFilled) and asker.heard is not None:
                self.finish(asker, public_order(asker.heard, self.group))

    def _make_room(self, id: str) -> None:
        if self._window.pop(id, None) is not None:
            self.answered_at = trio.current_time()

    def _leads(self, link: Link) -> bool:
        return self.links.leader is not None and self.links.leader.link is link

    def _pending(self) -> list[PendingOrder]:
        return [pending for same_id in self._by_id.values() for pending in same_id]

    def _end_calls(self, error: TradenetError) -> None:
        self._anyone.fail(error)
        for call in list(self._by_call.values()):
            if isinstance(call, PendingCall):
                call.end(error)
                self.close_call(call)
        self._changed.unpark_all()

    def _forget(self, pending: PendingOrder) -> None:
        others = self._by_id[pending.id]
        others.remove(pending)
        if not others:
            del self._by_id[pending.id]
            if self.links.leader is None:
                self._window.pop(pending.id, None)
        self._entered.pop(pending, None)
        self._by_call.pop(pending.call, None)

    def _deadline(self, pending: PendingOrder) -> float:
        """When a request times out. Time in the backlog counts only while the group is answering nothing."""
        began = max(pending.began, self.answered_at) if pending.request is None else pending.began
        return began + pending.timeout

    async def _count_leaderless_time(self) -> NoReturn:
        """Count how long the group has had no leader.

        It counts ticks, so that time in which this process was too busy to dial is not held against the
        group.
        """
        while True:
            await self.links.until(lambda: self.links.leader is None and self._leaderless_ms < PATIENCE_MS)
            await trio.sleep(TICK_MS / 1000)
            if self.links.leader is None:
                self._leaderless_ms += TICK_MS
                self._owner.on_change()

    def _time_out_overdue(self, now: float) -> float:
        earliest = math.inf
        for pending in self._pending():
            if (deadline := self._deadline(pending)) > now:
                earliest = min(earliest, deadline)
            else:
                self.time_out(pending)
        self.advance()
        return earliest
