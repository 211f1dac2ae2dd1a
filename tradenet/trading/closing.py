"""Whether an order closes: it does if it cannot take the position through zero.

An order that will rest counts every open order on its side. One that trades at once is done before the market
can reach the resting ones, so it counts only the others that may trade at once, or are unknown.
"""

from decimal import Decimal

from tradenet.trading.account import AccountManager
from tradenet.trading.advice import Side
from tradenet.trading.marks import Marks
from tradenet.trading.order import Order, State
from tradenet.trading.signs import opposite, sign_of
from tradenet.trading.values import ZERO


def held_against(account: AccountManager, key: str, side: Side) -> Decimal:
    """How much is surely held that an order on this side would reduce."""
    return max(-account.furthest(key, side), ZERO)


def trades_at_once(order: Order, marks: Marks) -> bool:
    """With no price to go by, an order that has a price of its own is taken to rest."""
    advice = order.advice
    if not order.may_rest or order.progress is not None:
        return True
    market, sign = marks.touch(advice.instrument, advice.side), sign_of(advice.side)
    if market is None:
        return False
    is_stop_reached = advice.stop is None or sign * (market - advice.stop) >= 0
    return is_stop_reached and (advice.limit is None or sign * (advice.limit - market) >= 0)


def closable(order: Order, target: Order | None, account: AccountManager, marks: Marks) -> Decimal:
    """The most that an order like this one can close. `target` is an order that it replaces."""
    key, side = order.advice.instrument.key, order.side
    if side is None or not (held := held_against(account, key, side)):
        return ZERO
    pending = account.pending(key, side)
    if not trades_at_once(order, marks):
        return max(held - pending.quantity + (target.remaining if target else ZERO), ZERO)
    ahead: dict[str, Decimal] = {}
    for other in pending.orders.values():
        if (target is None or other.id != target.id) and not is_resting(other, marks):
            name = other.cancel_group or other.id
            ahead[name] = max(ahead.get(name, ZERO), other.remaining)
    return max(held - sum(ahead.values()), ZERO)


def is_resting(order: Order, marks: Marks) -> bool:
    return order.state != State.UNKNOWN and not trades_at_once(order, marks)


def is_exit(
    order: Order, account: AccountManager, target: Order | None = None, is_counted: bool = False
) -> bool:
    """Whether it waits to reduce a position, and with the others of its kind could do no more.

    A stop and a profit target may each cover the whole position. `is_counted` if it is open already.
    """
    plan, side = order.advice.plan, order.advice.side
    if order.parent or (not order.may_rest if plan is None else plan.is_intention):
        return False
    key = order.advice.instrument.key
    position = account.positions.get(key)
    if position is None or (held := position.quantity * sign_of(opposite(side))) <= 0:
        return False
    own = order.quantity - order.filled - (target.filled if target else ZERO)
    if plan is not None:
        return own <= held
    pending = account.pending(key, side)
    alike = pending.stops if order.is_stop else pending.quantity - pending.stops
    return alike + (ZERO if is_counted else own) - (target.remaining if target else ZERO) <= held
