"""What every loader gives."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Protocol

from tradenet.core.market.order_events import Event
from tradenet.tape.input_file import Source


@dataclass(frozen=True)
class Tape:
    """A stream of order-by-order events, and what is known of their file.

    `events` can be read once. Their times never go back, and simultaneous ones have the very same.
    """

    events: Iterator[Event]
    origin_ns: int = 0  # The moment, since 1970 UTC, that their times count from.
    zone: tzinfo = UTC  # Of the exchange, for what is a day and a time of day.
    is_partial: bool = False  # See `Rebuilder`.
    symbols: Collection[str] = ()  # Those known to be in the file, wanted or not. Reading may add to them.
    # A shorter way to a time than `events`: events that build the same books by then, and all that follow.
    seek: Callable[[int], Iterator[Event]] | None = None


class Loader(Protocol):
    """The reader of one format. A module with these two functions will do."""

    def recognises(self, source: Source) -> bool:
        """Whether the file is of this format, judging by `source.head`."""

    def read(self, source: Source, symbols: frozenset[str]) -> Tape:
        """Open the file as a tape.

        If there are `symbols`, the events of others may be left out. A fault is a `BadInput`.
        """
