"""One session's market data.

Nothing is queued for a subscriber. Each of its symbols is looked at in turn, when it has room for more, and
it is sent the book of that moment: whole, or as the difference from what it was last sent. So a slow client
gets fewer and larger steps, and after each message it holds a book that the exchange really had.
"""

import sys
from collections import OrderedDict
from collections.abc import Iterator

from msgspec import Struct

from tradenet.core.fix import tags
from tradenet.core.fix.codec import Message
from tradenet.errors import BadInput
from tradenet.exchange.fix.book_replies import (
    BID,
    OFFER,
    TRADE,
    MDReqRejReason,
    RequestedView,
    Subject,
    increment,
    market_data_reject,
    snapshot,
)
from tradenet.exchange.fix.currencies import market_of
from tradenet.exchange.fix.replies import Reply
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.symbol_market import SymbolMarket

MAX_SUBSCRIPTIONS = 5000
MAX_LOOKS_PER_TURN = 100
MAX_DEPTH_DIGITS = 9
LOOK_INTERVAL_MS = 50
REPEAT_INTERVAL_MS = 1000  # An unchanged snapshot is sent again, so that a quiet market does not look stale.

SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE = "0", "1", "2"
FULL_REFRESH, INCREMENTAL = "0", "1"
_AGGREGATED_BOOK = "266"


class MarketDataRefused(Exception):
    """The request is to be answered with a MarketDataRequestReject."""

    def __init__(self, reason: MDReqRejReason | None, text: str) -> None:
        super().__init__(text)
        self.reason = reason


class Interest(Struct, frozen=True):
    """What a request asks to see: which kinds of entry, how deep, and whether as increments."""

    entry_types: frozenset[str]
    depth: int
    is_incremental: bool

    def view_of(self, market: SymbolMarket) -> RequestedView:
        return RequestedView(
            market.book.bids.top(self.depth if BID in self.entry_types else 0),
            market.book.asks.top(self.depth if OFFER in self.entry_types else 0),
            market.last if TRADE in self.entry_types else None,
        )


class MarketDataSubscription(Struct):
    """One subscribed book, and what was last sent of it."""

    interest: Interest
    view: RequestedView
    trade_count: int
    sent_ms: int
    looked_ms: int


