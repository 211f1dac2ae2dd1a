"""Answers the FIX 4.4 requests about a whole account: mass status and positions.

An answer may be long, so it is made as it is sent.
"""

from collections.abc import Iterator

from tradenet.core.fix import tags
from tradenet.core.fix.codec import Message
from tradenet.core.trading.values import ZERO
from tradenet.exchange.fix.currencies import names_of
from tradenet.exchange.fix.replies import (
    Body,
    BusinessRejectReason,
    Replies,
    Reply,
    business_reject,
    holding,
    no_such_order,
)
from tradenet.exchange.fix.requests import SIDES
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import ExchangeOrder

ONE_SECURITY, ALL_ORDERS = "1", "7"


def mass_status(engine: MatchingEngine, replies: Replies, request: Message, account: str) -> Iterator[Reply]:
    """Report the orders that are open when the answer begins, each as it is when its turn comes."""
    scope = request.get(tags.MASS_STATUS_REQ_TYPE)
    if scope != ALL_ORDERS and not (scope == ONE_SECURITY and tags.SYMBOL in request):
        text = "MassStatusReqType must be 7, or 1 with a Symbol"
        yield business_reject(request, BusinessRejectReason.OTHER, text)
        return
    orders = [order for order in engine.open_orders(account) if _is_asked_for(order, request)]
    if not orders:
        yield no_such_order(request, "there are no open orders", _place_in_answer(request, 0, 0))
    for count, order in enumerate(orders, 1):
        latest = engine.find(account, order.request.number) or order
        yield replies.status(latest, request.version, _place_in_answer(request, count, len(orders)))


def positions(
    engine: MatchingEngine, replies: Replies, request: Message, account: str, wall_ms: int
) -> Iterator[Reply]:
    """Answer a RequestForPositions with an ack, and then a report for each position."""
    request_id = request[tags.POS_REQ_ID]
    if request.get(tags.POS_REQ_TYPE) != "0" or request.get(tags.SUBSCRIPTION_REQUEST_TYPE, "0") != "0":
        yield replies.positions_ack(request_id, account, None)
        return
    held = [
        item
        for item in engine.positions(account).items()
        if request.get(tags.SYMBOL) in (None, names_of(item[0])[0])
    ]
    yield replies.positions_ack(request_id, account, len(held))
    for symbol, position in held:
        body = holding(symbol, position, engine.quote(symbol).last or ZERO)
        yield replies.position_report(request_id, account, len(held), wall_ms, body)


def _is_asked_for(order: ExchangeOrder, request: Message) -> bool:
    if tags.SIDE in request and SIDES.get(request[tags.SIDE]) is not order.request.side:
        return False
    return (
        request[tags.MASS_STATUS_REQ_TYPE] == ALL_ORDERS
        or request[tags.SYMBOL] == names_of(order.request.symbol)[0]
    )


def _place_in_answer(request: Message, count: int, total: int) -> Body:
    return [
        (tags.MASS_STATUS_REQ_ID, request[tags.MASS_STATUS_REQ_ID]),
        (tags.TOT_NUM_REPORTS, total),
        (tags.LAST_RPT_REQUESTED, "Y" if count == total else "N"),
    ]
