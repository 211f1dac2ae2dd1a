"""Translates requests and replies for a client of the first level, so that they keep their old meaning."""

from msgspec.structs import replace

from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order


def from_old_client(request: q.Request, in_force: Limits) -> q.Request:
    """Keep the newer keys of the limits when an old client sets them.

    It can neither see nor set those keys, so it does not mean to remove them.
    """
    if not isinstance(request, q.SetLimits):
        return request
    prices = in_force.prices if request.limits.currency == in_force.currency else {}
    return replace(request, limits=replace(request.limits, day_ends=in_force.day_ends, prices=prices))


def for_old_client(reply: q.Reply) -> q.Reply:
    """Show an old client its orders with the terms that it advised.

    It knows an order by those terms, and would wait for ever if a stock split had changed them.
    """
    if isinstance(reply, q.Updates) and any(order.original for order in reply.orders):
        return replace(reply, orders=list(map(_with_first_terms, reply.orders)))
    return reply


def _with_first_terms(order: Order) -> Order:
    if order.original is None:
        return order
    return replace(order, advice=replace(order.original, instrument=order.advice.instrument))
