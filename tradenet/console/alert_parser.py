"""Reads a TradingView or TradersPost alert, or our own JSON advice, as one advice.

Every field either is understood or is known to say nothing about the order. Any other is refused by name:
to drop a stop loss and place the rest would be to place an order that nobody asked for.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from tradenet.core.trading.advice import Advice, parse_advice
from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

MAX_SECRETS = 4
MAX_DEPTH = 16

# Keys are compared without case, underscores or hyphens.
_SECRETS = {"secret", "passphrase", "password", "token", "key", "webhooksecret"}
_TERMS = {
    "symbol": ("symbol", "ticker"),
    "side": ("side", "action", "orderaction"),
    "quantity": ("quantity", "qty", "contracts", "ordercontracts"),
    "limit": ("limit", "limitprice"),
    "stop": ("stop", "stopprice"),
    "tif": ("tif", "timeinforce"),
    "type": ("ordertype", "type"),
    "id": ("id",),
    "expires": ("expires",),
    "account": ("account",),
}
_TERM_OF = {key: term for term, keys in _TERMS.items() for key in keys}
_TIMES = ("time", "timenow", "timestamp")
_REMARKS = {
    *("price", "signalprice", "orderprice", "open", "high", "low", "close", "volume", "bar", "interval"),
    *("exchange", "sentiment", "positionsize", "marketposition", "marketpositionsize"),
    *("prevmarketposition", "prevmarketpositionsize", "strategy", "orderid", "ordercomment"),
    *("extras", "comment", "message", "note", "name", *_TIMES, *_SECRETS),
}
_SWITCHED_OFF: dict[str, tuple[object, ...]] = {
    "quantitytype": ("fixed_quantity", "fixed"),
    "extendedhours": (False, "false"),
    "cancel": (False, "false"),
    "test": (False, "false"),
    "delay": ("0",),
}
_PRICES_OF_TYPE = {"market": (), "limit": ("limit",), "stop": ("stop",), "stoplimit": ("limit", "stop")}

_PLACEHOLDER = re.compile(r"\{\{[^{}\n]{0,80}\}\}")
_TEXT_FIELD = re.compile(r'"([\w-]{3,20})"\s{0,40}:\s{0,40}("(?:[^"\\]|\\.){1,200}")')
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*|\d{9,19}(\.\d+)?", re.ASCII)
_OPTION_TICKER = re.compile(r"[A-Z.]+ *\d{6}[CP][\d.]+", re.ASCII)


@dataclass(frozen=True)
class Alert:
    """The advice that an alert asks for, and a fingerprint by which a repeat is known."""

    advice: Advice  # Its id is empty if the alert has neither an id nor a time.
    fingerprint: str  # Of all that it says but the secret, however that is laid out.


def secrets_in(text: str) -> list[str]:
    """The values in a body that may be the webhook's secret.

    They are found also in a body that is cut short, or that a placeholder keeps from being JSON.
    """

    def candidates() -> Iterator[str]:
        for key, value in (match.groups() for match in _TEXT_FIELD.finditer(text)):
            if _fold(key) in _SECRETS:
                with suppress(ValueError):
                    yield json.loads(value)

    try:
        fields = _decode(text)
    except BadInput:
        return list(islice(candidates(), MAX_SECRETS))
    found = [value for key, value in fields.items() if _fold(key) in _SECRETS and isinstance(value, str)]
    return found[:MAX_SECRETS]


def parse_alert(text: str, secret: str) -> Alert:
    """Read an alert that `secret` has authenticated. Raises `BadInput` for anything not understood."""
    if unfilled := list(dict.fromkeys(_PLACEHOLDER.findall(text.replace(secret, "")))):
        raise BadInput(f"TradingView did not fill in {_listed([quoted(each) for each in unfilled])}")
    written = _decode(text, secret).items()
    fields = {key: value for key, value in written if value != secret or _fold(key) not in _SECRETS}
    content = json.dumps(fields, sort_keys=True)
    if json.dumps(secret)[1:-1].lower() in content.lower():
        raise BadInput("the secret is also in another field, from where it could reach a log")
    fingerprint = hashlib.sha256(content.encode()).hexdigest()[:32]
    terms = _terms(fields)
    if "id" not in terms and _has_time(fields):
        terms["id"] = f"alert-{fingerprint}"
    return Alert(parse_advice(**terms), fingerprint)


def _decode(text: str, secret: str | None = None) -> dict[str, Any]:
    """Parse the body as one JSON object. A number is kept as its digits."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise BadInput(f"the key {quoted(key.replace(secret, '') if secret else key)} is given twice")
            seen.add(key)
        return dict(pairs)

    try:
        fields = json.loads(
            text, object_pairs_hook=without_repeats, parse_float=str, parse_int=str, parse_constant=str
        )
    except json.JSONDecodeError as error:
        fault = error.msg.removesuffix(" at")
        raise BadInput(f"not JSON ({fault} at line {error.lineno}, column {error.colno})") from None
    except RecursionError:
        fields = None
    if not isinstance(fields, dict) or not _is_shallow(fields, MAX_DEPTH):
        raise BadInput(f"an alert is one JSON object, at most {MAX_DEPTH} levels deep")
    return fields


