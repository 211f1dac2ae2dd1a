"""The [group.GROUP.venue.NAME] tables of tradenet.toml."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from tradenet.brokers.configured_broker import ConfiguredBroker
from tradenet.brokers.credentials import variable_prefix
from tradenet.brokers.registry import parse_if_available, parse_session_url, session_schemes
from tradenet.core.trading.instrument import check_symbol, upper
from tradenet.core.trading.limits_table import unknown_key
from tradenet.core.trading.values import ZERO, parse_amount, parse_duration_ms, parse_number, quoted
from tradenet.core.trading.venues import MAX_VENUES, Rounding, Venue, check_venue_name
from tradenet.errors import BadInput
from tradenet.suggestions import suggestion

MAX_SYMBOLS = 1000  # Tables, for each venue.
MAX_PRIORITY = 1_000_000

Tables = Mapping[str, object]


@dataclass(frozen=True)
class VenueConfig:
    """One venue's table: its terms, its own session if it has one, and where its book comes from."""

    venue: Venue
    session: ConfiguredBroker | None = None
    is_fed_by_providers: bool = False


def parse_venues(tables: Tables, prefix: str = "venue") -> tuple[VenueConfig, ...]:
    """Parse the venues' tables.

    `prefix` is the dotted key of the tables, with which an error names the key at fault.
    """
    named = _named(tables, prefix, check_venue_name, MAX_VENUES)
    return tuple(_venue(name, table, path) for name, (path, table) in named.items())


def check_venues(tables: Tables, prefix: str, broker: str | None, has_providers: bool) -> None:
    """Check the venues' tables, also against each other and the rest of their group's table."""
    main = parse_if_available(broker) if broker else None
    taken: dict[object, str] = {} if main is None else {_login(main): "the broker"}
    for config in parse_venues(tables, prefix):
        name = config.venue.name
        if config.is_fed_by_providers and not has_providers:
            raise BadInput(f"{prefix}.{name}.feed: name the providers to trust, in quote_providers")
        if config.session is None:
            continue
        secrets = [
            f"{variable_prefix(name)}_{each.name}"
            for each in config.session.adapter.credentials
            if each.is_secret
        ]
        for claim, what in ((_login(config.session), "this login"), *((each, each) for each in secrets)):
            if taken.setdefault(claim, name) != name:
                raise BadInput(f"{prefix}.{name}.session: {taken[claim]} already uses {what}")


def _login(configured: ConfiguredBroker) -> tuple[type, str, str]:
    """Return a key that is equal for two URLs of one login."""
    address = configured.gateway.address.lower() if configured.gateway else ""
    return type(configured.adapter), address, configured.capabilities.session


def _named(
    tables: object, prefix: str, check: Callable[[str], None], most: int
) -> dict[str, tuple[str, Tables]]:
    """Return each table and its dotted key, by its name in capitals."""
    if not isinstance(tables, Mapping) or len(tables) > most:
        raise BadInput(f"{prefix} must be up to {most} tables, each headed [{prefix}.NAME]")
    named: dict[str, tuple[str, Tables]] = {}
    for written, table in tables.items():
        try:
            check(name := upper(written))
        except BadInput as fault:
            raise BadInput(f"{prefix}: {fault}") from None
        if not isinstance(table, Mapping):
            raise BadInput(f"{prefix}.{written} must be a table, headed [{prefix}.NAME]")
        if name in named:
            raise BadInput(f"{prefix}: there are two tables for {name}")
        named[name] = f"{prefix}.{written}", table
    return named


def _venue(name: str, table: Tables, path: str) -> VenueConfig:
    session = _session(table["session"], f"{path}.session") if "session" in table else None
    venue = _amended(Venue(name, has_session=session is not None), table, path, ("session", "feed", "symbol"))
    overrides = _named(table.get("symbol", {}), f"{path}.symbol", check_symbol, MAX_SYMBOLS)
    symbols = {symbol: _amended(venue, each, where) for symbol, (where, each) in overrides.items()}
    feed = _choice(table.get("feed", "broker"), f"{path}.feed", "broker", "providers")
    return VenueConfig(replace(venue, symbols=symbols), session, feed == "providers")


def _amended(venue: Venue, table: Tables, path: str, other_keys: tuple[str, ...] = ()) -> Venue:
    for key, value in table.items():
        if key in _TERMS:
            attribute, parse = _TERMS[key]
            venue = replace(venue, **{attribute: parse(value, f"{path}.{key}")})
        elif key not in other_keys:
            hint = "; a name with a dot needs quotes" if isinstance(value, Mapping) else ""
            raise BadInput(f"{unknown_key(key, [*_TERMS, *other_keys], f'{path}.')}{hint}")
    if venue.rounding is not Rounding.NONE and venue.tick is None and not table.get("symbol"):
        raise BadInput(f"{path}.rounding needs a tick to round to")
    return venue


def _session(value: object, name: str) -> ConfiguredBroker:
    if not isinstance(value, str):
        raise BadInput(f"{name} must be a {session_schemes()} URL, in quotes")
    try:
        return parse_session_url(value)
    except BadInput as fault:
        raise BadInput(f"{name}: {fault}") from None


def _choice(value: object, name: str, *choices: str) -> str:
    if (word := str(value).strip().lower()) in choices:
        return word
    fault = f"{name} {quoted(value)} is not one of {', '.join(choices)}"
    raise BadInput(f"{fault}; {advice}" if (advice := suggestion(word, choices)) else fault)


def _priority(value: object, name: str) -> int:
    if type(value) is not int or not 0 <= value <= MAX_PRIORITY:
        raise BadInput(f"{name} {quoted(value)} is not a whole number from 0 to {MAX_PRIORITY}")
    return value


def _minimum(value: object, name: str) -> Decimal:
    return parse_amount(value, name) if parse_number(value, name) else ZERO


def _flag(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise BadInput(f"{name} {quoted(value)} must be true or false, without quotes")
    return value


_TERMS: dict[str, tuple[str, Callable[[object, str], Any]]] = {
    "kind": ("is_banded", lambda value, name: _choice(value, name, "limit", "banded") == "banded"),
    "priority": ("priority", _priority),
    "scale": ("scale", parse_amount),
    "min_quantity": ("min_quantity", _minimum),
    "lot": ("lot", parse_amount),
    "tick": ("tick", parse_amount),
    "price": ("is_vwap_priced", lambda value, name: _choice(value, name, "limit", "vwap") == "vwap"),
    "rounding": ("rounding", lambda value, name: Rounding(_choice(value, name, *Rounding))),
    "stale_after": ("stale_ms", parse_duration_ms),
    "watch_only": ("is_watch_only", _flag),
}
