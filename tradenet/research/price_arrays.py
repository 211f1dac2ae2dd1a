"""Bars as arrays of floats. They decide when to trade; what is traded is exact."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from typing import Any, Self, TypeVar, cast

import numpy as np

from tradenet.data.rows import Bar
from tradenet.research.indicators import Line, parse_indicator

MAX_REMEMBERED_BYTES = 16 << 20

Made = TypeVar("Made", bound=tuple[np.ndarray[Any, Any], ...])

indicator_of = lru_cache(4096)(parse_indicator)


class Prices:
    """Arrays of `open`, `high`, `low` and `close`, oldest first. Indicators of them are cached."""

    def __init__(self, columns: Line) -> None:
        self.columns = columns = columns.view()
        columns.flags.writeable = False
        self.open: Line = columns[0]
        self.high: Line = columns[1]
        self.low: Line = columns[2]
        self.close: Line = columns[3]
        self._remembered: OrderedDict[Hashable, tuple[np.ndarray[Any, Any], ...]] = OrderedDict()
        self._bytes = 0

    @classmethod
    def of(cls, bars: Iterable[Bar]) -> Self:
        rows = np.fromiter(((bar.open, bar.high, bar.low, bar.close) for bar in bars), (np.float64, 4))
        return cls(np.ascontiguousarray(rows.T))

    def __len__(self) -> int:
        return len(self.close)

    def line(self, indicator: str) -> Line:
        """Return an indicator's first line, as in `prices.line("rsi:14")`."""
        return self.lines(indicator)[0]

    def lines(self, indicator: str) -> tuple[Line, ...]:
        """Return every line, as in `macd, signal, histogram = prices.lines("macd:12,26,9")`."""
        return self._remember(indicator, lambda: indicator_of(indicator).lines(self))

    def _remember(self, key: Hashable, make: Callable[[], Made]) -> Made:
        if key in self._remembered:
            self._remembered.move_to_end(key)
            return cast(Made, self._remembered[key])
        made = self._remembered[key] = make()
        for array in made:
            array.flags.writeable = False
            self._bytes += array.nbytes
        while self._bytes > MAX_REMEMBERED_BYTES and len(self._remembered) > 1:
            self._bytes -= sum(array.nbytes for array in self._remembered.popitem(last=False)[1])
        return made


class RecentBars:
    """The latest bars of a stream, at least `length` once there are so many."""

    def __init__(self, length: int) -> None:
        self._length, self._count = length, 0
        self._columns = np.empty((4, 2 * length))

    def add(self, bar: Bar) -> Prices:
        """Add a bar, and return the prices of the latest `length`."""
        if self._count == 2 * self._length:
            self._columns[:, : self._length] = self._columns[:, self._length :]
            self._count = self._length
        self._columns[:, self._count] = (bar.open, bar.high, bar.low, bar.close)
        self._count += 1
        return Prices(self._columns[:, max(self._count - self._length, 0) : self._count])
