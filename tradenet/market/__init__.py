"""Order books and matching. Pure, and in whole numbers: prices are ticks and sizes are lots."""

from typing import TYPE_CHECKING

from tradenet.core.trading.venues import Venue
from tradenet.lazy import lazy_names

if TYPE_CHECKING:
    from tradenet.market.book import Book
    from tradenet.market.clock import TradingClock
    from tradenet.market.consolidated import ConsolidatedBook
    from tradenet.market.feed import Action, Event, Rebuilder, instants
    from tradenet.market.units import to_lots, to_price, to_quantity, to_ticks

__all__ = [
    "Action",
    "Book",
    "ConsolidatedBook",
    "Event",
    "Rebuilder",
    "TradingClock",
    "Venue",
    "instants",
    "to_lots",
    "to_price",
    "to_quantity",
    "to_ticks",
]

_MODULES = {
    "book": ("Book",),
    "clock": ("TradingClock",),
    "consolidated": ("ConsolidatedBook",),
    "feed": ("Action", "Event", "Rebuilder", "instants"),
    "units": ("to_lots", "to_price", "to_quantity", "to_ticks"),
}

if not TYPE_CHECKING:  # Hidden, so that a type checker still refuses a misspelt name.
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
