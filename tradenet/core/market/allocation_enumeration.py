"""Finds the best allocation by enumeration, for the books on which `allocation_search` can prune nothing.

If the bands of several venues lie on one line, choosing among them is a subset sum. But where all venues have
one step, two orders that are both inside a piece can trade quantity at no loss until one reaches an end. So
the best allocation has every venue at a corner of its curve, except one that takes what is left.
"""

from math import prod

from tradenet.core.market.cost_curves import Allocation, Curve


class _Corner:
    def __init__(self, quantity: int, cost: int) -> None:
        self.quantity = quantity
        self.cost = cost


class Corners:
    """Tries every combination of the curves' corners, to improve on the allocation that is `known`."""

    def __init__(self, curves: list[Curve], known: Allocation) -> None:
        self._curves = curves
        self._corners = [_corners(curve) for curve in curves]
        self._shares = [0] * len(curves)
        self._best = known

    def count(self) -> int:
        """Return how many allocations there are to try."""
        every: int = prod([len(corners) for corners in self._corners])
        return sum([every // len(corners) for corners in self._corners])

    def best_of(self, quantity: int) -> Allocation:
        """Return the best allocation of `quantity`.

        There must be two curves at least; one needs no search.
        """
        for free, curve in enumerate(self._curves):
            others = [rank for rank in range(len(self._curves)) if rank != free]
            others.sort(key=lambda rank: len(self._corners[rank]))
            self._fix(others, free, curve.down(quantity), 0, 0)
        return self._best

    def _fix(self, others: list[int], free: int, wanted: int, quantity: int, cost: int) -> None:
        """Put each of `others` at each of its corners in turn, leaving the venue `free` to take the rest."""
        if len(others) == 1:
            self._finish(others[0], free, wanted, quantity, cost)
            return
        rest = others[1:]
        for corner in self._corners[others[0]]:
            if quantity + corner.quantity <= wanted:
                self._shares[others[0]] = corner.quantity
                self._fix(rest, free, wanted, quantity + corner.quantity, cost + corner.cost)

    def _finish(self, last: int, free: int, wanted: int, quantity: int, cost: int) -> None:
        pieces, at = self._curves[free].pieces, self._curves[free].find(wanted - quantity)
        piece, best = pieces[at], self._best
        for corner in self._corners[last]:
            left = wanted - quantity - corner.quantity
            if left < 0:
                return
            while piece.low > left:
                at -= 1
                piece = pieces[at]
            share = min(left, piece.high)
            total = quantity + corner.quantity + share
            total_cost = cost + corner.cost + piece.cost(share)
            if not best.is_surely_better(total, total_cost):
                self._shares[last], self._shares[free] = corner.quantity, share
                allocation = Allocation(self._shares.copy(), total, total_cost)
                if allocation.beats(best):
                    best = self._best = allocation


def _corners(curve: Curve) -> list[_Corner]:
    """Return the ends of a curve's pieces.

    A piece's start is left out where the piece before ends just below it, and no dearer than it would.
    """
    corners = [_Corner(0, 0)]
    for piece in curve.pieces[1:]:
        before = corners[-1]
        is_joined = before.quantity + curve.step == piece.low and before.cost <= piece.cost(before.quantity)
        if piece.low < piece.high and not is_joined:
            corners.append(_Corner(piece.low, piece.cost(piece.low)))
        corners.append(_Corner(piece.high, piece.cost(piece.high)))
    return corners
