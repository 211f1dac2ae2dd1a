"""The exchange without a protocol: orders and the time go in, and reports come out.

Time is in nanoseconds since 1970 UTC, and moves only by `advance` or `step`. Over a `Flow` it is
history's own. A live driver calls `advance` with the time that it has reached. A backtest calls `step`
until `due_ns` is None; replay.py shows the loop.

At one time, the day turns first, then history plays its whole instant, then the stops that it reached run,
and last come the clients' instructions that arrive then. Day orders end at midnight in the tape's zone, and
at the end of the replay.

With a latency, `place` still gives its verdict at once, as a broker does. The order reaches the book later,
as do modifications and cancels, in the order sent. So `cancel` and `modify` may return nothing. Their answer
comes with a later step, and is `DECLINED` if the order had finished by then.
"""

from collections import deque
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, time, timedelta, tzinfo
from decimal import Decimal
from functools import partial

from msgspec import Struct

from tradenet.core.market import order_events
from tradenet.core.market.book import Book, Level
from tradenet.core.market.units import SECOND_NS, TICKS_PER_CENT, to_lots, to_price, to_quantity, to_ticks
from tradenet.core.trading.advice import Side
from tradenet.core.trading.values import check_amount, plain, quoted
from tradenet.errors import BadInput, BrokenInvariant, require
from tradenet.exchange.order_store import OrderStore
from tradenet.exchange.orders import (
    ChangeRequest,
    ClientPosition,
    Destination,
    ExchangeOrder,
    ExchangeReport,
    ExchangeState,
    OrderRequest,
    ReportKind,
    Rules,
    TopOfBook,
    Touch,
)
from tradenet.exchange.replay import Flow
from tradenet.exchange.symbol_market import Incoming, MarketDriver, SymbolMarket
from tradenet.exchange.symbol_markets import SymbolMarkets

MAX_OPEN_ORDERS = 1_000_000
MAX_ORDERS = 10_000_000
MAX_UNDER_WAY = 1_000_000  # Instructions, beyond which a cancel or a modification is declined.
EVENTS_PER_TURN = 500  # Then, at the end of an instant, clients get a turn, however far behind the replay is.

NUMBER_USED = "the account has already used this order number"


class Step(Struct, frozen=True):
    """What happened in one call of `MatchingEngine.step`."""

    time_ns: int
    events: list[order_events.Event]  # None at all if only the day turned, or an instruction arrived.
    reports: list[ExchangeReport]