def _is_shallow(value: object, depth: int) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return all(depth > 0 and _is_shallow(each, depth - 1) for each in inner)


def _terms(fields: dict[str, Any]) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    written: dict[str, str] = {}
    lacking = []
    for name, key, value in _flattened(fields):
        if (term := _TERM_OF.get(key)) is not None:
            if not isinstance(value, str):
                raise BadInput(f"{name} must be text or a number")
            if terms.setdefault(term, value).lower() != value.lower():
                raise BadInput(f"{written[term]} and {name} disagree")
            written[term] = name
        elif key in _SWITCHED_OFF:
            lacking += [] if value in _SWITCHED_OFF[key] else [f"{name} {quoted(value)}"]
        elif key not in _REMARKS:
            lacking.append(quoted(name))
    if lacking := [*_lacking_values(terms, written), *lacking]:
        raise BadInput(f"tradenet does not have {_listed(lacking)}, so nothing was placed")
    _check_whole(terms)
    terms.pop("type", None)
    return terms


def _flattened(fields: dict[str, Any]) -> Iterator[tuple[str, str, object]]:
    """Each field that is not null: its name as written, its folded key and its value."""
    for name, value in fields.items():
        if _fold(name) == "strategy" and isinstance(value, dict):
            for inner, item in value.items():
                if item is not None and _fold(inner) != "id":  # The id of a strategy is not that of an order.
                    yield f"{name}.{inner}", _fold(inner), item
        elif value is not None:
            yield name, _fold(name), value


def _lacking_values(terms: dict[str, Any], written: dict[str, str]) -> Iterator[str]:
    if _fold(terms.get("side", "buy")) not in ("buy", "sell"):
        yield f"the {written['side']} {quoted(terms['side'])}"
    if _fold(terms.get("type", "market")) not in _PRICES_OF_TYPE:
        yield f"the {written['type']} {quoted(terms['type'])}"
    if _OPTION_TICKER.fullmatch(terms.get("symbol", "").strip().upper()):
        yield f"option tickers like {quoted(terms['symbol'])} (write OPT:AAPL:20270115:200:C)"


def _check_whole(terms: dict[str, Any]) -> None:
    for term in ("symbol", "side", "quantity"):
        if not terms.get(term, "").strip():
            raise BadInput(f"{' or '.join(_TERMS[term][:2])} is missing")
    for price in ("limit", "stop") if "type" in terms else ():
        is_needed = price in _PRICES_OF_TYPE[_fold(terms["type"])]
        if is_needed != (price in terms):
            verb = "needs a" if is_needed else "cannot have a"
            raise BadInput(f"the orderType {quoted(terms['type'])} {verb} {price}Price")


def _has_time(fields: dict[str, Any]) -> bool:
    """Whether the alert has a time. Raises `BadInput` if that is not a real time.

    A time that never changed would make every later alert a repeat of the first.
    """
    times = {name: value for name, value in fields.items() if _fold(name) in _TIMES and value is not None}
    for name, value in times.items():
        if not isinstance(value, str) or not _MOMENT.fullmatch(value):
            raise BadInput(f"{name} {quoted(value)} is neither an ISO 8601 nor a Unix time")
    return bool(times)


def _fold(key: str) -> str:
    return re.sub(r"[ _-]", "", key.lower())


def _listed(names: list[str]) -> str:
    return ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