class MarketData:
    """Answers one session's MarketDataRequests, and makes the updates for its subscriptions."""

    def __init__(self, engine: MatchingEngine) -> None:
        self._engine = engine
        self._subjects: dict[str, list[Subject]] = {}  # By MDReqID.
        self._turns: OrderedDict[tuple[str, Subject], MarketDataSubscription] = (
            OrderedDict()
        )  # Longest unseen first.

    @property
    def is_subscribed(self) -> bool:
        return bool(self._turns)

    def answer(self, request: Message, request_id: str, now_ms: int) -> Iterator[Reply]:
        kind = request.get(tags.SUBSCRIPTION_REQUEST_TYPE)
        try:
            if kind == UNSUBSCRIBE:
                self._unsubscribe(request_id)
                return
            subjects = _read_subjects(request, bool(self._engine.rules.destinations))
            interest = _read_interest(request)
            self._admit(kind, request_id, subjects)
        except MarketDataRefused as refusal:
            yield market_data_reject(request_id, refusal.reason, str(refusal))
            return
        if kind == SUBSCRIBE:
            self._subjects[request_id] = subjects
        for subject in subjects:
            market = self._engine.market(*subject)
            view = interest.view_of(market)
            if kind == SUBSCRIBE:
                market.keep_trades()
                subscription = MarketDataSubscription(interest, view, market.trade_count, now_ms, now_ms)
                self._turns[request_id, subject] = subscription
            yield snapshot(request_id, subject, view)

    def updates(self, now_ms: int) -> Iterator[Reply]:
        for _ in range(min(len(self._turns), MAX_LOOKS_PER_TURN)):
            key, subscription = next(iter(self._turns.items()))
            if now_ms - subscription.looked_ms < LOOK_INTERVAL_MS:
                return
            self._turns.move_to_end(key)
            subscription.looked_ms = now_ms
            if (reply := self._look(*key, subscription, now_ms)) is not None:
                subscription.sent_ms = now_ms
                yield reply

    def _look(
        self, request_id: str, subject: Subject, subscription: MarketDataSubscription, now_ms: int
    ) -> Reply | None:
        market, interest = self._engine.market(*subject), subscription.interest
        before, view = subscription.view, interest.view_of(market)
        subscription.view = view
        if interest.is_incremental:
            trades = market.trades_since(subscription.trade_count) if TRADE in interest.entry_types else []
            subscription.trade_count = market.trade_count
            return increment(request_id, subject, before, view, trades, self._engine.now_ns)
        if view != before or now_ms - subscription.sent_ms >= REPEAT_INTERVAL_MS:
            return snapshot(request_id, subject, view)
        return None

    def _unsubscribe(self, request_id: str) -> None:
        if request_id not in self._subjects:
            raise MarketDataRefused(None, "no subscription has this MDReqID")
        for subject in self._subjects.pop(request_id):
            del self._turns[request_id, subject]

    def _admit(self, kind: str | None, request_id: str, subjects: list[Subject]) -> None:
        if kind not in (SNAPSHOT, SUBSCRIBE):
            text = "SubscriptionRequestType is not 0, 1 or 2"
            raise MarketDataRefused(MDReqRejReason.UNSUPPORTED_SUBSCRIPTION_TYPE, text)
        if request_id in self._subjects:
            raise MarketDataRefused(
                MDReqRejReason.DUPLICATE_REQUEST_ID, "a subscription already has this MDReqID"
            )
        if not subjects:
            raise MarketDataRefused(MDReqRejReason.UNKNOWN_SYMBOL, "the request names no symbol")
        if kind == SUBSCRIBE and len(self._turns) + len(subjects) > MAX_SUBSCRIPTIONS:
            text = f"a session may follow {MAX_SUBSCRIPTIONS} symbols"
            raise MarketDataRefused(MDReqRejReason.INSUFFICIENT_BANDWIDTH, text)
        try:
            for symbol, destination in subjects:
                self._engine.enlist(symbol, destination=destination)
        except BadInput as error:
            raise MarketDataRefused(MDReqRejReason.UNKNOWN_SYMBOL, str(error)) from None


def _read_subjects(request: Message, is_routed: bool) -> list[Subject]:
    subjects: list[Subject] = []
    for tag, value in request.pairs():
        if tag == tags.SYMBOL:
            subjects.append(Subject(value, ""))
        elif tag == tags.CURRENCY and subjects:
            subjects[-1] = Subject(market_of(subjects[-1].symbol, value), subjects[-1].destination)
        elif tag == tags.SECURITY_EXCHANGE and subjects and is_routed:
            subjects[-1] = Subject(subjects[-1].symbol, value)
    return list(dict.fromkeys(subjects))


def _read_interest(request: Message) -> Interest:
    asked = frozenset(value for tag, value in request.pairs() if tag == tags.MD_ENTRY_TYPE)
    depth, update_type = request.get(tags.MARKET_DEPTH, "1"), request.get(tags.MD_UPDATE_TYPE, FULL_REFRESH)
    if not (entry_types := asked & {BID, OFFER, TRADE}):
        text = "only bid (0), offer (1) and trade (2) are offered"
        raise MarketDataRefused(MDReqRejReason.UNSUPPORTED_ENTRY_TYPE, text)
    if not (depth.isascii() and depth.isdigit() and len(depth) <= MAX_DEPTH_DIGITS):
        text = "MarketDepth is not a number of levels, or 0 for all"
        raise MarketDataRefused(MDReqRejReason.UNSUPPORTED_DEPTH, text)
    if update_type not in (FULL_REFRESH, INCREMENTAL):
        raise MarketDataRefused(MDReqRejReason.UNSUPPORTED_UPDATE_TYPE, "MDUpdateType is not 0 or 1")
    if request.get(_AGGREGATED_BOOK) == "N":
        raise MarketDataRefused(
            MDReqRejReason.UNSUPPORTED_AGGREGATION, "the book is offered by price, not by order"
        )
    return Interest(entry_types, int(depth) or sys.maxsize, update_type == INCREMENTAL)
