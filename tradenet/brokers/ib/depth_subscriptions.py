"""The books that the Queen has asked for."""

from msgspec.structs import replace

from tradenet.brokers.depth_levels import changed_levels
from tradenet.brokers.ib.contracts import Contract
from tradenet.brokers.ib.data_farms import Farms
from tradenet.brokers.ib.depth_watch import RESTART_MS, DepthView, DepthWatch, stop_of
from tradenet.brokers.ib.replies import DepthReply, GatewayNotice
from tradenet.brokers.ib.requests import AskDepth, AskTicks
from tradenet.brokers.ib.send_queue import Lane, SendQueue
from tradenet.core.trading.broker_messages import Depth, NoDepth
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import printable

MAX_BOOKS = 1000


class _Book:
    """The `DepthChannel` of one watch, and what the Queen has been told of its book."""

    def __init__(self, key: str, venue: str, contract: Contract, depths: "IbDepthSubscriptions") -> None:
        self.key, self.venue = key, venue
        self._send_queue, self._owners = depths.send_queue, depths.owners
        self._told: DepthView | None = None
        self._is_stale = False
        self.watch = DepthWatch(contract, self, depths.clock)

    def new_id(self) -> int:
        return self._send_queue.new_id()

    def ask(self, request: AskDepth | AskTicks) -> None:
        self._owners[request.id] = self
        self._send_queue.queue(Lane.BACKGROUND, request)

    def stop(self, request: AskDepth | AskTicks) -> None:
        self.forget(request)
        if not self._send_queue.withdraw(request):
            self._send_queue.queue(Lane.BACKGROUND, stop_of(request))

    def forget(self, request: AskDepth | AskTicks) -> None:
        del self._owners[request.id]

    def warn(self, text: str) -> None:
        self._send_queue.warnings.append(f"the book of {self.key} at {self.venue or 'its own route'}: {text}")

    def tell_loss(self) -> bool:
        """Tell the Queen if the book has been lost. Return whether it has ended for good."""
        if (loss := self.watch.take_loss()) is None:
            return False
        if loss.is_final or not self._is_stale:
            self.warn(loss.reason)
            self._send_queue.tell(NoDepth(self.key, self.venue, printable(loss.reason), not loss.is_final))
        self._told, self._is_stale = None, True
        return loss.is_final

    def tell_news(self) -> None:
        if (view := self.watch.look()) is None:
            return
        told, self._told, self._is_stale = self._told, view, False
        bids = changed_levels(told.bids if told else {}, view.bids)
        asks = changed_levels(told.asks if told else {}, view.asks)
        if told is None or bids or asks or view.trades:
            self._send_queue.tell(Depth(self.key, self.venue, told is None, bids, asks, view.trades))


class IbDepthSubscriptions:
    """Keeps a `DepthWatch` for each book, and tells the Queen of its changes."""

    def __init__(self, send_queue: SendQueue, clock: Clock) -> None:
        self.send_queue, self.clock = send_queue, clock
        self.owners: dict[int, _Book] = {}  # By the id of a request that stands.
        self._books: dict[tuple[str, str], _Book] = {}  # By key and venue.
        self._farms = Farms()

    def subscribe(self, key: str, venue: str, contract: Contract) -> None:
        self.drop(key, venue)
        if len(self._books) >= MAX_BOOKS:
            self.send_queue.tell(NoDepth(key, venue, f"{MAX_BOOKS} books are followed already"))
            return
        book = _Book(key, venue, replace(contract, exchange=venue or contract.exchange), self)
        self._books[key, venue] = book
        if self._farms.broken:
            book.watch.interrupt(self._farms.outage, pause_ms=0)

    def drop(self, key: str, venue: str) -> None:
        if (book := self._books.pop((key, venue), None)) is not None:
            book.watch.stop()

    def drop_all(self) -> None:
        """End every subscription.

        The Queen cannot tell an outage from a broken socket, so after either she subscribes again.
        """
        for key, venue in list(self._books):
            self.drop(key, venue)

    def interrupt(self, reason: str) -> None:
        for book in self._books.values():
            book.watch.interrupt(reason, RESTART_MS)

    def hear(self, reply: DepthReply) -> None:
        if (book := self.owners.get(reply.id)) is not None:
            book.watch.hear(reply)
        elif isinstance(reply, GatewayNotice):
            self._farms.hear(reply)
            for book in self._books.values() if self._farms.broken else ():
                book.watch.interrupt(self._farms.outage, pause_ms=0)

    def publish(self) -> None:
        for name, book in list(self._books.items()):
            if book.tell_loss():
                del self._books[name]
            elif not self._farms.broken:
                book.tell_news()
