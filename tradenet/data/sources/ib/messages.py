"""The source's requests to a gateway, and its replies. None of them can place an order."""

from datetime import datetime

from msgspec import Struct

from tradenet.brokers.ib.contracts import Contract
from tradenet.brokers.ib.replies import DepthRow, GatewayNotice, Liveness, SizeTick, Tick
from tradenet.brokers.ib.requests import AskDepth, AskDetails, AskTicks, AskTime, StopDepth, StopTicks
from tradenet.data.rows import Bar

NO_ID = -1


class AllowDelayedPrices(Struct, frozen=True):
    """Accept delayed prices. Live ones still come wherever the account has them."""


class AskBars(Struct, frozen=True):
    """Ask for historical bars."""

    id: int
    contract: Contract
    series: str  # IB's whatToShow.
    size: str
    duration: str
    end: datetime | None  # None is now.
    regular_hours: bool


class StopBars(Struct, frozen=True):
    """Withdraw a request for bars."""

    id: int


class AskPrices(Struct, frozen=True):
    """Subscribe to a contract's prices."""

    id: int
    contract: Contract
    open_interest: bool = False


class AskProviders(Struct, frozen=True):
    """List the account's news providers."""

    id: int


class AskHeadlines(Struct, frozen=True):
    """List the latest headlines about a contract."""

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
    """The gateway has accepted the logon."""

    id: int = NO_ID


class GatewayTime(Struct, frozen=True):
    """The gateway has told the time, so all that it said before has arrived."""

    id: int = NO_ID


class ContractFound(Struct, frozen=True):
    """One contract that a search has found."""

    id: int
    contract: Contract
    zone: str  # Of its exchange.


class Bars(Struct, frozen=True):
    """The answer to `AskBars`."""

    id: int
    bars: list[Bar]  # Within a day, in UTC.


class Providers(Struct, frozen=True):
    """The answer to `AskProviders`."""

    id: int
    names: dict[str, str]  # By code.


class Headline(Struct, frozen=True):
    """One row of the answer to `AskHeadlines`."""

    id: int
    time: datetime
    provider: str
    text: str


class RequestEnd(Struct, frozen=True):
    """The last reply to a request."""

    id: int


class UnreadableReply(Struct, frozen=True):
    """A message that could not be decoded. Its `id` is `NO_ID` if no request can be blamed."""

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
