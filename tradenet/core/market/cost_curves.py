"""What one order at a venue costs, as a function of its quantity, and the convex hull under that."""

from typing import Final

_CUTS_KEPT: Final = 5  # One inside another.


class Piece:
    """A straight stretch of a curve: an order of `low` to `high` costs `base` plus `price` times its
    quantity.
    """

    def __init__(self, low: int, high: int, base: int, price: int) -> None:
        self.low = low
        self.high = high
        self.base = base
        self.price = price

    def cost(self, quantity: int) -> int:
        return self.base + self.price * quantity


class Curve:
    """The cost of one order at a venue, by quantity.

    A valid quantity is 0, or a multiple of `step` from `least` to `most`.
    """

    def __init__(self, step: int, least: int, most: int) -> None:
        self.step = step
        self.least = least
        self.most = most
        self.pieces = [Piece(0, 0, 0, 0)]
        self._hull: Hull | None = None

    def add(self, low: int, high: int, base: int, price: int) -> None:
        """Add a piece, cut to the valid quantities. Pieces must be added in order of quantity."""
        low, high = self.up(max(low, self.least)), self.down(min(high, self.most))
        if low <= high:
            self.pieces.append(Piece(low, high, base, price))

    def hull(self) -> "Hull":
        """Return the curve's lower convex hull. It is cached, so every piece must be added first."""
        if self._hull is None:
            self._hull = Hull(0, 0, [])
            self._hull.extend(self, self.most)
        return self._hull

    def up(self, quantity: int) -> int:
        """Round a quantity up to a multiple of the step."""
        return self.down(quantity + self.step - 1)

    def down(self, quantity: int) -> int:
        """Round a quantity down to a multiple of the step."""
        return quantity if self.step == 1 else quantity - quantity % self.step

    def find(self, quantity: int) -> int:
        """Return the index of the last piece that starts at or below `quantity`."""
        first, last = 0, len(self.pieces) - 1
        while first < last:
            middle = (first + last + 1) >> 1
            if self.pieces[middle].low <= quantity:
                first = middle
            else:
                last = middle - 1
        return first


class Allocation:
    """A quantity divided among venues: each venue's share, their total, and its cost."""

    def __init__(self, shares: list[int], quantity: int, cost: int) -> None:
        self.shares = shares
        self.quantity = quantity
        self.cost = cost

    def is_surely_better(self, quantity: int, cost: int) -> bool:
        """Whether this beats any allocation with that quantity and cost, whatever its shares."""
        return self.quantity > quantity or (self.quantity == quantity and self.cost < cost)

    def beats(self, other: "Allocation") -> bool:
        """Whether this has more quantity, or else less cost, or else more at the first venue that differs."""
        if self.quantity != other.quantity:
            return self.quantity > other.quantity
        if self.cost != other.cost:
            return self.cost < other.cost
        return self.shares > other.shares


class Edge:
    """One segment of a hull. It adds `size` and `cost`, and so reaches `end` and `end_cost`.

    Its exact slope is `slope` plus `rest` over `size`, so that most comparisons need no product.
    """

    def __init__(self, size: int, cost: int, end: int, end_cost: int) -> None:
        self.size = size
        self.cost = cost
        self.end = end
        self.end_cost = end_cost
        self.slope = cost // size
        self.rest = cost % size

    def compare(self, other: "Edge") -> int:
        """Return a number below, at or above 0, as this edge's slope is below, at or above the other's."""
        if self.slope != other.slope:
            return self.slope - other.slope
        return self.rest * other.size - other.rest * self.size


class Hull:
    """The lower convex hull of a curve from the quantity `low` on, as edges of rising slope."""

    def __init__(self, low: int, low_cost: int, edges: list[Edge]) -> None:
        self.low = low
        self.low_cost = low_cost
        self.edges = edges
        self.pieces = 0  # How many were visited to make this hull.
        self.cuts = 0  # How many led to this hull.
        self._cut = -1
        self._halves: list[Hull] | None = None

    def quantity_after(self, edges: int) -> int:
        return self.edges[edges - 1].end if edges else self.low

    def cost_after(self, edges: int) -> int:
        return self.edges[edges - 1].end_cost if edges else self.low_cost

    def edges_under(self, slope: int) -> int:
        """Return how many edges have a slope below this one."""
        first, last = 0, len(self.edges)
        while first < last:
            middle = (first + last) >> 1
            if self.edges[middle].slope < slope:
                first = middle + 1
            else:
                last = middle
        return first

    def halves(self, curve: Curve, cut: int) -> list["Hull"]:
        """Return the hulls of the curve up to `cut`, and above it.

        The last pair is kept, since the next search tends to cut there too.
        """
        if self._halves is not None and cut == self._cut:
            return self._halves
        halves = [self._below(curve, cut), self._above(curve, cut)]
        for half in halves:
            half.cuts = self.cuts + 1
        if self.cuts < _CUTS_KEPT:
            self._cut, self._halves = cut, halves
        return halves

    def _below(self, curve: Curve, cut: int) -> "Hull":
        hull = Hull(self.low, self.low_cost, self.edges[: self._edge_past(cut)])
        hull.extend(curve, cut)
        return hull

    def _above(self, curve: Curve, cut: int) -> "Hull":
        low = curve.up(cut + 1)
        at, edge = curve.find(low), self._edge_past(cut)
        piece = curve.pieces[at if low <= curve.pieces[at].high else at + 1]
        low = max(low, piece.low)
        hull = Hull(low, piece.cost(low), [])
        hull.extend(curve, self.edges[edge].end)
        for later in range(edge + 1, len(self.edges)):
            hull.edges.append(self.edges[later])
        return hull

    def extend(self, curve: Curve, high: int) -> None:
        """Extend the hull along the curve, up to the quantity `high`."""
        high = curve.down(high)
        for at in range(curve.find(self.quantity_after(len(self.edges))), curve.find(high) + 1):
            piece, edges = curve.pieces[at], len(self.edges)
            if piece.cost(self.quantity_after(edges)) < self.cost_after(edges):
                self._reach(piece, piece.low)
            self._reach(piece, min(high, piece.high))
            self.pieces += 1

    def _edge_past(self, quantity: int) -> int:
        at = 0
        while self.edges[at].end <= quantity:
            at += 1
        return at

    def _reach(self, piece: Piece, quantity: int) -> None:
        """Add an edge to a point of a piece, merging the earlier edges that would not be convex with it."""
        edges, cost = len(self.edges), piece.cost(quantity)
        size, added = quantity - self.quantity_after(edges), cost - self.cost_after(edges)
        if size > 0:
            edge = Edge(size, added, quantity, cost)
            while self.edges and self.edges[len(self.edges) - 1].compare(edge) >= 0:
                hidden = self.edges.pop()
                edge = Edge(hidden.size + edge.size, hidden.cost + edge.cost, quantity, cost)
            self.edges.append(edge)
