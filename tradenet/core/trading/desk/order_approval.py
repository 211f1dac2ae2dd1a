"""Checks one order against the limits, and approves it if it passes. Advice and children both come here."""

from collections.abc import Callable
from decimal import Decimal
from heapq import nlargest

from msgspec.structs import replace

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.desk.apply_limits import (
    broken_by_opening,
    largest_slice,
    needs_prices,
    objection,
)
from tradenet.core.trading.desk.closing_orders import closable, held_against, is_exit, is_resting
from tradenet.core.trading.desk.dispatcher import Dispatcher
from tradenet.core.trading.desk.instrument_data import InstrumentData
from tradenet.core.trading.desk.instrument_identity import clash
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.desk.position_check import PositionCheck
from tradenet.core.trading.desk.risk_checks import is_in_the_way
from tradenet.core.trading.desk.risk_input import RiskInput, Waiver
from tradenet.core.trading.desk.valuation import Valuation
from tradenet.core.trading.order import Order
from tradenet.core.trading.reasons import Cause, Reason
from tradenet.core.trading.signs import opposite
from tradenet.core.trading.state import records as r
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.venues import why_not_venues

MAX_OPEN_ORDERS = 50_000
MAX_PARENTS = 1000
MAX_CANCELS = 2000  # For one closing order. Any others raise `orphaned-order`.


