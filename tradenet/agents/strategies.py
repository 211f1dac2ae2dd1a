"""The traders' strategies, which decide when to send what. The defaults are those of Kolotaev's Marketsim."""

import math
from collections.abc import Callable
from typing import Any, Final

from tradenet.agents import observables
from tradenet.agents.books import LOTS, TICKS, OrderBook, is_buy_side, to_ticks
from tradenet.agents.distributions import Draw, Number, distribution, exponential, lognormal
from tradenet.agents.observables import Observable
from tradenet.agents.orders import LimitOrder, MarketOrder, OrderMaker
from tradenet.agents.scheduler import Recurring, Source, Timer
from tradenet.agents.traders import Order, Trader
from tradenet.errors import BadInput

EXPONENTIAL: Final = exponential(1.0)
NEAR_ONE: Final = lognormal(0.0, 0.1)

Decision = tuple[str, Any, Any]  # A side, a price or None, and a volume.


class Strategy:
    """A handle on a running strategy. While it is suspended it sends nothing, and its orders stay."""

    def __init__(self, trader: Trader, on_suspend: Callable[[], object] | None = None) -> None:
        self.trader = trader
        self.is_suspended = False
        self.estimate: Observable | None = None  # Of how well it is doing, from `with_estimator`.
        self._on_suspend = on_suspend

    @property
    def is_active(self) -> bool:
        return not (self.is_suspended or self.trader.scheduler.is_winding_up)

    def suspend(self, is_suspended: bool = True) -> None:
        self.is_suspended = is_suspended
        if self._on_suspend is not None:
            self._on_suspend()


def two_sides(
    trader: Trader, wake: Source, decide: Callable[[], Decision | None], order: OrderMaker = MarketOrder
) -> Strategy:
    """Whenever `wake` fires, send the order that `decide` gives, if any."""
    strategy = Strategy(trader)

    def act() -> None:
        if strategy.is_active and (decision := decide()) is not None:
            trader.send(order(decision[0], decision[1], decision[2]))

    wake.subscribe(act)
    return strategy


def one_side(
    trader: Trader,
    side: str,
    wake: Source,
    terms: Callable[[], tuple[Any, Any]],
    order: OrderMaker = LimitOrder,
) -> Strategy:
    """Whenever `wake` fires, send an order with the price and the volume that `terms` gives."""
    is_buy_side(side)

    def decide() -> Decision:
        price, volume = terms()
        return side, price, volume

    return two_sides(trader, wake, decide, order)


def liquidity_provider(
    trader: Trader,
    *,
    side: str | None = None,
    initial_price: float = 100.0,
    interval: Draw = EXPONENTIAL,
    price_factor: Draw = NEAR_ONE,
    volume: Draw = EXPONENTIAL,
    order: OrderMaker = LimitOrder,
) -> Strategy:
    """Send orders on one side or both, at the best or else the initial price times a random factor.

    An empty side never goes by a price beyond the other side's best, or it could stay empty for good.
    """
    strategy = Strategy(trader)
    for own in ["sell", "buy"] if side is None else [side]:
        _Providing(strategy, own, float(initial_price), interval, price_factor, volume, order)
    return strategy


class _Providing(Recurring):
    """One side of a liquidity provider.

    Most events are this one's and the canceller's, and objects cost less than closures.
    """

    def __init__(
        self,
        strategy: Strategy,
        side: str,
        initial_price: float,
        interval: Draw,
        price_factor: Draw,
        volume: Draw,
        order: OrderMaker,
    ) -> None:
        self._is_buy = is_buy_side(side)
        super().__init__(strategy.trader.scheduler, interval, strategy.trader.random, None)
        self._strategy = strategy
        self._side = side
        self._initial_price = initial_price
        self._factors = distribution(price_factor)
        self._volumes = distribution(volume)
        self._order = order

    def ring(self) -> None:
        if self._strategy.is_suspended:
            return
        trader = self._strategy.trader
        price = self._base(trader.book) * self._factors.draw(trader.random)
        volume = self._volumes.draw(trader.random)
        is_plain = self._order is LimitOrder
        trader.send(
            LimitOrder(self._side, price, volume) if is_plain else self._order(self._side, price, volume)
        )

    def _base(self, book: OrderBook) -> float:
        bid, ask, initial = book.bid_ticks / TICKS, book.ask_ticks / TICKS, self._initial_price
        if self._is_buy:
            return bid or min(initial, ask or initial)
        return ask or max(initial, bid)


def canceller(
    trader: Trader, *, interval: Draw = EXPONENTIAL, choose: Callable[[int], int] | None = None
) -> Strategy:
    """Now and then, cancel one of the trader's open orders at random.

    If given, `choose` is told how many there are, and picks one by its place, oldest first.
    """
    strategy = Strategy(trader)
    trader.on_sent.append(_Cancelling(strategy, interval, choose).add)
    return strategy


class _Cancelling(Recurring):
    def __init__(self, strategy: Strategy, interval: Draw, choose: Callable[[int], int] | None) -> None:
        super().__init__(strategy.trader.scheduler, interval, strategy.trader.random, None)
        self._strategy = strategy
        self._choose = choose
        self._orders: list[Order] = []
        self._sweep_at = 16

    def add(self, order: Order) -> None:
        if len(self._orders) >= self._sweep_at:
            self._sweep()
        self._orders.append(order)

    def ring(self) -> None:
        if not self._strategy.is_suspended and (order := self._take()) is not None:
            order.cancel()

    def _take(self) -> Order | None:
        if (choose := self._choose) is not None:
            self._sweep()
            return self._orders.pop(choose(len(self._orders))) if self._orders else None
        orders = self._orders
        while orders:
            at = int(self._random.random() * len(orders))
            order, orders[at] = orders[at], orders[-1]
            orders.pop()
            if not (order.is_done or order.is_cancelled):
                return order
        return None

    def _sweep(self) -> None:
        self._orders = [order for order in self._orders if not (order.is_done or order.is_cancelled)]
        self._sweep_at = 2 * len(self._orders) + 16


