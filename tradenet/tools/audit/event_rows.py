"""Turns journal records into the rows of the audit trail, one for each thing that happened.

Every row has the same columns, so they also make a spreadsheet.
"""

from decimal import Decimal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.group.protocol import log as g
from tradenet.core.market.times import wall_time
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.reasons import Reason
from tradenet.core.trading.state import records as r
from tradenet.core.trading.trading_calendar import date_of
from tradenet.core.trading.values import plain
from tradenet.home.limits_file import limits_json


class AuditEvent(Struct, frozen=True):
    """One row of the audit trail. The columns about an order show it as it was after the event."""

    entry: int
    time: str  # By the Queen's clock.
    event: str
    by: str | None = None  # A member, or `broker`. None is the Queen's own doing.
    id: str | None = None
    order_number: str | None = None
    advisor: str | None = None
    advised: str | None = None  # By the advisor's clock.
    symbol: str | None = None
    side: str | None = None
    quantity: Decimal | None = None
    limit: Decimal | None = None
    stop: Decimal | None = None
    tif: str | None = None
    state: str | None = None
    rule: str | None = None  # The key of the limit that denied it.
    filled: Decimal | None = None
    average_price: Decimal | None = None
    fill_quantity: Decimal | None = None
    fill_price: Decimal | None = None
    broker_id: str | None = None
    reason: str | None = None
    algo: str | None = None
    parent: str | None = None
    venue: str | None = None


def event_of(entry: int, record: g.JournalRecord, order: Order | None) -> AuditEvent | None:
    """Return the row for a record. `order` is the order that it is about, if any, as it is afterwards.

    Returns None for a signature, a certificate, marks and the like.
    """
    told = _about_order(record) if order else _about_group(record)
    if told is None:
        return None
    name, by, reason = told
    if order is None:
        return AuditEvent(entry, iso_time(record.at_ms), name, by, reason=reason or None)
    advice = order.advice
    event = AuditEvent(
        entry,
        iso_time(record.at_ms),
        name,
        by,
        advice.id,
        order.number or None,
        order.advisor or None,
        iso_time(order.advised_ms) if order.advisor else None,
        advice.instrument.name,
        order.side,
        order.quantity,
        advice.limit,
        advice.stop,
        advice.tif,
        order.state,
        _rule(order),
        order.filled,
        order.average_price,
        broker_id=order.broker_id or None,
        reason=reason or None,
        algo=order.algo,
        parent=order.parent or None,
        venue=order.venue or None,
    )
    if isinstance(record, r.Netted):
        return replace(event, fill_quantity=record.quantity, fill_price=record.price)
    fill = record.report.execution if isinstance(record, r.Reported) else None
    return event if fill is None else replace(event, fill_quantity=fill.quantity, fill_price=fill.price)


def iso_time(wall_ms: int) -> str:
    return wall_time(wall_ms).isoformat(timespec="milliseconds")


_Told = tuple[str, str | None, str]  # The event, who did it, and the reason.


def _about_order(record: g.JournalRecord) -> _Told | None:
    """Return the event's name, who did it and why, for a record about one order."""
    match record:
        case r.Advised(order=order) if order.parent:
            return "child", None, ""
        case r.ParentUpdated():
            return "steered", None, record.reason
        case r.Paused():
            return "paused" if record.is_paused else "unpaused", record.by, ""
        case r.Netted():
            return "netted", None, f"{record.buyer} buys from {record.seller}"
        case r.Advised(order=order) if order.advisor:
            return "advised", order.advisor, order.reason or (order.replaces and f"replaces {order.replaces}")
        case r.Advised():
            return "foreign", "broker", "the broker has this order, and the group did not place it"
        case r.Released():
            return "released", None, ""
        case r.Reported(report=report):
            what = "corrected" if report.correction else "fill" if report.execution else "reported"
            return (
                what,
                "broker",
                f"{report.status}: {report.reason}" if report.reason else str(report.status),
            )
        case r.Charged():
            return "commission", "broker", f"{plain(record.amount)} {record.currency}"
        case r.Withdrawn():
            return "withdrawn", None, record.reason
        case r.MarkedUnknown():
            return "doubted", None, record.reason
        case r.Remarked():
            return "remarked", None, record.reason
        case r.CancelWanted():
            return "cancel-asked", record.by or None, record.reason
        case r.ResolvedFilled():
            return "resolved", record.by, f"as filled: {plain(record.quantity)} at {plain(record.price)}"
        case r.Forgotten():
            return "forgotten", None, "the broker no longer knows it, and the positions agree"
        case r.Amended():
            return "amended", "broker", ""
        case r.Resolved():
            return "resolved", record.by, "as not placed"
        case r.Adopted():
            return "adopted", None, "from another Queen's journal"
    return None


def _about_group(record: g.JournalRecord) -> _Told | None:
    """Return the event's name, who did it and why, for a record about the account or the group."""
    match record:
        case r.LimitsSet():
            return "limits", record.by, msgspec.json.encode(limits_json(record.limits)).decode()
        case r.Halted():
            return "halted", record.by or None, record.reason
        case r.Resumed():
            return "resumed", record.by, ""
        case r.DayOpened() | r.DayTurned():
            return "day", None, ""
        case r.DayRenamed():
            return "day", None, f"by the Queen's clock it is {date_of(record.day)} after all"
        case r.Adjusted():
            return "positions", "broker", f"{plain(record.quantity)} {record.instrument.key}"
        case r.Split(ratio=ratio):
            return "split", "broker", f"{record.key}, {ratio.new} for {ratio.old}"
        case r.LevelRaised():
            return "level", None, str(record.level)
        case r.HoldingsAdopted():
            held = ", ".join(f"{plain(each.quantity)} {each.symbol}" for each in record.holdings)
            return "positions", "broker", held
        case r.ConflictSeen():
            return "conflict", None, record.text
        case g.Admitted(member=member):
            return "admitted", None, f"{member.credential.name}, as {member.credential.role}"
        case g.Revoked():
            return "revoked", record.by, record.name
        case g.EpochStarted():
            return "crowned", record.queen, ""
    return None


def _rule(order: Order) -> str | None:
    """Return the key of the limit that denied an order, if one did."""
    reason = Reason.read(order.reason)
    return reason.heading if order.state == State.DENIED and reason.limit else None
