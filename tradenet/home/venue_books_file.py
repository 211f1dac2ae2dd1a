"""Reads the JSON file of venues and their books. A number is read from its digits, never through a float."""

import json
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from tradenet.core.market.consolidated_book import ConsolidatedBook, FeedState
from tradenet.core.market.units import EXACT
from tradenet.core.market.venue_depth import MAX_LEVELS
from tradenet.core.trading.broker_messages import Levels
from tradenet.core.trading.limits_table import unknown_key
from tradenet.core.trading.values import MAX_DECIMALS, parse_amount, parse_number, quoted
from tradenet.core.trading.venues import MAX_VENUES, Venue
from tradenet.errors import BadInput
from tradenet.files.cells import PADDING
from tradenet.files.text import read_text
from tradenet.home.venue_config import parse_venues

MAX_BYTES = 16 << 20
MAX_NAME_CHARACTERS = 64

_TERMS = ("kind", "priority", "min_quantity", "scale", "lot", "tick", "price", "rounding", "watch_only")
_KEYS = ("name", *_TERMS, "state", "bids", "asks")
_STATES = (FeedState.OPEN, FeedState.STALE, FeedState.FAILED)


class VenueBooks(NamedTuple):
    """The venues of a file, and their books as one."""

    book: ConsolidatedBook
    venues: list[Venue]
    too_deep: list[str]  # Those whose furthest levels were not kept.


class _Object(tuple[tuple[str, object], ...]):
    """A JSON object as pairs, so that repeated keys are still in it."""


def read_books(path: Path) -> VenueBooks:
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    try:
        document = json.loads(text, object_pairs_hook=_Object, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not valid JSON: {error}") from None
    books = VenueBooks(ConsolidatedBook(), [], [])
    try:
        entries = _fields(document, ["venues"], "").get("venues")
        if not isinstance(entries, list) or len(entries) > MAX_VENUES:
            raise BadInput(f"venues must be a list of up to {MAX_VENUES} objects")
        for number, entry in enumerate(entries, 1):
            _add(books, _fields(entry, _KEYS, f"venues.{number}."), number)
    except BadInput as fault:
        raise BadInput(f"{path}: {fault}") from None
    return books


def _fields(value: object, keys: Iterable[str], prefix: str) -> dict[str, Any]:
    """Check an object's keys, and return its values. A null is as good as no key."""
    if not isinstance(value, _Object):
        raise BadInput(f"{prefix.rstrip('.') or 'it'} must be an object, with the keys {', '.join(keys)}")
    fields: dict[str, object] = {}
    for written, each in value:
        key = written.strip(PADDING).lower()
        if key not in keys:
            raise unknown_key(written, keys, prefix)
        if key in fields:
            raise BadInput(f"{prefix}{key} is given twice")
        fields[key] = each.strip(PADDING) if isinstance(each, str) else each
    return {key: each for key, each in fields.items() if each is not None}


def _add(books: VenueBooks, fields: dict[str, Any], number: int) -> None:
    venue, state = _venue(fields, number), str(fields.get("state", FeedState.OPEN)).lower()
    if state not in _STATES:
        raise BadInput(f"venues.{number}.state {quoted(state)} is not one of {', '.join(_STATES)}")
    bids, asks = (_levels(fields.get(side, []), f"venues.{number}.{side}") for side in ("bids", "asks"))
    books.book.add(venue)
    books.book.snapshot(venue.name, bids, asks)
    if state == FeedState.STALE:
        books.book.mark_stale(venue.name)
    elif state == FeedState.FAILED:
        books.book.mark_failed(venue.name)
    books.venues.append(venue)
    if any(len(side if venue.is_banded else dict(side)) > MAX_LEVELS for side in (bids, asks)):
        books.too_deep.append(venue.name)


def _venue(fields: dict[str, Any], number: int) -> Venue:
    """Read a venue. Its terms are those of tradenet.toml. Its name goes to no broker, and so is freer."""
    name = fields.get("name")
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_CHARACTERS or not name.isprintable():
        raise BadInput(f"venues.{number}.name must be 1 to {MAX_NAME_CHARACTERS} printable characters")
    terms = {key: fields[key] for key in _TERMS if key in fields}
    if "priority" in terms:
        priority = parse_number(terms["priority"], f"venues.{number}.priority")
        terms["priority"] = int(priority) if priority == int(priority) else priority
    return replace(parse_venues({str(number): terms}, "venues")[0].venue, name=name)


def _levels(rows: object, name: str) -> Levels:
    if not isinstance(rows, list):
        raise BadInput(f"{name} must be a list of [price, quantity]")
    levels = []
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != 2:
            raise BadInput(f"{name}.{number} must be [price, quantity]")
        levels.append((parse_amount(row[0], f"{name}.{number}: price"), _size(row[1], f"{name}.{number}")))
    return levels


def _size(value: object, name: str) -> Decimal:
    """Read a level's quantity, which may be zero, or larger than any order."""
    size = parse_number(value, f"{name}: quantity")
    if size < 0:
        raise BadInput(f"{name}: quantity {size} is below zero")
    if int(size.normalize(EXACT).as_tuple().exponent) < -MAX_DECIMALS:
        raise BadInput(f"{name}: quantity {size} has more than {MAX_DECIMALS} decimal places")
    return size
