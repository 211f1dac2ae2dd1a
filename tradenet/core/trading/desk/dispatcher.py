"""The one road from the journal to the broker.

The rule that keeps an order from being placed twice is here: `Place` is made only beside a `Released`
record, waits for that record's commit, and is handed over once. If the Queen dies in between, nobody
can tell whether it left, and her successor does not try again (`Reconciler` has the one exception).
"""

from collections import deque

from msgspec.structs import replace

from tradenet.core.trading.broker_messages import BrokerCapabilities, Cancel, Command, LookUp, Place, Query
from tradenet.core.trading.desk.journal_draft import Draft, OrderNumbers
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state import records as r
from tradenet.core.trading.timing import Clock, DeadlineQueue, RateLimiter

MAX_RELEASES_AT_ONCE = 512
FIRST_CANCEL_REPEAT_MS = 1000
LAST_CANCEL_REPEAT_MS = 16_000

Paced = Place | Cancel | Query | LookUp  # What counts against the broker's rate.


class Dispatcher:
    """Releases approved orders and sends cancels, no faster than the broker's rate allows."""

    def __init__(
        self, draft: Draft, capabilities: BrokerCapabilities, numbers: OrderNumbers, clock: Clock
    ) -> None:
        self._draft, self._ledger, self._numbers, self._clock = draft, draft.ledger, numbers, clock
        self._rate_limiter = RateLimiter(capabilities.rate)
        self._queue: deque[str] = deque()  # Preapproved, or unwritten.
        self._deadlines = DeadlineQueue()  # By the wall clock, for what is held up.
        self._staged: set[str] = set()  # The numbers of those released and waiting for the commit.
        self._unwritten: set[str] = set()  # Released and committed, but there was no connection.
        self._cancels = DeadlineQueue()
        self.sessions: set[str] = set()  # The venues whose own sessions are logged on.
        self._cancel_repeat_ms: dict[str, int] = {}
        for order in sorted(self._ledger.open.values(), key=lambda order: order.number):
            if order.state == State.PREAPPROVED:
                self.enqueue(order)

    def holds(self, order: Order) -> bool:
        """Whether a release of this order has yet to be written."""
        return order.number in self._staged or order.id in self._unwritten

    def has_room(self) -> bool:
        """Whether the broker's rate allows another message now."""
        return self._rate_limiter.has_room(self._clock.now_ms)

    def send(self, command: Paced) -> None:
        """Add a command to the draft, and reserve its place in the broker's rate."""
        self._rate_limiter.reserve()
        self._draft.commands.append(command)

    def enqueue(self, order: Order) -> None:
        """Queue an order for `send_orders`. It expires if it waits too long."""
        self._queue.append(order.id)
        self._deadlines.add(order.id, order.expires_at_ms)

    def dispatch(self, order: Order) -> None:
        """Release an order that has just been preapproved, or queue it if it has to wait."""
        if self._queue or order.replaces or not self.has_room():
            self.enqueue(order)
        else:
            self.release(order)

    def release(self, order: Order) -> None:
        """Journal an order's release, and draft the `Place` that waits for that record's commit."""
        self._draft.record(r.Released(self._clock.wall_ms, order.id, order.quantity))
        self._stage(order)

    def cancel(self, order: Order) -> None:
        """Act on a journalled wish to cancel: withdraw an order that never left, or else queue a cancel."""
        if self._never_written(order):
            self._withdraw(order, State.CANCELLED, order.cancel_reason or "cancelled before it was sent")
        else:
            self._cancels.add(order.id, self._clock.now_ms)

    def finished(self, order: Order) -> None:
        """Note that an order is final. Its replacement, if it has one, goes to the front of the queue."""
        self._cancel_repeat_ms.pop(order.id, None)
        if order.replaced_by in self._ledger.open:
            self._queue.appendleft(order.replaced_by)

    def deny_unsent(self, reason: str, state: State = State.DENIED) -> None:
        """Withdraw every order that was never written. Those already released end as `cancelled`."""
        for order in [order for order in self._ledger.open.values() if self._never_written(order)]:
            self._withdraw(order, state if order.state == State.PREAPPROVED else State.CANCELLED, reason)

    def expire(self) -> None:
        """Withdraw the orders whose time has run out before they could be written."""
        while (id := self._deadlines.pop(self._clock.wall_ms)) is not None:
            order = self._ledger.open.get(id)
            if order is not None and self._never_written(order):
                self._withdraw_expired(order)

    def send_cancels(self) -> list[str]:
        """Draft the cancels that are due, and return the ids of their orders.

        Each is repeated, at growing intervals, until its order is final.
        """
        now_ms = self._clock.now_ms
        sent: list[str] = []
        while len(sent) < MAX_RELEASES_AT_ONCE and self.has_room() and (id := self._cancels.pop(now_ms)):
            order = self._ledger.open.get(id)
            if order is None or self._never_written(order):
                continue
            advice, number = order.advice, self._numbers.mint()
            self.send(
                Cancel(
                    order.number,
                    number,
                    advice.instrument,
                    advice.side,
                    order.quantity,
                    order.broker_id,
                    order.session,
                )
            )
            repeat_ms = self._cancel_repeat_ms.get(id, FIRST_CANCEL_REPEAT_MS)
            self._cancel_repeat_ms[id] = min(repeat_ms * 2, LAST_CANCEL_REPEAT_MS)
            self._cancels.add(id, now_ms + repeat_ms)
            sent.append(id)
        return sent

    def send_orders(self) -> None:
        """Release queued orders, as far as the broker's rate allows."""
        for _ in range(min(len(self._queue), MAX_RELEASES_AT_ONCE)):
            if not self.has_room():
                return
            order = self._ledger.open.get(self._queue.popleft())
            if order is not None and self._never_written(order):
                self._send_order(order)

    def committed(self, commands: list[Command], connected: bool, may_place: bool) -> list[Command]:
        """Return those of a committed entry's commands that are to be written now."""
        written: list[Command] = []
        paced = 0
        for command in commands:
            paced += isinstance(command, Paced)
            if not isinstance(command, Place):
                if connected:
                    written.append(command)
            elif self._clear(command, connected and may_place):
                written.append(command)
        self._rate_limiter.spend(paced, self._clock.now_ms)
        return written

    def _clear(self, place: Place, writable: bool) -> bool:
        """Decide whether a committed `Place` is written now.

        If not, and this was the order's first release, it certainly never left, so it may be queued again or
        withdrawn.
        """
        self._staged.remove(place.number)
        order = self._ledger.open_by_number(place.number)
        if order is None:
            return False
        if writable and self._can_reach(order) and self._clock.wall_ms < order.expires_at_ms:
            return True
        if order.releases == 1:
            self._unwritten.add(order.id)
            self._reconsider(order)
        return False

    def _reconsider(self, order: Order) -> None:
        """Queue an unwritten order again, unless a cancel or a halt has come meanwhile."""
        if order.cancelling:
            self.cancel(order)
        elif self._ledger.state.halted:
            self._withdraw(order, State.CANCELLED, self._ledger.state.halted)
        else:
            self.enqueue(order)

    def _send_order(self, order: Order) -> None:
        if self._clock.wall_ms >= order.expires_at_ms:
            self._withdraw_expired(order)
        elif order.cancelling:  # These two are what is left when a Queen dies in the middle of a long halt.
            self.cancel(order)
        elif self._ledger.state.halted:
            self.deny_unsent(self._ledger.state.halted)
        elif not self._can_reach(order):
            self._withdraw(order, State.EXPIRED, f"the session of {order.venue} is down")
        elif order.id in self._unwritten:
            self._unwritten.remove(order.id)
            self._stage(order)
        elif order.replaces:
            self._send_replacement(order)
        else:
            self.release(order)

    def _send_replacement(self, order: Order) -> None:
        """Release a replacement once the order that it replaces is final, less what that has filled."""
        target = self._ledger.get(order.replaces)
        if target is None or target.is_open:
            return  # `finished` queues it again.
        quantity = order.quantity - target.filled
        if quantity <= 0:
            self._withdraw(order, State.CANCELLED, f"{target.id} was filled before it could be replaced")
        else:
            self.release(replace(order, quantity=quantity))

    def _stage(self, order: Order) -> None:
        """Draft the `Place` for a released order."""
        advice = order.advice
        self._staged.add(order.number)
        self._deadlines.discard(advice.id)
        self.send(
            Place(
                order.number,
                advice.instrument,
                advice.side,
                order.quantity,
                advice.limit,
                advice.stop,
                advice.tif,
                order.session,
            )
        )

    def _can_reach(self, order: Order) -> bool:
        return not order.has_session or order.venue in self.sessions

    def _never_written(self, order: Order) -> bool:
        """Whether it is certain that the order has not reached the broker, and is not about to."""
        return order.state == State.PREAPPROVED or order.id in self._unwritten

    def _withdraw_expired(self, order: Order) -> None:
        self._withdraw(order, State.EXPIRED, f"not sent within {order.advice.expires_ms} ms")

    def _withdraw(self, order: Order, state: State, reason: str) -> None:
        self._unwritten.discard(order.id)
        self._draft.record(r.Withdrawn(self._clock.wall_ms, order.id, state, reason))
        self.finished(order)
