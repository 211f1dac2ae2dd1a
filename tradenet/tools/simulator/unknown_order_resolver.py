"""An operator who asks the broker about each unknown order, and tells the group the truth."""

from functools import partial

from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.broker_messages import Status
from tradenet.core.trading.order import Order
from tradenet.tools.simulator.broker_orders import BrokerOrder
from tradenet.tools.simulator.simulated_group import SimulatedGroup


def resolve_unknown(group: SimulatedGroup, only_lost: bool) -> None:
    """Resolve the Queen's unknown orders by the broker's record.

    `only_lost` leaves the orders that never reached the broker as they are.
    """
    if (queen := group.queen) is None or not group.keeps_promises or group.operator.calls:
        return
    for order in queen.desk.ledger.unknown.values():
        truth = group.auditor.placed.get(order.id)
        is_misdated = (
            not order.advisor and group.has_had_wrong_date and order.broker_id not in group.broker.by_id
        )
        if is_misdated or (truth is None and order.advisor and not only_lost):
            _resolve_as_not_placed(group, order)
        elif truth is not None and (truth.is_silent or _is_ambiguous(group, truth)):
            if truth.filled:
                group.timeline.meet("resolved as filled", order.id)
                price = truth.average_price
                group.operator.call(partial(q.ResolveFilled, id=order.id, quantity=truth.filled, price=price))
            else:
                _resolve_as_not_placed(group, order)


def _is_ambiguous(group: SimulatedGroup, order: BrokerOrder) -> bool:
    """Whether the Queen cannot tell what became of an order that the broker has forgotten.

    An unreported change may be its fill, or its date may be wrong.
    """
    is_in_doubt = order.symbol in group.auditor.unexplained or group.has_had_wrong_date
    return order.status == Status.EXPIRED and is_in_doubt


def _resolve_as_not_placed(group: SimulatedGroup, order: Order) -> None:
    """Tell the group that the order was never placed, and bar its number at the broker.

    The answer is true only if the broker will also refuse a copy that is still on its way.
    """
    group.timeline.meet("resolved as not placed", order.id)
    group.broker.barred.add(order.number)
    group.operator.call(partial(q.Resolve, id=order.id))
