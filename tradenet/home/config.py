"""Reads and writes tradenet.toml.

People edit it, so a group is added by appending text, and a mistake names its key.
"""

import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import tomli_w

from tradenet.brokers.registry import parse_broker_url, parse_if_available
from tradenet.core.group.protocol.members import check_name
from tradenet.core.trading.limits_table import unknown_key
from tradenet.core.trading.values import parse_number, quoted
from tradenet.errors import BadInput
from tradenet.files.text import read_toml
from tradenet.format_versions import check_format, in_file
from tradenet.home.arbiter_url import parse_arbiter
from tradenet.home.venue_config import VenueConfig, check_venues, parse_venues
from tradenet.mesh.host_port import MAX_ADVERTISED, format_address, parse_address

FORMAT_VERSION = 1
MAX_PEERS = 128
MAX_SOURCES = 32
MAX_HOLD_SECONDS = 3600
LOG_FORMATS = ("text", "json")

_PARAMETER = re.compile(r"(?<=[?&])(\w+)=([^&]+)")

PREAMBLE = f"""\
# A tradenet home. Groups are in order of preference. A daemon reads this file when it starts.
format = {FORMAT_VERSION}
"""


@dataclass(frozen=True)
class GroupConfig:
    """One [group.NAME] table."""

    listen: str | None = None
    advertise: tuple[str, ...] = ()  # Empty: work it out from `listen`.
    broker: str | None = None
    arbiter: str = "peers"
    peers: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    mdns: bool | None = None
    source: dict[str, dict[str, Any]] = field(default_factory=dict)  # What this member provides, by name.
    requests_per_second: float = 10  # For each requestor of those.
    quote_providers: tuple[str, ...] = ()  # Whose prices this manager's limits may use.
    venue: dict[str, Any] = field(default_factory=dict)  # As written, so that it can be written again.

    @property
    def venues(self) -> tuple[VenueConfig, ...]:
        return parse_venues(self.venue)


@dataclass(frozen=True)
class Operations:
    """The [operations] table, which is about the daemon and so about all of its groups."""

    metrics: str | None = None  # Where /metrics and /health are served.
    log_format: str = "text"
    alarm_url_file: str | None = None
    alarm_command: tuple[str, ...] = ()
    alarm_hold_seconds: float = 3  # Longer forgives a slower restart, and tells of real trouble later.


def read_config(path: Path) -> dict[str, GroupConfig]:
    return _read(path)[0]


def read_operations(path: Path) -> Operations:
    return _read(path)[1]


def _read(path: Path) -> tuple[dict[str, GroupConfig], Operations]:
    document = read_toml(path)
    try:
        _check_format(document.get("format"))
        if "venue" in document:
            raise BadInput("a venue belongs to a group: head its table [group.GROUP.venue.NAME]")
        for key in document.keys() - {"format", "group", "operations"}:
            raise unknown_key(key, ["format", "group", "operations"])
        operations = Operations(**_parsed(document.get("operations", {}), "operations", _OPERATIONS))
        groups = _table(document.get("group", {}), "group")
        return {name: _group(name, table) for name, table in groups.items()}, operations
    except BadInput as fault:
        raise in_file(path, fault) from None


def group_text(group: str, config: GroupConfig, runs_daemon: bool) -> str:
    """Return the TOML to append for a group. Of the keys at their defaults, it has only `arbiter`."""
    blank = vars(GroupConfig(arbiter=""))
    values = {key: value for key, value in vars(config).items() if value != blank[key]}
    text = "\n" + tomli_w.dumps({"group": {group: values}})
    return text + "\n" + tomli_w.dumps({"group": {group: {"settings": {}}}}) if runs_daemon else text


def check_arbiter(arbiter: str) -> str:
    parse_arbiter(arbiter)
    return arbiter


def check_broker(url: str) -> str:
    parse_broker_url(url)
    return url


def with_absolute_files(url: str, file_parameters: Collection[str]) -> str:
    """Make the paths in a checked URL absolute, so that it does not matter where the daemon starts."""

    def absolute(match: re.Match[str]) -> str:
        if match[1] not in file_parameters:
            return match[0]
        path = os.path.abspath(os.path.expanduser(unquote(match[2])))
        return f"{match[1]}={quote(os.fsencode(path))}"

    return _PARAMETER.sub(absolute, url.strip())


def fixed_address(text: str) -> str:
    """Check and normalise an address whose port is not 0."""
    host, port = parse_address(text)
    if not port:
        raise BadInput(f"address {quoted(text)} needs a port above 0")
    return format_address(host, port)


