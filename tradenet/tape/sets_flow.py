"""The London Stock Exchange's SETS rows, once they are in order, as events.

The files list an order that trades on arrival like any other, and its trades after it. So an order that would
cross the book waits outside, and rests with whatever is left once it no longer would.
"""

from typing import Final

from tradenet.core.market.order_events import Action, Event, Rebuilder

MAX_REMEMBERED_TRADES: Final = 100_000

# What a record is. A history row's kind is its action's letter.
LIMIT: Final = "limit"
MARKET: Final = "market"
REPORT: Final = "report"  # Of a trade that the history lacks.
NOTHING: Final = "nothing"

Fields = tuple[int, int, str, str, str, str, str, int, int, int, int]  # Those of a `SetsRow`, in its order.


class SetsRow:
    """One row of any of the three files.

    `size` is an order's or a trade's, and `left` what remains of the order. Each is -1 if not given.
    """

    def __init__(self, row: Fields) -> None:
        self.time_ns, self.sequence, self.symbol, self.kind = row[0], row[1], row[2], row[3]
        self.code, self.other_code, self.trade_code = row[4], row[5], row[6]
        self.is_bid, self.price, self.size, self.left = row[7] == 1, row[8], row[9], row[10]


class _SetsOrder:
    def __init__(self, id: int, record: SetsRow) -> None:
        self.id = id
        self.code = record.code
        self.is_bid = record.is_bid
        self.price = record.price
        self.size = record.size
        self.is_resting = False


class _Market:
    """Follows one instrument's orders, and appends its events to `events`."""

    def __init__(self, events: list[Event], record: SetsRow) -> None:
        self._events = events
        self._record = record
        self._rebuilder = Rebuilder()
        self._last_id = 0
        self._orders: dict[str, _SetsOrder] = {}
        self._waiting: dict[str, _SetsOrder] = {}  # Limit orders that cross the book, oldest first.
        self._half_told: dict[str, str] = {}  # For a trade with one row so far, whose row that was.
        self._earlier_half_told: dict[str, str] = {}
        self._early: dict[
            str, int
        ] = {}  # What is left of orders that traded this instant, before their entry.

    def take(self, record: SetsRow) -> None:
        self._record = record
        if record.kind in (LIMIT, MARKET):
            self._release()
        count = len(self._events)
        order = self._orders.get(record.code)
        if record.kind in (LIMIT, MARKET):
            self._enter(record, order)
        elif record.kind in ("P", "M"):
            self._match(record, order)
        elif record.kind == REPORT:
            self._emit(Action.AUCTION, 0, False, record.price, record.size)
        elif record.kind != NOTHING and order is not None:
            self._shrink(order, record.left if record.kind == "Z" else 0)
        elif record.kind != NOTHING:
            self._emit(Action.DELETE, 0, record.is_bid, 0, 0)
        if len(self._events) == count:
            self._emit(Action.NOTHING, 0, False, 0, 0)

    def end_instant(self) -> None:
        self._release()
        self._early.clear()

    def _enter(self, record: SetsRow, former: _SetsOrder | None) -> None:
        if former is not None:
            self._shrink(former, 0)
        self._last_id += 1
        order = _SetsOrder(self._last_id, record)
        order.size = min(order.size, self._early.pop(record.code, order.size))
        if order.size <= 0:
            return
        self._orders[order.code] = order
        if record.kind == LIMIT and not self._rest(order):
            self._waiting[order.code] = order

    def _release(self) -> None:
        if self._waiting:
            self._waiting = {code: order for code, order in self._waiting.items() if not self._rest(order)}

    def _rest(self, order: _SetsOrder) -> bool:
        facing = self._rebuilder.book.side(not order.is_bid).best
        if facing is None or not facing.is_within(order.price):
            order.is_resting = True
            self._emit(Action.ADD, order.id, order.is_bid, order.price, order.size)
        return order.is_resting

    def _match(self, record: SetsRow, order: _SetsOrder | None) -> None:
        left = 0 if record.kind == "M" else record.left
        size = record.size if record.size >= 0 or order is None or left < 0 else order.size - left
        if size > 0 and self._is_new_trade(record, size):
            self._trade(record, size, order, self._orders.get(record.other_code))
        if left >= 0 and record.code in self._orders:
            self._shrink(self._orders[record.code], left)
        elif left >= 0 and order is None:
            self._early[record.code] = left

    def _is_new_trade(self, record: SetsRow, size: int) -> bool:
        """Whether a trade is reported for the first time. Each side may have a row for it."""
        pair = f"{min(record.code, record.other_code)} {max(record.code, record.other_code)}"
        key = f"{record.trade_code} {pair}" if record.trade_code else f"{record.time_ns} {size} {pair}"
        teller = self._half_told.pop(key, "") or self._earlier_half_told.pop(key, "")
        if teller and teller != record.code:
            return False
        if len(self._half_told) >= MAX_REMEMBERED_TRADES:
            self._earlier_half_told, self._half_told = self._half_told, {}
        self._half_told[key] = record.code
        return True

    def _trade(self, record: SetsRow, size: int, own: _SetsOrder | None, other: _SetsOrder | None) -> None:
        known = [order for order in (own, other) if order is not None]
        resting = next((order for order in known if order.is_resting), None)
        if resting is not None:
            shown, price = min(size, resting.size), record.price or resting.price
            self._emit(Action.EXECUTE, resting.id, resting.is_bid, price, shown)
            if size > shown:
                self._emit(Action.EXECUTE_HIDDEN, 0, resting.is_bid, price, size - shown)
            self._resize(resting, resting.size - shown)
        elif own is not None and other is not None:
            if price := record.price or own.price or other.price:
                self._emit(Action.AUCTION, 0, False, price, size)
        else:  # With an order that was never seen.
            self._emit(Action.EXECUTE, 0, record.is_bid == (own is None), record.price, size)
        for order in known:
            if order is not resting:
                self._shrink(order, max(order.size - size, 0))

    def _shrink(self, order: _SetsOrder, left: int) -> None:
        if 0 <= left < order.size:
            if order.is_resting:
                action = Action.REDUCE if left else Action.DELETE
                self._emit(action, order.id, order.is_bid, order.price, order.size - left)
            self._resize(order, left)

    def _resize(self, order: _SetsOrder, size: int) -> None:
        order.size = size
        if not size:
            self._orders.pop(order.code, None)
            self._waiting.pop(order.code, None)

    def _emit(self, action: Action, order_id: int, is_bid: bool, price: int, size: int) -> None:
        record = self._record
        event = Event(record.time_ns, action, order_id, is_bid, price, size, record.sequence, record.symbol)
        self._rebuilder.apply(event)
        self._events.append(event)


class SetsTranslator:
    """Turns rows that are in order of time into events."""

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._markets: dict[str, _Market] = {}
        self._touched: dict[str, _Market] = {}  # In this instant.
        self._time_ns = 0

    def events(self, rows: list[Fields]) -> list[Event]:
        """Translate the next rows. Call it with no rows at the end of the files."""
        for row in rows:
            record = SetsRow(row)
            if record.time_ns != self._time_ns:
                self._end_instant()
            if record.symbol not in self._markets:
                self._markets[record.symbol] = _Market(self._events, record)
            market = self._touched[record.symbol] = self._markets[record.symbol]
            market.take(record)
            self._time_ns = record.time_ns
        if not rows:
            self._end_instant()
        events = self._events.copy()
        self._events.clear()
        return events

    def _end_instant(self) -> None:
        for market in self._touched.values():
            market.end_instant()
        self._touched.clear()
