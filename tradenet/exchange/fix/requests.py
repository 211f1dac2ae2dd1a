"""Reads clients' orders, cancels and replaces from FIX messages."""

from decimal import Decimal

from msgspec.structs import replace

from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import Message
from tradenet.core.fix.reject_reasons import Flaw, RejectReason, echo
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.values import ZERO, parse_number, quoted
from tradenet.errors import BadInput
from tradenet.exchange.fix.currencies import market_of, names_of
from tradenet.exchange.orders import ChangeRequest, OrderRequest

DEFAULT_ACCOUNT = "DEFAULT"

SELL_SHORT = "5"
SIDES = {"1": Side.BUY, "2": Side.SELL, SELL_SHORT: Side.SELL}
TIMES_IN_FORCE = {"0": TimeInForce.DAY, "1": TimeInForce.GTC, "3": TimeInForce.IOC, "4": TimeInForce.FOK}
# Whether each has a limit, and whether it has a stop.
ORDER_TYPES = {"1": (False, False), "2": (True, False), "3": (False, True), "4": (True, True)}

# To ignore one of these would be to trade something other than what was asked.
_UNSUPPORTED = {
    "110": "MinQty",
    "111": "MaxFloor",
    "152": "CashOrderQty",
    "168": "EffectiveTime",
    tags.MATURITY_MONTH_YEAR: "MaturityMonthYear",
    tags.STRIKE_PRICE: "StrikePrice",
    tags.MATURITY_DATE: "MaturityDate",
}
_EXEC_INST = "18"
_UNSUPPORTED_INSTRUCTIONS = {"6": "post-only", "G": "all-or-none"}


class Flawed(Exception):
    """The message gets a session-level Reject, since no other reply to it could be well formed."""

    def __init__(self, reason: RejectReason, tag: str) -> None:
        super().__init__(f"{reason.text}: {tag}")
        self.flaw = Flaw(reason, tag)


def required(message: Message, tag: str) -> str:
    """The tag's value. Raises `Flawed` if it is missing, or not fit to be sent back."""
    value = echo(message.get(tag))
    if value is None:
        raise Flawed(RejectReason.BAD_FORMAT if tag in message else RejectReason.TAG_MISSING, tag)
    return value


def account_of(message: Message) -> str:
    return required(message, tags.ACCOUNT) if tags.ACCOUNT in message else DEFAULT_ACCOUNT


def read_order(message: Message, sender: str, is_routed: bool) -> tuple[OrderRequest, str]:
    """Read a NewOrderSingle. Returns the order, and what is wrong with it if anything is.

    `is_routed` says that the exchange has venues. Without any, ExDestination is passed over.
    """
    number, symbol = required(message, tags.CL_ORD_ID), required(message, tags.SYMBOL)
    side = required(message, tags.SIDE)
    if side not in SIDES:
        raise Flawed(RejectReason.OUT_OF_RANGE, tags.SIDE)
    head = (account_of(message), number, sender, market_of(symbol, message.get(tags.CURRENCY)), SIDES[side])
    destination = (
        required(message, tags.EX_DESTINATION) if is_routed and tags.EX_DESTINATION in message else ""
    )
    quantity = ZERO
    try:
        quantity = _number(message, tags.ORDER_QTY, "OrderQty")
        return OrderRequest(*head, quantity, *_terms(message), side == SELL_SHORT, None, destination), ""
    except BadInput as error:
        return OrderRequest(*head, quantity, is_short=side == SELL_SHORT, destination=destination), str(error)


def read_change(message: Message, sender: str) -> ChangeRequest:
    numbers = required(message, tags.CL_ORD_ID), required(message, tags.ORIG_CL_ORD_ID)
    return ChangeRequest(sender, *numbers, is_cancel=message.kind == message_types.ORDER_CANCEL_REQUEST)


def read_replacement(message: Message, old: OrderRequest, is_routed: bool) -> tuple[OrderRequest, str]:
    """Like `read_order`, for an OrderCancelReplaceRequest. Reports still go to whoever placed the order."""
    request, fault = read_order(message, old.sender, is_routed)
    if old.reference is not None:
        fault = "an order that was placed through TWS is modified there"
    elif request.number == old.number:
        fault = "a replacement needs a new ClOrdID"
    if tags.CURRENCY not in message and names_of(old.symbol)[0] == request.symbol:
        request = replace(request, symbol=old.symbol)
    return replace(request, account=old.account, destination=request.destination or old.destination), fault


def _terms(message: Message) -> tuple[Decimal | None, Decimal | None, TimeInForce]:
    kind, tif = message.get(tags.ORD_TYPE, ""), message.get(tags.TIME_IN_FORCE, "0")
    if kind not in ORDER_TYPES:
        raise BadInput(f"OrdType {quoted(kind)} is not market (1), limit (2), stop (3) or stop-limit (4)")
    if tif not in TIMES_IN_FORCE:
        raise BadInput(f"TimeInForce {quoted(tif)} is not day (0), GTC (1), IOC (3) or FOK (4)")
    _refuse_unsupported(message)
    has_limit, has_stop = ORDER_TYPES[kind]
    limit = _number(message, tags.PRICE, "Price") if has_limit else None
    stop = _number(message, tags.STOP_PX, "StopPx") if has_stop else None
    return limit, stop, TIMES_IN_FORCE[tif]


def _refuse_unsupported(message: Message) -> None:
    if not message.keys().isdisjoint(_UNSUPPORTED):
        tag = next(tag for tag in _UNSUPPORTED if tag in message)
        raise BadInput(f"{_UNSUPPORTED[tag]} ({tag}) is not supported")
    for instruction in message.get(_EXEC_INST, "").split():
        if instruction in _UNSUPPORTED_INSTRUCTIONS:
            raise BadInput(
                f"ExecInst {instruction} ({_UNSUPPORTED_INSTRUCTIONS[instruction]}) is not supported"
            )


def _number(message: Message, tag: str, name: str) -> Decimal:
    if tag not in message:
        raise BadInput(f"{name} ({tag}) is missing")
    return parse_number(message[tag], name)
