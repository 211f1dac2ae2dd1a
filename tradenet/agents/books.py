"""Books as traders see them: one's own market, or a distant one behind a link.

Inside, prices are ticks of 1e-9 and sizes lots of 1e-8, as at the paper exchange. Money is their product, so
no rounding can make or lose any.
"""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import Final

from tradenet.agents.distributions import Draw, Number, distribution
from tradenet.agents.scheduler import Action, Scheduler, Source, to_ns
from tradenet.core.market.book import Book, Cost
from tradenet.errors import BadInput

TICKS: Final = 1e9  # In one of money.
LOTS: Final = 1e8  # In one share.
MAX_AMOUNT: Final = 1e9  # A price or a volume beyond it is taken as this.
MAX_RESTING: Final = 1_000_000  # In one book. A further order is cancelled once it has traded what it can.

Fee = Number | Callable[[float], float]  # For an order, or a function of its volume.


def to_ticks(price: float) -> int:
    """Round a price to the nearest tick, since the float 100.01 is a little off what was meant."""
    return int(min(price, MAX_AMOUNT) * TICKS + 0.5) if price > 0 else 0


def is_buy_side(side: str) -> bool:
    if side != "buy" and side != "sell":
        raise BadInput(f"side {side!r} is not buy or sell")
    return side == "buy"


class OrderOwner:
    """Whoever is told of a `BookOrder`'s fills, fees and end."""

    def on_fill(self, price: int, size: int) -> None:
        raise NotImplementedError

    def on_fee(self, money: int) -> None:
        raise NotImplementedError

    def on_end(self) -> None:
        raise NotImplementedError


class Outsider(OrderOwner):
    """The owner of an order that is no agent's. It is here since only compiled code can extend its base."""

    def __init__(self, on_fill: Callable[[int, int], None]) -> None:
        self._on_fill = on_fill

    def on_fill(self, price: int, size: int) -> None:
        self._on_fill(price, size)

    def on_end(self) -> None:
        pass


class BookOrder:
    """A market or a limit order, which are all that a book knows. Once sent, only the book touches it."""

    def __init__(self, owner: OrderOwner, is_buy: bool, limit: int, size: int, may_rest: bool) -> None:
        self.owner = owner
        self.is_buy = is_buy
        self.limit = limit  # 0 for any price.
        self.left = size
        self.may_rest = may_rest
        self.id = 0  # In the book. An agent's is below zero.


class OrderBook:
    """The base of local and remote books. `changed` fires when a best price, or the volume at it, changes."""

    def __init__(self, scheduler: Scheduler, name: str, tick: int, lot: int) -> None:
        self.scheduler = scheduler
        self.name = name
        self.tick = tick
        self.lot = lot
        self.changed = Source()
        self.averages: dict[float, object] = {}  # Of its price, by their weight, for all who look.
        self.bid_ticks = 0  # 0 where that side is empty.
        self.ask_ticks = 0
        self.bid_lots = 0
        self.ask_lots = 0

    @property
    def local(self) -> "LocalBook":
        """The market itself."""
        raise NotImplementedError

    @property
    def bid(self) -> float | None:
        return self.bid_ticks / TICKS if self.bid_ticks else None

    @property
    def ask(self) -> float | None:
        return self.ask_ticks / TICKS if self.ask_ticks else None

    @property
    def price(self) -> float | None:
        """The middle price, if there are two sides."""
        return (self.bid_ticks + self.ask_ticks) / (2 * TICKS) if self.bid_ticks and self.ask_ticks else None

    def levels(self, side: str, count: int = 10) -> list[tuple[float, float]]:
        """Return the price and the volume of the best levels, as far as can be seen from here."""
        return [(ticks / TICKS, lots / LOTS) for ticks, lots in self.top(is_buy_side(side), count)]

    def top(self, is_bid: bool, count: int) -> list[tuple[int, int]]:
        best = (self.bid_ticks, self.bid_lots) if is_bid else (self.ask_ticks, self.ask_lots)
        return [best] if best[0] and count > 0 else []

    def to_limit(self, is_buy: bool, price: float) -> int:
        """Round a price to the nearest tick that is no worse for its sender.

        A bid that is below the first tick gives 0.
        """
        ticks = to_ticks(price)
        error = ticks >> 51  # Of the float, at a price of millions.
        ticks = ticks + error if is_buy else max(ticks - error, 1) + self.tick - 1
        return ticks - ticks % self.tick

    def to_size(self, volume: float) -> int:
        """Round a volume to the nearest whole lots, and to one at least if it is above 0."""
        return max(int(min(volume, MAX_AMOUNT) * LOTS / self.lot + 0.5), 1) * self.lot if volume > 0 else 0

    def lots_within(self, is_bid: bool, limit: int) -> int:
        """Return the size on one side at `limit` or better, as far as can be seen from here."""
        raise NotImplementedError

    def send(self, order: BookOrder) -> None:
        raise NotImplementedError

    def withdraw(self, order: BookOrder) -> None:
        raise NotImplementedError

    def appraise(self, is_buy: bool, size: int, answer: Callable[[Cost], None]) -> None:
        """Call `answer` with what a market order would come to."""
        raise NotImplementedError

    def show(self, bid: int, bid_lots: int, ask: int, ask_lots: int) -> None:
        """Set the best prices and sizes, and fire `changed` if any has changed."""
        if (
            bid != self.bid_ticks
            or ask != self.ask_ticks
            or bid_lots != self.bid_lots
            or ask_lots != self.ask_lots
        ):
            self.bid_ticks, self.bid_lots, self.ask_ticks, self.ask_lots = bid, bid_lots, ask, ask_lots
            self.changed.fire()


