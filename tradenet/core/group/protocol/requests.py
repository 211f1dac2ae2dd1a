"""The requests that a client sends to the group, and the replies that it gets.

A client keeps a link to every manager and sends to the one whose `LeaderHint` leads the highest epoch. Any
other manager drops what only the Queen can answer. Whenever the leader or its link changes, the client sends
all that is unanswered again, so every request is safe to repeat.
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
    """Asks for an order. Answered by `Updates` until the order is final, or by `Conflict`."""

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
    """A signed list of `Advise` and `Replace`, which cross the wire in no other way.

    The signature goes into the journal.
    """

    body: bytes  # A list of them, in MessagePack.
    signature: bytes


class Call(_ClientMessage, frozen=True):
    """A request whose answer repeats the client's number for it. Any of them may get a `Refusal`."""

    call: int


class CancelOrder(Call, frozen=True, tag="CancelOrder"):
    """Cancels an order.

    Answered by `Done` once that wish is committed, and by `Updates` until it is final.
    """

    id: str


class Pause(Call, frozen=True, tag="Pause"):
    """Pauses a parent order, or lets it go on. Answered by `Done` once that is committed."""

    id: str
    is_paused: bool


class Resolve(Call, frozen=True, tag="Resolve"):
    """Closes an `unknown` order as never placed. Answered by `Updates` and `Done`."""

    id: str


class ResolveFilled(Call, frozen=True, tag="ResolveFilled"):
    """Closes an `unknown` order that traded, with what it filled. Answered by `Updates` and `Done`."""

    id: str
    quantity: Decimal  # All that the order has filled.
    price: Decimal  # The average.


class AskStatus(Call, frozen=True, tag="AskStatus"):
    """Asks for the roster and the alarms. Any manager or witness answers it, with `GroupStatus`."""


class AskOrders(Call, frozen=True, tag="AskOrders"):
    """Asks for the open orders and today's. Answered by `OrderPage`s."""

    cursor: int = 0


class AskAccount(Call, frozen=True, tag="AskAccount"):
    """Asks for the positions and the totals of the account. Answered by `Statement`."""


class AskHistory(Call, frozen=True, tag="AskHistory"):
    """Asks for the results of a range of days. Answered by `HistoryPage`.

    The days are numbered as in `trading_calendar`, and both ends are included.
    """

    first_day: int
    last_day: int
    cursor: int = 0


class AskPrice(Call, frozen=True, tag="AskPrice"):
    """Asks for the price at which the Queen would check an order. Answered by `Price`."""

    instrument: Instrument


class AskRoute(Call, frozen=True, tag="AskRoute"):
    """Asks how an order would be divided among venues, without placing it. Answered by `Routed`."""

    instrument: Instrument
    side: Side
    quantity: Decimal
    limit: Decimal | None
    venues: tuple[str, ...]
    waits: bool = False  # Hold the answer until it differs from `heard`, for `ROUTE_HOLD_MS` at most.
    heard: tuple[Decimal, Decimal | None] | None = None  # The last answer's quantity and average price.


class AskLimits(Call, frozen=True, tag="AskLimits"):
    """Asks for the limits in force. Answered by `CurrentLimits`."""


class Watch(Call, frozen=True, tag="Watch"):
    """Subscribes to every order. Answered by `Done`, then by `Updates` while this Queen and link last."""


class SetLimits(Call, frozen=True, tag="SetLimits"):
    """Replaces all the limits. Answered by `Done`."""

    limits: Limits


class Halt(Call, frozen=True, tag="Halt"):
    """Stops new orders until `Resume`, and may cancel the open ones. Answered by `Done`."""

    cancel_all: bool = False


class Resume(Call, frozen=True, tag="Resume"):
    """Ends a halt, and clears the alarms about foreign orders and a Queen conflict. Answered by `Done`."""


