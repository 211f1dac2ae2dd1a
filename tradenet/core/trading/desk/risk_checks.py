"""The limits, one function each. A function returns what is wrong, with the numbers, or None.

Every open order counts as if it will be filled, whether preapproved, working or unknown. An order that
closes passes all but the limits on its size and on the rate, so that there is always a way out.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.broker_messages import Source
from tradenet.core.trading.desk.closing_orders import closable, held_against, trades_at_once
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.desk.quotes import Quotes
from tradenet.core.trading.desk.valuation import NO_PRICE, Valuation
from tradenet.core.trading.limits import Bounds
from tradenet.core.trading.order import Order
from tradenet.core.trading.signs import opposite, signed
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.recent_approvals import can_repeat
from tradenet.core.trading.values import ZERO, figure

_FOR_PARENTS = ("symbols", "max_repeats")  # The rest are for its children.
# One with a trigger may need its whole size in one child, and to be denied only then is too late.
_FOR_TRIGGERS = (*_FOR_PARENTS, "max_order_quantity", "max_order_value")
_PASSING = ("max_orders_per_second", "max_quote_age_seconds", "prevent_self_match", "positions-unknown")
NEAR_THE_MARKET = Decimal("0.01")  # So far may a market order that closes be expected to reach.
_SIZES = ("max_order_quantity", "max_order_value")
_ON_OPENING = ("symbols", "max_position", "max_gross_exposure", "max_daily_loss")
_PASSED_BY_CLOSING = (*_ON_OPENING, "max_repeats", "max_quote_age_seconds")


@dataclass(slots=True)
class RiskInput:
    """An order that asks to be approved."""

    order: Order
    target: Order | None  # The order that it replaces: the two are never at the broker together.
    ledger: Ledger
    quotes: Quotes
    marks: Marks
    valuation: Valuation
    prefix: str = ""  # Of the table being applied.
    waived: list[tuple[str, str, Any]] | None = None  # The limits that only closing got it past.
    _closes: bool | None = None

    @property
    def key(self) -> str:
        return self.order.advice.instrument.key

    @property
    def closes(self) -> bool:
        """Worked out only when it matters, since it may look at every open order in the instrument."""
        if self._closes is None:
            own = self.order.quantity - (self.target.filled if self.target else ZERO)
            account, target = self.ledger.account, self.target
            is_moved_exit = (
                target is not None and target.is_exit and not self.added and not self.trades_at_once
            )
            if is_moved_exit:  # It changes nothing about what its side could do.
                self._closes = own <= held_against(account, self.key, self.order.advice.side)
            else:
                self._closes = own <= closable(self.order, target, account, self.marks)
        return self._closes

    @property
    def trades_at_once(self) -> bool:
        advice = self.order.advice
        return trades_at_once(self.order, self.marks.touch(advice.instrument, advice.side))

    @property
    def added(self) -> Decimal:
        """How much more could be filled with this order than without."""
        return max(self.order.quantity - (self.target.quantity if self.target else ZERO), ZERO)

    @property
    def worst_position(self) -> Decimal:
        """In the direction of the order: the longest for a purchase, the shortest for a sale."""
        account, side = self.ledger.account, self.order.advice.side
        return account.furthest(self.key, side) + account.pending(self.key, side).quantity + self.added

    @property
    def scale(self) -> Decimal | str:
        """What turns a price into an amount in the limits' currency, or else what is missing."""
        instrument = self.order.advice.instrument
        rate = self.marks.rate(instrument.currency)
        return (
            self.valuation.no_rate(self.key, instrument.currency)
            if rate is None
            else rate * instrument.multiplier
        )

    @property
    def unit_value(self) -> Decimal | str:
        if self.order.price is None:
            return self.valuation.no_price(self.key)
        scale = self.scale
        return scale if isinstance(scale, str) else scale * self.order.price

    def waive(self, name: str, bound: object) -> None:
        """Note a limit that only closing has got it past. With no `bound`, nothing at all may open."""
        self.waived = [*(self.waived or ()), (self.prefix, name, bound)]

    def tables(self) -> Iterator[tuple[str, Bounds]]:
        return self.ledger.state.limits.tables(self.order.advisor, self.order.advice.instrument.family)


