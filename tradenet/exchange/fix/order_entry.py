"""Turns FIX requests into calls on the engine, and its reports into FIX for the right sessions.

After any call, a driver first records `take_entries()`, then writes the output of `take_addressees()`.
"""

from collections.abc import Callable, Iterator

from tradenet.core.fix import message_types, tags
from tradenet.core.fix.acceptor import LogonRefusal, Validate
from tradenet.core.fix.codec import Message, Version
from tradenet.core.fix.reject_reasons import echo
from tradenet.core.fix.sequence_numbers import Sequence
from tradenet.core.fix.times import Now
from tradenet.exchange.fix import account_requests
from tradenet.exchange.fix.client_state import AcceptorSession, FixClient, Sender
from tradenet.exchange.fix.market_data import MarketData
from tradenet.exchange.fix.replies import (
    Body,
    BusinessRejectReason,
    Replies,
    Reply,
    business_reject,
    no_such_order,
)
from tradenet.exchange.fix.requests import (
    Flawed,
    account_of,
    read_change,
    read_order,
    read_replacement,
    required,
)
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import (
    ChangeRequest,
    ExchangeOrder,
    ExchangeReport,
    OrderRequest,
    ReportKind,
    UnreadableOrder,
)

MAX_SENDERS = 1024  # Beyond that, the sequence numbers of the one longest absent are forgotten.

Handler = Callable[[FixClient, Message], None]


