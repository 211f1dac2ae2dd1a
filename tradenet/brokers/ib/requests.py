"""The requests that the adapter sends to a gateway. Each counts as one message against its pacing."""

from msgspec import Struct

from tradenet.brokers.ib.contracts import Contract
from tradenet.core.trading.broker_messages import Place

# An error names its subject by a bare id, so orders take the ids below this and requests the others.
FIRST_REQUEST_ID = 2_000_000_000


class PlaceOrder(Struct, frozen=True):
    """Place an order under IB's order id."""

    order_id: int
    contract: Contract
    place: Place
    account: str


class CancelById(Struct, frozen=True):
    """Cancel an order of our client id."""

    order_id: int


class AskOpenOrders(Struct, frozen=True):
    """List the open orders of every client, and manual ones."""


class AskOwnOpenOrders(Struct, frozen=True):
    """List the open orders of our client id."""


class AskCompletedOrders(Struct, frozen=True):
    """List the orders that have ended."""


class AskExecutions(Struct, frozen=True):
    """List the account's fills."""

    id: int
    account: str


class AskDetails(Struct, frozen=True):
    """List the contracts that fit a description."""

    id: int
    contract: Contract


class AskRule(Struct, frozen=True):
    """Ask for the price steps of a market rule."""

    rule_id: int


class AskTicks(Struct, frozen=True):
    """Subscribe to a contract's prices."""

    id: int
    contract: Contract


class StopTicks(Struct, frozen=True):
    """End a subscription to prices."""

    id: int


class AllowDelayed(Struct, frozen=True):
    """Have later requests for ticks get delayed ones where the account has no live ones."""


class AskDepth(Struct, frozen=True):
    """Subscribe to a contract's book."""

    id: int
    contract: Contract
    rows: int
    is_smart: bool  # Of all exchanges together.


class StopDepth(Struct, frozen=True):
    """End a subscription to a book."""

    id: int
    is_smart: bool


class AskPositions(Struct, frozen=True):
    """List the positions, and announce their changes from then on."""


class AskAccountUpdates(Struct, frozen=True):
    """Subscribe to the account's cash, rates and valuations."""

    account: str


class AskTime(Struct, frozen=True):
    """Ask for the gateway's clock, which also shows that it is alive."""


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
