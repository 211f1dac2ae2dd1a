"""Limits files: read exactly, and printed so that they can be read again."""

import logging
from decimal import Decimal
from pathlib import Path
from typing import Any

import tomli_w

from tradenet.errors import BadInput
from tradenet.formats import check_format, in_file
from tradenet.home.text import read_toml
from tradenet.trading.limits import Limits
from tradenet.trading.limits_table import limits_table, parse_limits
from tradenet.trading.values import plain, quoted

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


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
    """The keys of the file. Amounts are decimal strings."""
    return _with_numbers(limits_table(limits), as_text=True)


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
