"""Converts our instruments to IB's contracts, and back."""

import math
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import astuple, replace

from tradenet.core.trading.instrument import Instrument, Kind, Right
from tradenet.core.trading.values import printable, trimmed

COMBINATION = "BAG"
SMART = "SMART"

_TYPES = {Kind.STOCK: "STK", Kind.FX: "CASH", Kind.FUTURE: "FUT", Kind.OPTION: "OPT"}
_KINDS = {name: kind for kind, name in _TYPES.items()} | {"FOP": Kind.OPTION}
_ROUTES = {Kind.STOCK: SMART, Kind.FX: "IDEALPRO", Kind.FUTURE: "", Kind.OPTION: SMART}
_RIGHTS = {"C": Right.CALL, "P": Right.PUT}
_IN_PERCENT = ("BOND", "BILL")


class Contract(Struct, frozen=True):
    """IB's description of something that can be traded."""

    symbol: str
    type: str
    currency: str = ""
    exchange: str = ""
    expiry: str = ""
    strike: Decimal | None = None
    right: str = ""
    multiplier: Decimal | None = None
    id: int = 0
    local_symbol: str = ""
    trading_class: str = ""  # Of a future or an option.


def describe(instrument: Instrument) -> Contract:
    """Return the contract to ask for.

    Most American shares are listed abroad too, so one with no currency or exchange is sought in USD.
    """
    kind, exchange = instrument.kind, instrument.exchange or _ROUTES[instrument.kind]
    if kind == Kind.FX:
        return Contract(instrument.symbol[:3], _TYPES[kind], instrument.symbol[3:], exchange)
    return Contract(
        instrument.symbol,
        _TYPES[kind],
        instrument.currency or ("USD" if exchange == SMART else ""),
        exchange,
        instrument.expiry,
        instrument.strike,
        instrument.right[0].upper() if instrument.right else "",
        Decimal(instrument.multiplier) if instrument.multiplier != 1 else None,
        trading_class=instrument.trading_class,
    )


def routed(held: Contract, exchange: str) -> Contract:
    """Return a held contract with an exchange for orders and quotes.

    The row of a position gives the exchange that lists it, or none.
    """
    kind = _KINDS.get(held.type)
    route = _ROUTES[kind] if kind is not None and held.type == _TYPES[kind] else ""
    return replace(held, exchange=exchange or route or held.exchange)


def unqualified(instrument: Instrument) -> Instrument:
    """Return the instrument without the qualifier that the Queen has given it."""
    return replace(instrument, qualifier="") if instrument.qualifier else instrument


def contradicts(found: Contract, asked: Contract) -> bool:
    """Whether two contracts differ in a term that both state.

    Expiries are not compared: a contract's last day can lie outside the month that it is named for.
    """
    terms = (
        (found.symbol.upper(), asked.symbol.upper()),
        (found.type, asked.type),
        (found.currency, asked.currency),
        (found.strike, asked.strike),
        (found.right[:1], asked.right[:1]),
        (found.trading_class, asked.trading_class),
    )
    return any(theirs and ours and theirs != ours for theirs, ours in terms)


def completed(found: Contract, asked: Contract) -> Contract:
    """Return `found`, with what the gateway left blank taken from the request."""
    return Contract(*(theirs or ours for theirs, ours in zip(astuple(found), astuple(asked), strict=True)))


def instrument_of(contract: Contract) -> Instrument:
    """Return a contract's instrument.

    What tradenet cannot trade, such as a bond, gets a name that is no stock's.
    """
    kind, symbol, currency = _KINDS.get(contract.type), printable(contract.symbol), contract.currency
    if kind is None:
        name = printable(f"{contract.type}:{contract.local_symbol or contract.symbol or contract.id}")
        return Instrument(name, currency=currency)
    if kind == Kind.FX:
        return Instrument(symbol + currency, kind, currency)
    if kind == Kind.STOCK:
        return Instrument(symbol, kind, currency)
    is_option = kind == Kind.OPTION
    return Instrument(
        symbol,
        kind,
        currency,
        expiry=contract.expiry,
        strike=contract.strike if is_option else None,
        right=_RIGHTS.get(contract.right[:1]) if is_option else None,
        multiplier=math.ceil(contract.multiplier or 1),  # `unit_price` makes up for the rounding.
        trading_class=contract.trading_class or symbol,  # As it mostly is, where a message leaves it out.
    )


def is_tradable(contract: Contract) -> bool:
    """Whether the contract is of a kind that tradenet has."""
    return contract.type in _KINDS


def is_derivative(contract: Contract) -> bool:
    return _KINDS.get(contract.type) in (Kind.FUTURE, Kind.OPTION)


def is_complete(contract: Contract) -> bool:
    """Whether the contract says enough to be told from every other, and to be valued."""
    if not is_tradable(contract):
        return bool(contract.type and (contract.local_symbol or contract.symbol or contract.id))
    if not is_derivative(contract):
        return bool(contract.symbol)
    has_strike = _KINDS[contract.type] == Kind.FUTURE or (contract.strike and contract.right[:1] in _RIGHTS)
    return bool(contract.symbol and contract.expiry and contract.multiplier and has_strike)


def unit_price(contract: Contract, price: Decimal | None) -> Decimal | None:
    """Convert IB's price, so that times the instrument's multiplier it is the value of one unit.

    The two differ only for what tradenet cannot order, such as a future with a multiplier of 0.1. None for a
    bond, whose price is a percentage of a face value that IB does not give.
    """
    if price is None or contract.type in _IN_PERCENT:
        return None
    multiplier = contract.multiplier
    if multiplier is None or (is_tradable(contract) and not multiplier % 1):
        return price
    return trimmed(price * multiplier / instrument_of(contract).multiplier)
