"""Finds the orders that take a quantity most cheaply from the books of several venues."""

from decimal import Context, Decimal
from math import lcm
from typing import Final, NamedTuple

from tradenet.core.market.allocation_search import best_allocation
from tradenet.core.market.cost_curves import Curve
from tradenet.core.market.units import to_quantity
from tradenet.core.market.venue_depth import ONE, DepthSide, grain_of
from tradenet.core.trading.venues import Rounding

_CURVES_KEPT: Final = 4
_BASE_STEP: Final = 1 << 24  # So that the curves that are kept outlive most moves of the best price.
_AVERAGE: Final = Context(prec=20).divide
_EXACT: Final = Context(prec=60).divide
_ONE_SQUARED: Final = Decimal(ONE * ONE)


class RouteLeg(NamedTuple):
    """The order that a route sends to one venue."""

    venue: str
    quantity: Decimal
    price: Decimal  # The order's price: the worst level's, the band's, or the rounded average.


class Route(NamedTuple):
    """The orders that together trade a quantity, and what they cost."""

    quantity: Decimal  # Less than was asked, if no valid allocation has more.
    vwap: Decimal | None  # To 20 digits.
    cost: Decimal  # Price times size, summed exactly. For a sale it is what comes in.
    orders: tuple[RouteLeg, ...]  # The highest priority first.
    is_best: bool  # False if the search reached its bound, so that there may be a better one.


class _Offer:
    """A venue's part in one route. Quantities are in grains: see `_grain`."""

    def __init__(self, depth: DepthSide, grain: int, most: int) -> None:
        self.depth = depth
        self.grain = grain
        self.step: int = lcm(depth.lot, grain) // grain if depth.lot else 1
        self.least = (depth.least + grain - 1) // grain
        self.is_plain = self.step == 1 and self.least <= 1 and not depth.is_banded
        self.most = most
        self.share = 0
        self.at = 0
        self.rank = depth.best

    def curve(self, worst: int, base_rank: int) -> Curve:
        """Return this venue's cost curve, which is kept until its levels change."""
        curves, key = self.depth.curves, (self.most, self.grain, worst, base_rank)
        curve = curves.get(key)
        if curve is None:
            if len(curves) >= _CURVES_KEPT:
                curves.clear()
            curve = curves[key] = self._new_curve(worst, base_rank)
        return curve

    def _new_curve(self, worst: int, base_rank: int) -> Curve:
        """Build the cost curve.

        Prices count from `base_rank`, which keeps the numbers small and changes no choice.
        """
        curve = Curve(self.step, self.least, self.most)
        start = cost = 0
        for level in self.depth.levels:
            size, price = level.size // self.grain, level.rank - base_rank
            if start >= self.most:
                break
            if self.depth.is_banded:
                if level.rank <= worst:
                    curve.add(start + 1, size, 0, price)
                start = size
            elif level.rank <= worst:
                curve.add(start + 1, start + size, cost - price * start, price)
                start, cost = start + size, cost + price * size
            else:
                break
        return curve

    def quote(self, quantity: int) -> tuple[int, int]:
        """Return the sum of rank times size for a quantity, and the rank that its order names."""
        cost, left = 0, quantity
        for level in self.depth.levels:
            size = level.size // self.grain
            if size >= left:
                cost += level.rank * left
                return cost, _rounded(self.depth, cost, quantity) if self.depth.is_averaged else level.rank
            if not self.depth.is_banded:
                cost, left = cost + level.rank * size, left - size
        raise ValueError("more than the venue shows")

    def keep_average_within(self, worst: int) -> None:
        """Lower `most` until the order's rounded average price is within the limit.

        Rounding can take an average past the limit, although no level is. More never makes it better.
        """
        shown, last = 0, 0
        for level in self.depth.levels:
            if level.rank > worst or shown >= self.most:
                break
            shown, last = shown + level.size // self.grain, level.rank
        if not shown or _rounded(self.depth, last, 1) <= worst:
            return
        low, high = 0, min(shown, self.most)
        while low < high:
            middle = (low + high + 1) >> 1
            if self.quote(middle)[1] <= worst:
                low = middle
            else:
                high = middle - 1
        self.most = low


