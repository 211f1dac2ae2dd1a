"""The interface of a fill model."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from tradenet.core.market.book import Book
from tradenet.core.market.order_events import Event
from tradenet.exchange.symbol_market import Incoming


class Fill(NamedTuple):
    """One fill of a client's order, in ticks and lots."""

    order_id: int
    price: int
    size: int


class FillModel(ABC):
    """One symbol's book, and which clients' orders trade in it. Prices are ticks and sizes lots.

    The engine makes one for each symbol, without arguments. It sees to stops, times in force, latency and
    fees itself, and stops if a fill is beyond an order's limit or size. A package offers a subclass under
    an entry point in the group `tradenet.fills`.
    """

    book: Book  # What market data shows. It stays the same object.
    keeps_market_orders = False  # Whether the unfilled part of one waits, rather than being cancelled.
    has_impact = True  # Whether clients' fills count as the market's trades, and so trigger stops.

    @abstractmethod
    def play(self, event: Event, is_partial: bool) -> list[Fill]:
        """Apply an event of history, and fill the resting orders that it reaches. See `Rebuilder`."""

    @abstractmethod
    def can_fill(self, order: Incoming) -> bool:
        """Whether `take` would fill all of it."""

    @abstractmethod
    def take(self, order: Incoming) -> list[Fill]:
        """Match an order as it arrives. Returns its fills, and those of any resting client that it meets."""

    @abstractmethod
    def rest(self, order: Incoming) -> None:
        """Keep what is left of an order, which is its `size`."""

    @abstractmethod
    def reduce(self, order_id: int, size: int) -> None:
        """Cancel some or all of a resting order."""
