"""Prices for the Queen's limits, and books for her algorithms, from DataProviders beside the broker's.

This wraps the broker port, so the core sees one stream of quotes. Of a live quote and a provider's the newer
counts, and a provider's is as old as its source says: a delayed feed cannot pass for a live one. The broker's
delayed quote counts only while there is neither. A venue's book comes from the one or the other.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NoReturn

import trio
from msgspec.structs import replace

from tradenet.brokers.port import Broker, Listener
from tradenet.brokers.zero_bid_rule import is_worthless
from tradenet.core.market.foreign_exchanges import listing_exchange, ticker_suffix
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.values import MAX_AMOUNT, SMALLEST, ZERO, printable, trimmed
from tradenet.data.queries import VenueSymbol
from tradenet.data.rows import Book, Quote
from tradenet.data.stream_services import Follower
from tradenet.errors import TradenetError

log = logging.getLogger("tradenet")

FIRST_RETRY_SECONDS = 0.25
LAST_RETRY_SECONDS = 10.0
FIRST_BROKER_RETRY_SECONDS = 2.0
LAST_BROKER_RETRY_SECONDS = 60.0
MAX_AHEAD_SECONDS = 15.0  # Beyond this a clock or a zone is wrong, and a price may be of any age.


@dataclass
class _Wanted:
    """One instrument's last quote from the broker and from the providers, each with the time when it held."""

    key: str
    symbol: str  # What providers are asked for.
    life: trio.CancelScope = field(default_factory=trio.CancelScope)
    from_broker: tuple[float, b.Quote] | None = None
    from_provider: tuple[float, b.Quote] | None = None
    broker_has_refused: bool = False
    providers_have_failed: bool = False

    def hear_broker(self, event: b.Quote | b.NoQuote) -> list[b.Event]:
        had_price, self.broker_has_refused = self.from_broker is not None, isinstance(event, b.NoQuote)
        self.from_broker = (time.time() - event.age_ms / 1000, event) if isinstance(event, b.Quote) else None
        return self._best(had_price)

    def hear_provider(self, quote: b.Quote | None, held_at: float) -> list[b.Event]:
        had_price = self.from_provider is not None
        self.from_provider = (held_at, quote) if quote is not None and _has_price(quote) else None
        had_failed, self.providers_have_failed = self.providers_have_failed, self.from_provider is None
        return [] if had_failed and self.providers_have_failed else self._best(had_price)

    def _best(self, had_price: bool) -> list[b.Event]:
        """Return the event that the core should hear now: the best quote, that there is none, or nothing."""
        answers = [answer for answer in (self.from_broker, self.from_provider) if answer is not None]
        if not answers:
            is_over = had_price or (self.broker_has_refused and self.providers_have_failed)
            return [b.NoQuote(self.key)] if is_over else []  # Else the other may yet have one.
        held_at, best = max(
            answers, key=lambda each: (_has_price(each[1]), each[1].source != b.Source.DELAYED, each[0])
        )
        age_ms = max(int((time.time() - held_at) * 1000), 0)
        return [replace(best, age_ms=age_ms, close=answers[0][1].close)]


