"""A desk with its algorithms, and books that the test sets. Prices are written `"10.01x1000 10.05x2000"`."""

from decimal import Decimal

from tests.core.trading.desk_bench import DeskBench
from tradenet.core.execution.algo_engine import AlgoEngine
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.venues import Venue

XY = (Venue("X", priority=1), Venue("Y"))


def levels(text):
    return [tuple(map(Decimal, level.split("x"))) for level in text.split()]


class AlgoBench(DeskBench):
    def __init__(self, venues=XY, netting_ms=None, capabilities=None, **bounds):
        self.books, self.netting_ms, self._seen = {}, netting_ms, 0
        super().__init__(capabilities=capabilities or b.BrokerCapabilities(venues=tuple(venues)), **bounds)

    def hear(self, event):
        if isinstance(event, b.Connected):
            self.algo_engine = AlgoEngine(self.desk, self.clock, self.netting_ms)
        self.desk.on_broker(event)
        self.algo_engine.on_broker(event)
        self.settle()

    def work(self):
        super().work()
        self.algo_engine.work(may_trade=True)

    def commit(self, commands, origin):
        super().commit(commands, origin)
        for command in commands:
            if isinstance(command, b.SubscribeDepth):
                key, venue = command.instrument.key, command.venue
                self.algo_engine.on_broker(self.books.get(venue) or b.NoDepth(key, venue, "not offered"))

    def show(self, venue, bids="", asks="", trades=""):
        self.books[venue] = b.Depth("S", venue, True, levels(bids), levels(asks))
        self.hear(b.Depth("S", venue, True, levels(bids), levels(asks), [*map(Decimal, trades.split())]))

    def stale(self, venue):
        self.books[venue] = b.NoDepth("S", venue, "halted", is_stale=True)
        self.hear(self.books[venue])

    def start(self, side, quantity, algo, **options):
        return self.advise(getattr(Advice, side)(quantity, "S", algo=algo, **options)).id

    def news(self):
        """The orders and cancels that the broker has been sent since the last call."""
        commands, self._seen = self.written[self._seen :], len(self.written)
        return [self._told(each) for each in commands if isinstance(each, b.Place | b.Cancel)]

    def children(self, id=None):
        return [order for order in self.ledger.open.values() if id in (None, order.parent)]

    def accept(self):
        for order in self.children():
            if order.state == "sent":
                self.report(order)

    def fill(self, order, quantity=None, price=None, status=None):
        filled = order.quantity if quantity is None else quantity
        status = status or ("filled" if filled == order.quantity else "working")
        return self.report(order, status, filled, price or order.advice.limit or 10)

    def withdraw(self):
        """The broker confirms every cancel."""
        for order in [order for order in self.children() if order.cancelling]:
            self.report(order, "cancelled", order.filled, order.average_price or 0)

    def cancel(self, id):
        self.desk.cancel(id, "ada")
        self.settle()

    def pause(self, id, is_paused=True):
        self.desk.pause(id, is_paused, "ada")
        self.settle()

    def fail_over_and_reconcile(self):
        before = self.children()
        self.fail_over()
        for order in before:
            self.report(order, "working", order.filled, order.average_price or 0, solicited=True)

    def outcome(self, id):
        return self[id].state, self[id].filled

    def _told(self, command):
        order = self.ledger.by_number(command.number)
        price = f"@{order.advice.limit.normalize():f}" if order.advice.limit else ""
        told = f"{order.venue} {order.advice.side} {order.quantity.normalize():f}{price}".strip()
        return told if isinstance(command, b.Place) else f"cancel {told}"
