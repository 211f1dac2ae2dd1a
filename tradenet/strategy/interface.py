"""All that a strategy sees. Nothing here says whether it is in a backtest, and nothing waits."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple, Protocol, Self

from msgspec import Struct

from tradenet.core.trading.advice import Side
from tradenet.core.trading.order import OPEN, State
from tradenet.core.trading.values import ZERO, Number
from tradenet.data.rows import Bar


class Order(Struct, frozen=True, gc=False):
    """One of the strategy's own orders. It is `sent` until something is heard of it."""

    id: str
    side: Side
    quantity: Decimal
    limit: Decimal | None = None
    stop: Decimal | None = None
    state: State = State.SENT
    filled: Decimal = ZERO
    average_price: Decimal | None = None
    reason: str | None = None
    commission: Decimal = ZERO

    @property
    def is_final(self) -> bool:
        return self.state not in OPEN


class Trade(NamedTuple):
    """One of the market's trades."""

    price: Decimal
    quantity: Decimal
    side: Side | None  # Of whoever took the initiative. None in an auction.


class Level(NamedTuple):
    """One price of the book, and the quantity at it."""

    price: Decimal
    quantity: Decimal | None  # None from a feed that gives only prices.


class Context(Protocol):
    """One symbol's market now, and the strategy's own position and orders. An unknown price is None."""

    @property
    def symbol(self) -> str: ...

    @property
    def time(self) -> datetime:
        """The market's time, in UTC. It never goes back."""

    @property
    def position(self) -> Decimal:
        """The sum of this strategy's fills, whatever else the account holds. Negative when short."""

    @property
    def cash(self) -> Decimal:
        """What its sales have brought in, less its purchases and commissions. It starts at 0."""

    @property
    def open_orders(self) -> Sequence[Order]:
        """The strategy's open orders, oldest first, with any that are `unknown`."""

    @property
    def bid(self) -> Decimal | None: ...

    @property
    def ask(self) -> Decimal | None: ...

    @property
    def last(self) -> Decimal | None: ...

    def bids(self, depth: int = 10) -> Sequence[Level]:
        """The book's bids, best first, and as deep as the feed goes."""

    def asks(self, depth: int = 10) -> Sequence[Level]: ...

    def buy(
        self, quantity: Number, *, limit: Number | None = None, stop: Number | None = None, tif: str = "day"
    ) -> str:
        """Order a purchase, and return the order's id. It is sent when the callback has returned."""

    def sell(
        self, quantity: Number, *, limit: Number | None = None, stop: Number | None = None, tif: str = "day"
    ) -> str: ...

    def hold(self, position: Number) -> str | None:
        """Send the market order that leads to this position, if one is needed, and return its id.

        Open market orders count as filled, and resting limit and stop orders do not. An `unknown` order may
        or may not be, so only as much is ordered as is needed either way.
        """

    def cancel(self, id: str) -> None:
        """Cancel one of the strategy's orders. It may fill first. One that is final is left alone."""


class Strategy:
    """The base class of strategies.

    Override the callbacks that you need. The constructor's arguments are the strategy's parameters.
    """

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]
    _has_run = False

    def __new__(cls, *arguments: Any, **named: Any) -> Self:
        strategy = super().__new__(cls)
        vars(strategy)["_arguments"] = (arguments, named)  # They go into the ids of its orders.
        return strategy

    def __init__(self) -> None:
        pass

    @property
    def bars_needed(self) -> int:
        """How many bars the strategy needs for its first signal.

        A backtest refuses fewer, and a live run warms up on at least so many.
        """
        return 0

    def on_start(self, context: Context) -> None:
        """Called once, before any prices."""

    def on_bar(self, context: Context, bar: Bar) -> None:
        """A bar has closed."""

    def on_tick(self, context: Context, trades: Sequence[Trade]) -> None:
        """The market has changed. All that happened at one instant has been applied, with these trades."""

    def on_order(self, context: Context, order: Order) -> None:
        """An order is working, has had a fill, is `unknown` or is final. `position` has the fill already."""


def listens(strategy: Strategy, callback: str) -> bool:
    """Whether the strategy's class overrides this callback."""
    return getattr(type(strategy), callback) is not getattr(Strategy, callback)
