"""Checks and converts a price file's numbers a column at a time, and decides the file's decimal mark."""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import lru_cache

from tradenet.core.trading.values import quoted
from tradenet.data.prices.headings import AMOUNTS, OHLC, PriceField
from tradenet.data.prices.options import settled_by
from tradenet.data.prices.row_batches import RowBatch, shapes_of
from tradenet.errors import BadInput
from tradenet.files.cells import bare
from tradenet.files.currency_signs import ANY_CURRENCY
from tradenet.files.numbers import GROUP_MARKS, GROUP_SPACERS, MARKS, Notation, possible_marks, to_plain

MAX_NUMBER_CHARACTERS = 60

_MISSING = re.compile(r"[-\u2013\u2014.?]*|null|nan|none|nil|#?n[./]?[adv]\.?|<na>|\\n|k\.a\.", re.IGNORECASE)
_SPACER = f"[{GROUP_SPACERS}]"
_POWERS = {
    **dict.fromkeys(("k", "tsd", "tys", "тыс"), 3),
    **dict.fromkeys(("m", "mio", "mln", "mn", "млн"), 6),
    **dict.fromkeys(("b", "bn", "mrd", "mld", "md", "млрд"), 9),
    "t": 12,
}
_DRESSED = re.compile(
    rf"(?P<sign>[-+]?)(?:(?![0-9]){ANY_CURRENCY}\s*(?P<plus>\+(?!-))?)?(?P<inner>-?)"
    rf"(?:(?P<spaced>[0-9]{{1,3}}(?:{_SPACER}[0-9]{{3}})+)(?P<part>[.,][0-9]*)?|(?P<digits>[0-9.,]+))"
    rf"(?P<power>[eE][-+]?[0-9]+)?\s*(?P<unit>[^\d\s.,][^\d\s]*)?"
)
_BARE = re.compile(r"-?[0-9][0-9.,]*|")
_WITHOUT_BARE = str.maketrans("", "", "0123456789.,")
_NUMERIC = re.compile(r"-?[.,]?[0-9][0-9.,]*(e[-+]?[0-9]+)?")
_WITHIN_BOUNDS = re.compile(r"-?[.,]?[0-9][0-9.,]*(e[-+]?0?[0-9]{1,2})?|")
_LEADING_ZERO = re.compile(r"-?0")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value, as `null` and `N/A` do."""
    return bool(_MISSING.fullmatch(bare(cell)))


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(_undressed(cell, True)))


def undress(cells: Sequence[str], field: PriceField) -> Sequence[str]:
    """Strip a column's cells of currencies, spaces and padding, and write `K` or `M` as an exponent.

    What is missing becomes "", and what is no number stays as it is. Points and commas stay too, since the
    decimal mark is not known yet.
    """
    if field == PriceField.CHANGE:
        cells = [cell.strip("+% \u00a0") for cell in cells]
    elif cells[0].startswith("$"):
        cells = [cell.removeprefix("$") for cell in cells]
    if not "".join(cells).translate(_WITHOUT_BARE) and "." not in cells:
        return cells
    is_volume = field in (PriceField.VOLUME, PriceField.TICKS)
    return [cell if _BARE.fullmatch(cell) else _undressed(cell, is_volume) for cell in cells]


def _undressed(cell: str, may_have_suffix: bool) -> str:
    text = bare(cell).replace("\u2212", "-")
    if _MISSING.fullmatch(text):
        return ""
    match = _DRESSED.fullmatch(text) if len(text) <= MAX_NUMBER_CHARACTERS else None
    if not match:
        return text
    sign, plus, inner, spaced, part, digits, power, unit = match.groups("")
    if sign and plus:
        return text
    if unit and not _is_currency(unit):
        scale = _POWERS.get(unit.lower().removesuffix("."))
        if power or not may_have_suffix or not scale:
            return text
        power = f"e{scale}"
    return sign.strip("+") + inner + (digits or re.sub(_SPACER, "", spaced) + part) + power.lower()


@lru_cache(256)
def _is_currency(unit: str) -> bool:
    return bool(re.fullmatch(ANY_CURRENCY, unit))


def decimals(cells: Sequence[str], mark: str) -> list[Decimal]:
    """Convert undressed cells that fit `mark`, and of which none is missing."""
    text = "\n".join(cells)
    if "," in text or mark == "comma":
        cells = to_plain(text, mark).split("\n")
    if "e" in text:
        cells = [format(Decimal(cell), "f") if "e" in cell else cell for cell in cells]
    return list(map(Decimal, cells))


def decimals_or_none(cells: Sequence[str], mark: str) -> Sequence[Decimal | None]:
    """Convert undressed cells that fit `mark`, with None for each that is missing."""
    if all(cells):
        return decimals(cells, mark)
    numbers = decimals([cell or "0" for cell in cells], mark)
    return [number if cell else None for number, cell in zip(numbers, cells, strict=True)]


@lru_cache(4096)
def fits(cell: str, mark: str) -> bool:
    """Whether an undressed cell is empty, or is a number of a bounded size with this decimal mark."""
    is_bounded = len(cell) <= MAX_NUMBER_CHARACTERS and bool(_WITHIN_BOUNDS.fullmatch(cell))
    return is_bounded and mark in possible_marks(cell)


def _all_fit(cells: Sequence[str], shapes: set[str], mark: str) -> bool:
    """Whether every cell fits `mark`, judged by the few shapes that they have."""
    if not all(fits(shape, mark) for shape in shapes):
        return False
    if not any(GROUP_MARKS[mark] in shape for shape in shapes):
        return True
    return all(fits(cell, mark) for cell in filter(_LEADING_ZERO.match, cells))  # 0.125 is never 125.


class NumberChecker:
    """Checks every number of a file. Show it each batch with `observe`, then call `decide_mark`."""

    def __init__(self, given: str | None, place: Callable[[int, PriceField], str]) -> None:
        self._notation = Notation(given)
        self._place = place
        self._witnessed: set[str] = set()
        self._marked: tuple[int, PriceField, str] | None = None
        self._prices_have_commas = False

    def observe(self, batch: RowBatch) -> None:
        columns = {name: cells for name, cells in batch.cells.items() if name in AMOUNTS}
        shapes = {name: shapes_of(cells) for name, cells in columns.items()}
        for mark in [self._notation.mark] if self._notation.mark else MARKS:
            if not all(_all_fit(cells, shapes[name], mark) for name, cells in columns.items()):
                self._observe_each(batch.rows, columns)
                break
        if not self._notation.mark:
            self._gather_hints(batch, columns)

    def _observe_each(self, rows: Sequence[int], columns: dict[PriceField, Sequence[str]]) -> None:
        for at, row in enumerate(rows):
            for name, cells in columns.items():
                if fault := self._observe_cell(cells[at], row):
                    raise BadInput(f"{self._place(row, name)}: {quoted(cells[at])} {fault}")

    def _observe_cell(self, cell: str, row: int) -> str | None:
        """Learn from one cell, and return what is wrong with it, if anything."""
        notation = self._notation
        if notation.mark and fits(cell, notation.mark):
            return None
        if not any(fits(cell, mark) for mark in MARKS):
            return "is not a number"
        if needed := notation.observe(cell, row):
            reason = f"{notation.shown_by} has" if notation.shown_by else "the option `decimal` says"
            return f"needs a decimal {needed}, but {reason} a decimal {notation.mark}"
        return None

    def _gather_hints(self, batch: RowBatch, columns: dict[PriceField, Sequence[str]]) -> None:
        for name, cells in columns.items():
            self._prices_have_commas |= name in OHLC and "," in "".join(cells)
            for row, cell in zip(batch.rows, cells, strict=True):
                if self._marked:
                    break
                if "." in cell or "," in cell:
                    self._marked = row, name, cell
        for shape in shapes_of(undress(batch.cells.get(PriceField.CHANGE, [""]), PriceField.CHANGE)):
            fitting = [mark for mark in MARKS if fits(shape, mark)]
            self._witnessed.update(fitting if len(fitting) == 1 else ())

    def decide_mark(self, batches: Callable[[], Iterable[RowBatch]], point_is_usual: bool) -> str:
        """Return the file's decimal mark, or raise `BadInput` if nothing tells.

        If every number fits both, the column of changes decides, then whether the bars make sense, and last
        what is usual in this kind of file.
        """
        if self._notation.mark or not self._marked:
            return self._notation.mark or MARKS[0]
        if len(self._witnessed) == 1:
            return min(self._witnessed)
        sensible = [mark for mark in MARKS if all(_is_sensible(batch, mark) for batch in batches())]
        if len(sensible) == 1:
            return sensible[0]
        row, name, cell = self._marked
        if point_is_usual and not self._prices_have_commas:
            return "point"
        point, comma = (decimals([cell], mark)[0] for mark in MARKS)
        raise BadInput(
            f"{self._place(row, name)}: {quoted(cell)} could be {point} or {comma}, and nothing else in the "
            f"file tells; {settled_by('decimal', MARKS)}"
        )


def _is_sensible(batch: RowBatch, mark: str) -> bool:
    """Whether no bar has one price hundreds of times another, as 998 and 1,002 under the wrong mark."""
    bars = zip(*(decimals(batch.cells[name], mark) for name in OHLC if all(batch.cells.get(name, [""]))))  # noqa: B905
    return all(min(prices) <= 0 or max(prices) < 300 * min(prices) for prices in bars)