def fundamental_value(
    trader: Trader,
    *,
    value: Number | Observable = 100.0,
    interval: Draw = EXPONENTIAL,
    volume: Draw = EXPONENTIAL,
    order: OrderMaker = MarketOrder,
) -> Strategy:
    """Buy while the ask is below the value, and sell while the bid is above it."""
    believed = value if isinstance(value, Observable) else _constant(value)
    return _toward(trader, _timer(trader, interval), believed, 1.0, volume, order)


def dependency(
    trader: Trader,
    *,
    on: OrderBook,
    factor: float = 1.0,
    volume: Draw = EXPONENTIAL,
    order: OrderMaker = MarketOrder,
) -> Strategy:
    """Trade towards `factor` times the price of another book, whenever that price changes."""
    other = observables.price(on)
    return _toward(trader, other, other, float(factor), volume, order)


def noise(
    trader: Trader,
    *,
    buy_chance: float = 0.5,
    interval: Draw = EXPONENTIAL,
    volume: Draw = EXPONENTIAL,
    order: OrderMaker = MarketOrder,
) -> Strategy:
    """Buy or sell at random."""
    random, chance = trader.random, float(buy_chance)
    return _by_sign(trader, _timer(trader, interval), lambda: chance - random.random(), 0.0, volume, order)


def signal(
    trader: Trader,
    *,
    source: Observable,
    threshold: float = 0.7,
    volume: Draw = EXPONENTIAL,
    order: OrderMaker = MarketOrder,
) -> Strategy:
    """At each change of the source, buy if it is above the threshold, and sell if below its negative."""
    return _by_sign(trader, source, lambda: source.value or 0.0, float(threshold), volume, order)


def trend_follower(
    trader: Trader,
    *,
    alpha: float = 0.15,
    threshold: float = 0.0,
    interval: Draw = EXPONENTIAL,
    volume: Draw = EXPONENTIAL,
    order: OrderMaker = MarketOrder,
) -> Strategy:
    """Now and then, trade as `signal` does, on the trend of the price's moving average."""
    average = observables.average_price(trader.book, float(alpha))
    return _by_sign(trader, _timer(trader, interval), lambda: average.trend, float(threshold), volume, order)


def arbitrage(trader: Trader) -> Strategy:
    """When one of the trader's markets bids more than another asks, sell in the first and buy in the other.

    The volume is what both hold on their own side of the price between, in whole lots of both. So it loses
    nothing but fees, unless the books change first. It waits to hear of both orders before it looks again.
    """
    if len(trader.books) < 2:
        raise BadInput("arbitrage needs two markets or more")
    strategy = Strategy(trader)
    legs: list[Order] = []

    def act() -> None:
        if not strategy.is_active or not all(leg.is_done for leg in legs):
            return
        high = max(trader.books, key=lambda book: book.bid_ticks)
        low = min(trader.books, key=lambda book: (not book.ask_ticks, book.ask_ticks))
        if high.bid_ticks > low.ask_ticks > 0:
            between = (high.bid_ticks + low.ask_ticks) // 2
            lots = min(high.lots_within(True, between), low.lots_within(False, between))
            if volume := (lots - lots % math.lcm(high.lot, low.lot)) / LOTS:
                legs[:] = [MarketOrder("sell", None, volume), MarketOrder("buy", None, volume)]
                trader.send(legs[0], high)
                trader.send(legs[1], low)

    for book in trader.books:
        book.changed.subscribe(act)
    return strategy


def _timer(trader: Trader, interval: Draw) -> Timer:
    return Timer(trader.scheduler, interval, trader.random)


def _constant(value: Number) -> Observable:
    return Observable(lambda: value)


def _toward(
    trader: Trader, wake: Source, believed: Observable, factor: float, volume: Draw, order: OrderMaker
) -> Strategy:
    """Trade towards a believed value. An order that takes a price gets the value."""
    book, volumes = trader.book, distribution(volume)

    def decide() -> Decision | None:
        if believed.value is None:
            return None
        value = factor * believed.value
        if 0 < book.ask_ticks < to_ticks(value):
            return "buy", value, volumes.draw(trader.random)
        if book.bid_ticks > to_ticks(value):
            return "sell", value, volumes.draw(trader.random)
        return None

    return two_sides(trader, wake, decide, order)


def _by_sign(
    trader: Trader, wake: Source, read: Callable[[], float], threshold: float, volume: Draw, order: OrderMaker
) -> Strategy:
    """Buy or sell by the sign of a reading.

    An order that takes a price gets the best on the other side. With none there, nothing is sent.
    """
    book, volumes = trader.book, distribution(volume)

    def decide() -> Decision | None:
        level = read()
        touch = book.ask_ticks if level > threshold else book.bid_ticks if level < -threshold else 0
        return (
            ("buy" if level > threshold else "sell", touch / TICKS, volumes.draw(trader.random))
            if touch
            else None
        )

    return two_sides(trader, wake, decide, order)