class Approval:
    """The steps of approving an order, in turn: `risk_input`, `must_wait`, `objection` and `approve`."""

    def __init__(
        self,
        draft: Draft,
        dispatcher: Dispatcher,
        instrument_data: InstrumentData,
        capabilities: b.BrokerCapabilities,
        clock: Clock,
    ) -> None:
        self._draft, self._ledger, self._capabilities, self._clock = draft, draft.ledger, capabilities, clock
        self._dispatcher, self._instrument_data, self.marks = (
            dispatcher,
            instrument_data,
            instrument_data.marks,
        )
        self.valuation = Valuation(self._ledger, instrument_data.quotes, self.marks)
        self._marks_awaited: bool | None = None  # Worked out once a round.
        self.position_check: Callable[[], PositionCheck | None] = lambda: None  # Of the present connection.

    def begin(self) -> None:
        """Start a round of decisions, with a fresh budget for looking through orders."""
        self._ledger.account.effort, self._marks_awaited = 0, None

    def risk_input(self, order: Order, target: Order | None = None) -> RiskInput:
        """Gather what the limits need to judge an order. `target` is the order that it replaces."""
        return RiskInput(
            order, target, self._ledger, self._instrument_data.quotes, self.marks, self.valuation
        )

    def must_wait(self, case: RiskInput) -> bool:
        """Whether an order must wait for the positions, or for a first price that its limits need.

        An order that closes waits for no price, and only briefly for the positions.
        """
        position_check = self.position_check()
        if position_check is not None and position_check.checked == b.Checked.AWAITED:
            return position_check.holds_up_closing or not case.closes
        if position_check is not None and position_check.suspects_a_split(case.key):
            return not case.closes
        if not self._instrument_data.quotes.has_unanswered:
            return False
        own, whole = needs_prices(case)
        pair = self._instrument_data.subscribe_to_rate(case.order.advice.instrument.currency)
        is_awaited = (
            (own and self.marks.is_awaited(case.key))
            or (whole and self._are_marks_awaited())
            or (pair is not None and self.marks.is_awaited(pair))
        )
        return is_awaited and not case.closes

    def objection(self, case: RiskInput) -> Reason | None:
        """Return why the order must be denied, or None if it may go."""
        if (text := self._why_group_cannot_take(case)) is not None:
            return Reason(text)
        return self._why_position_is_unknown(case) or objection(case)

    def approve(self, case: RiskInput) -> Order:
        """Journal an order that has met no objection, and send it on its way."""
        order = case.order
        if self._draft.can_record(r.ExitNoted) and is_exit(order, self._ledger.account, case.target):
            order = replace(order, is_exit=True)
        self._draft.record(r.Advised(order.updated_ms, order))
        if order.progress is None:
            if case.waived and case.trades_at_once:
                self._cancel_what_could_open(case)
            self._dispatcher.dispatch(order)
            if case.target is not None:
                self._dispatcher.cancel(self._ledger.open[case.target.id])
        return order

    def closing_slice(self, case: RiskInput) -> Decimal:
        """Return the largest part of an order that closes and is within the limits on one order's size."""
        return min(largest_slice(case), closable(case.order, None, self._ledger.account, self.marks))

    def cancel_matching(self, case: RiskInput) -> None:
        """Cancel the group's own orders that keep a stop from getting out under `prevent_self_match`."""
        advice = case.order.advice
        for other in list(self._ledger.account.pending(case.key, opposite(advice.side)).orders.values()):
            if other.advisor and not other.cancelling and is_in_the_way(case, other.advice.limit):
                self._cancel(other, f"it was in the way of the stop {case.order.parent}")

    def _are_marks_awaited(self) -> bool:
        if self._marks_awaited is None:
            self._marks_awaited = self.marks.are_awaited()
        return self._marks_awaited

    def _why_group_cannot_take(self, case: RiskInput) -> str | None:
        """Return an objection that is not one of the limits: too many orders, or a wrong listing or venue."""
        order, parent_orders = case.order, self._ledger.parent_orders
        if order.progress is None:
            if len(self._ledger.open) >= MAX_OPEN_ORDERS and not case.closes:
                return f"the group has {MAX_OPEN_ORDERS} open orders, which is the most that it takes"
            return clash(order.advice.instrument, self._ledger)
        if len(parent_orders.parents) >= MAX_PARENTS and not parent_orders.superseded_by(order):
            return f"the group runs {MAX_PARENTS} algorithms and intentions, which is the most"
        venues = (self._capabilities.venues, order.plan.venue, order.plan.watch or ())
        return clash(order.advice.instrument, self._ledger) or why_not_venues(*venues)

    def _why_position_is_unknown(self, case: RiskInput) -> Reason | None:
        """Return an objection if the broker's position cannot be known. An order that closes is let by."""
        if (position_check := self.position_check()) is None:
            return None
        trouble, instrument = position_check.trouble, case.order.advice.instrument
        if (
            not trouble
            and position_check.unreadable
            and {instrument.name, instrument.family} & {*position_check.unreadable}
        ):
            trouble = f"the broker's position in {instrument.name} cannot be read"
        if trouble and case.closes:
            case.waive(Waiver(Cause.POSITIONS_UNKNOWN.value))
        elif trouble:
            return Cause.POSITIONS_UNKNOWN.reason(f": {trouble}; only closing orders pass", will_pass=True)
        return None

    def _cancel_what_could_open(self, case: RiskInput) -> None:
        """Cancel resting orders on a closing order's side, newest first, until no waived limit could break.

        Once the closing order has filled, they would open a position.
        """
        account, side = self._ledger.account, case.order.advice.side
        pending = account.pending(case.key, side)
        others = [each for each in pending.orders.values() if each.id != case.order.id]
        leaving = sum(each.remaining for each in others if each.cancelling)
        opened = pending.quantity - leaving - held_against(account, case.key, side)
        market, account.effort = (
            self.marks.touch(case.order.advice.instrument, side),
            account.effort + len(others),
        )
        resting = (
            each for each in others if each.advisor and not each.cancelling and is_resting(each, market)
        )
        for other in nlargest(MAX_CANCELS, resting, key=lambda each: each.number):
            if (limit := broken_by_opening(case, opened)) is None:
                return
            opened -= other.remaining
            self._cancel(other, f"once {case.order.id} has filled, it could open a position past {limit}")

    def _cancel(self, order: Order, reason: str) -> None:
        """Cancel an order of the Queen's own accord, and journal why."""
        wall_ms, has_reason = self._clock.wall_ms, self._draft.can_record(r.ExitNoted)
        self._draft.record(r.CancelWanted(wall_ms, order.id, "", reason if has_reason else ""))
        self._draft.record(r.Remarked(wall_ms, order.id, reason))
        self._dispatcher.cancel(self._ledger.open[order.id])
