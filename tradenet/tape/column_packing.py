"""Packs events of one symbol as compressed columns, for the store.

Each event has its place in the file that it came from.
"""

import zlib
from collections.abc import Sequence
from itertools import accumulate, chain, repeat
from operator import sub

from msgspec import msgpack

from tradenet.core.market.order_events import Action, Event

_ACTIONS = list(Action)
_Columns = tuple[list[int], list[int], bytes, list[int], list[bool], list[int], list[int], list[int]]


def pack(places: Sequence[int], events: Sequence[Event]) -> bytes:
    """Compress events and their places. Times count from the first event's, which the caller must keep."""
    times = [event.time_ns - events[0].time_ns for event in events]
    columns: _Columns = (
        _steps(places),
        _steps(times),
        bytes([event.action for event in events]),
        [event.order_id for event in events],
        [event.is_bid for event in events],
        [event.price for event in events],
        [event.size for event in events],
        [event.sequence for event in events],
    )
    return zlib.compress(msgpack.encode(columns), 1)


def unpack(packed: bytes, first_ns: int, symbol: str) -> tuple[list[int], list[Event]]:
    """Return the places and the events that `pack` was given. `first_ns` is the first event's time."""
    places, steps, actions, ids, sides, prices, sizes, sequences = msgpack.decode(
        zlib.decompress(packed), type=_Columns
    )
    times = [first_ns + time_ns for time_ns in accumulate(steps)]
    events = map(
        Event, times, map(_ACTIONS.__getitem__, actions), ids, sides, prices, sizes, sequences, repeat(symbol)
    )
    return list(accumulate(places)), list(events)


def _steps(numbers: Sequence[int]) -> list[int]:
    return list(map(sub, numbers, chain([0], numbers)))
