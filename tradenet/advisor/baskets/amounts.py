"""Reads a basket's prices and quantities, and refuses one whose decimal mark the file leaves in doubt."""

import re

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.files.numbers import Notation, possible_marks, to_plain

_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class AmountReader:
    """Reads the numbers of one basket. Show it all of them with `observe`, then ask for each with `plain`."""

    def __init__(self, comma_separated: bool) -> None:
        self._comma_separated = comma_separated
        self._notation = Notation()

    def observe(self, number: str, row: int) -> None:
        """Learn the decimal mark from a number, or refuse it if an earlier number has shown the other."""
        if needed := self._notation.observe(number, row):
            raise BadInput(
                f"{quoted(number)} needs a decimal {needed}, but {self._notation.shown_by} a decimal "
                f"{self._notation.mark}; write the whole file one way"
            )

    def plain(self, number: str, is_price: bool) -> str:
        """Return the number with a decimal point and no grouping. What is no number comes back as it is."""
        marks = possible_marks(number)
        if not marks:
            return number
        # Where commas part the cells, 12.125 is how a price is written.
        is_usual = is_price and self._comma_separated and "." in number
        if not self._notation.mark and not is_usual and _AMBIGUOUS.fullmatch(number):
            whole, fraction = re.split("[.,]", number)
            raise BadInput(
                f"{quoted(number)} could be {whole}{fraction} or {whole} and {fraction}/1000, and no other "
                f"number in the file says which; write {whole}{fraction} or {number}0"
            )
        return to_plain(number, self._notation.mark or marks[0])
