"""The books that one connection follows: which a message is about, and when to ask for one again."""

from collections.abc import Callable, Sequence
from typing import Protocol

from tradenet.brokers.fix.bounded_map import BoundedMap
from tradenet.brokers.fix.depth_entries import Fields
from tradenet.brokers.fix.depth_feed import DepthFeed, DepthRequest, is_top
from tradenet.brokers.fix.field_readers import UnreadableMessage, explanation
from tradenet.brokers.fix.instruments import may_be_about
from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message
from tradenet.core.trading.broker_messages import Event

MAX_BOOKS = 2000
NOT_OFFERED = "the broker offers no depth"

# The field at fault, by MDReqRejReason. Any other code is about more than a modest request could mend.
_OBJECTIONS = {
    "2": tags.MARKET_DEPTH,
    "5": tags.MARKET_DEPTH,
    "6": tags.MD_UPDATE_TYPE,
    "8": tags.MD_ENTRY_TYPE,
}
_SESSION_STATES = {"1": "halted", "2": "", "3": "closed", "4": "not open yet", "5": ""}
_SECURITY_STATES = {"2": "halted", "3": "", "17": "", "18": "closed", "19": "closed"}
_SECURITY_STATES |= dict.fromkeys(("1", "4", "21"), "not open yet")


class Asker(Protocol):
    """Sends and cancels requests for depth."""

    def start(self, ask: DepthRequest) -> str:
        """Send a request, and return its id."""

    def stop(self, request_id: str, ask: DepthRequest) -> None: ...