class LocalBook(OrderBook):
    """The market itself: it matches orders by price and time, and charges fees."""

    def __init__(
        self,
        scheduler: Scheduler,
        name: str = "",
        tick: float = 0.01,
        lot: float = 0.01,
        market_fee: Fee = 0,
        limit_fee: Fee = 0,
        cancel_fee: Fee = 0,
    ) -> None:
        tick, lot = float(tick), float(lot)
        if not (1e-8 <= tick <= MAX_AMOUNT and 1e-8 <= lot <= MAX_AMOUNT):
            raise BadInput("a tick and a lot must be from 0.00000001 to 1,000,000,000")
        super().__init__(scheduler, name, round(tick * LOTS) * 10, round(lot * LOTS))
        self.book = Book()
        self.on_trade: Callable[[bool, int, int], None] | None = None  # Whether a bid rested, price, size.
        self.last_ticks = 0  # Of the latest trade.
        self.traded_lots = 0
        self.trades = 0
        self.orders = 0
        self.cancels = 0
        self.fees = 0  # Collected.
        self._fees = (market_fee, limit_fee, cancel_fee)
        self._has_fees = bool(market_fee or limit_fee or cancel_fee)
        self._resting: dict[int, BookOrder] = {}

    @property
    def local(self) -> "LocalBook":
        return self

    def top(self, is_bid: bool, count: int) -> list[tuple[int, int]]:
        return self.book.side(is_bid).top(count)

    def lots_within(self, is_bid: bool, limit: int) -> int:
        low, high = (limit, self.bid_ticks) if is_bid else (self.ask_ticks, limit)
        return self.book.side(is_bid).volume_between(low, high)

    def send(self, order: BookOrder) -> None:
        scheduler = self.scheduler
        if scheduler.is_held:
            scheduler.wait(partial(self._process, order))
            return
        scheduler.is_held = True
        try:
            self._process(order)
        finally:
            scheduler.release()

    def withdraw(self, order: BookOrder) -> None:
        self._in_turn(partial(self._cancel, order))

    def appraise(self, is_buy: bool, size: int, answer: Callable[[Cost], None]) -> None:
        self._in_turn(lambda: answer(self.book.side(not is_buy).cost(size)))

    def match(self, order: BookOrder) -> None:
        """Trade an order against the other side, as far as its limit allows.

        Call this, `rest`, `reduce` and `announce` only while you have the scheduler on hold.
        """
        book, limit = self.book, order.limit
        ladder = book.side(not order.is_buy)
        while order.left and (level := ladder.best) is not None and (first := level.first) is not None:
            price, id = level.price, first.key
            if limit and (price > limit if order.is_buy else price < limit):
                return
            size, resting = book.reduce(id, order.left), self._resting[id]
            order.left -= size
            resting.left -= size
            self.last_ticks = price
            self.traded_lots += size
            self.trades += 1
            if self.on_trade is not None:
                self.on_trade(resting.is_buy, price, size)
            order.owner.on_fill(price, size)
            resting.owner.on_fill(price, size)
            if not resting.left:
                del self._resting[id]
                resting.owner.on_end()

    def rest(self, order: BookOrder, id: int) -> None:
        order.id = id
        self._resting[id] = order
        self.book.add(id, order.is_buy, order.limit, order.left)

    def reduce(self, id: int, size: int) -> None:
        if (order := self._resting.get(id)) is not None:
            order.left -= self.book.reduce(id, size)
            if not order.left:
                del self._resting[id]
                order.owner.on_end()

    def announce(self) -> None:
        bid, ask = self.book.bids.best, self.book.asks.best
        self.show(
            0 if bid is None else bid.price,
            0 if bid is None else bid.volume,
            0 if ask is None else ask.price,
            0 if ask is None else ask.volume,
        )

    def _in_turn(self, action: Action) -> None:
        scheduler = self.scheduler
        scheduler.wait(action)
        if not scheduler.is_held:
            scheduler.is_held = True
            scheduler.release()

    def _process(self, order: BookOrder) -> None:
        self.orders += 1
        if self._has_fees:
            self._charge(order, self._fees[1] if order.limit else self._fees[0])
        self.match(order)
        if order.left and order.may_rest and len(self._resting) < MAX_RESTING:
            self.rest(order, -self.orders)
        else:
            order.owner.on_end()
        self.announce()

    def _cancel(self, order: BookOrder) -> None:
        if order.id in self._resting:
            self.cancels += 1
            if self._has_fees:
                self._charge(order, self._fees[2])
            self.reduce(order.id, order.left)
            self.announce()

    def _charge(self, order: BookOrder, fee: Fee) -> None:
        amount = float(fee(order.left / LOTS) if callable(fee) else fee)
        if money := round(amount * TICKS) * int(LOTS):
            self.fees += money
            order.owner.on_fee(money)


