"""Collects the answers to RequestForPositions, and notices the position reports that come unasked.

The Queen takes a position that is missing from `Holdings` to be flat. So an answer that is partial is no
answer, and a row that cannot be read is named in it.
"""

import logging
from dataclasses import dataclass, field
from decimal import Decimal

from tradenet.brokers.fix.bounded_map import BoundedMap
from tradenet.brokers.fix.field_readers import (
    UnreadableMessage,
    amount,
    explanation,
    is_for_account,
    optional_amount,
)
from tradenet.brokers.fix.instruments import Instruments, symbol_in
from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message
from tradenet.core.fix.symbols import is_currency
from tradenet.core.trading.broker_messages import Event, Holding, Holdings, HoldingsChanged, NoHoldings
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.values import quoted

log = logging.getLogger(__name__)

MAX_POSITIONS = 10_000
MAX_OPEN_REQUESTS = 16

_VALID, _NONE_FOUND = "0", "2"  # PosReqResult
_WITH_WARNINGS, _REJECTED = "1", "2"  # PosReqStatus
_THEORETICAL = "2"  # SettlPriceType


@dataclass
class _PositionList:
    """The answer to one RequestForPositions, as far as it has come."""

    date: str  # The ClearingBusinessDate that was asked for.
    is_acknowledged: bool = False
    total: int | None = None
    reports: int = 0
    others: int = 0  # Reports of other accounts.
    without_total: int = 0  # Reports with no PosType TOT.
    holdings: dict[Instrument, Holding] = field(default_factory=dict)
    repeated: set[Instrument] = field(default_factory=set)
    unreadable: dict[str, str] = field(default_factory=dict)  # Why, by name.


