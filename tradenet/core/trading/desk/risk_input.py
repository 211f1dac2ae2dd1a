"""The input of the limits' checks: one order, and what they need to know about it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from tradenet.core.trading.desk.closing_orders import closable, held_against, trades_at_once
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.desk.quotes import Quotes
from tradenet.core.trading.desk.valuation import Valuation
from tradenet.core.trading.limits import Bounds
from tradenet.core.trading.order import Order
from tradenet.core.trading.reasons import Reason
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.values import ZERO


class Waiver(NamedTuple):
    """A limit that an order got past only because it closes."""

    name: str  # With the prefix of its table.
    # Whether a position of this size, on the far side of zero, would be within the limit.
    allows: Callable[[Decimal], bool] | None = None


@dataclass(slots=True)
class RiskInput:
    """An order that asks to be approved, with the account and the prices that it is judged by."""

    order: Order
    target: Order | None  # The order that it replaces: the two are never at the broker together.
    ledger: Ledger
    quotes: Quotes
    marks: Marks
    valuation: Valuation
    prefix: str = ""  # Of the table being applied.
    waived: list[Waiver] | None = None
    _closes: bool | None = None

    @property
    def key(self) -> str:
        return self.order.advice.instrument.key

    @property
    def closes(self) -> bool:
        """Whether the order can only shrink the position. This may look at every open order, so is cached."""
        if self._closes is None:
            own = self.order.quantity - (self.target.filled if self.target else ZERO)
            account, target = self.ledger.account, self.target
            is_moved_exit = (
                target is not None and target.is_exit and not self.added and not self.trades_at_once
            )
            if is_moved_exit:  # It changes nothing about what its side could do.
                self._closes = own <= held_against(account, self.key, self.order.advice.side)
            else:
                self._closes = own <= closable(self.order, target, account, self.marks)
        return self._closes

    @property
    def trades_at_once(self) -> bool:
        """Whether the order would trade or end on arrival at the present market, rather than rest."""
        advice = self.order.advice
        return trades_at_once(self.order, self.marks.touch(advice.instrument, advice.side))

    @property
    def added(self) -> Decimal:
        """How much more could be filled with this order than without."""
        return max(self.order.quantity - (self.target.quantity if self.target else ZERO), ZERO)

    @property
    def worst_position(self) -> Decimal:
        """How far the position could go in the order's direction, if every open order were filled."""
        account, side = self.ledger.account, self.order.advice.side
        return account.furthest(self.key, side) + account.pending(self.key, side).quantity + self.added

    @property
    def scale(self) -> Decimal | Reason:
        """The factor that turns a price into an amount in the limits' currency, or else what is missing."""
        instrument = self.order.advice.instrument
        rate = self.marks.rate(instrument.currency)
        return (
            self.valuation.no_rate(self.key, instrument.currency)
            if rate is None
            else rate * instrument.multiplier
        )

    @property
    def unit_value(self) -> Decimal | Reason:
        """What one unit of the order is worth in the limits' currency, or else what is missing."""
        if self.order.price is None:
            return self.valuation.no_price(self.key)
        scale = self.scale
        return scale if isinstance(scale, Reason) else scale * self.order.price

    def waive(self, waiver: Waiver) -> None:
        """Note a limit that the order has passed only because it closes."""
        self.waived = [*(self.waived or ()), waiver]

    def tables(self) -> Iterator[tuple[str, Bounds]]:
        """Yield the tables of limits that apply to the order, each with its prefix."""
        return self.ledger.state.limits.tables(self.order.advisor, self.order.advice.instrument.family)
