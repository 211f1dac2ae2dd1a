"""The table of rows that answers a query, while it arrives and as its user sees it."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import accumulate
from typing import TYPE_CHECKING, Any, TypeVar, overload

import msgspec

from tradenet.data.row_pages import Page, float_columns, unpack
from tradenet.data.rows import Bar, Option, Story
from tradenet.extras import needs_extra

if TYPE_CHECKING:
    import pandas

Kind = TypeVar("Kind", Bar, Option, Story)

_FLOATS = (
    "open",
    "high",
    "low",
    "close",
    "volume",
    "strike",
    "last",
    "change",
    "bid",
    "ask",
    "open_interest",
)
Progress = Callable[[int, int | None], None]  # The rows so far, and in all if that is known.


class IncomingTable:
    """Gathers an answer's pages as they arrive, and reports progress."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.source = ""
        self.notes: list[str] = []
        self.total: int | None = None
        self.held_up = "the source is silent"  # For the error, if time runs out.
        self.restart()

    def restart(self) -> None:
        """Drop the pages so far, since the answer is being sent again from its start."""
        self.pages: list[Page] = []
        self.rows = 0
        self.digest = b""

    def add(self, page: Page) -> None:
        self.pages.append(page)
        self.rows += page.rows
        self._progress(self.rows, self.total)


class Table(Sequence[Kind]):
    """A sequence of at least one row. `notes` are the source's remarks, such as on skipped rows."""

    def __init__(self, kind: type[Kind], pages: Sequence[Page], source: str, notes: Sequence[str]) -> None:
        self.source, self.notes = source, tuple(notes)
        self._kind: type[Kind] = kind
        self._pages = pages
        self._starts = [0, *accumulate(page.rows for page in pages)]
        self._open: tuple[int, Sequence[Kind]] = (-1, ())

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Kind]:
        for page in self._pages:
            yield from unpack(self._kind, page)

    @overload
    def __getitem__(self, index: int) -> Kind: ...

    @overload
    def __getitem__(self, index: slice) -> list[Kind]: ...

    def __getitem__(self, index: int | slice) -> Kind | list[Kind]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        position = range(len(self))[index]
        number = bisect_right(self._starts, position) - 1
        opened = self._open
        if opened[0] != number:
            opened = self._open = (number, unpack(self._kind, self._pages[number]))
        return opened[1][position - self._starts[number]]

    def __repr__(self) -> str:
        return f"<Table of {len(self)} {self._kind.__name__} rows from {self.source}>"

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the rows as a DataFrame.

        Numbers become floats, missing ones NaN. Bars are indexed by time, in UTC if it has a zone.
        """
        with needs_extra("data", "to_pandas()"):
            import pandas

        if self._kind is Bar:
            return pandas.concat([self._frame(page) for page in self._pages])
        frame = pandas.DataFrame(map(msgspec.structs.asdict, self))
        if self._kind is Story:
            return frame.assign(time=pandas.to_datetime(frame["time"], utc=True))
        frame = frame.assign(right=frame["right"].map(str), expiry=pandas.to_datetime(frame["expiry"]))
        return frame.astype({name: float for name in _FLOATS if name in frame})

    @staticmethod
    def _frame(page: Page) -> Any:
        import pandas

        columns = msgspec.structs.asdict(float_columns(page))
        times = columns.pop("time")
        has_zone = datetime.fromisoformat(times[0]).tzinfo is not None
        index = pandas.to_datetime(times, format="ISO8601", utc=has_zone).rename("time")
        return pandas.DataFrame(columns, index, dtype=float)
