"""Reads what a broker charges for its fills."""

import logging
from decimal import Decimal

from tradenet.brokers.fix.bounded_map import BoundedMap
from tradenet.brokers.fix.execution_reports import announces_fill
from tradenet.brokers.fix.field_readers import UnreadableMessage, amount, identifier
from tradenet.core.fix import tags
from tradenet.core.fix.codec import Message
from tradenet.core.fix.symbols import is_currency_pair
from tradenet.core.trading.broker_messages import Commission, Report
from tradenet.core.trading.values import MAX_AMOUNT, ZERO, plain, printable, quoted, trimmed

log = logging.getLogger(__name__)

MAX_CURRENCY_CHARACTERS = 3

_PER_UNIT, _PERCENT, _ABSOLUTE = "1", "2", "3"


class Commissions:
    """Reads commissions from one connection's execution reports, and follows their corrections."""

    def __init__(self) -> None:
        # By the ExecID of a fill, or of its correction.
        self._charged: BoundedMap[str, Commission] = BoundedMap()

    def on_report(self, message: Message, report: Report) -> Commission | None:
        if not report.correction and not (tags.COMMISSION in message and announces_fill(message, report)):
            return None
        id = identifier(message, tags.EXEC_ID)
        if id in self._charged and message.get(tags.POSS_DUP_FLAG) == "Y":
            return None  # A correction may have come since.
        try:
            if report.correction:
                commission = self._corrected(message, report)
            else:
                commission = _read(message, report, id or f"at {plain(report.filled)}")
        except UnreadableMessage as error:
            log.warning("the commission of order %s is not counted: %s", quoted(report.number), error)
            return None
        if commission is not None and id:
            self._charged.remember(id, commission)
        return commission

    def _corrected(self, message: Message, report: Report) -> Commission | None:
        fill_id = identifier(message, tags.EXEC_REF_ID)
        known = self._charged.get(fill_id)
        if not fill_id or (known is None and tags.COMMISSION not in message):
            return None
        fill_id, currency = (known.execution_id, known.currency) if known else (fill_id, _currency(message))
        if message.get(tags.EXEC_TYPE) == "H" or message.get(tags.EXEC_TRANS_TYPE) == "1":
            return Commission(report.number, report.broker_id, fill_id, ZERO, currency)
        return _read(message, report, fill_id) if tags.COMMISSION in message else known


def _read(message: Message, report: Report, fill_id: str) -> Commission:
    text = message[tags.COMMISSION]
    charge = amount({tags.COMMISSION: text.removeprefix("-")}, tags.COMMISSION) * _base(message)
    if charge > MAX_AMOUNT:
        raise UnreadableMessage(f"it is above {MAX_AMOUNT}")
    charge = trimmed(-charge if text.startswith("-") else charge)
    return Commission(report.number, report.broker_id, fill_id, charge, _currency(message))


def _base(message: Message) -> Decimal:
    """Return what Commission is to be multiplied by, given its CommType. FIX writes 5% as 0.05."""
    kind, quantity = message.get(tags.COMM_TYPE, _ABSOLUTE), amount(message, tags.LAST_QTY)
    if kind == _ABSOLUTE:
        return Decimal(1)
    if kind == _PER_UNIT:
        return quantity
    if kind != _PERCENT:
        raise UnreadableMessage(f"CommType is {quoted(kind)}")
    symbol, currency = message.get(tags.SYMBOL, ""), _currency(message)
    if currency and is_currency_pair(symbol) and symbol.startswith(currency):
        return quantity
    return quantity * amount(message, tags.LAST_PX) * (amount(message, tags.CONTRACT_MULTIPLIER) or 1)


def _currency(message: Message) -> str:
    named = message.get(tags.COMM_CURRENCY) or message.get(tags.CURRENCY, "")
    return printable(named, MAX_CURRENCY_CHARACTERS).upper()
