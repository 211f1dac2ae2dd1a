"""Orders and executions as the gateway knows them, which may be later than the engine does."""

from decimal import Decimal
from enum import StrEnum

from msgspec import Struct

from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.values import ZERO
from tradenet.exchange.tws.contracts import FUTURE, FX, OPTION, STOCK, SimulatedContract

COMMISSION_PER_UNIT = {
    STOCK: Decimal("0.005"),
    FX: Decimal("0.00002"),
    FUTURE: Decimal("2.25"),
    OPTION: Decimal("0.65"),
}
MIN_COMMISSION = Decimal(1)

# By name: whether it has a limit, whether it has a stop.
ORDER_TYPES = {"MKT": (False, False), "LMT": (True, False), "STP": (False, True), "STP LMT": (True, True)}


class GatewayStatus(StrEnum):
    PENDING_SUBMIT = "PendingSubmit"
    PRE_SUBMITTED = "PreSubmitted"
    SUBMITTED = "Submitted"
    INACTIVE = "Inactive"
    PENDING_CANCEL = "PendingCancel"
    CANCELLED = "Cancelled"
    FILLED = "Filled"


class OrderFields(Struct, frozen=True):
    """The terms of an order, as read from placeOrder."""

    contract: SimulatedContract
    account: str
    reference: str
    side: Side
    quantity: Decimal
    type: str
    limit: Decimal | None = None
    stop: Decimal | None = None
    tif: TimeInForce = TimeInForce.DAY
    oca_group: str = ""
    oca_type: int = 0
    is_outside_hours: bool = False

    def commission(self, quantity: Decimal) -> Decimal:
        return max(MIN_COMMISSION, quantity * COMMISSION_PER_UNIT[self.contract.kind])


class ApiOrder(Struct, eq=False):
    """An order's state, as far as the gateway has heard."""

    client_id: int
    id: int  # The client's. 0 for a manual order.
    perm_id: int
    terms: OrderFields
    number: str = ""  # Its name on the engine, once it has got there.
    status: GatewayStatus = GatewayStatus.PENDING_SUBMIT
    is_acknowledged: bool = False
    filled: Decimal = ZERO
    average_price: Decimal = ZERO
    last_price: Decimal = ZERO
    ending: str = ""
    ended_ms: int = 0
    listed_from_ms: int = 0  # By the monotonic clock.

    @property
    def is_finished(self) -> bool:
        return self.status in (GatewayStatus.CANCELLED, GatewayStatus.FILLED)

    @property
    def unfilled(self) -> Decimal:
        return self.terms.quantity - self.filled


class GatewayExecution(Struct, frozen=True):
    """One fill. A correction has the same `serial` and a higher `revision`."""

    serial: int
    order: ApiOrder
    wall_ms: int
    quantity: Decimal
    price: Decimal
    cumulative: Decimal
    average_price: Decimal
    revision: int = 1

    @property
    def id(self) -> str:
        return f"{self.serial:08x}.{self.wall_ms // 1000:08x}.01.{self.revision:02}"

    @property
    def commission(self) -> Decimal:
        return self.order.terms.commission(self.quantity)
