"""The kinds of value that an algorithm's terms can have: how each is read from a user, and checked."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from tradenet.core.trading.instrument import upper
from tradenet.core.trading.values import (
    Number,
    check_amount,
    parse_amount,
    parse_duration_ms,
    parse_number,
    quoted,
)
from tradenet.core.trading.venues import MAX_VENUES, check_venue_name
from tradenet.errors import BadInput


@dataclass(frozen=True)
class TermKind:
    """One type of value, such as a price or a duration, with the functions that parse and check it.

    Both functions are given the value and the term's name, and raise `BadInput`.
    """

    parse: Callable[[Any, str], Any]  # Reads what a user gave. None means the same as leaving it out.
    check: Callable[[Any, str], None] = lambda value, name: None  # For values that came over the wire.
    metavar: str = ""  # What a command's help calls it.
    shape: type = str  # `bool` for a flag, `list` for what may be repeated, and `str` for one value.


@dataclass(frozen=True)
class Term:
    """Declares one field of `Plan` as an option of the command, the JSON and the Python API."""

    kind: TermKind
    help: str
    is_replaceable: bool = False  # `replace` may change it. The `Replace` request must have a field for it.


def parse_venues(given: object) -> tuple[str, ...]:
    """Read venue names from one name, from names with commas between them, or from a list."""
    names = given.split(",") if isinstance(given, str) else () if given is None else given
    if not isinstance(names, Iterable):
        raise BadInput(f"venue {quoted(given)} is not a name or a list of names")
    venues = tuple(dict.fromkeys(upper(str(name)) for name in names))
    check_venues(venues)
    return venues


def check_venues(names: tuple[str, ...]) -> None:
    if len(names) > MAX_VENUES or len(set(names)) < len(names):
        raise BadInput(f"name each venue once, and {MAX_VENUES} at most")
    for name in names:
        check_venue_name(name)


def _parse_distance(given: Number, name: str) -> Decimal | None:
    return parse_amount(given, name) if parse_number(given, name) else None


def _parse_count(given: Number, name: str) -> int:
    number = parse_amount(given, name)
    if number % 1:
        raise BadInput(f"{name} {quoted(given)} is not a whole number")
    return int(number)


def _parse_flag(given: object, name: str) -> bool:
    if given is not True:
        raise BadInput(f"{name} must be true or false, not {quoted(given)}")
    return True


VENUES = TermKind(
    lambda given, _: parse_venues(given) or None, lambda names, _: check_venues(names), "NAME", list
)
QUANTITY = TermKind(parse_amount, check_amount, "QUANTITY")
PRICE = TermKind(parse_amount, check_amount, "PRICE")
DISTANCE = TermKind(_parse_distance, check_amount, "PRICE")  # A gap between prices. It may be zero.
DURATION = TermKind(parse_duration_ms, metavar="DURATION")
COUNT = TermKind(_parse_count, metavar="N")
FLAG = TermKind(_parse_flag, shape=bool)