class _Direction:
    """One direction of a link. A message never overtakes an earlier one."""

    def __init__(self, scheduler: Scheduler, latency: Draw, random: Random) -> None:
        self._scheduler = scheduler
        self._latency = distribution(latency)
        self._random = random
        self._last_ns = 0

    def carry(self, action: Action) -> None:
        due_ns = self._scheduler.now_ns + to_ns(max(self._latency.draw(self._random), 0.0))
        self._last_ns = max(self._last_ns, due_ns)
        self._scheduler.at_ns(self._last_ns, action)


class LatencyLink:
    """A connection to a distant market. `up` is the latency to it, in seconds, and `down` the one back."""

    def __init__(self, scheduler: Scheduler, up: Draw, down: Draw, random: Random) -> None:
        self.up = _Direction(scheduler, up, random)
        self.down = _Direction(scheduler, down, random)


class _Relay(OrderOwner):
    """Carries an order's fills, fees and end back over a link."""

    def __init__(self, owner: OrderOwner, way: _Direction) -> None:
        self._owner = owner
        self._way = way

    def on_fill(self, price: int, size: int) -> None:
        self._way.carry(partial(self._owner.on_fill, price, size))

    def on_fee(self, money: int) -> None:
        self._way.carry(partial(self._owner.on_fee, money))

    def on_end(self) -> None:
        self._way.carry(self._owner.on_end)


class RemoteBook(OrderBook):
    """A book seen over a link. It shows the best prices as they were a moment ago, and nothing deeper."""

    def __init__(self, book: OrderBook, link: LatencyLink) -> None:
        super().__init__(book.scheduler, book.name, book.tick, book.lot)
        self._far = book
        self._link = link
        book.changed.subscribe(self._pass_on)
        self._pass_on()

    @property
    def local(self) -> LocalBook:
        return self._far.local

    def lots_within(self, is_bid: bool, limit: int) -> int:
        if is_bid:
            return self.bid_lots if self.bid_ticks >= limit else 0
        return self.ask_lots if self.ask_ticks <= limit else 0

    def send(self, order: BookOrder) -> None:
        order.owner = _Relay(order.owner, self._link.down)
        self._link.up.carry(partial(self._far.send, order))

    def withdraw(self, order: BookOrder) -> None:
        self._link.up.carry(partial(self._far.withdraw, order))

    def appraise(self, is_buy: bool, size: int, answer: Callable[[Cost], None]) -> None:
        def carry_back(cost: Cost) -> None:
            self._link.down.carry(partial(answer, cost))

        self._link.up.carry(partial(self._far.appraise, is_buy, size, carry_back))

    def _pass_on(self) -> None:
        far = self._far
        self._link.down.carry(partial(self.show, far.bid_ticks, far.bid_lots, far.ask_ticks, far.ask_lots))
