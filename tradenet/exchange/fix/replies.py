"""Writes what the exchange answers, in the fields that FIX 4.2 and 4.4 each require and allow."""

from decimal import Decimal
from enum import IntEnum

from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message, Value, Version, encode_fields
from tradenet.core.fix.reject_reasons import echo
from tradenet.core.fix.times import timestamp
from tradenet.core.trading.advice import Side
from tradenet.core.trading.values import ZERO
from tradenet.exchange.fix.currencies import names_of
from tradenet.exchange.fix.requests import DEFAULT_ACCOUNT, ORDER_TYPES, SELL_SHORT, SIDES, TIMES_IN_FORCE
from tradenet.exchange.orders import (
    ChangeRequest,
    ClientPosition,
    ExchangeOrder,
    ExchangeReport,
    ExchangeState,
    OrderRequest,
    ReportKind,
)

Body = list[tuple[str, Value]]
Reply = tuple[str, str]  # A MsgType and its encoded fields.

NO_ORDER_ID = "NONE"
NO_SYMBOL = "[N/A]"
UNDISCLOSED_SIDE = "7"

_NO_PARTY_IDS, _PARTY_ID, _PARTY_ID_SOURCE, _PARTY_ROLE = "453", "448", "447", "452"
_NO_POS_AMT, _POS_AMT_TYPE, _POS_AMT = "753", "707", "708"
_PROPRIETARY_CODE, _POSITION_ACCOUNT = "D", "38"

_ABSOLUTE = "3"  # CommType

_DONE_FOR_DAY, _REPLACED, _REJECTED = "3", "5", "8"
_STATUSES = {
    ExchangeState.FILLED: "2",
    ExchangeState.CANCELLED: "4",
    ExchangeState.REJECTED: _REJECTED,
    ExchangeState.EXPIRED: _DONE_FOR_DAY,
}
_ORDER_TYPE_CODES = {shape: code for code, shape in ORDER_TYPES.items()}
_TIF_CODES = {tif: code for code, tif in TIMES_IN_FORCE.items()}


class OrdRejReason(IntEnum):
    BROKER_OPTION = 0
    UNKNOWN_ORDER = 5
    DUPLICATE_ORDER = 6


class CxlRejReason(IntEnum):
    TOO_LATE = 0
    UNKNOWN_ORDER = 1
    BROKER_OPTION = 2


class BusinessRejectReason(IntEnum):
    OTHER = 0
    UNSUPPORTED_MESSAGE_TYPE = 3


