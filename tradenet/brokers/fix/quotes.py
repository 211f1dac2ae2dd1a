"""Builds quotes, the top of the book, from market data snapshots and increments."""

from collections import deque
from dataclasses import dataclass, field
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from tradenet.brokers.fix.depth_entries import BID, DELETE, OFFER, TRADE, Fields
from tradenet.brokers.fix.field_readers import optional_amount
from tradenet.brokers.fix.instruments import is_in_another_currency, may_be_about
from tradenet.brokers.zero_bid_rule import is_worthless
from tradenet.core.fix import tags
from tradenet.core.fix.codec import Message
from tradenet.core.fix.symbols import is_currency_pair
from tradenet.core.market.foreign_exchanges import listing_exchange, ticker_suffix
from tradenet.core.trading.broker_messages import Event, NoQuote, Quote
from tradenet.core.trading.instrument import Instrument, Kind

MAX_SUBSCRIPTIONS = 10_000

_CLOSE, _SETTLEMENT = "5", "6"  # MDEntryType. They are never asked for, since a broker might refuse the lot.
_READ = (BID, OFFER, TRADE, _CLOSE, _SETTLEMENT)


class QuoteRequest(Struct, frozen=True):
    """What a request says of an instrument besides its symbol and terms."""

    instrument: Instrument
    exchange: str = ""
    currency: str = ""
    needs_currency: bool = False  # It does not say which listing it means, so a price must.

    @classmethod
    def first(cls, instrument: Instrument, currency: str) -> "QuoteRequest":
        """Return the fullest request, which is tried first."""
        is_pair = instrument.kind is Kind.FX or is_currency_pair(instrument.symbol)
        return cls(instrument, listing_exchange(instrument.exchange), "" if is_pair else currency)

    def plainer(self) -> "QuoteRequest | None":
        """Return a request to try after a refusal, or None.

        Before FIX 5.0 a request has no Currency, and strict brokers say so.
        """
        if self.currency:
            return replace(self, currency="", needs_currency=not self.exchange)
        if self.exchange and not (self.instrument.qualifier or ticker_suffix(self.exchange)):
            return replace(self, exchange="")
        return None


@dataclass(slots=True)
class _Subscription:
    """One request for quotes, and its latest prices."""

    id: str  # MDReqID
    request: QuoteRequest
    prices: dict[str, Decimal] = field(default_factory=dict)  # By MDEntryType.
    has_bid_size: bool = False

    def price_in(self, entry: Fields) -> Decimal | None:
        """Read an entry's price.

        Nonsense is no price, nor is that of another listing. Only a bid can be zero.
        """
        if is_in_another_currency(entry, self.request.instrument):
            return None
        if self.request.needs_currency and tags.CURRENCY not in entry:
            return None
        price = optional_amount(entry, tags.MD_ENTRY_PX)
        if price == 0 and entry.get(tags.MD_ENTRY_TYPE) == BID:
            self.has_bid_size = bool(optional_amount(entry, tags.MD_ENTRY_SIZE))
            return price
        return price or None

    def change(self, entry: Fields) -> None:
        side, price, prices = entry.get(tags.MD_ENTRY_TYPE), self.price_in(entry), self.prices
        if side not in _READ:
            return
        if entry.get(tags.MD_UPDATE_ACTION) == DELETE:
            if price in (None, prices.get(side)):  # Otherwise the level that replaces it came first.
                prices.pop(side, None)
        elif price is not None:
            prices[side] = price
        elif tags.MD_ENTRY_PX in entry:
            prices.pop(side, None)

    def quote(self) -> Quote:
        prices = self.prices
        bid, ask = prices.get(BID), prices.get(OFFER)
        if bid == 0 and not (self.has_bid_size or is_worthless(ask)):
            bid = None
        close = prices.get(_CLOSE) or prices.get(_SETTLEMENT)
        return Quote(self.request.instrument.key, bid, ask, prices.get(TRADE), close=close)


