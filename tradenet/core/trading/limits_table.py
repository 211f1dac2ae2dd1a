"""Converts between `Limits` and the nested table that people write, and checks every value in it."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

from msgspec.structs import asdict

from tradenet.core.trading.instrument import check_symbol, upper
from tradenet.core.trading.limits import Bounds, Limits
from tradenet.core.trading.trading_calendar import parse_day_ends
from tradenet.core.trading.values import MAX_DECIMALS, ZERO, check_amount, parse_number, quoted, trimmed
from tradenet.errors import BadInput
from tradenet.suggestions import hint

MAX_LIMIT = Decimal(10**15)
MAX_TABLES = 1000  # Of advisors, and of symbols.
MAX_SYMBOLS = 20_000  # In all the `symbols` lists together.
MAX_PRICES = 1000

_ADVISOR = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,31}")
_CURRENCY = re.compile(r"[A-Z]{3}")
_PRICED = re.compile(r"[A-Z0-9^][A-Z0-9 ./:_^=&-]{0,79}(?<! )(@[!-~][ -~]{0,63})?")  # An `Instrument.key`.
_GROUP_KEYS = ("currency", "day_ends")  # No table can have its own.
_TOP_KEYS = (*_GROUP_KEYS, "advisor", "symbol", "prices")


def parse_limits(table: Mapping[str, object]) -> Limits:
    """Build `Limits` from the table of a limits file.

    Numbers may be integers, Decimals or text. A mistake raises `BadInput`, which names its key.
    """
    own = {key: value for key, value in table.items() if key not in _TOP_KEYS}
    limits = Limits(
        _bounds(own, prefix=""),
        _tables(table.get("advisor", {}), "advisor", _advisor),
        _tables(table.get("symbol", {}), "symbol", _symbol),
        _currency(table.get("currency", Limits().currency)),
        _day_ends(table["day_ends"]) if "day_ends" in table else "",
        _prices(table.get("prices", {})),
    )
    every = (limits.group, *limits.advisor.values(), *limits.symbol.values())
    if sum(len(bounds.symbols or ()) for bounds in every) > MAX_SYMBOLS:
        raise BadInput(f"symbols: the lists hold more than {MAX_SYMBOLS} symbols together")
    return limits


def limits_table(limits: Limits) -> dict[str, Any]:
    """Turn limits back into the table that `parse_limits` reads. Limits that are not set are left out."""
    table: dict[str, Any] = {"currency": limits.currency}
    if limits.day_ends:
        table["day_ends"] = limits.day_ends
    table |= _set_in(limits.group)
    for kind, tables in (("advisor", limits.advisor), ("symbol", limits.symbol)):
        if tables:
            table[kind] = {name: _set_in(bounds) for name, bounds in tables.items()}
    if limits.prices:
        table["prices"] = dict(limits.prices)
    return table


def check_limits(limits: Limits) -> None:
    """Raise `BadInput` unless the limits are just as `parse_limits` would have made them.

    Limits that arrive over the wire come from a program that may have built them by hand.
    """
    if parse_limits(limits_table(limits)) != limits:
        raise BadInput(
            "the currency and the symbols of limits must be in capitals, each symbol once, "
            "and day_ends in its usual spelling"
        )


def unknown_key(key: str, valid: Iterable[str], prefix: str = "") -> BadInput:
    """Return the error for a key that is not among `valid`, with a hint at what was meant."""
    return BadInput(f"unknown key {quoted(prefix + key)}; {hint(key, valid, 'the keys are')}")


def _set_in(bounds: Bounds) -> dict[str, object]:
    """Return the limits that one table sets, by key."""
    return {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in asdict(bounds).items()
        if value is not None and value is not False
    }


def _tables(tables: object, kind: str, parse_name: Callable[[str], str]) -> dict[str, Bounds]:
    """Parse all the `[advisor.NAME]` tables, or all the `[symbol.NAME]` tables."""
    if not isinstance(tables, Mapping):
        hint = ", or the list `symbols`" if kind == "symbol" else ""
        raise BadInput(f"{kind} must be tables, each headed [{kind}.NAME]{hint}")
    if len(tables) > MAX_TABLES:
        raise BadInput(f"there are more than {MAX_TABLES} [{kind}.NAME] tables")
    parsed: dict[str, Bounds] = {}
    for written, table in tables.items():
        name = parse_name(written)
        if not isinstance(table, Mapping):
            raise BadInput(f"{kind}.{written} must be a table, headed [{kind}.NAME]")
        if name in parsed:
            raise BadInput(f"there are two tables for the {kind} {name}")
        for key, value in table.items():
            if isinstance(value, Mapping) and key not in _PARSERS:
                dotted = quoted(f"{written}.{key}")
                raise BadInput(f"a name with a dot needs quotes: write [{kind}.{dotted}]")
        parsed[name] = _bounds(table, f"{kind}.{name}.")
    return parsed


def _bounds(table: Mapping[str, object], prefix: str) -> Bounds:
    values = {}
    for key, value in table.items():
        if prefix and key in _GROUP_KEYS:
            raise BadInput(f"{prefix}{key}: the group has one {key}; put it above the first table")
        if key not in _PARSERS:
            raise unknown_key(key, _PARSERS if prefix else [*_PARSERS, *_TOP_KEYS], prefix)
        values[key] = _PARSERS[key](value, prefix + key)
    return Bounds(**values)


def _advisor(name: str) -> str:
    if not _ADVISOR.fullmatch(name):
        raise BadInput(f"advisor {quoted(name)} cannot be the name of a member")
    return name


def _symbol(symbol: str) -> str:
    name, at, _ = upper(symbol).partition("@")
    check_symbol(name)
    if at:
        raise BadInput(f"symbol {quoted(symbol)}: a limit covers every listing of a symbol, so write {name}")
    return upper(symbol)


def _currency(value: object) -> str:
    if not isinstance(value, str) or not _CURRENCY.fullmatch(upper(value)):
        raise BadInput(f"currency {quoted(value)} is not a three-letter code")
    return upper(value)


def _day_ends(value: object) -> str:
    """Parse `day_ends`. Midnight UTC, under any name, becomes empty, so that it needs no newer group."""
    day_ends = parse_day_ends(value)
    clock, _, zone = day_ends.partition(" ")
    is_utc = zone == "UTC" or ZoneInfo(zone).utcoffset(None) == timedelta(0)  # None if it has ever changed.
    return "" if clock == "00:00" and is_utc else day_ends


def _prices(table: object) -> dict[str, Decimal]:
    if not isinstance(table, Mapping):
        raise BadInput("prices must be a table, headed [prices], with lines such as EUR = 1.08")
    if len(table) > MAX_PRICES:
        raise BadInput(f"[prices] holds more than {MAX_PRICES} prices")
    prices: dict[str, Decimal] = {}
    for written, value in table.items():
        name = _priced(written)
        if isinstance(value, Mapping):
            dotted = quoted(".".join([written, *map(str, value)][:2]))
            raise BadInput(f"prices: a name with a dot needs quotes, and a number: write {dotted} = 1.50")
        if name in prices:
            raise BadInput(f"prices: there are two for {name}")
        prices[name] = _price(value, f"prices.{name}")
    return prices


def _priced(written: object) -> str:
    """Parse a key of `[prices]`: a currency, or an instrument's key."""
    name = upper(written) if isinstance(written, str) else ""
    if name.lower() in _PARSERS or name.lower() in _GROUP_KEYS:
        # Taken for a symbol, a limit that was added at the end of the file would silently be none.
        raise BadInput(f"prices.{written}: that is no price; put it above the first table")
    if not _PRICED.fullmatch(name):
        raise BadInput(
            f"prices: {quoted(written)} is neither a currency, such as EUR, nor a symbol as "
            '`tradenet account` shows it, such as XYZ or "SAP@EUR"'
        )
    return name


