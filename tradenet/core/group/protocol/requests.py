"""What a member asks of the group, and what it is told.

A client keeps a link to every manager and sends to the one whose `LeaderHint` leads the highest epoch. Any
other manager drops what only the Queen can answer. Whenever the leader or its link changes, the client
sends all that is unanswered again, so every request is safe to repeat.
"""

from decimal import Decimal

from msgspec import Struct

from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.algo_plan import REPLACEABLE_TERMS
from tradenet.core.trading.broker_messages import Checked, Quote, Source
from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order
from tradenet.core.trading.release_levels import ACCOUNT_LEVEL, FIRST_LEVEL

LEADER_HINT_INTERVAL_MS = 1000
ROUTE_HOLD_MS = 3000
MAX_ADVICE_A_BATCH = 256
MAX_WAITING_ADVICE = 2048  # For one link. A client that has more unanswered than this is cut off.


class _ClientMessage(Struct, frozen=True, array_like=True):
    pass


class Advise(_ClientMessage, frozen=True, tag="Advise"):
    """Answered by `Updates` until the order is final, or by `Conflict`."""

    advice: Advice
    advised_ms: int  # The advisor's clock when it first had the advice; expiry counts from here.


class Replace(_ClientMessage, frozen=True, tag="Replace"):
    """Advice to cancel `target` and place its remainder anew. Answered like `Advise`."""

    id: str
    target: str
    limit: Decimal | None
    quantity: Decimal | None
    advised_ms: int
    expires_ms: int
    disclosed: Decimal | None = None  # These two are for a parent.
    trigger: Decimal | None = None

    @property
    def terms(self) -> dict[str, object]:
        """The terms of a parent's plan that it changes."""
        return {name: value for name in REPLACEABLE_TERMS if (value := getattr(self, name)) is not None}


class Batch(_ClientMessage, frozen=True, tag="Batch"):
    """The only way in which `Advise` and `Replace` cross the wire. The signature goes into the journal."""

    body: bytes  # A list of them, in MessagePack.
    signature: bytes


class Call(_ClientMessage, frozen=True):
    """A request whose answer repeats the client's number for it. Any of them may get a `Refusal`."""

    call: int


class CancelOrder(Call, frozen=True, tag="CancelOrder"):
    """Answered by `Done` once the wish is committed, and by `Updates` until the order is final."""

    id: str


class Pause(Call, frozen=True, tag="Pause"):
    """Answered by `Done` once it is committed."""

    id: str
    is_paused: bool


class Resolve(Call, frozen=True, tag="Resolve"):
    """Answered by `Updates` and `Done`."""

    id: str


class ResolveFilled(Call, frozen=True, tag="ResolveFilled"):
    """Answered by `Updates` and `Done`."""

    id: str
    quantity: Decimal  # All that the order has filled.
    price: Decimal  # The average.


class AskStatus(Call, frozen=True, tag="AskStatus"):
    """Answered by `GroupStatus`, by any manager or witness."""


class AskOrders(Call, frozen=True, tag="AskOrders"):
    """Answered by `OrderPage`s."""

    cursor: int = 0


class AskAccount(Call, frozen=True, tag="AskAccount"):
    """Answered by `Statement`."""


class AskHistory(Call, frozen=True, tag="AskHistory"):
    """Answered by `HistoryPage`. The days are numbered as in `trading.calendar`, and both are included."""

    first_day: int
    last_day: int
    cursor: int = 0


class AskPrice(Call, frozen=True, tag="AskPrice"):
    """Answered by `Price`."""

    instrument: Instrument


class AskRoute(Call, frozen=True, tag="AskRoute"):
    """Answered by `Routed`."""

    instrument: Instrument
    side: Side
    quantity: Decimal
    limit: Decimal | None
    venues: tuple[str, ...]
    waits: bool = False  # For `ROUTE_HOLD_MS` at most, until the answer is other than `heard`.
    heard: tuple[Decimal, Decimal | None] | None = (
        None  # The quantity and its average price, if there was any.
    )


class AskLimits(Call, frozen=True, tag="AskLimits"):
    """Answered by `CurrentLimits`."""


class Watch(Call, frozen=True, tag="Watch"):
    """Answered by `Done`, and by `Updates` of every order for as long as this Queen and link last."""


class SetLimits(Call, frozen=True, tag="SetLimits"):
    limits: Limits


class Halt(Call, frozen=True, tag="Halt"):
    cancel_all: bool = False


class Resume(Call, frozen=True, tag="Resume"):
    pass


class Revoke(Call, frozen=True, tag="Revoke"):
    name: str
    invited: bool = False  # The caller knows that the name was invited, even if it has never connected.


class Handover(Call, frozen=True, tag="Handover"):
    """Answered by `Done`: from the old Queen once it is decided, or from the new one."""

    name: str  # Empty for the first in-sync Backup.
    epoch: int  # The epoch to end, so that a repeated request does not end the next one too.


class ForceTakeover(Call, frozen=True, tag="ForceTakeover"):
    """Sent by a manager's home to its own daemon."""


