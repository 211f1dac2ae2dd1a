"""A limit order book in price-time priority. Prices are whole ticks, and sizes whole lots.

Most orders are cancelled, so removal must be cheap, yet taking an emptied level out of a balanced tree
usually costs O(log levels). The levels here form a treap: a search tree by price that is also a heap by a
random weight. A node that one already holds leaves it in fewer than two rotations on average. The levels
are also a linked list, best first, and so are the orders of each.

| add at a new price                                              | O(log levels), expected |
| add at a known price, reduce, remove, best price, volume at one | O(1)                    |
| volume between prices, cost of a market order                   | O(levels that it spans) |
| place in the queue                                              | O(orders ahead)         |

mypyc compiles this module, and the others in compiled.txt, where there is a compiler.
"""

from collections.abc import Iterator
from typing import Final, NamedTuple, cast

from tradenet.core.market.book_index import Index, Indexed
from tradenet.errors import BrokenInvariant

# A Lehmer generator, so that a book's shape is the same in every run. Its products fit a machine word.
_WEIGHTS: Final = 1_073_741_789
_WEIGHT_STEP: Final = 771_645_345


class Cost(NamedTuple):
    """What a market order would trade, were it sent."""

    size: int  # Less than was asked, if the book runs out.
    value: int  # Price times size, summed.
    worst_price: int | None


class QueuePlace(NamedTuple):
    """What is ahead of an order at its own price."""

    orders: int
    size: int


class Resting(Indexed):
    """An order in the book, linked to its neighbours in its level's queue."""

    def __init__(self, id: int, size: int, level: "Level") -> None:
        super().__init__(id)
        self.size = size
        self.level = level
        self.ahead: Resting | None = None
        self.behind: Resting | None = None

    @property
    def id(self) -> int:
        return self.key


class Level(Indexed):
    """The orders at one price, oldest first."""

    def __init__(self, is_bid: bool, price: int, weight: int) -> None:
        super().__init__(price)
        self.is_bid = is_bid
        self.price = price
        self.volume = 0
        self.first: Resting | None = None
        self.last: Resting | None = None
        self.better: Level | None = None
        self.worse: Level | None = None
        self.rank = -price if is_bid else price  # Lower is better, and to the left.
        self.weight = weight
        self.parent: Level | None = None
        self.left: Level | None = None
        self.right: Level | None = None

    def __iter__(self) -> Iterator[Resting]:
        order = self.first
        while order is not None:
            yield order
            order = order.behind

    def is_within(self, limit: int | None) -> bool:
        """Whether an order of the other side may trade here. A market order has no limit."""
        return limit is None or (self.price >= limit if self.is_bid else self.price <= limit)

    def append(self, order: Resting) -> None:
        last = self.last
        order.ahead, order.behind = last, None
        if last is None:
            self.first = order
        else:
            last.behind = order
        self.last = order
        self.volume += order.size

    def unlink(self, order: Resting) -> None:
        ahead, behind = order.ahead, order.behind
        if ahead is None:
            self.first = behind
        else:
            ahead.behind = behind
        if behind is None:
            self.last = ahead
        else:
            behind.ahead = ahead
        self.volume -= order.size


