"""How far each target is from its advisor's position, and what other advisors' targets can supply."""

from decimal import Decimal

from tradenet.core.execution import intentions, netting
from tradenet.core.execution.algo_interface import AlgoDecision, AlgoInput
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.desk.desk import Desk
from tradenet.core.trading.order import Order
from tradenet.core.trading.state import records as r
from tradenet.core.trading.values import ZERO

MAX_QUOTE_AGE_MS = 60_000  # For a price to net at.


class Targets:
    """Runs the `target` intentions, and nets opposite ones if `netting_ms` is set."""

    def __init__(self, desk: Desk, netting_ms: int | None) -> None:
        self._desk, self._ledger, self._parent_orders = desk, desk.ledger, desk.ledger.parent_orders
        self._netting_ms = netting_ms

    def net(self, parent: Order, wall_ms: int) -> Decimal:
        """Journal the trades that the targets in this parent's instrument can make with one another now.

        Returns how much more this parent is to get that way, once resting orders are withdrawn.
        """
        key, awaited = parent.advice.instrument.key, ZERO
        quote = self._desk.quotes.latest(key)
        if (
            self._netting_ms is None
            or not (quote and quote.bid and quote.ask)
            or quote.age_ms > MAX_QUOTE_AGE_MS
        ):
            return ZERO
        targets = [each for each in self._parent_orders.in_instrument(key) if self._may_net(each)]
        needs = [
            netting.need_of(each, self._need(each), self._parent_orders.children_of(each.id))
            for each in targets
        ]
        for match in list(netting.matches(needs, quote.bid, quote.ask)):
            if match.free:
                self._desk.draft.record(r.Netted(wall_ms, match.buyer, match.seller, match.free, match.price))
            if parent.id in (match.buyer, match.seller):
                awaited += match.size - match.free
        return awaited

    def decide(self, now: AlgoInput, netted: Decimal) -> AlgoDecision:
        """Return a target's next decision. `netted` is what it is still to get from other advisors.

        It places nothing while its advisor has other unsettled orders, nor in its first `netting_ms`, in
        which an opposite target may come.
        """
        parent = now.parent
        decision = intentions.target(now, self._need(parent), netted)
        if self._is_unsettled(parent):
            return AlgoDecision(cancel=decision.cancel, reason="waiting for its advisor's other orders")
        is_young = 0 <= now.wall_ms - parent.parent_progress.began_ms < (self._netting_ms or 0)
        return AlgoDecision(is_unready=True) if decision.place and is_young else decision

    def _need(self, parent: Order) -> Decimal:
        """Return the target less its advisor's own position, which is negative for a sale."""
        return (parent.plan.position or ZERO) - self._ledger.own_position(
            parent.advisor, parent.advice.instrument.key
        )

    def _may_net(self, parent: Order) -> bool:
        is_running = not (
            parent.cancelling or parent.parent_progress.ending or parent.parent_progress.is_paused
        )
        return parent.plan.algo == Algo.TARGET and is_running and not self._is_unsettled(parent)

    def _is_unsettled(self, parent: Order) -> bool:
        """Whether its advisor has another order that is about to change the position, or may have."""
        unsettled = self._ledger.unsettled.of(parent.advisor, parent.advice.instrument.key)
        return any(order.parent != parent.id for order in unsettled)
