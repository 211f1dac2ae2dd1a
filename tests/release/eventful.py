"""A desk to which everything happens at random, whether or not a real broker would do it in that order."""

from decimal import Decimal
from random import Random

from msgspec.structs import replace

from tests.core.trading.desk_bench import DeskBench, bounds
from tradenet import Advice, Side
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.instrument import parse_instrument
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.state import records as r

SYMBOLS = ["AAPL", "AAPL", "SAP", "SAP@EUR", "FX:EURUSD", "FUT:ES:202712"]
LIMITS = [
    Limits(),
    Limits(bounds(max_position=30)),
    Limits(bounds(max_gross_exposure=9000, max_daily_loss=500, max_repeats=3)),
]


class Eventful(DeskBench):
    def __init__(self, seed, level):
        self._random = Random(seed)
        self._pick = self._random.choice
        super().__init__(
            capabilities=b.BrokerCapabilities(looks_up=self._pick([True, False])), level=level, held={}
        )
        self.advice = {}
        self.desk.draft.record(r.LimitsSet(1, self._pick(LIMITS), "m1"))

    def run(self, steps):
        common = [self._advise, self._report, self._report, self._quote, self._pass_time]
        rare = [self._trade_elsewhere, self._change_holding, self._split, self._value, self._charge]
        rare += [self._forget, self._operate, self._cancel, self._turn_day, self.fail_over]
        for _ in range(steps):
            self._pick(common * 2 + rare)()
            self.settle()
        return self

    def commit(self, commands, origin):
        super().commit(commands, origin)
        for command in commands:
            if isinstance(command, b.LookUp):
                self.desk.on_broker(self._listing(command.instrument))

    def _listing(self, asked):
        terms = {"multiplier": 50, "trading_class": "ES"} if asked.expiry else {}
        return b.Listing(asked, currency=asked.currency or "USD", **terms)

    def _instrument(self):
        asked = parse_instrument(self._pick(SYMBOLS))
        return replace(asked, multiplier=50, trading_class="ES") if asked.expiry else asked

    def _price(self):
        return Decimal(self._pick([0, 50, 99, 100, 100, 101, 200]))

    def _order(self):
        return self._pick(
            [each for each in self.ledger.in_memory() if each.released_ms or not each.advisor] or [None]
        )

    def _advise(self):
        terms = self._pick([{}, {}, {"limit": 95}, {"limit": 105, "tif": "gtc"}, {"stop": 90}])
        advice = self._pick([Advice.buy, Advice.sell])(self._pick([2, 10, 20]), self._pick(SYMBOLS), **terms)
        id = self.submit(advice)
        self.advice[id] = replace(advice, id=id)

    def _report(self):
        if (order := self._order()) is None:
            return
        filled = self._pick([order.filled, order.quantity, order.quantity, order.quantity // 2])
        added, price = filled - order.filled, self._price()
        execution = b.Execution(f"e{next(self.ids)}", added, price) if added > 0 else None
        status = self._pick([b.Status.WORKING] * 5 + list(b.Status))
        report = b.Report(
            order.number,
            status,
            order.broker_id or order.id,
            filled,
            self._pick([price, Decimal(0)]),
            self._pick([execution, None]),
        )
        report = replace(report, solicited=self._pick([True, False]), correction=self._random.random() < 0.1)
        advice = order.advice
        quantity = order.quantity * self._pick([1, 1, 1, 2])
        self.hear(
            b.OrderReport(
                report,
                advice.symbol,
                order.side,
                quantity,
                advice.limit and self._pick([advice.limit, Decimal(96)]),
                stop=advice.stop,
            )
        )
        self._hold(advice.instrument.key)

    def _hold(self, key):
        position = self.ledger.account.position(key)
        instrument = replace(position.instrument, qualifier="")
        self.held[key] = b.Holding(instrument.key, position.quantity, None, instrument)

    def _trade_elsewhere(self):
        instrument, report = self._instrument(), b.Report("", b.Status.WORKING, f"f{next(self.ids)}")
        limit, stop = self._pick([(None, None), (Decimal(95), None), (None, Decimal(90))])
        terms = (Decimal(10), limit, instrument, stop, self._pick(list(TimeInForce)), self._pick(["", "oca"]))
        self.hear(b.OrderReport(report, instrument.key, self._pick(list(Side)), *terms))

    def _change_holding(self):
        instrument, prices = self._instrument(), [self._pick([self._price(), None]) for _ in range(3)]
        quantity = Decimal(self._pick([-10, 0, 10, 40]))
        self.held[instrument.key + instrument.currency] = b.Holding(
            instrument.key, quantity, prices[0], instrument, *prices[1:]
        )
        self.hear(b.HoldingsChanged())

    def _split(self):
        if (held := self.held.get("AAPL")) is not None:
            self.held["AAPL"] = replace(held, quantity=held.quantity * 2, price=Decimal(50), cost=Decimal(50))
            self.quote("AAPL", 50, 50)

    def _quote(self):
        key, price = self._pick([*self.ledger.account.instruments(), "AAPL"]), self._price()
        source = self._pick([b.Source.LIVE, b.Source.LIVE, b.Source.DELAYED])
        self.quotes[key] = b.Quote(key, price, price + 1, source=source, close=Decimal(98))
        self.hear(self.quotes[key])

    def _value(self):
        self.hear(b.Valued(self._instrument(), self._price()))
        self.hear(b.Rates({"USD": Decimal(1), "EUR": Decimal("1.1")}))

    def _charge(self):
        if (order := self._order()) is not None and order.executions:
            self.hear(b.Commission(order.number, order.broker_id, order.executions[-1], Decimal(1), "USD"))

    def _forget(self):
        if (order := self._order()) is not None and order.advisor:
            self.hear(b.NotFound(order.number))

    def _operate(self):
        for id in list(self.ledger.unknown)[:1]:
            self.desk.resolve(id, "m1")
        if self._random.random() < 0.2:
            self.desk.halt("by m1", "m1")
        else:
            self.desk.draft.record(r.Resumed(self.clock.wall_ms, "m1"))

    def _cancel(self):
        if (order := self._order()) is not None and order.advisor:
            self.desk.cancel(order.id, "ada")

    def _pass_time(self):
        for _ in range(self._pick([1, 5])):
            self.clock.advance(self.clock.now_ms + 500, self.clock.wall_ms + 500)
            self.settle()

    def _turn_day(self):
        self.sleep(days=1)