class Replies:
    """Builds the replies that need ids. These start with `run`, so that a restarted exchange repeats none."""

    def __init__(self, run: str) -> None:
        self._run = run
        self._id_count = 0
        self._terms_key: tuple[OrderRequest, bool, ChangeRequest | None] | None = None
        self._terms = ""

    def execution(
        self, report: ExchangeReport, version: str, wall_ms: int, change: ChangeRequest | None = None
    ) -> Reply:
        """An ExecutionReport. `change` is the cancel or the replace that it answers."""
        order, event = report.order, report.event
        status = kind = _status(order)
        is_fill = event is ReportKind.FILL
        if change is not None and event is ReportKind.MODIFIED:
            kind, status = _REPLACED, _REPLACED if version == Version.FIX42 and not order.filled else status
        if version == Version.FIX42:
            kind = f"{tags.EXEC_TRANS_TYPE}=0\x01{tags.EXEC_TYPE}={kind}\x01"
        else:
            kind = f"{tags.EXEC_TYPE}={'F' if is_fill else kind}\x01"
        body = (
            f"{self._order(order, status, event is ReportKind.DUPLICATE, change)}{kind}"
            f"{tags.EXEC_ID}={self._next_id()}\x01{tags.TRANSACT_TIME}={timestamp(wall_ms)}\x01"
        )
        if is_fill:
            body += f"{tags.LAST_QTY}={report.fill_quantity:f}\x01{tags.LAST_PX}={report.fill_price:f}\x01"
            if report.commission:
                body += f"{tags.COMMISSION}={report.commission:f}\x01{tags.COMM_TYPE}={_ABSOLUTE}\x01"
            if order.request.destination:
                body += encode_fields([(tags.LAST_MKT, order.request.destination)])
        return message_types.EXECUTION_REPORT, body

    def status(self, order: ExchangeOrder, version: str, extra: Body) -> Reply:
        status = _status(order)
        marks = encode_fields([*_status_marks(status, version), *extra])
        return message_types.EXECUTION_REPORT, self._order(order, status) + marks

    def cancel_reject(self, change: ChangeRequest, order: ExchangeOrder | None, text: str) -> Reply:
        if order is None:
            reason = CxlRejReason.UNKNOWN_ORDER
        else:
            reason = (
                CxlRejReason.BROKER_OPTION if order.state is ExchangeState.OPEN else CxlRejReason.TOO_LATE
            )
        return _reply(
            message_types.ORDER_CANCEL_REJECT,
            (tags.ORDER_ID, NO_ORDER_ID if order is None else self._order_id(order)),
            (tags.CL_ORD_ID, change.number),
            (tags.ORIG_CL_ORD_ID, change.order_number),
            (tags.ORD_STATUS, _REJECTED if order is None else _status(order)),
            (tags.CXL_REJ_RESPONSE_TO, "1" if change.is_cancel else "2"),
            (tags.CXL_REJ_REASON, reason.value),
            (tags.TEXT, text),
        )

    def positions_ack(self, request_id: str, account: str, count: int | None) -> Reply:
        """A RequestForPositionsAck. A `count` of None refuses the request."""
        return _reply(
            message_types.REQUEST_FOR_POSITIONS_ACK,
            *self._positions_head(request_id, account, count or 0),
            (tags.POS_REQ_RESULT, "1" if count is None else "0" if count else "2"),
            (tags.POS_REQ_STATUS, "2" if count is None else "0"),
            (tags.TEXT, "only a snapshot of positions is offered" if count is None else None),
        )

    def position_report(
        self, request_id: str, account: str, count: int, wall_ms: int, holding: Body
    ) -> Reply:
        return _reply(
            message_types.POSITION_REPORT,
            *self._positions_head(request_id, account, count),
            (tags.POS_REQ_TYPE, "0"),
            (tags.POS_REQ_RESULT, "0"),
            (tags.CLEARING_BUSINESS_DATE, timestamp(wall_ms).partition("-")[0]),
            *holding,
        )

    def _positions_head(self, request_id: str, account: str, count: int) -> Body:
        return [
            (tags.POS_MAINT_RPT_ID, self._next_id()),
            (tags.POS_REQ_ID, request_id),
            (tags.TOTAL_NUM_POS_REPORTS, count),
            (_NO_PARTY_IDS, 1),
            (_PARTY_ID, account),
            (_PARTY_ID_SOURCE, _PROPRIETARY_CODE),
            (_PARTY_ROLE, _POSITION_ACCOUNT),
            (tags.ACCOUNT, account),
            (tags.ACCOUNT_TYPE, "1"),
        ]

    def _order(
        self,
        order: ExchangeOrder,
        status: str,
        is_duplicate: bool = False,
        change: ChangeRequest | None = None,
    ) -> str:
        """Encode the fields that describe an order.

        Execution reports are most of the exchange's work, so its own codes and numbers are written directly,
        and an order's terms are encoded once for a run of reports. Text is always checked.
        """
        if self._terms_key != (key := (order.request, order.state is ExchangeState.REJECTED, change)):
            self._terms_key, self._terms = key, _terms(*key)
        body = (
            f"{tags.ORDER_ID}={self._order_id(order)}\x01{self._terms}{tags.ORD_STATUS}={status}\x01"
            f"{tags.LEAVES_QTY}={order.remaining:f}\x01{tags.CUM_QTY}={order.filled:f}\x01"
            f"{tags.AVG_PX}={order.average_price:f}\x01"
        )
        if not order.reason:
            return body
        code = OrdRejReason.DUPLICATE_ORDER if is_duplicate else OrdRejReason.BROKER_OPTION
        return body + encode_fields(
            [(tags.ORD_REJ_REASON, code.value if status == _REJECTED else None), (tags.TEXT, order.reason)]
        )

    def _order_id(self, order: ExchangeOrder) -> str:
        return f"{self._run}-{order.id}" if order.id else NO_ORDER_ID

    def _next_id(self) -> str:
        self._id_count += 1
        return f"{self._run}.{self._id_count}"


