"""How a limit is declared: the `limit` decorator, and the rules that a limit can have."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum, IntEnum, auto
from typing import Any, TypeVar

from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk.risk_input import RiskInput
from tradenet.core.trading.limits import Bounds
from tradenet.core.trading.reasons import Reason
from tradenet.errors import require

Fault = str | Reason | None  # What is wrong, with the numbers; or the price that is missing; or nothing.
Check = Callable[[RiskInput, Any], Fault]  # It is given the limit's setting.
SomeCheck = TypeVar("SomeCheck", bound=Check)


class Judges(IntEnum):
    """Which advice a limit is checked against on arrival. Each child of a parent is always checked."""

    ORDERS = 0
    # A parent with a trigger may need its whole size in one child, and to deny it only then is too late.
    TRIGGERS_TOO = 1
    PARENTS_TOO = 2


class Closing(Enum):
    """What a limit does to an order that can only shrink a position."""

    HOLDS = auto()  # Unless it fails only for want of a price.
    PASSES = auto()
    PASSES_AND_CANCELS = auto()  # The resting orders on that side are cancelled if they could then break it.


@dataclass(frozen=True, slots=True)
class Limit:
    """One declared limit: its check and its rules. `limit` explains the fields."""

    name: str
    check: Check
    judges: Judges
    closing: Closing
    will_pass: bool
    needs_own_price: Callable[[Advice], bool] | None
    needs_all_prices: bool
    largest: Callable[[RiskInput, Any], Decimal | None] | None
    allows_opened: Callable[[RiskInput, Any, Decimal], bool] | None


DECLARED: list[Limit] = []


def limit(
    *,
    judges: Judges = Judges.ORDERS,
    closing: Closing = Closing.HOLDS,
    will_pass: bool = False,
    needs_own_price: Callable[[Advice], bool] | None = None,
    needs_all_prices: bool = False,
    largest: Callable[[RiskInput, Any], Decimal | None] | None = None,
    allows_opened: Callable[[RiskInput, Any, Decimal], bool] | None = None,
) -> Callable[[SomeCheck], SomeCheck]:
    """Declare the function below as the limit of that name.

    - `will_pass`: a denial may go away by itself, so an algorithm waits instead of ending.
    - `needs_own_price`, `needs_all_prices`: an opening order first waits for a quote of its instrument, or
      for those of the whole account.
    - `largest`: for a limit on one order's size, the most that it allows. The Queen slices exits to that.
    - `allows_opened`: for `PASSES_AND_CANCELS`, whether a position of this size beyond zero is within the
      limit. Without it, none is.
    """

    def declare(check: SomeCheck) -> SomeCheck:
        name = check.__name__
        require(name in Bounds.__struct_fields__, f"the limit {name} is a field of Bounds")
        rules = (judges, closing, will_pass, needs_own_price, needs_all_prices, largest, allows_opened)
        DECLARED.append(Limit(name, check, *rules))
        return check

    return declare
