"""What a gateway says, in exact numbers and without interpretation."""

from decimal import Decimal
from enum import Enum, auto

from msgspec import Struct

from tradenet.brokers.ib.contracts import Contract
from tradenet.core.trading.advice import Side, TimeInForce


def is_of_account(named: str, account: str) -> bool:
    """Whether a row is our account's.

    A row that names no account is taken as ours, since to drop it could hide an order.
    """
    return named in ("", account)


class ServerVersion(Struct, frozen=True):
    """The version of the API that the handshake has settled on."""

    version: int


class ManagedAccounts(Struct, frozen=True):
    """The accounts of the gateway's login."""

    names: tuple[str, ...]


class NextId(Struct, frozen=True):
    """The lowest order id that the gateway takes to be unused."""

    order_id: int


class Time(Struct, frozen=True):
    """The gateway's clock."""

    epoch_s: int


class GatewayNotice(Struct, frozen=True):
    """IB's `error` message, which is as often good news."""

    id: int  # Of an order or a request, or -1.
    code: int
    text: str

    def __str__(self) -> str:
        return f"IB {self.code}: {self.text}"

    @property
    def is_client_id_held(self) -> bool:
        return self.code == 326

    @property
    def is_read_only(self) -> bool:
        return self.code == 321 and "read-only" in self.text.lower()


class OrderTerms(Struct, frozen=True):
    """The terms that an order's owner may change while it works."""

    quantity: Decimal | None = None
    limit: Decimal | None = None
    stop: Decimal | None = None
    tif: TimeInForce | None = None
    cancel_group: str = ""


class OrderRow(Struct, frozen=True):
    """What the lists of open and of completed orders both say about an order."""

    account: str
    ref: str
    perm_id: int
    contract: Contract
    side: Side
    terms: OrderTerms
    status: str


class OpenOrder(OrderRow, frozen=True):
    """A row of the open orders, which also comes unasked when an order changes."""

    client_id: int
    order_id: int


class CompletedOrder(OrderRow, frozen=True):
    """A row of the completed orders."""

    filled: Decimal
    outcome: str  # In words.


class OrderStatus(Struct, frozen=True):
    """An order's status and totals."""

    client_id: int
    order_id: int
    perm_id: int
    status: str
    filled: Decimal
    average_price: Decimal


class ExecutionDetails(Struct, frozen=True):
    """One fill, or a correction of one."""

    is_live: bool  # Or else it answers a request.
    account: str
    ref: str
    perm_id: int
    contract: Contract
    side: Side
    id: str
    quantity: Decimal
    price: Decimal
    filled: Decimal  # Of the order, with this fill.
    average_price: Decimal


class Fee(Struct, frozen=True):
    """The commission for one fill."""

    execution_id: str
    amount: Decimal
    currency: str


class PositionRow(Struct, frozen=True):
    """A row of the positions."""

    account: str
    contract: Contract
    quantity: Decimal | None  # None if it cannot be read.
    cost: Decimal | None = None  # On average, of one contract: it includes the multiplier.


class PortfolioRow(Struct, frozen=True):
    """IB's valuation of one position, from `updatePortfolio`."""

    account: str
    contract: Contract
    quantity: Decimal | None
    price: Decimal | None
    value: Decimal | None  # Of the whole position.


class Balance(Struct, frozen=True):
    """The account's cash in one currency."""

    account: str
    currency: str
    amount: Decimal


class Rate(Struct, frozen=True):
    """IB's exchange rate for one currency."""

    account: str
    currency: str
    amount: Decimal  # Of the account's base currency, for one unit.


class Details(Struct, frozen=True):
    """One contract that a search has found."""

    id: int
    contract: Contract
    least_tick: Decimal | None
    rule_id: int | None


class MarketRule(Struct, frozen=True):
    """The price steps of a contract: from each price up, which step."""

    rule_id: int
    ticks: tuple[tuple[Decimal, Decimal], ...]


class Tick(Struct, frozen=True):
    """One price of a subscription. `type` says which: the bid, the ask and so on."""

    id: int
    type: int
    price: Decimal | None
    size: Decimal | None = None


class SizeTick(Struct, frozen=True):
    """One size of a subscription. `type` says which."""

    id: int
    type: int
    size: Decimal | None


class Liveness(Struct, frozen=True):
    """Whether a subscription's prices are live, rather than frozen or delayed."""

    id: int
    is_live: bool


class DepthRow(Struct, frozen=True):
    """A change to one row of depth. Its market maker is of no account."""

    id: int
    position: int
    operation: int
    is_bid: bool
    price: Decimal | None
    size: Decimal | None


class Topic(Enum):
    """What a message or a list is about."""

    OPEN_ORDERS = auto()
    COMPLETED_ORDERS = auto()
    EXECUTIONS = auto()
    POSITIONS = auto()
    ACCOUNT = auto()
    DETAILS = auto()
    PRICES = auto()
    OTHER = auto()


class ListEnd(Struct, frozen=True):
    """The end of a list."""

    topic: Topic
    id: int = 0


class UndecodedMessage(Struct, frozen=True):
    """A message that could not be decoded. The list that it was part of is short."""

    topic: Topic
    why: str


DepthReply = Tick | SizeTick | Liveness | DepthRow | GatewayNotice
Reply = (
    ServerVersion
    | ManagedAccounts
    | NextId
    | Time
    | GatewayNotice
    | OpenOrder
    | CompletedOrder
    | OrderStatus
    | ExecutionDetails
    | Fee
    | PositionRow
    | PortfolioRow
    | Balance
    | Rate
    | Details
    | MarketRule
    | Tick
    | SizeTick
    | Liveness
    | DepthRow
    | ListEnd
    | UndecodedMessage
)
