"""Reads one symbol's bars from a file, a source or the group, and notes whatever is odd about them."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tradenet.backtest.inputs import NAMELESS, bars_in, instrument_of, name_in, narrowed
from tradenet.core.market.times import DAY_SECONDS, to_ns
from tradenet.core.market.units import SECOND_NS
from tradenet.data.intervals import (
    DAY,
    MONTH,
    SAMPLE_BARS,
    WEEK,
    YEAR,
    interval_of,
    parse_interval,
    seconds_of,
)
from tradenet.data.prices.symbol_names import is_price_file
from tradenet.data.rows import Bar
from tradenet.errors import BadInput
from tradenet.html_reports.page import written
from tradenet.research.indicators import Line
from tradenet.research.price_arrays import Prices

MAX_BARS = 5_000_000
JUMP = 1.45  # A split of three for two moves a price by 1.5.

_USUAL_GAP_DAYS = {DAY: 5, WEEK: 11, MONTH: 45, YEAR: 550}  # Easter is five, from Thursday to Tuesday.
_NIGHT_SECONDS = 4 * 3600  # Within a day's trading, a longer silence is taken for the market being shut.


@dataclass(frozen=True)
class History:
    """The bars of one symbol, checked to be in order."""

    symbol: str
    bars: Sequence[Bar]  # Oldest first.
    remarks: Sequence[str] = ()  # The source's.

    def __post_init__(self) -> None:
        if not 0 < len(self.bars) <= MAX_BARS:
            count = "no" if not self.bars else f"more than {MAX_BARS:,}"
            raise BadInput(f"there are {count} bars of {self.symbol} between the start and the end")
        for at in np.flatnonzero(np.diff(self.seconds) <= 0)[:1]:
            raise BadInput(f"the bar of {self.bars[at + 1].time} is not later than the one before it")

    @cached_property
    def interval(self) -> str:
        return interval_of(self.bars[:SAMPLE_BARS])

    @cached_property
    def prices(self) -> Prices:
        return Prices.of(self.bars)

    @cached_property
    def seconds(self) -> Line:
        return np.array([to_ns(bar.time) / SECOND_NS for bar in self.bars])

    @property
    def notes(self) -> list[str]:
        """Warnings about the bars: the source's remarks, gaps, and jumps that may be splits."""
        return [*self.remarks, *self._gaps(), *self._jumps()]

    def require(self, count: int, what: object) -> None:
        """Raise `BadInput` unless there are the `count` bars that `what` needs."""
        if len(self.bars) < count:
            raise BadInput(f"{what} needs {count} bars, and there are only {len(self.bars)} of {self.symbol}")

    def _gaps(self) -> Iterator[str]:
        steps = np.diff(self.seconds)
        is_gap = steps > _USUAL_GAP_DAYS.get(self.interval, _USUAL_GAP_DAYS[DAY]) * DAY_SECONDS + 3600
        if (length := seconds_of(self.interval)) is not None:
            is_gap |= (steps > 1.5 * length) & (steps < _NIGHT_SECONDS)
        if count := int(is_gap.sum()):
            at = int(np.argmax(steps * is_gap))
            yield (
                f"{'a gap' if count == 1 else f'{count:,} gaps'} in the bars, "
                f"{'' if count == 1 else 'the longest '}from {self._time(at)} to {self._time(at + 1)}: "
                "nothing is filled in, and a window counts bars, not time"
            )

    def _jumps(self) -> Iterator[str]:
        open, close = self.prices.open[1:], self.prices.close[:-1]
        jumps = np.flatnonzero(
            (np.minimum(open, close) > 0) & ((open > JUMP * close) | (close > JUMP * open))
        )
        for at in jumps[:1]:
            more = f", and {len(jumps)} times in all" if len(jumps) > 1 else ""
            yield (
                f"the price jumps from {self.bars[at].close} to {self.bars[at + 1].open} "
                f"at the open of {self._time(at + 1)}{more}: if that is a split, use --adjusted"
            )

    def _time(self, at: int) -> str:
        return written(self.bars[at].time)


def read(
    subject: str | os.PathLike[str],
    *,
    symbol: str | None = None,
    interval: str | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    adjusted: bool = False,
    source: str | os.PathLike[str] | None = None,
    home: str | os.PathLike[str] | None = None,
    group: str | None = None,
    **reading: Any,
) -> History:
    """Read the bars of `subject`: a price file, or a symbol to ask `source` or the group for.

    `symbol` picks one from a file that has several. `reading` is `dates`, `decimal` or `columns`.
    """
    interval, reading = (
        interval and parse_interval(interval),
        {k: v for k, v in reading.items() if v is not None},
    )
    for name in reading.keys() - {"dates", "decimal", "columns"}:
        raise BadInput(f"there is no option {name} for reading prices")
    if source is None and _is_file(subject):
        path, notes = Path(subject).expanduser(), list[str]()
        options = {"symbol": symbol, "interval": interval, "start": start, "end": end, "adjusted": adjusted}
        bars = list(islice(narrowed(bars_in(path, options | reading, notes), options), MAX_BARS + 1))
        name = instrument_of(symbol, name_in(path)).key
        return History(path.name if name == NAMELESS else name, bars, notes)
    from tradenet.data.blocking import connect_blocking

    with connect_blocking(source, home=home, group=group, **reading) as data:
        table = data.bars(os.fspath(subject), interval, start=start, end=end, adjusted=adjusted)
    return History(os.fspath(subject).strip().upper(), list(islice(table, MAX_BARS + 1)), table.notes)


def _is_file(subject: str | os.PathLike[str]) -> bool:
    """Tell a file from a symbol. A missing file must not be taken for a symbol, nor EUR/USD for a file."""
    if not isinstance(subject, str) or os.path.isfile(subject) or is_price_file(subject):
        return True
    return bool(re.search(r"^[./~]|\\|/.*[/.]", subject))
