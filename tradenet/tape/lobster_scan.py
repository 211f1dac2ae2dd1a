"""The inner loop for rows as LOBSTER writes them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

from tradenet.core.market.order_events import Action, Event
from tradenet.tape.byte_cursor import BILLION, COMMA, MINUS, NEWLINE, Cursor

if TYPE_CHECKING:
    from mypy_extensions import i64

MAX_SECONDS: Final = 172_800
MAX_SIZE: Final = 1_000_000_000
MAX_PRICE: Final = 10_000_000_000_000
TICKS_PER_PRICE_UNIT: Final = 100_000
LOTS_PER_SHARE: Final = 100_000_000
ACTIONS: Final = [  # By type, from 1.
    Action.ADD,
    Action.REDUCE,
    Action.DELETE,
    Action.EXECUTE,
    Action.EXECUTE_HIDDEN,
    Action.AUCTION,
    Action.NOTHING,
]


def scan(block: bytes, at: int, number: int, events: list[Event], latest_ns: int, symbol: str) -> int:
    cursor = Cursor(block, at)
    while cursor.at < cursor.end:
        time_ns = cursor.billionths()
        cursor.expect(COMMA)
        kind, order_id = cursor.whole(COMMA), cursor.whole(COMMA)
        size, price = cursor.whole(COMMA), cursor.whole(COMMA)
        is_bid = not cursor.takes(MINUS)
        direction = cursor.digits()
        if cursor.takes(COMMA):  # A broker's id.
            cursor.skip_cell()
        cursor.expect(NEWLINE)
        if not (cursor.is_plain and direction == 1 and latest_ns <= time_ns <= MAX_SECONDS * BILLION):
            break
        if not (1 <= kind <= 5 and 0 < size <= MAX_SIZE and 0 < price <= MAX_PRICE):
            break
        ticks: i64 = price * TICKS_PER_PRICE_UNIT
        lots: i64 = size * LOTS_PER_SHARE
        events.append(Event(time_ns, ACTIONS[kind - 1], order_id, is_bid, ticks, lots, number, symbol))
        at, number, latest_ns = cursor.at, number + 1, time_ns
    return at
