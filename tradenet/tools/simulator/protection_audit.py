"""Checks that no stop fails silently, and that none is pulled by anything but the market.

The alarm is required only for a position that the Queen is sure to know of: one that has been open, on the
same side, ever since the last calm or the broker's first list.
"""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from tradenet.core.group.protocol.log import JournalRecord
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.ledger import Ledger
from tradenet.tools.simulator.broker_account import BrokerAccount
from tradenet.tools.simulator.broker_orders import BrokerOrder, sign_of
from tradenet.tools.simulator.timeline import Timeline, Violation

_FAILED = (State.DENIED, State.REJECTED, State.EXPIRED)


class ProtectionAudit:
    """Follows stop orders and stop-losses through the journal, beside the true positions."""

    def __init__(self, timeline: Timeline, account: BrokerAccount) -> None:
        self._timeline, self._account = timeline, account
        self._stops: dict[str, Advice] = {}
        self._known: set[tuple[str, Side]] = set()  # Known positions, with the side that closes each.
        self._moved: set[str] = set()
        self._latest: dict[tuple[str, Side], str] = {}  # The stop last heard of, while its position is open.
        # By stop-loss: its trigger in the price's steps, and from where on the price's path it counts.
        self._triggers: dict[str, tuple[Decimal, int]] = {}

    def read(self, record: JournalRecord) -> None:
        """Follow one committed record, and raise `Violation` if it pulls a stop-loss too soon."""
        match record:
            case r.Advised(order=order) if order.parent in self._triggers:
                self._check_pull(order)
            case r.Advised(order=order) if order.advisor and _is_stop(order.advice):
                self._stops[order.id], price = order.advice, self._account.stock(order.advice.symbol).price
                if order.advice.plan is not None and (trigger := order.plan.trigger) is not None:
                    self._triggers[order.id] = (trigger / price.step, price.rested_at)
                self._hear_of(order.id)
            case r.Reported() | r.ParentUpdated() | r.Withdrawn() if record.id in self._stops:
                self._hear_of(record.id)
            case r.Adjusted() if record.instrument.symbol not in self._moved:
                self.rest([record.instrument.symbol])
            case r.Resumed():  # The operator has seen the alarm.
                self._latest.clear()

    def moved(self, symbol: str) -> None:
        """Note that a position has changed."""
        self._moved.add(symbol)
        for side in Side:
            if not self._is_open(symbol, side):
                self._known.discard((symbol, side))
                self._latest.pop((symbol, side), None)

    def rest(self, symbols: Iterable[str]) -> None:
        """Note that the Queen knows these positions."""
        self._known |= {(name, side) for name in symbols for side in Side if self._is_open(name, side)}

    def failures(self, ledger: Ledger, placed: dict[str, BrokerOrder]) -> Iterator[str]:
        """Describe each stop for which the alarm must be up, when all is calm."""
        at_work = [each.advice for each in (*ledger.open.values(), *ledger.parent_orders.parents.values())]
        covered = {(advice.symbol, advice.side) for advice in at_work if _is_stop(advice)}
        for lane, id in self._latest.items():
            order, is_busted = ledger.get(id), id in placed and bool(placed[id].busted)
            if lane in covered or order is None or order.cancelling or order.replaces:
                continue
            if order.state in _FAILED or is_busted:
                self._timeline.met[f"stop {'busted' if is_busted else order.state}"] += 1
                yield f"{id} is {order.state}"
        for parent in ledger.parent_orders.parents.values():
            advice = parent.advice
            if parent.id in self._triggers and self._is_open(advice.symbol, advice.side):
                price = self._account.stock(advice.symbol).price
                if sign_of(advice.side) * (price.now - self._triggers[parent.id][0] * price.step) >= 0:
                    yield f"{parent.id} has not got out, and the price is past its trigger"

    def _hear_of(self, id: str) -> None:
        advice = self._stops[id]
        if (advice.symbol, advice.side) in self._known:
            self._latest[advice.symbol, advice.side] = id

    def _is_open(self, symbol: str, side: Side) -> bool:
        return sign_of(side) * self._account.shares(symbol) < 0

    def _check_pull(self, child: Order) -> None:
        stock, (steps, since) = self._account.stock(child.advice.symbol), self._triggers[child.parent]
        sign, trigger = sign_of(child.advice.side), steps * stock.price.step
        self._timeline.met["stop-loss pulled"] += 1
        if all(sign * (price - trigger) < -stock.half_spread for price in stock.price.path[since:]):
            raise Violation(
                f"false trigger: {child.parent} was pulled, and the price never reached {trigger}"
            )


def _is_stop(advice: Advice) -> bool:
    return advice.stop is not None or (advice.plan is not None and advice.plan.algo == Algo.STOP_LOSS)
