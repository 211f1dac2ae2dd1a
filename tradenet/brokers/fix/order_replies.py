"""Works out what a broker's replies say about orders.

FIX uses one message with OrdStatus 8 for "I reject your order", "I have that order already", "I do not
know the order that you ask about" and, at some brokers, "I will not cancel it". Only the first is final,
and believing it wrongly frees the limits of an order that may still fill. So a refusal counts as the
order's own only where nothing else that we have sent can explain it, or where it plainly is. Doubt is
cheap: it ends in a query, or in `unknown`.
"""

import re

from msgspec.structs import replace

from tradenet.brokers.fix.bounded_map import BoundedMap
from tradenet.brokers.fix.execution_reports import REJECTED, describe, read_report, status_in
from tradenet.brokers.fix.field_readers import explanation, identifier, reject_reason
from tradenet.brokers.fix.instruments import Instruments
from tradenet.brokers.fix.replaced_orders import Replacements
from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message
from tradenet.core.trading.broker_messages import (
    Cancel,
    CancelRefused,
    Duplicate,
    Event,
    NotFound,
    OrderReport,
    Place,
    Query,
    Report,
    Status,
)

_UNKNOWN_ORDER, _DUPLICATE_ORDER = "5", "6"
_VAGUE_CODES = ("", "0", "99")  # OrdRejReason: none, "broker option" and "other".
_SAYS_DUPLICATE = re.compile(
    r"(?<![a-z])dup(e|licated?)?(?![a-z])(?! (tag|field))|duplicate(cl)?ord"
    r"|(order|id)\b.{0,40}(already (exists|(been )?used|in use)|not unique)",
    re.IGNORECASE,
)
_SAYS_UNKNOWN = re.compile(
    r"unknown|not (be )?found|not known|no such|not exist|n.?t find|too many", re.IGNORECASE
)


