"""Numbers as people and spreadsheets write them, and which mark is the decimal one in a file.

`1,234` is a thousand times more in New York than in Frankfurt. A file is written one way throughout, so any
number that can be read only one way settles the rest. What to do if none does is up to each reader.
"""

import re

from tradenet.core.trading.values import quoted
from tradenet.files.cells import SPACERS, grouped_digits

MARKS = ("point", "comma")
GROUP_MARKS = {"point": ",", "comma": "."}  # What parts thousands beside each decimal mark.
GROUP_SPACERS = SPACERS + "_"  # These part thousands beside either.


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = grouped_digits(group + GROUP_SPACERS)
    return re.compile(rf"[+-]?([0-9]*|{whole})([{decimal}][0-9]*)?([eE][+-]?[0-9]+)?")


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_TO_PLAIN = {
    "point": str.maketrans("", "", "," + GROUP_SPACERS),
    "comma": str.maketrans(",", ".", "." + GROUP_SPACERS),
}


def possible_marks(number: str) -> list[str]:
    """Return the decimal marks with which `number` is well formed: both, one or neither.

    Only the places of its signs and marks are checked. It may still have no digits, or be far too large.
    """
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(number)]


def to_plain(numbers: str, mark: str) -> str:
    """Rewrite a number, or many on a line each, with a decimal point and no grouping."""
    return numbers.translate(_TO_PLAIN[mark])


class Notation:
    """Narrows down a file's decimal mark as it is shown the file's numbers."""

    def __init__(self, given: str | None = None) -> None:
        self.mark = given  # None while both are possible.
        self.shown_by = ""  # The number that settled it and its row, for messages.

    def observe(self, number: str, row: int) -> str | None:
        """Learn from one number. If it contradicts the file's mark, return the mark that it needs."""
        marks = possible_marks(number)
        if len(marks) != 1 or marks[0] == self.mark:
            return None
        if self.mark:
            return marks[0]
        self.mark, self.shown_by = marks[0], f"{quoted(number)} in row {row}"
        return None
