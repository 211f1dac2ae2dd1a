"""The best split by enumeration, for the books on which bounds prune nothing.

If the bands of several venues lie on one line, choosing among them is a subset sum. But where all venues
have one step, two orders that are both inside a piece can trade quantity at no loss until one reaches an
end. So the best split has every venue at a corner of its curve, except one that takes what is left.
"""

from math import prod

from tradenet.core.market.cost_curves import Allocation, Curve


class _Corner:
    def __init__(self, quantity: int, cost: int) -> None:
        self.quantity = quantity
        self.cost = cost


class Corners:
    def __init__(self, curves: list[Curve], known: Allocation) -> None:
        self._curves = curves
        self._corners = [_corners(curve) for curve in curves]
        self._shares = [0] * len(curves)
        self._best = known

    def count(self) -> int:
        """Of the splits to try."""
        every: int = prod([len(corners) for corners in self._corners])
        return sum([every // len(corners) for corners in self._corners])

    def best_of(self, quantity: int) -> Allocation:
        """There are two curves at least, since one needs no search."""
        for free, curve in enumerate(self._curves):
            others = [rank for rank in range(len(self._curves)) if rank != free]
            others.sort(key=lambda rank: len(self._corners[rank]))
            self._fix(others, free, curve.down(quantity), 0, 0)
        return self._best

    def _fix(self, others: list[int], free: int, wanted: int, quantity: int, cost: int) -> None:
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
                split = Allocation(self._shares.copy(), total, total_cost)
                if split.beats(best):
                    best = self._best = split


def _corners(curve: Curve) -> list[_Corner]:
    """A piece's start is left out where the piece before ends just below it, and no dearer than it would."""
    corners = [_Corner(0, 0)]
    for piece in curve.pieces[1:]:
        before = corners[-1]
        is_joined = before.quantity + curve.step == piece.low and before.cost <= piece.cost(before.quantity)
        if piece.low < piece.high and not is_joined:
            corners.append(_Corner(piece.low, piece.cost(piece.low)))
        corners.append(_Corner(piece.high, piece.cost(piece.high)))
    return corners
