"""Recognising a split, and what it does to the algorithms that are running.

No broker announces one. It shows as a position that has changed by a simple ratio with no trade behind it,
while the price or the broker's average cost has changed by the inverse. The two may come in either order.
"""

from collections.abc import Iterator
from decimal import ROUND_DOWN, ROUND_UP, Decimal

from msgspec.structs import replace

from tradenet.trading.advice import Side
from tradenet.trading.instrument import Kind
from tradenet.trading.order import Order, State
from tradenet.trading.plan import Algo
from tradenet.trading.position import Position, Ratio
from tradenet.trading.records import Split
from tradenet.trading.values import ZERO, trimmed

PRICE_TOLERANCE = Decimal("1.25")  # The market moves too.
COST_TOLERANCE = Decimal("1.03")  # The broker's average includes commissions.
CLEAR_RATIO = Decimal("1.5")  # From here on a price alone shows a split. Below, it may be the market.
SMALLEST_RATIO_BY_PRICE = Decimal("1.25")  # Likewise, where the broker gives no cost and both come together.
ONE = Decimal(1)
WHOLE_TOLERANCE = Decimal("1.05")

_FRACTIONS = ((3, 2), (4, 3), (5, 4), (5, 2), (5, 3), (6, 5), (7, 2), (7, 5), (11, 10), (21, 20))
_CENT = Decimal("0.01")


def recognise(
    position: Position, quantity: Decimal, price: Decimal | None, cost: Decimal | None, at_ms: int
) -> Split | None:
    """The split that would explain the broker's quantity, given the price and its average cost now."""
    if position.instrument.kind not in (Kind.STOCK, Kind.OPTION):
        return None
    key, change = position.instrument.key, quantity - position.quantity
    if change:
        for base in dict.fromkeys((position.quantity_at_jump, position.opening_quantity)):
            if ratio := _explaining(position, base, change, price, cost):
                return Split(at_ms, key, ratio, quantity, is_of_opening=base != position.quantity_at_jump)
    elif position.adjustments:  # The position came first, and was taken for a transfer.
        last = position.adjustments[-1]
        ratio = _explaining(position, last.before, last.quantity, price, None)
        if ratio and _size(ratio.new, ratio.old) >= CLEAR_RATIO and not (last.is_opening or last.is_paid_for):
            return Split(at_ms, key, ratio, quantity, takes_back=True)
    return None


def is_paid_for(position: Position, base: Decimal, change: Decimal, cost: Decimal | None) -> bool:
    """Whether the broker's average cost is neither what it was, nor what a split would make it."""
    changes = _cost_changes(position, base, change, cost)
    return bool(changes) and not any(
        _is_near(*pair, PRICE_TOLERANCE) for pair in (*changes, (changes[0][0], ONE))
    )


def is_like_a_whole_split(before: Decimal, after: Decimal) -> bool:
    """Whether a price has become about a half, a third and so on of what it was, or the reverse."""
    factor = max(before, after) / min(before, after)
    return round(factor) >= 2 and _is_near(factor, Decimal(round(factor)), WHOLE_TOLERANCE)


def split_quantity(ratio: Ratio, quantity: Decimal) -> Decimal:
    """Whole shares stay whole."""
    exact = trimmed(ratio.quantity(quantity))
    return exact if quantity % 1 else trimmed(exact.to_integral_value(ROUND_DOWN))


def after_split(parent: Order, ratio: Ratio, at_ms: int) -> Order:
    """A trigger or a target goes on in the new shares. Any other parent ends, since its prices are void."""
    advice, plan, done = parent.advice, parent.plan, parent.done
    quantity = split_quantity(ratio, parent.quantity)
    if plan.algo != Algo.TARGET and (plan.trigger is None or not quantity):
        reason = f"{advice.instrument.key} has split {ratio.new} for {ratio.old}"
        progress = replace(done, ending=done.ending or State.CANCELLED)
        return replace(parent, progress=progress, reason=reason, updated_ms=at_ms)
    plan = replace(
        plan,
        trigger=plan.trigger and trimmed(ratio.price(plan.trigger)),
        position=plan.position and split_quantity(ratio, plan.position),
    )
    limit = advice.limit and _split_limit(ratio, advice.limit, parent.side)
    bought, sold = split_quantity(ratio, done.bought), split_quantity(ratio, done.sold)
    return replace(
        parent,
        original=parent.original or parent.as_advised,
        advice=replace(advice, quantity=split_quantity(ratio, advice.quantity), limit=limit, plan=plan),
        quantity=quantity,
        filled=split_quantity(ratio, parent.filled),
        price=parent.price and trimmed(ratio.price(parent.price)),
        progress=replace(done, bought=bought, sold=sold),
        updated_ms=at_ms,
    )


def _split_limit(ratio: Ratio, limit: Decimal, side: Side | None) -> Decimal:
    """In cents, or as fine as it was, and no worse than it was."""
    step = min(_CENT, Decimal(1).scaleb(int(limit.normalize().as_tuple().exponent)))
    return max(ratio.price(limit).quantize(step, ROUND_UP if side == Side.SELL else ROUND_DOWN), step)


def _explaining(
    position: Position, base: Decimal, change: Decimal, price: Decimal | None, cost: Decimal | None
) -> Ratio | None:
    if is_paid_for(position, base, change, cost):
        return None
    changes = _cost_changes(position, base, change, cost)
    for new, old in _ratios(base, base + change):
        factor = Decimal(old) / new
        tolerance = _tolerance(factor)
        before = next(
            (
                each
                for each in (position.before_jump, position.last_price)
                if price and each and _is_near(price / each, factor, tolerance)
            ),
            None,
        )
        if any(_is_near(*pair, min(COST_TOLERANCE, tolerance)) for pair in changes):
            return Ratio(new, old, before or position.last_price)
        if before and _size(new, old) >= (CLEAR_RATIO if changes else SMALLEST_RATIO_BY_PRICE):
            return Ratio(new, old, before)
    return None


def _cost_changes(
    position: Position, base: Decimal, change: Decimal, cost: Decimal | None
) -> list[tuple[Decimal, Decimal]]:
    """The broker's average cost as a multiple of ours, beside each multiple that a split could give.

    There are two, since sales in new shares keep the average, and purchases keep the total.
    """
    average, after = position.average_price, position.quantity + change
    if not (cost and average and after) or base * (base + change) <= 0:
        return []
    return [(cost / average, each) for each in (base / (base + change), abs(position.quantity / after))]


def _size(new: int, old: int) -> Decimal:
    return Decimal(max(new, old)) / min(new, old)


def _ratios(before: Decimal, after: Decimal) -> Iterator[tuple[int, int]]:
    """The simple ones that lead from one quantity to the other, but for a fraction of a share."""
    if before * after <= ZERO or before == after:
        return
    larger = max(abs(before), abs(after)) / min(abs(before), abs(after))
    wholes = sorted({round(larger / step) * step for step in (100, 10, 5, 1)}, key=lambda each: each % 5 > 0)
    for more, fewer in (*((whole, 1) for whole in wholes if whole > 1), *_FRACTIONS):
        new, old = (more, fewer) if abs(after) > abs(before) else (fewer, more)
        if abs(before * new / old - after) < 1:
            yield new, old


def _tolerance(factor: Decimal) -> Decimal:
    """A third of the way to no change at all."""
    return min(PRICE_TOLERANCE, 1 + (max(factor, 1 / factor) - 1) / 3)


def _is_near(found: Decimal, wanted: Decimal, tolerance: Decimal) -> bool:
    return max(found, wanted) <= tolerance * min(found, wanted)
