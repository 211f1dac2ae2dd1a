"""What the heading of a column means: our own names, BasketTrader's, and the usual ones."""

from enum import StrEnum
from functools import lru_cache

from tradenet.files.headers import squeezed


class BasketField(StrEnum):
    """What a column of a basket holds."""

    SIDE = "side"
    QUANTITY = "quantity"
    SYMBOL = "symbol"
    LIMIT = "limit"
    PRICE = "price"  # A limit, if the type of the order says so.
    STOP = "stop"
    TYPE = "type"
    TIF = "tif"
    ID = "id"
    EXPIRES = "expires"
    ACCOUNT = "account"
    KIND = "sectype"
    EXCHANGE = "exchange"
    PRIMARY_EXCHANGE = "primary exchange"
    CURRENCY = "currency"
    EXPIRY = "expiry"
    STRIKE = "strike"
    RIGHT = "right"
    MULTIPLIER = "multiplier"
    LABEL = "label"  # It changes nothing about the order.
    OTHER = "other"  # We cannot honour it, so it must be empty or hold its default.


REQUIRED = (BasketField.SIDE, BasketField.QUANTITY, BasketField.SYMBOL)

_HEADINGS = {
    BasketField.SIDE: "side action buysell direction",
    BasketField.QUANTITY: "quantity qty shares totalquantity orderqty",
    BasketField.SYMBOL: "symbol ticker",
    BasketField.LIMIT: "limit limitprice lmtprice",
    BasketField.PRICE: "price",
    BasketField.STOP: "stop stopprice auxprice",
    BasketField.TYPE: "type ordertype",
    BasketField.TIF: "tif timeinforce",
    BasketField.ID: "id adviceid",
    BasketField.EXPIRES: "expires",
    BasketField.ACCOUNT: "account",
    BasketField.KIND: "sectype securitytype",
    BasketField.EXCHANGE: "exchange",
    BasketField.PRIMARY_EXCHANGE: "primaryexchange primaryexch",
    BasketField.CURRENCY: "currency ccy",
    BasketField.EXPIRY: "lasttradingdayorcontractmonth lasttradedateorcontractmonth contractmonth expiry",
    BasketField.STRIKE: "strike",
    BasketField.RIGHT: "right putcall",
    BasketField.MULTIPLIER: "multiplier",
    BasketField.LABEL: "baskettag orderid orderref note notes comment comments remark remarks memo label tag "
    "description name company row # unnamed:0",
}
_FIELDS = {heading: field for field, headings in _HEADINGS.items() for heading in headings.split()}

NOTHING = frozenset({"-", "\u2013", "\u2014", "n/a", "na", "none", "null"})

_OFF = frozenset({"0", "0.0", "0.00", "0,0", "0,00", "false", "no", "n"})
_OFF_BY_DEFAULT = (
    "outsiderth hidden allornone blockorder sweeptofill notheld whatif solicited usepricemgmtalgo "
    "displaysize minqty discretionaryamt discretionaryamount percentoffset trailingpercent trailstopprice "
    "cashqty parentorderid parentid ocatype conid"
)
_DEFAULTS = dict.fromkeys(_OFF_BY_DEFAULT.split(), _OFF) | {
    "transmit": frozenset({"1", "true", "yes", "y"}),
    "triggermethod": frozenset({"0", "default"}),
}


@lru_cache(maxsize=1024)
def field_of(heading: str) -> BasketField:
    """Return what a heading means, or `OTHER` if we do not know it."""
    return _FIELDS.get(squeezed(heading), BasketField.OTHER)


def is_default(heading: str, cell: str) -> bool:
    """Whether a cell in a column that we cannot honour asks for nothing, and so may be ignored."""
    return cell.lower() in NOTHING or cell.lower() in _DEFAULTS.get(squeezed(heading), ())
