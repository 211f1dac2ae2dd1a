"""A desk on its own, where every draft commits at once unless a test holds it back."""

from decimal import Decimal
from itertools import count

import msgspec
from msgspec.structs import replace

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.desk.desk import Desk
from tradenet.core.trading.desk.journal_draft import OrderNumbers
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.core.trading.release_levels import LEVEL
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.ledger_state import LedgerState
from tradenet.core.trading.state.records import LevelRaised
from tradenet.core.trading.timing import Clock
from tradenet.tools.simulator.memory_storage import MemoryStorage

NOON_MS = 1_800_014_400_000


def bounds(**values):
    return msgspec.convert(values, Bounds)


class DeskBench:
    def __init__(
        self,
        limits=None,
        capabilities=None,
        halt_on_foreign=False,
        level=LEVEL,
        held=None,
        is_listing=True,
        **group_bounds,
    ):
        """With `held`, the broker lists those positions, to which a test may add."""
        self.clock = Clock(NOON_MS)
        self.clock.advance(0, NOON_MS)
        self.capabilities, self.halt_on_foreign = capabilities or b.BrokerCapabilities(), halt_on_foreign
        self.held, self.is_listing = held, is_listing
        self.limits = limits or Limits(bounds(**group_bounds))
        self.journal, self.written, self.quotes = [LevelRaised(NOON_MS, level)], [], {}
        self.ids, self.epochs = count(1), count(1)
        self.fail_over()
        self.wait(400)

    @property
    def ledger(self):
        return self.desk.ledger

    def __getitem__(self, id):
        return self.ledger.get(id)

    def fail_over(self):
        """A new Queen, who knows only what the journal says."""
        ledger = Ledger(LedgerState(self.limits), [], MemoryStorage())
        for record in self.journal:
            ledger.apply(record)
        numbers = OrderNumbers("ab", next(self.epochs), self.clock.wall_ms)
        self.desk = Desk(ledger, self.capabilities, numbers, self.clock, self.halt_on_foreign)
        self.hear(b.Connected())

    def work(self):
        self.desk.work(may_trade=True)

    def seal(self):
        self.work()
        records, commands, _ = self.desk.draft.take()
        self.journal += records
        return commands, self.desk.connection

    def commit(self, commands, origin):
        written = self.desk.committed(commands, origin, may_trade=True)
        self.written += written
        for command in written:
            if isinstance(command, b.Subscribe):
                key = command.instrument.key
                if (answer := self.quotes.get(key, b.NoQuote(key))) is not None:
                    self.desk.on_broker(answer)
            elif isinstance(command, b.AskHoldings) and self.is_listing:
                held = self.held
                self.desk.on_broker(
                    b.NoHoldings("not offered") if held is None else b.Holdings((*held.values(),))
                )

    def settle(self):
        for _ in range(3):
            self.commit(*self.seal())

    def wait(self, duration_ms):
        for _ in range(duration_ms // 20):
            self.clock.advance(self.clock.now_ms + 20, self.clock.wall_ms + 20)
            self.settle()

    def sleep(self, days=0, ms=0):
        """The wall clock jumps."""
        self.clock.wall_ms += days * 86_400_000 + ms
        self.settle()

    def hear(self, event):
        self.desk.on_broker(event)
        self.settle()

    def quote(self, symbol, bid, ask):
        self.quotes[symbol] = b.Quote(symbol, Decimal(bid), Decimal(ask))
        self.hear(self.quotes[symbol])

    def submit(self, advice, advisor="ada", replaces=""):
        advice = replace(advice, id=advice.id or f"o{next(self.ids)}")
        self.desk.queue_advice(advice, advisor, self.clock.wall_ms, replaces)
        return advice.id

    def advise(self, advice, advisor="ada", replaces=""):
        id = self.submit(advice, advisor, replaces)
        self.settle()
        return self[id]

    def report(self, order, status="working", filled=0, price=0, **fields):
        report = b.Report(order.number, b.Status(status), "B1", Decimal(filled), Decimal(price), **fields)
        self.hear(b.OrderReport(report))
        return self[order.id]

    def trade(self, advice, price):
        return self.report(self.advise(advice), "filled", advice.quantity, price)

    def sent(self, kind):
        return [command for command in self.written if isinstance(command, kind)]
