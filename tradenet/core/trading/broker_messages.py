"""What the Queen says to a broker and hears from it, whatever protocol the broker speaks."""

from collections.abc import Sequence
from decimal import Decimal
from enum import Enum, StrEnum

from msgspec import Struct

from tradenet.core.trading.advice import Side, TimeInForce
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.values import ZERO
from tradenet.core.trading.venues import Venue

MAX_DEPTH_LEVELS = 50  # Asked for on each side.

Levels = Sequence[tuple[Decimal, Decimal]]  # Prices above zero, and sizes.


class BrokerCapabilities(Struct, frozen=True):
    """What a broker can do and what it allows, as the operator and the broker's adapter describe it."""

    session: str = ""  # Managers with equal values share one login, which only the Queen may use.
    account: str = ""
    dedup: bool = False  # It refuses a repeated order number, from any of the group's sessions.
    rate: int = 0  # The most orders, cancels and queries that it takes in any second; 0 is no bound.
    session_timeout_ms: int = 60_000  # How long it keeps a silent session logged on.
    kinds: frozenset[Kind] = frozenset({Kind.STOCK})  # What can be traded there.
    looks_up: bool = False  # Advice waits for the answer to a `LookUp`, so that no released order has to.
    offers_holdings: bool = True  # If it certainly will not answer `AskHoldings`, nothing waits for that.
    venues: tuple[Venue, ...] = ()
    gives_holdings: bool = False  # It is known to answer `AskHoldings`, so its silence is a fault.
    max_quoted_holdings: int = 0  # How many holdings get quotes, if those are scarce. 0 is no bound.


class Checked(StrEnum):
    """Whether the group's positions are being compared with the broker's."""

    CHECKED = "checked"
    AWAITED = "awaited"  # The broker has yet to answer, or there is no connection.
    UNKNOWN = "unknown"  # It normally gives them, and now does not.
    UNCHECKED = "unchecked"  # It has never given them.


class Mode(Enum):
    """What a manager wants of its broker connection."""

    OFF = "off"
    PROBE = "probe"  # Find out whether the broker can be reached, without logging on.
    ON = "on"  # Log on, and do so again whenever the connection breaks.


class Place(Struct, frozen=True, gc=False):
    """Place an order under this number. Answered by `OrderReport`s, or by `Duplicate`."""

    number: str
    instrument: Instrument
    side: Side
    quantity: Decimal
    limit: Decimal | None
    stop: Decimal | None
    tif: TimeInForce
    session: str = ""  # The venue whose own session carries it. Empty for the broker's.


class Cancel(Struct, frozen=True, gc=False):
    """Cancel the order with this number. Answered by an `OrderReport`, or by `CancelRefused`."""

    number: str
    request_number: str  # As unique as an order number.
    instrument: Instrument
    side: Side
    quantity: Decimal
    broker_id: str
    session: str = ""


class Query(Struct, frozen=True, gc=False):
    """Ask for one order's status. Answered by a `Report` with `solicited` set, or by `NotFound`."""

    number: str
    instrument: Instrument
    side: Side
    broker_id: str
    session: str = ""


class Subscribe(Struct, frozen=True):
    """Ask for an instrument's quotes.

    Answered by `Quote`s for as long as the connection lasts, by `NoQuote`, or not at all. After a `NoQuote`
    it is sent again, now and then.
    """

    instrument: Instrument


class Unsubscribe(Struct, frozen=True):
    """Stop an instrument's quotes. It is not answered, and a few more quotes may come."""

    instrument: Instrument


class SubscribeDepth(Struct, frozen=True):
    """Ask for an instrument's order book at one venue.

    Answered by `Depth`s, the first a snapshot, by `NoDepth`, or not at all. A repeat starts it afresh.

    For a destination of the broker's, the instrument's exchange is the venue's name.
    """

    instrument: Instrument
    venue: str


class UnsubscribeDepth(Struct, frozen=True):
    """Stop an instrument's order book at one venue."""

    instrument: Instrument
    venue: str


