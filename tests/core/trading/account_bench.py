"""A desk with its algorithms, at a broker that has positions, prices and other people's orders."""

from decimal import Decimal
from types import SimpleNamespace

from msgspec.structs import replace

from tests.core.execution.algo_bench import AlgoBench
from tradenet.core.group.account_statements import statement
from tradenet.core.group.trading_alarms import desk_alarms, ledger_alarms
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side
from tradenet.core.trading.instrument import Instrument, parse_instrument
from tradenet.core.trading.limits import CAUTIOUS
from tradenet.core.trading.limits_table import limits_table, parse_limits
from tradenet.core.trading.signs import signed
from tradenet.core.trading.state.records import LimitsSet

HOUR_MS = 3_600_000
INIT = limits_table(CAUTIOUS)


def exact(number):
    return None if number is None else Decimal(str(number))


def holding(symbol, quantity, price=None, cost=None, close=None):
    instrument = symbol if isinstance(symbol, Instrument) else parse_instrument(symbol)
    return b.Holding(instrument.key, exact(quantity), exact(price), instrument, exact(cost), exact(close))


class AccountBench(AlgoBench):
    """`held` gives quantities, `prices` the quotes that the broker has, and the rest is a limits file."""

    def __init__(
        self, held=(), prices=(), capabilities=None, level=2, is_listing=True, halt_on_foreign=False, **limits
    ):
        self._prices = dict(prices)
        rows = {symbol: holding(symbol, quantity) for symbol, quantity in dict(held).items()}
        limits = parse_limits({"prices" if key == "fixed" else key: value for key, value in limits.items()})
        capabilities = capabilities or b.BrokerCapabilities(gives_holdings=True)
        options = {"level": level, "is_listing": is_listing, "halt_on_foreign": halt_on_foreign}
        super().__init__(capabilities=capabilities, limits=limits, held=rows, **options)

    def fail_over(self):
        self.quotes |= {key: self._quote(key, price) for key, price in self._prices.items()}
        self._prices = {}
        super().fail_over()

    def price(self, key, price, **fields):
        self.quotes[key] = replace(self._quote(key, price), **fields)
        self.hear(self.quotes[key])

    def hold(self, symbol, quantity, **fields):
        """The broker's position changes, and it says that one has."""
        self.held[symbol] = holding(symbol, quantity, **fields)
        self.hear(b.HoldingsChanged())

    def execute(self, order, price, quantity=None):
        """A fill that the broker's positions show too."""
        key, quantity = order.advice.instrument.key, exact(quantity) or order.remaining
        had = self.held.get(key) or holding(order.advice.instrument, 0)
        self.held[key] = replace(had, quantity=had.quantity + signed(order.advice.side, quantity))
        filled = order.filled + quantity
        execution = b.Execution(f"{order.number}.{filled}", quantity, exact(price))
        status, average = (
            "filled" if filled == order.quantity else "working",
            (order.cost + quantity * exact(price)) / filled,
        )
        return self.report(order, status, filled, average, execution=execution)

    def deal(self, advice, price, advisor="ada"):
        return self.execute(self.advise(advice, advisor), price)

    def manual(
        self, id, side, quantity, symbol="S", filled=0, price=0, status=None, solicited=False, **terms
    ):
        """The broker reports an order that is not the group's."""
        status = b.Status(status or ("filled" if filled == quantity else "working"))
        report = b.Report("", status, id, exact(filled), exact(price), solicited=solicited)
        terms = {key: exact(value) if key in ("limit", "stop") else value for key, value in terms.items()}
        instrument = parse_instrument(symbol)
        self.hear(
            b.OrderReport(
                report, instrument.symbol, Side(side), exact(quantity), instrument=instrument, **terms
            )
        )
        return self.ledger.by_broker_id(id)

    def set_limits(self, **limits):
        self.desk.draft.record(LimitsSet(self.clock.wall_ms, parse_limits(limits), "olga"))
        self.settle()

    def restart(self, days=0, ms=0):
        """Every manager is off for so long."""
        self.clock.wall_ms += days * 86_400_000 + ms
        self.fail_over()

    def position(self, key="S"):
        return self.ledger.account.position(key).quantity

    def verdict(self, advice, advisor="ada"):
        """The limit that denies it, or else its state."""
        order = self.advise(advice, advisor)
        return order and (order.reason.partition(":")[0] if order.state == "denied" else order.state)

    def line(self, key="S"):
        return next(line for line in self.statement.positions if line.key == key)

    def results(self):
        """Each day's, counted from the first, by advisor and symbol."""
        kept = [each for record in self.journal for each in getattr(record, "results", ())]
        totals, first = {}, next(record.day for record in self.journal if hasattr(record, "day"))
        for each in (*kept, *self.desk.days.results()):
            place = (each.day - first, each.advisor, each.symbol)
            totals[place] = None if each.profit is None else totals.get(place, 0) + each.profit
        return {place: profit for place, profit in totals.items() if profit != 0}

    @property
    def statement(self):
        return statement(1, self.desk, self.clock.wall_ms)

    @property
    def profit(self):
        return self.statement.daily_profit

    @property
    def alarms(self):
        queen = SimpleNamespace(desk=self.desk, algo_engine=self.algo_engine)
        found = (alarm.partition(": ") for alarm in (*ledger_alarms(self.ledger), *desk_alarms(queen)))
        return {code: text for code, _, text in found}

    def _quote(self, key, price):
        return None if price is None else b.Quote(key, exact(price), exact(price))
