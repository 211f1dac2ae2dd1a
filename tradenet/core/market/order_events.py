"""The events of an order-by-order feed, in one form for all exchanges, and the book rebuilt from them."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Final

from tradenet.core.market.book import Book
from tradenet.errors import BadInput

MAX_EVENTS_AN_INSTANT: Final = 1_000_000


class Action(IntEnum):
    """What an event does to the book. The numbers are stored, so they must not change."""

    NOTHING = 0  # A row that leaves the book alone, such as a halt.
    ADD = 1
    REDUCE = 2  # By `size`.
    DELETE = 3
    EXECUTE = 4  # `size` of a resting order, at `price`.
    EXECUTE_HIDDEN = 5  # Of an order that was never shown.
    AUCTION = 6  # A trade outside the book.
    MODIFY = 7  # To `price` and `size`. It keeps its place only if it is no larger, at the same price.
    CLEAR = 8


class Event:
    """One message of an order-by-order feed.

    `is_bid` is the side of the resting order. `price` is 0 where the feed does not know the order.
    """

    def __init__(
        self,
        time_ns: int,
        action: Action,
        order_id: int,
        is_bid: bool,
        price: int,
        size: int,
        sequence: int = 0,
        symbol: str = "",
    ) -> None:
        self.time_ns = time_ns
        self.action = action
        self.order_id = order_id  # Not negative.
        self.is_bid = is_bid
        self.price = price
        self.size = size
        self.sequence = sequence  # The feed's own, or else the row's number.
        self.symbol = symbol

    def as_tuple(self) -> tuple[int, Action, int, bool, int, int, int, str]:
        return (
            self.time_ns,
            self.action,
            self.order_id,
            self.is_bid,
            self.price,
            self.size,
            self.sequence,
            self.symbol,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Event) and self.as_tuple() == other.as_tuple()

    def __repr__(self) -> str:
        return f"Event{self.as_tuple()}"


def instants(events: Iterable[Event]) -> Iterator[list[Event]]:
    """Yield the events of each timestamp as one list, so that nobody acts on half a sweep."""
    batch: list[Event] = []
    time_ns = 0
    for event in events:
        if event.time_ns != time_ns and batch:
            yield batch
            batch = []
        elif len(batch) >= MAX_EVENTS_AN_INSTANT:
            raise BadInput(f"more than {MAX_EVENTS_AN_INSTANT} events have the time {time_ns}")
        batch.append(event)
        time_ns = event.time_ns
    if batch:
        yield batch


class Rebuilder:
    """Keeps one symbol's book as its feed describes it.

    A feed of the best few levels, which `is_partial`, leaves out both the birth and the end of deeper orders.
    So an event may name an order that is not here, and an order here may be long gone. That shows when the
    feed trades or quotes through it.
    """

    def __init__(self, is_partial: bool = False) -> None:
        self.book = Book()
        self.is_partial = is_partial
        self.events = 0
        self.unknown = 0  # Events about an order that was never seen.
        self.stale = 0  # Orders dropped because the feed went through them.
        self.last: Event | None = None

    def apply_all(self, events: Iterable[Event]) -> None:
        for event in events:
            self.apply(event)

    def apply(self, event: Event) -> None:
        action, book = event.action, self.book
        self.events += 1
        self.last = event
        if action is Action.ADD:
            book.remove(event.order_id)  # A feed may use an id again.
            self._add(event)
        elif action is Action.DELETE:
            self._count(book.remove(event.order_id))
        elif action is Action.EXECUTE:
            if self.is_partial:
                self._drop_stale(event.is_bid, event.price + 1 if event.is_bid else event.price - 1)
            self._count(book.reduce(event.order_id, event.size))
        elif action is Action.REDUCE:
            self._count(book.reduce(event.order_id, event.size))
        elif action is Action.MODIFY:
            self._modify(event)
        elif action is Action.CLEAR:
            book.clear()

    def _count(self, size_found: int) -> None:
        if not size_found:
            self.unknown += 1

    def _add(self, event: Event) -> None:
        if self.is_partial:
            self._drop_stale(not event.is_bid, event.price)
        if event.size > 0:
            self.book.add_unchecked(event.order_id, event.is_bid, event.price, event.size)

    def _modify(self, event: Event) -> None:
        order = self.book.get(event.order_id)
        if order is None or (order.level.is_bid, order.level.price) != (event.is_bid, event.price):
            self._count(self.book.remove(event.order_id))
            self._add(event)
        elif event.size > order.size:
            self.book.requeue(event.order_id, event.size)
        else:
            self.book.reduce(event.order_id, order.size - event.size)

    def _drop_stale(self, is_bid: bool, limit: int) -> None:
        """Remove one side's orders at `limit` or better, since the feed has gone through them."""
        ladder, rank = self.book.side(is_bid), -limit if is_bid else limit
        while (
            (level := ladder.best) is not None and level.rank <= rank and (first := level.first) is not None
        ):
            self.book.remove(first.id)
            self.stale += 1
