"""Checks each committed decision against every limit, by what the Queen who made it could know.

An approval is a fault only if it breaks a limit in every version of the account that she could have believed.
A denial is one only if the order closes, and is within its size and the rate, in every version.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from tradenet.core.group.protocol.log import JournalRecord
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.limits import Bounds
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state import records as r
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.broker_orders import sign_of
from tradenet.tools.simulator.order_arithmetic import (
    PossibleOrder,
    always,
    could_match,
    distance_percent,
    is_at_any_price,
    is_marketable,
    is_near,
    may_trade_at_once,
    never,
    reach_of,
    value_of,
    worth_of,
)
from tradenet.tools.simulator.queen_knowledge import QueenView, StockView
from tradenet.tools.simulator.timeline import Timeline, Violation
from tradenet.tools.simulator.true_books import ROUNDING

_CLOCK_JUMP_MS = 7000  # For so long after a jump, approvals by the other clock may count towards the rate.

LIMITS = frozenset(Bounds.__struct_fields__)
# No closing order is ever denied by these.
_FOR_OPENING = LIMITS - {
    *("max_order_quantity", "max_order_value", "max_orders_per_second"),
    *("price_collar_percent", "prevent_self_match"),
}


@dataclass(slots=True)
class _Streak:
    """A run of orders with the same terms, as `max_repeats` counts them."""

    terms: tuple[object, ...]
    began_ms: int
    openings: int = 0


def needs_view(record: JournalRecord) -> bool:
    """Whether a record is a decision that is judged by what the Queen could know."""
    if isinstance(record, r.ParentUpdated):
        return _limit_in(record.reason) in LIMITS
    return isinstance(record, r.Advised) and bool(record.order.advisor)


class LimitAudit:
    """Judges the approvals and denials in the journal. Only the group's own table of limits is audited."""

    def __init__(self, timeline: Timeline, arrivals: dict[str, int]) -> None:
        self._timeline, self._arrivals = timeline, arrivals
        self._bounds = Bounds()
        self._is_halted = False
        self._orders: dict[str, Order] = {}  # As they were approved.
        self._on_the_way: dict[str, Order] = {}  # Those that have neither ended nor reached the broker.
        self._doubted: set[str] = set()
        self._approved_ms: list[int] = []
        self._streaks: dict[tuple[str, Side, str], _Streak] = {}
        self._skew_ms = 0
        self._skewed_ms = 0  # When a Queen last approved by another clock than the one before.

    def read(self, record: JournalRecord, view: QueenView | None) -> None:
        """Follow one committed record, and raise `Violation` if it is a wrong decision."""
        match record:
            case r.LimitsSet():
                self._bounds, self._approved_ms, self._streaks = record.limits.group, [], {}
            case r.Halted() | r.Resumed():
                self._is_halted = isinstance(record, r.Halted)
            case r.Released() if self._is_halted:
                raise Violation(f"limit exceeded: {record.id} was released while trading was halted")
            case r.Withdrawn() | r.Resolved():
                self._on_the_way.pop(record.id, None)
                self._doubted.discard(record.id)
            case r.MarkedUnknown():
                self._doubted.add(record.id)
            case r.Reported():
                self._doubted.discard(record.id)
            case r.Advised(order=order) if order.state == State.PREAPPROVED and order.advisor:
                self._approved(order, view)
            case r.Advised(order=order) if order.state == State.DENIED and view is not None:
                self._denied(order, view)
            case r.ParentUpdated() if view is not None and _limit_in(record.reason) in _FOR_OPENING:
                self._stopped(record, view)

    def _approved(self, order: Order, view: QueenView | None) -> None:
        if view is not None and view.skew_ms != self._skew_ms:
            self._approved_ms, self._streaks, self._skew_ms = [], {}, view.skew_ms
            self._skewed_ms = order.updated_ms
        if view is not None and (self._bounds != Bounds() or not view.has_positions):
            for fault in self._faults(order, view):
                raise Violation(f"limit exceeded: {order.id} was approved, yet {fault}")
        self._orders[order.id] = order
        if order.advice.plan is None:
            self._on_the_way[order.id] = order
            self._approved_ms.append(order.updated_ms)

    def _faults(self, order: Order, view: QueenView) -> Iterator[str]:
        bounds, advice, stock = self._bounds, order.advice, view.stocks[order.advice.symbol]
        if advice.plan is not None:  # Its children are judged.
            self._streaks.pop((order.advisor, advice.side, advice.symbol), None)
            return
        target = self._orders.get(order.replaces)
        added = max(advice.quantity - target.quantity, ZERO) if target else advice.quantity
        others = self._open_orders(advice.symbol, view)
        counts = is_at_any_price if may_trade_at_once(advice, stock) else always
        counts = never if target and not added else counts  # An exit may be moved or made smaller.
        opens = not stock.is_splitting and reach_of(stock, others, advice.side, counts).least + added > 0
        repeats = self._count_repeat(order, opens)
        if _is_above(advice.quantity, bounds.max_order_quantity):
            yield f"max_order_quantity: it is for {advice.quantity}"
        if _is_above(rate := self._in_last_second(order.updated_ms) + 1, bounds.max_orders_per_second):
            yield f"max_orders_per_second: it makes {rate}"
        rivals = (each for each in others if each.is_own and (opens or is_near(advice, each, stock)))
        if bounds.prevent_self_match and any(could_match(advice, each, min) for each in rivals):
            yield "prevent_self_match: it could trade with an order of the group's"
        if not stock.is_splitting and (opens or stock.live):
            yield from self._faults_of_price(advice, stock)
        if not opens:
            is_barred = bounds.symbols is not None and advice.symbol not in bounds.symbols
            self._timeline.met["closed past a limit"] += is_barred or not view.has_positions
            return
        if not view.has_positions:
            yield "positions-unknown: the broker has not listed the positions"
        if bounds.symbols is not None and advice.symbol not in bounds.symbols:
            yield f"symbols: it opens {advice.symbol}"
        if _is_above(repeats, bounds.max_repeats):
            yield f"max_repeats: it makes {repeats}"
        if (most := bounds.max_quote_age_seconds) and (not stock.quote or stock.quote_age_ms > most * 1000):
            yield f"max_quote_age_seconds: the quote is {stock.quote and stock.quote_age_ms} ms old"
        reach = reach_of(stock, others, advice.side, always).least + added
        if added and _is_above(reach, bounds.max_position):
            yield f"max_position: the position could reach {reach}"
        if bounds.max_gross_exposure or bounds.max_daily_loss:
            yield from self._faults_of_account(PossibleOrder(advice, [(ZERO, added)]), view)

    def _faults_of_price(self, advice: Advice, stock: StockView) -> Iterator[str]:
        bounds, value, distance = self._bounds, value_of(advice, stock), distance_percent(advice, stock)
        if bounds.max_order_value and (value.least > bounds.max_order_value if value else not stock.live):
            yield f"max_order_value: it is worth {value or 'nobody knows what'}"
        most = bounds.price_collar_percent
        if most and advice.limit and (distance is None or distance.least > most):
            yield f"price_collar_percent: its limit is {distance or 'nobody knows how many'}% away"

    def _faults_of_account(self, new: PossibleOrder, view: QueenView) -> Iterator[str]:
        bounds, gross, profit, rises = self._bounds, ZERO, ZERO, False
        for name, stock in view.stocks.items():
            others = self._open_orders(name, view)
            if stock.price is None or stock.rate is None:
                if max(reach_of(stock, others, side, never).least for side in Side) > 0:
                    yield f"unpriced: {name} is held and has no price"
            elif not stock.is_splitting:
                is_its_own = name == new.terms.instrument.symbol
                worth = {side: worth_of(stock, others + [new] * is_its_own, side) for side in Side}
                gross += max(ZERO, *(each.least for each in worth.values()))
                profit += stock.profit.most if stock.profit else ZERO
                if is_its_own:
                    (other,) = (each for side, each in worth.items() if side != new.terms.side)
                    rises = new.versions[0][1] > 0 and worth[new.terms.side].least > max(other.most, ZERO)
        if rises and _is_above(gross - ROUNDING, bounds.max_gross_exposure):
            yield f"max_gross_exposure: the account could hold {gross:.2f}"
        is_plain = view.is_on_the_day and not any(stock.is_splitting for stock in view.stocks.values())
        if is_plain and _is_above(-profit - ROUNDING, bounds.max_daily_loss):
            yield f"max_daily_loss: today's loss is at least {-profit:.2f}"

    def _denied(self, order: Order, view: QueenView) -> None:
        limit, advice = _limit_in(order.reason), order.advice
        if limit in (*LIMITS, "positions-unknown"):
            cause = "want of a price" if "there is no " in order.reason else limit
            self._timeline.meet(f"denied by {cause}", f"{order.id}: {order.reason}")
        if self._is_halted or order.replaces or not advice.quantity:
            return
        if self._surely_closes(advice, view) and not self._may_deny_closing(order, view):
            raise Violation(f"no way out: {order.id} could only close, and was denied: {order.reason}")

    def _stopped(self, record: r.ParentUpdated, view: QueenView) -> None:
        """Judge a parent that has ended, or is about to, because a limit denied its child."""
        parent, progress = self._orders.get(record.id), record.progress
        if parent is None or progress.side is None or parent.plan.position:
            return
        left = record.quantity - (progress.bought if progress.side == Side.BUY else progress.sold)
        if (
            parent.plan.algo == Algo.TARGET
        ):  # Its advisor's other fills change what is left, or even its side.
            stake = view.stocks[parent.advice.symbol].stakes.get(parent.advisor, ZERO)
            left = max(left, abs(stake)) if sign_of(progress.side) * stake < 0 else ZERO
        child = Advice(progress.side, left, parent.advice.instrument, parent.advice.limit)
        is_new = self._orders.pop(record.id) and left > 0
        if is_new and self._surely_closes(child, view):
            raise Violation(f"no way out: {record.id} could only close, and was stopped: {record.reason}")

    def _surely_closes(self, advice: Advice, view: QueenView) -> bool:
        stock = view.stocks[advice.symbol]
        others, quote = self._open_orders(advice.symbol, view), stock.live

        def counts(other: PossibleOrder) -> bool:
            return other.is_doubted or may_trade_at_once(other.terms, stock)

        is_prompt = is_at_any_price(PossibleOrder(advice, [])) or bool(quote and is_marketable(advice, quote))
        reach = reach_of(stock, others, advice.side, counts if is_prompt and not advice.plan else always)
        return not stock.is_splitting and reach.most + advice.quantity <= 0

    def _may_deny_closing(self, order: Order, view: QueenView) -> bool:
        bounds, advice, stock = self._bounds, order.advice, view.stocks[order.advice.symbol]
        value, distance = value_of(advice, stock), distance_percent(advice, stock)
        others, at_ms = self._open_orders(advice.symbol, view), order.updated_ms
        is_clock_new = view.skew_ms != self._skew_ms or abs(at_ms - self._skewed_ms) < _CLOCK_JUMP_MS
        match _limit_in(order.reason):
            case "max_order_quantity":
                return _is_above(advice.quantity, bounds.max_order_quantity)
            case "max_order_value":
                return value is not None and _is_above(value.most, bounds.max_order_value)
            case "max_orders_per_second":
                rate = self._in_last_second(at_ms) + 1
                return is_clock_new or _is_above(rate, bounds.max_orders_per_second)
            case "price_collar_percent":
                return bool(stock.live and distance and _is_above(distance.most, bounds.price_collar_percent))
            case "prevent_self_match":
                return any(could_match(advice, each, max) for each in others)
        return False

    def _open_orders(self, symbol: str, view: QueenView) -> list[PossibleOrder]:
        found = []
        for order, versions in view.stocks[symbol].orders:
            moves = [(order.sign * (each.filled - versions[-1].filled), each.remaining) for each in versions]
            is_doubted = order.is_manual and len(moves) > 1
            found.append(
                PossibleOrder(order.place, moves, not order.is_manual, order.cancel_group, is_doubted)
            )
        for id, own in list(self._on_the_way.items()):
            if self._arrivals.get(own.number, view.placed) < view.placed:
                del self._on_the_way[id]
            elif own.advice.symbol == symbol:
                target = self._orders.get(own.replaces)
                least = max(own.quantity - target.quantity, ZERO) if target else own.quantity
                moves = [(ZERO, least), (ZERO, own.quantity)]
                found.append(PossibleOrder(own.advice, moves, is_doubted=id in self._doubted))
        for own in (self._orders[id] for id in self._doubted if id in self._orders):
            if own.advice.symbol == symbol and own.id not in self._on_the_way:  # She may yet count all of it.
                found.append(PossibleOrder(own.advice, [(ZERO, ZERO), (ZERO, own.quantity)], is_doubted=True))
        return found

    def _in_last_second(self, at_ms: int) -> int:
        self._approved_ms = [each for each in self._approved_ms if at_ms - each < 1000]
        return len(self._approved_ms)

    def _count_repeat(self, order: Order, opens: bool) -> int:
        advice = order.advice
        if order.parent:
            return 0
        lane, terms = (
            (order.advisor, advice.side, advice.symbol),
            (advice.quantity, advice.limit, advice.stop),
        )
        streak = self._streaks.get(lane)
        if streak is None or streak.terms != terms or order.updated_ms - streak.began_ms >= 60_000:
            streak = self._streaks[lane] = _Streak(terms, order.updated_ms)
        streak.openings += opens
        return streak.openings


def _limit_in(reason: str) -> str:
    return reason.removeprefix("held up by ").partition(":")[0]


def _is_above(amount: Decimal | int, most: Decimal | int | None) -> bool:
    return most is not None and amount > most