class Revoke(Call, frozen=True, tag="Revoke"):
    """Shuts a member out, and voids its invitations. Answered by `Done`."""

    name: str
    invited: bool = False  # The caller knows that the name was invited, even if it has never connected.


class Handover(Call, frozen=True, tag="Handover"):
    """Asks the Queen to make another manager Queen.

    The new Queen answers `Done`, when the client repeats the request to her.
    """

    name: str  # Empty for the first in-sync Backup.
    epoch: int  # The epoch to end, so that a repeated request does not end the next one too.


class ForceTakeover(Call, frozen=True, tag="ForceTakeover"):
    """Makes a manager Queen without a vote. Only that manager's own home may send it."""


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
    """Return the lowest level at which a group, and the manager that is sent it, understand a request."""
    if isinstance(request, SetLimits):
        return request.limits.level
    return ACCOUNT_LEVEL if isinstance(request, ResolveFilled | AskHistory) else FIRST_LEVEL


class LeaderHint(_ClientMessage, frozen=True, tag="Beacon"):
    """Tells a client whether the sender is Queen, and where the other managers are.

    It is sent when a link opens, whenever its content changes, and every `LEADER_HINT_INTERVAL_MS`.
    """

    epoch: int
    leading: bool  # The sender is the Queen of `epoch`.
    addresses: dict[str, tuple[str, ...]]  # Of the managers and witnesses that the sender knows, by name.
    account: str  # The broker account that the sender's configuration names, if any.
    level: int = FIRST_LEVEL  # The group's, as the sender knows it.


class Updates(_ClientMessage, frozen=True, tag="Updates"):
    """The committed states of orders.

    To save a message, `sent` is never the first state that an advisor hears of its order.
    """

    orders: list[Order]


class Conflict(_ClientMessage, frozen=True, tag="Conflict"):
    """Refuses advice that is malformed, or whose id belongs to other advice. Nothing was journalled."""

    id: str
    reason: str


class Forbidden(_ClientMessage, frozen=True, tag="Forbidden"):
    """Refuses advice that this member may not give. Nothing was journalled."""

    id: str
    reason: str


class Answer(_ClientMessage, frozen=True):
    """The reply to a `Call`, with that call's number."""

    call: int


class Done(Answer, frozen=True, tag="Done"):
    pass


class Refusal(Answer, frozen=True, tag="Refusal"):
    reason: str


class MemberRelease(Struct, frozen=True, array_like=True):
    """One member's line in `GroupStatus`: its role, and the release that it runs."""

    name: str
    role: str
    release: str | None  # Both are None until the member has shown them.
    level: int | None


class GroupStatus(Answer, frozen=True, tag="GroupStatus"):
    """The roster and the alarms, as the answering member sees them."""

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
    """One page of the list of orders. An order may come more than once, and the last is the newest."""

    orders: list[Order]
    last: bool = False  # The list is complete.
    cursor: int | None = None  # If given, ask again from here. If neither is set, more is on its way.


class PositionLine(Struct, frozen=True, array_like=True):
    """One instrument's line in a `Statement`."""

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
    """The account as it is now: positions, exposure, today's profit and cash."""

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
    """One page of the results of trading days."""

    results: list[DayResult]  # Today's, so far, are on the last page.
    today: int
    cursor: int | None  # If given, ask again from here.


class Price(Answer, frozen=True, tag="Price"):
    """The quote and the multiplier by which the Queen would check an order against the limits."""

    is_awaited: bool  # She has only just asked her broker; ask again.
    quote: Quote | None
    multiplier: int | None  # None until the broker has listed the future or option.


class Routed(Answer, frozen=True, tag="Routed"):
    """The child orders that would fill an `AskRoute` now, and their average price."""

    vwap: Decimal | None
    orders: list[tuple[str, Decimal, Decimal]]  # The venue, the quantity and the price.
    is_best: bool
    streams: dict[str, str]  # The state of each venue's feed.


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
