"""Finds the cheapest way to allocate a quantity among venues, in whole numbers.

Taking the best price first is wrong once a venue has bands, a minimum or a lot: one more share may reprice
a whole order, or leave a remainder that nobody takes. So this is branch and bound. Each venue's costs are
replaced by their lower convex hull, on which the best price first *is* right, and gives a bound. Where that
answer is not a venue's true cost, the venue's range is cut in two, and each half gets a closer hull.

Of two allocations the better has the larger quantity, then the lower cost, then more at the first venue at
which they differ. Ties are broken likewise on the hulls, so that equal prices need no search.
"""

from math import gcd
from typing import Final

from tradenet.core.market.allocation_enumeration import Corners
from tradenet.core.market.cost_curves import Allocation, Curve, Edge, Hull

MAX_WORK: Final = 200_000  # Pieces, edges and venues visited in one search.
FIRST_WORK: Final = 40_000  # After which trying every corner is quicker, where that can be done.
MAX_CORNERS: Final = 4 * 101**3  # Those of any four venues of 50 levels.

_NO_SLOPE: Final = -(1 << 200)  # Below any.
_NO_EDGE: Final = Edge(1, 0, 1, 0)


class _Tier:
    """Bounds on the sum over all venues whose steps are multiples of `step`.

    Without them, an odd remainder would be handed from one round-lot venue to the next for ever.
    """

    def __init__(self, step: int, low: int, high: int) -> None:
        self.step = step
        self.low = low
        self.high = high
        self.total = 0


class _Cursor:
    """A venue's position along its hull.

    The cursors that can go on form a linked list, the cheapest first.
    """

    def __init__(self, rank: int, curve: Curve, tier: int) -> None:
        self.rank = rank
        self.curve = curve
        self.tier = tier  # The first that holds it.
        self.hull = curve.hull()
        self.edge = _NO_EDGE
        self.next: _Cursor | None = None
        self.at = self.used = self.quantity = self.cost = 0
        self.share = 0  # The largest valid quantity up to its own.

    def start(self, hull: Hull, slope: int) -> None:
        """Move to the point on `hull` just past the edges that are cheaper than `slope`."""
        self.hull, self.at, self.used = hull, hull.edges_under(slope), 0
        self.quantity, self.cost = hull.quantity_after(self.at), hull.cost_after(self.at)

    def take(self, most: int) -> int:
        """Move along the present edge by up to `most`, and return how far."""
        taken = min(most, self.edge.size - self.used)
        self.quantity += taken
        self.used += taken
        if self.used == self.edge.size:
            self.cost += self.edge.cost
            self.at, self.used = self.at + 1, 0
        return taken

    def hull_cost(self) -> int:
        """Return the hull's cost at this position, rounded down."""
        return self.cost + self.edge.cost * self.used // self.edge.size if self.used else self.cost

    def join(self, first: "_Cursor | None") -> "_Cursor | None":
        """Insert this cursor into the list, unless its hull is used up, and return the list's new head."""
        if self.at == len(self.hull.edges):
            return first
        self.edge = self.hull.edges[self.at]
        if first is None or self._is_before(first):
            self.next = first
            return self
        ahead = first
        while ahead.next is not None and not self._is_before(ahead.next):
            ahead = ahead.next
        self.next = ahead.next
        ahead.next = self
        return first

    def _is_before(self, other: "_Cursor") -> bool:
        if self.edge.slope != other.edge.slope:
            return self.edge.slope < other.edge.slope
        return (self.edge.compare(other.edge) or self.rank - other.rank) < 0


class _Branch:
    """A part of the search space, in which nothing beats `bound`.

    It divides above `cut`: at a tier, or else at a venue.
    """

    def __init__(self, hulls: list[Hull], tiers: list[_Tier], bound: Allocation) -> None:
        self.hulls = hulls
        self.tiers = tiers
        self.bound = bound
        self.tier = self.rank = -1
        self.cut = 0


