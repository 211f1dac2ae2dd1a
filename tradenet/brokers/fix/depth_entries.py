"""A broker's market data entries, and the price levels that they add up to.

FIX has three ways to say which entry an increment is about: its MDEntryID, its position, or its price.
Brokers mix them, not least because a snapshot has no field for an id. So the entries are kept in the
broker's order, and each increment is matched by the best that it offers. One that cannot be matched is
never guessed at: a level that stays after it has gone would draw orders.
"""

import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from tradenet.brokers.fix.field_readers import UnreadableMessage, amount
from tradenet.core.fix import tags
from tradenet.core.trading.broker_messages import MAX_DEPTH_LEVELS
from tradenet.core.trading.values import ZERO, quoted

MAX_ENTRIES = 2000  # On each side.

BID, OFFER, TRADE = "0", "1", "2"
NEW, CHANGE, DELETE = "0", "1", "2"
CLOSED, NOT_FIRM = "B", "I"  # QuoteCondition

Fields = Mapping[str, str]


@dataclass(slots=True)
class _Entry:
    """One bid or offer in the broker's book."""

    id: str
    maker: str
    price: Decimal = ZERO  # Without a price or a size it shows nothing, but still holds its position.
    size: Decimal = ZERO
    is_firm: bool = True

    def update(self, fields: Fields) -> None:
        self.id = fields.get(tags.MD_ENTRY_ID, self.id)
        if tags.MD_ENTRY_PX in fields:
            self.price = amount(fields, tags.MD_ENTRY_PX)
        if tags.MD_ENTRY_SIZE in fields:
            self.size = amount(fields, tags.MD_ENTRY_SIZE)
        self.is_firm = {CLOSED, NOT_FIRM}.isdisjoint(conditions(fields))


class DepthEntries:
    """One side of one book, asked for to `depth` levels, where 0 is all.

    Raises `UnreadableMessage` when it can no longer follow the book.
    """

    def __init__(self, is_bid: bool, depth: int, is_banded: bool, snapshot: Iterable[Fields] = ()) -> None:
        self._is_bid, self._depth = is_bid, depth
        self._merge = max if is_banded else operator.add  # Bands overlap, where orders add up.
        self._entries: list[_Entry] = []
        for fields in sorted(snapshot, key=lambda fields: _position(fields) or 0):
            self._insert(len(self._entries), fields)
        if len(self._prices()) > depth:  # The broker pays no heed to the depth.
            self._depth = 0

    def has(self, id: str) -> bool:
        return any(entry.id == id for entry in self._entries)

    def apply(self, fields: Fields) -> None:
        """Apply one increment: a new, changed or deleted entry."""
        action = fields.get(tags.MD_UPDATE_ACTION)
        if action not in (NEW, CHANGE, DELETE):
            raise UnreadableMessage(f"MDUpdateAction is {quoted(action)}")
        index, position = self._find(fields, action), _position(fields)
        entry = None if index is None else self._entries.pop(index)
        if action == DELETE or (entry is None and tags.MD_ENTRY_PX not in fields and not position):
            return
        place = position - 1 if position else len(self._entries) if index is None else index
        if position and place > len(self._entries) and tags.MD_ENTRY_ID not in fields:
            raise UnreadableMessage(f"position {position} is beyond the end of the book")
        self._insert(place, fields, None if action == NEW else entry)

    def levels(self) -> dict[Decimal, Decimal]:
        """Return the sizes by price, best first.

        Entries pushed beyond the depth are forgotten, since many brokers never delete them.
        """
        if self._depth and len(self._entries) > self._depth:
            beyond = set(self._prices()[self._depth :])
            self._entries = [entry for entry in self._entries if entry.price not in beyond]
        sizes: dict[Decimal, Decimal] = {}
        for entry in self._entries:
            if entry.price and entry.size and entry.is_firm:
                sizes[entry.price] = self._merge(sizes.get(entry.price, ZERO), entry.size)
        return {price: sizes[price] for price in sorted(sizes, reverse=self._is_bid)[:MAX_DEPTH_LEVELS]}

    def _prices(self) -> list[Decimal]:
        return sorted({entry.price for entry in self._entries if entry.price}, reverse=self._is_bid)

    def _insert(self, index: int, fields: Fields, entry: _Entry | None = None) -> None:
        if len(self._entries) >= MAX_ENTRIES:
            raise UnreadableMessage(f"a side has more than {MAX_ENTRIES} entries")
        entry = entry or _Entry("", _maker(fields))
        entry.update(fields)
        self._entries.insert(index, entry)

    def _find(self, fields: Fields, action: str) -> int | None:
        """Return the index of the entry that an increment replaces or deletes."""
        if id := entry_id(fields):
            index = next((index for index, entry in enumerate(self._entries) if entry.id == id), None)
            if index is not None or action == NEW or all(entry.id for entry in self._entries):
                return index
        if position := _position(fields):
            return None if action == NEW and self._depth != 1 else self._at(position, fields, action)
        return self._priced(fields, action, must_be_nameless=bool(id))

    def _at(self, position: int, fields: Fields, action: str) -> int | None:
        price, is_there = amount(fields, tags.MD_ENTRY_PX), position <= len(self._entries)
        if action == DELETE and price and not (is_there and self._entries[position - 1].price == price):
            return self._priced(fields, action)  # The positions may be those from before the message.
        if action == CHANGE and not (is_there or price):
            raise UnreadableMessage(f"there is no entry at position {position}")
        return position - 1 if is_there else None

    def _priced(self, fields: Fields, action: str, must_be_nameless: bool = False) -> int | None:
        maker, price = _maker(fields), amount(fields, tags.MD_ENTRY_PX)
        found = [
            index
            for index, entry in enumerate(self._entries)
            if (entry.price == price or not price or (self._depth == 1 and action != DELETE))
            and (maker == entry.maker or not (maker and entry.maker))
            and not (must_be_nameless and entry.id)
        ]
        if action == NEW and not price and self._depth != 1:
            return None
        if len(found) > 1:
            raise UnreadableMessage("an increment fits several entries")
        return found[0] if found else None


def entry_id(fields: Fields) -> str:
    return fields.get(tags.MD_ENTRY_REF_ID) or fields.get(tags.MD_ENTRY_ID, "")


def conditions(fields: Fields) -> list[str]:
    return fields.get(tags.QUOTE_CONDITION, "").split()


def _maker(fields: Fields) -> str:
    return fields.get(tags.MD_ENTRY_ORIGINATOR) or fields.get(tags.MD_MKT, "")


def _position(fields: Fields) -> int | None:
    tag = tags.MD_PRICE_LEVEL if tags.MD_PRICE_LEVEL in fields else tags.MD_ENTRY_POSITION_NO
    return int(amount(fields, tag)) or None
