"""The limits. Each is one function, named as its field of `Bounds`, with all its rules declared above it.

They are checked in the order in which they stand here. Every open order counts as if it will be filled,
whether preapproved, working or unknown. An order that closes passes all but the limits on its size and on the
rate, so that there is always a way out.
"""

from decimal import Decimal

from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.broker_messages import Source
from tradenet.core.trading.desk.limit_declaration import Closing, Fault, Judges, limit
from tradenet.core.trading.desk.risk_input import RiskInput
from tradenet.core.trading.order import Order
from tradenet.core.trading.reasons import Cause, Reason
from tradenet.core.trading.signs import opposite, signed
from tradenet.core.trading.state.recent_approvals import can_repeat
from tradenet.core.trading.values import ZERO, figure

NEAR_THE_MARKET = Decimal("0.01")  # So far may a market order that closes be expected to reach.


@limit(judges=Judges.PARENTS_TOO, closing=Closing.PASSES_AND_CANCELS)
def symbols(case: RiskInput, allowed: tuple[str, ...]) -> Fault:
    """Allow only the instruments whose family is listed."""
    if case.order.advice.instrument.family in allowed:
        return None
    listed = ", ".join(allowed[:10]) + (", ..." if len(allowed) > 10 else "")
    return f"{case.order.advice.instrument.family} is not among those allowed ({listed or 'none'})"


@limit(judges=Judges.TRIGGERS_TOO, largest=lambda case, most: most)
def max_order_quantity(case: RiskInput, most: Decimal) -> Fault:
    """Deny an order for too many units."""
    return f"{figure(case.order.quantity)} is above {figure(most)}" if case.order.quantity > most else None


@limit(closing=Closing.PASSES, will_pass=True, needs_own_price=lambda advice: True)
def max_quote_age_seconds(case: RiskInput, most: Decimal) -> Fault:
    """Deny an order whose instrument has no quote, or one that is too old."""
    age_ms = case.quotes.age_ms(case.key)
    if age_ms is None:
        return Cause.NO_PRICE.reason(f" {case.key}, and one no older than {figure(most)} s is needed")
    if age_ms > most * 1000:
        return f"the quote for {case.key} is {figure(Decimal(age_ms) / 1000)} s old, above {figure(most)}"
    return None


def _is_uncapped(advice: Advice) -> bool:
    """Whether only the market can say what an order is worth. A purchase's limit caps its value."""
    return advice.side != Side.BUY or advice.limit is None


def _largest_by_value(case: RiskInput, most: Decimal) -> Decimal | None:
    """Return the largest quantity that is worth no more than `most`.

    One unit cannot be sliced, so it is always allowed.
    """
    unit = case.unit_value
    return None if isinstance(unit, Reason) or not unit else max(most / unit, Decimal(1))


@limit(judges=Judges.TRIGGERS_TOO, largest=_largest_by_value, needs_own_price=_is_uncapped)
def max_order_value(case: RiskInput, most: Decimal) -> Fault:
    """Deny an order that is worth too much, in the limits' currency."""
    if isinstance(unit := case.unit_value, Reason):
        return unit
    value = case.order.quantity * unit
    return f"the order is worth {figure(value)}, above {figure(most)}" if value > most else None


@limit(needs_own_price=lambda advice: advice.limit is not None)
def price_collar_percent(case: RiskInput, most: Decimal) -> Fault:
    """Deny an order whose limit is too far from the market, or from its own stop."""
    advice = case.order.advice
    if advice.limit is None:
        return None
    mark = case.marks.heard(case.key)
    if mark is not None and mark.source not in (Source.LIVE, Source.PROVIDER) and case.closes:
        mark = None  # The market may have run far from it, and that is when one needs to get out.
    reference = advice.stop or (mark and mark.price)  # A stop-limit order trades near its stop.
    if not reference:
        return Cause.NO_PRICE.reason(f" {case.key} to be within {figure(most)}% of")
    percent = abs(advice.limit - reference) * 100 / reference
    if percent > most:
        distance = f"{percent:.2f}% from {figure(reference)}"
        return f"the limit {figure(advice.limit)} is {distance}, above {figure(most)}%"
    return None


@limit(closing=Closing.PASSES_AND_CANCELS, allows_opened=lambda case, most, opened: opened <= most)
def max_position(case: RiskInput, most: Decimal) -> Fault:
    """Deny an order that, with the open orders on its side, could make the position too large."""
    worst = case.worst_position
    if worst <= most or not case.added:
        return None
    direction = "long" if case.order.advice.side == Side.BUY else "short"
    return f"with its open orders, {case.key} could be {figure(worst)} {direction}, above {figure(most)}"