Calls = (
    CancelOrder
    | Pause
    | Resolve
    | ResolveFilled
    | AskHistory
    | AskStatus
    | AskOrders
    | AskAccount
    | AskPrice
    | AskRoute
    | AskLimits
    | Watch
    | SetLimits
    | Halt
    | Resume
    | Revoke
    | Handover
    | ForceTakeover
)
Request = Advise | Replace | Calls


def level_of(request: Request) -> int:
    """The lowest at which a group, and the manager who is sent it, understands all of a request."""
    if isinstance(request, SetLimits):
        return request.limits.level
    return ACCOUNT_LEVEL if isinstance(request, ResolveFilled | AskHistory) else FIRST_LEVEL


class LeaderHint(_ClientMessage, frozen=True, tag="Beacon"):
    """Sent when a link opens, whenever its content changes, and every `BEACON_INTERVAL_MS`."""

    epoch: int
    leading: bool  # The sender is the Queen of `epoch`.
    addresses: dict[
        str, tuple[str, ...]
    ]  # Of managers and witnesses, by name. Empty if the sender knows of none.
    account: str  # The broker account that the sender's configuration names, if any.
    level: int = FIRST_LEVEL  # The group's, as the sender knows it.


class Updates(_ClientMessage, frozen=True, tag="Updates"):
    """Committed states. To save a message, `sent` is never the first that an advisor hears of its order."""

    orders: list[Order]


class Conflict(_ClientMessage, frozen=True, tag="Conflict"):
    """The advice is malformed, or its id belongs to other advice. Nothing was journalled."""

    id: str
    reason: str


class Forbidden(_ClientMessage, frozen=True, tag="Forbidden"):
    """This member may not give this advice. Nothing was journalled."""

    id: str
    reason: str


class Answer(_ClientMessage, frozen=True):
    call: int


class Done(Answer, frozen=True, tag="Done"):
    pass


class Refusal(Answer, frozen=True, tag="Refusal"):
    reason: str


class MemberRelease(Struct, frozen=True, array_like=True):
    name: str
    role: str
    release: str | None  # Both are None until the member has shown them.
    level: int | None


class GroupStatus(Answer, frozen=True, tag="GroupStatus"):
    epoch: int
    queen: str | None
    backups: list[str]
    in_sync: list[str]
    potential_backups: list[str]
    voters: list[str]
    trading: bool
    can_fail_over: bool
    alarms: list[str]
    level: int = FIRST_LEVEL  # The group's.
    members: list[MemberRelease] = []
    positions: Checked | None = None  # Only a Queen knows.


class OrderPage(Answer, frozen=True, tag="OrderPage"):
    """An order may come more than once; the last is the newest."""

    orders: list[Order]
    last: bool = False  # The list is complete.
    cursor: int | None = None  # If given, ask again from here. If neither is set, more is on its way.


class PositionLine(Struct, frozen=True, array_like=True):
    symbol: str
    quantity: Decimal
    average_price: Decimal | None
    mark: Decimal | None
    open_buys: Decimal
    open_sells: Decimal
    realized: Decimal
    unrealized: Decimal | None
    currency: str = ""  # Of this line's prices and amounts.
    mark_source: Source | None = None
    mark_age_ms: int | None = None  # None if it is not known.
    key: str = ""  # The symbol, with its currency if that is needed to name it.


class Statement(Answer, frozen=True, tag="Statement"):
    account: str
    positions: list[PositionLine]
    gross_exposure: Decimal | None  # None where a price is missing.
    daily_profit: Decimal | None
    open_orders: int
    halted: bool
    cash: dict[str, Decimal] = {}  # By currency, as far as the broker says.
    commissions: dict[str, Decimal] = {}  # Today's.
    currency: str = ""  # Of `gross_exposure` and `daily_profit`.
    day: int | None = None
    checked: Checked | None = None
    obstacles: list[str] = []  # Why opening orders would be denied now, with the remedies.


class HistoryPage(Answer, frozen=True, tag="HistoryPage"):
    results: list[DayResult]  # Today's, so far, are on the last page.
    today: int
    cursor: int | None  # If given, ask again from here.


class Price(Answer, frozen=True, tag="Price"):
    """What the Queen's limits would go by."""

    is_awaited: bool  # She has only just asked her broker; ask again.
    quote: Quote | None
    multiplier: int | None  # None until the broker has listed the future or option.


class Routed(Answer, frozen=True, tag="Routed"):
    vwap: Decimal | None
    orders: list[tuple[str, Decimal, Decimal]]  # The venue, the quantity and the price.
    is_best: bool
    streams: dict[str, str]  # The state of each venue's.


class CurrentLimits(Answer, frozen=True, tag="CurrentLimits"):
    limits: Limits


Reply = (
    LeaderHint
    | Updates
    | Conflict
    | Forbidden
    | Done
    | Refusal
    | GroupStatus
    | OrderPage
    | Statement
    | HistoryPage
    | Price
    | Routed
    | CurrentLimits
)
