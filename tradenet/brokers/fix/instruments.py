"""Works out which instrument a broker's message is about."""

import math
import re

from tradenet.brokers.fix.depth_entries import Fields
from tradenet.brokers.fix.field_readers import UnreadableMessage, amount, optional_amount
from tradenet.core.fix import tags
from tradenet.core.fix.symbols import is_currency_pair
from tradenet.core.trading.instrument import Instrument, Kind, Right
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput

MAX_SYMBOL_CHARACTERS = 64
USUAL_OPTION_MULTIPLIER = 100

_KINDS = dict.fromkeys(("CS", "PS", "ETF", "ADR", "MF", "STK", "EQUITY"), Kind.STOCK) | {
    "FUT": Kind.FUTURE,
    **dict.fromkeys(("FOR", "FXSPOT"), Kind.FX),
    **dict.fromkeys(("OPT", "FOP", "OOF"), Kind.OPTION),
}
_UNSTATED_TYPES = ("", "NONE", "?")
_CFI_KINDS = {"E": Kind.STOCK, "F": Kind.FUTURE, "O": Kind.OPTION}
_RIGHTS = {"0": Right.PUT, "1": Right.CALL, "OP": Right.PUT, "OC": Right.CALL}  # PutOrCall, or CFICode.
_SMALL_UNITS = {"GBp": "GBX", "ZAc": "ZAC"}
_CONTRACT_CODE = re.compile(r"[A-Z0-9]{1,4}[FGHJKMNQUVXZ]\d\d?|[A-Z]{1,6} *\d{6}[CP]\d{8}")
_DETAILS = (
    tags.CURRENCY,
    tags.SYMBOL_SFX,
    tags.SECURITY_TYPE,
    tags.CFI_CODE,
    tags.MATURITY_MONTH_YEAR,
    tags.MATURITY_DATE,
    tags.STRIKE_PRICE,
)


class Instruments:
    """Reads instruments from one connection's messages, under the names that the group uses.

    A group orders a currency pair, or a contract such as ESZ6, from a FIX broker as if it were a stock. The
    broker's word for it must get that same name, or the group would take its own position for flat.
    """

    def __init__(self) -> None:
        self._plain_codes: set[str] = set()

    def note(self, asked: Instrument) -> None:
        """Remember a contract code that the group has asked for as a plain symbol."""
        if asked.kind is Kind.STOCK and _CONTRACT_CODE.fullmatch(asked.symbol):
            self._plain_codes.add(asked.symbol)

    def read(self, fields: Fields) -> Instrument:
        """Read the instrument, or raise `UnreadableMessage`.

        What is neither a stock nor a pair gets a name that is no stock's.
        """
        symbol, kind = symbol_in(fields), _kind(fields)
        if kind in (Kind.FUTURE, Kind.OPTION) and symbol not in self._plain_codes:
            instrument = _dated(fields, symbol, kind)
        elif kind is None and not is_currency_pair(symbol):
            instrument = Instrument(f"{fields[tags.SECURITY_TYPE]}:{symbol}", currency=currency_in(fields))
        else:
            is_pair = kind is Kind.FX or is_currency_pair(symbol)
            instrument = Instrument(symbol, currency="" if is_pair else currency_in(fields))
        try:
            instrument.check()
        except BadInput as error:
            raise UnreadableMessage(str(error)) from None
        return instrument

    def name_of(self, fields: Fields) -> str:
        """Return as much of the name as can be read: OPT:AAPL for an option with no strike, never AAPL."""
        try:
            return self.read(fields).name
        except UnreadableMessage:
            symbol, kind = symbol_in(fields), _kind(fields)
        if not symbol or kind in (Kind.STOCK, Kind.FX) or symbol in self._plain_codes:
            return symbol
        return (
            Instrument(symbol, kind).family
            if kind
            else f"{printable(fields[tags.SECURITY_TYPE], 8)}:{symbol}"
        )

    def of_order(self, report: Fields) -> Instrument | None:
        """Return an order's instrument, or None if its symbol says it all.

        An order counts even if its contract cannot be made out.
        """
        if report.keys().isdisjoint(_DETAILS) or not report.get(tags.SYMBOL):
            return None
        try:
            return self.read(report)
        except UnreadableMessage:
            return Instrument(self.name_of(report), currency=currency_in(report))