class FixDepthSubscriptions:
    """The books of one connection. `is_quoted` says whether a key's top of book is followed too."""

    def __init__(self, is_quoted: Callable[[str], bool]) -> None:
        self._is_quoted = is_quoted
        self._feeds: dict[str, DepthFeed] = {}  # By MDReqID.
        # The last messages of an ended one may be on their way.
        self._issued: BoundedMap[str, bool] = BoundedMap()
        self._exchanges: BoundedMap[str, bool] = BoundedMap()  # That a request has named.
        self._sessions: BoundedMap[tuple[str, str], str] = BoundedMap()  # By exchange and TradingSessionID.
        self._halts: dict[str, str] = {}  # By MDReqID, from a SecurityStatus.
        self._closed: set[str] = set()  # MDReqIDs whose listener has been told of a halt or a close.

    def owns(self, request_id: str) -> bool:
        """Whether this MDReqID is, or was, that of a request for depth."""
        return request_id in self._feeds or request_id in self._issued

    def subscribe(self, ask: DepthRequest, asker: Asker) -> Event | None:
        self.unsubscribe(ask.command.instrument.key, ask.command.venue, asker)
        if len(self._feeds) >= MAX_BOOKS:
            return ask.no_depth(f"a connection follows up to {MAX_BOOKS} books")
        return next(iter(self._start(ask, asker)), None)

    def unsubscribe(self, key: str, venue: str, asker: Asker) -> None:
        for request_id, feed in list(self._feeds.items()):
            if (feed.ask.command.instrument.key, feed.ask.command.venue) == (key, venue):
                asker.stop(request_id, self._end(request_id))

    def on_data(self, message: Message, asker: Asker) -> tuple[list[Event], bool]:
        """Return a market data message's events, and whether it may be meant for a quote too."""
        request_id = message.get(tags.MD_REQ_ID, "")
        if not (request_id in self._feeds if request_id else self._feeds):
            return [], not self.owns(request_id)
        entries = message.group(tags.NO_MD_ENTRIES)
        if message.kind == message_types.MARKET_DATA_INCREMENT:
            parts = {request_id: entries} if request_id else self._sorted(entries)
            heard = [self._hear(id, DepthFeed.on_increments, part, asker) for id, part in parts.items()]
            return [event for events in heard for event in events], not parts
        if request_id:
            return self._hear(request_id, DepthFeed.on_snapshot, entries, asker), False
        if (found := self._find(message)) is None:
            return [], True
        ask = self._feeds[found].ask
        may_be_top = is_top(entries) and self._is_quoted(ask.command.instrument.key)
        read = DepthFeed.on_top if may_be_top else DepthFeed.on_snapshot
        return self._hear(found, read, entries, asker), may_be_top or not ask.exchange

    def on_reject(self, request_id: str, reject: Message, asker: Asker) -> list[Event]:
        """Take any of FIX's three kinds of reject: ask for less, or else end the book."""
        if request_id not in self._feeds:
            return []
        has_begun, code = self._feeds[request_id].has_begun, reject.get(tags.MD_REQ_REJ_REASON)
        ask = self._end(request_id)
        fault = _OBJECTIONS.get(code) if code else reject.get(tags.REF_TAG_ID, "")
        if fault is not None and not has_begun and (modest := ask.without(fault)) is not None:
            return self._start(modest, asker)
        return [ask.no_depth(explanation(reject, tags.MD_REQ_REJ_REASON))]

    def not_offered(self) -> list[Event]:
        """End every book that has had no data yet, since the broker offers no depth."""
        silent = [request_id for request_id, feed in self._feeds.items() if not feed.has_begun]
        return [self._end(request_id).no_depth(NOT_OFFERED) for request_id in silent]

    def on_status(self, message: Message, asker: Asker) -> list[Event]:
        """Take a market's or a security's halt, close or opening.

        A book that opens again is asked for afresh, since it may have been cleared without a word.
        """
        exchange = self._exchange_in(message)
        if message.kind == message_types.TRADING_SESSION_STATUS:
            if (state := _SESSION_STATES.get(message.get(tags.TRAD_SES_STATUS, ""))) is not None:
                self._sessions.remember((exchange, message.get(tags.TRADING_SESSION_ID, "")), state)
        elif (state := _SECURITY_STATES.get(message.get(tags.SECURITY_TRADING_STATUS, ""))) is not None:
            for request_id, feed in self._feeds.items():
                if may_be_about(message, feed.ask.command.instrument) and exchange in ("", feed.ask.exchange):
                    self._halts[request_id] = state
        events: list[Event] = []
        for request_id in list(self._feeds):
            if request_id not in self._closed:
                events += self._notice_closure(request_id)
            elif not self._closure(request_id):
                asker.stop(request_id, ask := self._end(request_id))
                events += self._start(ask, asker)
        return events

    def _start(self, ask: DepthRequest, asker: Asker) -> list[Event]:
        request_id = asker.start(ask)
        self._feeds[request_id] = DepthFeed(ask)
        self._exchanges.remember(ask.exchange, True)
        return self._notice_closure(request_id)

    def _end(self, request_id: str) -> DepthRequest:
        self._issued.remember(request_id, True)
        self._halts.pop(request_id, None)
        self._closed.discard(request_id)
        return self._feeds.pop(request_id).ask

    def _hear(
        self,
        request_id: str,
        read: Callable[[DepthFeed, Sequence[Fields]], list[Event]],
        entries: Sequence[Fields],
        asker: Asker,
    ) -> list[Event]:
        if request_id in self._closed:
            return []
        try:
            return read(self._feeds[request_id], entries)
        except UnreadableMessage as error:
            asker.stop(request_id, ask := self._end(request_id))
            modest = ask.without(tags.MD_UPDATE_TYPE)
            lost = ask.no_depth(f"its book cannot be followed: {error}", is_stale=modest is not None)
            return [lost] if modest is None else [lost, *self._start(modest, asker)]

    def _notice_closure(self, request_id: str) -> list[Event]:
        if not (state := self._closure(request_id)):
            return []
        self._closed.add(request_id)
        return [self._feeds[request_id].ask.no_depth(f"the market is {state}", is_stale=True)]

    def _closure(self, request_id: str) -> str:
        """Say why a book's market is closed, or return "". It is open while any of its sessions is."""
        if halt := self._halts.get(request_id):
            return halt
        for scope in ("", self._feeds[request_id].ask.exchange):
            states = [state for (exchange, _), state in self._sessions.items() if exchange == scope]
            if states and all(states):
                return states[-1]
        return ""

    def _sorted(self, entries: Sequence[dict[str, str]]) -> dict[str, list[dict[str, str]]]:
        """Group increments that came without an MDReqID by the request that they fit."""
        parts: dict[str, list[dict[str, str]]] = {}
        request_id = next(iter(self._feeds)) if len(self._feeds) == 1 else None
        for entry in entries:
            if tags.SYMBOL in entry:  # An entry without one goes by the one before.
                request_id = self._find(entry)
            if request_id is not None:
                parts.setdefault(request_id, []).append(entry)
        return parts

    def _find(self, named: Fields) -> str | None:
        """Return the MDReqID of the book that these fields name, if exactly one fits."""
        asks = {
            id: feed.ask
            for id, feed in self._feeds.items()
            if may_be_about(named, feed.ask.command.instrument)
        }
        exchange = self._exchange_in(named)
        found = [id for id, ask in asks.items() if ask.exchange == exchange]
        if not found and not exchange and len(asks) == 1:
            found = [id for id, ask in asks.items() if not self._is_quoted(ask.command.instrument.key)]
        return found[0] if len(found) == 1 else None

    def _exchange_in(self, named: Fields) -> str:
        """Return the exchange that these fields name, or "" for the broker's own route.

        An exchange that no request has named is the broker's word for its own route.
        """
        names = (named.get(tag, "") for tag in (tags.SECURITY_EXCHANGE, tags.MD_MKT))
        return next((name for name in names if name and name in self._exchanges), "")
