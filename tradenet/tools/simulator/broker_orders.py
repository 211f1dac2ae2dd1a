"""An order as the simulated broker keeps it."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side
from tradenet.core.trading.values import ZERO


class OrderVersion(NamedTuple):
    """What an order was at one time."""

    status: b.Status
    filled: Decimal
    quantity: Decimal

    @property
    def remaining(self) -> Decimal:
        return self.quantity - self.filled if self.status == b.Status.WORKING else ZERO


@dataclass(slots=True, eq=False)
class BrokerOrder:
    """The truth about one order, with every version that it has had."""

    place: b.Place  # A manual order has no number.
    login: str  # Empty if everyone is told of it.
    broker_id: str
    status: b.Status = b.Status.WORKING
    filled: Decimal = ZERO
    fills: list[b.Execution] = field(default_factory=list)
    busted: list[b.Execution] = field(default_factory=list)  # Fills that were taken back.
    versions: list[OrderVersion] = field(default_factory=list)
    cancel_group: str = ""
    is_settled: bool = False  # Its fills are from before a night or a split, and are no longer taken back.
    is_triggered: bool = False
    is_silent: bool = False  # Nothing is ever said of it. Only the position shows its fills.
    is_priceless: bool = False  # Its reports say how much has filled, and not at what price.
    executions_after_ms: int | None = 0  # None: never.

    def __str__(self) -> str:
        place = self.place
        terms = f"limit {place.limit}, stop {place.stop}, {place.tif}"
        return f"{place.side} {place.quantity} {self.symbol}, {terms} {place.number}"

    @property
    def symbol(self) -> str:
        return self.place.instrument.symbol

    @property
    def sign(self) -> int:
        return sign_of(self.place.side)

    @property
    def is_manual(self) -> bool:
        return not self.place.number

    @property
    def is_working(self) -> bool:
        return self.status == b.Status.WORKING

    @property
    def remaining(self) -> Decimal:
        return self.version.remaining

    @property
    def version(self) -> OrderVersion:
        return OrderVersion(self.status, self.filled, self.place.quantity)

    @property
    def average_price(self) -> Decimal:
        return sum(fill.quantity * fill.price for fill in self.fills) / self.filled if self.filled else ZERO

    def report(
        self, execution: b.Execution | None = None, solicited: bool = False, correction: bool = False
    ) -> b.OrderReport:
        place, price = self.place, ZERO if self.is_priceless else self.average_price
        report = b.Report(
            place.number,
            self.status,
            self.broker_id,
            self.filled,
            price,
            execution,
            "",
            solicited,
            correction,
        )
        instrument = place.instrument if self.is_manual and place.instrument.currency else None
        terms = (place.side, place.quantity, place.limit, instrument, place.stop, place.tif)
        return b.OrderReport(report, self.symbol, *terms, self.cancel_group)


def sign_of(side: Side) -> int:
    return 1 if side == Side.BUY else -1