def symbol_in(fields: Fields) -> str:
    """Read the symbol with its suffix, as in BRK.B."""
    symbol, suffix = fields.get(tags.SYMBOL, ""), fields.get(tags.SYMBOL_SFX)
    return printable((f"{symbol}.{suffix}" if symbol and suffix else symbol)[:MAX_SYMBOL_CHARACTERS])


def currency_in(fields: Fields) -> str:
    text = fields.get(tags.CURRENCY, "")
    return _SMALL_UNITS.get(text) or printable(text[:MAX_SYMBOL_CHARACTERS]).upper()


def may_be_about(fields: Fields, instrument: Instrument) -> bool:
    """Whether the fields have the instrument's symbol, and no term that is another contract's."""
    expiry = fields.get(tags.MATURITY_DATE) or fields.get(tags.MATURITY_MONTH_YEAR, "")
    return (
        fields.get(tags.SYMBOL) == instrument.symbol
        and not is_in_another_currency(fields, instrument)
        and expiry[:6] in ("", instrument.expiry[:6])
        and (len(expiry) < 8 or len(instrument.expiry) < 8 or expiry == instrument.expiry)
        and (
            tags.STRIKE_PRICE not in fields
            or optional_amount(fields, tags.STRIKE_PRICE) in (0, instrument.strike or 0)
        )
        and _RIGHTS.get(fields.get(tags.PUT_OR_CALL, "")) in (None, instrument.right)
    )


def is_in_another_currency(fields: Fields, instrument: Instrument) -> bool:
    """Whether the fields name another currency than the listing's.

    For a pair, Currency says what the size is in, and may be either of the two.
    """
    return (
        tags.CURRENCY in fields
        and instrument.currency not in ("", currency_in(fields))
        and instrument.kind is not Kind.FX
        and not is_currency_pair(instrument.symbol)
    )


def _kind(fields: Fields) -> Kind | None:
    """Read the instrument's kind. It is None for what cannot be traded here, such as a bond."""
    if (stated := fields.get(tags.SECURITY_TYPE, "")) not in _UNSTATED_TYPES:
        return _KINDS.get(stated)
    if kind := _CFI_KINDS.get(fields.get(tags.CFI_CODE, "")[:1]):
        return kind
    if optional_amount(fields, tags.STRIKE_PRICE):
        return Kind.OPTION
    return (
        Kind.FUTURE if fields.get(tags.MATURITY_MONTH_YEAR) or fields.get(tags.MATURITY_DATE) else Kind.STOCK
    )


def _dated(fields: Fields, symbol: str, kind: Kind) -> Instrument:
    """Read a future or an option. A multiplier is rounded up, since to overstate a value is the safe way."""
    month, day = fields.get(tags.MATURITY_MONTH_YEAR, ""), fields.get(tags.MATURITY_DAY, "")
    date = fields.get(tags.MATURITY_DATE) or (month + day.zfill(2) if day and len(month) == 6 else month)
    currency, multiplier = currency_in(fields), math.ceil(amount(fields, tags.CONTRACT_MULTIPLIER))
    if kind is Kind.FUTURE:
        return Instrument(symbol, kind, currency, "", month or date, multiplier=multiplier or 1)
    right = _RIGHTS.get(fields.get(tags.PUT_OR_CALL) or fields.get(tags.CFI_CODE, "")[:2])
    strike = amount(fields, tags.STRIKE_PRICE)
    return Instrument(symbol, kind, currency, "", date, strike, right, multiplier or USUAL_OPTION_MULTIPLIER)
