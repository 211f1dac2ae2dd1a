"""An order as the journal knows it, and the states that it can pass through."""

from decimal import Decimal
from enum import StrEnum

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.trading.advice import Advice, Side, TimeInForce
from tradenet.core.trading.algo_plan import Algo, Plan
from tradenet.core.trading.instrument import Instrument, Kind
from tradenet.core.trading.values import ZERO, trimmed
from tradenet.errors import BrokenInvariant


class State(StrEnum):
    """Where an order stands. `TRANSITIONS` lists the moves that are allowed."""

    PREAPPROVED = "preapproved"  # Within the limits, and numbered.
    SENT = "sent"  # Released: it may have reached the broker.
    WORKING = "working"
    FILLED = "filled"
    CANCELLED = "cancelled"
    DENIED = "denied"  # By our limits.
    REJECTED = "rejected"  # By the broker.
    EXPIRED = "expired"
    UNAVAILABLE = "unavailable"  # This group never released it and never will; another group may.
    UNKNOWN = "unknown"  # Released, and the broker has not said what became of it.


OPEN = frozenset({State.PREAPPROVED, State.SENT, State.WORKING, State.UNKNOWN})

_AT_BROKER = {State.WORKING, State.FILLED, State.CANCELLED, State.REJECTED, State.EXPIRED}

TRANSITIONS: dict[State, set[State]] = {
    State.PREAPPROVED: {State.SENT, State.CANCELLED, State.DENIED, State.EXPIRED, State.UNAVAILABLE},
    State.SENT: _AT_BROKER | {State.UNKNOWN},
    State.WORKING: _AT_BROKER | {State.UNKNOWN},
    State.UNKNOWN: _AT_BROKER | {State.SENT},  # Sent again only to a broker that refuses duplicates.
    State.CANCELLED: _AT_BROKER,  # A fill that crossed the cancel, or a resolved order that turns up.
    State.EXPIRED: _AT_BROKER,  # Likewise, and one that the broker seemed to have forgotten.
    State.REJECTED: {State.FILLED},
    State.FILLED: _AT_BROKER,  # The broker took a fill back, or contradicts the operator.
    State.DENIED: set(),
    State.UNAVAILABLE: set(),
}

_ENDS = {State.FILLED, State.CANCELLED, State.DENIED, State.REJECTED, State.EXPIRED}

# A parent is preapproved until its first children are at the broker, and unknown while one of them is.
PARENT_TRANSITIONS: dict[State, set[State]] = {state: set() for state in State} | {
    State.PREAPPROVED: _ENDS | {State.WORKING, State.UNKNOWN},
    State.WORKING: _ENDS | {State.UNKNOWN},
    State.UNKNOWN: _ENDS | {State.WORKING},
}


class Progress(Struct, frozen=True, array_like=True):
    """How far a parent has come: all that its algorithm remembers, apart from its open children."""

    side: Side | None  # For a target, the way to it. None for quotes on both sides.
    began_ms: int
    children: int = 0
    misses: int = 0  # Children in a row that have come to nothing.
    excluded: tuple[str, ...] = ()  # Venues that have rejected a child.
    refusal: str = ""  # What the last of them said.
    is_paused: bool = False
    is_triggered: bool = False
    has_succeeded: bool = False  # A replacement has taken over from the parent that it replaces.
    ending: State | None = None  # What it will be once its children are gone.
    slices: int = 0  # How many of a TWAP's slices have begun.
    due: Decimal = ZERO  # How much a TWAP should have traded by the end of its latest slice.
    bought: Decimal = ZERO
    sold: Decimal = ZERO
    value: Decimal = ZERO  # Of the fills on its own side.
    quotes_filled: tuple[Decimal, ...] = ()  # For each bid, and then each ask.


