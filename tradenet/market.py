"""The public names of order books and matching. `core.market` has the code."""

from typing import TYPE_CHECKING

from tradenet.core.trading.venues import Venue
from tradenet.lazy_exports import lazy_names

if TYPE_CHECKING:
    from tradenet.core.market.book import Book
    from tradenet.core.market.consolidated_book import ConsolidatedBook
    from tradenet.core.market.order_events import Action, Event, Rebuilder, instants
    from tradenet.core.market.trading_clock import TradingClock
    from tradenet.core.market.units import to_lots, to_price, to_quantity, to_ticks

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
    "core.market.book": ("Book",),
    "core.market.trading_clock": ("TradingClock",),
    "core.market.consolidated_book": ("ConsolidatedBook",),
    "core.market.order_events": ("Action", "Event", "Rebuilder", "instants"),
    "core.market.units": ("to_lots", "to_price", "to_quantity", "to_ticks"),
}

if not TYPE_CHECKING:  # Hidden, so that a type checker still refuses a misspelt name.
    __getattr__, __dir__ = lazy_names(__name__, _MODULES, "tradenet")
