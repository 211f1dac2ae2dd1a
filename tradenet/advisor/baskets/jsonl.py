"""Reads advice from JSON Lines, one object a line. A number is read from its digits, never as a float."""

import json
import re
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from tradenet.core.trading.advice import Advice, parse_advice
from tradenet.core.trading.algo_plan import TERMS
from tradenet.core.trading.limits_table import unknown_key
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput

MAX_LINE_CHARACTERS = 16_384

_REQUIRED = ("side", "quantity", "symbol")
_KEYS = (
    *_REQUIRED,
    "id",
    "limit",
    "stop",
    "tif",
    "expires",
    "account",
    "algo",
    *TERMS,
    "target",
    "bids",
    "asks",
)
_SHAPES = {name: term.kind.shape for name, term in TERMS.items()} | dict.fromkeys(("bids", "asks"), list)
_START = re.compile(r"[ \t\ufeff]*(\[ *)?\{")
_NOT_AN_OBJECT = "not a JSON object; write one object a line, with no list around them"
_BLANK = " \t\ufeff"


class _Pairs(tuple[tuple[str, object], ...]):
    """A JSON object with its repeated keys still in it."""


_decode = json.JSONDecoder(object_pairs_hook=_Pairs, parse_float=str, parse_int=str).decode


def looks_like_json(line: str) -> bool:
    return _START.match(line) is not None


def is_blank(line: str) -> bool:
    return not line.strip(_BLANK)


def jsonl_advice(text: str, expires_ms: int) -> Iterator[tuple[str, Advice]]:
    """Yield the advice on each line that is not blank, after the line's name for messages."""
    for number, line in enumerate(text.split("\n"), 1):
        if not is_blank(line):
            try:
                yield f"line {number}", parse_line(line, expires_ms)
            except BadInput as fault:
                raise BadInput(f"line {number}: {fault}") from None


def parse_line(line: str, expires_ms: int) -> Advice:
    """Read one line as checked advice. `expires_ms` applies unless the line has its own `expires`."""
    values: dict[str, Any] = {}
    for written, value in _pairs(line):
        key = written.lower()
        if key in ("currency", "exchange"):
            raise BadInput(f"there is no key {key}; name it in the symbol, as SAP@EUR or SAP@IBIS:EUR")
        if key not in _KEYS:
            raise unknown_key(written, _KEYS)
        if key in values:
            raise BadInput(f"the key {key} is given twice")
        if value is not None and not isinstance(value, (str, _SHAPES.get(key, str))):
            shown = json.dumps(value) if isinstance(value, bool | float) else "a list or an object"
            raise BadInput(f"{key} must be text or a number, not {shown}")
        values[key] = value
    advice = _advice({key: value for key, value in values.items() if value is not None})
    return advice if values.get("expires") else replace(advice, expires_ms=expires_ms)


def _advice(values: dict[str, Any]) -> Advice:
    """Build a target, quotes or an order, according to the keys that are given."""
    is_intention = "target" in values or "bids" in values or "asks" in values
    for key in ("symbol",) if is_intention else _REQUIRED:
        if key not in values:
            raise BadInput(f"{key} is missing")
    if "target" in values:
        return Advice.target(values.pop("target"), **values)
    return Advice.quotes(**values) if is_intention else parse_advice(**values)


def id_in(line: str) -> str | None:
    """Return the id in a line that `parse_line` refused, so that its sender can match the answer."""
    try:
        ids = [value for key, value in _pairs(line) if key.lower() == "id"]
    except BadInput:
        return None
    return printable(ids[0]) if ids and isinstance(ids[0], str) else None


def _pairs(line: str) -> _Pairs:
    """Decode a line into its keys and values. Raises `BadInput` unless it is one JSON object."""
    if len(line) > MAX_LINE_CHARACTERS:
        raise BadInput(f"it is longer than {MAX_LINE_CHARACTERS} characters")
    try:
        pairs = _decode(line.lstrip("\ufeff"))
    except json.JSONDecodeError as error:
        if line.lstrip().startswith("["):
            raise BadInput(_NOT_AN_OBJECT) from None
        fault = error.msg.removesuffix(" at")
        raise BadInput(f"not JSON ({fault} at column {error.colno}); write one object a line") from None
    except RecursionError:
        pairs = None
    if not isinstance(pairs, _Pairs):
        raise BadInput(_NOT_AN_OBJECT)
    return pairs
