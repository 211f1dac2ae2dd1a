"""The inner loop for market-by-order rows as Databento writes them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

from tradenet.tape.byte_cursor import BILLION, COMMA, MINUS, NEWLINE, Cursor

if TYPE_CHECKING:
    from mypy_extensions import i64

MBO_RECORD: Final = 160
MAX_SIZE: Final = 4_294_967_295
MAX_TICKS: Final = 1_000_000_000_000_000_000
MIN_TIME_NS: Final = 31_536_000_000_000_000  # 1971
MAX_TIME_NS: Final = 4_102_444_800_000_000_000  # 2100
LOTS_PER_SHARE: Final = 100_000_000
LAST: Final = 128
TOP_OF_BOOK: Final = 64
SNAPSHOT: Final = 32
ACTIONS: Final = b"ACMRTFN"
SIDES: Final = b"ABN"

_MINUTE_BYTES: Final = 17  # 2025-07-17T08:05:


class DatabentoRow:
    """One market-by-order row. `action` and `side` are the codes of their letters, and `size` is in lots."""

    def __init__(
        self,
        time_ns: int,
        action: int,
        side: int,
        price: int | None,
        size: int,
        order_id: int,
        flags: int,
        sequence: int,
        symbol: str,
    ) -> None:
        self.time_ns = time_ns
        self.action = action
        self.side = side
        self.has_price = price is not None
        self.price = price or 0
        self.size = size
        self.filled = 0  # Of an F: the size that a later row executes.
        self.order_id = order_id
        self.flags = flags
        self.sequence = sequence
        self.symbol = symbol


class DatabentoScanner:
    """Reads plain rows straight from bytes, and stops at any that needs the careful parser."""

    def __init__(self, is_raw_price: bool, has_symbol: bool) -> None:
        self.names: dict[int, str] = {}  # By instrument id.
        self._is_raw_price = is_raw_price
        self._has_symbol = has_symbol
        self._minute = b""
        self._minute_ns: i64 = 0

    def learn_minute(self, text: str, time_ns: int) -> None:
        """Remember the minute that a timestamp is in.

        The calendar is left to the careful parser, which meets the first row of each minute.
        """
        self._minute = text[:_MINUTE_BYTES].encode()
        self._minute_ns = time_ns - time_ns % (60 * BILLION)

    def scan(self, block: bytes, at: int, rows: list[DatabentoRow]) -> int:
        cursor = Cursor(block, at)
        while cursor.at < cursor.end and (row := self._row(cursor)) is not None:
            rows.append(row)
            at = cursor.at
        return at

    def _row(self, cursor: Cursor) -> DatabentoRow | None:
        began = cursor.at
        cursor.skip_cell()
        cursor.expect(COMMA)
        event_at = cursor.at
        cursor.skip_cell()
        cursor.expect(COMMA)
        record, _publisher, instrument = cursor.whole(COMMA), cursor.whole(COMMA), cursor.whole(COMMA)
        action, side = cursor.letter(), cursor.letter()
        price = self._price(cursor)
        size, _channel = cursor.whole(COMMA), cursor.whole(COMMA)
        order_id, flags = cursor.whole(COMMA), cursor.whole(COMMA)
        cursor.skip_cell()
        cursor.expect(COMMA)
        sequence = cursor.digits()
        symbol = self._symbol(cursor, instrument)
        cursor.expect(NEWLINE)
        end, cursor.at = cursor.at, began if flags & SNAPSHOT else event_at
        time_ns = self._time(cursor)
        cursor.at = end
        if not (cursor.is_plain and record == MBO_RECORD and size <= MAX_SIZE and flags < 256):
            return None
        if not (MIN_TIME_NS <= time_ns <= MAX_TIME_NS and action in ACTIONS and side in SIDES):
            return None
        return DatabentoRow(
            time_ns, action, side, price, size * LOTS_PER_SHARE, order_id, flags, sequence, symbol
        )

    def _time(self, cursor: Cursor) -> i64:
        began = cursor.at
        number = cursor.digits()
        if cursor.takes(COMMA):
            return number
        if cursor.data[began : began + _MINUTE_BYTES] != self._minute:
            return 0
        cursor.at = began + _MINUTE_BYTES
        within_ns = cursor.billionths()
        cursor.expect(ord("Z"))
        cursor.expect(COMMA)
        return self._minute_ns + within_ns if within_ns < 60 * BILLION else 0

    def _price(self, cursor: Cursor) -> int | None:
        if cursor.takes(COMMA):
            return None
        is_negative = cursor.takes(MINUS)
        ticks = cursor.digits() if self._is_raw_price else cursor.billionths()
        cursor.expect(COMMA)
        if ticks > MAX_TICKS:
            cursor.is_plain = False
        return -ticks if is_negative else ticks

    def _symbol(self, cursor: Cursor, instrument: int) -> str:
        """Return the instrument's known symbol. A new name is left to the careful parser."""
        symbol = self.names.get(instrument)
        if symbol is None:
            cursor.is_plain = False
            return ""
        if self._has_symbol:
            cursor.expect(COMMA)
            began = cursor.at
            cursor.skip_cell()
            if cursor.data[began : cursor.at].decode() != symbol:
                cursor.is_plain = False
        return symbol
