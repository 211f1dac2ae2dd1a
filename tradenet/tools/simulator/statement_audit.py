"""Compares what the Queen says of the account with the auditor's books, at a time when nothing is moving."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from itertools import product
from typing import TypeVar

from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.advice import Side
from tradenet.core.trading.broker_messages import Checked, Source
from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.broker_account import EURO
from tradenet.tools.simulator.broker_orders import BrokerOrder, sign_of
from tradenet.tools.simulator.market import Stock
from tradenet.tools.simulator.simulated_group import SimulatedGroup
from tradenet.tools.simulator.timeline import Violation
from tradenet.tools.simulator.true_books import NOBODY, NOTHING, Line, Span

Answer = TypeVar("Answer", bound=q.Answer)


class StatementAudit:
    """Compares positions, orders, money, history and alarms with the truth."""

    def __init__(self, group: SimulatedGroup) -> None:
        self._group, self._account, self._books = group, group.account, group.auditor.books

    def differences(self) -> Iterator[str]:
        """Describe each difference. The Queen is asked as an operator would ask, so time passes."""
        statement = self._ask(q.AskAccount, q.Statement)
        yield from self._in_positions(statement)
        if not self._account.has_past:
            yield from self._in_reach()
        if self._account.has_past and (queen := self._group.queen) is not None:
            yield from self._in_orders(queen.desk.ledger)
            yield from self._in_money(statement, queen.desk.ledger)
            yield from self._in_history()
            yield from self._in_alarms(queen.desk.ledger)

    def _in_positions(self, statement: q.Statement) -> Iterator[str]:
        lines = [line for line in statement.positions if not line.symbol.startswith("FX:")]
        for name, stock in self._account.stocks.items():
            own = [line for line in lines if _name(line.symbol) == name and line.quantity]
            held, shares = [line.quantity for line in own], self._books.shares(name)
            if held != [shares] * bool(shares):
                yield f"position: {name} is {shares}, and she has {held}"
            for line in own if self._account.has_past else ():
                if line.mark != stock.price.now or line.mark_source in (Source.JOURNAL, Source.FILL):
                    yield f"mark: {name} is at {stock.price.now}; she has {line.mark} by {line.mark_source}"
                if (line.average_price or ZERO) <= 0:
                    yield f"booked at zero: {name} is said to have cost {line.average_price}"

    def _in_reach(self) -> Iterator[str]:
        """Check `max_position` against the resting orders.

        Where only the group trades, she has cancelled whatever a closing order left over the limit.
        """
        most = self._group.limits.group.max_position
        for name, side in product(self._account.stocks, Side):
            ordered = sum(order.remaining for order in self._working(name, side))
            reach = sign_of(side) * self._books.shares(name) + ordered
            if most is not None and reach > most + self._group.auditor.lost_cancels(name, side):
                yield f"limit exceeded: resting orders could take {name} to {reach}, above {most}"

    def _in_orders(self, ledger: Ledger) -> Iterator[str]:
        for (owner, name), lot in self._books.lots.items():
            currency = self._account.stock(name).instrument.currency
            stake = ledger.own_position(owner, f"{name}@{currency}" if currency else name)
            if owner != NOBODY and stake != lot.shares:
                yield f"own position: {owner} has {lot.shares} {name}, and she has {stake}"
        manual = (order for order in self._group.broker.working if order.is_manual)
        truth = sorted((order.broker_id, order.remaining) for order in manual)
        hers = sorted(
            (order.broker_id, order.remaining) for order in ledger.open.values() if not order.advisor
        )
        if truth != hers:
            yield f"foreign orders: {truth} are open, and she has {hers}"

    def _in_money(self, statement: q.Statement, ledger: Ledger) -> Iterator[str]:
        if (statement.day, statement.checked) != (self._books.day, Checked.CHECKED):
            yield f"day: it is {self._books.day}; she has {statement.day}, and positions {statement.checked}"
        profit = gross = NOTHING
        for name, stock in self._account.stocks.items():
            rate = self._books.rate(stock)
            profit = profit.plus(self._books.profit(name, Span.of(stock.price.now), ZERO).times(rate))
            long, short = (self._exposure(stock, side) for side in Side)
            gross = gross.plus(Span(max(long.least, short.least), max(long.most, short.most)).times(rate))
        if not profit.holds(statement.daily_profit):
            yield f"profit: today's is {profit}, and she has {statement.daily_profit}"
        if not ledger.unknown and not gross.holds(statement.gross_exposure):
            yield f"gross exposure: it is {gross}, and she has {statement.gross_exposure}"

    def _exposure(self, stock: Stock, side: Side) -> Span:
        """Return what the position and the orders on one side may be worth.

        An order is worth its limit, its stop or a price that the stock has had, even before a split.
        """
        orders = self._working(stock.name, side)
        groups = {each.cancel_group or each.broker_id: each for each in orders}  # A pair is of one size.
        held = sign_of(side) * self._books.shares(stock.name)
        stated = (order.place.limit or order.place.stop or stock.price.now for order in orders)
        path, margin = stock.price.path, 3 * stock.price.step  # A close or a touch is off the path.
        any_price = Span.of(min(path) - margin, (max(path) + margin) * stock.price.ratio, *stated)
        if held < 0:
            return any_price.times(Span.of(held + sum(order.remaining for order in groups.values())))
        total = Span.of(held * stock.price.now)
        for order in groups.values():
            cap = order.place.limit if side == Side.BUY and not order.cancel_group else None
            total = total.plus((Span.of(cap) if cap else any_price).times(Span.of(order.remaining)))
        return total

    def _working(self, name: str, side: Side) -> list[BrokerOrder]:
        return [each for each in self._group.broker.working if (each.symbol, each.place.side) == (name, side)]

    def _in_history(self) -> Iterator[str]:
        truth = self._books.history()
        hers: defaultdict[int, dict[Line, Decimal]] = defaultdict(dict)
        unpriced = set()
        for result in self._history(min(truth) - 1, max(truth) + 400):
            line = (result.advisor, _name(result.symbol))
            if result.profit is None and self._group.has_had_wrong_date:
                unpriced.add((result.day, line[1]))  # The day may have been turned before the first price.
            elif result.profit is None:
                yield f"history: she has no profit for {line} on day {result.day}"
            else:
                rate = self._account.euro.now if result.currency == EURO else 1
                hers[result.day][line] = hers[result.day].get(line, ZERO) + result.profit * rate
        for day in sorted(truth.keys() | hers.keys()):
            for line in sorted(truth.get(day, {}).keys() | hers[day].keys()):
                profit, her_profit = truth.get(day, {}).get(line, NOTHING), hers[day].get(line, ZERO)
                if not profit.holds(her_profit) and (day, line[1]) not in unpriced:
                    yield f"history: {line} made {profit} on day {day}, and she has {her_profit:.2f}"

    def _in_alarms(self, ledger: Ledger) -> Iterator[str]:
        auditor, alarms = self._group.auditor, self._ask(q.AskStatus, q.GroupStatus).alarms
        yield from (f"alarm: {each}" for each in alarms if each.startswith(("positions-unknown", "unpriced")))
        for failure in auditor.protection.failures(ledger, auditor.placed):
            if not any(alarm.startswith("unprotected") for alarm in alarms):
                yield f"silent failure: the stop {failure}"

    def _history(self, first_day: int, last_day: int) -> Iterator[DayResult]:
        cursor: int | None = 0
        if (machine := self._group.queen_machine) is not None:
            self._group.auditor.restore(machine.storage)
        while cursor is not None:
            ask = partial(q.AskHistory, first_day=first_day, last_day=last_day, cursor=cursor)
            page = self._ask(ask, q.HistoryPage)
            cursor = page.cursor
            yield from page.results

    def _ask(self, make: Callable[[int], q.Request], kind: type[Answer]) -> Answer:
        operator = self._group.operator
        call = operator.call(make)
        self._group.run_until(lambda: call in operator.answers, f"a {kind.__name__}", 60_000)
        if not isinstance(answer := operator.answers.pop(call), kind):
            raise Violation(f"stuck: she gave {answer} for a {kind.__name__}")
        return answer


def _name(key: str) -> str:
    return key.partition("@")[0]
