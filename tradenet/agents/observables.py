"""Numbers that change, for strategies to go by and for people to watch."""

import math
from collections.abc import Callable
from random import Random

from tradenet.agents.books import LOTS, TICKS, OrderBook
from tradenet.agents.distributions import Draw, Number, distribution, exponential, normal
from tradenet.agents.scheduler import Scheduler, Source, Timer
from tradenet.errors import BadInput


class Observable(Source):
    """A number that is read anew whenever a cause fires, and that fires if it has changed.

    `value` is None while there is none.
    """

    def __init__(self, read: Callable[[], Number | None], *causes: Source) -> None:
        super().__init__()
        self._read = read
        self.value = self._reading()
        for cause in causes:
            cause.subscribe(self._refresh)

    def _reading(self) -> float | None:
        value = self._read()
        return None if value is None else float(value)

    def _refresh(self) -> None:
        if (value := self._reading()) != self.value:
            self.value = value
            self.fire()


def price(book: OrderBook) -> Observable:
    """Observe a book's middle price."""
    return Observable(lambda: book.price, book.changed)


def spread(book: OrderBook) -> Observable:
    return cross_spread(book, book)


def cross_spread(first: OrderBook, second: OrderBook) -> Observable:
    """Observe the ask of the first book less the bid of the second. Below zero, there is an arbitrage."""

    def read() -> float | None:
        return (first.ask_ticks - second.bid_ticks) / TICKS if first.ask_ticks and second.bid_ticks else None

    return Observable(read, first.changed, second.changed)


def volume(book: OrderBook) -> Observable:
    """Observe the total that has been traded in a book."""
    return Observable(lambda: book.local.traded_lots / LOTS, book.changed)


def random_walk(
    scheduler: Scheduler,
    random: Random,
    initial: float = 0.0,
    step: Draw | None = None,
    interval: Draw | None = None,
) -> Observable:
    """Make a random walk. By default it takes a standard normal step, once a second on average."""
    steps, level = distribution(normal() if step is None else step), [float(initial)]
    timer = Timer(scheduler, exponential() if interval is None else interval, random)

    def move() -> None:
        level[0] += steps.draw(random)

    timer.subscribe(move)
    return Observable(lambda: level[0], timer)


class Average:
    """A moving average in continuous time: in each second, it closes `alpha` of its distance to the value."""

    def __init__(self, scheduler: Scheduler, alpha: float = 0.15, of: Observable | None = None) -> None:
        alpha = float(alpha)
        if not 0 < alpha < 1:
            raise BadInput(f"alpha must be between 0 and 1, not {alpha}")
        self._scheduler = scheduler
        self._rate = -math.log(1 - alpha)
        self._has_begun = False
        self._latest = 0.0
        self._gap = 0.0  # From the average to `_latest`, at `_then_ns`.
        self._then_ns = 0
        if of is not None:
            self._follow(of)

    @property
    def value(self) -> float | None:
        return self._latest - self._gap_now() if self._has_begun else None

    @property
    def trend(self) -> float:
        """The average's change in a second, at this moment."""
        return self._rate * self._gap_now()

    def update(self, value: float | None) -> None:
        """Give the average a new value to move towards. None leaves the last one in force."""
        if value is not None:
            self._gap = self._gap_now() + value - self._latest if self._has_begun else 0.0
            self._latest, self._then_ns, self._has_begun = value, self._scheduler.now_ns, True

    def _follow(self, observable: Observable) -> None:
        self.update(observable.value)
        observable.subscribe(lambda: self.update(observable.value))

    def _gap_now(self) -> float:
        return self._gap * math.exp(self._rate * (self._then_ns - self._scheduler.now_ns) / 1e9)


def average_price(book: OrderBook, alpha: float) -> Average:
    """Return the moving average of a book's price.

    It is shared, so that a thousand trend followers cost a book no more than one.
    """
    average = book.averages.get(alpha)
    if not isinstance(average, Average):
        average = book.averages[alpha] = Average(book.scheduler, alpha, price(book))
    return average