class MatchingEngine:
    """Accepts, matches, modifies and cancels the orders of every symbol and destination.

    A symbol that is neither in `drivers` nor history's gets a seeded market when it is first named.

    With a `seed` of None it gets an empty book instead, until history names it.
    """

    def __init__(
        self,
        now_ns: int,
        seed: int | None = 0,
        drivers: Mapping[str, MarketDriver] | None = None,
        rules: Rules | None = None,
        replay: Flow | None = None,
    ) -> None:
        self.seed = seed or 0
        self.rules = rules or Rules()
        self.replay = replay
        self.now_ns = self._asked_ns = now_ns
        self._zone = UTC if replay is None else replay.zone
        self._midnight_ns = _next_midnight_ns(now_ns, self._zone)
        self._store = OrderStore(self.rules.fees)
        self._under_way: deque[tuple[int, Callable[[], None]]] = deque()
        if self.rules.destinations and replay is not None:
            raise BadInput("a replay or a scenario is of one venue, so no others can be named beside it")
        opening = (self._store, now_ns, seed, to_ticks(self.rules.tick))
        self._markets = SymbolMarkets(*opening, drivers or {}, replay, Destination())
        self._routed = {
            each.name: SymbolMarkets(*opening, {}, None, each) for each in self.rules.destinations
        }

    @classmethod
    def over(cls, replay: Flow, rules: Rules | None = None, seed: int | None = None) -> "MatchingEngine":
        """Make an engine that plays this flow. It starts at the first instant, which is yet to be played."""
        return cls(replay.start_ns, seed, None, rules, replay)

    @property
    def is_replaying(self) -> bool:
        return self.replay is not None and self.replay.due_ns is not None

    @property
    def due_ns(self) -> int | None:
        """The time of the next `step`. None once history has ended and no instruction is under way."""
        due_ns = self._under_way[0][0] if self._under_way else None
        if (replay := self.replay) is not None:
            if replay.fault is not None:
                return self.now_ns
            if replay.due_ns is not None and (due_ns is None or replay.due_ns < due_ns):
                due_ns = replay.due_ns
        return None if due_ns is None else min(due_ns, self._midnight_ns)

    @property
    def is_behind(self) -> bool:
        """Whether there was more to do than the last `advance` had room for."""
        return self.now_ns < self._asked_ns or any(
            each.is_behind for each in (self._markets, *self._routed.values())
        )

    def step(self) -> Step:
        """Do all that is due at `due_ns`. After the last whole instant of a faulty tape, raises its fault."""
        if self.replay is not None and self.replay.fault is not None:
            raise self.replay.fault
        due_ns = self.due_ns
        require(due_ns is not None, "a venue steps only while something is due")
        events = self._play(due_ns or 0)
        return Step(self.now_ns, events, self._store.take_reports())

    def advance(self, now_ns: int) -> list[ExchangeReport]:
        """Go as far towards this time as one turn allows. A turn also ends where the replay does."""
        if self.replay is not None and self.replay.fault is not None:
            raise self.replay.fault
        self._asked_ns = now_ns
        room, was_replaying = EVENTS_PER_TURN, self.is_replaying
        while (due_ns := self.due_ns) is not None and due_ns <= now_ns:
            room -= len(self._play(due_ns)) or 1
            if room <= 0 or self.is_replaying != was_replaying:
                break
        else:
            self._move_to(now_ns)
        return self._store.take_reports()

    def place(self, request: OrderRequest, fault: str = "") -> list[ExchangeReport]:
        """Accept or reject an order, and match it. The first report is the verdict on it.

        `fault` is what a front found wrong with it.
        """
        if self._store.find(request.account, request.number) is not None:
            self._store.turn_away(request, ReportKind.DUPLICATE, NUMBER_USED)
        elif self._store.order_count >= MAX_ORDERS:
            self._store.turn_away(request, ReportKind.REJECTED, _full())
        elif fault := fault or self._fault_in(request):
            self._store.reject(request, fault)
        elif self.rules.latency_ns:
            self._store.accept(request)
            self._send(partial(self._arrive, request))
        else:
            market = self._current(request)
            self._enter(market, self._store.accept(request), request, request.quantity, request.stop)
        return self._store.take_reports()

    def cancel(self, order: ExchangeOrder, change: ChangeRequest | None = None) -> list[ExchangeReport]:
        """Cancel an order, as `find` has just given it."""
        if fault := self._fault_in_change(order):
            self._store.decline(order, fault, change)
        else:
            self._send(partial(self._cancel, order.request, change))
        return self._store.take_reports()

    def modify(
        self, order: ExchangeOrder, request: OrderRequest, change: ChangeRequest | None = None
    ) -> list[ExchangeReport]:
        """Give an order another quantity, other terms or another number. It loses its place in the queue,
        unless it is no larger and its terms are the same."""
        if fault := self._fault_in_change(order) or self._fault_in_terms(order.request, request):
            self._store.decline(order, fault, change)
        else:
            if request.number != order.request.number:
                self._store.reserve(order, request.number)
            self._send(partial(self._modify, request, change))
        return self._store.take_reports()

    def fill(self, order: ExchangeOrder, quantity: Decimal, price: Decimal) -> ExchangeReport:
        """Trade an open order with somebody outside the book, which leaves the last price alone."""
        check_amount(quantity, "quantity")
        check_amount(price, "price")
        if quantity > order.remaining:
            raise BadInput(f"the order has only {plain(order.remaining)} left to fill")
        market = self._holding(order.request)
        if quantity == order.remaining:
            market.withdraw(order.id)
        else:
            market.reduce(order.id, to_lots(quantity))
        self._store.fill(order.id, to_lots(quantity), to_ticks(price), True)
        (report,) = self._store.take_reports()
        return report

    def find(self, account: str, number: str) -> ExchangeOrder | None:
        return self._store.find(account, number)

    def open_orders(self, account: str) -> list[ExchangeOrder]:
        """The account's open orders, oldest first."""
        return self._store.open_orders(account)

    def positions(self, account: str) -> dict[str, ClientPosition]:
        """The account's positions by symbol, leaving out those that are flat."""
        return self._store.positions(account)

    def enlist(self, symbol: str, cent: int = TICKS_PER_CENT, destination: str = "") -> None:
        """Open a market in a symbol unless there is one. Raises `BadInput` if there cannot be."""
        self._at(destination).enlist(symbol, cent)

    def market(self, symbol: str, destination: str = "") -> SymbolMarket:
        """The symbol's market, opened if need be. It is only to be read, and only until the time moves."""
        markets = self._at(destination)
        markets.enlist(symbol)
        return markets.current(symbol)

    def book(self, symbol: str) -> Book:
        return self.market(symbol).book

    def quote(self, symbol: str) -> TopOfBook:
        market = self.market(symbol)
        last = None if market.last is None else to_price(market.last)
        return TopOfBook(_touch(market.book.bids.best), _touch(market.book.asks.best), last)

    def _at(self, destination: str) -> SymbolMarkets:
        if not destination:
            return self._markets
        if destination not in self._routed:
            raise BadInput(f"venue {quoted(destination)} is not one of {', '.join(self._routed)}")
        return self._routed[destination]

    def _current(self, request: OrderRequest) -> SymbolMarket:
        return self._at(request.destination).current(request.symbol)

    def _holding(self, request: OrderRequest) -> SymbolMarket:
        return self._at(request.destination)[request.symbol]

    def _play(self, time_ns: int) -> list[order_events.Event]:
        self._move_to(time_ns)
        events: list[order_events.Event] = []
        if (replay := self.replay) is not None and replay.due_ns == time_ns:
            events = replay.take_instant()
            self._markets.play(events)
        while self._under_way and self._under_way[0][0] <= time_ns:
            self._under_way.popleft()[1]()
        if replay is not None and replay.due_ns is None and (events or replay.fault):
            self._end_day()
        return events

    def _move_to(self, time_ns: int) -> None:
        self.now_ns = max(self.now_ns, time_ns)
        if self.now_ns >= self._midnight_ns:
            self._midnight_ns = _next_midnight_ns(self.now_ns, self._zone)
            self._end_day()
        if self.replay is not None:
            self.replay.pass_time(self.now_ns)
        self._markets.advance(self.now_ns)
        for markets in self._routed.values():
            markets.advance(self.now_ns)

    def _end_day(self) -> None:
        for order in self._store.day_orders():
            self._holding(order.request).withdraw(order.id)
            self._store.expire(order.id)

    def _fault_in(self, request: OrderRequest) -> str:
        if self._store.open_count >= MAX_OPEN_ORDERS:
            return f"the exchange already holds {MAX_OPEN_ORDERS} open orders"
        try:
            request.check(self.rules.tick)
            markets = self._at(request.destination)
            markets.destination.check(request)
            markets.enlist(request.symbol)
        except BadInput as error:
            return str(error)
        return ""

    def _fault_in_change(self, order: ExchangeOrder) -> str:
        if order.state is not ExchangeState.OPEN:
            return _too_late(order)
        return f"{MAX_UNDER_WAY} instructions are under way" if len(self._under_way) >= MAX_UNDER_WAY else ""

    def _fault_in_terms(self, old: OrderRequest, new: OrderRequest) -> str:
        if _identity(old) != _identity(new):
            return "the account, symbol and side cannot change, nor can a stop come or go"
        if new.number != old.number and self._store.find(new.account, new.number) is not None:
            return NUMBER_USED
        if new.destination != old.destination:
            return "an order cannot move to another venue"
        return _full() if self._store.order_count >= MAX_ORDERS else self._fault_in(new)

    def _send(self, instruction: Callable[[], None]) -> None:
        """Carry out a client's instruction now, or after the latency if there is one."""
        if self.rules.latency_ns:
            self._under_way.append((self.now_ns + self.rules.latency_ns, instruction))
        else:
            instruction()

    def _latest(self, request: OrderRequest) -> ExchangeOrder:
        order = self._store.find(request.account, request.number)
        if order is None:
            raise BrokenInvariant("no order is forgotten")
        return order

    def _arrive(self, request: OrderRequest) -> None:
        if (order := self._latest(request)).state is ExchangeState.OPEN:
            self._enter(self._current(request), order.id, request, order.remaining, request.stop)

    def _cancel(self, request: OrderRequest, change: ChangeRequest | None) -> None:
        if (order := self._latest(request)).state is ExchangeState.OPEN:
            self._holding(request).withdraw(order.id)
            self._store.cancel(order.id, "", change)
        else:
            self._store.decline(order, _too_late(order), change)

    def _modify(self, request: OrderRequest, change: ChangeRequest | None) -> None:
        market, order = self._current(request), self._latest(request)
        old = order.request
        if order.state is not ExchangeState.OPEN:
            self._store.decline(order, _too_late(order), change)
        elif request.quantity <= order.filled:
            self._store.decline(order, f"{plain(order.filled)} of the order is already filled", change)
        elif request.quantity <= old.quantity and _terms(request) == _terms(old):
            market.reduce(order.id, to_lots(old.quantity - request.quantity))
            self._store.modify(order.id, request, change)
        else:
            stop = request.stop if market.is_untriggered(order.id) else None
            market.withdraw(order.id)
            self._store.modify(order.id, request, change)
            self._enter(market, order.id, request, request.quantity - order.filled, stop)

    def _enter(
        self,
        market: SymbolMarket,
        order_id: int,
        request: OrderRequest,
        quantity: Decimal,
        stop: Decimal | None,
    ) -> None:
        limit = None if request.limit is None else to_ticks(request.limit)
        order = Incoming(order_id, request.side is Side.BUY, to_lots(quantity), limit, request.tif)
        market.submit(order, None if stop is None else to_ticks(stop))
        self._at(request.destination).schedule(request.symbol, market)


def _identity(request: OrderRequest) -> tuple[object, ...]:
    return request.account, request.symbol, request.side, request.stop is None


def _terms(request: OrderRequest) -> tuple[object, ...]:
    return request.limit, request.stop, request.tif


def _full() -> str:
    return f"the exchange is full, at {MAX_ORDERS} orders"


def _too_late(order: ExchangeOrder) -> str:
    return f"the order is already {order.state}"


def _next_midnight_ns(time_ns: int, zone: tzinfo) -> int:
    tomorrow = datetime.fromtimestamp(time_ns // SECOND_NS, zone).date() + timedelta(days=1)
    return int(datetime.combine(tomorrow, time(), zone).timestamp()) * SECOND_NS


def _touch(level: Level | None) -> Touch | None:
    return None if level is None else Touch(to_price(level.price), to_quantity(level.volume))
