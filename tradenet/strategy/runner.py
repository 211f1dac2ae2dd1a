"""One run of one strategy, whoever drives it: a backtest, or a live feed and a group.

The driver sets `view`, says what has happened, and is handed the requests. There is no I/O and no
clock here.
"""

import inspect
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral

from msgspec.structs import replace

from tradenet.core.market.times import to_time
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.order import State
from tradenet.core.trading.values import quoted
from tradenet.data.rows import Bar
from tradenet.errors import BadInput
from tradenet.strategy import advice_ids
from tradenet.strategy.context import MarketView, Request, Signal, StrategyContext, order_of
from tradenet.strategy.interface import Order, Strategy, Trade, listens
from tradenet.strategy.parameters import parameters_of
from tradenet.strategy.portfolio import StrategyPortfolio
from tradenet.strategy.user_code_errors import StrategyError, fault, files_of

CALLBACKS = ("on_start", "on_bar", "on_tick", "on_order")
MAX_ORDERS_AN_INSTANT = 10_000  # A strategy that answers each refusal with a new order would never end.
PAST = "not sent: its signal is in the past"

_ON_ITS_WAY = (State.PREAPPROVED, State.SENT)
_RENEWS_REFUSED = "does its on_order answer every refusal with a new order?"
_RENEWS_UNSENT = f"its on_order must not renew an order whose reason is {PAST!r}"


def prefix_for(strategy: Strategy, instrument: Instrument, interval: str) -> str:
    """The start of every advice id of this strategy, with these settings."""
    return advice_ids.prefix_of(
        type(strategy).__name__, parameters_of(strategy), advice_ids.listing_of(instrument), interval
    )


def is_news(old: Order, new: Order) -> bool:
    """Whether `on_order` is to be told of this change."""
    return (old.state, old.filled) != (new.state, new.filled) and new.state not in _ON_ITS_WAY


def check_strategy(strategy: Strategy) -> None:
    """Raise unless this is a strategy that can run and has not run before."""
    if not isinstance(strategy, Strategy):
        raise BadInput(f"{strategy!r} is not an instance of a subclass of tradenet.Strategy")
    name = type(strategy).__name__
    if strategy._has_run:
        raise BadInput(f"this {name} has run before, and remembers it; make a new one")
    if not any(listens(strategy, callback) for callback in CALLBACKS):
        raise BadInput(f"{name} has none of {', '.join(CALLBACKS)}")
    try:
        needed = strategy.bars_needed
    except Exception as error:  # It is somebody else's code.
        raise fault(error, files_of(type(strategy))) from error
    if not isinstance(needed, Integral) or needed < 0:
        raise BadInput(f"{name}.bars_needed is {quoted(needed)}, not a whole number from 0 up")
    for callback in CALLBACKS:
        if inspect.iscoroutinefunction(getattr(strategy, callback)):
            raise BadInput(f"{name}.{callback} must not be async: a strategy never waits")


