"""The default fill model: clients queue in history's own book, and what they take from it stays taken.

History does not know of them. It goes on to modify and execute orders that a client has taken, so each of
those has a `TakenSize`, and the book shows only what history has of the order beyond that.

A client's order has an id above zero, and history's order N is here as ~N.
"""

from collections.abc import Iterator
from itertools import takewhile

from msgspec import Struct

from tradenet.core.market.book import Book, Resting
from tradenet.core.market.matching import can_fill, take
from tradenet.core.market.order_events import Action, Event
from tradenet.exchange.fills.model import Fill, FillModel
from tradenet.exchange.symbol_market import Incoming


class TakenSize(Struct):
    """How much of one of history's orders clients have taken."""

    size: int  # Of the order, in history.
    taken: int = 0


class RealisticFills(FillModel):
    """Queues clients' orders among history's by price and time, and removes what they take."""

    def __init__(self) -> None:
        self.book = Book()
        self._claims: dict[int, TakenSize] = {}
        self._clients = Book()  # Theirs again, so that finding them takes no walk through history's.

    def play(self, event: Event, is_partial: bool) -> list[Fill]:
        key = ~event.order_id
        match event.action:
            case Action.ADD:
                self._remove(key)
                return self._quote(key, event, is_partial)
            case Action.DELETE:
                self._remove(key)
            case Action.EXECUTE:
                return self._execute(key, event, is_partial)
            case Action.REDUCE:
                self._shrink(key, event.size)
            case Action.MODIFY:
                return self._modify(key, event, is_partial)
            case Action.EXECUTE_HIDDEN if event.price:
                return self._execute_hidden(event)
            case Action.CLEAR:
                self._claims.clear()
                self._drop(True, None)
                self._drop(False, None)
        return []

    def can_fill(self, order: Incoming) -> bool:
        return can_fill(self.book, order.is_buy, order.size, order.limit)

    def take(self, order: Incoming) -> list[Fill]:
        fills = []
        for key, price, size in take(self.book, order.is_buy, order.size, order.limit):
            fills.append(Fill(order.id, price, size))
            if key > 0:
                self._clients.reduce(key, size)
                fills.append(Fill(key, price, size))
            else:
                self._claims.setdefault(key, TakenSize(self._shown(key) + size)).taken += size
        return fills

    def rest(self, order: Incoming) -> None:
        for book in (self.book, self._clients):
            book.add(order.id, order.is_buy, order.limit or 0, order.size)

    def reduce(self, order_id: int, size: int) -> None:
        for book in (self.book, self._clients):
            book.reduce(order_id, size)

    def _quote(self, key: int, event: Event, is_partial: bool) -> list[Fill]:
        """Put history's order at the back of its queue, after it trades with the clients that it crosses."""
        if is_partial:
            self._drop(not event.is_bid, event.price)
        claim = self._claims.pop(key, None)
        taken = 0 if claim is None else claim.taken
        fills = self._fill(self._clients_within(not event.is_bid, event.price), event.size - taken)
        if taken := taken + _total(fills):
            self._claims[key] = TakenSize(event.size, taken)
        if event.size > taken:
            self.book.add(key, event.is_bid, event.price, event.size - taken)
        return fills

    def _modify(self, key: int, event: Event, is_partial: bool) -> list[Fill]:
        order = self.book.get(key)
        if order is not None and (order.level.is_bid, order.level.price) == (event.is_bid, event.price):
            size = self._claims[key].size if key in self._claims else order.size
            if event.size <= size:
                self._shrink(key, size - event.size)
                return []
            is_partial = False  # Its price is no news.
        self.book.remove(key)
        return self._quote(key, event, is_partial)

    def _execute(self, key: int, event: Event, is_partial: bool) -> list[Fill]:
        """Apply a trade of history.

        Whoever traded in history would have met the clients ahead of this order first.
        """
        is_bid, is_claimed = event.is_bid, key in self._claims
        if is_partial:
            self._drop(is_bid, _better(is_bid, event.price))
        if not event.price or not self._clients:
            self._shrink(key, event.size)
            return []
        fills = self._fill(self._clients_within(is_bid, _better(is_bid, event.price)), event.size)
        fills += self._fill(self._clients_ahead(key, event.price), event.size - _total(fills))
        missing = event.size - self._shrink(key, event.size)
        if is_claimed:  # A client got there first, so the next in the queue is hit.
            fills += self._fill(self._clients_first_at(is_bid, event.price), missing - _total(fills))
        return fills

    def _execute_hidden(self, event: Event) -> list[Fill]:
        """Apply a trade of a hidden order.

        Feeds are unsure of its side, but a price that is through a client's fills it either way.
        """
        fills: list[Fill] = []
        for orders in (
            self._clients_within(True, _better(True, event.price)),
            self._clients_within(False, _better(False, event.price)),
            self._clients_first_at(event.is_bid, event.price),  # Shown orders go before hidden.
        ):
            fills += self._fill(orders, event.size - _total(fills))
        return fills

    def _clients_within(self, is_bid: bool, limit: int) -> Iterator[Resting]:
        for level in self._clients.side(is_bid).within(limit):
            yield from level

    def _clients_ahead(self, key: int, price: int) -> Iterator[Resting]:
        """The clients' orders that are ahead of this one of history's in its queue.

        An order that the feed never added is older than any client's, so nobody is ahead of it.
        """
        order = self.book.get(key)
        if order is not None and order.level.price == price:
            yield from (each for each in takewhile(lambda each: each.id != key, order.level) if each.id > 0)

    def _clients_first_at(self, is_bid: bool, price: int) -> Iterator[Resting]:
        for level in self.book.side(is_bid).within(price):
            if level.price == price:
                yield from takewhile(lambda order: order.id > 0, level)

    def _fill(self, orders: Iterator[Resting], size: int) -> list[Fill]:
        """Share out up to `size`, to each at its own price."""
        fills = []
        for order in orders:
            if size <= 0:
                break
            fills.append(Fill(order.id, order.level.price, min(size, order.size)))
            size -= order.size
        for fill in fills:
            self.reduce(fill.order_id, fill.size)
        return fills

    def _shrink(self, key: int, size: int) -> int:
        """Reduce one of history's orders, and return how much of that the book still showed."""
        if (claim := self._claims.get(key)) is not None:
            claim.size -= size
            if claim.size <= 0:
                del self._claims[key]
        return self.book.reduce(key, size)

    def _remove(self, key: int) -> None:
        self.book.remove(key)
        self._claims.pop(key, None)

    def _drop(self, is_bid: bool, limit: int | None) -> None:
        """Remove history's orders at `limit` or better."""
        ladder = self.book.side(is_bid)
        if ladder.best is not None and ladder.best.is_within(limit):
            for key in [order.id for level in ladder.within(limit) for order in level if order.id < 0]:
                self._remove(key)

    def _shown(self, key: int) -> int:
        order = self.book.get(key)
        return 0 if order is None else order.size


def _better(is_bid: bool, price: int) -> int:
    return price + 1 if is_bid else price - 1


def _total(fills: list[Fill]) -> int:
    return sum(fill.size for fill in fills) if fills else 0
