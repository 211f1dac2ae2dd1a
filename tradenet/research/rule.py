"""A strategy that is written once, on arrays, and runs both ways.

A sweep gives it a whole history in one call. A backtest or a live feed gives it bars one at a time, and it
looks at the latest stretch of them: long enough for an exponential average to have forgotten its start.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import ClassVar, NamedTuple

import numpy as np

from tradenet.core.trading.signs import signed
from tradenet.core.trading.values import parse_amount, parse_number, plain
from tradenet.data.rows import Bar
from tradenet.errors import BadInput
from tradenet.research import compiled_loops
from tradenet.research.line_conditions import Flags
from tradenet.research.price_arrays import Prices, RecentBars, indicator_of
from tradenet.strategy.interface import Context, Strategy

log = logging.getLogger(__name__)

MEMORY = 40  # Times its period, after which the start of Wilder's average weighs 1e-17.
MIN_WINDOW_BARS = 1000

_NEVER = np.zeros((), np.bool_)


class Signals(NamedTuple):
    """A flag for each bar. `sell` ends a long position, and `cover` a short one."""

    buy: Flags
    sell: Flags
    short: Flags = _NEVER
    cover: Flags = _NEVER


@dataclass(eq=False)
class Rule(Strategy):
    """A strategy that is written on arrays of prices.

    Subclass it as a dataclass with your parameters, and write `indicators` and `signals`.
    """

    _: KW_ONLY
    capital: Decimal = Decimal(100_000)
    quantity: Decimal | None = None  # If given, it is traded instead of what the capital buys.
    lot: Decimal = Decimal(1)
    short_percent: Decimal = Decimal(0)

    GRID: ClassVar[Mapping[str, object]] = {}  # What a sweep tries if it is given nothing else.

    def __post_init__(self) -> None:
        self._lot = parse_amount(self.lot, "lot")
        quantity = 0 if self.quantity is None else parse_amount(self.quantity, "quantity")
        if quantity % self._lot:
            raise BadInput(f"quantity {self.quantity} is not a whole number of lots of {self.lot}; set lot")
        short_percent = parse_number(self.short_percent, "short_percent")
        if not 0 <= short_percent <= 100:
            raise BadInput(f"short_percent must be from 0 to 100, not {self.short_percent}")
        capital = float(parse_amount(self.capital, "capital"))
        self._sizing = compiled_loops.Sizing(
            capital, float(quantity), float(self._lot), float(short_percent / 100)
        )
        self._needed = max((indicator_of(each).bars_needed for each in self.indicators()), default=1)
        self._stance = 0
        self._window: RecentBars | None = None
        self._has_warned = False

    def indicators(self) -> Sequence[str]:
        """Name the indicators that the rule reads.

        They decide how many bars it needs, and a chart draws them.
        """
        return ()

    def signals(self, prices: Prices) -> Signals:
        """Return when to buy, sell, short and cover. A bar's flags must depend on no later bar."""
        raise NotImplementedError(f"{type(self).__name__} has no method called signals")

    @property
    def bars_needed(self) -> int:
        if not hasattr(self, "_needed"):
            raise TypeError(f"{type(self).__name__} must be a dataclass, and call super().__post_init__()")
        return self._needed + 2  # A line must have moved twice to have turned.

    def on_bar(self, context: Context, bar: Bar) -> None:
        """Trade one bar.

        It enters on a fresh signal only, but at any bar it leaves a position that its stance is against.
        """
        unfilled = sum(signed(order.side, order.quantity - order.filled) for order in context.open_orders)
        intended = context.position + unfilled
        if self._window is None:  # An earlier run may have entered before the first bar that this one sees.
            self._window, self._stance = RecentBars(self._window_bars()), (intended > 0) - (intended < 0)
        prices, former = self._window.add(bar), self._stance
        stance = int(self._stances(prices, len(prices) - 1)[0])
        if intended * stance > 0:
            return
        if stance != former:
            context.hold(self._size(stance, context, bar.close))
        elif context.position and context.position * stance <= 0:
            context.hold(0)

    def _size(self, stance: int, context: Context, close: Decimal) -> Decimal:
        profit = context.cash + context.position * close
        lots = int(compiled_loops.wanted_lots(stance, float(profit), float(close), self._sizing))
        if stance > 0 and not lots and not self._has_warned:
            self._has_warned = True
            log.warning(
                "the capital buys no lot of %s at %s, after a profit of %.2f: set capital or lot",
                plain(self._lot),
                plain(close),
                profit,
            )
        return lots * self._lot

    def _window_bars(self) -> int:
        return max(MEMORY * self.bars_needed, MIN_WINDOW_BARS)

    def _stances(self, prices: Prices, first: int) -> compiled_loops.Stances:
        """Return a stance for each bar from `first` on. Those before it have been through an earlier call."""
        buy, sell, short, cover = (self._flags(each, len(prices)) for each in Signals(*self.signals(prices)))
        stances = compiled_loops.latch(buy, sell, short, cover, first, self._stance)
        self._stance = int(stances[-1])
        return stances

    def _flags(self, given: Flags, count: int) -> Flags:
        """Check a signal, and make it a flag for each bar.

        Numbers are refused, since NaN would count as true.
        """
        flags = np.asarray(given)
        if flags.dtype != np.bool_ or flags.shape not in ((count,), ()):
            raise BadInput(f"{type(self).__name__}.signals must give arrays with True or False for each bar")
        return flags if flags.ndim and flags.flags.carray else np.full(count, flags)


def capital_of(strategy: Strategy) -> float:
    """Return the capital that a strategy invests: 0 if it has none, or trades a fixed quantity."""
    return strategy._sizing.capital if isinstance(strategy, Rule) and strategy.quantity is None else 0.0
