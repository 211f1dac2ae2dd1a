"""Translates commands to FIX messages, and FIX messages to events, for one connection."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import assert_never

from tradenet.brokers.fix.bounded_map import BoundedMap
from tradenet.brokers.fix.capabilities import DEPTH, NAMES, OptionalRequests
from tradenet.brokers.fix.commissions import Commissions
from tradenet.brokers.fix.depth_feed import DepthRequest
from tradenet.brokers.fix.depth_subscriptions import NOT_OFFERED, Asker, FixDepthSubscriptions
from tradenet.brokers.fix.field_readers import UnreadableMessage, identifier, is_for_account, reject_reason
from tradenet.brokers.fix.instruments import Instruments
from tradenet.brokers.fix.order_replies import Orders
from tradenet.brokers.fix.positions import Positions
from tradenet.brokers.fix.quotes import QuoteRequest, Subscriptions
from tradenet.brokers.fix.requests import Body, Requests
from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message, Version
from tradenet.core.fix.session import Session
from tradenet.core.fix.times import Now, timestamp
from tradenet.core.trading.broker_messages import (
    AskHoldings,
    Cancel,
    CancelRefused,
    Command,
    Event,
    LookUp,
    MassStatusRequest,
    NoDepth,
    NoHoldings,
    NoQuote,
    OpenSessions,
    OrderReport,
    Place,
    Query,
    Report,
    Status,
    Subscribe,
    SubscribeDepth,
    Unsubscribe,
    UnsubscribeDepth,
)
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.values import printable, quoted
from tradenet.core.trading.venues import OWN_ROUTE, Venue
from tradenet.errors import BadInput

log = logging.getLogger(__name__)

_UNSUPPORTED_KIND = "3"  # BusinessRejectReason
_INVALID_KIND = "11"  # SessionRejectReason

_About = Place | Cancel | Query | str  # An optional request goes by its request id.


@dataclass(frozen=True, slots=True)
class _Asker:
    """An `Asker` whose requests are sent at the time `now`."""

    request: Callable[[DepthRequest, str, Now], str]
    now: Now

    def start(self, ask: DepthRequest) -> str:
        return self.request(ask, "", self.now)

    def stop(self, request_id: str, ask: DepthRequest) -> None:
        self.request(ask, request_id, self.now)


class FixTranslator:
    """Hands each command and each message to the part that it concerns.

    `venues` are those that have been described, and `own_venue` is the one whose session this is.
    """

    def __init__(
        self,
        session: Session,
        account: str,
        optional: OptionalRequests,
        venues: Sequence[Venue] = (),
        own_venue: str = OWN_ROUTE,
    ) -> None:
        self._venues, self._own_venue = {venue.name: venue for venue in venues}, own_venue
        self._session, self._account, self._optional = session, account, optional
        self._version = Version(session.version)
        self._requests = Requests(self._version, account)
        self._instruments = Instruments()
        self._orders = Orders(self._instruments)
        self._commissions = Commissions()
        self._subscriptions = Subscriptions()
        self._books = FixDepthSubscriptions(self._subscriptions.__contains__)
        self._positions = Positions(account, self._instruments)
        # By sequence number, with the MsgType.
        self._sent: BoundedMap[int, tuple[str, _About]] = BoundedMap()
        self._request_numbers = count(1)
        optional.new_connection()

    def request_mass_status(self, now: Now) -> None:
        """Ask for a report on every order, if the broker takes that request."""
        kind = message_types.ORDER_MASS_STATUS_REQUEST
        if self._version is Version.FIX44 and self._optional.may_send(kind, now.monotonic_ms):
            request_id = self._request_id(now)
            self._send_optional(kind, self._requests.mass_status(request_id), request_id, now)

    def send(self, command: Command, now: Now) -> Event | None:
        """Send a command. Return its answer if that is known without asking."""
        try:
            match command:
                case Place() | Cancel() | Query():
                    self._send_about_order(command, now)
                case Subscribe():
                    return self._subscribe(command.instrument, now)
                case Unsubscribe():
                    self._unsubscribe(command.instrument, now)
                case SubscribeDepth():
                    return self._subscribe_to_depth(command, now)
                case UnsubscribeDepth():
                    self._books.unsubscribe(command.instrument.key, command.venue, self._asker(now))
                case MassStatusRequest():
                    self.request_mass_status(now)
                case AskHoldings():
                    return self._ask_positions(now)
                case LookUp() | OpenSessions():
                    log.debug("%s means nothing to one FIX session", type(command).__name__)
                case _:
                    assert_never(command)
        except BadInput as error:
            log.error("a request to the broker was not sent: %s", error)
            return _unsendable(command, f"not sent: {error}")
        return None

    def receive(self, message: Message, now: Now) -> list[Event]:
        """Return a message's events. Raises `UnreadableMessage` for a report that must not be passed over."""
        if message.kind in (message_types.REQUEST_FOR_POSITIONS_ACK, message_types.POSITION_REPORT):
            self._optional.served(message_types.REQUEST_FOR_POSITIONS)
            return _listed(self._positions.hear(message))
        if not is_for_account(message, self._account):
            return []
        match message.kind:
            case message_types.EXECUTION_REPORT:
                event = self._on_report(message)
                if isinstance(event, OrderReport):
                    return [event, *_listed(self._commissions.on_report(message, event.report))]
                return _listed(event)
            case message_types.ORDER_CANCEL_REJECT:
                return _listed(self._orders.on_cancel_reject(message))
            case message_types.REJECT | message_types.BUSINESS_MESSAGE_REJECT:
                return self._on_reject(message, now)
            case message_types.MARKET_DATA_SNAPSHOT | message_types.MARKET_DATA_INCREMENT:
                return self._on_market_data(message, now)
            case message_types.MARKET_DATA_REQUEST_REJECT:
                return self._on_market_data_refused(message, message.get(tags.MD_REQ_ID, ""), now)
            case message_types.TRADING_SESSION_STATUS | message_types.SECURITY_STATUS:
                return self._books.on_status(message, self._asker(now))
        log.debug("a message of type %s from the broker was passed over", quoted(message.kind))
        return []

    def _send_about_order(self, command: Place | Cancel | Query, now: Now) -> None:
        addressed, time = self._orders.replacements.addressed, timestamp(now.wall_ms)
        self._instruments.note(command.instrument)
        if isinstance(command, Place):
            kind, body = message_types.NEW_ORDER_SINGLE, self._requests.new_order(command, time)
        elif isinstance(command, Cancel):
            kind, body = message_types.ORDER_CANCEL_REQUEST, self._requests.cancel(addressed(command), time)
        else:
            kind, body = message_types.ORDER_STATUS_REQUEST, self._requests.status(addressed(command))
        self._sent.remember(self._session.send(kind, body, now), (kind, command))
        self._orders.sent(command)

    def _subscribe(self, instrument: Instrument, now: Now) -> Event | None:
        self._instruments.note(instrument)
        if instrument.key in self._subscriptions:
            return None
        if self._subscriptions.is_full or not self._optional.may_send(
            message_types.MARKET_DATA_REQUEST, now.monotonic_ms
        ):
            return NoQuote(instrument.key)
        self._request_quotes(QuoteRequest.first(instrument, _foreign_currency(instrument)), now)
        return None

    def _request_quotes(self, request: QuoteRequest, now: Now) -> None:
        request_id = self._request_id(now)
        body = self._requests.quotes(request_id, request, on=True)
        self._send_optional(message_types.MARKET_DATA_REQUEST, body, request_id, now)
        self._subscriptions.add(request_id, request)

    def _unsubscribe(self, instrument: Instrument, now: Now) -> None:
        if instrument.key not in self._subscriptions:
            return
        kind, request_id = message_types.MARKET_DATA_REQUEST, self._subscriptions.request_id(instrument.key)
        if request := self._subscriptions.end(request_id):
            body = self._requests.quotes(request_id, request, on=False)
            self._sent.remember(self._session.send(kind, body, now), (kind, request_id))

    def _subscribe_to_depth(self, command: SubscribeDepth, now: Now) -> Event | None:
        venue = self._venues.get(command.venue, Venue(command.venue)).for_symbol(command.instrument.family)
        exchange = "" if command.venue == self._own_venue else command.venue
        ask = DepthRequest(command, exchange, venue.is_banded, currency=_foreign_currency(command.instrument))
        if not all(
            self._optional.may_send(kind, now.monotonic_ms)
            for kind in (DEPTH, message_types.MARKET_DATA_REQUEST)
        ):
            return ask.no_depth(NOT_OFFERED)
        return self._books.subscribe(ask, self._asker(now))

    def _asker(self, now: Now) -> Asker:
        return _Asker(self._request_depth, now)

    def _request_depth(self, ask: DepthRequest, ending_id: str, now: Now) -> str:
        kind, request_id = message_types.MARKET_DATA_REQUEST, ending_id or self._request_id(now)
        body = self._requests.depth(request_id, ask, on=not ending_id)
        self._sent.remember(self._session.send(kind, body, now), (kind, request_id))
        self._optional.sent(DEPTH, now.monotonic_ms)
        return request_id

    def _on_market_data(self, message: Message, now: Now) -> list[Event]:
        self._optional.served(message_types.MARKET_DATA_REQUEST)
        events, may_be_quote = self._books.on_data(message, self._asker(now))
        if events:
            self._optional.served(DEPTH)
        if not may_be_quote:
            return events
        if message.kind == message_types.MARKET_DATA_SNAPSHOT:
            return events + self._subscriptions.on_snapshot(message)
        return events + self._subscriptions.on_increment(message)

    def _on_market_data_refused(self, reject: Message, request_id: str, now: Now) -> list[Event]:
        if self._books.owns(request_id):
            return self._books.on_reject(request_id, reject, self._asker(now))
        if (request := self._subscriptions.end(request_id)) is None:
            return []
        if (plainer := request.plainer()) is None:
            return [NoQuote(request.instrument.key)]
        self._request_quotes(plainer, now)
        return []

    def _ask_positions(self, now: Now) -> Event | None:
        """Send a RequestForPositions, or say why not.

        The request must name an account. A guess could be answered "no positions", and be believed.
        """
        kind = message_types.REQUEST_FOR_POSITIONS
        if self._version is not Version.FIX44 or not self._account:
            return NoHoldings(
                "positions can be asked for only in FIX 4.4, with `account` in the broker's URL"
            )
        if not self._optional.may_send(kind, now.monotonic_ms):
            return NoHoldings("the broker hung up when it was last asked for positions")
        request_id, time = self._request_id(now), timestamp(now.wall_ms)
        self._send_optional(kind, self._requests.positions(request_id, time), request_id, now)
        self._positions.asked(request_id, time[:8])
        return None

    def _send_optional(self, kind: str, body: Body, request_id: str, now: Now) -> None:
        self._sent.remember(self._session.send(kind, body, now), (kind, request_id))
        self._optional.sent(kind, now.monotonic_ms)

    def _request_id(self, now: Now) -> str:
        return f"R{now.wall_ms:X}-{next(self._request_numbers)}"

    def _on_report(self, message: Message) -> Event | None:
        if tags.MASS_STATUS_REQ_ID not in message:
            return self._orders.on_report(message)
        self._optional.served(message_types.ORDER_MASS_STATUS_REQUEST)
        try:
            return self._orders.on_report(message)
        except UnreadableMessage:
            self._optional.withdraw(
                message_types.ORDER_MASS_STATUS_REQUEST
            )  # Or every logon would bring it back.
            raise

    def _on_reject(self, reject: Message, now: Now) -> list[Event]:
        stated_kind = reject.get(tags.REF_MSG_TYPE, "")
        kind, about = self._sent.get(reject.integer(tags.REF_SEQ_NUM) or 0, (stated_kind, None))
        named = identifier(reject, tags.BUSINESS_REJECT_REF_ID)
        if stated_kind not in ("", kind) or (isinstance(about, Place) and named not in ("", about.number)):
            kind, about = stated_kind, None
        text = printable(reject.get(tags.TEXT, ""))
        if isinstance(about, str) or kind in NAMES:
            log.info("the broker refused an optional %s: %s", NAMES[kind], text)
            return self._on_optional_refused(reject, kind, about if isinstance(about, str) else named, now)
        log.warning("the broker refused a message of type %s: %s", quoted(kind), text)
        return _listed(self._orders.on_reject(reject, about))

    def _on_optional_refused(self, reject: Message, kind: str, request_id: str, now: Now) -> list[Event]:
        is_unsupported = (
            reject.get(tags.BUSINESS_REJECT_REASON) == _UNSUPPORTED_KIND
            or reject.get(tags.SESSION_REJECT_REASON) == _INVALID_KIND
        )
        is_depth = self._books.owns(request_id)
        if is_unsupported:
            self._optional.withdraw(DEPTH if is_depth else kind)
        if kind == message_types.REQUEST_FOR_POSITIONS:
            return [NoHoldings(reject_reason(reject))]
        if kind != message_types.MARKET_DATA_REQUEST:
            return []
        if is_unsupported and is_depth:
            return self._books.not_offered()
        if request_id:
            return self._on_market_data_refused(reject, request_id, now)
        return self._subscriptions.end_unanswered() + (self._books.not_offered() if is_unsupported else [])


def _foreign_currency(instrument: Instrument) -> str:
    """Return the currency to name in a market data request.

    Only a listing that the Queen tells from its namesake needs it, and a broker may refuse the field.
    """
    return instrument.currency if instrument.qualifier else ""


def _unsendable(command: Command, reason: str) -> Event | None:
    if isinstance(command, Place):
        return OrderReport(Report(command.number, Status.REJECTED, reason=reason))
    if isinstance(command, Cancel):
        return CancelRefused(command.number, reason)
    if isinstance(command, AskHoldings):
        return NoHoldings(reason)
    if isinstance(command, SubscribeDepth):
        return NoDepth(command.instrument.key, command.venue, reason)
    return NoQuote(command.instrument.key) if isinstance(command, Subscribe) else None


def _listed(event: Event | None) -> list[Event]:
    return [] if event is None else [event]
