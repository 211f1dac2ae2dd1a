"""A strategy, a Queen's desk and a broker, on history's clock.

    strategy --advice--> desk (limits, ledger, account) --commands--> broker --reports--> desk --> strategy

It is the desk that a group runs, with every draft committed at once. Its clock for timeouts stands still,
since this broker never falls silent.
"""

from collections import deque
from datetime import date, datetime
from decimal import Decimal
from typing import Protocol

from msgspec.structs import replace

from tradenet.backtest.result import FILL, ORDER, Entry, Point, Result
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk.desk import Desk
from tradenet.core.trading.desk.journal_draft import OrderNumbers
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.release_levels import LEVEL
from tradenet.core.trading.signs import signed
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.ledger_state import LedgerState
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import ZERO
from tradenet.errors import BadInput
from tradenet.strategy.context import Request, order_of
from tradenet.strategy.interface import Strategy
from tradenet.strategy.parameters import parameters_of
from tradenet.strategy.runner import Runner

ADVISOR = "backtest"
MAX_LOG_ENTRIES = 5_000_000
MAX_POINTS = 20_000_000

Answer = tuple[b.Report, Decimal]  # With the fee, if it announces a fill.


class BacktestBroker(Protocol):
    """What a backtest trades with. Each method gives the reports that it leads to at once."""

    def place(self, place: b.Place) -> list[Answer]: ...

    def cancel(self, number: str) -> list[Answer]: ...


class _NoArchive:
    """An empty archive of orders. No checkpoint is ever taken, so the ledger keeps every order."""

    def by_id(self, id: str) -> None:
        return None

    def by_number(self, number: str) -> None:
        return None