class WithProviders:
    """A `Broker` that wraps another, and adds the providers' quotes and books to its events."""

    _listener: Listener
    _nursery: trio.Nursery

    def __init__(self, broker: Broker, depth_venues: frozenset[str] = frozenset()) -> None:
        self._broker, self._depth_venues = broker, depth_venues
        self._wanted: dict[str, _Wanted] = {}
        self._books: dict[tuple[str, str], trio.CancelScope] = {}  # By key and venue.
        # Both are set once there is a mesh, before `run`. Without the first, quotes are the broker's alone.
        self.follow: Follower[str, Quote] | None = None
        self.follow_depth: Follower[VenueSymbol, Book]

    @property
    def capabilities(self) -> b.BrokerCapabilities:
        return self._broker.capabilities

    async def run(self, listener: Listener) -> NoReturn:
        self._listener = listener
        async with trio.open_nursery() as self._nursery:
            await self._broker.run(self._on_events)

    def set_mode(self, mode: b.Mode) -> None:
        if mode != b.Mode.ON:
            self._forget()
        self._broker.set_mode(mode)

    def send(self, commands: Sequence[b.Command]) -> None:
        passed: list[b.Command] = []
        for command in commands:
            if (
                isinstance(command, b.SubscribeDepth | b.UnsubscribeDepth)
                and command.venue in self._depth_venues
            ):
                self._change_depth(command)
                continue
            if isinstance(command, b.Subscribe | b.Unsubscribe):
                self._change_quotes(command)
            passed.append(command)
        if passed:
            self._broker.send(passed)

    def _change_quotes(self, command: b.Subscribe | b.Unsubscribe) -> None:
        key = command.instrument.key
        symbol = provider_symbol(command.instrument) if isinstance(command, b.Subscribe) else None
        if key in self._wanted and self._wanted[key].symbol == symbol:
            self._wanted[key].broker_has_refused = False
            return
        if key in self._wanted:
            self._wanted.pop(key).life.cancel()
        if isinstance(command, b.Subscribe) and symbol is not None and self.follow is not None:
            self._wanted[key] = _Wanted(key, symbol)
            self._nursery.start_soon(self._keep_quotes, self.follow, command, self._wanted[key])

    def _change_depth(self, command: b.SubscribeDepth | b.UnsubscribeDepth) -> None:
        name = command.instrument.key, command.venue
        if name in self._books:
            self._books.pop(name).cancel()
        if isinstance(command, b.SubscribeDepth):
            self._books[name] = trio.CancelScope()
            symbol = provider_symbol(replace(command.instrument, exchange=""))
            self._nursery.start_soon(self._keep_book, *name, symbol, self._books[name])

    def _on_events(self, events: Sequence[b.Event]) -> None:
        passed: list[b.Event] = []
        for event in events:
            if isinstance(event, b.Quote | b.NoQuote) and event.key in self._wanted:
                passed += self._wanted[event.key].hear_broker(event)
                continue
            if isinstance(event, b.Connected | b.Disconnected):
                self._forget()
            passed.append(event)
        self._listener(passed)

    def _forget(self) -> None:
        for life in (*(wanted.life for wanted in self._wanted.values()), *self._books.values()):
            life.cancel()
        self._wanted.clear()
        self._books.clear()

    async def _keep_quotes(self, follow: Follower[str, Quote], command: b.Subscribe, wanted: _Wanted) -> None:
        """Follow the providers' quotes, and ask the broker again if it has refused.

        While a provider has a price the core does not hear of that refusal, so it would not retry by itself.
        """
        with wanted.life:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._keep_following, follow, wanted)
                delay = FIRST_BROKER_RETRY_SECONDS
                while True:
                    await trio.sleep(delay)
                    if wanted.broker_has_refused and not wanted.providers_have_failed:
                        delay = min(2 * delay, LAST_BROKER_RETRY_SECONDS)
                        self._broker.send([command])

    async def _keep_following(self, follow: Follower[str, Quote], wanted: _Wanted) -> None:
        key, delay, was_ahead = wanted.key, FIRST_RETRY_SECONDS, False

        def tell(quote: b.Quote | None, held_at: float) -> None:
            if not wanted.life.cancel_called:
                self._listener(wanted.hear_provider(quote, min(held_at, time.time())))

        def publish(quote: Quote) -> None:
            nonlocal delay, was_ahead
            is_ahead = quote.time.timestamp() > time.time() + MAX_AHEAD_SECONDS
            if is_ahead and not was_ahead:
                log.warning("a provider's quote for %s is dated %s, in the future: not used", key, quote.time)
            delay, was_ahead = FIRST_RETRY_SECONDS, is_ahead
            ask = _price(quote.ask)
            bid = ZERO if quote.bid == 0 and is_worthless(ask) else _price(quote.bid)
            prices = b.Quote(key, bid, ask, _price(quote.last), source=b.Source.PROVIDER)
            tell(None if is_ahead else prices, quote.time.timestamp())

        while True:
            try:
                await follow(wanted.symbol, publish)
            except TradenetError as error:
                if delay == FIRST_RETRY_SECONDS:
                    log.warning("no provider's quotes for %s: %s", wanted.symbol, error)
                tell(None, 0)
            await trio.sleep(delay)
            delay = min(2 * delay, LAST_RETRY_SECONDS)

    async def _keep_book(self, key: str, venue: str, symbol: str | None, life: trio.CancelScope) -> None:
        """Follow a venue's book from the providers.

        This never gives up, so a lost book is only ever stale.
        """
        delay, is_stale = FIRST_RETRY_SECONDS, False

        def lose(reason: str) -> None:
            nonlocal is_stale
            if not is_stale and not life.cancel_called:
                is_stale = True
                log.warning("no provider's depth for %s at %s: %s", key, venue or "its own market", reason)
                self._listener([b.NoDepth(key, venue, printable(reason), is_stale=True)])

        def publish(book: Book) -> None:
            nonlocal delay, is_stale
            age_seconds = time.time() - book.time.timestamp()
            if age_seconds < -MAX_AHEAD_SECONDS:
                lose(f"its book is dated {book.time}, in the future")
            elif not life.cancel_called:
                delay, is_stale, age_ms = FIRST_RETRY_SECONDS, False, max(int(age_seconds * 1000), 0)
                self._listener([b.Depth(key, venue, True, book.bids, book.asks, book.trades, age_ms)])

        if symbol is None:
            lose("providers cannot tell it from another contract of its name")
            return
        with life:
            while True:
                try:
                    await self.follow_depth(VenueSymbol(symbol, venue), publish)
                except TradenetError as error:
                    lose(str(error))
                await trio.sleep(delay)
                delay = min(2 * delay, LAST_RETRY_SECONDS)


def provider_symbol(instrument: Instrument) -> str | None:
    """Return the symbol to ask providers for, or None if none tells the instrument from its namesakes.

    A bare symbol is the American listing, so any other goes with its exchange and currency.
    """
    exchange, currency = listing_exchange(instrument.exchange), instrument.currency
    if instrument.qualifier not in ("", currency):
        return None
    suffix = ticker_suffix(exchange)
    is_abroad = instrument.kind is Kind.STOCK and bool(suffix or (suffix is None and not currency))
    if instrument.kind is Kind.FX or not (is_abroad or instrument.qualifier or currency not in ("", "USD")):
        return instrument.name
    return f"{instrument.name}@{':'.join(filter(None, (exchange, currency)))}"


def _has_price(quote: b.Quote) -> bool:
    return (quote.bid, quote.ask, quote.last) != (None, None, None)


def _price(price: Decimal | None) -> Decimal | None:
    return trimmed(price) if price is not None and SMALLEST <= price <= MAX_AMOUNT else None
