"""How a broker's report changes an order.

Reports come twice, late, and from two sources: the broker's announcements, and its answers to our
queries, which give totals and name no fill. So the total is what counts wherever there is one, and a
fill without one is counted once, by its execution id.
"""

from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.broker_messages import Execution, Report, Status
from tradenet.core.trading.instrument import Kind
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.reasons import Cause
from tradenet.core.trading.release_levels import ACCOUNT_LEVEL
from tradenet.core.trading.values import ZERO

REMEMBERED_EXECUTIONS = 32
ESTIMATED = Cause.PRICE_ESTIMATED.reason(", so that is an estimate").text

_STATES = {
    Status.WORKING: State.WORKING,
    Status.FILLED: State.FILLED,
    Status.CANCELLED: State.CANCELLED,
    Status.REJECTED: State.REJECTED,
    Status.EXPIRED: State.EXPIRED,
    Status.DONE_FOR_DAY: State.EXPIRED,
}


def after_report(
    order: Order, report: Report, at_ms: int, level: int, estimate: Decimal | None = None
) -> Order:
    """Return the order as it is after a report, or the very same object if the report says nothing new.

    `estimate` is the price to assume for fills that the report gives no price for.
    """
    execution, known = report.execution, order
    if execution is not None and execution.id and execution.id in order.executions:
        if not order.estimated:
            return order
        price = report.average_price or (execution.price if execution.quantity == order.filled else ZERO)
        report, execution = replace(report, execution=None, average_price=price), None
    if order.resolved and order.estimated:  # The broker's word takes the place of the operator's.
        filled, cost = order.filled - order.estimated, order.cost - order.estimated_cost
        estimate = order.estimated_cost / order.estimated
        known = replace(order, filled=filled, cost=cost, estimated=ZERO, estimated_cost=ZERO)
    executed = _executed(known, report)
    filled = _filled(known, report, executed)
    if level < ACCOUNT_LEVEL:
        cost, estimated, estimated_cost = _cost_at_first_level(known, report, filled), ZERO, ZERO
    else:
        cost, estimated, estimated_cost = _costs(known, report, filled, estimate)
    state = _state(known, report, filled)
    was = (order.state, order.filled, order.cost, order.executed, order.estimated)
    if order.acknowledged and (state, filled, cost, executed, estimated) == was:
        return order
    reason = order.cancel_reason if order.cancel_reason and state == State.CANCELLED else report.reason
    if state == order.state and not order.resolved and order.reason != ESTIMATED:
        reason = order.reason
    return replace(
        order,
        state=state,
        filled=filled,
        cost=cost,
        estimated=estimated,
        estimated_cost=estimated_cost,
        executions=_remembered(order, execution),
        reason=reason or (ESTIMATED if estimated else ""),
        broker_id=order.broker_id or report.broker_id,
        executed=executed,
        acknowledged=True,
        resolved=False,
        updated_ms=at_ms,
    )


def _executed(order: Order, report: Report) -> Decimal:
    """Return the sum of the fills that have been announced one by one, this report's included."""
    if report.correction:
        return min(order.executed, report.filled)
    return order.executed if report.execution is None else order.executed + report.execution.quantity


def _filled(order: Order, report: Report, executed: Decimal) -> Decimal:
    """Return the total that is filled. Only a correction can lower it."""
    if report.correction:
        return report.filled
    if report.filled:
        return max(order.filled, report.filled)
    if report.status == Status.FILLED:
        return max(order.filled, order.quantity)
    return max(order.filled, min(executed, order.quantity))


def _costs(
    order: Order, report: Report, filled: Decimal, estimate: Decimal | None
) -> tuple[Decimal, Decimal, Decimal]:
    """Return the cost of all fills, the quantity whose price is an estimate, and the cost of that."""
    execution, average = report.execution, report.average_price
    if execution is not None and not execution.price and order.advice.instrument.kind != Kind.OPTION:
        execution = None  # Only an option ends at a price of zero.
    priced, cost = order.filled - order.estimated, order.cost - order.estimated_cost
    covered = min(report.filled or filled, filled)  # By the average.
    if report.correction and average:
        priced, cost = filled, filled * average
    elif filled < priced:
        priced, cost = filled, cost * filled / priced
    elif execution is not None and (priced + execution.quantity == covered or not average):
        part = min(execution.quantity, filled - priced)
        priced, cost = priced + part, cost + part * execution.price  # Exact, where the average is rounded.
    elif average and covered > priced:
        priced, cost = covered, covered * average
    if not (estimated := filled - priced):
        return cost, ZERO, ZERO
    if estimated <= order.estimated:
        estimated_cost = order.estimated_cost * estimated / order.estimated
    else:
        price = estimate if estimate is not None else cost / priced if priced else order.price or ZERO
        estimated_cost = order.estimated_cost + (estimated - order.estimated) * price
    return cost + estimated_cost, estimated, estimated_cost


def _cost_at_first_level(order: Order, report: Report, filled: Decimal) -> Decimal:
    """Return the cost of all fills as the first release works it out, which keeps no estimates apart."""
    if report.correction:
        return filled * (report.average_price or order.average_price or ZERO)
    added, execution = filled - order.filled, report.execution
    if not added:
        return order.cost
    if execution is not None and (execution.quantity == added or not report.average_price):
        return order.cost + added * execution.price  # Exact, where the broker's average is rounded.
    if report.average_price:
        return filled * report.average_price
    return order.cost + added * (order.average_price or order.price or ZERO)


def _state(order: Order, report: Report, filled: Decimal) -> State:
    """Return the order's new state. A late report does not reopen an order that the broker has ended."""
    if filled >= order.quantity:
        return State.FILLED
    if order.state == State.FILLED and report.correction and not order.resolved:
        return State.WORKING if report.status == Status.WORKING else State.CANCELLED
    if not order.is_open and not order.resolved:
        return order.state
    if report.status == Status.DONE_FOR_DAY and order.advice.tif == TimeInForce.GTC:
        return State.WORKING
    return _STATES[report.status]


def _remembered(order: Order, execution: Execution | None) -> tuple[str, ...]:
    """Return the ids of the latest fills, by which a repeated one is recognised."""
    if execution is None:
        return order.executions
    return (*order.executions[1 - REMEMBERED_EXECUTIONS :], execution.id)
