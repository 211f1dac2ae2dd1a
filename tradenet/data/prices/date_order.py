"""Decides from the whole file whether 01/02/2024 is in January or in February."""

import re
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from tradenet.core.trading.values import quoted
from tradenet.data.prices.bar_times import BarTimes
from tradenet.data.prices.headings import PriceField
from tradenet.data.prices.options import ORDERS, settled_by
from tradenet.data.prices.row_batches import RowBatch
from tradenet.data.prices.timestamps import parse_plain, parse_stamps, readings_of
from tradenet.errors import BadInput

_MAX_DAYS = 2000  # Kept of a reading, as evidence.
_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ALWAYS_DAY_FIRST = re.compile(r"\d\d?\. ?\d\d?\. ?\d|\d\d?\W*[^\W\d]{3}|[^\W\d]{3}")  # 1.2.24, 1-Feb-24


@dataclass
class _Reading:
    """One way to read the file's dates that has fitted every row so far."""

    name: str
    twins: set[str]  # The readings that have agreed with it on every row.
    bar_times: BarTimes
    days: set[date] = field(default_factory=set)


class Dates:
    """Checks every date of a file. Show it each batch with `observe`, then call `decide`."""

    def __init__(self, given: str | None, place: Callable[[int, PriceField], str]) -> None:
        self.notes: list[str] = []
        self._given = given
        self._place = place
        self._standing: list[_Reading] = []
        self._shown_by = f"the option `dates` says {given}"
        self._disputed: dict[tuple[str, str], tuple[int, str]] = {}

    def observe(self, batch: RowBatch) -> None:
        cells = batch.cells[PriceField.DATE]
        if not self._standing:
            names = readings_of(cells, self._given)
            shared = BarTimes()  # Until a cell might be read in more than one way.
            self._standing = [_Reading(name, set(names), shared) for name in names]
        plain = parse_plain(cells) if self._standing[0].name in ORDERS else None
        if plain and all(each.bar_times is self._standing[0].bar_times for each in self._standing):
            self._follow(self._standing[0].bar_times, plain, batch)
            return
        stamps = self._parse(batch.rows, cells)
        if self._standing[0].bar_times is self._standing[-1].bar_times:
            for reading in self._standing[1:]:
                reading.bar_times = deepcopy(reading.bar_times)
        for reading in self._standing:
            self._follow(reading.bar_times, stamps[reading.name], batch)
            if len(stamps) > 1:
                self._compare(reading, stamps, batch)

    def _follow(self, bar_times: BarTimes, stamps: list[datetime], batch: RowBatch) -> None:
        try:
            bar_times.observe(stamps)
        except TypeError:
            zoned = [stamp.tzinfo is not None for stamp in stamps]
            at = zoned.index(not zoned[0]) if len(set(zoned)) > 1 else 0
            place, cell = self._place(batch.rows[at], PriceField.DATE), batch.cells[PriceField.DATE][at]
            raise BadInput(
                f"{place}: of {quoted(cell)} and the time before it, only one has a zone"
            ) from None

    def _parse(self, rows: Sequence[int], cells: Sequence[str]) -> dict[str, list[datetime]]:
        try:
            return {each.name: parse_stamps(cells, each.name) for each in self._standing}
        except ValueError:
            for row, cell in zip(rows, cells, strict=True):
                self._narrow(row, cell)
        return {each.name: parse_stamps(cells, each.name) for each in self._standing}

    def _narrow(self, row: int, cell: str) -> None:
        """Drop the readings that a cell does not fit, or refuse the cell if none would be left."""
        fitting = [each for each in self._standing if _fits(cell, each.name)]
        if not fitting:
            others = [order for order in ORDERS if self._standing[0].name in ORDERS and _fits(cell, order)]
            fault = f"has the {_NAMES[others[0]]}, but {self._shown_by}" if others else "is not a date"
            raise BadInput(f"{self._place(row, PriceField.DATE)}: {quoted(cell)} {fault}")
        if len(fitting) < len(self._standing):
            self._standing, self._shown_by = fitting, f"{quoted(cell)} in row {row} has not"

    def _compare(self, reading: _Reading, stamps: dict[str, list[datetime]], batch: RowBatch) -> None:
        own = stamps[reading.name]
        if len(reading.days) < _MAX_DAYS:
            reading.days.update(map(datetime.date, own))
        for name in reading.twins.intersection(stamps):
            if own != stamps[name]:
                reading.twins.remove(name)
                at = next(at for at, stamp in enumerate(own) if stamp != stamps[name][at])
                self._disputed[reading.name, name] = batch.rows[at], batch.cells[PriceField.DATE][at]

    def decide(self) -> tuple[str, BarTimes]:
        """Return the reading that the evidence favours, and the times under it. Refuse a tie."""
        rivals: list[_Reading] = []
        for reading in self._standing:
            if not any(reading.name in rival.twins for rival in rivals):
                rivals.append(reading)
        for reason, beats in _EVIDENCE:
            left = [one for one in rivals if not any(beats(other, one) for other in rivals)]
            if len(left) == 1 < len(rivals):
                self.notes.append(f"dates are read {_NAMES[left[0].name]}, since only so {reason}")
            rivals = left or rivals
        first = rivals[0]
        if len(rivals) > 1:
            row, cell = self._disputed[first.name, rivals[1].name]
            if first.name != "dmy" or not _ALWAYS_DAY_FIRST.match(cell.strip()):
                days = " or ".join(str(parse_stamps([cell], each.name)[0].date()) for each in rivals)
                raise BadInput(
                    f"{self._place(row, PriceField.DATE)}: {quoted(cell)} could be {days}, and nothing else "
                    f"in the file tells; {settled_by('dates', [each.name for each in rivals])}"
                )
            self.notes.append(f"{quoted(cell)} is read as {parse_stamps([cell], 'dmy')[0].date()}")
        return first.name, first.bar_times


def _fits(cell: str, reading: str) -> bool:
    try:
        parse_stamps([cell], reading)
    except ValueError:
        return False
    return True


def _by_order(one: _Reading, other: _Reading) -> bool:
    return one.bar_times.is_ordered and not other.bar_times.is_ordered


def _by_gaps(one: _Reading, other: _Reading) -> bool:
    """Whether `one` wins because only `other` has a gap of most of a year.

    The first of each month, read wrongly, is twelve days of January and then nothing for a year.
    """
    if len(one.days) < 3 or one.bar_times.longest > timedelta(35) or other.bar_times.longest < timedelta(300):
        return False
    is_yearly = all((day + timedelta(4)).timetuple().tm_yday <= 8 for day in other.days)
    return not (is_yearly and other.bar_times.shortest > timedelta(300))


def _by_weekends(one: _Reading, other: _Reading) -> bool:
    """Whether `one` wins because only `other` has bars on weekends.

    Monthly bars are dated on weekends too, and a few days can miss a weekend by chance.
    """
    own, others = (sum(day.weekday() > 4 for day in each.days) for each in (one, other))
    is_unbroken = one.bar_times.longest <= timedelta(4) and len(one.days) >= 8
    return is_unbroken and not own and others >= 2 and any(day.day != 1 for day in other.days)


_EVIDENCE = (
    ("are the rows in order", _by_order),
    ("is there no gap of a year", _by_gaps),
    ("does none fall on a weekend", _by_weekends),
)
