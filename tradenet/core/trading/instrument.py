"""Instruments (stocks, currency pairs, futures and options), and how they are written and parsed."""

import re
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from tradenet.core.trading.values import check_amount, parse_amount, plain, quoted
from tradenet.errors import BadInput

_SYMBOL = re.compile(r"[A-Z0-9^][A-Z0-9 ./:_^=&-]{0,31}(?<! )")
_CURRENCY = re.compile(r"([A-Z]{3})?")
_PAIR = re.compile(r"[A-Z]{6}")
_EXCHANGE = re.compile(r"[A-Z0-9./_-]{0,32}")
_TRADING_CLASS = re.compile(r"[ -~]{0,32}")
_EXPIRY = re.compile(r"20[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])?")

# After a stock's `@`, these are currencies, and anything else is an exchange.
_TRADED_CURRENCY = re.compile(
    "AED|ARS|AUD|BGN|BRL|CAD|CHF|CLP|CNH|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KRW|KWD|"
    "MXN|MYR|NOK|NZD|PEN|PHP|PLN|QAR|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|USD|VND|ZAR"
)


class Kind(StrEnum):
    """The asset class of an instrument."""

    STOCK = "stock"
    FX = "fx"
    FUTURE = "future"
    OPTION = "option"


_STOCK = Kind.STOCK  # Every order asks several times, and an Enum's member is slow to look up.
_PREFIXES = {Kind.FX: "FX", Kind.FUTURE: "FUT", Kind.OPTION: "OPT"}
_FORMS = {Kind.FX: "FX:EURUSD", Kind.FUTURE: "FUT:ES:202703@CME", Kind.OPTION: "OPT:AAPL:20270115:200:C"}


class Right(StrEnum):
    """Whether an option is a call or a put."""

    CALL = "call"
    PUT = "put"


class Instrument(Struct, frozen=True, array_like=True, gc=False):
    """A contract that can be traded. An empty `currency` or `exchange` leaves the choice to the broker."""

    symbol: str
    kind: Kind = Kind.STOCK
    currency: str = ""
    exchange: str = ""
    expiry: str = ""  # YYYYMM or YYYYMMDD, for a future or an option.
    strike: Decimal | None = None
    right: Right | None = None
    multiplier: int = 1  # The value of one unit is its price times this.
    trading_class: str = ""  # Of a future or an option, where the broker names one.
    qualifier: str = ""  # Tells it from another contract of the same name. Only the Queen sets it.

    @property
    def family(self) -> str:
        """The name that limits use, such as `AAPL` or `OPT:AAPL`.

        Allowing a stock therefore allows none of its options.
        """
        return self.symbol if self.kind == _STOCK else f"{_PREFIXES[self.kind]}:{self.symbol}"

    @property
    def key(self) -> str:
        """The name under which its position and its quotes are filed. The exchange is no part of it."""
        if self.qualifier:
            return f"{self.name}@{self.qualifier}"
        return self.symbol if self.kind is _STOCK else self.name  # Every order asks dozens of times.

    @property
    def name(self) -> str:
        """The contract as it is written, such as `FUT:ES:202703`. Listings in two currencies share it."""
        if not self.expiry:
            return self.family
        if self.strike is None or self.right is None:
            return f"{self.family}:{self.expiry}"
        return f"{self.family}:{self.expiry}:{plain(self.strike.normalize())}:{self.right[0].upper()}"

    def check(self) -> None:
        """Raise `BadInput` unless the fields are valid and fit the kind."""
        check_symbol(self.symbol)
        if self == Instrument(self.symbol):
            return  # A bare stock, as most are: the defaults need no check.
        if not _CURRENCY.fullmatch(self.currency):
            raise BadInput(f"currency {quoted(self.currency)} is not a three-letter code")
        if not _EXCHANGE.fullmatch(self.exchange):
            raise BadInput(f"exchange {quoted(self.exchange)} must be up to 32 of A-Z, 0-9 and . / _ -")
        if not _TRADING_CLASS.fullmatch(self.trading_class):
            raise BadInput(f"trading class {quoted(self.trading_class)} must be up to 32 ASCII characters")
        if self.kind == Kind.FX and not _PAIR.fullmatch(self.symbol):
            raise BadInput(f"symbol {quoted(self.symbol)} is not a pair of currencies, such as EURUSD")
        dated, option = self.kind in (Kind.FUTURE, Kind.OPTION), self.kind == Kind.OPTION
        if dated and not _EXPIRY.fullmatch(self.expiry):
            raise BadInput(f"expiry {quoted(self.expiry)} is not YYYYMM or YYYYMMDD")
        if not dated and (self.expiry or self.multiplier != 1):
            raise BadInput("only a future or an option has an expiry or a multiplier")
        if option != (self.strike is not None) or option != (self.right is not None):
            raise BadInput("an option, and nothing else, has a strike and a right")
        if self.strike is not None:
            check_amount(self.strike, "strike")
        if not 1 <= self.multiplier <= 1_000_000:
            raise BadInput(f"multiplier {self.multiplier} is not between 1 and 1000000")


def parse_instrument(text: str) -> Instrument:
    """Read a stock's symbol, or one of `_FORMS`. The result is not yet checked.

    Either may end in `@EXCHANGE`, `@CURRENCY` or `@EXCHANGE:CURRENCY`.
    """
    text = upper(text)
    name, at, place = text.partition("@")
    exchange, colon, currency = place.partition(":")
    if not colon and _TRADED_CURRENCY.fullmatch(exchange):
        exchange, currency = "", exchange
    if at and not (currency if colon else place):
        raise BadInput(f"symbol {quoted(text)} must be written like SAP@EUR, SAP@IBIS or SAP@IBIS:EUR")
    prefix, colon, rest = name.partition(":")
    kind = next((kind for kind, each in _PREFIXES.items() if colon and each == prefix), None)
    if kind is None:
        return Instrument(name, currency=currency, exchange=exchange)
    symbol, *terms = rest.split(":")
    if len(terms) != _FORMS[kind].count(":") - 1:
        raise BadInput(f"symbol {quoted(text)} must be written like {_FORMS[kind]}")
    if kind != Kind.OPTION:
        return Instrument(symbol, kind, currency, exchange, "".join(terms))
    expiry, strike, right = terms
    return Instrument(
        symbol, kind, currency, exchange, expiry, parse_amount(strike, "strike"), parse_right(right)
    )


def parse_right(text: str) -> Right:
    for right in Right:
        if text.lower() in (right, right[0]):
            return right
    raise BadInput(f"right {quoted(text)} is not C or P")


def check_symbol(symbol: str) -> None:
    if not _SYMBOL.fullmatch(symbol):
        raise BadInput(
            f"symbol {quoted(symbol)} must be 1 to 32 of A-Z, 0-9, space and . / : _ ^ = & -, "
            "starting with a letter or a digit"
        )


def upper(text: str) -> str:
    """Return the text in capitals, without surrounding spaces.

    Non-ASCII text is left for `check` to refuse.
    """
    return text.strip(" ").upper() if text.isascii() else text
