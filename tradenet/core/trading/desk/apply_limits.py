"""Checks an order against each table of limits that applies to it, by the rules that the limits declare."""

from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

from tradenet.core.trading.desk import risk_checks  # noqa: F401  # Importing it declares the limits.
from tradenet.core.trading.desk.limit_declaration import DECLARED, Closing, Judges, Limit
from tradenet.core.trading.desk.risk_input import RiskInput, Waiver
from tradenet.core.trading.limits import Bounds
from tradenet.core.trading.reasons import Cause, Reason
from tradenet.core.trading.values import ZERO

_ORDERS = Judges.ORDERS  # An Enum's member is slow to look up.


def objection(case: RiskInput) -> Reason | None:
    """Return the reason of the first limit that denies the order, or None if it passes them all.

    A `PASSES_AND_CANCELS` limit that it passes only because it closes is noted in `case.waived`.
    """
    plan = case.order.advice.plan
    scope = _ORDERS if plan is None else Judges.PARENTS_TOO if plan.trigger is None else Judges.TRIGGERS_TOO
    for prefix, bounds in case.tables():
        case.prefix = prefix
        for limit, bound in _set_in(bounds):
            if limit.judges < scope or (fault := limit.check(case, bound)) is None:
                continue
            found = Reason(fault) if isinstance(fault, str) else fault
            lacks_price = found.cause == Cause.NO_PRICE
            if not ((lacks_price or _passes_if_closing(case, limit, bound)) and case.closes):
                text = f"{prefix}{limit.name}: {found.text}"
                return Reason(text, found.cause, limit.name, limit.will_pass or lacks_price)
            if limit.closing == Closing.PASSES_AND_CANCELS:
                allows = None if lacks_price else limit.allows_opened
                case.waive(Waiver(prefix + limit.name, allows and partial(allows, case, bound)))
    return None


def needs_prices(case: RiskInput) -> tuple[bool, bool]:
    """Return whether the order's limits need its own instrument's price, and whether the whole account's."""
    limits = [limit for _, bounds in case.tables() for limit, _ in _set_in(bounds)]
    own = any(each.needs_own_price is not None and each.needs_own_price(case.order.advice) for each in limits)
    return own, any(each.needs_all_prices for each in limits)


def largest_slice(case: RiskInput) -> Decimal:
    """Return the largest part of this order that the limits on one order's size allow."""
    most = case.order.quantity
    for _, bounds in case.tables():
        for limit, bound in _set_in(bounds):
            most = min(most, (limit.largest and limit.largest(case, bound)) or most)
    return most


def broken_by_opening(case: RiskInput, opened: Decimal) -> str | None:
    """Name the first limit waived for a closing order that a position of `opened` beyond zero would break."""
    waived = (case.waived or ()) if opened > 0 else ()
    return next((each.name for each in waived if each.allows is None or not each.allows(opened)), None)


def _passes_if_closing(case: RiskInput, limit: Limit, bound: object) -> bool:
    """Whether this limit lets an order by if it closes.

    A limit on size does so only for a parent, whose children are sliced, and for an order that is too small
    to be sliced.
    """
    if limit.largest is None:
        return limit.closing != Closing.HOLDS
    return case.order.advice.plan is not None or case.order.quantity <= (limit.largest(case, bound) or ZERO)


@lru_cache(maxsize=1024)
def _set_in(bounds: Bounds) -> list[tuple[Limit, Any]]:
    """Return the limits that one table sets, each with its setting."""
    settings = ((limit, getattr(bounds, limit.name)) for limit in DECLARED)
    return [(limit, bound) for limit, bound in settings if bound is not None and bound is not False]
