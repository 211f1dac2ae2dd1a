"""Numbers as spreadsheets write them.

`1,234` is a thousand times more in New York than in Frankfurt. A cell like that is read only if another
cell of the file shows which mark is the decimal one.
"""

import re
from dataclasses import dataclass

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput
from tradenet.files.cells import SPACERS, grouped_digits

_SIGNS = {
    "$": {"USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "BRL"},
    "US$": {"USD"},
    "€": {"EUR"},
    "£": {"GBP"},
    "¥": {"JPY", "CNY", "CNH"},
    "₹": {"INR"},
    "₩": {"KRW"},
}
_CODES = sorted(set[str]().union(*_SIGNS.values(), {"CHF", "SEK", "NOK", "DKK", "PLN"}))
_SIGN = "|".join(map(re.escape, [*_SIGNS, *_CODES]))
_MONEY = re.compile(rf"({_SIGN})\s*(.+)|(.+?)\s*({_SIGN})", re.IGNORECASE)

_SPACERS = SPACERS + "_"
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = grouped_digits(other + _SPACERS)
    return re.compile(rf"[+-]?([0-9]*|{whole})([{mark}][0-9]*)?([eE][+-]?[0-9]+)?")


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACERS), ",": str.maketrans(",", ".", "." + _SPACERS)}


def split_currency(cell: str) -> tuple[str, str]:
    """The number, and the currency sign or code that stood before or after it."""
    match = _MONEY.fullmatch(cell) if len(cell) <= 100 else None
    return (match[2] or match[3], (match[1] or match[4]).upper()) if match else (cell, "")


def is_sign_of(sign: str, currency: str) -> bool:
    return currency in _SIGNS.get(sign, {sign})


@dataclass
class Notation:
    """Show it every number of a file with `observe`, then ask it for each with `plain`."""

    comma_separated: bool
    mark: str = ""
    shown_by: str = ""

    def observe(self, number: str, row: int) -> None:
        marks = _possible_marks(number)
        if len(marks) != 1:
            return
        if not self.mark:
            self.mark, self.shown_by = marks[0], f"{quoted(number)} in row {row}"
        elif marks[0] != self.mark:
            raise BadInput(
                f"{quoted(number)} needs a decimal {_NAMES[marks[0]]}, but {self.shown_by} a decimal "
                f"{_NAMES[self.mark]}; write the whole file one way"
            )

    def plain(self, number: str, is_price: bool) -> str:
        """With a decimal point and no grouping. What is no number comes back as it is."""
        marks = _possible_marks(number)
        if not marks:
            return number
        # Where commas part the cells, 12.125 is how a price is written.
        is_usual = is_price and self.comma_separated and "." in number
        if not self.mark and not is_usual and _AMBIGUOUS.fullmatch(number):
            whole, fraction = re.split("[.,]", number)
            raise BadInput(
                f"{quoted(number)} could be {whole}{fraction} or {whole} and {fraction}/1000, and no other "
                f"number in the file says which; write {whole}{fraction} or {number}0"
            )
        return number.translate(_TO_PLAIN[self.mark or marks[0]])


def _possible_marks(number: str) -> list[str]:
    return [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(number)]
