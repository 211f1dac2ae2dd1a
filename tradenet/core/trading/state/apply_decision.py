"""How each of the Queen's or the operator's decisions about one order changes it."""

from msgspec.structs import replace

from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state import records as r
from tradenet.core.trading.values import ZERO

Decision = (
    r.Released
    | r.Withdrawn
    | r.MarkedUnknown
    | r.CancelWanted
    | r.Remarked
    | r.Resolved
    | r.ResolvedFilled
    | r.Forgotten
    | r.Amended
    | r.ExitNoted
)


def after_parent_update(parent: Order, record: r.ParentUpdated | r.Paused) -> Order:
    """Return a parent as it is after its algorithm's decision, or after a pause or an unpause."""
    if isinstance(record, r.Paused):
        return replace(
            parent,
            progress=replace(parent.parent_progress, is_paused=record.is_paused),
            updated_ms=record.at_ms,
        )
    decided = {name: getattr(record, name) for name in ("state", "reason", "quantity", "progress")}
    return replace(parent, updated_ms=record.at_ms, **decided)


def after_decision(order: Order, record: Decision) -> Order:
    """Return an order as it is after this record."""
    at_ms = record.at_ms
    match record:
        case r.Released():
            return replace(
                order,
                state=State.SENT,
                quantity=record.quantity,
                reason="",
                releases=order.releases + 1,
                released_ms=order.released_ms or at_ms,
                updated_ms=at_ms,
            )
        case r.Withdrawn():
            return replace(order, state=record.state, reason=record.reason, updated_ms=at_ms)
        case r.MarkedUnknown():
            refused = order.copy_refused or record.copy_refused
            return replace(
                order, state=State.UNKNOWN, reason=record.reason, copy_refused=refused, updated_ms=at_ms
            )
        case r.CancelWanted():
            return replace(order, cancelling=True, cancel_reason=record.reason, updated_ms=at_ms)
        case r.Remarked():
            return replace(order, reason=record.reason, updated_ms=at_ms)
        case r.Resolved():
            reason = f"resolved by {record.by} as not placed"
            return replace(order, state=State.CANCELLED, resolved=True, reason=reason, updated_ms=at_ms)
        case r.ResolvedFilled():
            return _resolved_as_filled(order, record)
        case r.Forgotten():
            reason = "the broker forgot it after its day, and the positions agree"
            return replace(order, state=State.EXPIRED, resolved=True, reason=reason, updated_ms=at_ms)
        case r.Amended():
            return _amended(order, record)
        case r.ExitNoted():
            return replace(order, is_exit=True)


def _resolved_as_filled(order: Order, record: r.ResolvedFilled) -> Order:
    """Return the order with the fills that the operator has stated.

    What the broker has not confirmed counts as an estimate, which any later report replaces.
    """
    cost = record.quantity * record.price
    estimated = record.quantity - (order.filled - order.estimated)
    return replace(
        order,
        state=State.FILLED if record.quantity >= order.quantity else State.CANCELLED,
        filled=record.quantity,
        cost=cost if estimated else order.cost - order.estimated_cost,
        estimated=estimated,
        estimated_cost=cost - (order.cost - order.estimated_cost) if estimated else ZERO,
        resolved=True,
        reason=f"resolved by {record.by} as filled",
        updated_ms=record.at_ms,
    )


def _amended(order: Order, record: r.Amended) -> Order:
    """Return the order with the broker's terms. A finished one reopens if they leave something to fill."""
    terms = {name: getattr(record, name) for name in ("quantity", "limit", "stop", "tif")}
    is_reopened = not order.is_open and record.quantity > order.filled
    return replace(
        order,
        original=(order.original or order.as_advised) if order.advisor else None,
        advice=replace(order.advice, **terms),
        state=State.WORKING if is_reopened else order.state,
        quantity=record.quantity,
        price=record.limit or record.stop,
        cancel_group=record.cancel_group,
        updated_ms=record.at_ms,
    )
