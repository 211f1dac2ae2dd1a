"""What the journal says about trading. Each record is a decision already made; `Ledger` folds them.

Tags and the order of fields are the stored format. A new field goes last and has a default, which it keeps
until the group's level has risen.
"""

from decimal import Decimal
from typing import ClassVar

from msgspec import Struct

from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.broker_messages import Holding, Report, Source
from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.order import Order, Progress, State
from tradenet.core.trading.release_levels import ACCOUNT_LEVEL, FIRST_LEVEL
from tradenet.core.trading.state.position import Held, Ratio


class Record(Struct, frozen=True, array_like=True, gc=False):
    """The base of every trading record. `at_ms` is the Queen's wall clock when she made it."""

    LEVEL: ClassVar[int] = FIRST_LEVEL  # From which a group may journal it.

    at_ms: int


class AccountRecord(Record, frozen=True):
    """The base of the records that a group may journal only from `ACCOUNT_LEVEL` on."""

    LEVEL: ClassVar[int] = ACCOUNT_LEVEL


class Advised(Record, frozen=True, tag=1):
    """A new order: preapproved, refused or foreign. A preapproved replacement also cancels its target."""

    order: Order


class Released(Record, frozen=True, tag=2):
    """An order is cleared to go to the broker.

    Once this is committed, the Queen who wrote it may write the order to the broker, once.
    """

    id: str
    quantity: Decimal


class Withdrawn(Record, frozen=True, tag=3):
    """The end of an order that was certainly never written to the broker."""

    id: str
    state: State
    reason: str


class Reported(Record, frozen=True, tag=4):
    """The broker has reported on an order."""

    id: str
    report: Report
    estimate: Decimal | None = None  # The price for fills that the report gives none for.


class MarkedUnknown(Record, frozen=True, tag=5):
    """An order becomes `unknown`: it was released, and the broker has not accounted for it."""

    id: str
    reason: str
    copy_refused: bool = False


class CancelWanted(Record, frozen=True, tag=6):
    """Somebody has asked to cancel an order. It stays open until it is withdrawn or the broker ends it."""

    id: str
    by: str
    reason: str = ""  # If it is the Queen's own wish, and one that the advisor would not expect.


class Remarked(Record, frozen=True, tag=7):
    """Something to show beside an order that changes nothing else."""

    id: str
    reason: str


class Resolved(Record, frozen=True, tag=8):
    """The operator says that an unknown order was never placed."""

    id: str
    by: str


class LimitsSet(Record, frozen=True, tag=9):
    """New limits take the place of the old ones."""

    limits: Limits
    by: str


class Halted(Record, frozen=True, tag=10):
    """Trading is halted: advice is denied until somebody resumes."""

    reason: str
    by: str = ""  # Empty if the Queen did it herself.


class Resumed(Record, frozen=True, tag=11):
    """A halt is lifted, and the alarms that wait for a `resume` are cleared."""

    by: str


class DayOpened(Record, frozen=True, tag=12):
    """A trading day begins, from these marks. `DayTurned` takes its place from `ACCOUNT_LEVEL` on."""

    day: int
    index: int  # Whatever changes on this day does so in a later entry than this.
    marks: dict[str, Decimal]


class HoldingsAdopted(Record, frozen=True, tag=13):
    """The broker's positions, where they differ from ours. From `ACCOUNT_LEVEL` on, only the notice."""

    holdings: list[Holding]
    notice: str


class Adopted(Record, frozen=True, tag=14):
    """An order from a rival Queen's journal, in place of whatever record we had of it."""

    order: Order
    supersedes: str = ""


class ConflictSeen(Record, frozen=True, tag=15):
    """Two Queens have been at work at once. This raises the Queen Conflict Alarm."""

    text: str


class Charged(Record, frozen=True, tag=16):
    """A commission. It takes the place of any earlier one for the same fill."""

    id: str
    execution_id: str
    amount: Decimal
    currency: str


class ParentUpdated(Record, frozen=True, tag=17):
    """What an algorithm has decided about its parent."""

    id: str
    state: State
    reason: str
    quantity: Decimal
    progress: Progress


class Paused(Record, frozen=True, tag=18):
    """A parent is paused, or let run again."""

    id: str
    is_paused: bool
    by: str


