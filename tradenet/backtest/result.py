"""What a backtest leaves, and all that a report is made from."""

from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct

from tradenet.core.trading.advice import Side

FILL = "fill"
ORDER = "order"


class Entry(Struct, frozen=True, gc=False):
    """A line of the trade log. On bars, its time is the bar's own."""

    time: date | datetime
    event: str  # `order`, `fill`, or how the order ended without being filled, such as `denied`.
    id: str
    side: Side
    quantity: Decimal  # Ordered, filled, or left unfilled.
    limit: Decimal | None
    stop: Decimal | None
    price: Decimal | None
    fee: Decimal | None
    position: Decimal  # Afterwards.
    reason: str | None


class Point(Struct, frozen=True, gc=False):
    """A point of the equity curve: at a bar's close, or at the end of a second of a tape."""

    time: date | datetime
    price: Decimal
    position: Decimal
    equity: Decimal  # From 0, after fees, with the position valued at `price`.


@dataclass
class Result:
    """A backtest's settings, trade log, equity curve and notes."""

    strategy: str
    parameters: dict[str, str]
    symbol: str
    interval: str
    assumptions: dict[str, str] = field(default_factory=dict)  # Costs, the fill model, the file.
    log: list[Entry] = field(default_factory=list)
    curve: list[Point] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def fills(self) -> list[Entry]:
        return [entry for entry in self.log if entry.event == FILL]
