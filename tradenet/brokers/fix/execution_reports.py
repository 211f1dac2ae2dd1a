"""Reads an order's state and terms from an ExecutionReport."""

from decimal import Decimal

from msgspec.structs import replace

from tradenet.brokers.fix.field_readers import (
    UnreadableMessage,
    amount,
    explanation,
    identifier,
    optional_amount,
)
from tradenet.brokers.fix.instruments import Instruments, symbol_in
from tradenet.core.fix import tags
from tradenet.core.fix.codec import Message
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.broker_messages import Execution, OrderReport, Report, Status
from tradenet.core.trading.values import ZERO, quoted

REJECTED = "8"  # ExecType, and OrdStatus.

_STATUSES = dict.fromkeys("015679ADE", Status.WORKING) | {
    "2": Status.FILLED,
    "3": Status.DONE_FOR_DAY,
    "4": Status.CANCELLED,
    "8": Status.REJECTED,
    "B": Status.DONE_FOR_DAY,
    "C": Status.EXPIRED,
}
_SIDES = dict.fromkeys("13", Side.BUY) | dict.fromkeys("2456", Side.SELL)
_TIMES_IN_FORCE = (
    dict.fromkeys("0257", TimeInForce.DAY)
    | dict.fromkeys("16", TimeInForce.GTC)
    | {"3": TimeInForce.IOC, "4": TimeInForce.FOK}
)
_TRADES = ("1", "2", "F", None)  # ExecType: 4.2's partial fill and fill, 4.4's trade, or left out.
_MARKET, _LIMIT, _STOP = "1", "2", "3"  # OrdType
_ONE_CANCELS_THE_OTHER = "1"  # ContingencyType, which some brokers borrow from FIX 5.0.


def status_in(message: Message) -> Status:
    text = message.get(tags.ORD_STATUS)
    if not text and message.get(tags.EXEC_TYPE) == REJECTED:
        return Status.REJECTED
    if text not in _STATUSES:
        raise UnreadableMessage(f"OrdStatus is {quoted(text)}" if text else "it has no OrdStatus")
    return _STATUSES[text]


def read_report(message: Message, number: str, broker_id: str, solicited: bool) -> Report:
    if not (number or broker_id):
        raise UnreadableMessage("it names no order")
    status, exec_type = status_in(message), message.get(tags.EXEC_TYPE)
    correction = exec_type in ("G", "H") or message.get(tags.EXEC_TRANS_TYPE) in ("1", "2")
    if correction and not message.get(tags.CUM_QTY):
        raise UnreadableMessage("it corrects a fill and gives no CumQty")
    has_reason = status is Status.REJECTED or message.get(tags.TEXT)
    report = Report(
        number,
        status,
        broker_id,
        amount(message, tags.CUM_QTY),
        amount(message, tags.AVG_PX),
        None,
        explanation(message, tags.ORD_REJ_REASON) if has_reason else "",
        solicited,
        correction,
    )
    return _with_fill(message, report) if announces_fill(message, report) else report


def announces_fill(message: Message, report: Report) -> bool:
    is_trade = message.get(tags.EXEC_TYPE) in _TRADES and not (report.solicited or report.correction)
    return is_trade and bool(amount(message, tags.LAST_QTY))


def describe(message: Message, report: Report, instruments: Instruments) -> OrderReport:
    """Add the order's terms to its report.

    A price that cannot be read, such as a spread's below zero, leaves the order valued at the mark.
    """
    order_type = message.get(tags.ORD_TYPE)
    leaves = ZERO if tags.ORDER_QTY in message else optional_amount(message, tags.LEAVES_QTY)
    is_contingent = message.get(tags.CONTINGENCY_TYPE) == _ONE_CANCELS_THE_OTHER
    return OrderReport(
        report,
        symbol_in(message),
        _SIDES.get(message.get(tags.SIDE, "")),
        report.filled + leaves if leaves else amount(message, tags.ORDER_QTY) or None,
        None if order_type in (_MARKET, _STOP) else optional_amount(message, tags.PRICE) or None,
        instruments.of_order(message),
        None if order_type in (_MARKET, _LIMIT) else optional_amount(message, tags.STOP_PX) or None,
        _TIMES_IN_FORCE.get(message.get(tags.TIME_IN_FORCE, "")),
        identifier(message, tags.LIST_ID) or identifier(message, tags.CL_ORD_LINK_ID)
        if is_contingent
        else "",
    )


def _with_fill(message: Message, report: Report) -> Report:
    """Add the message's fill to the report.

    A fill with no price is told by the totals alone, so that it is never booked at zero.
    """
    price = amount(message, tags.LAST_PX) or (ZERO if report.filled else report.average_price)
    if price:
        fill = Execution(identifier(message, tags.EXEC_ID), amount(message, tags.LAST_QTY), price)
        return replace(report, execution=fill)
    return report if report.filled else replace(report, filled=_implied_total(message, report))


def _implied_total(message: Message, report: Report) -> Decimal:
    quantity, leaves = amount(message, tags.ORDER_QTY), amount(message, tags.LEAVES_QTY)
    if report.status is Status.FILLED:
        return quantity
    if not 0 < leaves < quantity:
        raise UnreadableMessage("it has a fill with neither a price nor a total")
    return quantity - leaves
