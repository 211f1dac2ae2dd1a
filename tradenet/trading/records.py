"""What the journal says about trading. Each record is a decision already made; `Ledger` folds them.

Tags and the order of fields are the stored format. A new field goes last and has a default.
"""

from decimal import Decimal

from msgspec import Struct

from tradenet.trading.broker import Holding, Report
from tradenet.trading.limits import Limits
from tradenet.trading.order import Order, Progress, State


class Record(Struct, frozen=True, array_like=True, gc=False):
    at_ms: int


class Advised(Record, frozen=True, tag=1):
    """A new order: preapproved, refused or foreign. A preapproved replacement also cancels its target."""

    order: Order


class Released(Record, frozen=True, tag=2):
    """Once this is committed, the Queen who wrote it may write the order to the broker, once."""

    id: str
    quantity: Decimal


class Withdrawn(Record, frozen=True, tag=3):
    """The end of an order that was certainly never written to the broker."""

    id: str
    state: State
    reason: str


class Reported(Record, frozen=True, tag=4):
    id: str
    report: Report


class Doubted(Record, frozen=True, tag=5):
    id: str
    reason: str
    copy_refused: bool = False


class CancelWanted(Record, frozen=True, tag=6):
    id: str
    by: str


class Remarked(Record, frozen=True, tag=7):
    """Something to show beside an order that changes nothing else."""

    id: str
    reason: str


class Resolved(Record, frozen=True, tag=8):
    id: str
    by: str


class LimitsSet(Record, frozen=True, tag=9):
    limits: Limits
    by: str


class Halted(Record, frozen=True, tag=10):
    reason: str
    by: str = ""  # Empty if the Queen did it herself.


class Resumed(Record, frozen=True, tag=11):
    by: str


class DayOpened(Record, frozen=True, tag=12):
    day: int
    index: int  # Whatever changes on this day does so in a later entry than this.
    marks: dict[str, Decimal]


class HoldingsAdopted(Record, frozen=True, tag=13):
    """The broker's positions, where they differ from ours."""

    holdings: list[Holding]
    notice: str


class Adopted(Record, frozen=True, tag=14):
    """An order from a rival Queen's journal, in place of whatever record we had of it."""

    order: Order
    supersedes: str = ""


class ConflictSeen(Record, frozen=True, tag=15):
    text: str


class Charged(Record, frozen=True, tag=16):
    """A commission. It takes the place of any earlier one for the same fill."""

    id: str
    execution_id: str
    amount: Decimal
    currency: str


class Steered(Record, frozen=True, tag=17):
    """What an algorithm has decided about its parent."""

    id: str
    state: State
    reason: str
    quantity: Decimal
    progress: Progress


class Paused(Record, frozen=True, tag=18):
    id: str
    is_paused: bool
    by: str


class Netted(Record, frozen=True, tag=19):
    """Two targets have met. It is one record, so that no crash can leave half of it."""

    buyer: str
    seller: str
    quantity: Decimal
    price: Decimal


class LevelRaised(Record, frozen=True, tag=20):
    """Every manager, witness and guard has shown this level. Records that need it may follow."""

    level: int


TradingRecord = (
    Advised
    | Released
    | Withdrawn
    | Reported
    | Doubted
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
    | Steered
    | Paused
    | Netted
    | LevelRaised
)
