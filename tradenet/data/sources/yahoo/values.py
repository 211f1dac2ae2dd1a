"""How Yahoo writes symbols, prices and times."""

import re
import struct
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Annotated
from urllib.parse import quote

from msgspec import Meta

from tradenet.core.market.foreign_exchanges import ticker_suffix
from tradenet.core.market.times import EPOCH
from tradenet.core.trading.instrument import Instrument, Kind, parse_instrument
from tradenet.core.trading.values import quoted
from tradenet.data.errors import NotOffered, UnknownSymbol
from tradenet.data.queries import check_symbol
from tradenet.data.rows import Note

# A reply with a value outside these bounds is refused as it is decoded, so nothing below can overflow.
Seconds = Annotated[int, Meta(ge=-(2**33), le=2**33)]
Number = Annotated[float, Meta(ge=-1e30, le=1e30)]


_SINGLE = struct.Struct("f")
_SHARE_CLASS = re.compile(r"([A-Z]+)[ /]([A-Z])")
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.^=&_+-]*")
_SMALL_UNITS = {
    "GBp": "pence (GBp), not pounds",
    "GBX": "pence (GBX), not pounds",
    "ZAc": "South African cents (ZAc), not rand",
    "ILA": "agorot (ILA), not shekels",
    "KWF": "fils (KWF), not dinars",
    "USX": "US cents (USX), not dollars",
}
_WHOLE_UNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "KWF": "KWD", "USX": "USD"}


def ticker_of(symbol: str) -> str:
    """Yahoo's name for one of our symbols."""
    check_symbol(symbol)
    instrument = parse_instrument(symbol)
    ticker = instrument.symbol
    if share_class := _SHARE_CLASS.fullmatch(ticker):
        ticker = "-".join(share_class.groups())
    if instrument.kind == Kind.FUTURE:
        raise NotOffered(f"Yahoo has its own names for futures, such as ES=F or ESH27.CME, and not {symbol}")
    if instrument.kind == Kind.FX:
        ticker += "=X"
    if instrument.strike is not None and instrument.right is not None:
        terms = f"{instrument.expiry[2:]}{instrument.right[0].upper()}{int(instrument.strike * 1000):08}"
        ticker = ticker.replace("-", "") + terms
    if instrument.kind == Kind.STOCK:
        ticker = _listed(ticker, instrument)
    if not _TICKER.fullmatch(ticker):
        raise unknown(symbol)
    return ticker


def _listed(ticker: str, stock: Instrument) -> str:
    suffix = ticker_suffix(stock.exchange)
    if suffix is None:
        raise NotOffered(
            f"Yahoo's name for the exchange {stock.exchange} is not known: use its own symbol, such as SAP.DE"
        )
    if not suffix or ticker.endswith(suffix):
        return ticker
    ticker = ticker.rstrip(".").replace(".", "-")
    return (ticker.zfill(4) if suffix == ".HK" else ticker) + suffix


def check_currency(symbol: str, ticker: str, found: str | None, allows_small_unit: bool = False) -> None:
    """Raise `UnknownSymbol` if the symbol names a currency other than the one that Yahoo `found`.

    Yahoo cannot be asked for a currency, so its answer is checked instead.
    """
    named, unit = parse_instrument(symbol).currency, {"GBp": "GBX", "ZAc": "ZAC"}.get(found or "", found)
    if named and named != unit and not (allows_small_unit and named == _WHOLE_UNITS.get(unit or "")):
        stated = _SMALL_UNITS.get(found or "") or (quoted(found) if found else "no stated currency")
        raise UnknownSymbol(
            f"Yahoo's {ticker} is in {stated}, and {symbol} is in {named}: name its exchange, as in SAP@IBIS"
        )


def in_path(name: str) -> str:
    return quote(name, safe="=")


def unknown(ticker: str) -> UnknownSymbol:
    return UnknownSymbol(f"Yahoo does not know the symbol {ticker}")


def exact(number: float) -> Decimal:
    """Return the decimal that one of Yahoo's floats stands for.

    Yahoo keeps 129.04 in single precision and sends 129.0399932861328. This is the shortest decimal that is
    kept the same. A number that never was in single precision has its own digits already.
    """
    spelt = repr(number)
    if abs(_single(number) - number) <= abs(number) * 1e-14:
        shorter = (f"{number:.{digits}g}" for digits in range(6, 10))
        spelt = next(text for text in shorter if _single(float(text)) == _single(number))
    return tidy(Decimal(spelt))


def tidy(number: Decimal) -> Decimal:
    """Drop trailing zeros, without putting an exponent in their place."""
    return Decimal(f"{number.normalize() + 0:f}")


def _single(number: float) -> float:
    return float(_SINGLE.unpack(_SINGLE.pack(number))[0])


def moment(seconds: int) -> datetime:
    """Convert Unix time to a datetime. `datetime.fromtimestamp` refuses times before 1970 on Windows."""
    return EPOCH + timedelta(seconds=seconds)


def currency_notes(ticker: str, currency: str | None) -> list[Note]:
    unit = _SMALL_UNITS.get(currency or "")
    return [Note(f"Yahoo's prices for {ticker} are in {unit}")] if unit else []
