"""One venue's book of one instrument, from the messages that answer one request for it."""

from collections.abc import Sequence
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from tradenet.brokers.depth_levels import changed_levels
from tradenet.brokers.fix.depth_entries import (
    BID,
    CLOSED,
    DELETE,
    NEW,
    OFFER,
    TRADE,
    DepthEntries,
    Fields,
    conditions,
    entry_id,
)
from tradenet.brokers.fix.field_readers import UnreadableMessage, amount
from tradenet.core.fix import tags
from tradenet.core.fix.symbols import is_currency_pair
from tradenet.core.trading.broker_messages import MAX_DEPTH_LEVELS, Depth, Event, NoDepth, SubscribeDepth
from tradenet.core.trading.instrument import Kind

WHOLE_BOOK = 0

# A stock's whole book could outgrow a message, and so end the session that carries the orders.
_DEPTHS = (MAX_DEPTH_LEVELS, 20, 10, 5, 1)
_FX_DEPTHS = (MAX_DEPTH_LEVELS, 20, 10, 5, WHOLE_BOOK, 1)
_EMPTY_BOOK = "J"  # MDEntryType, which some brokers borrow from FIX 5.0.
_TRADE_MARKS = (
    tags.MD_ENTRY_PX,
    tags.MD_ENTRY_SIZE,
    tags.MD_ENTRY_DATE,
    tags.MD_ENTRY_TIME,
    tags.MD_ENTRY_ID,
)

_Sides = dict[str, dict[Decimal, Decimal]]


class DepthRequest(Struct, frozen=True):
    """What a MarketDataRequest for depth asks for."""

    command: SubscribeDepth
    exchange: str  # Empty if the request names none.
    is_banded: bool
    depth: int = MAX_DEPTH_LEVELS
    increments: bool = True
    trades: bool = True
    currency: str = ""  # Of the listing, where its symbol alone may mean another.

    def without(self, tag: str) -> "DepthRequest | None":
        """Return a more modest request, for a broker that objects to `tag`, or None if there is none.

        `tag` is empty if the broker does not say to which field it objects.
        """
        if self.trades and tag in ("", tags.MD_ENTRY_TYPE, tags.NO_MD_ENTRY_TYPES):
            return replace(self, trades=False)
        if self.increments and tag in ("", tags.MD_UPDATE_TYPE):
            return replace(self, increments=False)
        if self.depth != 1 and tag in ("", tags.MARKET_DEPTH):
            depths = _FX_DEPTHS if self.is_fx else _DEPTHS
            return replace(self, depth=depths[depths.index(self.depth) + 1])
        return None

    @property
    def is_fx(self) -> bool:
        return self.command.instrument.kind is Kind.FX or is_currency_pair(self.command.instrument.symbol)

    def no_depth(self, reason: str, is_stale: bool = False) -> NoDepth:
        return NoDepth(self.command.instrument.key, self.command.venue, reason, is_stale)


class DepthFeed:
    """Turns one request's snapshots and increments into events. It is useless after `UnreadableMessage`."""

    def __init__(self, ask: DepthRequest) -> None:
        self.ask = ask
        self.has_begun = False
        self._has_increments = self._is_closed = False
        self._sides = self._read([])
        self._shown: _Sides | None = None  # What the listener holds, if that can be built on.
        self._last_trades: set[tuple[str | None, ...]] | None = None  # Of the latest snapshot with any.

    def on_snapshot(self, entries: Sequence[Fields]) -> list[Event]:
        self._sides, self._shown, self.has_begun = self._read(entries), None, True
        return self._tell(entries, self._new_trades(entries))

    def on_top(self, entries: Sequence[Fields]) -> list[Event]:
        """Take a snapshot of one level. It may answer another request, so the deeper levels are kept."""
        if not self.has_begun:
            return self.on_snapshot(entries)
        top = _levels(self._read(entries))
        if self._has_increments or _best(top) == _best(self._shown or {}):
            return []
        self._shown = None
        return self._tell(entries, (), top)

    def on_increments(self, entries: Sequence[Fields]) -> list[Event]:
        self.has_begun = self._has_increments = True
        trades = []
        for entry in entries:
            kind = entry.get(tags.MD_ENTRY_TYPE) or self._side_of(entry)
            if kind in self._sides:
                self._sides[kind].apply(entry)
            elif kind == _EMPTY_BOOK:
                self._sides = self._read([])
            elif kind == TRADE and entry.get(tags.MD_UPDATE_ACTION) == NEW:
                trades.append(amount(entry, tags.MD_ENTRY_PX))
                self._last_trades = None  # The next snapshot will repeat it.
        return self._tell(entries, trades)

    def _read(self, entries: Sequence[Fields]) -> dict[str, DepthEntries]:
        return {
            kind: DepthEntries(kind == BID, self.ask.depth, self.ask.is_banded, _of_kind(entries, kind))
            for kind in (BID, OFFER)
        }

    def _side_of(self, entry: Fields) -> str:
        id = entry_id(entry)
        kinds = [kind for kind, side in self._sides.items() if id and side.has(id)]
        if len(kinds) != 1:
            raise UnreadableMessage("an increment names neither a side nor an entry that is known")
        return kinds[0]

    def _new_trades(self, entries: Sequence[Fields]) -> list[Decimal]:
        """Return the prices of a snapshot's new trades.

        A snapshot repeats the last trade, however old. It is news only if it differs from one before.
        """
        trades = {tuple(map(entry.get, _TRADE_MARKS)): entry for entry in _of_kind(entries, TRADE)}
        before, self._last_trades = self._last_trades, set(trades) or self._last_trades
        if before is None:
            return []
        return [amount(entry, tags.MD_ENTRY_PX) for marks, entry in trades.items() if marks not in before]

    def _tell(
        self, entries: Sequence[Fields], trades: Sequence[Decimal], sides: _Sides | None = None
    ) -> list[Event]:
        sides = sides or _levels(self._sides)
        marks = _closed_marks(entries)
        self._is_closed = all(marks) if marks else self._is_closed
        if self._is_closed:
            self._shown = None
            return [self.ask.no_depth("its quotes are marked closed", is_stale=True)]
        before, self._shown = self._shown, sides
        bids, asks = (changed_levels(before[kind] if before else {}, sides[kind]) for kind in (BID, OFFER))
        key, venue = self.ask.command.instrument.key, self.ask.command.venue
        return [Depth(key, venue, before is None, bids, asks, tuple(filter(None, trades)))]


def is_top(entries: Sequence[Fields]) -> bool:
    """Whether the entries hold at most one bid and one offer."""
    return all(len(_of_kind(entries, kind)) <= 1 for kind in (BID, OFFER))


def _of_kind(entries: Sequence[Fields], kind: str) -> list[Fields]:
    return [entry for entry in entries if entry.get(tags.MD_ENTRY_TYPE) == kind]


def _closed_marks(entries: Sequence[Fields]) -> list[bool]:
    return [
        CLOSED in conditions(entry)
        for entry in entries
        if entry.get(tags.MD_ENTRY_TYPE) in (BID, OFFER, _EMPTY_BOOK, None)
        and entry.get(tags.MD_UPDATE_ACTION) != DELETE
    ]


def _levels(sides: dict[str, DepthEntries]) -> _Sides:
    return {kind: side.levels() for kind, side in sides.items()}


def _best(sides: _Sides) -> list[tuple[Decimal, Decimal] | None]:
    return [next(iter(levels.items()), None) for levels in sides.values()]
