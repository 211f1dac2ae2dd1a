"""Recognises a stock split, and works out what it does to the algorithms that are running.

No broker announces one. It shows as a position that has changed by a simple ratio with no trade behind it,
while the price or the broker's average cost has changed by the inverse. The two may come in either order.

Throughout, `change` is the broker's quantity less the journal's, `base` is the part of the position that
would have been split, `cost` is the broker's average price, and `prices` are the latest prices.
"""

from collections.abc import Iterator
from decimal import ROUND_DOWN, ROUND_UP, Decimal
from fractions import Fraction
from itertools import product

from msgspec.structs import replace

from tradenet.core.trading.advice import Side
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.instrument import Kind
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state.position import Held, Position, Ratio, is_jump
from tradenet.core.trading.state.records import Split
from tradenet.core.trading.values import trimmed

MAX_RATIO = 10_000
PRICE_TOLERANCE = Decimal("1.25")  # The market moves too.
COST_TOLERANCE = Decimal("1.03")  # The broker's average includes commissions.
LOOSE_COST_TOLERANCE = Decimal("1.1")  # For the cost where the price fits too.
SAME_COST = Decimal("1.002")
WHOLE_TOLERANCE = Decimal("1.1")  # A night's move may come with the split.
CLEAR_RATIO = Decimal("1.5")  # From here on a price alone shows a split. Below, it may be the market.
SMALL_RATIO = Decimal("1.25")  # Below this, the cost must show it closely.

_USUAL_FRACTIONS = ((3, 2), (4, 3), (5, 4), (5, 2), (5, 3), (7, 2))
_CENT = Decimal("0.01")


def recognise(
    position: Position,
    quantity: Decimal,
    prices: list[Decimal],
    cost: Decimal | None,
    at_ms: int,
    may_have_traded: bool,
) -> Split | None:
    """Return the split that would explain the broker's quantity, or None if none fits.

    If an order `may_have_traded` unheard, the cost alone shows nothing: its fills would change that too.
    """
    if position.instrument.kind not in (Kind.STOCK, Kind.OPTION):
        return None
    key, change = position.instrument.key, quantity - position.quantity
    earlier = [position.before_jump, position.last_price, position.opening_price, position.closing_price]
    if change:
        for held in Held:
            # Fills since a jump are in new shares only if that jump was the split.
            befores = earlier
            if held == Held.AT_JUMP and position.since_jump:
                befores = [] if _has_jumped_again(position, prices) else earlier[:1]
            if ratio := _by_price(position, position.held(held), change, befores, prices, cost):
                return Split(at_ms, key, ratio, quantity, held, cost)
        if may_have_traded:
            return None
        known = list(filter(None, earlier))
        for held in (Held.AT_JUMP, Held.NOW) if position.since_jump else (Held.NOW,):
            base = position.held(held)
            is_bought = _is_bought(position, base, change, cost, prices, WHOLE_TOLERANCE)
            ratio = None if is_bought else _by_cost(position, base, change, known, cost)
            if ratio and (held == Held.NOW or _fits_the_jump(position, ratio)):
                return Split(at_ms, key, ratio, quantity, held, cost)
    elif position.adjustments:  # The position came first, and was taken for a transfer.
        last = position.adjustments[-1]
        ratio = _by_price(position, last.before, last.quantity, earlier[:2], prices, None)
        if ratio and is_clear(ratio) and not (last.is_opening or last.is_paid_for):
            return Split(at_ms, key, ratio, quantity, Held.AT_JUMP, cost, takes_back=True)
    return None


def is_clear(ratio: Ratio) -> bool:
    """Whether a ratio is too large to be mistaken for a fill or two that have yet to be heard of."""
    return _size(ratio.new, ratio.old) >= CLEAR_RATIO


def is_paid_for(
    position: Position, base: Decimal, change: Decimal, cost: Decimal | None, prices: list[Decimal]
) -> bool:
    """Whether the broker's average cost shows that a change was a trade, and so no split.

    It does if the new shares cost the market's price, or if it is neither what it was nor what a split would
    make it.
    """
    if _is_bought(position, base, change, cost, prices, WHOLE_TOLERANCE):
        return True
    changes = _cost_changes(position, cost)
    if not changes or base * (base + change) <= 0:
        return False
    pairs = product(changes, _cost_factors(position, base, change))
    is_like_a_split = any(_is_near(each, factor, LOOSE_COST_TOLERANCE) for each, factor in pairs)
    return not is_like_a_split and not any(_is_near(each, Decimal(1), COST_TOLERANCE) for each in changes)


def is_another_cost(position: Position, cost: Decimal) -> bool:
    """Whether the broker reckons the average cost otherwise than the journal, as it does by lots."""
    known = position.listed_cost or position.average_price
    return not (known and _is_near(cost, known, SAME_COST))


def is_like_a_whole_split(before: Decimal, after: Decimal) -> bool:
    """Whether a price has become about a half, a third and so on of what it was, or the reverse."""
    factor = max(before, after) / min(before, after)
    return round(factor) >= 2 and _is_near(factor, Decimal(round(factor)), WHOLE_TOLERANCE)


