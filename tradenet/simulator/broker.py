"""A broker that keeps the truth, and is as unhelpful as real ones.

It processes what a dead process wrote, possibly seconds late. It reports only to the login that placed an
order, and only if that login is connected. Unless `dedup` is set, it takes the same number twice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from tradenet.simulator import market
from tradenet.simulator.timeline import Pipe, Timeline
from tradenet.trading import broker as b
from tradenet.trading.advice import Side, TimeInForce
from tradenet.trading.instrument import Instrument
from tradenet.trading.values import ZERO


@dataclass(slots=True)
class BrokerOrder:
    place: b.Place
    login: str
    broker_id: str
    status: b.Status = b.Status.WORKING
    filled: Decimal = ZERO


class Session:
    def __init__(self, timeline: Timeline, login: str, hear: Callable[[b.Event], None]) -> None:
        self.login, self.hear = login, hear
        self.inbound, self.outbound = Pipe(timeline), Pipe(timeline)
        self.is_open = True
        self.books: market.Books | None = None


class SimulatedBroker:
    def __init__(self, timeline: Timeline, dedup: bool, accepted: Callable[[BrokerOrder], None]) -> None:
        self._timeline, self._dedup, self._accepted = timeline, dedup, accepted
        self.orders: list[BrokerOrder] = []
        self.by_number: dict[str, BrokerOrder] = {}
        self.sessions: dict[str, Session] = {}
        self.is_up = True
        self.delays_ms: dict[str, int] = {}  # By login: how late its gateway delivers.
        self.tells_everyone = False  # Of every fill, as the paper's broker does.
        self.quoted: set[str] = set()
        self.fill_chance = 0.6
        self.reject_chance = 0.0
        self._busy_until_ms = 0

    @property
    def is_behind(self) -> bool:
        """Whether something that was sent long ago is still on its way."""
        return self._timeline.now_ms <= self._busy_until_ms

    def log_on(self, login: str, hear: Callable[[b.Event], None]) -> Session | None:
        if not self.is_up or login in self.sessions:
            return None
        session = self.sessions[login] = Session(self._timeline, login, hear)
        self._tell(session, b.Connected())
        return session

    def close(self, session: Session) -> None:
        if session.is_open:
            self._tell(session, b.Disconnected("the connection broke"))
            session.is_open = False
            del self.sessions[session.login]

    def send(self, session: Session, commands: list[b.Command]) -> None:
        if session.is_open:
            delay_ms = self._timeline.between(0, 2) + self.delays_ms.get(session.login, 0)
            if delay_ms > 2:
                self._busy_until_ms = max(self._busy_until_ms, self._timeline.now_ms + delay_ms)
            session.inbound.carry(delay_ms, partial(self._receive, session, commands))

    def fill(self, order: BrokerOrder, quantity: Decimal) -> None:
        if order.status != b.Status.WORKING:
            return
        quantity = min(quantity, order.place.quantity - order.filled)
        order.filled += quantity
        if order.filled == order.place.quantity:
            order.status = b.Status.FILLED
        execution = b.Execution(f"{order.broker_id}.{order.filled}", quantity, _price(order))
        for _ in range(1 + self._timeline.chance(0.1)):
            for login in list(self.sessions) if self.tells_everyone else [order.login]:
                self._tell(self.sessions.get(login), _report(order, execution))

    def trade_by_hand(self, seen_by: str) -> None:
        """Somebody else buys one share in the account."""
        place = b.Place("manual", Instrument("XYZ"), Side.BUY, Decimal(1), None, None, TimeInForce.DAY)
        self.fill(BrokerOrder(place, seen_by, broker_id="M"), place.quantity)

    def _receive(self, session: Session, commands: list[b.Command]) -> None:
        for command in commands:
            if not session.is_open and self._timeline.chance(0.2):
                return  # The rest was still in the buffer of the machine that died.
            match command:
                case b.Place():
                    self._place(session, command)
                case b.Query() if command.number in self.by_number:
                    self._tell(session, _report(self.by_number[command.number], solicited=True))
                case b.Query():
                    self._tell(session, b.NotFound(command.number))
                case b.Cancel():
                    self._cancel(session, command.number)
                case b.Subscribe(instrument=instrument):
                    has_quote = instrument.key in self.quoted
                    self._tell(session, (market.quote if has_quote else b.NoQuote)(instrument.key))
                case b.AskHoldings():
                    self._tell(session, b.NoHoldings("positions are not offered"))
                case b.SubscribeDepth():
                    self._books(session).subscribe(command.instrument.key, command.venue)
                case b.UnsubscribeDepth():
                    self._books(session).unsubscribe(command.instrument.key, command.venue)

    def _books(self, session: Session) -> market.Books:
        if session.books is None:
            session.books = market.Books(
                self._timeline, partial(self._tell, session), lambda: session.is_open
            )
        return session.books

    def _place(self, session: Session, place: b.Place) -> None:
        timeline = self._timeline
        if self._dedup and place.number in self.by_number:
            refusal = b.Described(b.Report(place.number, b.Status.REJECTED, reason="too many messages"))
            self._tell(session, refusal if timeline.chance(0.2) else b.Duplicate(place.number))
            return
        order = self.by_number[place.number] = BrokerOrder(place, session.login, f"B{len(self.orders)}")
        if timeline.chance(self.reject_chance):
            order.status = b.Status.REJECTED
        self.orders.append(order)
        self._accepted(order)
        self._tell(session, _report(order))
        while timeline.chance(self.fill_chance):
            part = Decimal(timeline.between(1, int(place.quantity) + 1))
            timeline.after(timeline.between(0, 10) ** 3, partial(self.fill, order, part))
        if place.tif == TimeInForce.IOC:
            timeline.after(timeline.between(0, 300), partial(self._lapse, order))

    def _lapse(self, order: BrokerOrder) -> None:
        if order.status == b.Status.WORKING:
            order.status = b.Status.CANCELLED
            self._tell(self.sessions.get(order.login), _report(order))

    def _cancel(self, session: Session, number: str) -> None:
        order = self.by_number.get(number)
        if order is None or order.status != b.Status.WORKING:
            self._tell(session, b.CancelRefused(number, "too late" if order else "unknown order"))
        else:
            order.status = b.Status.CANCELLED
            self._tell(self.sessions.get(order.login), _report(order))

    def _tell(self, session: Session | None, event: b.Event) -> None:
        if session is not None and session.is_open:
            session.outbound.carry(self._timeline.between(0, 2), partial(session.hear, event))


def _price(order: BrokerOrder) -> Decimal:
    return order.place.limit or Decimal(100)


def _report(order: BrokerOrder, execution: b.Execution | None = None, solicited: bool = False) -> b.Described:
    place = order.place
    price = _price(order) if order.filled else ZERO
    report = b.Report(
        place.number, order.status, order.broker_id, order.filled, price, execution, "", solicited
    )
    return b.Described(report, place.instrument.symbol, place.side, place.quantity, place.limit)
