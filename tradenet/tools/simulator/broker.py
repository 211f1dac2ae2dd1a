"""A simulated broker, which keeps the true record of all orders and is as unhelpful as real ones.

It processes what a dead process wrote, possibly seconds late. It reports only to the login that placed an
order, and only if that login is connected. Unless `dedup` is set, it takes the same number twice.

In an account with a past, an order fills only at the market's price. In an empty one it fills at its limit.
"""

from decimal import Decimal
from functools import partial
from itertools import count

from msgspec.structs import replace

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.auditor import Auditor
from tradenet.tools.simulator.broker_account import BrokerAccount
from tradenet.tools.simulator.broker_orders import BrokerOrder, OrderVersion
from tradenet.tools.simulator.broker_session import Hear, SimulatedSession
from tradenet.tools.simulator.market import Stock
from tradenet.tools.simulator.timeline import Action, Timeline


class SimulatedBroker:
    """Takes commands from sessions, fills orders at random, and tells the auditor of each."""

    def __init__(self, timeline: Timeline, dedup: bool, account: BrokerAccount, auditor: Auditor) -> None:
        self._timeline, self._dedup, self._account, self._auditor = timeline, dedup, account, auditor
        self.orders: list[BrokerOrder] = []  # All that the group has placed.
        self.by_number: dict[str, BrokerOrder] = {}  # Those of them that it has not forgotten.
        self.by_id: dict[str, BrokerOrder] = {}  # Likewise, with the manual ones.
        self.barred: set[str] = set()  # Numbers that it has promised the operator never to take.
        self.sessions: dict[str, SimulatedSession] = {}
        self.is_up = True
        self.delays_ms: dict[str, int] = {}  # By login: how late its gateway delivers.
        self.tells_everyone = False  # Of every fill, as the paper's broker does.
        self.fill_chance = 0.6
        self.reject_chance = 0.0
        self.loses_orders = False  # It fills what it can at once, and then knows nothing of the order.
        self.on_not_found: Action = lambda: None
        self.traded_ms = 0
        self._ids = count()
        self._busy_until_ms = 0

    @property
    def is_behind(self) -> bool:
        """Whether something that was sent long ago is still on its way, or a gateway is still slow."""
        return self._timeline.now_ms <= self._busy_until_ms or any(self.delays_ms.values())

    @property
    def working(self) -> list[BrokerOrder]:
        return [order for order in self.by_id.values() if order.is_working]

    def log_on(self, login: str, hear: Hear) -> SimulatedSession | None:
        """Open a session. Return None if the broker is down or the login is in use."""
        if not self.is_up or login in self.sessions:
            return None
        session = self.sessions[login] = SimulatedSession(self._timeline, login, hear)
        session.tell(b.Connected(), *self._mass_status())
        return session

    def close(self, session: SimulatedSession) -> None:
        if session.is_open:
            session.tell(b.Disconnected("the connection broke"))
            session.is_open = False
            del self.sessions[session.login]

    def close_all(self) -> None:
        for session in list(self.sessions.values()):
            self.close(session)

    def send(self, session: SimulatedSession, commands: list[b.Command]) -> None:
        """Carry a session's commands to the broker, as late as its gateway delivers."""
        if session.is_open:
            delay_ms = self._timeline.between(0, 2) + self.delays_ms.get(session.login, 0)
            if delay_ms > 2:
                self._busy_until_ms = max(self._busy_until_ms, self._timeline.now_ms + delay_ms)
            session.inbound.carry(delay_ms, partial(self._receive, session, commands))

    def broadcast(self, *events: b.Event) -> None:
        for session in self.sessions.values():
            session.tell(*events)

    def publish(self, stock: Stock) -> None:
        """Give out a stock's price, and trade the orders that it has reached."""
        for session in self.sessions.values():
            session.quote(stock)
        if stock.is_valued:
            self.broadcast(b.Valued(stock.instrument, stock.price.now))
        for order in self.working:
            if order.symbol == stock.name and self._price(order) is not None:
                self._plan_fills(order)

    def announce_positions(self) -> None:
        """Note that the positions have changed, and say so if this broker ever does."""
        self.traded_ms = self._timeline.now_ms
        if self._account.announces_changes:
            self.broadcast(b.HoldingsChanged())

    def fill(self, order: BrokerOrder, quantity: Decimal) -> None:
        """Fill up to `quantity` of an order, if it can trade now."""
        if not order.is_working or (price := self._price(order)) is None:
            return
        quantity = min(quantity, order.remaining)
        execution = b.Execution(f"{order.broker_id}.{next(self._ids)}", quantity, price)
        order.fills.append(execution)
        order.is_settled = False
        self._book(order, quantity, price)
        if order.is_priceless:
            self._tell(order, order.report())
        if order.executions_after_ms:
            self._later(order.executions_after_ms, partial(self._announce_fill, order, execution))
        elif order.executions_after_ms == 0:
            self._announce_fill(order, execution)
        self.announce_positions()
        for other in self.working if order.cancel_group else ():
            if other.cancel_group == order.cancel_group and other is not order:
                self.end(other, b.Status.CANCELLED)

    def bust(self, order: BrokerOrder) -> None:
        """Take back the latest fill. An order that had ended stays so, and the commission is kept."""
        order.busted.append(fill := order.fills.pop())
        order.status = b.Status.CANCELLED if order.status == b.Status.FILLED else order.status
        self._book(order, -fill.quantity, fill.price)
        self.broadcast(order.report(correction=True))
        self.announce_positions()

    def end(self, order: BrokerOrder, status: b.Status) -> None:
        if order.is_working:
            self._timeline.note(f"{order.broker_id} is {status}")
            order.status = status
            order.versions.append(order.version)
            self._tell(order, order.report())

    def forget_day(self) -> None:
        """End the day. Day orders lapse without a word, and only what is still working is remembered."""
        for order in list(self.by_id.values()):
            order.is_settled = True
            if order.is_working and order.place.tif == TimeInForce.GTC:
                continue
            if order.is_working:
                self._timeline.meet("day order forgotten", order.place.number or order.broker_id)
                order.status = b.Status.EXPIRED
                order.versions.append(order.version)
            del self.by_id[order.broker_id]
            self.by_number.pop(order.place.number, None)

    def enter(self, order: BrokerOrder) -> None:
        """Take a manual order."""
        order.broker_id = f"M{next(self._ids)}"
        order.versions = [OrderVersion(b.Status.CANCELLED, ZERO, ZERO), order.version]
        self.by_id[order.broker_id] = order
        self._timeline.note(f"{order.broker_id} is {order}")
        self._auditor.knowledge.follow(order)
        if order.place.limit or order.place.stop:
            self._tell(order, order.report())
        self.fill(order, order.remaining)

    def resize(self, order: BrokerOrder, quantity: Decimal) -> None:
        order.place = replace(order.place, quantity=quantity)
        order.versions.append(order.version)
        self._tell(order, order.report())

    def trade_by_hand(self, seen_by: str) -> None:
        """Buy one share in the account as somebody else would. Only the login `seen_by` is told."""
        place = b.Place("", Instrument("XYZ"), Side.BUY, Decimal(1), None, None, TimeInForce.DAY)
        self.enter(BrokerOrder(place, seen_by, broker_id=""))

    def _receive(self, session: SimulatedSession, commands: list[b.Command]) -> None:
        for command in commands:
            if not session.is_open and self._timeline.chance(0.2):
                return  # The rest was still in the buffer of the machine that died.
            match command:
                case b.Place():
                    self._place(session, command)
                case b.Query():
                    self._query(session, command)
                case b.Cancel():
                    self._cancel(session, command.number)
                case b.Subscribe(instrument=instrument):
                    session.subscribe(instrument.key, self._account.stock(instrument.symbol))
                case b.Unsubscribe(instrument=instrument):
                    session.unsubscribe(self._account.stock(instrument.symbol))
                case b.AskHoldings() if (answer := self._account.answer()) is not None:
                    self._timeline.note(
                        f"{session.login} asks for the positions, and is to get {_brief(answer)}"
                    )
                    self._later(self._account.list_faults.late_ms, partial(session.tell, answer))
                case b.MassStatusRequest():
                    session.tell(*self._mass_status())
                case b.SubscribeDepth(instrument=instrument):
                    stock = self._account.stock(instrument.symbol) if self._account.has_past else None
                    session.books.subscribe(instrument.key, command.venue, stock)
                case b.UnsubscribeDepth():
                    session.books.unsubscribe(command.instrument.key, command.venue)

    def _place(self, session: SimulatedSession, place: b.Place) -> None:
        timeline = self._timeline
        if place.number in self.barred:
            return
        if self._dedup and place.number in self.by_number:
            refusal = b.OrderReport(b.Report(place.number, b.Status.REJECTED, reason="too many messages"))
            session.tell(refusal if timeline.chance(0.2) else b.Duplicate(place.number))
            return
        order = BrokerOrder(place, session.login, f"B{len(self.orders)}")
        order.versions.append(order.version)
        self.by_number[place.number] = self.by_id[order.broker_id] = order
        self.orders.append(order)
        self._timeline.note(f"{order.broker_id} is {order}")
        self._auditor.accepted(order)
        if timeline.chance(self.reject_chance):
            self.end(order, b.Status.REJECTED)
        elif self.loses_orders and self._price(order) is not None:
            timeline.meet("order lost", place.number)
            order.is_silent = True
            self.fill(order, Decimal(timeline.between(1, 2 * int(place.quantity))))
            self.end(order, b.Status.CANCELLED)
        else:
            self._tell(order, order.report())
            self._plan_fills(order)
        if place.tif == TimeInForce.IOC:
            timeline.after(timeline.between(0, 300), partial(self.end, order, b.Status.CANCELLED))

    def _plan_fills(self, order: BrokerOrder) -> None:
        timeline = self._timeline
        while timeline.chance(self.fill_chance):
            part = Decimal(timeline.between(1, int(order.place.quantity) + 1))
            timeline.after(timeline.between(0, 10) ** 3, partial(self.fill, order, part))
        if self._account.has_past:
            timeline.after(timeline.between(0, 10) ** 3, partial(self.fill, order, order.remaining))

    def _price(self, order: BrokerOrder) -> Decimal | None:
        """Return the price at which the order can trade now, or None if it cannot."""
        place, stock = order.place, self._account.stock(order.symbol)
        if not self._account.has_past:
            return place.limit or stock.price.now
        if place.stop is not None and not order.is_triggered:
            if order.sign * (stock.price.now - place.stop) < 0:
                return None
            order.is_triggered = True
        touch = stock.price.now + order.sign * stock.half_spread
        return touch if place.limit is None or order.sign * (place.limit - touch) >= 0 else None

    def _book(self, order: BrokerOrder, quantity: Decimal, price: Decimal) -> None:
        order.filled += quantity
        if order.filled == order.place.quantity:
            order.status = b.Status.FILLED
        order.versions.append(order.version)
        self._timeline.note(f"{order.broker_id} trades {order.sign * quantity} {order.symbol} at {price}")
        self._account.add(order.symbol, order.sign * quantity, price)
        self._auditor.traded(order, quantity, price)

    def _announce_fill(self, order: BrokerOrder, fill: b.Execution) -> None:
        order.is_priceless = False
        for _ in range(1 + self._timeline.chance(0.1)) if fill in order.fills else ():
            events = (order.report(fill), *self._commissions(order, [fill]))
            self._tell(order, *events, to_everyone=self.tells_everyone)

    def _commissions(self, order: BrokerOrder, fills: list[b.Execution]) -> list[b.Event]:
        amount, currency = self._account.fee(order), order.place.instrument.currency or "USD"
        number, id = order.place.number, order.broker_id
        return [b.Commission(number, id, fill.id, amount, currency) for fill in fills if amount]

    def _query(self, session: SimulatedSession, query: b.Query) -> None:
        order = self.by_number.get(query.number) or self.by_id.get(query.broker_id)
        if order is not None and not order.is_silent:
            session.tell(*self._retell(order))
        elif order is None or not self._dedup:  # Or the order would be sent again until it expired.
            session.tell(b.NotFound(query.number))
            self.on_not_found()

    def _mass_status(self) -> list[b.Event]:
        """List what a logon or a mass status request is told: rates, orders and valuations."""
        if not self._account.has_past:
            return []
        orders = [each for each in self.by_id.values() if each.is_manual or each.filled or each.busted]
        told = [event for order in orders if not order.is_silent for event in self._retell(order)]
        stocks = (stock for stock in self._account.stocks.values() if stock.is_valued)
        return [
            *self._account.rates(),
            *told,
            *(b.Valued(each.instrument, each.price.now) for each in stocks),
        ]

    def _retell(self, order: BrokerOrder) -> list[b.Event]:
        report = order.report(solicited=True, correction=bool(order.busted))
        return [report, *self._commissions(order, order.fills + order.busted)]

    def _cancel(self, session: SimulatedSession, number: str) -> None:
        order = self.by_number.get(number)
        if order is None or not order.is_working:
            session.tell(b.CancelRefused(number, "too late" if order else "unknown order"))
        else:
            self.end(order, b.Status.CANCELLED)

    def _tell(self, order: BrokerOrder, *events: b.Event, to_everyone: bool = False) -> None:
        for session in self.sessions.values() if not order.is_silent else ():
            if to_everyone or order.login in ("", session.login):
                session.tell(*events)

    def _later(self, delay_ms: int, action: Action) -> None:
        if delay_ms:
            self._busy_until_ms = max(self._busy_until_ms, self._timeline.now_ms + delay_ms)
            self._timeline.after(delay_ms, action)
        else:
            action()


def _brief(answer: b.Holdings | b.NoHoldings) -> str:
    if isinstance(answer, b.NoHoldings):
        return "a refusal"
    return ", ".join(f"{row.quantity} {row.symbol}" for row in answer.positions) or "none"
