"""The limits, one function each. A function returns what is wrong, with the numbers, or None.

Every open order counts as if it will be filled, whether preapproved, working or unknown.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from tradenet.trading.advice import Side
from tradenet.trading.ledger import Ledger
from tradenet.trading.limits import Bounds
from tradenet.trading.order import Order
from tradenet.trading.quotes import Quotes
from tradenet.trading.signs import signed
from tradenet.trading.throttle import can_repeat
from tradenet.trading.valuation import Valuation
from tradenet.trading.values import ZERO, plain, trimmed

_FOR_PARENTS = ("symbols", "max_repeats")  # The rest are for its children.
# One with a trigger may need its whole size in one child, and to be denied only then is too late.
_FOR_TRIGGERS = (*_FOR_PARENTS, "max_order_quantity", "max_order_value")
_PASSING = ("max_orders_per_second", "max_quote_age_seconds", "prevent_self_match")
_NO_PRICE = "there is no price for"


@dataclass(slots=True)
class Case:
    """An order that asks to be approved."""

    order: Order
    target: Order | None  # The order that it replaces: the two are never at the broker together.
    ledger: Ledger
    quotes: Quotes
    valuation: Valuation
    prefix: str = ""  # Of the table being applied.

    @property
    def key(self) -> str:
        return self.order.advice.instrument.key

    @property
    def added(self) -> Decimal:
        """How much more could be filled with this order than without."""
        return max(self.order.quantity - (self.target.quantity if self.target else ZERO), ZERO)

    @property
    def worst_position(self) -> Decimal:
        """In the direction of the order: the longest for a purchase, the shortest for a sale."""
        account, side = self.ledger.account, self.order.advice.side
        held = account.position(self.key).quantity
        return signed(side, held) + account.pending(self.key, side).quantity + self.added

    @property
    def value(self) -> Decimal | None:
        instrument = self.order.advice.instrument
        if self.order.price is None or instrument.currency not in ("", self.ledger.books.limits.currency):
            return None
        return self.order.quantity * self.order.price * instrument.multiplier

    def no_price(self, key: str) -> str:
        return f"{_NO_PRICE} {key} in {self.ledger.books.limits.currency}"


def objection(case: Case) -> str | None:
    plan = case.order.advice.plan
    applying = CHECKS if plan is None else _FOR_PARENTS if plan.trigger is None else _FOR_TRIGGERS
    for prefix, bounds in case.ledger.books.limits.tables(
        case.order.advisor, case.order.advice.instrument.family
    ):
        case.prefix = prefix
        for name, check, bound in _checks(bounds):
            fault = check(case, bound) if name in applying else None
            if fault is not None:
                return f"{prefix}{name}: {fault}"
    return None


def will_pass(reason: str) -> bool:
    """Whether an objection may go away by itself."""
    name, _, fault = reason.partition(": ")
    return name.rpartition(".")[2] in _PASSING or fault.startswith(_NO_PRICE)


def _n(number: Decimal) -> str:
    return plain(trimmed(number))


def _symbols(case: Case, allowed: tuple[str, ...]) -> str | None:
    if case.order.advice.instrument.family in allowed:
        return None
    listed = ", ".join(allowed[:10]) + (", ..." if len(allowed) > 10 else "")
    return f"{case.order.advice.instrument.family} is not among those allowed ({listed or 'none'})"


def _max_order_quantity(case: Case, most: Decimal) -> str | None:
    return f"{_n(case.order.quantity)} is above {_n(most)}" if case.order.quantity > most else None


def _max_quote_age_seconds(case: Case, most: Decimal) -> str | None:
    age_ms = case.quotes.age_ms(case.key)
    if age_ms is None:
        return f"{_NO_PRICE} {case.key}, and one no older than {_n(most)} s is needed"
    if age_ms > most * 1000:
        return f"the quote for {case.key} is {_n(Decimal(age_ms) / 1000)} s old, above {_n(most)}"
    return None


def _max_order_value(case: Case, most: Decimal) -> str | None:
    value = case.value
    if value is None:
        return f"{case.no_price(case.key)} to hold against {_n(most)}"
    return f"the order is worth {_n(value)}, above {_n(most)}" if value > most else None


def _price_collar_percent(case: Case, most: Decimal) -> str | None:
    advice = case.order.advice
    if advice.limit is None:
        return None
    reference = advice.stop or case.quotes.middle(case.key)  # A stop-limit order trades near its stop.
    if reference is None:
        return f"{_NO_PRICE} {case.key} to be within {_n(most)}% of"
    percent = abs(advice.limit - reference) * 100 / reference
    if percent > most:
        return f"the limit {_n(advice.limit)} is {percent:.2f}% from {_n(reference)}, above {_n(most)}%"
    return None


def _max_position(case: Case, most: Decimal) -> str | None:
    worst = case.worst_position
    if worst <= most or not case.added:
        return None
    direction = "long" if case.order.advice.side == Side.BUY else "short"
    return f"with its open orders, {case.key} could be {_n(worst)} {direction}, above {_n(most)}"


def _max_gross_exposure(case: Case, most: Decimal) -> str | None:
    if case.worst_position <= 0:
        return None  # It can only close a position.
    account, value = case.ledger.account, case.value
    gross = case.valuation.gross_exposure()
    if value is None or isinstance(gross, str):
        return f"{case.no_price(gross if isinstance(gross, str) else case.key)} to hold against {_n(most)}"
    if case.target is not None:
        value = _added_value(case.order, case.target, value / case.order.quantity)
    bought, sold = (value, ZERO) if case.order.advice.side == Side.BUY else (ZERO, value)
    mark = case.valuation.mark(case.key)
    before, after = account.exposure(case.key, mark), account.exposure(case.key, mark, bought, sold)
    rise = (after or ZERO) - (before or ZERO)
    if rise > 0 and gross + rise > most:
        return f"with its open orders, the account could hold {_n(gross + rise)}, above {_n(most)}"
    return None


def _added_value(order: Order, target: Order, unit: Decimal) -> Decimal:
    """By a replacement, whether the old order fills no further or completely before it is cancelled."""
    freed = target.remaining * (target.price or ZERO) * order.advice.instrument.multiplier
    return max((order.quantity - target.filled) * unit - freed, (order.quantity - target.quantity) * unit)


def _max_daily_loss(case: Case, most: Decimal) -> str | None:
    if case.worst_position <= 0:
        return None  # A losing position can always be closed.
    profit = case.valuation.daily_profit()
    if isinstance(profit, str):
        return f"{case.no_price(profit)} to hold against {_n(most)}"
    return f"today's loss of {_n(-profit)} has reached {_n(most)}" if -profit >= most else None


def _prevent_self_match(case: Case, _: bool) -> str | None:
    advice = case.order.advice
    buying = advice.side == Side.BUY
    other_side = Side.SELL if buying else Side.BUY
    for other in case.ledger.account.pending(case.key, other_side).limits:
        if (
            other is None
            or advice.limit is None
            or (advice.limit >= other if buying else advice.limit <= other)
        ):
            price = "any price" if other is None else _n(other)
            return f"it could trade with the group's own order to {other_side} {case.key} at {price}"
    return None


def _max_repeats(case: Case, most: int) -> str | None:
    count = case.ledger.throttle.repeats(case.order) + 1 if can_repeat(case.order) else 0
    return f"{count} identical orders in a row within a minute is above {most}" if count > most else None


def _max_orders_per_second(case: Case, most: int) -> str | None:
    count = case.ledger.throttle.in_last_second(case.prefix, case.order.updated_ms) + 1
    return f"{count} orders in one second is above {most}" if count > most else None


Check = Callable[[Case, Any], str | None]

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
