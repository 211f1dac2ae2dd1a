"""One FIX session that is used for market data only, shared by every subscription."""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NoReturn

import trio

from tradenet.brokers.connection_errors import Broken
from tradenet.brokers.credentials import BrokerCredentials
from tradenet.brokers.fix.connection import now
from tradenet.brokers.fix.depth_feed import DepthRequest
from tradenet.brokers.fix.logon import logon_fields
from tradenet.brokers.fix.quotes import MAX_SUBSCRIPTIONS
from tradenet.brokers.fix.requests import Body, Requests
from tradenet.brokers.fix.transport import Transport
from tradenet.brokers.fix.url import FixUrl
from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message
from tradenet.core.fix.initiator import Initiator
from tradenet.core.fix.session import TICK_MS, LoggedOn, Skipped
from tradenet.core.trading.values import printable
from tradenet.data.errors import UpstreamFailure
from tradenet.data.sources.fix_depth import BookWatch
from tradenet.data.sources.fix_quotes import REFRESH_S, QuoteWatch

SILENCE_S = 4


class FixDataSession:
    """One connection. It sends nothing but market data requests and the session's own messages."""

    def __init__(self, transport: Transport, url: FixUrl, credentials: BrokerCredentials) -> None:
        self._transport, self._credentials = transport, credentials
        logon = logon_fields(credentials, url.version)
        self._session = Initiator(
            url.version, url.sender, url.target, now(), heartbeat_s=url.heartbeat_s, credentials=logon
        )
        self._requests = Requests(url.version, url.account)
        self._watches: dict[str, QuoteWatch] = {}  # By MDReqID.
        self.book_watches: dict[str, BookWatch] = {}  # Likewise.
        self._numbers = count(1)
        self._heard_s = self._tested_s = trio.current_time()

    async def run(self, logged_on: Callable[["FixDataSession"], None]) -> NoReturn:
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._transport.write_backlog)
                while True:
                    self._flush()
                    with trio.move_on_after(TICK_MS / 1000):
                        self._digest(await self._transport.read(), logged_on)
                    self._keep_alive()
        except* Broken as errors:
            reason = self._credentials.hidden_in(str(errors.exceptions[0]))
            raise UpstreamFailure(printable(reason)) from None
        finally:
            self._session.log_out("", now())
            with suppress(Broken):
                self._flush()

    def subscribe(self, watch: QuoteWatch) -> None:
        if len(self._watches) >= MAX_SUBSCRIPTIONS:
            raise UpstreamFailure(f"{MAX_SUBSCRIPTIONS} symbols are followed already")
        self._watches.pop(watch.request_id, None)
        watch.request_id = f"Q{next(self._numbers)}"
        watch.book.add(watch.request_id, watch.request)
        watch.request_number = self._request(watch, is_wanted=True)
        self._watches[watch.request_id] = watch

    def unsubscribe(self, watch: QuoteWatch) -> None:
        del self._watches[watch.request_id]
        if watch.refusal is None:
            self._request(watch, is_wanted=False)

    def is_quoted(self, key: str) -> bool:
        return any(watch.request.instrument.key == key for watch in self._watches.values())

    def start_depth(self, watch: BookWatch, ask: DepthRequest) -> None:
        self.book_watches.pop(watch.request_id, None)
        watch.request_id = f"D{next(self._numbers)}"
        watch.request_number = self._request_depth(watch.request_id, ask, is_wanted=True)
        self.book_watches[watch.request_id] = watch

    def stop_depth(self, request_id: str, ask: DepthRequest) -> None:
        self._request_depth(request_id, ask, is_wanted=False)

    def _request_depth(self, request_id: str, ask: DepthRequest, is_wanted: bool) -> int:
        return self._send(
            message_types.MARKET_DATA_REQUEST, self._requests.depth(request_id, ask, on=is_wanted)
        )

    def _request(self, watch: QuoteWatch, is_wanted: bool) -> int:
        body = self._requests.quotes(watch.request_id, watch.request, trades=True, on=is_wanted)
        return self._send(message_types.MARKET_DATA_REQUEST, body)

    def _send(self, kind: str, body: Body) -> int:
        """Queue a message for `run`'s next turn, and return its number. Nothing is sent unless logged on."""
        return self._session.send(kind, body, now()) if self._session.is_logged_on else 0

    def _flush(self) -> None:
        if output := self._session.take_output():
            self._transport.write(output)
        if self._session.ending is not None:
            raise Broken(self._session.ending.reason)

    def _digest(self, data: bytes, logged_on: Callable[["FixDataSession"], None]) -> None:
        expected = self._session.sequence.next_in
        for heard in self._session.receive(data, now()):
            match heard:
                case Message():
                    self._hear(heard)
                case LoggedOn():
                    logged_on(self)
                case Skipped():
                    raise Broken(f"{heard.count} of its messages were lost")
        if self._session.is_logged_on and self._session.sequence.next_in > expected:
            self._heard_s = trio.current_time()
            for watch in self._watches.values():
                watch.confirm()
            for book in self.book_watches.values():
                if book.dated_s is not None and self._heard_s - book.dated_s >= REFRESH_S:
                    book.date()

    def _hear(self, message: Message) -> None:
        if message.kind in (message_types.MARKET_DATA_SNAPSHOT, message_types.MARKET_DATA_INCREMENT):
            for watch in self._concerned(message):
                watch.hear(message)
        elif message.kind in (message_types.TRADING_SESSION_STATUS, message_types.SECURITY_STATUS):
            for book in list(self.book_watches.values()):
                book.hear(message)
        elif message.kind == message_types.MARKET_DATA_REQUEST_REJECT:
            for watch in self._concerned(message):
                self._refuse(watch, message)
        elif message.kind in (message_types.REJECT, message_types.BUSINESS_MESSAGE_REJECT):
            number, named = message.integer(tags.REF_SEQ_NUM), message.get(tags.BUSINESS_REJECT_REF_ID)
            for watch in self._all_watches():
                if number == watch.request_number or named == watch.request_id:
                    self._refuse(watch, message)

    def _refuse(self, watch: QuoteWatch | BookWatch, rejection: Message) -> None:
        """Pass a rejection on to its watch.

        A broker that objects to the Currency field is asked again without it.
        """
        if isinstance(watch, QuoteWatch) and rejection.get(tags.REF_TAG_ID) == tags.CURRENCY:
            request = watch.book.end(watch.request_id)
            if request and request.currency and (plainer := request.plainer()):
                watch.request = plainer
                self.subscribe(watch)
                return
        watch.refuse(rejection)

    def _all_watches(self) -> list[QuoteWatch | BookWatch]:
        return [*self._watches.values(), *self.book_watches.values()]

    def _concerned(self, message: Message) -> list[QuoteWatch | BookWatch]:
        """Return the watches that a message may be for.

        Prices need not name their request, and then go by their symbol.
        """
        request_id = message.get(tags.MD_REQ_ID)
        if request_id is None:
            return self._all_watches()
        watch = self._watches.get(request_id) or self.book_watches.get(request_id)
        return [] if watch is None else [watch]

    def _keep_alive(self) -> None:
        """Test a quiet session, and end a silent one.

        Heartbeats come too seldom to vouch for a quote, so a quiet session is asked for one.
        """
        self._session.tick(now())
        now_s = trio.current_time()
        if now_s - self._heard_s >= SILENCE_S:
            raise Broken(f"it was silent for {SILENCE_S} s")
        if now_s - max(self._heard_s, self._tested_s) >= REFRESH_S:
            self._tested_s = now_s
            self._send(message_types.TEST_REQUEST, [(tags.TEST_REQ_ID, f"T{next(self._numbers)}")])
