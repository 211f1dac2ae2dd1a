"""One simulation: its clock, its seed, and all that is in it."""

from random import Random

from tradenet.agents.books import Fee, LatencyLink, LocalBook, OrderBook
from tradenet.agents.distributions import Draw
from tradenet.agents.observables import Average, Observable, random_walk
from tradenet.agents.scheduler import Action, Scheduled, Scheduler, Timer, to_ns
from tradenet.agents.traders import Trader
from tradenet.errors import BadInput

LATENCY_SECONDS = 0.001
MAX_INSTANTS_TO_WIND_UP = 5_000_000


class World:
    """Makes a simulation's books, links, traders and signals, and runs its clock.

    Each named thing draws from a generator of its own, so adding one changes no other's numbers.
    """

    def __init__(self, seed: int = 0) -> None:
        self.seed, self.scheduler = seed, Scheduler()
        self.books: dict[str, LocalBook] = {}
        self.traders: dict[str, Trader] = {}
        self.signals: dict[str, Observable] = {}
        self._names: set[str] = set()

    @property
    def now(self) -> float:
        return self.scheduler.now

    def book(
        self,
        name: str,
        *,
        tick: float = 0.01,
        lot: float = 0.01,
        market_fee: Fee = 0,
        limit_fee: Fee = 0,
        cancel_fee: Fee = 0,
    ) -> LocalBook:
        self._claim(f"market {name}")
        book = self.books[name] = LocalBook(
            self.scheduler, name, tick, lot, market_fee, limit_fee, cancel_fee
        )
        return book

    def link(self, name: str, *, up: Draw = LATENCY_SECONDS, down: Draw = LATENCY_SECONDS) -> LatencyLink:
        return LatencyLink(self.scheduler, up, down, self._random(f"link {name}"))

    def trader(self, name: str, *books: OrderBook) -> Trader:
        if any(book.scheduler is not self.scheduler for book in books):
            raise BadInput(f"the trader {name} has a book of another world")
        trader = self.traders[name] = Trader(name, books, self._random(f"trader {name}"))
        return trader

    def timer(self, name: str, interval: Draw) -> Timer:
        return Timer(self.scheduler, interval, self._random(f"timer {name}"))

    def signal(
        self, name: str, *, initial: float = 0, step: Draw | None = None, interval: Draw | None = None
    ) -> Observable:
        """Make a signal that is a random walk."""
        walk = self.signals[name] = random_walk(
            self.scheduler, self._random(f"signal {name}"), initial, step, interval
        )
        return walk

    def average(self, of: Observable, alpha: float = 0.15) -> Average:
        return Average(self.scheduler, alpha, of)

    def at(self, seconds: float, action: Action) -> Scheduled:
        """Run an action once at this time, unless what this returns is cancelled first."""
        return self.scheduler.at(seconds, lambda: self.scheduler.is_winding_up or action())

    def after(self, seconds: float, action: Action) -> Scheduled:
        return self.scheduler.after(seconds, lambda: self.scheduler.is_winding_up or action())

    def run(self, seconds: float) -> None:
        """Run for so many more seconds."""
        self.scheduler.run_until_ns(self.scheduler.now_ns + to_ns(seconds))

    def wind_up(self) -> None:
        """Stop every timer, event and strategy for good, and let all that is on its way arrive."""
        self.scheduler.is_winding_up = True
        for _ in range(MAX_INSTANTS_TO_WIND_UP):
            if (due_ns := self.scheduler.next_ns) is None:
                return
            self.scheduler.run_until_ns(due_ns)
        raise BadInput("the world cannot wind up: orders keep being sent over a link")

    def _random(self, name: str) -> Random:
        self._claim(name)
        return Random(f"{self.seed} {name}")

    def _claim(self, name: str) -> None:
        if name in self._names:
            raise BadInput(f"there is a {name} already")
        self._names.add(name)