class Order(Struct, frozen=True, array_like=True, gc=False):
    """One order: its advice, its state and its fills. It never changes; each record makes a new copy.

    A parent is an algorithm or an intention. It trades through children, which are ordinary orders.
    """

    advice: Advice
    advisor: str  # Empty for a foreign order: one that the broker has and the group did not place.
    number: str  # Empty if it was refused before it was numbered.
    state: State
    quantity: Decimal  # The advice's, less whatever the order that it replaces had filled.
    advised_ms: int
    updated_ms: int
    expires_at_ms: int = 0
    price: Decimal | None = None  # What the limits took one unit to be worth.
    replaces: str = ""
    reason: str = ""
    filled: Decimal = ZERO
    cost: Decimal = ZERO  # The sum of quantity times price over its fills.
    executed: Decimal = ZERO  # The sum of the fills that were announced, as opposed to seen in a total.
    executions: tuple[str, ...] = ()  # The ids of its latest fills.
    released_ms: int = 0  # When it was first released.
    releases: int = 0
    broker_id: str = ""
    acknowledged: bool = False  # The broker has said that it has it.
    copy_refused: bool = False  # The broker refused a second copy, which says nothing of the first.
    cancelling: bool = False
    replaced_by: str = ""
    resolved: bool = False  # Closed on the operator's word or the Queen's, not the broker's.
    asked_for: Instrument | None = None  # As advised, if the advice now holds the broker's fuller version.
    charges: tuple[tuple[str, Decimal], ...] = ()  # Commissions, by the id of the fill.
    parent: str = ""  # The id of the order whose child it is.
    venue: str = ""  # Of a child.
    has_session: bool = False  # It goes by that venue's own session, whatever a later Queen's settings say.
    progress: Progress | None = None  # Of a parent, which itself never goes to the broker.
    # These keep their defaults until the group reaches `ACCOUNT_LEVEL`.
    estimated: Decimal = ZERO  # The part of `filled` for which the broker has given no price.
    estimated_cost: Decimal = ZERO  # The part of `cost` that stands for it.
    cancel_group: str = ""  # Of a foreign order: a fill of one that shares it cancels the rest.
    cancel_reason: str = ""  # Why the Queen is cancelling it of her own accord.
    is_exit: bool = False  # It waits to reduce a position, and could do no more than that when it was noted.
    original: Advice | None = None  # As advised, if a split or the broker has changed its terms since.

    @property
    def id(self) -> str:
        return self.advice.id

    @property
    def side(self) -> Side | None:
        """The way that it trades. None for quotes on both sides."""
        return self.advice.side if self.progress is None else self.progress.side

    @property
    def algo(self) -> str | None:
        return None if self.advice.plan is None else self.advice.plan.algo

    @property
    def session(self) -> str:
        """The venue whose own session carries it. Empty for the broker's session."""
        return self.venue if self.has_session else ""

    @property
    def plan(self) -> Plan:
        """The algorithm or intention of an order that must be a parent."""
        if self.advice.plan is None:
            raise BrokenInvariant(f"{self.id} is not a parent, yet was taken for one")
        return self.advice.plan

    @property
    def parent_progress(self) -> Progress:
        """The `progress` of an order that must be a parent."""
        if self.progress is None:
            raise BrokenInvariant(f"{self.id} is not a parent, yet was taken for one")
        return self.progress

    @property
    def as_advised(self) -> Advice:
        """The advice with the instrument that its advisor named, before the broker filled in details."""
        return self.advice if self.asked_for is None else replace(self.advice, instrument=self.asked_for)

    @property
    def is_stop(self) -> bool:
        """Whether it is a stop order, a stop-limit order or a `stop-loss` parent."""
        plan = self.advice.plan
        return self.advice.stop is not None or (plan is not None and plan.algo == Algo.STOP_LOSS)

    @property
    def is_cash(self) -> bool:
        """Whether it is somebody else's trade in a currency, which converts cash and opens no position."""
        return not self.advisor and self.advice.instrument.kind == Kind.FX

    @property
    def may_rest(self) -> bool:
        """Whether it can wait at the broker: it has a limit or a stop, and is `day` or `gtc`."""
        advice = self.advice
        has_price = advice.limit is not None or advice.stop is not None
        return has_price and advice.tif in (TimeInForce.DAY, TimeInForce.GTC)

    @property
    def lacks_estimate(self) -> bool:
        """Whether it has fills for which there is neither the broker's price nor an estimate."""
        return bool(self.estimated and not self.estimated_cost)

    @property
    def is_open(self) -> bool:
        return self.state in OPEN

    @property
    def remaining(self) -> Decimal:
        """How much may still be filled."""
        return self.quantity - self.filled if self.state in OPEN and self.quantity >= self.filled else ZERO

    @property
    def average_price(self) -> Decimal | None:
        """The average price of its fills. None if there are none, or if one has no price at all."""
        return trimmed(self.cost / self.filled) if self.filled and not self.lacks_estimate else None

    @property
    def commission(self) -> Decimal:
        return sum((amount for _, amount in self.charges), ZERO) if self.charges else ZERO