class OpenSessions(Struct, frozen=True):
    """Log on to the venues that have sessions of their own, for as long as the broker's connection lasts.

    Only a Queen says this, so managers may share those logins. Answered by `SessionChanged`s.
    """


class LookUp(Struct, frozen=True):
    """Ask for a contract's details.

    Answered by `Listing`, or not at all. It is paced like a query, and only sent if
    `BrokerCapabilities.looks_up` is set.
    """

    instrument: Instrument


class AskHoldings(Struct, frozen=True):
    """Ask for all of the account's positions.

    Answered by `Holdings`, by `NoHoldings`, or not at all. One that is not answered is sent again.
    """


class MassStatusRequest(Struct, frozen=True):
    """Ask for a report on every order in the account, as an adapter does by itself when it logs on."""


Command = (
    Place
    | Cancel
    | Query
    | Subscribe
    | Unsubscribe
    | SubscribeDepth
    | UnsubscribeDepth
    | OpenSessions
    | LookUp
    | AskHoldings
    | MassStatusRequest
)


class Connected(Struct, frozen=True):
    """Logged on. Commands can be sent."""


class Disconnected(Struct, frozen=True):
    """A connection ended, or an attempt at one failed."""

    reason: str


class Probed(Struct, frozen=True):
    """The result of `Mode.PROBE`: whether the broker can be reached."""

    reachable: bool


class Status(StrEnum):
    """An order's state as the broker reports it."""

    WORKING = "working"  # Anything that can still fill: pending, partly filled, suspended.
    FILLED = "filled"
    CANCELLED = "cancelled"
    REJECTED = "rejected"
    EXPIRED = "expired"
    DONE_FOR_DAY = "done_for_day"  # The end of any order but a good-till-cancelled one.


class Execution(Struct, frozen=True, array_like=True, gc=False):
    """One fill, with the broker's id for it."""

    id: str
    quantity: Decimal
    price: Decimal


class Report(Struct, frozen=True, array_like=True, gc=False):
    """The broker's view of one order. Its numbers are finite and not negative."""

    number: str  # Of the order, never of a request to cancel it. Empty if a foreign order has none.
    status: Status
    broker_id: str = ""
    filled: Decimal = ZERO  # In all, so far.
    average_price: Decimal = ZERO  # Of all its fills. Zero if the broker has not said.
    execution: Execution | None = None  # The fill that this report announces.
    reason: str = ""
    solicited: bool = False  # It answers a query, rather than announcing a change.
    correction: bool = False  # A fill was taken back or corrected, so `filled` may have gone down.


class OrderReport(Struct, frozen=True, gc=False):
    """A `Report`, with the order's terms as the broker gives them.

    Those terms are all that we ever learn of a foreign order.
    """

    report: Report
    symbol: str = ""
    side: Side | None = None
    quantity: Decimal | None = None
    limit: Decimal | None = None
    instrument: Instrument | None = None  # If the broker says more of it than its symbol.
    stop: Decimal | None = None
    tif: TimeInForce | None = None  # Anything that outlasts its day is `gtc`.
    cancel_group: str = ""  # Shared by orders of which a fill of one cancels the rest.


class Commission(Struct, frozen=True, array_like=True):
    """The broker's charge for one fill.

    It comes after the fill's report. If it comes again under the same id, the later amount stands.
    """

    number: str
    broker_id: str
    execution_id: str  # The same for a fill and its corrections.
    amount: Decimal  # Negative for a rebate.
    currency: str


class Listing(Struct, frozen=True):
    """The broker's details of a contract, or why it cannot be traded. It answers a `LookUp`."""

    instrument: Instrument  # As it was asked for.
    refusal: str = ""  # Why it cannot be traded: it is unknown, or ambiguous.
    multiplier: int = 1
    currency: str = ""
    ticks: tuple[tuple[Decimal, Decimal], ...] = ()  # From this price up, this step. Lowest first.
    expiry: str = ""  # As holdings and reports will name it, so that one contract is one position.
    exchange: str = ""  # Where the advice named none and the contract needs one.
    trading_class: str = ""


class Cash(Struct, frozen=True):
    """The account's cash balances."""

    balances: dict[str, Decimal]  # By currency.