def objection(case: RiskInput) -> str | None:
    plan = case.order.advice.plan
    applying = CHECKS if plan is None else _FOR_PARENTS if plan.trigger is None else _FOR_TRIGGERS
    for prefix, bounds in case.tables():
        case.prefix = prefix
        for name, check, bound in _checks(bounds):
            fault = check(case, bound) if name in applying else None
            if fault is None:
                continue
            is_least = name == "max_order_value" and case.order.quantity <= 1  # It cannot be sliced.
            is_sliced = plan is not None and name in _SIZES
            if not (
                (name in _PASSED_BY_CLOSING or is_least or is_sliced or fault.startswith(NO_PRICE))
                and case.closes
            ):
                return f"{prefix}{name}: {fault}"
            if name in _ON_OPENING:
                case.waive(name, None if fault.startswith(NO_PRICE) else bound)
    return None


def needs_prices(case: RiskInput) -> tuple[bool, bool]:
    """Whether its limits go by the price of its own instrument, and whether by those of the whole account."""
    advice, own, whole = case.order.advice, False, False
    is_capped = advice.side == Side.BUY and advice.limit is not None
    for _, bounds in case.tables():
        is_valued = bounds.max_order_value is not None or bounds.max_gross_exposure is not None
        is_collared = bounds.price_collar_percent is not None and advice.limit is not None
        own = own or (is_valued and not is_capped) or is_collared or bounds.max_quote_age_seconds is not None
        whole = whole or bounds.max_gross_exposure is not None or bounds.max_daily_loss is not None
    return own, whole


def largest_slice(case: RiskInput) -> Decimal:
    """The most that the limits on one order's size allow of this order."""
    most, unit = case.order.quantity, case.unit_value
    for _, bounds in case.tables():
        most = min(most, bounds.max_order_quantity or most)
        if bounds.max_order_value is not None and unit and not isinstance(unit, str):
            most = min(most, max(bounds.max_order_value / unit, Decimal(1)))
    return most


def broken_by_opening(case: RiskInput, opened: Decimal) -> str | None:
    """The limit, of those that a closing order was let past, that so much beyond zero would break."""
    for prefix, name, bound in (case.waived or ()) if opened > 0 else ():
        if name == "max_position" and opened <= bound:
            continue
        if name == "max_gross_exposure" and bound and _gross_with_only(case, opened) <= bound:
            continue
        return prefix + name
    return None


def will_pass(reason: str) -> bool:
    """Whether an objection may go away by itself."""
    return not reason or limit_of(reason) in _PASSING or reason.partition(": ")[2].startswith(NO_PRICE)


def limit_of(reason: str) -> str:
    return reason.partition(": ")[0].rpartition(".")[2]


def _gross_with_only(case: RiskInput, quantity: Decimal) -> Decimal:
    """The gross exposure if so much were all that the account had of the order's instrument."""
    gross, unit, scale = case.valuation.gross_exposure(), case.unit_value, case.scale
    own = case.ledger.account.exposure(case.key, case.marks.price(case.order.advice.instrument))
    if isinstance(gross, str) or isinstance(unit, str) or isinstance(scale, str) or own is None:
        return ZERO
    pending = case.ledger.account.pending(case.key, case.order.advice.side)
    return gross - own * scale + quantity * max(unit, scale * pending.value / pending.quantity)


def _symbols(case: RiskInput, allowed: tuple[str, ...]) -> str | None:
    if case.order.advice.instrument.family in allowed:
        return None
    listed = ", ".join(allowed[:10]) + (", ..." if len(allowed) > 10 else "")
    return f"{case.order.advice.instrument.family} is not among those allowed ({listed or 'none'})"


def _max_order_quantity(case: RiskInput, most: Decimal) -> str | None:
    return f"{figure(case.order.quantity)} is above {figure(most)}" if case.order.quantity > most else None


def _max_quote_age_seconds(case: RiskInput, most: Decimal) -> str | None:
    age_ms = case.quotes.age_ms(case.key)
    if age_ms is None:
        return f"{NO_PRICE} {case.key}, and one no older than {figure(most)} s is needed"
    if age_ms > most * 1000:
        return f"the quote for {case.key} is {figure(Decimal(age_ms) / 1000)} s old, above {figure(most)}"
    return None