class Subscriptions:
    """One connection's subscriptions to quotes."""

    def __init__(self) -> None:
        self._by_id: dict[str, _Subscription] = {}
        self._by_key: dict[str, _Subscription] = {}
        self._by_symbol: dict[str, list[_Subscription]] = {}
        self._ended: deque[str] = deque(maxlen=64)  # Their last quotes may be on their way.

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    @property
    def is_full(self) -> bool:
        return len(self._by_id) >= MAX_SUBSCRIPTIONS

    def add(self, request_id: str, request: QuoteRequest) -> None:
        subscription = _Subscription(request_id, request)
        self._by_id[request_id] = self._by_key[request.instrument.key] = subscription
        self._by_symbol.setdefault(request.instrument.symbol, []).append(subscription)

    def request_id(self, key: str) -> str:
        return self._by_key[key].id

    def end(self, request_id: str) -> QuoteRequest | None:
        """Forget a subscription, and return what it asked for. None if it has ended already."""
        subscription = self._by_id.pop(request_id, None)
        if subscription is None:
            return None
        instrument = subscription.request.instrument
        del self._by_key[instrument.key]
        self._by_symbol[instrument.symbol].remove(subscription)
        if not self._by_symbol[instrument.symbol]:
            del self._by_symbol[instrument.symbol]
        self._ended.append(request_id)
        return subscription.request

    def end_unanswered(self) -> list[Event]:
        """End every subscription that has no price."""
        silent = [each for each in self._by_id.values() if not each.prices]
        for each in silent:
            self.end(each.id)
        return [NoQuote(each.request.instrument.key) for each in silent]

    def on_snapshot(self, message: Message) -> list[Event]:
        subscription = self._find(message, message)
        if subscription is None:
            return []
        prices = subscription.prices
        prices.pop(BID, None)
        prices.pop(OFFER, None)
        currency = {tags.CURRENCY: message[tags.CURRENCY]} if tags.CURRENCY in message else None
        for entry in message.group(tags.NO_MD_ENTRIES):
            side = entry.get(tags.MD_ENTRY_TYPE)
            price = subscription.price_in(currency | entry if currency else entry)
            if price is not None and side in (BID, OFFER):
                prices[side] = (max if side == BID else min)(price, prices.get(side, price))
            elif price is not None and side in _READ:
                prices[side] = price
        return [subscription.quote()]

    def on_increment(self, message: Message) -> list[Event]:
        changed: dict[str, _Subscription] = {}
        named: Fields = {}
        for entry in message.group(tags.NO_MD_ENTRIES):
            named = entry if tags.SYMBOL in entry else named  # An entry without one goes by the one before.
            subscription = self._find(message, named)
            if subscription is not None and entry.get(tags.MD_ENTRY_POSITION_NO, "1") == "1":
                subscription.change(entry)
                changed[subscription.id] = subscription
        return [subscription.quote() for subscription in changed.values()]

    def _find(self, message: Message, named: Fields) -> _Subscription | None:
        """Return the subscription that a message is about.

        That goes by MDReqID, unless the message names another symbol that is followed. Then it is the only
        one that fits.
        """
        request_id, symbol = message.get(tags.MD_REQ_ID, ""), named.get(tags.SYMBOL, "")
        asked = self._by_id.get(request_id)
        if asked is not None and (asked.request.instrument.symbol == symbol or symbol not in self._by_symbol):
            return asked
        if request_id in self._ended:
            return None
        found = [each for each in self._by_symbol.get(symbol, ()) if _fits(named, each.request.instrument)]
        if len(found) > 1:
            is_stated = tags.CURRENCY in named
            found = [each for each in found if is_stated and each.request.instrument.currency]
        return found[0] if len(found) == 1 else None


def _fits(named: Fields, instrument: Instrument) -> bool:
    is_dated = tags.MATURITY_MONTH_YEAR in named or tags.MATURITY_DATE in named
    return is_dated == bool(instrument.expiry) and may_be_about(named, instrument)
