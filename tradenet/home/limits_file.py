"""Limits files: read exactly, and printed so that they can be read again."""

import logging
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from tradenet.core.trading.limits import Limits
from tradenet.core.trading.limits_table import limits_table, parse_limits
from tradenet.core.trading.values import plain, quoted
from tradenet.errors import BadInput
from tradenet.files.text import read_toml
from tradenet.format_versions import check_format, in_file

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


class Change(NamedTuple):
    """One limit that differs. The values are as in `limits_json`, or None where the key is not set."""

    key: str  # With its table, as `advisor.bob.max_position`.
    old: Any
    new: Any


def read_limits(path: Path) -> Limits:
    table = read_toml(path)
    version = table.pop("format", 1)
    try:
        if type(version) is not int or version < 1:
            raise BadInput(f"format {quoted(version)} is no version; write `format = {FORMAT_VERSION}`")
        check_format("it", version, FORMAT_VERSION)
        limits = parse_limits(table)
    except BadInput as fault:
        raise in_file(path, fault) from None
    if not table:
        log.warning("%s is empty, which means no limits at all", path)
    return limits


def limits_toml(limits: Limits) -> str:
    return tomli_w.dumps(_with_numbers(limits_table(limits), as_text=False))


def limits_json(limits: Limits) -> dict[str, Any]:
    """Return the limits under the keys of the file. Amounts are decimal strings."""
    return _with_numbers(limits_table(limits), as_text=True)


def changes(old: Limits, new: Limits) -> list[Change]:
    """List every key that is added, altered or dropped. The order of a list of symbols is no change."""
    before, after = dict(_flattened(limits_json(old))), dict(_flattened(limits_json(new)))
    every = (Change(".".join(path), before.get(path), after.get(path)) for path in after | before)
    return [each for each in every if _unordered(each.old) != _unordered(each.new)]


def _flattened(table: dict[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in table.items():
        yield from _flattened(value, (*path, key)) if isinstance(value, dict) else [((*path, key), value)]


def _unordered(value: object) -> object:
    return set(value) if isinstance(value, list) else value


def _with_numbers(table: dict[str, Any], as_text: bool) -> dict[str, Any]:
    def convert(value: object) -> object:
        if isinstance(value, dict):
            return _with_numbers(value, as_text)
        if not isinstance(value, Decimal):
            return value
        if as_text:
            return plain(value)
        return int(value) if value == int(value) else value

    return {key: convert(value) for key, value in table.items()}
