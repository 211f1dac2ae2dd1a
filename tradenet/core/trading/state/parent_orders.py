"""Parents and their children, as part of the fold.

All that an algorithm must remember is its parent's `Progress` and its open children. What a child's fate
means for its parent is worked out here, on every manager alike, so a new Queen finds it done.
"""

from collections.abc import Iterable
from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.order import Order, Progress, State
from tradenet.core.trading.values import ZERO, printable

CHILD = "~"  # Joins a parent's id and its child's number. No advice has it in its id.


class ParentOrders:
    """Indexes the open parents by id and by instrument, and the open children by parent."""

    def __init__(self, orders: Iterable[Order]) -> None:
        self.parents: dict[str, Order] = {}
        self.children: dict[str, dict[str, Order]] = {}  # By the id of the parent, which may be final.
        self.to_step: dict[str, None] | None = None  # Parents to look at. None until an engine runs them.
        self._by_key: dict[str, dict[str, None]] = {}
        for order in sorted(orders, key=lambda order: (order.number, order.advised_ms, order.id)):
            if order.progress is not None:
                self.put_parent(order)
            elif order.parent:
                self.put_child(order)

    def in_instrument(self, key: str) -> list[Order]:
        return [self.parents[id] for id in self._by_key.get(key, ())]

    def count_in(self, key: str) -> int:
        return len(self._by_key.get(key, ()))

    def children_of(self, id: str) -> list[Order]:
        return list(self.children.get(id, {}).values())

    def superseded_by(self, order: Order) -> Order | None:
        """Return the open intention that this new one takes the place of, if any.

        An advisor has one intention of each kind in an instrument.
        """
        others = self.in_instrument(order.advice.instrument.key) if order.plan.is_intention else ()
        return next((o for o in others if (o.advisor, o.plan.algo) == (order.advisor, order.plan.algo)), None)

    def put_parent(self, order: Order) -> None:
        """Store a parent's new version, or drop it if it is final."""
        key = order.advice.instrument.key
        if order.is_open:
            self.parents[order.id] = order
            self._by_key.setdefault(key, {})[order.id] = None
        elif self.parents.pop(order.id, None) is not None:
            del self._by_key[key][order.id]
            if not self._by_key[key]:
                del self._by_key[key]
            self.wake(order.replaced_by)

    def put_child(self, order: Order) -> None:
        """Store a child's new version, or drop it if it is final."""
        if order.is_open:
            self.children.setdefault(order.parent, {})[order.id] = order
        elif (siblings := self.children.get(order.parent)) is not None:
            siblings.pop(order.id, None)
            if not siblings:
                del self.children[order.parent]

    def wake(self, id: str) -> None:
        """Queue a parent for the `AlgoEngine` to look at. Only a Queen has one."""
        if id and self.to_step is not None:
            self.to_step[id] = None


def opening(order: Order, own: Decimal, at_ms: int) -> Order:
    """Return a new parent with its first `Progress`, and the side and size that its plan implies.

    `own` is its advisor's own position.
    """
    plan, side, quantity = order.plan, order.advice.side, order.quantity
    if plan.algo == Algo.QUOTES:
        quotes = (*(plan.bids or ()), *(plan.asks or ()))
        one_side = None if bool(plan.bids) == bool(plan.asks) else Side.BUY if plan.bids else Side.SELL
        progress = Progress(one_side, at_ms, quotes_filled=(ZERO,) * len(quotes))
        return replace(order, quantity=sum((size for _, size in quotes), ZERO), progress=progress)
    if plan.position is not None:
        side, quantity = Side.SELL if plan.position < own else Side.BUY, abs(plan.position - own)
    price = order.price if plan.trigger is None else max(plan.trigger, order.advice.limit or ZERO)
    return replace(order, quantity=quantity, price=price, progress=Progress(side, at_ms))


def after_child(parent: Order, old: Order | None, new: Order, was_asked: bool) -> Order:
    """Return a parent as it is after one of its children has been placed, has filled or has ended.

    `was_asked` is for news that a query has brought, as opposed to one that the broker announced. A stop that
    had closed a position goes back to work if the broker takes a fill back.
    """
    if old is None:
        return _with(parent, new.updated_ms, children=parent.parent_progress.children + 1)
    if (new.filled, new.cost) != (old.filled, old.cost):
        quantity, value = new.filled - old.filled, new.cost - old.cost
        parent = after_fill(parent, new.advice.side, new.advice.limit, quantity, value, new.updated_ms)
        if (
            parent.state == State.FILLED
            and parent.filled < parent.quantity
            and parent.is_exit
            and parent.is_stop
        ):
            parent = replace(
                parent, state=State.WORKING, progress=replace(parent.parent_progress, ending=None)
            )
    if old.is_open and not new.is_open and parent.is_open:
        return _after_end(parent, new, was_asked)
    return parent


def after_fill(
    parent: Order, side: Side, limit: Decimal | None, quantity: Decimal, value: Decimal, at_ms: int
) -> Order:
    """Return a parent with a fill added to its totals.

    An intention may have taken over orders on its other side. Their fills count against it.
    """
    progress, plan, is_buy = parent.parent_progress, parent.plan, side == Side.BUY
    bought, sold = progress.bought + quantity * is_buy, progress.sold + quantity * (not is_buy)
    value = progress.value + (value if progress.side in (None, side) else ZERO)
    own, other = (
        (bought + sold, ZERO)
        if progress.side is None
        else (bought, sold)
        if progress.side == Side.BUY
        else (sold, bought)
    )
    filled = max(own - other, ZERO)
    places = [(True, price) for price, _ in plan.bids or ()] + [
        (False, price) for price, _ in plan.asks or ()
    ]
    quotes_filled = tuple(
        had + quantity * (place == (is_buy, limit))
        for had, place in zip(progress.quotes_filled, places, strict=True)
    )
    parent = replace(parent, filled=filled, cost=value * filled / own if other and own else value)
    return _with(parent, at_ms, bought=bought, sold=sold, value=value, quotes_filled=quotes_filled, misses=0)


def _after_end(parent: Order, child: Order, was_asked: bool) -> Order:
    """Return a parent as it is after a child has ended.

    A rejection excludes the venue. A resting child that the broker ends on purpose ends the parent too. Any
    other that comes to nothing, and that we did not cancel, counts as a miss.
    """
    progress, at_ms = parent.parent_progress, child.updated_ms
    if child.state == State.REJECTED:
        refusal = printable(f"{child.venue or 'the broker'} rejected {child.id}: {child.reason}")
        return _with(parent, at_ms, excluded=(*progress.excluded, child.venue), refusal=refusal)
    if child.state == State.FILLED or child.cancelling or progress.ending is not None:
        return parent
    # A cancel that only a query has shown is most likely the broker's answer to a lost connection.
    is_deliberate = child.state == State.EXPIRED or not was_asked
    if child.acknowledged and not child.resolved and child.advice.tif != TimeInForce.IOC and is_deliberate:
        reason = printable(f"{child.id} was {child.state} at the broker: {child.reason}").removesuffix(": ")
        return _with(replace(parent, reason=reason), at_ms, ending=child.state)
    return parent if child.filled else _with(parent, at_ms, misses=progress.misses + 1)


def _with(parent: Order, at_ms: int, **changes: object) -> Order:
    return replace(parent, progress=replace(parent.parent_progress, **changes), updated_ms=at_ms)
