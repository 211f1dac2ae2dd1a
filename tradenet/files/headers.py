"""Where a table's header may be, what may part its cells, and how headings are compared.

What a heading means, and so which row is the header, is up to each reader.
"""

import re
import unicodedata
from collections.abc import Sequence

from tradenet.files.cells import declared_separator

MAX_TITLE_ROWS = 100
MAX_HEADER_ROW = MAX_TITLE_ROWS + 1

_SEPARATORS = "\t;,|~^: "  # Those that also occur inside numbers, times and words come later.
_BETWEEN_WORDS = re.compile(r"[\s_./-]")


def possible_separators(first_line: str, likeliest: str = "") -> str:
    """Return the separators to try, in order. If the file opens with a `sep=` line, that is the only one."""
    return declared_separator(first_line) or "".join(dict.fromkeys(likeliest + _SEPARATORS))


def possible_header_rows(lines: Sequence[str]) -> range:
    """Return the indexes of the lines where the header may be, below any title."""
    return range(min(len(lines), MAX_HEADER_ROW))


def quoting_hint(separator: str) -> str:
    """Return what to add to a message about a row that is wider than its header."""
    return "; a number with a comma in it needs quotes" if separator == "," else ""


def squeezed(words: str) -> str:
    """Drop case, accents and what parts words, so that `Lmt Price`, `lmt_price` and `LMTPRICE` are equal.

    Other punctuation stays, since it may change the meaning: `Limit %` is not `Limit`.
    """
    letters = unicodedata.normalize("NFKD", words.casefold().replace("\u0131", "i"))  # Turkish dotless i.
    return _BETWEEN_WORDS.sub("", "".join(each for each in letters if not unicodedata.combining(each)))


def letters_of(words: str) -> str:
    """Squeeze the words and drop all punctuation too, so that `<CLOSE>` and `Close*` are equal."""
    return "".join(filter(str.isalnum, squeezed(words)))