def split_quantity(ratio: Ratio, quantity: Decimal) -> Decimal:
    """Convert a quantity into the new shares. A whole number stays whole, rounded towards zero."""
    exact = trimmed(ratio.quantity(quantity))
    return exact if quantity % 1 else trimmed(exact.to_integral_value(ROUND_DOWN))


def after_split(parent: Order, ratio: Ratio, at_ms: int) -> Order:
    """Return a parent as it is after a split.

    One with a trigger, or a target, goes on in the new shares. Any other ends, since its prices are void.
    """
    advice, plan, progress = parent.advice, parent.plan, parent.parent_progress
    quantity = split_quantity(ratio, parent.quantity)
    if plan.algo != Algo.TARGET and (plan.trigger is None or not quantity):
        reason = f"{advice.instrument.key} has split {ratio.new} for {ratio.old}"
        ended = replace(progress, ending=progress.ending or State.CANCELLED)
        return replace(parent, progress=ended, reason=reason, updated_ms=at_ms)
    plan = replace(
        plan,
        trigger=plan.trigger and trimmed(ratio.price(plan.trigger)),
        position=plan.position and split_quantity(ratio, plan.position),
    )
    limit = advice.limit and _split_limit(ratio, advice.limit, parent.side)
    bought, sold = split_quantity(ratio, progress.bought), split_quantity(ratio, progress.sold)
    return replace(
        parent,
        original=parent.original or parent.as_advised,
        advice=replace(advice, quantity=split_quantity(ratio, advice.quantity), limit=limit, plan=plan),
        quantity=quantity,
        filled=split_quantity(ratio, parent.filled),
        price=parent.price and trimmed(ratio.price(parent.price)),
        progress=replace(progress, bought=bought, sold=sold),
        updated_ms=at_ms,
    )


def _split_limit(ratio: Ratio, limit: Decimal, side: Side | None) -> Decimal:
    """Convert a limit into the new shares: in cents, or as fine as it was, and no worse than it was."""
    step = min(_CENT, Decimal(1).scaleb(int(limit.normalize().as_tuple().exponent)))
    return max(ratio.price(limit).quantize(step, ROUND_UP if side == Side.SELL else ROUND_DOWN), step)


def _fits_the_jump(position: Position, ratio: Ratio) -> bool:
    """Whether the price's last jump may have been this split, give or take a large move since."""
    before, last = position.before_jump, position.last_price
    if not (before and last and is_jump(before, last)):
        return True  # Only a fill has shown the jump, and its price is not kept.
    return _is_near(last, ratio.price(before), CLEAR_RATIO)


def _has_jumped_again(position: Position, prices: list[Decimal]) -> bool:
    """Whether the journal has the price after one jump, and the market has made another."""
    last = position.last_price
    return bool(last and last != position.before_jump and any(is_jump(last, each) for each in prices))


def _by_price(
    position: Position,
    base: Decimal,
    change: Decimal,
    befores: list[Decimal | None],
    prices: list[Decimal],
    cost: Decimal | None,
) -> Ratio | None:
    """Return a ratio that fits the change, and by whose inverse the price has moved from one of `befores`.

    An unusual or small one needs the cost to fit too.
    """
    has_cost = bool(_cost_changes(position, cost))
    is_bought = _is_bought(position, position.quantity, change, cost, prices, PRICE_TOLERANCE)
    cost = cost if base * position.quantity > 0 else None  # Or our average is of the latest fills alone.
    # Sales in new shares were set against the old cost, so after further purchases our average is no guide.
    net = sum(position.since_jump.values(), Decimal(0))
    if position.since_jump and position.traded_since_jump > abs(net) and base == position.held(Held.AT_JUMP):
        if not net and _is_bought(position, base, change, cost, prices, WHOLE_TOLERANCE):
            return None
    elif is_paid_for(position, base, change, cost, prices):
        return None
    changes = _cost_changes(position, cost)
    for new, old, is_usual in _ratios(base, base + change):
        if is_bought and not (is_usual and _size(new, old) >= CLEAR_RATIO):
            continue
        factor = Decimal(old) / new
        is_enough = is_usual and _size(new, old) >= (CLEAR_RATIO if has_cost else SMALL_RATIO)
        factors = _cost_factors(position, base, change)
        has_cost_changed = any(_has_cost_changed(changes, each, factor) for each in factors)
        if is_enough or has_cost_changed:
            # A price that has only drifted so far since the opening is the market's doing.
            for before, price in product(
                befores if has_cost_changed or not has_cost else befores[:2], prices
            ):
                if before and price and _is_near(price / before, factor, _tolerance(factor)):
                    return Ratio(new, old, before)
    return None


