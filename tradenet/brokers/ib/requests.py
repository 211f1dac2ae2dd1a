"""What is said to a gateway. Each counts as one message against its pacing."""

from msgspec import Struct

from tradenet.brokers.ib.contracts import Contract
from tradenet.core.trading.broker_messages import Place

# An error names its subject by a bare id, so orders take the ids below this and requests the others.
FIRST_REQUEST_ID = 2_000_000_000


class PlaceOrder(Struct, frozen=True):
    order_id: int
    contract: Contract
    place: Place
    account: str


class CancelById(Struct, frozen=True):
    order_id: int


class AskOpenOrders(Struct, frozen=True):
    """Those of every client, and manual ones."""


class AskOwnOpenOrders(Struct, frozen=True):
    """Those of our client id."""


class AskCompletedOrders(Struct, frozen=True):
    pass


class AskExecutions(Struct, frozen=True):
    id: int
    account: str


class AskDetails(Struct, frozen=True):
    id: int
    contract: Contract


class AskRule(Struct, frozen=True):
    rule_id: int


class AskTicks(Struct, frozen=True):
    id: int
    contract: Contract


class StopTicks(Struct, frozen=True):
    id: int


class AllowDelayed(Struct, frozen=True):
    """Later requests for ticks get delayed ones where the account has no live ones."""


class AskDepth(Struct, frozen=True):
    id: int
    contract: Contract
    rows: int
    is_smart: bool  # Of all exchanges together.


class StopDepth(Struct, frozen=True):
    id: int
    is_smart: bool


class AskPositions(Struct, frozen=True):
    pass


class AskAccountUpdates(Struct, frozen=True):
    account: str


class AskTime(Struct, frozen=True):
    pass


Request = (
    PlaceOrder
    | CancelById
    | AskOpenOrders
    | AskOwnOpenOrders
    | AskCompletedOrders
    | AskExecutions
    | AskDetails
    | AskRule
    | AskTicks
    | StopTicks
    | AllowDelayed
    | AskDepth
    | StopDepth
    | AskPositions
    | AskAccountUpdates
    | AskTime
)