def no_such_order(request: Message, text: str, extra: Body) -> Reply:
    """The reply about an order that does not exist.

    FIX has none for this but an execution report, with whatever the request said of the order.
    """
    side = request.get(tags.SIDE)
    return _reply(
        message_types.EXECUTION_REPORT,
        (tags.ORDER_ID, NO_ORDER_ID),
        (tags.CL_ORD_ID, echo(request.get(tags.CL_ORD_ID))),
        (tags.ORD_STATUS, _REJECTED),
        (tags.ORD_REJ_REASON, OrdRejReason.UNKNOWN_ORDER.value),
        (tags.ACCOUNT, request.get(tags.ACCOUNT)),
        (tags.SYMBOL, echo(request.get(tags.SYMBOL)) or NO_SYMBOL),
        (tags.SIDE, side if side in SIDES else UNDISCLOSED_SIDE),
        (tags.LEAVES_QTY, ZERO),
        (tags.CUM_QTY, ZERO),
        (tags.AVG_PX, ZERO),
        (tags.TEXT, text),
        *_status_marks(_REJECTED, request.version),
        *extra,
    )


def holding(market: str, position: ClientPosition, price: Decimal) -> Body:
    """The part of a PositionReport that is about one market. There is no prior settlement, which is 0."""
    symbol, currency = names_of(market)
    return [
        (tags.SYMBOL, symbol),
        (tags.CURRENCY, currency),
        (tags.SETTL_PRICE, price),
        (tags.SETTL_PRICE_TYPE, "2"),
        (tags.PRIOR_SETTL_PRICE, ZERO),
        (tags.NO_POSITIONS, 1),
        (tags.POS_TYPE, "TOT"),
        (tags.LONG_QTY, max(position.quantity, ZERO)),
        (tags.SHORT_QTY, max(-position.quantity, ZERO)),
        (_NO_POS_AMT, 1),
        (_POS_AMT_TYPE, "CASH"),
        (_POS_AMT, position.cash),
    ]


def business_reject(request: Message, reason: BusinessRejectReason, text: str) -> Reply:
    return _reply(
        message_types.BUSINESS_MESSAGE_REJECT,
        (tags.REF_SEQ_NUM, request.integer(tags.MSG_SEQ_NUM)),
        (tags.REF_MSG_TYPE, echo(request.kind) or "?"),
        (tags.BUSINESS_REJECT_REASON, reason.value),
        (tags.TEXT, text),
    )


def _reply(kind: str, *fields: tuple[str, Value]) -> Reply:
    return kind, encode_fields(fields)


def _terms(request: OrderRequest, is_rejected: bool, change: ChangeRequest | None) -> str:
    symbol, currency = names_of(request.symbol)
    body: Body = [
        (tags.CL_ORD_ID, request.number if change is None else change.number),
        (tags.ORIG_CL_ORD_ID, None if change is None else change.order_number),
        (tags.ACCOUNT, None if request.account == DEFAULT_ACCOUNT else request.account),
        (tags.SYMBOL, symbol),
        (tags.CURRENCY, currency),
        (tags.SIDE, "1" if request.side is Side.BUY else SELL_SHORT if request.is_short else "2"),
        (tags.ORDER_QTY, request.quantity if request.quantity > 0 else None),
    ]
    if not is_rejected:  # Or these may be the very fields that could not be read.
        body += (
            (tags.ORD_TYPE, _ORDER_TYPE_CODES[request.limit is not None, request.stop is not None]),
            (tags.PRICE, request.limit),
            (tags.STOP_PX, request.stop),
            (tags.TIME_IN_FORCE, _TIF_CODES[request.tif]),
        )
    return encode_fields(body)


def _status(order: ExchangeOrder) -> str:
    if order.state is ExchangeState.OPEN:
        return "1" if order.filled else "0"
    return _STATUSES[order.state]


def _status_marks(status: str, version: str) -> Body:
    """The fields that tell the answer to a status request from the report of a change."""
    if version == Version.FIX42:
        return [(tags.EXEC_ID, "0"), (tags.EXEC_TRANS_TYPE, "3"), (tags.EXEC_TYPE, status)]
    return [(tags.EXEC_ID, "0"), (tags.EXEC_TYPE, "I")]
