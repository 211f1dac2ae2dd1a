"""Keeps the journal and the broker in agreement.

"The broker does not have it" sounds like an answer and is not one: a frozen Queen or a slow gateway may
deliver the order a minute from now. Such an order is `unknown`. It keeps its place in the limits, and is
asked about until the broker or the operator settles it.
"""

from collections import deque

from msgspec.structs import replace

from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.broker_messages import (
    BrokerCapabilities,
    CancelRefused,
    Command,
    Commission,
    OrderReport,
    Place,
    Query,
    Status,
)
from tradenet.core.trading.desk.dispatcher import Dispatcher
from tradenet.core.trading.desk.foreign_orders import FOREIGN, amendment, foreign_order, identify
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.reasons import Cause, Reason
from tradenet.core.trading.release_levels import ACCOUNT_LEVEL
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.apply_report import after_report
from tradenet.core.trading.timing import Clock, DeadlineQueue, RateLimiter

ANSWER_TIMEOUT_MS = 2000  # For an acknowledgement before we ask, and for an answer before we doubt.
PATIENCE_MS = 300  # Trading starts when the first round of answers has been quiet for this long.
POLL_INTERVAL_MS = 500
RESOLVED_POLL_INTERVAL_MS = 5000  # The operator may have been wrong.
SWEEP_INTERVAL_MS = 30_000  # For day orders from an earlier day.
MAX_POLLS_PER_SECOND = 200
MAX_OPEN_QUERIES = 256
MAX_CHARGES = 2000  # On one order. Commissions on further fills are not counted.
RESEND_WINDOW_MS = 120_000  # With `dedup`: no broker is trusted to remember a number for longer.

_NOT_ARRIVED = "the broker does not have it, but it may yet arrive"
_FORGOTTEN = "the broker had it, and no longer knows it: see `tradenet resolve`"


