"""All of a ledger but its orders. The names of the fields are the stored format.

The fields after `level` keep their defaults until the group reaches `ACCOUNT_LEVEL`.
"""

from decimal import Decimal

from msgspec import Struct, field

from tradenet.core.trading.advice import Side
from tradenet.core.trading.day_results import DayResult
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.release_levels import FIRST_LEVEL
from tradenet.core.trading.state.position import Position
from tradenet.core.trading.state.recent_approvals import Throttle
from tradenet.core.trading.values import ZERO


class Activity(Struct, array_like=True, gc=False):
    """What one advisor has done in one instrument today."""

    opening_quantity: Decimal
    paid: Decimal = ZERO  # Without the multiplier.
    commissions: dict[str, Decimal] = {}  # By currency.


class FailedStop(Struct, frozen=True, array_like=True):
    """A stop that has ended unfilled or lost a fill, with the quantity that it leaves unprotected."""

    id: str
    key: str
    side: Side
    quantity: Decimal
    reason: str


class LedgerState(Struct):
    """The limits, the halt switch, the positions and the day, as a checkpoint stores them."""

    limits: Limits = Limits()
    limits_set_ms: int = 0
    halted: str = ""  # Why trading is halted. Empty if it is not.
    switched_ms: int = 0  # When it was last halted or resumed.
    notice: str = ""  # Describes trading that was not ours, until somebody resumes.
    conflict: str = ""  # Likewise, the Queen Conflict Alarm.
    day: int = 0
    day_index: int = 0  # Whatever has changed today is in a later entry of the journal than this.
    last_fill_ms: int = 0
    positions: dict[str, Position] = {}
    resolved: dict[str, int] = {}  # When each order was resolved, for a day or two: it may yet turn up.
    commissions: dict[str, Decimal] = {}  # Today's, by currency.
    throttle: Throttle = field(default_factory=Throttle)
    # Each advisor's own position, which is the sum of its fills, by `advisor_key`. Targets go by it.
    stakes: dict[str, Decimal] = {}
    level: int = FIRST_LEVEL
    activity: dict[str, Activity] = {}  # By `advisor_key`. Other people's orders have the advisor "".
    rates: dict[str, Decimal] = {}  # As last journalled, by a pair of currencies such as EURUSD.
    loss_reached: Decimal = ZERO  # The highest `max_daily_loss` that the journalled marks have reached.
    gives_holdings: bool | None = None  # Whether the broker has ever listed its positions, once it was asked.
    lists_follow_fills: bool = False  # Its list has been seen to show a fill soon after it.
    opened_day: int = 0  # What `day` was when it turned, and when that was.
    opened_ms: int = 0
    previous_results: list[DayResult] = []  # Of the day before, in case the turn was a wrong clock's.
    previous_day: int | None = None
    previous_index: int = 0  # Its `day_index`.
    previous_seen_ms: int = 0  # Its last fill or price, or else its beginning.
    return_by_ms: int | None = None  # Until when a turn that seems to have been a mistake can prove right.
    result_places: list[tuple[int, int]] = []  # A day, and the index after which its results are journalled.
    failed_stops: dict[str, FailedStop] = {}  # The latest on each side of each instrument.


def advisor_key(advisor: str, key: str) -> str:
    """Return the key of one advisor and one instrument in `stakes` and `activity`."""
    return f"{advisor} {key}"


def split_advisor_key(name: str) -> tuple[str, str]:
    """Return the advisor and the instrument's key that such a key was made from."""
    advisor, _, key = name.partition(" ")
    return advisor, key