class BacktestEngine:
    """Passes orders and reports among the strategy, the desk and the broker, and writes the `Result`.

    Its caller moves the time, sets `runner.view`, passes on the broker's answers, and calls `settle`.
    """

    def __init__(
        self,
        strategy: Strategy,
        instrument: Instrument,
        interval: str,
        limits: Limits,
        broker: BacktestBroker,
    ) -> None:
        self._requests: deque[Request] = deque()
        self.runner = Runner(strategy, instrument, interval, self._requests.extend)
        self.result = Result(type(strategy).__name__, parameters_of(strategy), instrument.key, interval)
        self.stamp: date | datetime = date.min  # What the log calls the present.
        self.quoted_ns = 0  # When the view last changed.
        self._broker, self._key, self._clock = broker, instrument.key, Clock(0)
        self._instrument = instrument
        self._counts_days = any(each.max_daily_loss for _, each in limits.tables(ADVISOR, instrument.family))
        self._ledger = Ledger(
            LedgerState(limits, day=-(10**9), opened_day=-(10**9), level=LEVEL), [], _NoArchive()
        )
        terms, numbers = (
            b.BrokerCapabilities(kinds=frozenset(Kind), offers_holdings=False),
            OrderNumbers(ADVISOR, 1, 0),
        )
        self._desk = Desk(self._ledger, terms, numbers, self._clock, halt_on_foreign=False)
        self._changes: deque[Order] = deque()  # Which the strategy has yet to hear of.
        self._cash = ZERO
        self._desk.on_broker(b.Connected())
        self._work()

    @property
    def position(self) -> Decimal:
        held = self._ledger.account.positions.get(self._key)
        return ZERO if held is None else held.quantity

    @property
    def has_news(self) -> bool:
        """Whether `settle` has anything to do."""
        return bool(self._changes or self._requests)

    def set_time(self, time_ns: int) -> None:
        """Move the desk's wall clock.

        Call it before the view changes, so that a new day's loss counts from the last price of the old one.
        """
        wall_ms, days = time_ns // 1_000_000, self._desk.days
        if not self._counts_days or days.calendar.day_of(wall_ms) == self._ledger.state.day:
            self._clock.wall_ms = wall_ms
            return
        self._tell_quote()
        self._clock.wall_ms = wall_ms
        self._tell_quote(close=self._desk.marks.price(self._instrument))
        self._collect()

    def hear(self, answers: list[Answer]) -> None:
        """Take the broker's answers. The desk learns of them now, and the strategy at the next `settle`."""
        for report, fee in answers:
            self._desk.on_broker(b.OrderReport(report))
            order, fill = self._ledger.by_number(report.number), report.execution
            if order is not None and fill is not None:
                currency = self._ledger.state.limits.currency
                self._desk.on_broker(b.Commission(report.number, report.broker_id, fill.id, fee, currency))
                self._cash -= signed(order.advice.side, fill.quantity) * fill.price + fee
                self._log(FILL, order.advice, fill.quantity, fill.price, fee)
            self._collect()

    def settle(self) -> None:
        """Submit requests and deliver changes, until the strategy has heard all and asks for no more."""
        while self._changes or self._requests:
            if self._requests:
                self._submit(self._requests.popleft())
            else:
                self._tell(self._changes.popleft())

    def record(self, price: Decimal) -> None:
        """Add a point to the equity curve, with the position valued at this price."""
        if len(self.result.curve) >= MAX_POINTS:
            raise BadInput(f"a backtest takes {MAX_POINTS} bars or seconds at most")
        position = self.position
        self.result.curve.append(Point(self.stamp, price, position, self._cash + position * price))

    def finish(self) -> Result:
        needed, count = self.runner.strategy.bars_needed, self.runner.bar_count
        if self.result.curve and count < needed:
            raise BadInput(
                f"{self.result.strategy} needs {needed} bars for its first signal, and there are only {count}"
            )
        return self.result

    def _submit(self, request: Request) -> None:
        if isinstance(request, Advice):
            self._log(ORDER, request, request.quantity)
            self._tell_quote()
            self._desk.queue_advice(request, ADVISOR, self._clock.wall_ms)
        else:
            self._desk.cancel(request, ADVISOR)
        self._work()

    def _work(self) -> None:
        desk = self._desk
        while True:
            desk.work(may_trade=True)
            commands, desk.draft.commands = desk.draft.commands, []
            self._collect()
            if not commands:
                return
            for command in desk.committed(commands, desk.connection, may_trade=True):
                self._write(command)

    def _write(self, command: b.Command) -> None:
        match command:
            case b.Place():
                self.hear(self._broker.place(command))
            case b.Cancel():
                self.hear(self._broker.cancel(command.number))
            case b.Subscribe():
                self._tell_quote()

    def _collect(self) -> None:
        draft = self._desk.draft
        for order in draft.changed.values():
            if not order.is_open and order.state != State.FILLED:
                self._log(order.state.value, order.advice, order.quantity - order.filled, reason=order.reason)
            self._changes.append(order)
        draft.records, draft.changed = [], {}

    def _tell(self, order: Order) -> None:
        news = {"filled": order.filled, "average_price": order.average_price, "reason": order.reason or None}
        self.runner.hear(
            replace(order_of(order.advice), state=order.state, commission=order.commission, **news)
        )

    def _tell_quote(self, close: Decimal | None = None) -> None:
        view = self.runner.view
        prices = (
            price if price and price > 0 else None for price in (view.best(True), view.best(False), view.last)
        )
        bid, ask, last = prices
        age_ms = max(self._clock.wall_ms - self.quoted_ns // 1_000_000, 0)
        has_price = bid or ask or last
        self._desk.on_broker(
            b.Quote(self._key, bid, ask, last, age_ms, close=close) if has_price else b.NoQuote(self._key)
        )

    def _log(
        self,
        event: str,
        advice: Advice,
        quantity: Decimal,
        price: Decimal | None = None,
        fee: Decimal | None = None,
        reason: str = "",
    ) -> None:
        if len(self.result.log) >= MAX_LOG_ENTRIES:
            raise BadInput(f"the trade log has reached {MAX_LOG_ENTRIES} entries, which is the most")
        order = (advice.id, advice.side, quantity, advice.limit, advice.stop)
        self.result.log.append(Entry(self.stamp, event, *order, price, fee, self.position, reason or None))
