"""One subscription to a FIX session's depth, read by the order adapter's `FixDepthSubscriptions`."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Protocol

import trio

from tradenet.brokers.fix.depth_feed import DepthRequest
from tradenet.brokers.fix.depth_subscriptions import FixDepthSubscriptions
from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message
from tradenet.core.market.foreign_exchanges import listing_exchange
from tradenet.core.trading import broker_messages
from tradenet.core.trading.values import printable
from tradenet.data.book_checks import condensed
from tradenet.data.errors import NotOffered, UnknownSymbol, UpstreamFailure
from tradenet.data.rows import Book
from tradenet.data.sources.shared_session import instrument_named
from tradenet.errors import TradenetError

_UNKNOWN_SYMBOL = "0"  # MDReqRejReason
_UNKNOWN_SECURITY = "2"  # BusinessRejectReason


def refusal_in(rejection: Message, subject: str) -> TradenetError:
    """Return the error that a rejected market data request stands for."""
    text = f"the exchange refuses {subject}: {printable(rejection.get(tags.TEXT) or 'no reason given')}"
    if rejection.kind != message_types.MARKET_DATA_REQUEST_REJECT:
        is_unknown = rejection.get(tags.BUSINESS_REJECT_REASON) == _UNKNOWN_SECURITY
        return UnknownSymbol(text) if is_unknown else NotOffered(text)
    is_unknown = rejection.get(tags.MD_REQ_REJ_REASON, _UNKNOWN_SYMBOL) == _UNKNOWN_SYMBOL
    return UnknownSymbol(text) if is_unknown else UpstreamFailure(text)


class DepthSession(Protocol):
    """What a `BookWatch` needs from its FIX session."""

    def start_depth(self, watch: "BookWatch", ask: DepthRequest) -> None: ...

    def stop_depth(self, request_id: str, ask: DepthRequest) -> None: ...

    def is_quoted(self, key: str) -> bool: ...


class BookWatch:
    """Follows one book. It has a `FixDepthSubscriptions` of its own, so that two may follow the same."""

    def __init__(self, symbol: str, venue: str, session: DepthSession) -> None:
        self.request_id, self.request_number = "", 0  # Of its latest request, as MDReqID and MsgSeqNum.
        self.dated_s: float | None = None
        self._symbol, self._venue, self._session = symbol, venue, session
        self._instrument = instrument_named(symbol)
        self._books = FixDepthSubscriptions(session.is_quoted)
        self._bids: dict[Decimal, Decimal] = {}
        self._asks: dict[Decimal, Decimal] = {}
        self._trades: tuple[Decimal, ...] = ()
        self._time = datetime.now(UTC)
        self._ending: TradenetError | None = None
        self._has_news = trio.Event()

    async def follow(self, publish: Callable[[Book], None], patience_s: float) -> TradenetError:
        """Publish the book whenever there is news. Return why it has ended."""
        venue, instrument = self._venue, self._instrument
        # Nobody has said whether the venue has bands, and to take it so never overstates a size.
        command, exchange = (
            broker_messages.SubscribeDepth(instrument, venue),
            listing_exchange(instrument.exchange),
        )
        ask = DepthRequest(command, venue or exchange, is_banded=True, currency=instrument.currency)
        self._books.subscribe(ask, self)
        try:
            with trio.move_on_after(patience_s) as patience:
                while True:
                    await self._has_news.wait()
                    if self._ending is not None:
                        return self._ending
                    patience.deadline, self._has_news = float("inf"), trio.Event()
                    trades, self._trades = self._trades, ()
                    bids, asks = sorted(self._bids.items(), reverse=True), sorted(self._asks.items())
                    publish(Book(self._symbol, venue, self._time, bids, asks, trades))
            return UpstreamFailure(f"no book of {self._symbol} came within {patience_s} s")
        finally:
            self._books.unsubscribe(instrument.key, venue, self)

    def start(self, ask: DepthRequest) -> str:
        self._session.start_depth(self, ask)
        return self.request_id

    def stop(self, request_id: str, ask: DepthRequest) -> None:
        self._session.stop_depth(request_id, ask)

    def hear(self, message: Message) -> None:
        if message.kind in (message_types.MARKET_DATA_SNAPSHOT, message_types.MARKET_DATA_INCREMENT):
            self._apply(self._books.on_data(message, self)[0])
        else:
            self._apply(self._books.on_status(message, self))

    def refuse(self, rejection: Message) -> None:
        """Take a rejection, which ends the book unless a more modest request may do."""
        if self._books.on_reject(self.request_id, rejection, self):
            self._end(refusal_in(rejection, f"the depth of {self._symbol}"))

    def date(self) -> None:
        """Stamp the book with the present time, and have it published."""
        self._time, self.dated_s = datetime.now(UTC), trio.current_time()
        self._has_news.set()

    def _apply(self, events: Iterable[broker_messages.Event]) -> None:
        for event in events:
            if isinstance(event, broker_messages.NoDepth):
                self._end(UpstreamFailure(f"no depth of {self._symbol}: {event.reason}"))
            elif isinstance(event, broker_messages.Depth):
                self._bids = _changed({} if event.is_snapshot else self._bids, event.bids)
                self._asks = _changed({} if event.is_snapshot else self._asks, event.asks)
                self._trades = condensed([*self._trades, *event.trades])
                self.date()

    def _end(self, ending: TradenetError) -> None:
        self._ending = self._ending or ending
        self._has_news.set()


def _changed(side: dict[Decimal, Decimal], changes: broker_messages.Levels) -> dict[Decimal, Decimal]:
    return {price: size for price, size in (side | dict(changes)).items() if size}
