"""Reads a LOBSTER message file as a stream, also after a spreadsheet has saved it.

A row is: seconds after midnight, event type, order id, size, price in ten-thousandths, direction.
"""

import re
from collections import deque
from contextlib import suppress
from itertools import islice, tee
from pathlib import Path

from tradenet.core.market.order_events import Action, Event
from tradenet.core.market.units import LOTS_PER_SHARE, SECOND_NS
from tradenet.core.trading.values import parse_number, quoted
from tradenet.errors import BadInput
from tradenet.tape import lobster_scan
from tradenet.tape.input_file import Source
from tradenet.tape.level_one_cleanup import without_ghosts
from tradenet.tape.lobster_scan import ACTIONS, MAX_PRICE, MAX_SECONDS, MAX_SIZE, TICKS_PER_PRICE_UNIT
from tradenet.tape.tape import Tape
from tradenet.tape.text_rows import MAX_HEADING_ROWS, blocks_of, first_rows, is_heading, parsed, whole_number
from tradenet.tape.times import new_york_day

CHECKED_EVENTS = 100_000
JUDGED_ROWS = 30
COLUMNS = ("time", "type", "order id", "size", "price", "direction")

_HEADINGS = (
    "time|sec",
    "type|event",
    "id$|^order$|ref",
    "size|quantity|qty|volume|shares",
    "price",
    "dir|side",
)
_FILE_NAME = re.compile(r"(?i:([A-Z][A-Z0-9.-]{0,15})_\d{4}-\d\d-\d\d)|([A-Z]{1,6})[_.]", re.ASCII)
_VENDORS_NAME = re.compile(r"(?i)_\d{4}-\d\d-\d\d_\d+_\d+_message_(?P<levels>\d+)\.csv(\.gz|\.zst)?$")


def recognises(source: Source) -> bool:
    """Whether this is a LOBSTER message file.

    One that LOBSTER named is its own however broken it is, so that its fault is told.
    """
    if _VENDORS_NAME.search(source.path.name):
        return True
    parser = _LobsterParser("")
    for cells in first_rows(source, JUDGED_ROWS):
        with suppress(BadInput):
            if parser.parse(cells, 0):
                return True
    return False


def read(source: Source, symbols: frozenset[str]) -> Tape:
    """Open the file as a tape.

    A fault among the first `CHECKED_EVENTS` is raised here, and a later one when it is reached.
    """
    vendors_name, symbol = _VENDORS_NAME.search(source.path.name), symbol_in_name(source.path) or ""
    if len(symbols) == 1 and not (vendors_name and symbol):
        symbol = min(symbols)
    ahead, blocks = tee(blocks_of(source))  # To scan those twice is quicker than to hold their events.
    if not deque(islice(parsed(source.name, ahead, _LobsterParser(symbol)), CHECKED_EVENTS), maxlen=1):
        raise BadInput(f"{source.name}: has no rows of LOBSTER messages ({', '.join(COLUMNS)})")
    origin_ns, zone = new_york_day(source.path.name)
    events = parsed(source.name, blocks, _LobsterParser(symbol))
    if vendors_name and vendors_name["levels"] == "1":
        events = without_ghosts(events)
    return Tape(events, origin_ns, zone, is_partial=True, symbols=(symbol,))


def symbol_in_name(path: Path) -> str | None:
    """Return the symbol in a name such as LOBSTER's `AAPL_2012-06-21_...`, or `AAPL.csv`."""
    match = _FILE_NAME.match(path.name)
    return (match[1] or match[2]).upper() if match else None


def is_like_an_orderbook_row(cells: list[str]) -> bool:
    return len(cells) % 4 == 0 and all(cell.lstrip("-").isdigit() for cell in cells)


class _LobsterParser:
    """Parses LOBSTER's rows into events.

    `sequence` counts messages, so row n of the orderbook file is the book after n, headings or not.
    """

    def __init__(self, symbol: str) -> None:
        self._symbol = symbol
        self._count = 0
        self._latest_ns = 0
        self._heading_count = 0
        self._places: list[int] | None = None  # Of each of `COLUMNS`, if a header moves them.

    def scan(self, block: bytes, at: int, number: int, rows: list[Event]) -> int:
        if self._places is None:
            at = lobster_scan.scan(block, at, self._count + 1, rows, self._latest_ns, self._symbol)
        if rows:
            self._count, self._latest_ns = rows[-1].sequence, rows[-1].time_ns
        return at

    def parse(self, cells: list[str], number: int) -> Event | None:
        if self._take_heading(cells):
            return None
        event = _event(self._in_order(cells))
        if event.time_ns < self._latest_ns:
            raise BadInput("its time is earlier than that of the row above")
        self._count, self._latest_ns = self._count + 1, event.time_ns
        event.sequence, event.symbol = self._count, self._symbol
        return event

    def _in_order(self, cells: list[str]) -> list[str]:
        if self._places is not None and len(cells) > max(self._places):
            return [cells[place] for place in self._places]
        if self._places is None and len(cells) - len(COLUMNS) in (0, 1):  # A seventh is a broker's id.
            return cells
        hint = "; is this the orderbook file?" if is_like_an_orderbook_row(cells) else ""
        raise BadInput(
            f"has {len(cells)} columns, not those of a LOBSTER message ({', '.join(COLUMNS)}){hint}"
        )

    def _take_heading(self, cells: list[str]) -> bool:
        if self._count or self._heading_count >= MAX_HEADING_ROWS or not is_heading(cells):
            return False
        self._heading_count += 1
        places = [
            next((place for place, cell in enumerate(cells) if re.search(heading, cell, re.IGNORECASE)), -1)
            for heading in _HEADINGS
        ]
        is_as_usual = places == list(range(len(COLUMNS))) and len(cells) <= len(COLUMNS) + 1
        if len(set(places) - {-1}) == len(COLUMNS) and not is_as_usual:
            self._places = places
        return True


def _event(cells: list[str]) -> Event:
    seconds = parse_number(cells[0], "time")
    if not 0 <= seconds <= MAX_SECONDS:
        raise BadInput(f"time {quoted(cells[0])} is not a number of seconds after midnight")
    time_ns = round(seconds * SECOND_NS)
    action = ACTIONS[whole_number(cells[1], "type", 1, len(ACTIONS)) - 1]
    direction = parse_number(cells[5], "direction")
    if action is Action.NOTHING:
        whole_number(cells[4], "a halt's price", -1, 1)
        return Event(time_ns, action, 0, False, 0, 0)
    order_id = 0 if action is Action.AUCTION else whole_number(cells[2], "order id")
    size = whole_number(cells[3], "size", 0 if action is Action.AUCTION else 1, MAX_SIZE)
    price = whole_number(cells[4], "price", 1, MAX_PRICE)
    if direction not in (1, -1):
        raise BadInput(f"direction {quoted(cells[5])} is neither 1 nor -1")
    return Event(
        time_ns, action, order_id, direction > 0, price * TICKS_PER_PRICE_UNIT, size * LOTS_PER_SHARE
    )