class Ladder:
    """One side of a book. Read it freely, and change it through the `Book`."""

    def __init__(self, is_bid: bool) -> None:
        self.is_bid = is_bid
        self.best: Level | None = None
        self._levels = Index()
        self._root: Level | None = None
        self._weight = 1

    def __iter__(self) -> Iterator[Level]:
        return self.within(None)

    def within(self, limit: int | None) -> Iterator[Level]:
        """The levels at `limit` or better, best first. The book must not change meanwhile."""
        level = self.best
        while level is not None and level.is_within(limit):
            yield level
            level = level.worse

    def top(self, depth: int) -> list[tuple[int, int]]:
        """The price and volume of the best levels."""
        levels: list[tuple[int, int]] = []
        level = self.best
        while level is not None and len(levels) < depth:
            levels.append((level.price, level.volume))
            level = level.worse
        return levels

    def volume_at(self, price: int) -> int:
        level = cast(Level | None, self._levels.find(price))
        return 0 if level is None else level.volume

    def volume_between(self, low: int, high: int) -> int:
        """Return the volume from `low` to `high`, both included."""
        first_rank, volume = -high if self.is_bid else low, 0
        node, level = self._root, None
        while node is not None:
            if node.rank >= first_rank:
                node, level = node.left, node
            else:
                node = node.right
        while level is not None and low <= level.price <= high:
            volume += level.volume
            level = level.worse
        return volume

    def cost(self, size: int, limit: int | None = None) -> Cost:
        """Return what it would cost to take `size` from this side, at `limit` or better."""
        left, value, level = size, 0, self.best
        worst_price: int | None = None
        while left > 0 and level is not None and level.is_within(limit):
            taken = min(left, level.volume)
            left, value, worst_price = left - taken, value + taken * level.price, level.price
            level = level.worse
        return Cost(size - left, value, worst_price)

    def open(self, price: int) -> Level:
        """Return the level at this price, which is added if there is none."""
        level = cast(Level | None, self._levels.find(price))
        if level is None:
            self._weight = self._weight * _WEIGHT_STEP % _WEIGHTS
            level = Level(self.is_bid, price, self._weight)
            self._levels.add(level)
            self._plant(level)
        return level

    def close(self, level: Level) -> None:
        """Remove an emptied level."""
        self._levels.take(level.price)
        better, worse = level.better, level.worse
        if better is None:
            self.best = worse
        else:
            better.worse = worse
        if worse is not None:
            worse.better = better
        while (left := level.left) is not None and (right := level.right) is not None:
            self._lift(left if left.weight > right.weight else right, level)
        self._replace(level, level.right if level.left is None else level.left)

    def _plant(self, level: Level) -> None:
        """Insert a new level into the tree and the list.

        Most levels open near the best, so the search climbs from there, no higher than it must. The last turn
        to each side on the way down is at the level's neighbour in price.
        """
        node = self.best
        while node is not None and (above := node.parent) is not None:
            if above.rank > level.rank:
                level.worse = above
                break
            node = above
        while node is not None:
            level.parent = node
            if level.rank < node.rank:
                level.worse, node = node, node.left
            else:
                level.better, node = node, node.right
        parent, better, worse = level.parent, level.better, level.worse
        if parent is None:
            self._root = level
        elif parent is worse:
            parent.left = level
        else:
            parent.right = level
        if better is None:
            self.best = level
        else:
            better.worse = level
        if worse is not None:
            worse.better = level
        while (parent := level.parent) is not None and parent.weight < level.weight:
            self._lift(level, parent)

    def _lift(self, child: Level, parent: Level) -> None:
        """Rotate `child` above `parent`."""
        self._replace(parent, child)
        if parent.left is child:
            between = parent.left = child.right
            child.right = parent
        else:
            between = parent.right = child.left
            child.left = parent
        if between is not None:
            between.parent = parent
        parent.parent = child

    def _replace(self, old: Level, new: Level | None) -> None:
        parent = old.parent
        if parent is None:
            self._root = new
        elif parent.left is old:
            parent.left = new
        else:
            parent.right = new
        if new is not None:
            new.parent = parent


class Book:
    """The resting orders of one instrument, by id and by price.

    It only keeps them: `matching` trades them, and nothing here stops the two sides from crossing.
    """

    def __init__(self) -> None:
        self.bids = Ladder(True)
        self.asks = Ladder(False)
        self._orders = Index()

    def __len__(self) -> int:
        return self._orders.count

    def __contains__(self, order_id: int) -> bool:
        return self._orders.find(order_id) is not None

    def side(self, is_bid: bool) -> Ladder:
        return self.bids if is_bid else self.asks

    def get(self, order_id: int) -> Resting | None:
        return cast(Resting | None, self._orders.find(order_id))

    def place_of(self, order_id: int) -> QueuePlace:
        """Return how many orders, and how much size, are ahead of this order at its price."""
        orders, size, other = 0, 0, self._held(order_id).ahead
        while other is not None:
            orders, size, other = orders + 1, size + other.size, other.ahead
        return QueuePlace(orders, size)

    def add(self, order_id: int, is_bid: bool, price: int, size: int) -> None:
        """Put an order at the back of the queue at its price. Its id must be new, and its size above 0."""
        if size <= 0 or self._orders.find(order_id) is not None:
            raise BrokenInvariant("an order is added once, with a size")
        self.add_unchecked(order_id, is_bid, price, size)

    def add_unchecked(self, order_id: int, is_bid: bool, price: int, size: int) -> None:
        """Like `add`, for a caller that has just removed this id, and seen that the size is above 0."""
        level = (self.bids if is_bid else self.asks).open(price)
        order = Resting(order_id, size, level)
        self._orders.add(order)
        level.append(order)

    def reduce(self, order_id: int, size: int) -> int:
        """Execute or cancel up to `size`; any rest keeps its place. Returns how much there was to take."""
        order = self.get(order_id)
        if order is None:
            return 0
        if size >= order.size:
            return self.remove(order_id)
        order.size -= size
        order.level.volume -= size
        return size

    def remove(self, order_id: int) -> int:
        """Remove an order, and return the size that it had left: 0 if it was not in the book."""
        order = cast(Resting | None, self._orders.take(order_id))
        if order is None:
            return 0
        level = order.level
        level.unlink(order)
        if level.first is None:
            (self.bids if level.is_bid else self.asks).close(level)
        return order.size

    def requeue(self, order_id: int, size: int) -> None:
        """Give an order a new size, at the back of its queue."""
        if size <= 0:
            raise BrokenInvariant("an order has a size")
        order = self._held(order_id)
        order.level.unlink(order)
        order.size = size
        order.level.append(order)

    def clear(self) -> None:
        for ladder in (self.bids, self.asks):
            while (level := ladder.best) is not None and (first := level.first) is not None:
                self.remove(first.id)

    def _held(self, order_id: int) -> Resting:
        order = self.get(order_id)
        if order is None:
            raise BrokenInvariant("the order is in the book")
        return order
