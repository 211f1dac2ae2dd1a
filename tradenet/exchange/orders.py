"""What the engine is asked and what it answers, whichever protocol the client speaks."""

from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from tradenet.core.market.ticks_and_fees import Fees
from tradenet.core.market.units import EXACT
from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.values import ZERO, check_amount, plain, trimmed
from tradenet.errors import BadInput

TICK = Decimal("0.000001")  # Of a client's prices, unless the rules give another.


class Destination(Struct, frozen=True):
    """A place that an order can be routed to, with books of its own. The exchange's own has no name."""

    name: str = ""
    is_banded: bool = False
    min_quantity: Decimal = ZERO

    def check(self, request: "OrderRequest") -> None:
        if request.quantity < self.min_quantity:
            raise BadInput(f"{self.name} takes no order below {plain(self.min_quantity)}")
        if self.is_banded and request.stop is not None:
            raise BadInput(f"{self.name} quotes bands, and holds no stop order")


class Rules(Struct, frozen=True):
    """The engine's settings: latency, fees, tick and destinations."""

    latency_ns: int = 0  # How much later an order, a modification or a cancel reaches the book.
    fees: Fees | None = None
    tick: Decimal = TICK
    destinations: tuple[Destination, ...] = ()  # Besides its own.

    def __post_init__(self) -> None:
        check_amount(self.tick, "the tick")
        if self.latency_ns < 0:
            raise BadInput("the latency is below zero")


class OrderRequest(Struct, frozen=True, array_like=True, gc=False):
    """A client's order as it came in. The prices give its type, as they do for an `Advice`."""

    account: str
    number: str  # The client's name for it, which an account can use once.
    sender: str  # Who gets its reports.
    symbol: str
    side: Side
    quantity: Decimal
    limit: Decimal | None = None
    stop: Decimal | None = None
    tif: TimeInForce = TimeInForce.DAY
    is_short: bool = False  # A short sale trades like any other. The mark is only given back.
    reference: str | None = None  # Set by the TWS front alone: its client's label, which may repeat.
    destination: str = ""

    def check(self, tick: Decimal = TICK) -> None:
        check_amount(self.quantity, "quantity")
        if self.limit is not None:
            _check_price(self.limit, "limit", tick)
        if self.stop is not None:
            _check_price(self.stop, "stop", tick)


def _check_price(price: Decimal, name: str, tick: Decimal) -> None:
    check_amount(price, name)
    if price % tick:
        raise BadInput(f"{name} {plain(price)} is not a multiple of the tick, {plain(tick)}")


class ExchangeState(StrEnum):
    OPEN = "open"
    FILLED = "filled"
    CANCELLED = "cancelled"
    EXPIRED = "expired"
    REJECTED = "rejected"


class ExchangeOrder(Struct, frozen=True, array_like=True, gc=False):
    """An order at one moment."""

    id: int  # The engine's name for it, from 1 up; 0 for a duplicate, which is not kept.
    request: OrderRequest
    state: ExchangeState = ExchangeState.OPEN
    filled: Decimal = ZERO
    value: Decimal = ZERO  # Quantity times price, summed over its fills.
    reason: str = ""
    fees: Decimal = ZERO  # Summed over its fills, before any minimum.

    @property
    def remaining(self) -> Decimal:
        return self.request.quantity - self.filled if self.state is ExchangeState.OPEN else ZERO

    @property
    def average_price(self) -> Decimal:
        return trimmed(EXACT.divide(self.value, self.filled)) if self.filled else ZERO


class ReportKind(StrEnum):
    """What happened to an order."""

    ACCEPTED = "accepted"
    DUPLICATE = "duplicate"
    REJECTED = "rejected"
    MODIFIED = "modified"
    FILL = "fill"
    CANCELLED = "cancelled"
    EXPIRED = "expired"  # A day order is done for the day.
    DECLINED = "declined"  # A cancel or a modification was not carried out. The order's `reason` says why.


class ChangeRequest(Struct, frozen=True, gc=False):
    """A cancel or a modification, so that its answer finds who asked, however much later it comes."""

    sender: str
    number: str  # Of the request itself.
    order_number: str  # As the request had it.
    is_cancel: bool


class ExchangeReport(Struct, frozen=True, gc=False):
    """Something happened to an order, and left it as `order`."""

    event: ReportKind
    order: ExchangeOrder
    fill_quantity: Decimal = ZERO
    fill_price: Decimal = ZERO
    commission: Decimal = ZERO  # Of this fill. Below zero it is a rebate.
    is_maker: bool = False  # Whether the filled order was resting.
    change: ChangeRequest | None = None  # The cancel or the modification that this answers.


class ClientPosition(Struct, frozen=True, gc=False):
    """What an account holds of one symbol."""

    quantity: Decimal = ZERO  # Negative when short.
    cash: Decimal = ZERO  # Received for sales, less paid for purchases and commissions.


class Touch(Struct, frozen=True, gc=False):
    """The best price of one side, and all that is offered at it."""

    price: Decimal
    quantity: Decimal


class TopOfBook(Struct, frozen=True, gc=False):
    """A symbol's best bid and offer, and the price of its latest trade."""

    bid: Touch | None
    ask: Touch | None
    last: Decimal | None


class UnreadableOrder(Struct, frozen=True):
    """An order that a front refused because it could not even make an `OrderRequest` of it."""

    sender: str
    account: str | None
    number: str | None
    reason: str
