"""One side of one venue's book, in hundred-millionths.

A level's `rank` is its price, negated for a bid, so that lower is better on both sides.
"""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from math import ceil
from typing import Final

from tradenet.core.market.cost_curves import Curve
from tradenet.core.trading.broker_messages import Levels
from tradenet.core.trading.venues import Venue

MAX_LEVELS: Final = 500
PLACES: Final = 8
ONE: Final = 100_000_000
MAX_RANK: Final = 1_000_000_000 * ONE

_UP: Final = Context(prec=60, rounding=ROUND_CEILING).multiply
_DOWN: Final = Context(prec=60, rounding=ROUND_FLOOR).multiply
_ZERO: Final = Decimal(0)
_PLUS: Final = Decimal(ONE)
_MINUS: Final = Decimal(-ONE)
_MAX_PRICE: Final = Decimal(MAX_RANK // ONE)
_MAX_SIZE: Final = Decimal(10**18)


def to_rank(price: Decimal, is_bid: bool) -> int:
    """Convert a price to a rank, or to 0 if it is not a valid price.

    Extra decimals round to the worse rank.
    """
    if not price.is_finite() or not _ZERO < price <= _MAX_PRICE:
        return 0
    return ceil(_UP(price, _MINUS if is_bid else _PLUS))


def to_size(size: Decimal) -> int:
    """Convert a size to hundred-millionths, or to 0 if it is not a valid size. Extra decimals are cut."""
    if not size.is_finite() or size <= _ZERO:
        return 0
    return int(_DOWN(size if size < _MAX_SIZE else _MAX_SIZE, _PLUS))


def grain_of(size: int) -> int:
    """Return the value of a size's last decimal place, which is `ONE` for a whole number."""
    grain = ONE
    while size % grain:
        grain //= 10
    return grain


class DepthLevel:
    """A level or a band, with the size that the venue shows and that size once scaled."""

    def __init__(self, rank: int, shown: int, scale: int) -> None:
        self.rank = rank
        self.shown = shown
        self.size = shown if scale == ONE else shown * scale // ONE
        self.grain = grain_of(shown)


class DepthSide:
    """The bids or the asks of one venue.

    Levels are kept best first, and bands smallest first. Of two bands with one top, the worse counts.
    """

    def __init__(self, venue: Venue, is_bid: bool) -> None:
        self.venue = venue
        self.name: str = venue.name
        self.is_bid = is_bid
        self.is_banded: bool = venue.is_banded
        self.is_averaged: bool = venue.is_vwap_priced and not venue.is_banded
        self.scale = to_size(venue.scale)
        self.least: int = ceil(_UP(venue.min_quantity, _PLUS))
        self.lot = to_size(venue.lot or _ZERO)
        self.tick = to_size(venue.tick or _ZERO)
        self.levels: list[DepthLevel] = []
        self.grain = ONE  # The finest of its levels'.
        self.best = 0  # The best rank, if there are levels.
        self.curves: dict[tuple[int, int, int, int], Curve] = {}  # The router's, until the levels change.
        self._at_grain = 0

    def replace(self, levels: Levels) -> None:
        """Replace all levels. Levels at one price are added up, while bands at one price stay apart."""
        sizes: dict[tuple[int, int], int] = {}
        for price, size in levels:
            rank, shown = to_rank(price, self.is_bid), to_size(size)
            if rank and shown and self.is_banded:
                sizes[shown, -rank] = shown
            elif rank and shown:
                sizes[0, rank] = sizes.get((0, rank), 0) + shown
        sign = -1 if self.is_banded else 1
        self.levels = [
            DepthLevel(sign * key[1], sizes[key], self.scale) for key in sorted(sizes)[:MAX_LEVELS]
        ]
        self._at_grain = 0
        self._sum_up()

    def change(self, levels: Levels) -> None:
        """Put each of these levels in the place of whatever was at its price. A size of 0 deletes."""
        for price, size in levels:
            rank, shown = to_rank(price, self.is_bid), to_size(size)
            if rank:
                self._remove(rank)
            if rank and shown:
                self._insert(DepthLevel(rank, shown, self.scale))
            if len(self.levels) > 2 * MAX_LEVELS:
                self._drop(len(self.levels) - 1)
        while len(self.levels) > MAX_LEVELS:
            self._drop(len(self.levels) - 1)
        self._sum_up()

    def _remove(self, rank: int) -> None:
        if self.is_banded:
            for at in range(len(self.levels) - 1, -1, -1):
                if self.levels[at].rank == rank:
                    self._drop(at)
        else:
            at = self._place(rank, 0)
            if at < len(self.levels) and self.levels[at].rank == rank:
                self._drop(at)

    def _drop(self, at: int) -> None:
        if self.levels.pop(at).grain == self.grain:
            self._at_grain -= 1

    def _insert(self, level: DepthLevel) -> None:
        self.levels.insert(self._place(level.rank, level.shown), level)
        self._count(level)

    def _place(self, rank: int, shown: int) -> int:
        first, last = 0, len(self.levels)
        while first < last:
            middle = (first + last) >> 1
            other = self.levels[middle]
            if not self.is_banded:
                is_after = other.rank < rank
            else:
                is_after = other.shown < shown or (other.shown == shown and other.rank > rank)
            if is_after:
                first = middle + 1
            else:
                last = middle
        return first

    def _count(self, level: DepthLevel) -> None:
        if level.grain < self.grain:
            self.grain, self._at_grain = level.grain, 1
        elif level.grain == self.grain:
            self._at_grain += 1

    def _sum_up(self) -> None:
        """Bring `best` and `grain` up to date after a change, and drop the cached curves."""
        self.curves.clear()
        if not self._at_grain:
            self.grain = ONE
            for level in self.levels:
                self._count(level)
        self.best = self.levels[0].rank if self.levels else 0
        if self.is_banded:
            for level in self.levels:
                self.best = min(self.best, level.rank)