class Positions:
    """Turns one connection's position reports into `Holdings`, `NoHoldings` and `HoldingsChanged`."""

    def __init__(self, account: str, instruments: Instruments) -> None:
        self._account, self._instruments = account, instruments
        self._answers: dict[str, _PositionList] = {}  # By PosReqID, oldest first. A slow one still counts.
        self._quantities: BoundedMap[Instrument | str, Decimal | None] = BoundedMap()  # As last reported.
        self._settlements: BoundedMap[Instrument, Decimal] = BoundedMap()
        self._unreadable: dict[str, str] = {}  # In the last answer.

    def asked(self, request_id: str, date: str) -> None:
        self._answers[request_id] = _PositionList(date)
        if len(self._answers) > MAX_OPEN_REQUESTS:
            del self._answers[next(iter(self._answers))]

    def hear(self, message: Message) -> Event | None:
        request_id = self._request_of(message)
        if request_id is None:
            is_ours = message.kind == message_types.POSITION_REPORT and is_for_account(message, self._account)
            return HoldingsChanged() if is_ours and self._is_news(message) else None
        event = self._add(self._answers[request_id], message)
        if event is not None:
            ids = list(self._answers)
            self._answers = {id: self._answers[id] for id in ids[ids.index(request_id) + 1 :]}
        return event

    def _request_of(self, message: Message) -> str | None:
        """Return the open request that a message answers.

        A report that names no request belongs to one that has been acknowledged, if there is one.
        """
        if message.get(tags.UNSOLICITED_INDICATOR) == "Y":
            return None
        if named := message.get(tags.POS_REQ_ID):
            return named if named in self._answers else None
        return next((id for id, answer in reversed(self._answers.items()) if answer.is_acknowledged), None)

    def _is_news(self, report: Message) -> bool:
        """Note a position's quantity, and return whether it has changed.

        Some brokers repeat a position at every change of its price.
        """
        name: Instrument | str
        try:
            name, quantity = self._instruments.read(report), _quantity(report)
        except UnreadableMessage:
            name, quantity = symbol_in(report), None
        is_news = name not in self._quantities or self._quantities[name] != quantity
        self._quantities.remember(name, quantity)
        return is_news

    def _add(self, answer: _PositionList, message: Message) -> Event | None:
        result, status = message.get(tags.POS_REQ_RESULT, _VALID), message.get(tags.POS_REQ_STATUS)
        is_empty = result == _NONE_FOUND and not answer.reports
        if not is_empty and (result != _VALID or status == _REJECTED):
            return NoHoldings(explanation(message, tags.POS_REQ_RESULT))
        if status == _WITH_WARNINGS:
            answer.unreadable[""] = f"the broker warns: {explanation(message, tags.POS_REQ_STATUS)}"
        if (total := 0 if is_empty else message.integer(tags.TOTAL_NUM_POS_REPORTS)) is not None:
            answer.total = total
        if message.kind != message_types.POSITION_REPORT:
            answer.is_acknowledged = True
        elif answer.total != 0:
            self._add_report(answer, message)
        if max(answer.reports, answer.total or 0) > MAX_POSITIONS:
            return NoHoldings(f"the account has more than {MAX_POSITIONS} positions")
        is_last = answer.total is None and message.get(tags.LAST_RPT_REQUESTED) == "Y"
        return self._finished(answer) if is_last or answer.reports == answer.total else None

    def _add_report(self, answer: _PositionList, report: Message) -> None:
        answer.reports += 1
        if not is_for_account(report, self._account):
            answer.others += 1
            return
        if is_currency(symbol_in(report)) and report.get(tags.SECURITY_TYPE) in ("CASH", "FOR"):
            return
        self._is_news(report)
        answer.without_total += not _totals(report)
        try:
            instrument, quantity = self._instruments.read(report), _quantity(report)
            if instrument in answer.holdings:
                answer.repeated.add(instrument)
                raise UnreadableMessage("it is listed twice")
        except UnreadableMessage as error:
            answer.unreadable[self._instruments.name_of(report)] = str(error)
            return
        price, close = self._prices(report, instrument, answer.date)
        described = None if instrument == Instrument(instrument.symbol) else instrument
        answer.holdings[instrument] = Holding(instrument.key, quantity, price, described, close=close)

    def _prices(
        self, report: Message, instrument: Instrument, date: str
    ) -> tuple[Decimal | None, Decimal | None]:
        """Return the present valuation and the previous close.

        SettlPrice is mostly that of the last close, and must not then displace a price of today's. It is a
        valuation only where the broker shows that it is newer. Both fields are required, so 0 is "none".
        """
        settlement = optional_amount(report, tags.SETTL_PRICE) or None
        prior = optional_amount(report, tags.PRIOR_SETTL_PRICE) or None
        if settlement is None:
            return None, prior
        before = self._settlements.get(instrument, settlement)
        self._settlements.remember(instrument, settlement)
        if report.get(tags.SETTL_PRICE_TYPE) == _THEORETICAL:
            return settlement, prior
        is_todays = report.get(tags.CLEARING_BUSINESS_DATE, "") >= date and prior not in (None, settlement)
        if is_todays or settlement != before:
            return settlement, None
        return None, settlement

    def _finished(self, answer: _PositionList) -> Event:
        if answer.others and answer.others == answer.reports:
            return NoHoldings(f"the broker lists only accounts other than {self._account}")
        if answer.without_total and answer.without_total == answer.reports - answer.others:
            return NoHoldings("none of the broker's positions has a total (PosType TOT)")
        for symbol in answer.unreadable.keys() - self._unreadable.keys():
            log.warning(
                "the broker's position in %s is unknown: %s", quoted(symbol), answer.unreadable[symbol]
            )
        self._unreadable = answer.unreadable
        sound = (holding for name, holding in answer.holdings.items() if name not in answer.repeated)
        missing = [  # Any of these may be the contract whose terms cannot be read.
            each.name
            for each in self._quantities
            if isinstance(each, Instrument)
            and each.family in answer.unreadable
            and each not in answer.holdings
        ]
        return Holdings(tuple(sound), tuple(dict.fromkeys([*answer.unreadable, *missing])))


def _totals(report: Message) -> list[dict[str, str]]:
    return [entry for entry in report.group(tags.NO_POSITIONS) if entry.get(tags.POS_TYPE) == "TOT"]


def _quantity(report: Message) -> Decimal:
    if len(totals := _totals(report)) != 1:
        raise UnreadableMessage("it has no single PosType TOT")
    return amount(totals[0], tags.LONG_QTY) - amount(totals[0], tags.SHORT_QTY)
