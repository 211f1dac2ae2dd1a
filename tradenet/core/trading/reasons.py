"""Why an order is denied or waits: a type for the code to go by, with the words for people beside it.

The journal and the wire carry only the words. So a cause that a later Queen must recognise begins its text
in a fixed way, and `Reason.read` turns a text back into its type. Only the simulator's auditor
reads the words by itself, since it must share no mistake with the core.
"""

from enum import Enum
from typing import NamedTuple

from tradenet.core.trading.limits import Bounds


class Cause(Enum):
    """The kinds of reason that the code tells apart.

    The value of each is how its text begins. That is part of the stored format.
    """

    NO_PRICE = "there is no price for"
    NO_MARKET_DATA = "no market data"
    POSITIONS_UNKNOWN = "positions-unknown"
    CHILD_UNKNOWN = "the broker has not accounted for"
    CANCEL_REFUSED = "the broker refused to cancel it"
    FILL_SUSPECTED = "the broker has forgotten it, and its position suggests a fill"
    PRICE_ESTIMATED = "the broker has not given its price"
    OTHER = ""

    def reason(self, rest: str, will_pass: bool = False) -> "Reason":
        """Return a reason with this cause, whose text goes on with `rest`."""
        return Reason(self.value + rest, self, will_pass=will_pass)


class Reason(NamedTuple):
    """Why an order is denied or waits: the text for people, and its cause for the code."""

    text: str
    cause: Cause = Cause.OTHER
    limit: str = ""  # The name of the limit that denies the order, if one does.
    will_pass: bool = False  # It may go away by itself, so an algorithm waits. It is not journalled.

    @classmethod
    def read(cls, text: str) -> "Reason":
        """Recover the cause and the limit from a journalled text."""
        heading, _, rest = text.partition(": ")
        limit = heading.rpartition(".")[2]
        limit = limit if limit in Bounds.__struct_fields__ else ""
        return cls(
            text, next(each for each in Cause if (rest if limit else text).startswith(each.value)), limit
        )

    @property
    def heading(self) -> str:
        """The text without its numbers, such as `advisor.ada.max_position`."""
        return self.text.partition(": ")[0]


AWAITED = Reason("", will_pass=True)  # A price or a contract's details are on their way.