class Runner:
    """Calls a strategy's callbacks, and posts the orders and cancels that they ask for."""

    def __init__(
        self,
        strategy: Strategy,
        instrument: Instrument,
        interval: str,
        post: Callable[[list[Request]], None],
        portfolio: StrategyPortfolio | None = None,
        was_answered: Callable[[str], bool] = lambda signal: False,
        on_answered: Callable[[Bar | Order], None] = lambda what: None,
    ) -> None:
        """`post` must only queue. `was_answered` says whether an earlier run has dealt with a signal.

        `on_answered` gets each bar that is not past and each change, once its requests have been posted.
        """
        check_strategy(strategy)
        vars(strategy)["_has_run"] = True
        self.strategy, self.instrument, self.interval = strategy, instrument, interval
        self.view, self.portfolio, self.was_answered = (
            MarketView(),
            portfolio or StrategyPortfolio(),
            was_answered,
        )
        self.bar_count = 0
        self._context = StrategyContext(
            instrument, prefix_for(strategy, instrument, interval), self.view, self.portfolio
        )
        self.wants_bars, self.wants_ticks = listens(strategy, "on_bar"), listens(strategy, "on_tick")
        self.is_running = False  # Before its start and after its failure, the strategy is told nothing.
        self.missed: list[Order] = []  # Changes that the portfolio has, and the strategy has not heard of.
        self._post, self._on_answered = post, on_answered
        self._unsent: deque[Order] = deque()  # Which the strategy has yet to hear of.
        self._tick_ns, self._tick = -1, Signal(str)
        self._orders_now = 0

    def advance(self, time_ns: int) -> None:
        """Move the strategy's time forward. It never goes back."""
        if time_ns > self.view.time_ns or not self.view.time_ns:
            self.view.time_ns, self._orders_now = time_ns, 0

    def start(self) -> None:
        self.is_running = True
        self._tell(Signal(lambda: advice_ids.START), False, self.strategy.on_start)

    def bar(self, bar: Bar, is_past: bool = False) -> None:
        """Give the strategy a bar. If it `is_past`, as in a warm-up, its orders are not sent."""
        self._tell(Signal(partial(advice_ids.of_bar, bar.time)), is_past, self.strategy.on_bar, bar)
        self.bar_count += 1
        if self.is_running and not is_past:
            self._on_answered(bar)

    def tick(self, time_ns: int, trades: Sequence[Trade]) -> None:
        """Give the strategy a tick. Ticks with one time, as from a coarse clock, are one signal."""
        if time_ns != self._tick_ns:
            self._tick_ns, self._tick = time_ns, Signal(partial(advice_ids.of_tick, time_ns))
        self._tell(self._tick, False, self.strategy.on_tick, trades)

    def hear(self, order: Order) -> None:
        """Put an order's change in the portfolio, and tell the strategy if it is news."""
        old = self.portfolio.get(order.id)
        self.portfolio.put(order)
        if old is not None and is_news(old, order):
            self.missed.append(order)
            self.catch_up()

    def catch_up(self) -> None:
        """Tell the strategy of the changes that it has missed."""
        while self.missed and self.is_running:
            order = self.missed.pop(0)
            self._tell(Signal(partial(advice_ids.of_change, order)), False, self.strategy.on_order, order)
            self._on_answered(order)

    def _tell(self, signal: Signal, is_past: bool, callback: Callable[..., None], *what: object) -> None:
        if not self.is_running:
            return
        try:
            self._call(signal, is_past, callback, *what)
            while self._unsent:
                order = self._unsent.popleft()
                self._call(Signal(partial(advice_ids.of_change, order)), True, self.strategy.on_order, order)
        except StrategyError:
            self.is_running = False
            raise

    def _call(self, signal: Signal, is_past: bool, callback: Callable[..., None], *what: object) -> None:
        self._context._signal = signal
        try:
            callback(self._context, *what)
        except Exception as error:  # Nothing that it asked for in this callback is sent.
            raise fault(error, files_of(type(self.strategy)), self._now()) from error
        finally:
            self._context._signal = None
        if signal.requests:
            requests, signal.requests = signal.requests, []
            self._accept(requests, is_past or self.was_answered(signal.name()))

    def _accept(self, requests: list[Request], is_past: bool) -> None:
        """Post a callback's requests, unless its signal is in the past or has been answered before."""
        orders = [order_of(request) for request in requests if isinstance(request, Advice)]
        self._orders_now += len(orders)
        if self._orders_now > MAX_ORDERS_AN_INSTANT:
            raise StrategyError(
                f"{type(self.strategy).__name__} made over {MAX_ORDERS_AN_INSTANT} orders at {self._now()}; "
                + (_RENEWS_UNSENT if is_past else _RENEWS_REFUSED)
            )
        # An order that is `working` again after it was `unknown` is the same signal, and gives the same ids.
        if is_past or any(self.portfolio.get(order.id) for order in orders):
            due = {order.id for order in self.missed}  # It hears of these when its answer can be sent.
            unsent = (replace(order, state=State.EXPIRED, reason=PAST) for order in orders)
            self._unsent += (self.portfolio.get(order.id) or order for order in unsent if order.id not in due)
            return
        for order in orders:
            self.portfolio.put(order)
        self._post(requests)

    def _now(self) -> str:
        return to_time(self.view.time_ns).isoformat()