class _AllocationSearch:
    """One depth-first search, which can be stopped at a bound on its work and continued."""

    def __init__(self, curves: list[Curve], quantity: int) -> None:
        self.best = Allocation([0] * len(curves), 0, 0)
        self._work = 0
        self._slope = _NO_SLOPE  # Of the last edge taken.
        self._open: list[_Branch] = []
        self._cursors: list[_Cursor] = []
        tiers = _tiers(curves, quantity)
        for rank, curve in enumerate(curves):
            tier = 0
            while curve.step % tiers[tier].step:
                tier += 1
            self._cursors.append(_Cursor(rank, curve, tier))
        if curves:
            self._visit([curve.hull() for curve in curves], tiers)

    def run(self, max_work: int) -> bool:
        """Search until the work done exceeds `max_work`. Returns whether `best` is known to be the best."""
        while self._open:
            if self._work > max_work:
                return False
            branch = self._open.pop()
            if branch.bound.beats(self.best):
                self._divide(branch)
        return True

    def _divide(self, branch: _Branch) -> None:
        """Visit both halves of a branch, and leave the more promising one to be taken next."""
        waiting = len(self._open)
        if branch.tier >= 0:
            tier = branch.tiers[branch.tier]
            self._visit_tier(branch, _Tier(tier.step, tier.low, branch.cut))
            self._visit_tier(branch, _Tier(tier.step, branch.cut + tier.step, tier.high))
        else:
            for half in branch.hulls[branch.rank].halves(self._cursors[branch.rank].curve, branch.cut):
                self._visit_hull(branch, half)
        if len(self._open) == waiting + 2:
            below, above = self._open[waiting], self._open[waiting + 1]
            if below.bound.beats(above.bound):
                self._open[waiting], self._open[waiting + 1] = above, below

    def _visit_tier(self, branch: _Branch, tier: _Tier) -> None:
        tiers = branch.tiers.copy()
        tiers[branch.tier] = tier
        self._visit(branch.hulls, tiers)

    def _visit_hull(self, branch: _Branch, hull: Hull) -> None:
        hulls = branch.hulls.copy()
        hulls[branch.rank] = hull
        self._work += hull.pieces + len(hull.edges) // 16
        self._visit(hulls, branch.tiers)

    def _visit(self, hulls: list[Hull], tiers: list[_Tier]) -> None:
        """Bound one part of the space, and keep it as a branch if it may still hold something better."""
        if not self._relax(hulls, tiers):
            return
        quantity = cost = 0
        for cursor in self._cursors:
            quantity += cursor.quantity
            cost += cursor.hull_cost()
        if self.best.is_surely_better(quantity, cost):
            return
        branch = _Branch(
            hulls, tiers, Allocation([cursor.quantity for cursor in self._cursors], quantity, cost)
        )
        self._settle(branch)
        for at, tier in enumerate(tiers):
            if tier.total % tier.step:
                branch.tier, branch.cut = at, tier.total - tier.total % tier.step
        if branch.rank >= 0:
            self._open.append(branch)

    def _settle(self, branch: _Branch) -> None:
        """Round the bound down to a valid allocation, and mark a venue at which the two differ."""
        quantity = total_cost = 0
        for cursor in self._cursors:
            piece = cursor.curve.pieces[cursor.curve.find(cursor.quantity)]
            cursor.share = min(piece.high, cursor.curve.down(cursor.quantity))
            cost = piece.cost(cursor.share)
            quantity += cursor.share
            total_cost += cost
            if cursor.share != cursor.quantity:
                branch.rank, branch.cut = cursor.rank, cursor.share
            elif cost != cursor.hull_cost():
                is_first = piece.low <= branch.hulls[cursor.rank].low
                branch.rank, branch.cut = cursor.rank, piece.high if is_first else piece.low - 1
        if not self.best.is_surely_better(quantity, total_cost):
            valid = Allocation([cursor.share for cursor in self._cursors], quantity, total_cost)
            if valid.beats(self.best):
                self.best = valid

    def _relax(self, hulls: list[Hull], tiers: list[_Tier]) -> bool:
        """Move the cursors to the best allocation on the hulls. Returns False if there is none."""
        self._work += len(hulls) * len(tiers)
        self._start(hulls, self._slope if len(tiers) == 1 else _NO_SLOPE, tiers[0].high)
        for at, tier in enumerate(tiers):
            tier.total = 0
            for cursor in self._cursors:
                tier.total += cursor.quantity if cursor.tier <= at else 0
            if tier.total > tier.high:
                return False
        for at, tier in enumerate(tiers):
            goal = tier.high if at == len(tiers) - 1 else tier.low
            if tier.total < goal:
                self._fill(tiers, at, goal - tier.total)
            if tier.total < tier.low:
                return False
        return True

    def _start(self, hulls: list[Hull], slope: int, most: int) -> None:
        """Start the cursors past all edges cheaper than `slope`, or a lower one if that exceeds `most`.

        Branches end at much the same slope, so this saves most of the walk.
        """
        while True:
            total, dearest = 0, _NO_SLOPE
            for cursor in self._cursors:
                cursor.start(hulls[cursor.rank], slope)
                total += cursor.quantity
                if cursor.at:
                    dearest = max(dearest, cursor.hull.edges[cursor.at - 1].slope)
            self._work += len(hulls)
            if total <= most or dearest == _NO_SLOPE:
                return
            slope = dearest if self._work < MAX_WORK else _NO_SLOPE

    def _fill(self, tiers: list[_Tier], tier: int, wanted: int) -> None:
        """Take up to `wanted` more from the venues of a tier, the cheapest edge first."""
        first: _Cursor | None = None
        for each in self._cursors:
            if each.tier <= tier:
                first = each.join(first)
        while first is not None and wanted:
            cursor, room = first, wanted
            for at in range(cursor.tier, len(tiers)):
                room = min(room, tiers[at].high - tiers[at].total)
            taken = cursor.take(room)
            for at in range(cursor.tier, len(tiers)):
                tiers[at].total += taken
            wanted -= taken
            self._slope = cursor.edge.slope
            self._work += len(tiers)
            first = cursor.join(cursor.next) if taken < room else cursor.next


def best_allocation(curves: list[Curve], quantity: int) -> tuple[Allocation, bool]:
    """Return the best allocation found, and whether it is known to be the best.

    The curves come in order of preference, which breaks ties.
    """
    search = _AllocationSearch(curves, quantity)
    is_best = search.run(FIRST_WORK)
    if not is_best and len({curve.step for curve in curves}) == 1:
        corners = Corners(curves, search.best)
        if corners.count() <= MAX_CORNERS:
            return corners.best_of(quantity), True
    is_best = is_best or search.run(MAX_WORK)
    return search.best, is_best


def _tiers(curves: list[Curve], quantity: int) -> list[_Tier]:
    """Return the tiers, the coarsest first. Each holds those before it, and the last holds every venue."""
    tiers: list[_Tier] = []
    common = 0
    steps = [curve.step for curve in curves]
    steps.sort()
    for step in reversed(steps):
        if not common or step % common:
            common = gcd(common, step)
            tiers.append(_Tier(common, 0, quantity - quantity % common))
    return tiers
