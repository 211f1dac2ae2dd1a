"""Simulated stocks, their prices, and their depth at two limit venues and a banded one."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.venues import Venue
from tradenet.tools.simulator.timeline import Timeline

VENUES = (
    Venue("A", priority=1, stale_ms=2000),
    Venue("B", min_quantity=Decimal(3)),
    Venue("C", is_banded=True),
)
MIDDLE = 100
HALF_SPREAD = Decimal("0.05")
DELAY_MS = 900_000  # Of a delayed quote.


class QuoteMode(StrEnum):
    """How the broker answers a request for a stock's quotes."""

    LIVE = "live"
    DELAYED = "delayed"
    REFUSED = "refused"
    SILENT = "silent"


class PricePath:
    """A price that moves by whole steps of about one percent, and remembers its path."""

    def __init__(self, now: Decimal, step: Decimal) -> None:
        self.path, self.step = [now], step
        self.ratio = 1  # Of its splits.
        self.rested_at = 0  # Where on its path it was at the last calm.

    @property
    def now(self) -> Decimal:
        return self.path[-1]

    @property
    def before(self) -> Decimal:
        """What a delayed quote shows."""
        return self.path[-2:][0]

    def move(self, steps: int) -> None:
        self.path.append(max(self.now + steps * self.step, 50 * self.step))

    def rest(self) -> None:
        """Mark the present price as that of the last calm."""
        self.rested_at = len(self.path) - 1

    def divide(self, ratio: int) -> None:
        """Restate the whole path after a split."""
        self.ratio *= ratio
        self.path, self.step = [price / ratio for price in self.path], self.step / ratio


@dataclass(slots=True)
class Stock:
    """A simulated stock: its price, and what the broker tells of it."""

    instrument: Instrument
    price: PricePath
    feed: QuoteMode = QuoteMode.REFUSED
    is_valued: bool = False  # The broker says what it takes a holding to be worth.
    close: Decimal | None = None
    half_spread: Decimal = HALF_SPREAD
    first_quote_ms: int = 0

    @property
    def name(self) -> str:
        return self.instrument.symbol

    def quote(self, key: str) -> b.Quote:
        if self.feed == QuoteMode.DELAYED:
            return b.Quote(key, None, None, self.price.before, DELAY_MS, b.Source.DELAYED, self.close)
        price = self.price.now
        return b.Quote(key, price - self.half_spread, price + self.half_spread, close=self.close)


def plain_stock(name: str, feed: QuoteMode = QuoteMode.REFUSED) -> Stock:
    """Make a stock whose price stands still."""
    return Stock(Instrument(name), PricePath(Decimal(MIDDLE), Decimal(1)), feed, half_spread=Decimal(1))


class SimulatedDepth:
    """Publishes the books that one session has asked for. They wander, go stale and cross."""

    def __init__(
        self, timeline: Timeline, tell: Callable[[b.Event], None], is_open: Callable[[], bool]
    ) -> None:
        self._timeline, self._tell, self._is_open = timeline, tell, is_open
        self._wanted: dict[tuple[str, str], object] = {}

    def subscribe(self, key: str, venue: str, stock: Stock | None) -> None:
        """Start publishing a book. It follows the stock's price or, given no stock, wanders by itself."""
        self._wanted[key, venue] = token = object()
        self._publish(key, venue, stock, token)

    def unsubscribe(self, key: str, venue: str) -> None:
        self._wanted.pop((key, venue), None)

    def _publish(self, key: str, venue: str, stock: Stock | None, token: object) -> None:
        timeline = self._timeline
        if self._wanted.get((key, venue)) is not token or not self._is_open():
            return
        if timeline.chance(0.1):
            self._tell(b.NoDepth(key, venue, "trouble", is_stale=timeline.chance(0.8)))
        elif stock is not None:
            bid, ask = (stock.price.now + sign * stock.half_spread for sign in (-1, 1))
            self._tell(b.Depth(key, venue, True, [(bid, Decimal(100))], [(ask, Decimal(100))]))
        else:
            middle, spread = MIDDLE + timeline.between(-2, 2), -1 if timeline.chance(0.05) else 1
            bids, asks = (self._levels(middle + sign * spread, sign) for sign in (-1, 1))
            self._tell(b.Depth(key, venue, True, bids, asks, [Decimal(middle)]))
        timeline.after(timeline.between(50, 900), lambda: self._publish(key, venue, stock, token))

    def _levels(self, best: int, step: int) -> b.Levels:
        return [
            (Decimal(best + step * at), Decimal(4 * at + self._timeline.between(1, 4))) for at in range(3)
        ]
