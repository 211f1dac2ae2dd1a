"""Reads the two long requests, placeOrder and reqExecutions, and makes the gateway's own checks."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from enum import IntEnum
from zoneinfo import ZoneInfo

from msgspec import Struct

from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.values import MAX_AMOUNT, parse_number, quoted, trimmed
from tradenet.errors import BadInput
from tradenet.exchange.tws.contracts import SimulatedContract
from tradenet.exchange.tws.orders import ORDER_TYPES, GatewayExecution, OrderFields
from tradenet.exchange.tws.wire import Code, RequestError, RequestFields

MAX_TEXT_CHARACTERS = 128

_SIDES = {"BUY": Side.BUY, "SELL": Side.SELL, "SSHORT": Side.SELL}
_TIFS = {tif.upper(): tif for tif in TimeInForce} | {"": TimeInForce.DAY}
_TIME = re.compile(r"(\d{8})[ -]+(\d\d:\d\d:\d\d)(?: ([\w/+-]{1,40}))?", re.ASCII)


class PlaceOrderField(IntEnum):
    """Where placeOrder has each field."""

    ID = 1
    CONTRACT = 2
    ACTION = 16
    QUANTITY = 17
    TYPE = 18
    LIMIT = 19
    STOP = 20
    TIF = 21
    OCA_GROUP = 22
    ACCOUNT = 23
    REFERENCE = 26
    TRANSMIT = 27
    OUTSIDE_HOURS = 33
    OCA_TYPE = 46
    WHAT_IF = 84


# In order, because some of these bring further fields that move all the later ones.
_UNSUPPORTED = {
    28: "parentId",
    37: "goodAfterTime",
    49: "allOrNone",
    50: "minQty",
    64: "deltaNeutralOrderType",
    72: "scalePriceIncrement",
    76: "hedgeType",
    81: "deltaNeutralContract",
    82: "algoStrategy",
    89: "conditions",
    100: "cashQty",
}


def invalid(cause: str) -> RequestError:
    return RequestError(Code.INVALID, f"Error validating request: cause - {cause}")


def choose_account(named: str, accounts: tuple[str, ...]) -> str:
    if named in accounts:
        return named
    if named:
        raise invalid(f"Invalid account code {quoted(named)}.")
    if len(accounts) > 1:
        raise invalid("You must specify an account.")
    return accounts[0]


def read_terms(request: RequestFields, contract: SimulatedContract, accounts: tuple[str, ...]) -> OrderFields:
    for place, name in _UNSUPPORTED.items():
        if request.is_set(place):
            raise invalid(f"The simulated gateway does not support {name}.")
    for field, choices in (
        (PlaceOrderField.ACTION, _SIDES),
        (PlaceOrderField.TYPE, ORDER_TYPES),
        (PlaceOrderField.TIF, _TIFS),
    ):
        if request[field] not in choices:
            raise invalid(f"Invalid {field.name.lower()} {quoted(request[field])}.")
    if (
        max(len(request[PlaceOrderField.REFERENCE]), len(request[PlaceOrderField.OCA_GROUP]))
        > MAX_TEXT_CHARACTERS
    ):
        raise invalid(f"orderRef or ocaGroup is over {MAX_TEXT_CHARACTERS} characters.")
    has_limit, has_stop = ORDER_TYPES[request[PlaceOrderField.TYPE]]
    return OrderFields(
        contract,
        choose_account(request[PlaceOrderField.ACCOUNT], accounts),
        request[PlaceOrderField.REFERENCE],
        _SIDES[request[PlaceOrderField.ACTION]],
        _quantity(request),
        request[PlaceOrderField.TYPE],
        _price(request, PlaceOrderField.LIMIT, contract) if has_limit else None,
        _price(request, PlaceOrderField.STOP, contract) if has_stop else None,
        _TIFS[request[PlaceOrderField.TIF]],
        request[PlaceOrderField.OCA_GROUP],
        request.integer(PlaceOrderField.OCA_TYPE) if request.is_set(PlaceOrderField.OCA_TYPE) else 0,
        request.is_set(PlaceOrderField.OUTSIDE_HOURS),
    )


def _amount(request: RequestFields, place: PlaceOrderField) -> Decimal:
    try:
        amount = parse_number(request[place], place.name.lower())
    except BadInput as error:
        raise invalid(str(error)) from None
    if not 0 < amount <= MAX_AMOUNT:
        raise invalid(f"The {place.name.lower()} must be above 0 and at most {MAX_AMOUNT}.")
    return amount


def _quantity(request: RequestFields) -> Decimal:
    quantity = _amount(request, PlaceOrderField.QUANTITY)
    if quantity != int(quantity):
        raise RequestError(Code.FRACTION, "Fractional-sized order cannot be placed via API.")
    return trimmed(quantity)


def _price(request: RequestFields, place: PlaceOrderField, contract: SimulatedContract) -> Decimal:
    price = _amount(request, place)
    if not contract.is_on_tick(price):
        text = "The price does not conform to the minimum price variation for this contract."
        raise RequestError(Code.OFF_TICK, text)
    return trimmed(price)


class ExecutionFilter(Struct, frozen=True):
    """Which executions reqExecutions asks for. An empty field admits any."""

    client_id: int
    account: str
    since_ms: int
    symbol: str
    kind: str
    exchange: str
    side: str

    @classmethod
    def read(cls, request: RequestFields) -> "ExecutionFilter":
        client_id = request.integer(3) if request.is_set(3) else 0
        return cls(client_id, request[4], read_time_ms(request[5]), *(request[at] for at in range(6, 10)))

    def admits(self, execution: GatewayExecution) -> bool:
        terms = execution.order.terms
        return (
            self.client_id in (0, execution.order.client_id)
            and self.account in ("", terms.account)
            and self.since_ms <= execution.wall_ms
            and self.symbol in ("", terms.contract.symbol)
            and self.kind in ("", terms.contract.kind)
            and self.exchange in ("", terms.contract.exchanges[0])
            and self.side in ("", terms.side.upper())
        )


def read_time_ms(text: str) -> int:
    if not text:
        return 0
    if (match := _TIME.fullmatch(text)) is None:
        raise invalid(f"The time {quoted(text)} is not yyyymmdd-hh:mm:ss.")
    try:
        zone = ZoneInfo(match[3]) if match[3] else UTC
        moment = datetime.strptime(match[1] + match[2], "%Y%m%d%H:%M:%S").replace(tzinfo=zone)
    except (ValueError, KeyError, OSError):
        raise invalid(f"There is no such time or zone as {quoted(text)}.") from None
    return int(moment.timestamp()) * 1000
