"""What the operator has said about the places where the group's algorithms trade and watch."""

import re
from collections.abc import Sequence
from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from tradenet.core.trading.values import ZERO, quoted
from tradenet.errors import BadInput

MAX_VENUES = 64
OWN_ROUTE = ""  # The name of wherever the broker sends an order that names no venue.

_NAME = re.compile(r"[A-Z0-9][A-Z0-9._-]{0,15}")


class Rounding(StrEnum):
    """How a price that is an average is rounded to the venue's tick."""

    BANK = "bank"  # To the nearest, and a half to the even one.
    FAIR = "fair"  # To the nearest, and a half up.
    MARKET = "market"  # So that it trades: up for a purchase, and down for a sale.
    NONE = "none"


class Venue(Struct, frozen=True):
    """A place to trade or to watch, with its rules for sizes and prices.

    One that the operator never described is a destination of the broker's, with these defaults.
    """

    name: str
    is_banded: bool = False  # A level's size is the top of a band, whose price is that of the whole order.
    priority: int = 0  # At equal prices the higher goes first.
    scale: Decimal = Decimal(1)  # The sizes that it shows are taken to be so many times larger.
    min_quantity: Decimal = ZERO
    lot: Decimal | None = None  # Every order is a multiple of it.
    tick: Decimal | None = None
    is_vwap_priced: bool = False  # An order there names its average price, and not its worst.
    rounding: Rounding = Rounding.NONE
    stale_ms: int | None = None  # How long its book may be silent. None trusts the connection's heartbeat.
    is_watch_only: bool = False
    has_session: bool = False  # It is reached by a FIX session of its own, and not through the broker.
    symbols: dict[str, "Venue"] = {}  # Its terms for some instruments, by their family.

    def for_symbol(self, family: str) -> "Venue":
        """Return the venue with the terms that it has for this family of instruments."""
        return self.symbols.get(family, self)


def why_not_venues(venues: Sequence[Venue], traded: Sequence[str], watched: Sequence[str]) -> str | None:
    """Return why a parent may not trade at or watch these venues, or None if it may.

    A group that describes no venue takes any name for a destination of its broker's.
    """
    described = {venue.name: venue for venue in venues} if traded or watched else {}
    for name in (*traded, *watched) if described else ():
        if name not in described:
            return f"venue: {name} is not among the group's ({', '.join(described)})"
        if name in traded and described[name].is_watch_only:
            return f"venue: {name} is only for watching"
    return None


def check_venue_name(name: str) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise BadInput(f"venue {quoted(name)} must be 1 to 16 of A-Z, 0-9 and . _ -")
