"""The intentions `target` and `quotes`: reach what an advisor wants with the fewest orders and cancels.

An order that is being cancelled may yet fill, so nothing takes its place until it is gone.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import combinations

from tradenet.core.execution.algo_interface import (
    AlgoDecision,
    AlgoInput,
    Slice,
    floored,
    implements,
    suits,
    unfilled,
)
from tradenet.core.trading.advice import Side
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.values import ZERO

MAX_SEARCHED = 8  # With more orders at one price, the newest go first.

Place = tuple[Side, Decimal | None]


def target(now: AlgoInput, need: Decimal, netted: Decimal) -> AlgoDecision:
    """Decide the orders and cancels that bring an advisor's own position to its target.

    `need` is how far it has to go, and is negative for a sale. Of its size, `netted` is to come from other
    advisors.
    """
    if not need and not now.children:
        return AlgoDecision(end=State.FILLED)
    place = (Side.BUY if need > 0 else Side.SELL, now.limit)
    cancel, missing = _compare(now, {place: abs(need) - netted})
    if cancel or any(child.cancelling for child in now.children):
        return AlgoDecision(cancel=cancel, is_unready=True)
    if now.children and not any(suits(venue, missing.get(place, ZERO)) for venue in now.venues):
        return AlgoDecision()
    return _fill_in(now, missing, []) if missing else AlgoDecision(is_unready=bool(netted))


@implements(Algo.QUOTES)
def quotes(now: AlgoInput) -> AlgoDecision:
    """Decide the orders and cancels that make the resting children match the stated bids and asks.

    A quote that fills is not renewed, and neither side trades more than its quotes add up to.
    """
    wanted = dict(_still_wanted(now))
    if not now.children and not any(wanted.values()):
        return AlgoDecision(end=State.FILLED)
    cancel, missing = _compare(now, wanted)
    leaving = [*cancel, *(child for child in now.children if child.cancelling)]
    room = dict.fromkeys(Side, ZERO)
    for side in Side:
        room[side] = sum((size for place, size in wanted.items() if place[0] == side), ZERO)
        room[side] -= unfilled(child for child in now.children if child.advice.side == side)
    ready: dict[Place, Decimal] = {}
    for place, size in missing.items():
        if size <= room[place[0]] and not any(_is_in_the_way(order, place) for order in leaving):
            ready[place], room[place[0]] = size, room[place[0]] - size
    decision = _fill_in(now, ready, cancel)
    return (
        decision
        if decision.end or decision.is_unready
        else AlgoDecision(decision.place, cancel, is_unready=bool(leaving))
    )


def _still_wanted(now: AlgoInput) -> Iterator[tuple[Place, Decimal]]:
    """Yield the side and price of each stated quote, with the size that is still to rest there.

    What withdrawn orders have filled comes off the worst prices. A total is negative if the broker has taken
    back a fill from an earlier intention's time.
    """
    plan, progress = now.parent.plan, now.parent.parent_progress
    filled = iter(progress.quotes_filled)
    for side, stated, traded in (
        (Side.BUY, plan.bids or (), progress.bought),
        (Side.SELL, plan.asks or (), progress.sold),
    ):
        budget = sum((size for _, size in stated), ZERO) - max(traded, ZERO)
        for price, size in stated:
            wanted = max(min(size - max(next(filled), ZERO), budget), ZERO)
            budget -= wanted
            yield (side, price), wanted


def _compare(now: AlgoInput, wanted: Mapping[Place, Decimal]) -> tuple[list[Order], dict[Place, Decimal]]:
    """Compare the children with what is wanted. Return those to cancel, and what is missing after that."""
    names, tif = {venue.name for venue in now.venues}, now.parent.advice.tif
    live = [child for child in now.children if not child.cancelling]
    kept, missing = set[str](), {}
    for place, size in wanted.items():
        there = [
            o
            for o in live
            if (o.advice.side, o.advice.limit) == place and o.venue in names and o.advice.tif == tif
        ]
        staying = _to_keep(there, size)
        kept.update(order.id for order in staying)
        if size > unfilled(staying):
            missing[place] = size - unfilled(staying)
    return [child for child in live if child.id not in kept], missing


def _to_keep(orders: list[Order], size: Decimal) -> tuple[Order, ...]:
    """Choose the orders at one price to keep, so that they add up to `size` at most.

    Of the ways with the fewest cancels and new orders, it takes the one that keeps the oldest.
    """
    while len(orders) > MAX_SEARCHED and unfilled(orders) > size:
        orders = orders[:-1]
    if unfilled(orders) <= size:
        return tuple(orders)
    choices = (some for count in range(len(orders), -1, -1) for some in combinations(orders, count))
    fitting = (some for some in choices if unfilled(some) <= size)
    return min(fitting, key=lambda some: len(orders) - len(some) + (unfilled(some) < size))


def _is_in_the_way(order: Order, place: Place) -> bool:
    """Whether an order is at that side and price, or could trade with an order there."""
    (side, price), other = place, order.advice.limit
    if order.advice.side == side or price is None or other is None:
        return other == price or order.advice.side != side
    return other <= price if side == Side.BUY else other >= price


def _fill_in(now: AlgoInput, missing: Mapping[Place, Decimal], cancel: list[Order]) -> AlgoDecision:
    """Return the decision to place what is missing, and to cancel `cancel`. After a miss it rests first."""
    if missing and now.parent.parent_progress.misses and not now.has_rested:
        return AlgoDecision(cancel=cancel, is_unready=True)
    slices = []
    for (side, price), size in missing.items():
        if isinstance(venue := now.resting_venue(size), AlgoDecision):
            return replace(venue, cancel=cancel)
        slices.append(Slice(venue, side, floored(size, venue.lot), price, now.parent.advice.tif))
    return AlgoDecision(slices, cancel)