def _price(value: object, name: str) -> Decimal:
    price = parse_number(value, name)
    if price < 0:
        raise BadInput(f"{name} must be zero or more, not {price}")
    if price == 0:
        return ZERO
    check_amount(price, name)
    return trimmed(price)


def _symbols(value: object, name: str) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(symbol, str) for symbol in value):
        raise BadInput(f'{name} must be a list of quoted symbols, such as ["AAPL", "MSFT"]')
    try:
        return tuple(dict.fromkeys(map(_symbol, value)))
    except BadInput as fault:
        raise BadInput(f"{name}: {fault}") from None


def _amount(value: object, name: str) -> Decimal:
    amount = parse_number(value, name)
    if amount <= 0:
        raise BadInput(f"{name} must be above zero, not {amount}; leave the key out for no limit")
    if amount > MAX_LIMIT:
        raise BadInput(f"{name} {amount} is above {MAX_LIMIT}; leave the key out for no limit")
    if trimmed(amount) != amount:
        raise BadInput(f"{name} {amount} has more than {MAX_DECIMALS} decimal places")
    return trimmed(amount)


def _count(value: object, name: str) -> int:
    count = _amount(value, name)
    if count != int(count):
        raise BadInput(f"{name} must be a whole number, not {count}")
    return int(count)


def _switch(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise BadInput(f"{name} must be true or false, without quotes, not {quoted(value)}")
    return value


_PARSERS_BY_TYPE: dict[object, Callable[[object, str], Any]] = {
    tuple[str, ...] | None: _symbols,
    Decimal | None: _amount,
    int | None: _count,
    bool: _switch,
}
_PARSERS = {name: _PARSERS_BY_TYPE[kind] for name, kind in Bounds.__annotations__.items()}