def _max_order_value(case: RiskInput, most: Decimal) -> str | None:
    if isinstance(unit := case.unit_value, str):
        return unit
    value = case.order.quantity * unit
    return f"the order is worth {figure(value)}, above {figure(most)}" if value > most else None


def _price_collar_percent(case: RiskInput, most: Decimal) -> str | None:
    advice = case.order.advice
    if advice.limit is None:
        return None
    mark = case.marks.heard(case.key)
    if mark is not None and mark.source not in (Source.LIVE, Source.PROVIDER) and case.closes:
        mark = None  # The market may have run far from it, and that is when one needs to get out.
    reference = advice.stop or (mark and mark.price)  # A stop-limit order trades near its stop.
    if not reference:
        return f"{NO_PRICE} {case.key} to be within {figure(most)}% of"
    percent = abs(advice.limit - reference) * 100 / reference
    if percent > most:
        distance = f"{percent:.2f}% from {figure(reference)}"
        return f"the limit {figure(advice.limit)} is {distance}, above {figure(most)}%"
    return None


def _max_position(case: RiskInput, most: Decimal) -> str | None:
    worst = case.worst_position
    if worst <= most or not case.added:
        return None
    direction = "long" if case.order.advice.side == Side.BUY else "short"
    return f"with its open orders, {case.key} could be {figure(worst)} {direction}, above {figure(most)}"


def _max_gross_exposure(case: RiskInput, most: Decimal) -> str | None:
    if case.worst_position <= 0:
        return None  # It can only close a position.
    account, order, price = case.ledger.account, case.order, case.order.price
    gross, scale = case.valuation.gross_exposure(), case.scale
    if price is None:
        return case.valuation.no_price(case.key)
    if isinstance(gross, str) or isinstance(scale, str):
        return gross if isinstance(gross, str) else str(scale)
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
    """By a replacement, whether the old order fills no further or completely before it is cancelled."""
    freed = target.remaining * (target.price or ZERO)
    return max((order.quantity - target.filled) * unit - freed, (order.quantity - target.quantity) * unit)


def _max_daily_loss(case: RiskInput, most: Decimal) -> str | None:
    if case.worst_position <= 0:
        return None  # A losing position can always be closed.
    profit = case.valuation.daily_profit()
    if isinstance(profit, str):
        return profit
    return f"today's loss of {figure(-profit)} has reached {figure(most)}" if -profit >= most else None


def _prevent_self_match(case: RiskInput, _: bool) -> str | None:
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
    """With an order on the other side."""
    if other_limit is None or advice.limit is None:
        return True
    return advice.limit >= other_limit if advice.side == Side.BUY else advice.limit <= other_limit


def _max_repeats(case: RiskInput, most: int) -> str | None:
    count = case.ledger.throttle.repeats(case.order) + 1 if can_repeat(case.order) else 0
    return f"{count} identical orders in a row within a minute is above {most}" if count > most else None


def _max_orders_per_second(case: RiskInput, most: int) -> str | None:
    count = case.ledger.throttle.in_last_second(case.prefix, case.order.updated_ms) + 1
    return f"{count} orders in one second is above {most}" if count > most else None


Check = Callable[[RiskInput, Any], str | None]

CHECKS: dict[str, Check] = {
    "symbols": _symbols,
    "max_order_quantity": _max_order_quantity,
    "max_quote_age_seconds": _max_quote_age_seconds,
    "max_order_value": _max_order_value,
    "price_collar_percent": _price_collar_percent,
    "max_position": _max_position,
    "max_gross_exposure": _max_gross_exposure,
    "max_daily_loss": _max_daily_loss,
    "prevent_self_match": _prevent_self_match,
    "max_repeats": _max_repeats,
    "max_orders_per_second": _max_orders_per_second,
}


@lru_cache(maxsize=1024)
def _checks(bounds: Bounds) -> list[tuple[str, Check, object]]:
    settings = ((name, check, getattr(bounds, name)) for name, check in CHECKS.items())
    return [setting for setting in settings if setting[2] is not None and setting[2] is not False]