class Reconciler:
    """Journals the broker's reports, and asks about the orders whose state is in doubt.

    It lives as long as one broker connection, and begins with a round of queries about every order that may
    be at the broker.
    """

    def __init__(
        self,
        draft: Draft,
        dispatcher: Dispatcher,
        marks: Marks,
        capabilities: BrokerCapabilities,
        clock: Clock,
    ) -> None:
        self._draft, self._ledger, self._dispatcher = draft, draft.ledger, dispatcher
        self._marks, self._capabilities, self._clock = marks, capabilities, clock
        self._polls = DeadlineQueue()
        self._poll_limiter = RateLimiter(MAX_POLLS_PER_SECOND)
        self._asking: dict[str, str] = {}  # Numbers by id, from the decision to ask until the answer.
        self._unwritten_queries: deque[str] = deque()
        self._asked: dict[str, int] = {}  # When the query was written.
        self._placed: deque[tuple[int, str]] = deque()  # When, and the order's number.
        self._to_resend: dict[str, None] = {}
        self._inherited: set[str] = set()  # Orders whose reports may go to another session.
        self._first_round: set[str] = set()
        self._heard_ms = clock.now_ms
        self._swept = (0, clock.now_ms)  # On which day, and when.
        self.missing: dict[str, int] = {}  # Orders that the broker once had: since when it has lacked them.
        self.has_new_foreign_order = False  # Set by the last report. The desk resets this.
        for id in self._ledger.state.resolved:
            self.follow(id)
        for order in self._ledger.open.values():
            if order.state != State.PREAPPROVED and not (order.releases == 1 and dispatcher.holds(order)):
                self._inherited.add(order.id)
                self._first_round.add(order.id)
                self._polls.add(order.id, clock.now_ms)
                if order.cancelling:
                    dispatcher.cancel(order)

    @property
    def is_done(self) -> bool:
        """Whether the first round of queries is over. One slow answer does not hold up trading."""
        if self._first_round and self._asked and self._clock.since(self._heard_ms) >= PATIENCE_MS:
            self._first_round.clear()
        return not self._first_round

    def follow(self, id: str) -> None:
        """Plan a query about an order, within `POLL_INTERVAL_MS`."""
        self._polls.add(id, self._clock.now_ms + POLL_INTERVAL_MS)

    def ask_now(self, id: str) -> None:
        """Plan a query about an order for the next `ask`."""
        self._polls.add(id, self._clock.now_ms)

    def ask_about_old_orders(self, day_began_ms: int) -> None:
        """Now and then, plan queries about working orders from an earlier day that may have lapsed.

        A broker may drop orders in its night without a word, and its night need not be ours.
        """
        if day_began_ms != self._swept[0] or self._clock.since(self._swept[1]) >= SWEEP_INTERVAL_MS:
            self._swept = (day_began_ms, self._clock.now_ms)
            for order in self._ledger.open.values():
                may_lapse = order.advice.tif != TimeInForce.GTC or not order.advisor
                is_old = (order.released_ms or order.advised_ms) < day_began_ms
                if order.state == State.WORKING and may_lapse and is_old:
                    self.ask_now(order.id)

    def inherit(self, id: str) -> None:
        """Poll an order until it is final, since its reports may go to another session."""
        self._inherited.add(id)
        self.ask_now(id)

    def on_session(self, venue: str) -> None:
        """Start polling the orders on a venue's own session, which has just begun or ended.

        Whatever was asked or told on it may be lost.
        """
        for order in self._ledger.open.values():
            if order.session == venue and order.state != State.PREAPPROVED:
                self._asking.pop(order.id, None)
                self._asked.pop(order.id, None)
                self.inherit(order.id)

    def written(self, commands: list[Command]) -> None:
        """Start the timeouts of the orders and queries that have just been written to the broker."""
        now_ms = self._clock.now_ms
        for command in commands:
            if isinstance(command, Place):
                self._placed.append((now_ms, command.number))
            elif isinstance(command, Query) and (id := self._unwritten_queries.popleft()) in self._asking:
                self._asked[id] = self._heard_ms = now_ms

    def ask(self) -> None:
        """Draft the queries that are due, as far as the rates allow."""
        self._notice_silence()
        now_ms = self._clock.now_ms
        while len(self._asking) < MAX_OPEN_QUERIES and self._dispatcher.has_room():
            if not (self._first_round or self._poll_limiter.has_room(now_ms)) or not (
                id := self._polls.pop(now_ms)
            ):
                return
            order = self._ledger.get(id) if id in self._ledger.state.resolved else self._ledger.open.get(id)
            if order is None:
                self._answered(id)
            elif self._dispatcher.holds(order):
                self.follow(id)
            elif id not in self._asking:
                self._asking[id] = order.number
                self._unwritten_queries.append(id)
                self._poll_limiter.reserve()
                self._poll_limiter.spend(1, now_ms)
                self._dispatcher.send(
                    Query(
                        order.number,
                        order.advice.instrument,
                        order.advice.side,
                        order.broker_id,
                        order.session,
                    )
                )

    def resend(self) -> None:
        """Release again the orders that the broker did not find, where `_may_resend` allows it."""
        while self._to_resend and self._dispatcher.has_room():
            id = next(iter(self._to_resend))
            del self._to_resend[id]
            order = self._ledger.open.get(id)
            if order is not None and self._may_resend(order):
                self._dispatcher.release(order)
                self._polls.discard(id)
                self._polls.add(id, self._clock.now_ms + ANSWER_TIMEOUT_MS)

    def on_report(self, reported: OrderReport) -> Order | None:
        """Journal a report, adding its order first if that is a new foreign one.

        Returns the order as it was before the report, or None if there is no order to count.
        """
        report = reported.report
        order = identify(reported, self._ledger, self._clock.wall_ms) or self._add_foreign(reported)
        if order is None:
            return None
        self.missing.pop(order.id, None)
        if report.status == Status.REJECTED and order.releases > 1:
            self._mark_unknown(
                order, f"the broker refused a second copy ({report.reason})", copy_refused=True
            )
        else:
            self._record_report(order, reported)
        if report.solicited or order.id in self._asking:
            self._answered(order.id)
        return order

    def on_not_found(self, number: str) -> bool:
        """Handle the answer that the broker lacks an order: mark it unknown, or plan to send it again.

        Returns whether an order that the broker once had has just gone missing.
        """
        before, listed = len(self.missing), self._ledger.open_by_number(number)
        if listed is not None and listed.state == State.WORKING and listed.id not in self._asking:
            self.ask_now(listed.id)  # It has dropped out of the broker's lists, and nobody had asked.
        for id in [id for id in self._asked if self._asking[id] == number]:
            self._answered(id)
            order = self._ledger.open.get(id)
            if order is not None and self._may_resend(order):
                self._to_resend[id] = None
            elif order is not None and not order.copy_refused:
                self._mark_unknown(order, _FORGOTTEN if order.acknowledged else _NOT_ARRIVED)
                if order.acknowledged:
                    self.missing.setdefault(id, self._clock.now_ms)
        return len(self.missing) > before

    def on_commission(self, commission: Commission) -> None:
        """Journal a commission, unless it is a repeat or its order is not known."""
        ledger, charge = self._ledger, (commission.execution_id, commission.amount)
        order = ledger.by_broker_id(commission.broker_id) or ledger.by_number(
            commission.number or FOREIGN + commission.broker_id
        )
        if order is not None and charge not in order.charges and len(order.charges) < MAX_CHARGES:
            self._draft.record(
                r.Charged(
                    self._clock.wall_ms,
                    order.id,
                    *charge,
                    commission.currency or ledger.state.limits.currency,
                )
            )

    def on_duplicate(self, number: str) -> None:
        """Start polling an order whose number the broker has seen before: it may have the first copy."""
        order = self._ledger.by_number(number)
        if order is not None and order.is_open:
            self.inherit(order.id)

    def on_cancel_refused(self, refusal: CancelRefused) -> None:
        """Ask about an order that the broker would not cancel, and show the refusal as its reason."""
        order = self._ledger.by_number(refusal.number)
        if order is None or not order.is_open or order.state == State.PREAPPROVED:
            return
        self._polls.add(order.id, self._clock.now_ms)
        reason = Cause.CANCEL_REFUSED.reason(f" ({refusal.reason})")
        if order.state == State.WORKING and Reason.read(order.reason).cause != reason.cause:
            self._draft.record(r.Remarked(self._clock.wall_ms, order.id, reason.text))

    def _record_report(self, old: Order, reported: OrderReport) -> None:
        """Journal a report, and any change of terms that it shows. An answer with no news is left out."""
        order, report, wall_ms = old, reported.report, self._clock.wall_ms
        if self._draft.can_record(r.Amended) and (amended := amendment(order, reported, wall_ms)):
            self._draft.record(amended)
            order = self._ledger.get(order.id) or order
        level, estimate = self._ledger.state.level, None
        if not report.average_price and (report.filled or report.execution or report.status == Status.FILLED):
            estimate = self._marks.known_price(order.advice.instrument)
        if estimate and level < ACCOUNT_LEVEL and report.execution is None and report.filled > order.filled:
            average = (order.cost + (report.filled - order.filled) * estimate) / report.filled
            report = replace(report, average_price=average)
        is_announced = order.is_open and not report.solicited
        if is_announced or after_report(order, report, 0, level, estimate) is not order:
            self._draft.record(
                r.Reported(wall_ms, order.id, report, estimate if level >= ACCOUNT_LEVEL else None)
            )
        elif order is old:
            return
        self._after_report(old)

    def _after_report(self, old: Order) -> None:
        """Act on an order's new state: it may have ended, come back to life, or need its cancel again."""
        new = self._ledger.open.get(old.id)
        if new is None:
            self._inherited.discard(old.id)
            if old.is_open:
                self._dispatcher.finished(old)
        elif not old.is_open:
            self._inherited.add(old.id)
            self.follow(old.id)
        if new is not None and new.cancelling and old.state != State.WORKING:
            self._dispatcher.cancel(new)  # An earlier cancel may have arrived before the order did.

    def _answered(self, id: str) -> None:
        """Close the query about an order, and plan the next if it still needs watching."""
        self._asking.pop(id, None)
        self._asked.pop(id, None)
        self._first_round.discard(id)
        self._heard_ms = self._clock.now_ms
        order = self._ledger.open.get(id)
        if id in self._ledger.state.resolved:
            self._polls.add(id, self._clock.now_ms + RESOLVED_POLL_INTERVAL_MS)
        elif order is not None and (
            id in self._inherited or order.cancelling or order.state != State.WORKING
        ):
            self.follow(id)

    def _notice_silence(self) -> None:
        """Ask about orders that go unacknowledged, and mark unknown those whose query goes unanswered."""
        overdue_ms = self._clock.now_ms - ANSWER_TIMEOUT_MS
        while self._placed and self._placed[0][0] <= overdue_ms:
            order = self._ledger.open_by_number(self._placed.popleft()[1])
            if order is not None and order.state == State.SENT:
                self._polls.add(order.id, self._clock.now_ms)
        for id in [id for id, asked_ms in self._asked.items() if asked_ms <= overdue_ms]:
            order = self._ledger.open.get(id)
            if order is not None:
                self._mark_unknown(order, f"the broker did not answer within {ANSWER_TIMEOUT_MS} ms")
            self._answered(id)

    def _mark_unknown(self, order: Order, reason: str, copy_refused: bool = False) -> None:
        """Mark an open order as unknown, and keep asking about it."""
        if not order.is_open:
            return
        if order.state != State.UNKNOWN or copy_refused > order.copy_refused:
            self._draft.record(r.MarkedUnknown(self._clock.wall_ms, order.id, reason, copy_refused))
        self.follow(order.id)

    def _may_resend(self, order: Order) -> bool:
        """Whether it is safe and useful to send an order again, under the same number.

        This is the one exception to writing an order once. It needs a broker that refuses a repeated number.
        """
        wall_ms = self._clock.wall_ms
        return (
            self._capabilities.dedup
            and order.is_open
            and not (
                order.acknowledged or order.copy_refused or order.cancelling or self._ledger.state.halted
            )
            and not self._dispatcher.holds(order)
            and wall_ms < order.expires_at_ms
            and abs(wall_ms - order.released_ms) < RESEND_WINDOW_MS
        )

    def _add_foreign(self, reported: OrderReport) -> Order | None:
        """Journal an order that is not the group's, or only a notice if its report is too sparse."""
        report, wall_ms = reported.report, self._clock.wall_ms
        if report.status == Status.REJECTED:
            return None
        order = foreign_order(reported, self._ledger, wall_ms)
        if order is None:
            name = report.broker_id or report.number
            notice = f"the broker reported order {name}, which is not the group's, too sparsely to count it"
            self._draft.record(r.HoldingsAdopted(wall_ms, [], notice))
        else:
            self._draft.record(r.Advised(wall_ms, order))
        self.has_new_foreign_order = True
        return order