class Rates(Struct, frozen=True):
    """The broker's exchange rates, all of them each time."""

    values: dict[str, Decimal]  # What one unit of each currency is worth in any one currency. Above zero.


class NotFound(Struct, frozen=True):
    """The broker does not have the order now. It may yet arrive."""

    number: str


class Duplicate(Struct, frozen=True):
    """The broker refused an order because it has seen its number before."""

    number: str


class CancelRefused(Struct, frozen=True):
    """The broker refused to cancel the order with this number."""

    number: str
    reason: str


class Source(StrEnum):
    """Where a price is from, best first."""

    LIVE = "live"  # The broker's quote.
    PROVIDER = "provider"
    BROKER = "broker"  # Its own valuation of a holding.
    DELAYED = "delayed"
    JOURNAL = "journal"  # One of those above, as a Queen last journalled it.
    FILL = "fill"
    FIXED = "fixed"  # From the limits file.


class Quote(Struct, frozen=True, gc=False):
    """An instrument's best bid and ask, and its last trade.

    A price is None if there is none. Zero is a price, such as the bid for a worthless option.
    """

    key: str  # `Instrument.key`, as it was asked for.
    bid: Decimal | None
    ask: Decimal | None
    last: Decimal | None = None
    age_ms: int = 0  # On arrival. That of a delayed quote includes its delay.
    source: Source = Source.LIVE  # Or `PROVIDER`, or `DELAYED`.
    close: Decimal | None = None  # Of the previous session.


class Valued(Struct, frozen=True, gc=False):
    """The price at which the broker values a holding. It comes unasked."""

    instrument: Instrument
    price: Decimal  # Of one unit, without the multiplier. It may be zero.


class NoQuote(Struct, frozen=True):
    """The subscription was refused or has ended, and no delayed quote is to be had either."""

    key: str


class Depth(Struct, frozen=True, gc=False):
    """One venue's book: all of it, or the levels that have changed, where a size of 0 is one that is gone."""

    key: str  # `Instrument.key`, as it was asked for.
    venue: str
    is_snapshot: bool
    bids: Levels = ()
    asks: Levels = ()
    trades: Sequence[Decimal] = ()  # The prices of public trades since the last. Never one from before.
    age_ms: int = 0  # On arrival.


class NoDepth(Struct, frozen=True):
    """A venue's book can no longer be trusted.

    If it is only stale, the next `Depth` mends it. Otherwise the subscription has ended.
    """

    key: str
    venue: str
    reason: str
    is_stale: bool = False


class SessionChanged(Struct, frozen=True):
    """A venue's own session has logged on, or has ended, and its subscriptions with it."""

    venue: str
    is_up: bool
    reason: str = ""


class Holding(Struct, frozen=True, array_like=True):
    """One position, as the broker lists it."""

    symbol: str  # `Instrument.key`
    quantity: Decimal  # Negative when short.
    price: Decimal | None  # The broker's present valuation of one unit, without the multiplier.
    instrument: Instrument | None = None  # None for a stock in the account's currency.
    cost: Decimal | None = None  # The average price that was paid, likewise.
    close: Decimal | None = None  # The previous session's price, likewise.


class Holdings(Struct, frozen=True):
    """Every position of the account, as it is now. Two contracts may share a symbol, and are two rows."""

    positions: tuple[Holding, ...]
    unreadable: tuple[str, ...] = ()  # For each row that could not be read: its name, its family, or "".
    is_partial: bool = False  # The list has not ended, so `unreadable` has "" too.


class NoHoldings(Struct, frozen=True):
    """The broker refused to list its positions."""

    reason: str


class HoldingsChanged(Struct, frozen=True):
    """The broker has announced that a position is not what it last listed."""


Event = (
    Connected
    | Disconnected
    | Probed
    | OrderReport
    | NotFound
    | Duplicate
    | CancelRefused
    | Quote
    | NoQuote
    | Depth
    | NoDepth
    | SessionChanged
    | Holdings
    | NoHoldings
    | HoldingsChanged
    | Valued
    | Rates
    | Commission
    | Listing
    | Cash
)
