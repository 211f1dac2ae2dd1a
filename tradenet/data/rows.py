"""What the services answer with. Prices are exact: a source's own digits, never a binary float."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct

from tradenet.core.trading.instrument import Right


class Bar(Struct, frozen=True, gc=False):
    """The prices and the volume of one period.

    `time` is a date for a day or more, else a datetime, which is naive if the source names no zone.
    """

    time: date | datetime
    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    volume: Decimal | None = None


class Option(Struct, frozen=True, gc=False):
    """One contract of a chain. None is a figure that the source does not have, which is not the same as 0."""

    symbol: str  # The contract's own, such as AAPL270115C00200000.
    right: Right
    expiry: date
    strike: Decimal
    last: Decimal | None = None
    change: Decimal | None = None
    bid: Decimal | None = None
    ask: Decimal | None = None
    volume: int | None = None
    open_interest: int | None = None


class Story(Struct, frozen=True, gc=False):
    """A news story: somebody else's words, as plain text."""

    time: datetime | None
    title: str
    publisher: str = ""
    link: str = ""  # An http or https address, or empty.
    summary: str = ""


class Quote(Struct, frozen=True, gc=False):
    """A symbol's bid, ask and last price.

    `time` has a zone, and is when the prices held: a delayed feed's quotes are old on arrival.
    """

    symbol: str
    time: datetime
    bid: Decimal | None = None
    ask: Decimal | None = None
    last: Decimal | None = None

    @property
    def is_sound(self) -> bool:
        prices = (self.bid, self.ask, self.last)
        return self.time.tzinfo is not None and all(p is None or p.is_finite() for p in prices)


class Book(Struct, frozen=True, gc=False):
    """One venue's depth. A level is a price and a size, and the best comes first. `time` is as a quote's."""

    symbol: str
    venue: str  # Empty for the source's own market.
    time: datetime
    bids: Sequence[tuple[Decimal, Decimal]] = ()
    asks: Sequence[tuple[Decimal, Decimal]] = ()
    trades: Sequence[Decimal] = ()  # The prices of those since the last book, oldest first.


class Note(Struct, frozen=True):
    """A remark that a source yields among its rows, to tell the user of skipped rows or an odd currency."""

    text: str


Row = Bar | Option | Story
