"""All that the source says to a gateway, and hears. There is no way here to say an order."""

from datetime import datetime

from msgspec import Struct

from tradenet.brokers.ib.contracts import Contract
from tradenet.brokers.ib.replies import DepthRow, GatewayNotice, Liveness, SizeTick, Tick
from tradenet.brokers.ib.requests import AskDepth, AskDetails, AskTicks, AskTime, StopDepth, StopTicks
from tradenet.data.rows import Bar

NO_ID = -1


class AllowDelayedPrices(Struct, frozen=True):
    """Live prices still come wherever the account has them."""


class AskBars(Struct, frozen=True):
    id: int
    contract: Contract
    series: str  # IB's whatToShow.
    size: str
    duration: str
    end: datetime | None  # None is now.
    regular_hours: bool


class StopBars(Struct, frozen=True):
    id: int


class AskPrices(Struct, frozen=True):
    id: int
    contract: Contract
    open_interest: bool = False


class AskProviders(Struct, frozen=True):
    id: int


class AskHeadlines(Struct, frozen=True):
    id: int
    contract_id: int
    providers: tuple[str, ...]
    most: int


Request = (
    AllowDelayedPrices
    | AskBars
    | StopBars
    | AskPrices
    | AskTicks
    | StopTicks
    | AskDepth
    | StopDepth
    | AskDetails
    | AskProviders
    | AskHeadlines
    | AskTime
)


class Welcome(Struct, frozen=True):
    id: int = NO_ID


class GatewayTime(Struct, frozen=True):
    """The gateway has told the time, so all that it said before has arrived."""

    id: int = NO_ID


class ContractFound(Struct, frozen=True):
    id: int
    contract: Contract
    zone: str  # Of its exchange.


class Bars(Struct, frozen=True):
    id: int
    bars: list[Bar]  # Within a day, in UTC.


class Providers(Struct, frozen=True):
    id: int
    names: dict[str, str]  # By code.


class Headline(Struct, frozen=True):
    id: int
    time: datetime
    provider: str
    text: str


class RequestEnd(Struct, frozen=True):
    id: int


class UnreadableReply(Struct, frozen=True):
    id: int
    why: str


Reply = (
    Welcome
    | GatewayTime
    | GatewayNotice
    | ContractFound
    | Bars
    | Tick
    | SizeTick
    | DepthRow
    | Liveness
    | Providers
    | Headline
    | RequestEnd
    | UnreadableReply
)