def _by_cost(
    position: Position, base: Decimal, change: Decimal, earlier: list[Decimal], cost: Decimal | None
) -> Ratio | None:
    """Return a ratio that fits the change, and by whose inverse the broker's average cost has moved.

    The price may not have followed, or may have moved far since. A split keeps the total cost, so after fills
    in new shares an unusual ratio that fits shows nothing.
    """
    changes = _cost_changes(position, cost)
    for new, old, is_usual in _ratios(base, base + change):
        if position.since_jump and not is_usual:
            continue
        factor = Decimal(old) / new
        factors = [factor] if base == position.quantity else _cost_factors(position, base, change)
        least = SMALL_RATIO if new > old else CLEAR_RATIO  # Nobody makes a small reverse split.
        is_large = _size(new, old) >= least or (new > old and _is_a_gift(position, change, cost))
        if is_large and any(_has_cost_changed(changes, each, factor) for each in factors):
            ratio = Ratio(new, old, (max if new > old else min)(earlier, default=None))
            is_unmoved = position.last_price and ratio.is_from_before(position.last_price)
            return Ratio(new, old, position.last_price) if is_unmoved else ratio
    return None


def _is_a_gift(position: Position, change: Decimal, cost: Decimal | None) -> bool:
    """Whether next to nothing was paid for new shares, as in a stock dividend."""
    paid = _paid_for_each(position, change, cost, position.listed_cost or position.average_price)
    return paid is not None and abs(paid) * 10 < (position.last_price or 0)


def _is_bought(
    position: Position,
    base: Decimal,
    change: Decimal,
    cost: Decimal | None,
    prices: list[Decimal],
    tolerance: Decimal,
) -> bool:
    """Whether the new shares cost about the market's price. A split adds nothing to the total cost.

    It would seem to after sales in new shares, since those were set against the old cost.
    """
    if not position.quantity:  # All that the broker holds is new, unless the old shares were sold since.
        return not base and cost is not None and any(_is_near(cost, each, tolerance) for each in prices)
    if change * position.quantity < 0 or (position.quantity - base) * position.quantity < 0:
        return False
    earlier = position.average_price if position.unlisted else position.listed_cost or position.average_price
    paid = _paid_for_each(position, change, cost, earlier)
    return paid is not None and any(_is_near(paid, each, tolerance) for each in prices)


def _paid_for_each(
    position: Position, change: Decimal, cost: Decimal | None, earlier: Decimal | None
) -> Decimal | None:
    """Return what each new share seems to have cost, going by the average cost now and the `earlier` one."""
    if not (cost and earlier):
        return None
    return (cost * (position.quantity + change) - earlier * position.quantity) / change


def _has_cost_changed(changes: list[Decimal], wanted: Decimal, factor: Decimal) -> bool:
    """Whether one of the cost's `changes` is near `wanted`. The smaller the split, the nearer it must be."""
    return any(_is_near(each, wanted, min(COST_TOLERANCE, _tolerance(factor))) for each in changes)


def _cost_changes(position: Position, cost: Decimal | None) -> list[Decimal]:
    """Return the broker's average cost as a multiple of ours, and of its own earlier one."""
    return [cost / each for each in (position.average_price, position.listed_cost) if cost and each]


def _cost_factors(position: Position, base: Decimal, change: Decimal) -> list[Decimal]:
    """Return the factors by which a split could have changed the average cost.

    The first is the inverse of its ratio. The second keeps the total cost, as is right after purchases in new
    shares.
    """
    after = position.quantity + change
    return [base / (base + change), *([abs(position.quantity / after)] if after else [])]


def _size(new: int, old: int) -> Decimal:
    """Return how large a split is, whichever way it goes: 2 for both 2 for 1 and 1 for 2."""
    return Decimal(max(new, old)) / min(new, old)


def _ratios(before: Decimal, after: Decimal) -> Iterator[tuple[int, int, bool]]:
    """Yield the simple ratios that lead from one quantity to the other, but for a fraction of a share.

    Each is `new`, `old`, and whether it is a usual one. The usual ones come first.
    """
    if before * after <= 0 or before == after:
        return
    larger = max(abs(before), abs(after)) / min(abs(before), abs(after))
    if larger > MAX_RATIO:
        return
    wholes = sorted({round(larger / step) * step for step in (100, 10, 5, 1)}, key=lambda each: each % 5 > 0)
    usual = [*((whole, 1) for whole in wholes if whole > 1), *_USUAL_FRACTIONS]
    others = [Fraction(larger).limit_denominator(most).as_integer_ratio() for most in (5, 20, 100)]
    for more, fewer in dict.fromkeys((*usual, *others)):
        new, old = (more, fewer) if abs(after) > abs(before) else (fewer, more)
        if new != old and abs(before * new / old - after) < 1:
            yield new, old, (more, fewer) in usual


def _tolerance(factor: Decimal) -> Decimal:
    """Return the factor by which a price may miss a split's `factor`.

    It is a third of the way to no change at all, and `PRICE_TOLERANCE` at most.
    """
    return min(PRICE_TOLERANCE, 1 + (max(factor, 1 / factor) - 1) / 3)


def _is_near(found: Decimal, wanted: Decimal, tolerance: Decimal) -> bool:
    """Whether neither number is more than `tolerance` times the other."""
    return max(found, wanted) <= tolerance * min(found, wanted)
