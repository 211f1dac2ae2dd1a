"""Round trips and drawdowns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from tradenet.backtest.result import Entry, Result
from tradenet.core.trading.signs import signed
from tradenet.core.trading.values import ZERO


@dataclass
class RoundTrip:
    """The fills from no position back to no position."""

    invested: Decimal = ZERO  # The value of the fills that opened it or added to it.
    profit: Decimal = ZERO  # After fees.

    @property
    def percent(self) -> Decimal:
        return 100 * self.profit / self.invested


@dataclass(frozen=True)
class Drawdown:
    """A fall from a peak.

    `peak` and `end` are places in a series: `end` is its recovery, or else the last.
    """

    depth: Decimal = ZERO
    peak: int = 0
    end: int = 0
    has_recovered: bool = True


def round_trips(fills: Iterable[Entry]) -> Iterator[RoundTrip]:
    """Group fills into round trips.

    A fill that turns a position round ends one and begins the next, and they share its fee.
    """
    position, trip = ZERO, RoundTrip()
    for fill in fills:
        price, fee, change = fill.price or ZERO, fill.fee or ZERO, signed(fill.side, fill.quantity)
        turns = position * (position + change) < 0
        for part in (-position, position + change) if turns else (change,):
            trip.invested += abs(part) * price if position * part >= 0 else ZERO
            trip.profit -= part * price + fee * part / change
            position += part
            if not position:
                yield trip
                trip = RoundTrip()


def deepest_drawdown(values: Sequence[Decimal], is_relative: bool = False) -> Drawdown:
    """The largest fall from a peak, as an amount or as a fraction of the peak."""
    depth, peak, deepest_peak, trough = ZERO, 0, 0, 0
    for at, value in enumerate(values):
        if value >= values[peak]:
            peak = at
        elif (fall := (values[peak] - value) / (values[peak] if is_relative else 1)) > depth:
            depth, deepest_peak, trough = fall, peak, at
    if not depth:
        return Drawdown()
    end = next((at for at in range(trough, len(values)) if values[at] >= values[deepest_peak]), None)
    return Drawdown(depth, deepest_peak, len(values) - 1 if end is None else end, end is not None)


def buy_and_hold(result: Result) -> Iterator[Decimal]:
    """The equity of the strategy's largest position, bought at the first point without costs, and kept."""
    size = max((abs(fill.position) for fill in result.fills), default=Decimal(1))
    return (size * (point.price - result.curve[0].price) for point in result.curve)