class FixFront:
    """The engine's FIX side: admits sessions, handles their requests, and sends them their reports."""

    def __init__(self, engine: MatchingEngine, now: Now, validate: Validate | None = None) -> None:
        self._engine = engine
        self._is_routed = bool(engine.rules.destinations)
        self._validate = validate
        self._now = now
        self._replies = Replies(run=f"{now.wall_ms:X}")
        self._senders: dict[str, Sender] = {}  # In the order of their latest logons.
        self._waiting: list[tuple[OrderRequest, str]] = []
        self._entries: list[ExchangeReport | UnreadableOrder] = []
        self._addressees: set[FixClient] = set()
        in_both: dict[str, Handler] = {
            message_types.NEW_ORDER_SINGLE: self._on_order,
            message_types.ORDER_CANCEL_REQUEST: self._on_cancel,
            message_types.ORDER_CANCEL_REPLACE_REQUEST: self._on_replace,
            message_types.ORDER_STATUS_REQUEST: self._on_status,
            message_types.MARKET_DATA_REQUEST: self._on_market_data,
        }
        in_44: dict[str, Handler] = {
            message_types.ORDER_MASS_STATUS_REQUEST: self._on_mass_status,
            message_types.REQUEST_FOR_POSITIONS: self._on_positions,
        }
        self._handlers: dict[str, dict[str, Handler]] = {
            Version.FIX42: in_both,
            Version.FIX44: in_both | in_44,
        }

    def connect(self, now: Now) -> FixClient:
        session = AcceptorSession(
            lambda logon: self._admit(client, logon), self._place_waiting, now, self._validate
        )
        client: FixClient = FixClient(session, MarketData(self._engine))
        return client

    def disconnect(self, client: FixClient) -> None:
        self._addressees.discard(client)
        sender = self._senders.get(client.session.target)
        if sender is not None and sender.client is client:
            sender.client = None

    def receive(self, client: FixClient, data: bytes, now: Now) -> None:
        self._now = now
        self._addressees.add(client)
        client.begin_turn(now)
        for event in client.session.receive(data, now):
            if isinstance(event, Message):
                self._dispatch(client, event)
        self._place_waiting()

    def tick(self, client: FixClient, now: Now, has_room: bool) -> None:
        """Let time pass for a client: send what is left of long answers, market data and heartbeats.

        `has_room` says that the connection has taken all that was written to it.
        """
        self._addressees.add(client)
        if has_room and client.session.is_logged_on:
            client.begin_turn(now)
            for reply in client.market_data.updates(now.monotonic_ms):
                client.send(reply, now)
        client.session.tick(now)

    def publish(self, reports: list[ExchangeReport], now: Now) -> None:
        """Record each report, and send it to whoever placed the order."""
        self._entries += reports
        self.deliver(reports, now)

    def deliver(self, reports: list[ExchangeReport], now: Now) -> None:
        """Send the reports that are about orders placed through this front, or that answer its requests."""
        for report in reports:
            request, change = report.order.request, report.change
            if change is not None:
                self._report_to(change.sender, report, change, now)
                if change.sender == request.sender or report.event is ReportKind.DECLINED:
                    continue
                change = None if change.is_cancel else change  # Its owner must learn the new number.
            if request.reference is None:
                self._report_to(request.sender, report, change, now)

    def _report_to(self, name: str, report: ExchangeReport, change: ChangeRequest | None, now: Now) -> None:
        if (sender := self._senders.get(name)) is None:
            return
        if change is not None and report.event is ReportKind.DECLINED:
            reply = self._replies.cancel_reject(change, report.order, report.order.reason)
        else:
            reply = self._replies.execution(report, sender.version, now.wall_ms, change)
        if sender.client is not None and sender.client.session.is_logged_on:
            sender.client.send(reply, now)
            self._addressees.add(sender.client)
        else:
            sender.keep(reply, now)

    def take_entries(self) -> list[ExchangeReport | UnreadableOrder]:
        """What has happened since the last call, for the event log."""
        entries, self._entries = self._entries, []
        return entries

    def take_addressees(self) -> set[FixClient]:
        """The clients that may have had output since the last call."""
        addressees, self._addressees = self._addressees, set()
        return addressees

    def _admit(self, client: FixClient, logon: Message) -> Sequence | LogonRefusal:
        name = logon[tags.SENDER_COMP_ID]
        sender = self._senders.get(name)
        if sender is not None and sender.client is not None and sender.client.session.ending is None:
            return LogonRefusal("this SenderCompID is already logged on")
        self._senders.pop(name, None)
        if sender is None or sender.version != logon.version:
            sender = Sender(logon.version)
        elif logon.integer(tags.MSG_SEQ_NUM) == 1:
            sender.sequence.reset()  # It has plainly started afresh, with or without ResetSeqNumFlag.
        sender.client, self._senders[name] = client, sender
        if len(self._senders) > MAX_SENDERS:
            del self._senders[next(name for name, other in self._senders.items() if other.client is None)]
        return sender.sequence

    def _dispatch(self, client: FixClient, message: Message) -> None:
        if message.kind != message_types.NEW_ORDER_SINGLE:
            self._place_waiting()
        try:
            self._handlers[message.version].get(message.kind, self._on_other)(client, message)
        except Flawed as error:
            client.session.reject(message, error.flaw)

    def _place_waiting(self) -> None:
        """Place the orders that have been read.

        Orders in a row are all read, then all matched, then all answered: short loops run faster.
        """
        waiting, self._waiting = self._waiting, []
        self.publish([report for order in waiting for report in self._engine.place(*order)], self._now)

    def _on_order(self, client: FixClient, message: Message) -> None:
        name = client.session.target
        try:
            request, fault = read_order(message, name, self._is_routed)
        except Flawed as error:
            self._place_waiting()
            account, number = echo(message.get(tags.ACCOUNT)), echo(message.get(tags.CL_ORD_ID))
            self._entries.append(UnreadableOrder(name, account, number, str(error)))
            raise
        self._senders[name].account = request.account
        self._waiting.append((request, fault))

    def _on_cancel(self, client: FixClient, message: Message) -> None:
        change = read_change(message, client.session.target)
        if (order := self._find(client, message, tags.ORIG_CL_ORD_ID)) is None:
            client.send(self._replies.cancel_reject(change, None, "unknown order"), self._now)
        else:
            self.publish(self._engine.cancel(order, change), self._now)

    def _on_replace(self, client: FixClient, message: Message) -> None:
        change = read_change(message, client.session.target)
        if (order := self._find(client, message, tags.ORIG_CL_ORD_ID)) is None:
            client.send(self._replies.cancel_reject(change, None, "unknown order"), self._now)
            return
        request, fault = read_replacement(message, order.request, self._is_routed)
        if fault:
            client.send(self._replies.cancel_reject(change, order, fault), self._now)
        else:
            self.publish(self._engine.modify(order, request, change), self._now)

    def _on_status(self, client: FixClient, message: Message) -> None:
        order = self._find(client, message, tags.CL_ORD_ID)
        extra: Body = []
        if message.version == Version.FIX44:
            extra.append((tags.ORD_STATUS_REQ_ID, echo(message.get(tags.ORD_STATUS_REQ_ID))))
        if order is None:
            client.send(no_such_order(message, "unknown order", extra), self._now)
        else:
            client.send(self._replies.status(order, message.version, extra), self._now)

    def _on_market_data(self, client: FixClient, message: Message) -> None:
        request_id = required(message, tags.MD_REQ_ID)
        self._queue(client, message, client.market_data.answer(message, request_id, self._now.monotonic_ms))

    def _on_mass_status(self, client: FixClient, message: Message) -> None:
        required(message, tags.MASS_STATUS_REQ_ID)
        answer = account_requests.mass_status(self._engine, self._replies, message, account_of(message))
        self._queue(client, message, answer)

    def _on_positions(self, client: FixClient, message: Message) -> None:
        required(message, tags.POS_REQ_ID)
        account, wall_ms = account_of(message), self._now.wall_ms
        self._queue(
            client,
            message,
            account_requests.positions(self._engine, self._replies, message, account, wall_ms),
        )

    def _on_other(self, client: FixClient, message: Message) -> None:
        if message.kind not in (
            message_types.REJECT,
            message_types.BUSINESS_MESSAGE_REJECT,
        ):  # Or two ends would never stop.
            reason = BusinessRejectReason.UNSUPPORTED_MESSAGE_TYPE
            client.send(business_reject(message, reason, "unsupported message type"), self._now)

    def _queue(self, client: FixClient, request: Message, answer: Iterator[Reply]) -> None:
        if client.can_queue:
            client.queue(answer, self._now)
        else:
            text = "too many requests are waiting for their answers"
            client.send(business_reject(request, BusinessRejectReason.OTHER, text), self._now)

    def _find(self, client: FixClient, message: Message, number_tag: str) -> ExchangeOrder | None:
        """Find the order that a message is about. If it names no account, try the sender's latest too.

        Many clients name the account on an order, but not when they cancel it or ask after it.
        """
        number = required(message, number_tag)
        order = self._engine.find(account_of(message), number)
        if order is None and tags.ACCOUNT not in message:
            return self._engine.find(self._senders[client.session.target].account, number)
        return order
