"""What a requestor may ask. A query names no address and no path, so neither can be forced on a provider."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from typing import ClassVar

from msgspec import Struct

from tradenet.core.trading.values import quoted
from tradenet.core.trading.venues import OWN_ROUTE, check_venue_name
from tradenet.data.intervals import parse_interval
from tradenet.errors import BadInput

# Wider than an order's symbol, for the likes of OPT:AAPL:20270115:200:C@CBOE and ES1!. It may hold / and .,
# so a source must escape it before it goes into a path or an address.
_SYMBOL = re.compile(r"[A-Z0-9^$][A-Z0-9 ./:_^=&@!+-]{0,63}(?<! )")
_MONTH = re.compile(r"([0-9]{4})[-/. ]?([0-9]{1,2})")
_DATE = re.compile(r"([0-9]{4})(?:[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})|([0-9]{2})([0-9]{2}))")


class _Query(Struct, frozen=True):
    service: ClassVar[str]  # The name of the method of a `Source` that answers it.
    symbol: str

    def __post_init__(self) -> None:
        check_symbol(self.symbol)


class BarsQuery(_Query, frozen=True, tag="BarsQuery"):
    """Asks for a symbol's bars.

    Both dates are included. With no `interval`, bars are as the source has them, or else daily.
    """

    service = "bars"
    interval: str | None = None
    start: date | None = None
    end: date | None = None
    adjusted: bool = False  # For dividends and splits.

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        if self.interval is not None and self.interval != parse_interval(self.interval):
            raise BadInput(
                f"interval {quoted(self.interval)} must be written {parse_interval(self.interval)}"
            )
        if self.start and self.end and self.start > self.end:
            raise BadInput(f"the range starts on {self.start}, after it ends on {self.end}")


class OptionsQuery(_Query, frozen=True, tag="OptionsQuery"):
    """Asks for every contract that expires in the month of `month`, or else of the next expiry."""

    service = "options"
    month: date | None = None  # Its first day.


class NewsQuery(_Query, frozen=True, tag="NewsQuery"):
    """Asks for stories about a symbol."""

    service = "news"


class IndustryNewsQuery(_Query, frozen=True, tag="IndustryNewsQuery"):
    """Asks for stories about a symbol's industry."""

    service = "industry_news"


Query = BarsQuery | OptionsQuery | NewsQuery | IndustryNewsQuery


class VenueSymbol(Struct, frozen=True, array_like=True):
    """A symbol at a venue, which is what has a book."""

    symbol: str
    venue: str = OWN_ROUTE

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        if self.venue != OWN_ROUTE:
            check_venue_name(self.venue)

    def __str__(self) -> str:
        return f"{self.symbol} at {self.venue}" if self.venue else self.symbol


QUOTES, DEPTH = "quotes", "depth"
ASKED = (BarsQuery.service, OptionsQuery.service, NewsQuery.service, IndustryNewsQuery.service)
SERVICES = (*ASKED, QUOTES, DEPTH)


def spoken(service: str) -> str:
    return service.replace("_", " ")


def spoken_list(services: Iterable[str]) -> str:
    return ", ".join(map(spoken, services)) or "nothing"


def check_symbol(symbol: str) -> None:
    if not _SYMBOL.fullmatch(symbol):
        raise BadInput(
            f"symbol {quoted(symbol)} must be 1 to 64 of A-Z, 0-9, space and . / : _ ^ = & @ ! + -, "
            "starting with a letter or a digit"
        )


def parse_symbol(text: str) -> str:
    check_symbol(symbol := _in_capitals(text))
    return symbol


def parse_market(symbol: str, venue: str | None) -> VenueSymbol:
    return VenueSymbol(_in_capitals(symbol), _in_capitals(venue or OWN_ROUTE))


def _in_capitals(text: str) -> str:
    name = str(text).strip(" ")
    return name.upper() if name.isascii() else name


def parse_day(value: date | str | None, name: str) -> date | None:
    if value is None or isinstance(value, date):
        return date(value.year, value.month, value.day) if isinstance(value, datetime) else value
    match = _DATE.fullmatch(str(value).strip())
    try:
        return date(*(int(part) for part in match.groups() if part)) if match else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise BadInput(f"{name} {quoted(value)} is not a date such as 2024-03-28") from None


def parse_month(value: date | str | None) -> date | None:
    if value is None or isinstance(value, date):
        return value and date(value.year, value.month, 1)
    match = _MONTH.fullmatch(str(value).strip())
    if not match or not int(match[1]) or not 1 <= int(match[2]) <= 12:
        raise BadInput(f"month {quoted(value)} is not a month such as 2027-01")
    return date(int(match[1]), int(match[2]), 1)
