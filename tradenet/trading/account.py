"""The AccountManager: what is held, and what would be held if every open order were filled."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from msgspec import Struct

from tradenet.trading.advice import Side
from tradenet.trading.broker import Holding
from tradenet.trading.instrument import Instrument
from tradenet.trading.order import Order
from tradenet.trading.signs import sign_of
from tradenet.trading.values import ZERO


class Position(Struct, array_like=True, gc=False):
    """Amounts of money here include the multiplier; prices do not."""

    instrument: Instrument
    quantity: Decimal = ZERO
    cost: Decimal = ZERO  # Of what is held, at its average price. Negative when short.
    realized: Decimal = ZERO  # Today.
    day_basis: Decimal = ZERO  # Its value when the day opened, plus what was paid for it since.
    last_price: Decimal | None = None

    @property
    def multiplier(self) -> int:
        return self.instrument.multiplier

    def trade(self, quantity: Decimal, price: Decimal) -> None:
        """`quantity` is negative for a sale."""
        unit = price * self.multiplier
        self.day_basis += quantity * unit
        self.last_price = price or self.last_price
        if self.quantity * quantity < 0:
            closed = self.quantity if abs(quantity) >= abs(self.quantity) else -quantity
            freed = self.cost if closed == self.quantity else self.cost * closed / self.quantity
            self.realized += closed * unit - freed
            self.cost -= freed
            self.quantity -= closed
            quantity += closed
        self.quantity += quantity
        self.cost += quantity * unit

    def reprice(self, paid: Decimal) -> None:
        """The broker corrected the price of a past fill."""
        self.day_basis += paid * self.multiplier
        self.realized -= paid * self.multiplier

    def value(self, mark: Decimal | None) -> Decimal | None:
        if not self.quantity:
            return ZERO
        return None if mark is None else self.quantity * mark * self.multiplier


@dataclass(slots=True)
class Pending:
    """The unfilled part of the open orders on one side of one instrument, unknown ones included."""

    quantity: Decimal = ZERO
    value: Decimal = ZERO
    unpriced: int = 0
    limits: Counter[Decimal | None] = field(default_factory=Counter)  # None is any price.

    def count(self, order: Order, sign: int) -> None:
        quantity = order.remaining * sign
        self.quantity += quantity
        if order.price is None:
            self.unpriced += sign
        else:
            self.value += quantity * order.price * order.advice.instrument.multiplier
        limit = order.advice.limit
        self.limits[limit] += sign
        if not self.limits[limit]:
            del self.limits[limit]


_NOTHING_PENDING = Pending()
PendingBySide = dict[tuple[str, Side], Pending]  # By an instrument's key, and the side.


class AccountManager:
    """Open orders are summed when somebody first asks, and followed from then on. A Backup never asks."""

    def __init__(self, positions: dict[str, Position], open_orders: Mapping[str, Order]) -> None:
        self.positions, self._open = positions, open_orders
        self.on_change: Callable[[str], None] = lambda key: None  # Told of whatever may move a value.
        self._sums: PendingBySide | None = None

    def instruments(self) -> list[str]:
        return sorted(self.positions.keys() | {key for key, _ in self._pending()})

    def position(self, key: str) -> Position:
        return self.positions.get(key) or Position(Instrument(key))

    def pending(self, key: str, side: Side) -> Pending:
        """To be read, and not changed."""
        return self._pending().get((key, side), _NOTHING_PENDING)

    def follow(self, old: Order | None, new: Order) -> None:
        if self._sums is not None and (old is None or old.remaining != new.remaining):
            _count(self._sums, new, 1)
            if old is not None:
                _count(self._sums, old, -1)
            self.on_change(new.advice.instrument.key)
        if old is not None and (old.filled != new.filled or old.cost != new.cost):
            self._fill(new, new.filled - old.filled, new.cost - old.cost)

    def adopt(self, holding: Holding) -> None:
        """A difference is booked as a trade at the mark, so that it shows neither profit nor loss."""
        position = self.positions.setdefault(
            holding.symbol, Position(holding.instrument or Instrument(holding.symbol))
        )
        if position.last_price is None:
            position.quantity = ZERO  # It was adopted before, without a price: book it afresh.
        position.trade(holding.quantity - position.quantity, position.last_price or holding.price or ZERO)
        self.on_change(holding.symbol)

    def open_day(self, marks: dict[str, Decimal]) -> None:
        for key, position in list(self.positions.items()):
            self.on_change(key)
            if not position.quantity:
                del self.positions[key]
                continue
            position.last_price = marks.get(key, position.last_price)
            position.day_basis = position.value(position.last_price) or ZERO
            position.realized = ZERO

    def exposure(
        self, key: str, mark: Decimal | None, bought: Decimal = ZERO, sold: Decimal = ZERO
    ) -> Decimal | None:
        """The most that could be held, long or short, with further orders of these values."""
        held = self.position(key).value(mark)
        buys, sells = self.pending(key, Side.BUY), self.pending(key, Side.SELL)
        if held is None or buys.unpriced or sells.unpriced:
            return None
        return max(abs(held + buys.value + bought), abs(held - sells.value - sold))

    def _pending(self) -> PendingBySide:
        if self._sums is None:
            self._sums = {}
            for order in self._open.values():
                _count(self._sums, order, 1)
        return self._sums

    def _fill(self, order: Order, quantity: Decimal, cost: Decimal) -> None:
        key = order.advice.instrument.key
        position = self.positions.get(key)
        if position is None:
            position = self.positions[key] = Position(order.advice.instrument)
        self.on_change(key)
        sign = sign_of(order.advice.side)
        if quantity:
            position.trade(sign * quantity, cost / quantity)
        else:
            position.reprice(sign * cost)


def _count(sums: PendingBySide, order: Order, sign: int) -> None:
    if not order.remaining:
        return
    place = (order.advice.instrument.key, order.advice.side)
    pending = sums.get(place)
    if pending is None:
        pending = sums[place] = Pending()
    pending.count(order, sign)
    if not pending.limits:
        del sums[place]
