"""Holds one order against the limits, and approves it if it passes. Advice and children both come here."""

from collections.abc import Callable
from decimal import Decimal
from heapq import nlargest

from msgspec.structs import replace

from tradenet.trading import broker as b
from tradenet.trading import records as r
from tradenet.trading.closing import closable, held_against, is_exit, is_resting
from tradenet.trading.dispatcher import Dispatcher
from tradenet.trading.draft import Draft
from tradenet.trading.enquiries import Enquiries
from tradenet.trading.holdings import HoldingsCheck
from tradenet.trading.identity import clash
from tradenet.trading.order import Order
from tradenet.trading.preapproval import (
    Case,
    broken_by_opening,
    is_in_the_way,
    largest_slice,
    needs_prices,
    objection,
)
from tradenet.trading.signs import opposite
from tradenet.trading.timing import Clock
from tradenet.trading.valuation import Valuation
from tradenet.trading.venues import why_not_venues

MAX_OPEN_ORDERS = 50_000
MAX_PARENTS = 1000
MAX_CANCELS = 2000  # For one closing order. Any others raise `orphaned-order`.


class Approval:
    def __init__(
        self, draft: Draft, dispatcher: Dispatcher, enquiries: Enquiries, terms: b.Terms, clock: Clock
    ) -> None:
        self._draft, self._ledger, self._terms, self._clock = draft, draft.ledger, terms, clock
        self._dispatcher, self._enquiries, self.marks = dispatcher, enquiries, enquiries.marks
        self.valuation = Valuation(self._ledger, enquiries.quotes, self.marks)
        self._marks_awaited: bool | None = None  # Worked out once a round.
        self.holdings: Callable[[], HoldingsCheck | None] = lambda: None  # Of the present connection.

    def begin(self) -> None:
        """Start a round of decisions, with a fresh budget for looking through orders."""
        self._ledger.account.effort, self._marks_awaited = 0, None

    def case(self, order: Order, target: Order | None = None) -> Case:
        return Case(order, target, self._ledger, self._enquiries.quotes, self.marks, self.valuation)

    def must_wait(self, case: Case) -> bool:
        """Whether the positions, or a first price that its limits need, may be on their way.

        An order that closes waits for no price, and only briefly for the positions.
        """
        holdings = self.holdings()
        if holdings is not None and holdings.checked == b.Checked.AWAITED:
            return holdings.holds_up_closing or not case.closes
        if holdings is not None and holdings.suspects_a_split(case.key):
            return not case.closes
        if not self._enquiries.quotes.has_unanswered:
            return False
        own, whole = needs_prices(case)
        pair = self._enquiries.subscribe_to_rate(case.order.advice.instrument.currency)
        is_awaited = (
            (own and self.marks.is_awaited(case.key))
            or (whole and self._are_marks_awaited())
            or (pair is not None and self.marks.is_awaited(pair))
        )
        return is_awaited and not case.closes

    def objection(self, case: Case) -> str | None:
        order, families = case.order, self._ledger.families
        if order.progress is None and len(self._ledger.open) >= MAX_OPEN_ORDERS and not case.closes:
            return f"the group has {MAX_OPEN_ORDERS} open orders, which is the most that it takes"
        if (
            order.progress is not None
            and len(families.parents) >= MAX_PARENTS
            and not families.superseded_by(order)
        ):
            return f"the group runs {MAX_PARENTS} algorithms and intentions, which is the most"
        reason = clash(order.advice.instrument, self._ledger)
        if order.progress is not None:
            reason = reason or why_not_venues(self._terms.venues, order.plan.venue, order.plan.watch or ())
        return reason or self._why_position_is_unknown(case) or objection(case)

    def approve(self, case: Case) -> Order:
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

    def closing_slice(self, case: Case) -> Decimal:
        """The most of an order that both closes and is within the limits on one order's size."""
        return min(largest_slice(case), closable(case.order, None, self._ledger.account, self.marks))

    def cancel_matching(self, case: Case) -> None:
        """Cancel the group's own orders that keep a stop from getting out under `prevent_self_match`."""
        advice = case.order.advice
        for other in list(self._ledger.account.pending(case.key, opposite(advice.side)).orders.values()):
            if other.advisor and not other.cancelling and is_in_the_way(case, other.advice.limit):
                self._cancel(other, f"it was in the way of the stop {case.order.parent}")

    def _are_marks_awaited(self) -> bool:
        if self._marks_awaited is None:
            self._marks_awaited = self.marks.are_awaited()
        return self._marks_awaited

    def _why_position_is_unknown(self, case: Case) -> str | None:
        if (holdings := self.holdings()) is None:
            return None
        trouble, instrument = holdings.trouble, case.order.advice.instrument
        if (
            not trouble
            and holdings.unreadable
            and {instrument.name, instrument.family} & {*holdings.unreadable}
        ):
            trouble = f"the broker's position in {instrument.name} cannot be read"
        if trouble and case.closes:
            case.waive("positions-unknown", None)
        elif trouble:
            return f"positions-unknown: {trouble}; only closing orders pass"
        return None

    def _cancel_what_could_open(self, case: Case) -> None:
        """Once a closing order has filled, the resting orders on its side would open a position."""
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
        wall_ms, has_reason = self._clock.wall_ms, self._draft.can_record(r.ExitNoted)
        self._draft.record(r.CancelWanted(wall_ms, order.id, "", reason if has_reason else ""))
        self._draft.record(r.Remarked(wall_ms, order.id, reason))
        self._dispatcher.cancel(self._ledger.open[order.id])
