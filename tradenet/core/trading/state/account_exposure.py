"""The AccountManager: what is held, and what would be held if every open order were filled."""

from collections.abc import Callable, Mapping
from decimal import Decimal

from tradenet.core.trading.advice import Side
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.order import Order
from tradenet.core.trading.state.open_order_totals import OpenOrderTotals
from tradenet.core.trading.state.position import Position
from tradenet.core.trading.values import ZERO

MAX_EFFORT = 5000  # Orders to look at in one round. Then the Queen turns to her heartbeat and the rest.

_SIDES = _BUY, _SELL = Side.BUY, Side.SELL  # An Enum's member is slow to look up.
_NOTHING_PENDING = OpenOrderTotals()
PendingBySide = dict[tuple[str, Side], OpenOrderTotals]  # By an instrument's key, and the side.


class AccountManager:
    """Holds the positions and the totals of the open orders, which the limits are checked against.

    Open orders are summed when somebody first asks, and followed from then on. A Backup never asks.
    """

    def __init__(self, positions: dict[str, Position], open_orders: Mapping[str, Order]) -> None:
        self.positions, self._open = positions, open_orders
        self.on_change: Callable[[str], None] = lambda key: None  # Told of whatever may move a value.
        self.effort = 0  # Open orders looked at one by one, since whoever has the budget reset it.
        self._sums: PendingBySide | None = None
        self._doubts: dict[str, Decimal] = {}

    def instruments(self) -> list[str]:
        """Return the key of every instrument that has a position, an open order or a doubt."""
        return sorted(self.positions.keys() | self._doubts.keys() | {key for key, _ in self._pending()})

    def instrument(self, key: str) -> Instrument | None:
        """Return the instrument with this key, from its position or its open orders.

        None if it has neither.
        """
        if (position := self.positions.get(key)) is not None:
            return position.instrument
        orders = self.pending(key, Side.BUY).orders or self.pending(key, Side.SELL).orders
        return next(iter(orders.values())).advice.instrument if orders else None

    def position(self, key: str) -> Position:
        """Return a position to read. If there is none, an empty one is returned and not kept."""
        return self.positions.get(key) or Position(Instrument(key))

    def to_change(self, instrument: Instrument) -> Position:
        """Return a position that the caller will change, opening it if need be, and tell `on_change`."""
        key = instrument.key
        self.on_change(key)
        position = self.positions.get(key)
        if position is None:
            position = self.positions[key] = Position(instrument)
        return position

    def pending(self, key: str, side: Side) -> OpenOrderTotals:
        """Return the totals of the open orders on one side. The caller must not change them."""
        return self._pending().get((key, side), _NOTHING_PENDING)

    def follow(self, old: Order | None, new: Order) -> None:
        """Update the totals of the open orders, now that an order has changed from `old` to `new`."""
        if self._sums is None or new.is_cash:
            return
        advice, before, left = new.advice, ZERO if old is None else old.remaining, new.remaining
        place = (advice.instrument.key, advice.side)
        if old is not None and before == left and old.advice is advice:
            if left:
                self._sums[place].orders[advice.id] = new
            return
        if old is not None and before:
            self._sums[place].remove(old)
            if not self._sums[place].orders:
                del self._sums[place]
        _add(self._sums, new)
        self.on_change(place[0])

    def set_doubts(self, doubts: dict[str, Decimal]) -> None:
        """Note by how much the broker's positions differ from ours, where that cannot be adopted yet.

        The limits allow for these differences. They are not journalled.
        """
        for key in self._doubts.keys() | doubts.keys():
            self.on_change(key)
        self._doubts = doubts

    def furthest(self, key: str, side: Side) -> Decimal:
        """Return how long the position may be now, for `BUY`, or how short, for `SELL`.

        The result is positive in that side's direction. It is the size of the position itself, unless the
        broker's last list has left room for doubt.
        """
        position, doubt = self.positions.get(key), self._doubts.get(key, ZERO)
        held = ZERO if position is None else position.quantity
        if doubt or (position is not None and position.adjustments):
            doubts = [doubt, *(each.matched for each in self.position(key).adjustments)]
            held += sum(each for each in doubts if (each > 0) == (side == Side.BUY))
        return held if side is _BUY else -held

    def is_in_doubt(self, key: str) -> bool:
        """Whether the true position may differ from the journal's."""
        return self.furthest(key, Side.BUY) != -self.furthest(key, Side.SELL)

    def exposure(
        self,
        key: str,
        mark: Decimal | None,
        side: Side = Side.BUY,
        quantity: Decimal = ZERO,
        value: Decimal = ZERO,
    ) -> Decimal | None:
        """Return the greatest value that could be held, long or short, if one side's open orders all filled.

        `side`, `quantity` and `value` describe a further order to count. The result lacks the multiplier, and
        is None if it needs a mark and there is none.
        """
        largest = ZERO
        for each in _SIDES:
            held, pending = self.furthest(key, each), self.pending(key, each)
            if mark is None and (held or pending.priceless):
                return None
            price, ordered, worth = mark or ZERO, pending.quantity, pending.value
            if each == side:
                ordered, worth = ordered + quantity, worth + value
            if pending.unpriced:
                worth += max(pending.unpriced * price, pending.floors)
            if each is _SELL:
                worth = max(worth, ordered * price)  # A sale's limit is only a floor.
            if held >= 0:
                largest = max(largest, held * price + worth)
            elif ordered + held > 0:
                largest = max(largest, worth * (ordered + held) / ordered)
        return largest

    def _pending(self) -> PendingBySide:
        if self._sums is None:
            self._sums = {}
            for order in self._open.values():
                if not order.is_cash:
                    _add(self._sums, order)
        return self._sums


def _add(sums: PendingBySide, order: Order) -> None:
    if order.remaining:
        place = (order.advice.instrument.key, order.advice.side)
        if place not in sums:
            sums[place] = OpenOrderTotals()
        sums[place].add(order)
