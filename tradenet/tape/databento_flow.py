"""Databento's rows as events.

One trade is up to three rows: T for the aggressor, F for each resting order, and the C or M that takes the
size out of the book. They may be flagged apart, so they are matched over the whole of their instant.
"""

from collections.abc import Iterable, Iterator
from typing import Final

from tradenet.core.market.order_events import MAX_EVENTS_AN_INSTANT, Action, Event, Rebuilder
from tradenet.errors import BadInput
from tradenet.tape.databento_scan import LAST, SNAPSHOT, TOP_OF_BOOK, DatabentoRow


def instants(rows: Iterable[DatabentoRow], has_flags: bool) -> Iterator[list[DatabentoRow]]:
    """Group rows into those that happened at once.

    An instrument's rows up to one flagged as last take that one's time. Equal times are one instant.
    """
    unfinished: dict[str, list[DatabentoRow]] = {}
    instant: list[DatabentoRow] = []
    time_ns = waiting = 0
    for row in rows:
        if waiting + len(instant) > MAX_EVENTS_AN_INSTANT:
            raise BadInput(
                f"more than {MAX_EVENTS_AN_INSTANT} rows are simultaneous, at sequence {row.sequence}"
            )
        if not row.flags & LAST and (has_flags or row.action == ord("R") or row.flags & SNAPSHOT):
            unfinished.setdefault(row.symbol, []).append(row)
            waiting += 1
            continue
        if row.time_ns > time_ns:
            if instant:
                yield _at(time_ns, instant)
            instant, time_ns = [], row.time_ns
        if waiting and row.symbol in unfinished:
            waiting -= len(unfinished[row.symbol])
            instant += unfinished.pop(row.symbol)
        instant.append(row)
    for group in sorted(unfinished.values(), key=lambda group: group[-1].time_ns):
        if group[-1].time_ns > time_ns:
            if instant:
                yield _at(time_ns, instant)
            instant, time_ns = [], group[-1].time_ns
        instant += group
    if instant:
        yield _at(time_ns, instant)


def _at(time_ns: int, rows: list[DatabentoRow]) -> list[DatabentoRow]:
    for row in rows:
        row.time_ns = time_ns
    return rows


_TOP_IDS: Final = (0, 1)  # A top-of-book feed has no orders: one stands for the ask, and one for the bid.


class DatabentoTranslator:
    """Turns each instant's rows into events, keeping a book for each symbol."""

    def __init__(self) -> None:
        self._books: dict[str, Rebuilder] = {}
        self._events: list[Event] = []

    def events(self, instant: list[DatabentoRow]) -> list[Event]:
        self._events = []
        fills = _settle(instant)
        for row in instant:
            count = len(self._events)
            self._take(row, fills.get(row) if fills else None)
            if len(self._events) == count:
                self._emit(row, Action.NOTHING, row.order_id, 0, 0)
        return self._events

    def _take(self, row: DatabentoRow, fills: list[DatabentoRow] | None) -> None:
        action = row.action
        if action == ord("R"):
            self._emit(row, Action.CLEAR, 0, 0, 0)
        elif action == ord("T") or action == ord("F"):
            if row.size and row.has_price:
                is_outside = action == ord("T") and row.side == ord("N")
                self._emit(row, Action.EXECUTE_HIDDEN, 0, row.price, row.size)
                self._events[-1].is_bid = not is_outside and (row.side == ord("B")) == (action == ord("F"))
        elif action == ord("C"):
            left = row.size - self._execute(row, fills, row.size)
            if left:
                self._emit(row, Action.REDUCE, row.order_id, row.price, left)
        elif action == ord("N") or row.side == ord("N"):
            return
        elif row.flags & TOP_OF_BOOK:
            self._emit(row, Action.ADD, _TOP_IDS[row.side == ord("B")], row.price, row.size * row.has_price)
        elif action == ord("M"):
            self._modify(row, fills)
        elif row.has_price:
            self._emit(row, Action.ADD, row.order_id, row.price, row.size)

    def _modify(self, row: DatabentoRow, fills: list[DatabentoRow] | None) -> None:
        book = self._book(row.symbol).book
        before = book.get(row.order_id)
        executed = self._execute(row, fills, 0 if before is None else before.size)
        order = book.get(row.order_id)
        if not row.has_price:
            if order is not None:
                self._emit(row, Action.DELETE, row.order_id, order.level.price, order.size)
        elif not executed:
            self._emit(row, Action.MODIFY, row.order_id, row.price, row.size)
        elif order is None:  # An iceberg shows its next part.
            if row.size:
                self._emit(row, Action.ADD, row.order_id, row.price, row.size)
        elif order.size != row.size or order.level.price != row.price:
            self._emit(row, Action.MODIFY, row.order_id, row.price, row.size)

    def _execute(self, row: DatabentoRow, fills: list[DatabentoRow] | None, shown: int) -> int:
        """Emit an order's fills, and return how much of its shown size they took.

        What was filled beyond what the order showed was hidden.
        """
        left = shown
        if fills is not None:
            for fill in fills:
                size = min(fill.filled, left)
                if size:
                    self._emit(row, Action.EXECUTE, row.order_id, fill.price, size)
                if fill.filled > size:
                    self._emit(row, Action.EXECUTE_HIDDEN, 0, fill.price, fill.filled - size)
                left -= size
        return shown - left

    def _emit(self, row: DatabentoRow, action: Action, order_id: int, price: int, size: int) -> None:
        is_bid = row.side == ord("B")
        event = Event(row.time_ns, action, order_id, is_bid, price, size, row.sequence, row.symbol)
        self._book(row.symbol).apply(event)
        self._events.append(event)

    def _book(self, symbol: str) -> Rebuilder:
        rebuilder = self._books.get(symbol)
        if rebuilder is None:
            rebuilder = self._books[symbol] = Rebuilder()
        return rebuilder


def _settle(instant: list[DatabentoRow]) -> dict[DatabentoRow, list[DatabentoRow]] | None:
    """Return the fills behind each C or M row.

    A T or an F is left with only the size that nothing else will report.
    """
    if not any(row.action == ord("F") for row in instant):
        return None
    _count_once(instant)
    behind: dict[DatabentoRow, list[DatabentoRow]] = {}
    pending: dict[tuple[str, int], list[DatabentoRow]] = {}
    for row in instant:
        if row.action == ord("F") and row.size:
            pending.setdefault((row.symbol, row.order_id), []).append(row)
        elif (row.action == ord("C") or row.action == ord("M")) and (row.symbol, row.order_id) in pending:
            behind[row] = pending.pop((row.symbol, row.order_id))
            for fill in behind[row]:
                fill.filled, fill.size = fill.size, 0
    return behind


def _count_once(instant: list[DatabentoRow]) -> None:
    """Keep a trade from being counted both as a T row and as its fills.

    Fills use up the trades at their price. Any more are an aggressor's, or an auction's other side.
    """
    trades: dict[tuple[str, int], list[DatabentoRow]] = {}
    aggressors: set[tuple[str, int]] = set()
    for row in reversed(instant):
        if row.action == ord("T"):
            trades.setdefault((row.symbol, row.price), []).append(row)
            aggressors.add((row.symbol, row.order_id))
    fills = [row for row in instant if row.action == ord("F")]
    for fill in sorted(fills, key=lambda row: (row.symbol, row.order_id) in aggressors):
        unused = trades.get((fill.symbol, fill.price))
        if unused is None:
            continue
        left = fill.size
        while left and unused:
            size = min(left, unused[-1].size)
            left -= size
            unused[-1].size -= size
            if not unused[-1].size:
                unused.pop()
        fill.size -= left