class Orders:
    """Remembers what one connection has sent about orders, so as to read the replies rightly."""

    def __init__(self, instruments: Instruments) -> None:
        self._instruments = instruments
        self.replacements = Replacements()
        self._unanswered: BoundedMap[str, bool] = BoundedMap()  # Placed, and not heard of yet.
        self._open_queries: BoundedMap[str, int] = BoundedMap()
        self._queried_by_broker_id: BoundedMap[str, str] = BoundedMap()
        self._cancelled_by: BoundedMap[str, str] = BoundedMap()  # From a request's number to its order's.
        self._cancelling: BoundedMap[str, bool] = BoundedMap()
        self._rewound: BoundedMap[str, bool] = BoundedMap()

    def sent(self, command: Place | Cancel | Query) -> None:
        number = command.number
        if isinstance(command, Place):
            self._unanswered.remember(number, True)
        elif isinstance(command, Cancel):
            self._cancelled_by.remember(command.request_number, number)
            self._cancelling.remember(number, True)
        else:
            self._open_queries.remember(number, self._open_queries.get(number, 0) + 1)
            if command.broker_id:
                self._queried_by_broker_id.remember(command.broker_id, number)

    def on_report(self, message: Message) -> Event | None:
        exec_type, code = message.get(tags.EXEC_TYPE), message.get(tags.ORD_REJ_REASON, "")
        is_mass = tags.MASS_STATUS_REQ_ID in message
        solicited = is_mass or exec_type == "I" or message.get(tags.EXEC_TRANS_TYPE) == "3"
        broker_id = identifier(message, tags.ORDER_ID)
        self.replacements.hear(message, broker_id)
        broker_id = self.replacements.first_id(broker_id)
        number = self._number(message, broker_id if solicited and not is_mass else "")
        is_refusal = REJECTED in (exec_type, message.get(tags.ORD_STATUS))
        is_refusal = is_refusal or code in (_UNKNOWN_ORDER, _DUPLICATE_ORDER)
        if is_mass and (is_refusal or message.get(tags.TOT_NUM_REPORTS) == "0" or not (number or broker_id)):
            return None
        event: Event | None = None
        if is_refusal:
            if not number:
                return None
            event = self._other_than_rejection(message, number, broker_id, solicited)
        self._unanswered.pop(number, None)
        if self._open_queries.get(number) and not is_mass and (solicited or isinstance(event, NotFound)):
            self._open_queries[number] -= 1
        if event is not None:
            return event
        described = describe(message, read_report(message, number, broker_id, solicited), self._instruments)
        return self._replayed(described) if message.get(tags.POSS_DUP_FLAG) == "Y" else described

    def on_cancel_reject(self, message: Message) -> Event | None:
        number = self._number(message, identifier(message, tags.ORDER_ID))
        return CancelRefused(number, explanation(message, tags.CXL_REJ_REASON)) if number else None

    def on_reject(self, reject: Message, command: Place | Cancel | Query | None) -> Event | None:
        """Read a Reject or a BusinessMessageReject. `command` is what its RefSeqNum points to, if known."""
        reason, named = reject_reason(reject), identifier(reject, tags.BUSINESS_REJECT_REF_ID)
        kind = reject.get(tags.REF_MSG_TYPE)
        if isinstance(command, Cancel):
            return CancelRefused(command.number, reason)
        if isinstance(command, Place):
            return _rejection(command.number, reason)
        if command is not None or not named:
            return None
        if named in self._cancelled_by:
            return CancelRefused(self._cancelled_by[named], reason)
        if kind == message_types.ORDER_CANCEL_REQUEST:
            return CancelRefused(named, reason)
        only_placed = (
            named in self._unanswered and named not in self._open_queries and named not in self._cancelling
        )
        return (
            _rejection(named, reason)
            if kind == message_types.NEW_ORDER_SINGLE or (not kind and only_placed)
            else None
        )

    def _replayed(self, described: OrderReport) -> OrderReport:
        """Adjust a report that the broker has sent again.

        A bust that is heard again takes back later fills too. They must not then pass for repeats.
        """
        report = described.report
        if report.correction:
            self._rewound.remember(report.number, True)
        elif report.number in self._rewound and report.filled:
            return replace(described, report=replace(report, execution=None))
        return described

    def _number(self, message: Message, asked_broker_id: str) -> str:
        """Return the order's number, though the message may go by that of a request to cancel it, or none."""
        if tags.ORIG_CL_ORD_ID in message and (original := identifier(message, tags.ORIG_CL_ORD_ID)):
            return self.replacements.first_number(original)
        named = self.replacements.first_number(identifier(message, tags.CL_ORD_ID))
        if named in self._cancelled_by:
            return self._cancelled_by[named]
        if asked_broker_id and named not in self._open_queries:
            return self._queried_by_broker_id.get(asked_broker_id, named)
        return named

    def _other_than_rejection(
        self, message: Message, number: str, broker_id: str, solicited: bool
    ) -> Event | None:
        """Return what a refusal means, or None if it is the order's own rejection."""
        code, text = message.get(tags.ORD_REJ_REASON, ""), explanation(message, tags.ORD_REJ_REASON)
        named = self.replacements.first_number(identifier(message, tags.CL_ORD_ID))
        if not solicited and named not in ("", number):
            return CancelRefused(number, text)
        if code == _DUPLICATE_ORDER or (code in _VAGUE_CODES and _SAYS_DUPLICATE.search(text)):
            return Duplicate(number)
        if code == _UNKNOWN_ORDER:
            return NotFound(number)
        # One that is sent again may answer a query of an earlier connection.
        is_old = message.get(tags.POSS_DUP_FLAG) == "Y" and number not in self._unanswered
        if code in _VAGUE_CODES and (solicited or is_old or self._open_queries.get(number)):
            shows_order = broker_id not in ("", number) and broker_id not in self._queried_by_broker_id
            if status_in(message) is Status.REJECTED and (not shows_order or _SAYS_UNKNOWN.search(text)):
                return NotFound(number)
        if not solicited and number in self._cancelling and number not in self._unanswered:
            return CancelRefused(number, text)
        return None


def _rejection(number: str, reason: str) -> Event:
    if _SAYS_DUPLICATE.search(reason):
        return Duplicate(number)
    return OrderReport(Report(number, Status.REJECTED, reason=reason))