def cheapest(depths: list[DepthSide], quantity: int, worst: int) -> Route:
    """Return the cheapest route through books given in order of preference, with no rank above `worst`."""
    depths = [depth for depth in depths if depth.levels and depth.best <= worst]
    grain = _grain(depths, quantity)
    wanted = quantity // grain
    offers = [_Offer(depth, grain, wanted) for depth in depths]
    for offer in offers:
        if offer.depth.is_averaged:
            offer.keep_average_within(worst)
    plain = [offer for offer in offers if offer.is_plain]
    _walk(plain, wanted, worst)
    if len(plain) == len(offers):
        return _route(offers, grain, True)
    for offer in plain:
        offer.most = offer.share  # Other venues can only relieve it.
    offers = [offer for offer in offers if offer.most]
    base_rank = worst
    for offer in offers:
        base_rank = min(base_rank, offer.depth.best)
    base_rank -= base_rank % _BASE_STEP
    allocation, is_best = best_allocation([offer.curve(worst, base_rank) for offer in offers], wanted)
    for at, offer in enumerate(offers):
        offer.share = allocation.shares[at]
    return _route(offers, grain, is_best)


def _grain(depths: list[DepthSide], quantity: int) -> int:
    """Return the unit in which a route is counted: the last decimal place that any of its orders may have."""
    grain = grain_of(quantity)
    for depth in depths:
        grain = min(grain, depth.grain)
    if grain < ONE:
        for depth in depths:
            grain = min(grain, grain_of(depth.lot))
    return grain


def _walk(offers: list[_Offer], wanted: int, worst: int) -> None:
    """Allocate by taking the best price first, which is right for venues that take any quantity."""
    offers = offers.copy()
    while offers and wanted:
        best = offers[0]
        for offer in offers:
            if offer.rank < best.rank:
                best = offer
        if best.rank > worst:
            return
        levels = best.depth.levels
        taken = min(levels[best.at].size // best.grain, min(wanted, best.most - best.share))
        best.share += taken
        wanted -= taken
        best.at += 1
        if best.at < len(levels) and best.share < best.most:
            best.rank = levels[best.at].rank
        else:
            offers.remove(best)


def _rounded(depth: DepthSide, cost: int, quantity: int) -> int:
    """Return the average rank, rounded to the venue's tick by the venue's rule."""
    rounding = depth.venue.rounding
    tick = 1 if rounding == Rounding.NONE else depth.tick or 1
    ticks, rest = divmod(abs(cost), quantity * tick)
    past_half = 2 * rest - quantity * tick
    if rounding == Rounding.BANK:
        is_up = past_half > 0 or (past_half == 0 and ticks % 2 == 1)
    elif rounding == Rounding.FAIR:
        is_up = past_half >= 0
    else:
        is_up = rest > 0 and not depth.is_bid
    price = max(1, ticks + 1 if is_up else ticks) * tick
    return -price if depth.is_bid else price


def _route(offers: list[_Offer], grain: int, is_best: bool) -> Route:
    legs: list[RouteLeg] = []
    total = total_cost = 0
    for offer in offers:
        if offer.share:
            cost, rank = offer.quote(offer.share)
            legs.append(RouteLeg(offer.depth.name, _decimal(offer.share, grain), to_quantity(abs(rank))))
            total += offer.share
            total_cost += cost
    quantity, value = _decimal(total, grain), _EXACT(abs(total_cost) * grain, _ONE_SQUARED)
    return Route(quantity, _AVERAGE(value, quantity) if legs else None, value, tuple(legs), is_best)


def _decimal(grains: int, grain: int) -> Decimal:
    return Decimal(grains) if grain == ONE else _EXACT(grains * grain, ONE)
