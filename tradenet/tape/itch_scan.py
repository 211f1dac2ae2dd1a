"""The inner loop for Nasdaq's TotalView-ITCH 5.0.

A message starts with its type (1 byte), stock locate (2), tracking number (2) and nanoseconds since midnight
(6). Numbers are big-endian, and prices are in ten-thousandths.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Final, cast

from tradenet.core.market.book_index import Index, Indexed
from tradenet.core.market.order_events import Action, Event
from tradenet.errors import BadInput

if TYPE_CHECKING:
    from mypy_extensions import i64

PREFIX_BYTES: Final = 2
HEADER_BYTES: Final = 11
MAX_UNKNOWN_BYTES: Final = 255
MAX_TIME_NS: Final = 172_800_000_000_000
MAX_CROSS_SHARES: Final = 10_000_000_000
TICKS_PER_PRICE_UNIT: Final = 100_000
LOTS_PER_SHARE: Final = 100_000_000

_LAYOUTS: Final = {  # A type's length, and where it names its stock.
    "S": (12, 0),  # System event
    "R": (39, 11),  # Stock directory
    "H": (25, 11),  # Trading action
    "Y": (20, 11),  # Short sale restriction
    "L": (26, 15),  # Market participant's position
    "V": (35, 0),  # Circuit breaker levels
    "W": (12, 0),  # Circuit breaker status
    "K": (28, 11),  # IPO quoting period
    "J": (35, 11),  # Auction collar
    "h": (21, 11),  # Operational halt
    "A": (36, 24),  # Add
    "F": (40, 24),  # Add, attributed
    "E": (31, 0),  # Execution
    "C": (36, 0),  # Execution at another price
    "X": (23, 0),  # Partial cancel
    "D": (19, 0),  # Delete
    "U": (35, 0),  # Replace
    "P": (44, 24),  # Hidden execution
    "Q": (40, 19),  # Cross
    "B": (19, 0),  # Broken trade
    "I": (50, 28),  # Imbalance
    "N": (20, 11),  # Retail interest
    "O": (48, 11),  # Direct listing
}
LENGTHS: Final = bytes([_LAYOUTS.get(chr(kind), (0, 0))[0] for kind in range(256)])
_STOCK_AT: Final = bytes([_LAYOUTS.get(chr(kind), (0, 0))[1] for kind in range(256)])


class _ItchOrder(Indexed):
    def __init__(self, id: int, is_bid: bool, price: int, size: int) -> None:
        super().__init__(id)
        self.is_bid = is_bid
        self.price = price
        self.size = size


def _number(data: bytes, at: i64, width: i64) -> i64:
    number: i64 = 0
    end = at + width
    while at < end:
        number = number << 8 | data[at]
        at += 1
    return number


def _reference(data: bytes, at: i64) -> int:
    if data[at] > 127:  # Beyond a signed machine word.
        return int.from_bytes(data[at : at + 8], "big")
    return _number(data, at, 8)


def _ticks(data: bytes, at: i64) -> int:
    return _number(data, at, 4) * TICKS_PER_PRICE_UNIT


def _lots(data: bytes, at: i64) -> int:
    return _number(data, at, 4) * LOTS_PER_SHARE


def _is_bid(data: bytes, at: i64) -> bool:
    if data[at] != ord("B") and data[at] != ord("S"):
        raise BadInput(f"its side {chr(data[at])!r} is neither B nor S")
    return data[at] == ord("B")


class ItchScanner:
    """Turns ITCH messages into events, for the `wanted` symbols or else for all."""

    def __init__(self, wanted: frozenset[str]) -> None:
        self.symbols: set[str] = set()
        self.count = 0  # Of whole messages so far.
        self.offset = 0  # Of the next one's prefix, in the file.
        self._wanted = wanted
        self._by_locate: list[str | None] = [None] * (1 << 16)  # Empty for a stock that is not wanted.
        self._orders = Index()
        self._events: list[Event] = []
        self._time_ns = 0
        self._symbol = ""

    def scan(self, data: bytes, events: list[Event]) -> int:
        """Take every whole message. Returns how many bytes they were."""
        self._events = events
        at: i64 = 0
        end: i64 = len(data)
        while at + PREFIX_BYTES < end:
            length = self._length(data, at) + PREFIX_BYTES
            if at + length > end:
                break
            self._take(data, at + PREFIX_BYTES)
            at += length
            self.count += 1
            self.offset += length
        return at

    def _length(self, data: bytes, at: i64) -> i64:
        """Return a message's length, by its type if that is known. Some writers leave every prefix zero."""
        told, kind = _number(data, at, PREFIX_BYTES), data[at + PREFIX_BYTES]
        usual: i64 = LENGTHS[kind]
        if usual and (told == 0 or told == usual):
            return usual
        if usual:
            raise BadInput(f"is of type {chr(kind)}, which has {usual} bytes in ITCH 5.0, not {told}")
        if not (HEADER_BYTES <= told <= MAX_UNKNOWN_BYTES and chr(kind).isalpha()):
            raise BadInput(f"is not of ITCH 5.0: its type is {chr(kind)!r} and its length {told}")
        return told

    def _take(self, data: bytes, at: i64) -> None:
        kind, locate = data[at], _number(data, at + 1, 2)
        symbol = self._by_locate[locate]
        if symbol is None or kind == ord("R"):
            symbol = self._name(data, at, locate)
        if not symbol or (locate == 0 and data[at] in b"SVW"):  # These are about the whole market.
            return
        time_ns = _number(data, at + 5, 6)
        if time_ns > MAX_TIME_NS:
            raise BadInput(f"its time {time_ns} is not in nanoseconds since midnight")
        self._time_ns, self._symbol = max(self._time_ns, int(time_ns)), symbol
        at += HEADER_BYTES
        if kind == ord("A") or kind == ord("F"):
            self._add(_reference(data, at), _is_bid(data, at + 8), _ticks(data, at + 21), _lots(data, at + 9))
        elif kind == ord("D"):
            self._delete(_reference(data, at))
        elif kind == ord("U"):
            if (order := self._delete(_reference(data, at))) is not None:
                self._add(_reference(data, at + 8), order.is_bid, _ticks(data, at + 20), _lots(data, at + 16))
        elif kind == ord("X"):
            self._reduce(Action.REDUCE, _reference(data, at), _lots(data, at + 8), 0)
        elif kind == ord("E"):
            self._reduce(Action.EXECUTE, _reference(data, at), _lots(data, at + 8), 0)
        elif kind == ord("C") and data[at + 20] == ord("N"):  # Not printable: a cross will count it.
            self._reduce(Action.REDUCE, _reference(data, at), _lots(data, at + 8), 0)
        elif kind == ord("C"):
            self._reduce(Action.EXECUTE, _reference(data, at), _lots(data, at + 8), _ticks(data, at + 21))
        elif kind == ord("P"):
            is_bid = data[at + 8] == ord("B")
            self._emit(Action.EXECUTE_HIDDEN, 0, is_bid, _ticks(data, at + 21), _lots(data, at + 9))
        elif kind == ord("Q") and (shares := _reference(data, at)):
            if shares > MAX_CROSS_SHARES:
                raise BadInput(f"its cross of {shares} shares is over {MAX_CROSS_SHARES}")
            self._emit(Action.AUCTION, 0, False, _ticks(data, at + 16), shares * LOTS_PER_SHARE)
        else:
            self._emit(Action.NOTHING, 0, False, 0, 0)

    def _name(self, data: bytes, at: i64, locate: i64) -> str:
        """Learn which symbol a locate code stands for.

        The directory names each locate. In an excerpt without it, the first message that can does.
        """
        stock_at: i64 = _STOCK_AT[data[at]]
        if not stock_at:
            return ""
        symbol = data[at + stock_at : at + stock_at + 8].decode("latin-1").strip(" \0")
        self.symbols.add(symbol)
        if self._wanted and symbol not in self._wanted:
            symbol = ""
        self._by_locate[locate] = symbol
        return symbol

    def _add(self, order_id: int, is_bid: bool, price: int, size: int) -> None:
        self._orders.take(order_id)
        self._orders.add(_ItchOrder(order_id, is_bid, price, size))
        self._emit(Action.ADD, order_id, is_bid, price, size)

    def _delete(self, order_id: int) -> _ItchOrder | None:
        order = cast("_ItchOrder | None", self._orders.take(order_id))
        if order is None:
            self._emit(Action.DELETE, order_id, False, 0, 0)
        else:
            self._emit(Action.DELETE, order_id, order.is_bid, order.price, order.size)
        return order

    def _reduce(self, action: Action, order_id: int, size: int, price: int) -> None:
        order = cast("_ItchOrder | None", self._orders.find(order_id))
        if order is None:
            self._emit(action, order_id, False, 0, size)
            return
        order.size -= size
        if order.size <= 0:
            self._orders.take(order_id)
        self._emit(action if size else Action.NOTHING, order_id, order.is_bid, price or order.price, size)

    def _emit(self, action: Action, order_id: int, is_bid: bool, price: int, size: int) -> None:
        self._events.append(
            Event(self._time_ns, action, order_id, is_bid, price, size, self.count + 1, self._symbol)
        )
