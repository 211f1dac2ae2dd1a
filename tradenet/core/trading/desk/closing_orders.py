"""Whether an order closes: it does if it cannot take the position through zero.

An order that will rest counts every open order on its side. One that trades at once is done before the market
can reach the resting ones, so it counts only the others that may trade at once, or are unknown.
"""

from decimal import Decimal

from tradenet.core.trading.advice import Side
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.signs import opposite, sign_of
from tradenet.core.trading.state.account_exposure import AccountManager
from tradenet.core.trading.values import ZERO


def held_against(account: AccountManager, key: str, side: Side) -> Decimal:
    """Return how much is surely held that an order on this side would reduce."""
    return max(-account.furthest(key, side), ZERO)


def trades_at_once(order: Order, market: Decimal | None) -> bool:
    """Whether an order would trade or end on arrival, rather than rest. A parent counts as doing so.

    `market` is the price that it would get. Without one, an order with a price of its own rests.
    """
    advice = order.advice
    if not order.may_rest or order.progress is not None:
        return True
    if market is None:
        return False
    if advice.side == Side.BUY:
        return market >= (advice.stop or market) and market <= (advice.limit or market)
    return market <= (advice.stop or market) and market >= (advice.limit or market)


def is_resting(order: Order, market: Decimal | None) -> bool:
    """Whether an order is known to wait away from the market. An unknown one may have traded."""
    return order.state != State.UNKNOWN and not trades_at_once(order, market)


def closable(order: Order, target: Order | None, account: AccountManager, marks: Marks) -> Decimal:
    """Return how much of an order closes.

    `target` is an order that it replaces, whose fills it leaves out.
    """
    key, side = order.advice.instrument.key, order.side
    if side is None or not (held := held_against(account, key, side)):
        return ZERO
    pending, market = account.pending(key, side), marks.touch(order.advice.instrument, side)
    wanted = order.quantity - (target.filled if target else ZERO)
    free = held - pending.quantity + (target.remaining if target else ZERO)
    if free < wanted and trades_at_once(order, market):
        ahead: dict[str, Decimal] = {}
        account.effort += len(pending.orders)
        for other in pending.orders.values():
            if not is_resting(other, market) and (target is None or other.id != target.id):
                name = other.cancel_group or other.id
                ahead[name] = max(ahead.get(name, ZERO), other.remaining)
        free = held - sum(ahead.values())
    return max(min(free, wanted), ZERO)


def is_exit(
    order: Order, account: AccountManager, target: Order | None = None, is_counted: bool = False
) -> bool:
    """Whether an order waits to reduce a position, and with the others of its kind could do no more.

    A stop and a profit target may each cover the whole position. `is_counted` says that the order is open
    already, and so is in the account's totals.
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
