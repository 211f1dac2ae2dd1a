"""A backtest on order-by-order history, at the paper exchange's own venue."""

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
from tradenet.exchange import orders as venue_orders
from tradenet.exchange.matching_engine import MatchingEngine, Step
from tradenet.exchange.replayed_market import TRADES
from tradenet.strategy.bar_maker import BarMaker
from tradenet.strategy.interface import Strategy, Trade

_STATUSES = {
    venue_orders.ExchangeState.OPEN: b.Status.WORKING,
    venue_orders.ExchangeState.FILLED: b.Status.FILLED,
    venue_orders.ExchangeState.CANCELLED: b.Status.CANCELLED,
    venue_orders.ExchangeState.EXPIRED: b.Status.EXPIRED,
    venue_orders.ExchangeState.REJECTED: b.Status.REJECTED,
}


class VenueBroker:
    def __init__(self, venue: MatchingEngine, symbol: str) -> None:
        self._venue, self._symbol = venue, symbol

    def place(self, place: b.Place) -> list[Answer]:
        terms = (place.side, place.quantity, place.limit, place.stop, place.tif)
        return answers(
            self._venue.place(venue_orders.OrderRequest(ADVISOR, place.number, ADVISOR, self._symbol, *terms))
        )

    def cancel(self, number: str) -> list[Answer]:
        order = self._venue.find(ADVISOR, number)
        return [] if order is None else answers(self._venue.cancel(order))


def answers(reports: Iterable[venue_orders.ExchangeReport]) -> list[Answer]:
    """A cancel that came too late needs no answer: the order's end has been reported."""
    return [_answer(report) for report in reports if report.event != venue_orders.ReportKind.DECLINED]


def _answer(report: venue_orders.ExchangeReport) -> Answer:
    order = report.order
    fill = b.Execution(f"{order.id}/{order.filled}", report.fill_quantity, report.fill_price)
    totals = (order.filled, order.average_price, fill if fill.quantity else None, order.reason)
    return b.Report(order.ticket.number, _STATUSES[order.state], str(order.id), *totals), report.commission


class TapeRun:
    """`symbol` is what the tape calls the instrument."""

    def __init__(
        self,
        strategy: Strategy,
        instrument: Instrument,
        interval: str,
        limits: Limits,
        venue: MatchingEngine,
        symbol: str,
    ) -> None:
        require(venue.rules.latency_ns > 0, "an order comes after the instant that it answers")
        self._venue, self._symbol, self._zone = venue, symbol, venue.replay.zone if venue.replay else UTC
        self._engine = BacktestEngine(strategy, instrument, interval, limits, VenueBroker(venue, symbol))
        self._runner, self._bars = self._engine.runner, BarMaker(interval, self._zone)
        self._runner.view.book = venue.book(symbol)

    def run(self) -> Result:
        venue, engine = self._venue, self._engine
        self._move_to(venue.now_ns)
        self._runner.start()
        self._settle()
        second = venue.now_ns // SECOND_NS
        while (due_ns := venue.due_ns) is not None and (venue.is_replaying or self._has_fault()):
            if due_ns // SECOND_NS > second:
                second = due_ns // SECOND_NS
                self._record()
            if (bar := self._bars.close(due_ns)) is not None:
                engine.hear(answers(venue.advance(min(self._bars.end_ns, due_ns - 1))))
                self._move_to(self._bars.end_ns)
                self._runner.bar(bar)
            else:
                self._move_to(due_ns)
                self._play(venue.step())
            self._settle()
        self._record()
        return engine.finish()

    def _has_fault(self) -> bool:
        """The next step raises it."""
        return self._venue.replay is not None and self._venue.replay.fault is not None

    def _move_to(self, time_ns: int) -> None:
        self._engine.set_time(time_ns)
        self._runner.advance(time_ns)

    def _play(self, step: Step) -> None:
        trades = tuple(self._trades_in(step.events))
        for trade in trades:
            self._bars.add(step.time_ns, trade.price, trade.quantity)
            self._runner.view.last = trade.price
        if step.events:
            self._engine.quoted_ns = step.time_ns
        if step.reports:
            self._stamp()
            self._engine.hear(answers(step.reports))
            self._engine.settle()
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
        if self._engine.has_news:
            self._stamp()
            self._engine.settle()

    def _record(self) -> None:
        if (price := self._price()) is not None:
            self._stamp()
            self._engine.record(price)

    def _price(self) -> Decimal | None:
        view = self._runner.view
        bid, ask = view.best(True), view.best(False)
        return (bid + ask) / 2 if bid and ask else view.last or bid or ask

    def _stamp(self) -> None:
        self._engine.stamp = to_time(self._runner.view.time_ns).astimezone(self._zone)
