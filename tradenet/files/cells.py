"""Undoes what spreadsheets do to cells, for every reader of tables."""

import re
from collections.abc import Iterable

PADDING = " \t\n\u00a0\u2009\u202f\u200b\u3000\ufeff"
SPACERS = " \u00a0\u2009\u202f'\u2019"  # They part thousands, and are never decimal marks.

_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_AS_TEXT = re.compile(r"""="(.*)"|'(.*)'|"(.*)"|\u201c(.*)\u201d|'(.*)""")


def declared_separator(first_line: str) -> str | None:
    """Return the separator that a first line such as Excel's `sep=;` declares, if it is one."""
    declared = _SEP_LINE.fullmatch(first_line)
    return declared[1] if declared else None


def bare(cell: str) -> str:
    """Return a cell without its padding, or the wrapping that makes a spreadsheet keep it as text."""
    cell = cell.strip(PADDING)
    wrapped = _AS_TEXT.fullmatch(cell)
    return wrapped[wrapped.lastindex or 0].strip(PADDING) if wrapped else cell


def without_empty_tail(cells: Iterable[str]) -> list[str]:
    """Drop the empty cells that a spreadsheet leaves at the end of a row."""
    kept = list(cells)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def grouped_digits(marks: str) -> str:
    """Return the regex of a whole number in threes, parted by one of `marks`, or in Indian lakhs."""
    in_threes = rf"[1-9][0-9]{{0,2}}(?P<group>[{marks}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return in_threes + (r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if "," in marks else "")