class Netted(Record, frozen=True, tag=19):
    """Two advisors' targets have traded with each other, inside the group.

    It is one record, so that no crash can leave half of it.
    """

    buyer: str
    seller: str
    quantity: Decimal
    price: Decimal


class LevelRaised(Record, frozen=True, tag=20):
    """The group's level rises, since every manager, witness and guard has shown this one.

    Records that need it may follow.
    """

    level: int


class Mark(Struct, frozen=True, array_like=True, gc=False):
    """The price at which an instrument is valued, with its source and its time."""

    key: str
    price: Decimal
    source: Source
    at_ms: int  # When the price held. 0 if nobody knows.
    close: Decimal | None = None  # The broker's previous close, if today's profit is to start from it.


class Marked(AccountRecord, frozen=True, tag=21):
    """The marks of positions, and the exchange rates, that have changed."""

    marks: list[Mark]
    rates: dict[str, Decimal]
    loss_reached: Decimal


class DayTurned(AccountRecord, frozen=True, tag=22):
    """One trading day ends, with its results, and `day` begins."""

    day: int
    index: int  # This record, and whatever changes on this day, is in a later entry than this.
    results: list[DayResult]  # Of the day that has ended.


class DayRenamed(AccountRecord, frozen=True, tag=23):
    """The day goes on under another date, because a clock is wrong or has been."""

    day: int


class HoldingsAsked(AccountRecord, frozen=True, tag=24):
    """What came of asking the broker for its positions, the first time and when it first gave them."""

    were_given: bool


class Adjusted(AccountRecord, frozen=True, tag=25):
    """The broker's position in one instrument, where fills do not account for it."""

    instrument: Instrument
    quantity: Decimal
    price: Decimal | None  # The mark, at which the difference is booked.
    cost: Decimal | None  # The broker's average price.
    is_first: bool  # It was held before today, or before the group first looked.
    notice: str
    is_paid_for: bool  # The broker's average price shows that it was no split.


class Split(AccountRecord, frozen=True, tag=26):
    """A stock has split. Its position, the advisors' own positions and its parents are scaled."""

    key: str
    ratio: Ratio
    quantity: Decimal  # The broker's position after it.
    held: Held  # What was split. Later fills were in the new shares already.
    cost: Decimal | None  # The broker's average price.
    takes_back: bool = False  # The position's last adjustment was this split.


class Amended(AccountRecord, frozen=True, tag=27):
    """The broker has a working order with other terms than the journal's."""

    id: str
    quantity: Decimal
    limit: Decimal | None
    stop: Decimal | None
    tif: TimeInForce
    cancel_group: str
    filled: Decimal | None = None  # If the broker has restated its fills in the shares of a split.


class Forgotten(AccountRecord, frozen=True, tag=28):
    """The end of an order that the broker once had and no longer knows, and that has left no position."""

    id: str


class ResolvedFilled(AccountRecord, frozen=True, tag=29):
    """The operator says that an unknown order has filled, by so much and at this price."""

    id: str
    by: str
    quantity: Decimal  # In all.
    price: Decimal  # The average.


class ExitNoted(AccountRecord, frozen=True, tag=30):
    """A waiting order has become an exit, since the position that it would reduce has grown."""

    id: str


class PositionAgreed(AccountRecord, frozen=True, tag=31):
    """The broker's list agrees with the journal's position, where there is something to note about that."""

    key: str
    cost: Decimal | None  # The broker's average price, if it differs from ours. It will show a split.


TradingRecord = (
    Advised
    | Released
    | Withdrawn
    | Reported
    | MarkedUnknown
    | CancelWanted
    | Remarked
    | Resolved
    | LimitsSet
    | Halted
    | Resumed
    | DayOpened
    | HoldingsAdopted
    | Adopted
    | ConflictSeen
    | Charged
    | ParentUpdated
    | Paused
    | Netted
    | LevelRaised
    | Marked
    | DayTurned
    | DayRenamed
    | HoldingsAsked
    | Adjusted
    | Split
    | Amended
    | Forgotten
    | ResolvedFilled
    | ExitNoted
    | PositionAgreed
)
