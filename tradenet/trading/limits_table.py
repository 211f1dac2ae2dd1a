"""Limits as the nested table that people write, and the rules that every value in it must meet."""

import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any

from msgspec.structs import asdict

from tradenet.errors import BadInput
from tradenet.hints import hint
from tradenet.trading.instrument import check_symbol, upper
from tradenet.trading.limits import Bounds, Limits
from tradenet.trading.values import MAX_DECIMALS, parse_number, quoted, trimmed

MAX_LIMIT = Decimal(10**15)
MAX_TABLES = 1000  # Of advisors, and of symbols.
MAX_SYMBOLS = 20_000  # In all the `symbols` lists together.

_ADVISOR = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,31}")
_CURRENCY = re.compile(r"[A-Z]{3}")
_TOP_KEYS = ("currency", "advisor", "symbol")


def parse_limits(table: Mapping[str, object]) -> Limits:
    """Numbers may be integers, Decimals or text. A mistake is refused by the name of its key."""
    own = {key: value for key, value in table.items() if key not in _TOP_KEYS}
    limits = Limits(
        _bounds(own, prefix=""),
        _tables(table.get("advisor", {}), "advisor", _advisor),
        _tables(table.get("symbol", {}), "symbol", _symbol),
        _currency(table.get("currency", Limits().currency)),
    )
    every = (limits.group, *limits.advisor.values(), *limits.symbol.values())
    if sum(len(bounds.symbols or ()) for bounds in every) > MAX_SYMBOLS:
        raise BadInput(f"symbols: the lists hold more than {MAX_SYMBOLS} symbols together")
    return limits


def limits_table(limits: Limits) -> dict[str, Any]:
    """The inverse of `parse_limits`. What is no limit is left out."""
    table = {"currency": limits.currency, **_set_in(limits.group)}
    for kind, tables in (("advisor", limits.advisor), ("symbol", limits.symbol)):
        if tables:
            table[kind] = {name: _set_in(bounds) for name, bounds in tables.items()}
    return table


def check_limits(limits: Limits) -> None:
    """For limits that arrive over the wire, from a program that may have built them by hand."""
    if parse_limits(limits_table(limits)) != limits:
        raise BadInput("the currency and the symbols of limits must be in capitals, each symbol once")


def unknown_key(key: str, valid: Iterable[str], prefix: str = "") -> BadInput:
    return BadInput(f"unknown key {quoted(prefix + key)}; {hint(key, valid, 'the keys are')}")


def _set_in(bounds: Bounds) -> dict[str, object]:
    return {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in asdict(bounds).items()
        if value is not None and value is not False
    }


def _tables(tables: object, kind: str, parse_name: Callable[[str], str]) -> dict[str, Bounds]:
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
        if prefix and key == "currency":
            raise BadInput(f"{prefix}currency: the group has one currency; put it above the first table")
        if key not in _PARSERS:
            raise unknown_key(key, _PARSERS if prefix else [*_PARSERS, *_TOP_KEYS], prefix)
        values[key] = _PARSERS[key](value, prefix + key)
    return Bounds(**values)


def _advisor(name: str) -> str:
    if not _ADVISOR.fullmatch(name):
        raise BadInput(f"advisor {quoted(name)} cannot be the name of a member")
    return name


def _symbol(symbol: str) -> str:
    check_symbol(upper(symbol))
    return upper(symbol)


def _currency(value: object) -> str:
    if not isinstance(value, str) or not _CURRENCY.fullmatch(upper(value)):
        raise BadInput(f"currency {quoted(value)} is not a three-letter code")
    return upper(value)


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


_PARSERS: dict[str, Callable[[object, str], Any]] = {
    "symbols": _symbols,
    "max_order_quantity": _amount,
    "max_order_value": _amount,
    "max_position": _amount,
    "max_gross_exposure": _amount,
    "max_daily_loss": _amount,
    "max_orders_per_second": _count,
    "price_collar_percent": _amount,
    "max_quote_age_seconds": _amount,
    "max_repeats": _count,
    "prevent_self_match": _switch,
}