def dialable_address(text: str) -> str:
    """Check and normalise an address that another machine could connect to."""
    if parse_address(text)[0] in ("0.0.0.0", "::"):
        raise BadInput(f"address {quoted(text)} can be listened on but not dialled; name the machine")
    return fixed_address(text)


def dialable_addresses(texts: object, most: int) -> tuple[str, ...]:
    if not isinstance(texts, list | tuple) or len(texts) > most:
        raise BadInput(f'it must be a list of up to {most} addresses, such as ["10.0.0.5:7400"]')
    return tuple(dict.fromkeys(dialable_address(_text(text)) for text in texts))


def _check_format(version: object) -> None:
    if type(version) is not int or version < 1:
        raise BadInput(f"its first key must be `format = {FORMAT_VERSION}`")
    check_format("it", version, FORMAT_VERSION)


def _group(group: str, table: object) -> GroupConfig:
    check_name(group, "group")
    config = GroupConfig(**_parsed(table, f"group.{group}", _PARSERS))
    check_venues(config.venue, f"group.{group}.venue", config.broker, bool(config.quote_providers))
    return config


def _parsed(table: object, name: str, parsers: Mapping[str, Callable[[object], Any]]) -> dict[str, Any]:
    values = {}
    for key, value in _table(table, name).items():
        if key not in parsers:
            raise unknown_key(key, parsers, f"{name}.")
        try:
            values[key] = parsers[key](value)
        except BadInput as fault:
            raise BadInput(f"{name}.{key}: {fault}") from None
    return values


def _table(value: object, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadInput(f"{name} must be a table")
    return value


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise BadInput(f"{quoted(value)} must be text, in quotes")
    return value


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise BadInput(f"{quoted(value)} must be true or false, without quotes")
    return value


def _sources(value: object) -> dict[str, dict[str, Any]]:
    if len(_table(value, "it")) > MAX_SOURCES:
        raise BadInput(f"a provider has up to {MAX_SOURCES} sources")
    return {name: _with_floats(_table(table, name)) for name, table in _table(value, "it").items()}


def _with_floats(value: Any) -> Any:
    """Turn decimals into floats, as a source's class would be given them from Python."""
    if isinstance(value, dict):
        return {key: _with_floats(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_floats(each) for each in value]
    return float(value) if isinstance(value, Decimal) else value


def _rate(value: object) -> float:
    rate = parse_number(value, "the rate")
    if not Decimal("0.01") <= rate <= 10_000:
        raise BadInput(f"{rate} is not between 0.01 and 10000")
    return float(rate)


def _names(value: object) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise BadInput('it must be a list of names, such as ["feed1"]')
    for name in value:
        check_name(_text(name))
    return tuple(value)


def _log_format(value: object) -> str:
    if value not in LOG_FORMATS:
        raise BadInput(f"{quoted(value)} is not one of {', '.join(LOG_FORMATS)}")
    return _text(value)


def _file(value: object) -> str:
    if "://" in (path := _text(value)) or "\0" in path or not path:  # Not quoted: it may be the secret.
        raise BadInput("it must name a file that holds the URL")
    return path


def _command(value: object) -> tuple[str, ...]:
    if not isinstance(value, list) or any("\0" in _text(word) for word in value):
        raise BadInput('it must be a program and its arguments, such as ["/usr/local/bin/page", "desk"]')
    return tuple(value)


def _hold(value: object) -> float:
    seconds = parse_number(value, "the time")
    if not 0 <= seconds <= MAX_HOLD_SECONDS:
        raise BadInput(f"{seconds} is not between 0 and {MAX_HOLD_SECONDS}")
    return float(seconds)


_OPERATIONS: dict[str, Callable[[object], Any]] = {
    "metrics": lambda value: format_address(*parse_address(_text(value))),
    "log_format": _log_format,
    "alarm_url_file": _file,
    "alarm_command": _command,
    "alarm_hold_seconds": _hold,
}


def _broker(value: object) -> str:
    parse_if_available(url := _text(value))
    return url


_PARSERS: dict[str, Callable[[object], Any]] = {
    "listen": lambda value: fixed_address(_text(value)),
    "advertise": lambda value: dialable_addresses(value, MAX_ADVERTISED),
    "broker": _broker,
    "arbiter": lambda value: check_arbiter(_text(value)),
    "peers": lambda value: dialable_addresses(value, MAX_PEERS),
    "settings": lambda value: _table(value, "it"),
    "mdns": _flag,
    "source": _sources,
    "requests_per_second": _rate,
    "quote_providers": _names,
    "venue": lambda value: _table(value, "it"),
}
