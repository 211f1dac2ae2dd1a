"""The built-in market: one market maker, whose price wanders around 100.

A random walk would drift away, and would have to be stepped even while nobody looks. This price is smooth
noise instead, a function of the seed, the symbol and the time, so no trading and no polling changes it.
"""

from hashlib import blake2b
from itertools import accumulate

from tradenet.core.fix.symbols import is_currency_pair
from tradenet.core.market.book import Book
from tradenet.core.market.matching import BookTrade, take
from tradenet.core.market.units import LOTS_PER_SHARE, SECOND_NS, TICKS_PER_CENT
from tradenet.exchange.orders import Destination
from tradenet.exchange.symbol_market import SymbolMarket

CENTRE_CENTS = 10_000
MIN_CENTRE_MOVES = 100  # So that on the coarsest grid the waves stay above zero.
STEP_NS = SECOND_NS

# Each wave glides to a new random height every so many steps: (steps, greatest height in cents).
WAVES = ((8, 3), (64, 10), (1024, 25))

# On each side: (cents from the middle, fewest shares). There may be up to twice as many.
RUNGS = (
    (1, 200),
    (2, 500),
    (3, 1_000),
    (5, 3_000),
    (8, 8_000),
    (12, 20_000),
    (20, 40_000),
    (35, 80_000),
    (55, 150_000),
    (150, 1_000_000),
)
PAIR_MILLIONS = (1, 2, 3, 5, 8, 10, 15, 20, 30, 50)  # In place of those shares, for a pair of currencies.

# A destination's middle is off the exchange's own by under half a cent, so no two of them ever cross.
MAX_SKEW_TENTHS = 4
SKEW_STEPS = 4


class SeededMarket:
    """A `MarketDriver` that quotes ten levels a side around the seeded price.

    `cent` is the smallest move, in ticks. A coarser one widens the waves and the rungs alike.
    """

    def __init__(
        self,
        seed: int,
        symbol: str,
        cent: int = TICKS_PER_CENT,
        destination: Destination | None = None,
        tick: int = 1,
    ) -> None:
        self._cent, self._tick, self._destination = cent, tick, destination or Destination()
        self._sizes = [shares for _, shares in RUNGS]
        if is_currency_pair(symbol):
            self._sizes = [millions * 1_000_000 for millions in PAIR_MILLIONS]
        self._centre = max(CENTRE_CENTS * TICKS_PER_CENT // cent, MIN_CENTRE_MOVES) * cent
        self._name = f"{seed} {symbol}"
        self._phase_ns = int.from_bytes(self._random("phase")) % STEP_NS  # Symbols do not all move at once.
        self._middle = 0
        self._is_displaced = False
        self._quotes: dict[int, tuple[bool, int, int]] = {}  # By id: is it a bid, its distance, its size.

    def advance(self, market: SymbolMarket, elapsed_ns: int) -> int:
        step = (elapsed_ns + self._phase_ns) // STEP_NS
        middle = self._centre + self.offset_cents(step) * self._cent + self._skew(step)
        if middle != self._middle or self._is_displaced:
            self._requote(market, middle)
        market.mark(middle)
        market.run_stops()
        return (step + 1) * STEP_NS - self._phase_ns

    def restock(self, market: SymbolMarket, trades: list[BookTrade]) -> None:
        for trade in trades:
            if trade.resting_id < 0:
                self._offer(market.book, trade.resting_id)

    def _requote(self, market: SymbolMarket, middle: int) -> None:
        for order_id in self._quotes:
            market.book.remove(order_id)
        self._middle, self._is_displaced = middle, False
        self._quotes = self._draw_quotes()
        if market.has_client_orders:
            for is_bid, distance, size in self._quotes.values():
                for trade in take(market.book, is_bid, size, middle + distance):
                    market.settle(trade)
        for order_id in self._quotes:
            self._offer(market.book, order_id)

    def _offer(self, book: Book, order_id: int) -> None:
        """Show a quote at its full size. It stands back, until the next step, from an order in its way."""
        is_bid, distance, size = self._quotes[order_id]
        if order_id in book:
            book.requeue(order_id, size)
            return
        price, opposite = self._middle + distance, book.side(not is_bid).best
        if opposite is not None and opposite.is_within(price):
            price, self._is_displaced = opposite.price + distance, True
        if price > 0:
            book.add(order_id, is_bid, price, size)

    def _draw_quotes(self) -> dict[int, tuple[bool, int, int]]:
        noise, sizes = self._random(f"sizes {self._middle}{self._destination.name}"), self._sizes
        if self._destination.is_banded:  # Bands keep their sizes.
            noise, sizes = bytes(len(noise)), list(accumulate(sizes))
        side = [(cents, shares) for (cents, _), shares in zip(RUNGS, sizes, strict=True)]
        rungs = [(is_bid, cents, shares) for is_bid in (True, False) for cents, shares in side]
        return {
            ~index: (
                is_bid,
                (-cents if is_bid else cents) * self._cent,
                shares * (10 + noise[index] % 11) // 10 * LOTS_PER_SHARE,
            )
            for index, (is_bid, cents, shares) in enumerate(rungs)
        }

    def _skew(self, step: int) -> int:
        if not (name := self._destination.name):
            return 0
        draw = int.from_bytes(self._random(f"skew {name} {step // SKEW_STEPS}"))
        tenths = draw % (2 * MAX_SKEW_TENTHS + 1) - MAX_SKEW_TENTHS
        skew = abs(tenths) * self._cent // 10 // self._tick * self._tick
        return skew if tenths > 0 else -skew

    def offset_cents(self, step: int) -> int:
        """How far the price is from its centre at this step: the sum of the waves."""
        thousandths = 0
        for steps, height in WAVES:
            knot, along = divmod(step, steps)
            start, end = self._knot(steps, knot), self._knot(steps, knot + 1)
            thousandths += height * (start * (steps - along) + end * along) // steps
        return (thousandths + 500) // 1000

    def _knot(self, steps: int, knot: int) -> int:
        """A wave's height at one knot, from -1000 to 1000.

        Each starts at 0, so the market opens at 100.00.
        """
        return int.from_bytes(self._random(f"wave {steps} {knot}")) % 2001 - 1000 if knot else 0

    def _random(self, purpose: str) -> bytes:
        return blake2b(f"{self._name} {purpose}".encode(), digest_size=2 * len(RUNGS)).digest()
