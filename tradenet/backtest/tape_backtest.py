"""A backtest on order-by-order history, in the paper exchange's own matching engine."""

from collections.abc import Iterable, Iterator
from datetime import UTC
from decimal import Decimal

from tradenet.backtest.engine import ADVISOR, Answer, BacktestEngine
from tradenet.backtest.result import Result
from tradenet.core.market.order_events import Action, Event
from tradenet.core.market.times import to_time
from tradenet.core.market.units import SECOND_NS, to_price, to_quantity
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput, require
from tradenet.exchange import orders as exchange_orders
from tradenet.exchange.matching_engine import MatchingEngine, Step
from tradenet.exchange.replayed_market import TRADES
from tradenet.strategy.bar_maker import BarMaker
from tradenet.strategy.interface import Strategy, Trade

_STATUSES = {
    exchange_orders.ExchangeState.OPEN: b.Status.WORKING,
    exchange_orders.ExchangeState.FILLED: b.Status.FILLED,
    exchange_orders.ExchangeState.CANCELLED: b.Status.CANCELLED,
    exchange_orders.ExchangeState.EXPIRED: b.Status.EXPIRED,
    exchange_orders.ExchangeState.REJECTED: b.Status.REJECTED,
}


class VenueBroker:
    """A `BacktestBroker` that places its orders in a `MatchingEngine`."""

    def __init__(self, matching: MatchingEngine, symbol: str) -> None:
        self._matching, self._symbol = matching, symbol

    def place(self, place: b.Place) -> list[Answer]:
        terms = (place.side, place.quantity, place.limit, place.stop, place.tif)
        return answers(
            self._matching.place(
                exchange_orders.OrderRequest(ADVISOR, place.number, ADVISOR, self._symbol, *terms)
            )
        )

    def cancel(self, number: str) -> list[Answer]:
        order = self._matching.find(ADVISOR, number)
        return [] if order is None else answers(self._matching.cancel(order))


def answers(reports: Iterable[exchange_orders.ExchangeReport]) -> list[Answer]:
    """Translate the matching engine's reports into a broker's.

    A cancel that came too late needs no answer: the order's end has been reported.
    """
    return [_answer(report) for report in reports if report.event != exchange_orders.ReportKind.DECLINED]


def _answer(report: exchange_orders.ExchangeReport) -> Answer:
    order = report.order
    fill = b.Execution(f"{order.id}/{order.filled}", report.fill_quantity, report.fill_price)
    totals = (order.filled, order.average_price, fill if fill.quantity else None, order.reason)
    return b.Report(order.request.number, _STATUSES[order.state], str(order.id), *totals), report.commission


class TapeRun:
    """Steps the matching engine through its flow, and gives the strategy ticks, bars and fills.

    `symbol` is what the tape calls the instrument.
    """

    def __init__(
        self,
        strategy: Strategy,
        instrument: Instrument,
        interval: str,
        limits: Limits,
        matching: MatchingEngine,
        symbol: str,
    ) -> None:
        require(matching.rules.latency_ns > 0, "an order comes after the instant that it answers")
        self._matching, self._symbol, self._zone = (
            matching,
            symbol,
            matching.replay.zone if matching.replay else UTC,
        )
        self._backtest = BacktestEngine(strategy, instrument, interval, limits, VenueBroker(matching, symbol))
        self._runner, self._bars = self._backtest.runner, BarMaker(interval, self._zone)
        self._runner.view.book = matching.book(symbol)

    def run(self) -> Result:
        matching, backtest = self._matching, self._backtest
        self._move_to(matching.now_ns)
        self._runner.start()
        self._settle()
        second = matching.now_ns // SECOND_NS
        while (due_ns := matching.due_ns) is not None and (matching.is_replaying or self._has_fault()):
            if due_ns // SECOND_NS > second:
                second = due_ns // SECOND_NS
                self._record()
            if (bar := self._bars.close(due_ns)) is not None:
                backtest.hear(answers(matching.advance(min(self._bars.end_ns, due_ns - 1))))
                self._move_to(self._bars.end_ns)
                self._runner.bar(bar)
            else:
                self._move_to(due_ns)
                self._play(matching.step())
            self._settle()
        self._record()
        return backtest.finish()

    def _has_fault(self) -> bool:
        """Whether the flow has failed. The next step raises its fault."""
        return self._matching.replay is not None and self._matching.replay.fault is not None

    def _move_to(self, time_ns: int) -> None:
        self._backtest.set_time(time_ns)
        self._runner.advance(time_ns)

    def _play(self, step: Step) -> None:
        trades = tuple(self._trades_in(step.events))
        for trade in trades:
            self._bars.add(step.time_ns, trade.price, trade.quantity)
            self._runner.view.last = trade.price
        if step.events:
            self._backtest.quoted_ns = step.time_ns
        if step.reports:
            self._stamp()
            self._backtest.hear(answers(step.reports))
            self._backtest.settle()
        if step.events and self._runner.wants_ticks:
            self._runner.tick(step.time_ns, trades)

    def _trades_in(self, events: list[Event]) -> Iterator[Trade]:
        for event in events:
            if event.symbol != self._symbol:
                raise BadInput(
                    f"the file has {quoted(self._symbol)} and {quoted(event.symbol)}; choose with --symbol"
                )
            if event.action in TRADES and event.price > 0:
                side = None if event.action is Action.AUCTION else Side.SELL if event.is_bid else Side.BUY
                yield Trade(to_price(event.price), to_quantity(event.size), side)

    def _settle(self) -> None:
        if self._backtest.has_news:
            self._stamp()
            self._backtest.settle()

    def _record(self) -> None:
        if (price := self._price()) is not None:
            self._stamp()
            self._backtest.record(price)

    def _price(self) -> Decimal | None:
        view = self._runner.view
        bid, ask = view.best(True), view.best(False)
        return (bid + ask) / 2 if bid and ask else view.last or bid or ask

    def _stamp(self) -> None:
        self._backtest.stamp = to_time(self._runner.view.time_ns).astimezone(self._zone)