def _is_gross_within(case: RiskInput, most: Decimal, quantity: Decimal) -> bool:
    """Whether the gross exposure would be within `most`, if the instrument had only `quantity`."""
    gross, unit, scale = case.valuation.gross_exposure(), case.unit_value, case.scale
    own = case.ledger.account.exposure(case.key, case.marks.price(case.order.advice.instrument))
    if isinstance(gross, Reason) or isinstance(unit, Reason) or isinstance(scale, Reason) or own is None:
        return True
    pending = case.ledger.account.pending(case.key, case.order.advice.side)
    return gross - own * scale + quantity * max(unit, scale * pending.value / pending.quantity) <= most


@limit(
    closing=Closing.PASSES_AND_CANCELS,
    allows_opened=_is_gross_within,
    needs_own_price=_is_uncapped,
    needs_all_prices=True,
)
def max_gross_exposure(case: RiskInput, most: Decimal) -> Fault:
    """Deny an order that could raise the value of all positions and open orders, long or short, too far."""
    if case.worst_position <= 0:
        return None  # It can only close a position.
    account, order, price = case.ledger.account, case.order, case.order.price
    gross, scale = case.valuation.gross_exposure(), case.scale
    if price is None:
        return case.valuation.no_price(case.key)
    if isinstance(gross, Reason):
        return gross
    if isinstance(scale, Reason):
        return scale
    value = order.quantity * price if case.target is None else _added_value(order, case.target, price)
    mark = case.marks.price(order.advice.instrument)
    before = account.exposure(case.key, mark)
    after = account.exposure(case.key, mark, order.advice.side, case.added, value)
    rise = ((after or ZERO) - (before or ZERO)) * scale
    # A position in doubt may not have the other side, behind which this order would add nothing.
    may_rise = rise > 0 or (case.added > 0 and account.is_in_doubt(case.key))
    if may_rise and gross + rise > most:
        return f"with its open orders, the account could hold {figure(gross + rise)}, above {figure(most)}"
    return None


def _added_value(order: Order, target: Order, unit: Decimal) -> Decimal:
    """Return the most value that a replacement adds, whether the old order fills no further or completely."""
    freed = target.remaining * (target.price or ZERO)
    return max((order.quantity - target.filled) * unit - freed, (order.quantity - target.quantity) * unit)


@limit(closing=Closing.PASSES_AND_CANCELS, needs_all_prices=True)
def max_daily_loss(case: RiskInput, most: Decimal) -> Fault:
    """Deny an order that could open or add to a position, once today's loss has reached the limit."""
    if case.worst_position <= 0:
        return None  # A losing position can always be closed.
    profit = case.valuation.daily_profit()
    if isinstance(profit, Reason):
        return profit
    return f"today's loss of {figure(-profit)} has reached {figure(most)}" if -profit >= most else None


@limit(will_pass=True)
def prevent_self_match(case: RiskInput, _: bool) -> Fault:
    """Deny an order that could trade with one of the account's open orders on the other side."""
    advice, other_side = case.order.advice, opposite(case.order.advice.side)
    for other in case.ledger.account.pending(case.key, other_side).limits:
        if could_match(advice, other) and (not case.closes or is_in_the_way(case, other)):
            price = "any price" if other is None else figure(other)
            return f"it could trade with the group's own order to {other_side} {case.key} at {price}"
    return None


def is_in_the_way(case: RiskInput, other_limit: Decimal | None) -> bool:
    """Whether an order on the other side is near enough to keep one that closes from going."""
    advice = case.order.advice
    market = case.marks.touch(advice.instrument, advice.side)
    if advice.stop is not None or not could_match(advice, other_limit):
        return False
    if other_limit is None or advice.limit is not None or not market:
        return True
    return signed(advice.side, other_limit - market) <= market * NEAR_THE_MARKET


def could_match(advice: Advice, other_limit: Decimal | None) -> bool:
    """Whether advice could trade with an order on the other side that has this limit."""
    if other_limit is None or advice.limit is None:
        return True
    return advice.limit >= other_limit if advice.side == Side.BUY else advice.limit <= other_limit


@limit(judges=Judges.PARENTS_TOO, closing=Closing.PASSES)
def max_repeats(case: RiskInput, most: int) -> Fault:
    """Deny an order that follows too many identical ones from its advisor within a minute."""
    count = case.ledger.throttle.repeats(case.order) + 1 if can_repeat(case.order) else 0
    return f"{count} identical orders in a row within a minute is above {most}" if count > most else None


@limit(will_pass=True)
def max_orders_per_second(case: RiskInput, most: int) -> Fault:
    """Deny an order if too many have been approved under this table in the last second."""
    count = case.ledger.throttle.in_last_second(case.prefix, case.order.updated_ms) + 1
    return f"{count} orders in one second is above {most}" if count > most else None
