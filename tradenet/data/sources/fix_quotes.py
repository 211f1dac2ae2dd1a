"""One subscription to a FIX session's quotes, read by the order adapter's `Subscriptions`."""

from datetime import UTC, datetime

import trio

from tradenet.brokers.fix.quotes import QuoteRequest, Subscriptions
from tradenet.core.fix import message_types
from tradenet.core.fix.codec import Message
from tradenet.core.trading import broker_messages
from tradenet.core.trading.instrument import Instrument
from tradenet.data.errors import UpstreamFailure
from tradenet.data.rows import Quote
from tradenet.data.sources.fix_depth import refusal_in
from tradenet.errors import TradenetError

FIRST_QUOTE_PATIENCE_S = 5
REFRESH_S = 0.9  # Under the second at which an exchange may repeat itself, so that no turn is missed.


class QuoteWatch:
    """Follows the quote of one symbol."""

    def __init__(self, symbol: str, instrument: Instrument) -> None:
        self.symbol, self.request = symbol, QuoteRequest.first(instrument, instrument.currency)
        self.request_id, self.request_number = "", 0  # Its MDReqID and MsgSeqNum.
        self.book = Subscriptions()
        self.refusal: TradenetError | None = None
        self._quote: Quote | None = None
        self._dated_s = 0.0
        self._has_news = trio.Event()

    async def next(self) -> Quote:
        with trio.move_on_after(FIRST_QUOTE_PATIENCE_S if self._quote is None else float("inf")):
            await self._has_news.wait()
        self._has_news = trio.Event()
        if self.refusal is not None:
            raise self.refusal
        if self._quote is None:
            raise UpstreamFailure(f"no quote for {self.symbol} came within {FIRST_QUOTE_PATIENCE_S} s")
        return self._quote

    def hear(self, message: Message) -> None:
        is_snapshot = message.kind == message_types.MARKET_DATA_SNAPSHOT
        for event in self.book.on_snapshot(message) if is_snapshot else self.book.on_increment(message):
            if isinstance(event, broker_messages.Quote):
                self._date(event)

    def confirm(self) -> None:
        """Date the quote anew, since the session has shown that it is alive and has missed nothing."""
        if self._quote is not None and trio.current_time() - self._dated_s >= REFRESH_S:
            self._date(self._quote)

    def refuse(self, rejection: Message) -> None:
        self.refusal = refusal_in(rejection, f"quotes for {self.symbol}")
        self._has_news.set()

    def _date(self, prices: Quote | broker_messages.Quote) -> None:
        self._quote = Quote(self.symbol, datetime.now(UTC), prices.bid, prices.ask, prices.last)
        self._dated_s = trio.current_time()
        self._has_news.set()
