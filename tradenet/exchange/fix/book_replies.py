"""Writes market data. An entry of the book is a price level, known by its symbol, side and price."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct

from tradenet.core.fix import message_types, tags
from tradenet.core.fix.codec import encode_fields
from tradenet.core.fix.times import timestamp
from tradenet.core.market.units import to_price, to_quantity
from tradenet.exchange.fix.currencies import names_of
from tradenet.exchange.fix.replies import Body, Reply

BID, OFFER, TRADE = "0", "1", "2"
NEW, CHANGE, DELETE = "0", "1", "2"

Levels = list[tuple[int, int]]  # Price and size, best first.


class MDReqRejReason(IntEnum):
    UNKNOWN_SYMBOL = 0
    DUPLICATE_REQUEST_ID = 1
    INSUFFICIENT_BANDWIDTH = 2
    UNSUPPORTED_SUBSCRIPTION_TYPE = 4
    UNSUPPORTED_DEPTH = 5
    UNSUPPORTED_UPDATE_TYPE = 6
    UNSUPPORTED_AGGREGATION = 7
    UNSUPPORTED_ENTRY_TYPE = 8


class Subject(NamedTuple):
    """The book that a request is about: a symbol at a destination."""

    symbol: str
    destination: str

    @property
    def fields(self) -> Body:
        return [(tags.SYMBOL, names_of(self.symbol)[0]), (tags.SECURITY_EXCHANGE, self.destination or None)]


class RequestedView(Struct, frozen=True):
    """What a client has asked to see of a symbol."""

    bids: Levels
    asks: Levels
    last: int | None


def snapshot(request_id: str, subject: Subject, view: RequestedView) -> Reply:
    sides = [(BID, view.bids), (OFFER, view.asks), (TRADE, [] if view.last is None else [(view.last, 0)])]
    entries = [f"{tags.MD_ENTRY_TYPE}={kind}\x01{_amounts(*level)}" for kind, side in sides for level in side]
    head = [(tags.MD_REQ_ID, request_id), *subject.fields, (tags.NO_MD_ENTRIES, str(len(entries)))]
    return message_types.MARKET_DATA_SNAPSHOT, encode_fields(head) + "".join(entries)


def increment(
    request_id: str,
    subject: Subject,
    before: RequestedView,
    after: RequestedView,
    trades: Levels,
    time_ns: int,
) -> Reply | None:
    """The incremental refresh from `before` to `after`, or None if nothing has changed or traded.

    Deletions come first, so a client's book never grows beyond its depth.
    """
    changes = [*_changes(BID, before.bids, after.bids), *_changes(OFFER, before.asks, after.asks)]
    changes.sort(key=lambda change: change[0] != DELETE)
    if not (changes := [(NEW, TRADE, price, size) for price, size in trades] + changes):
        return None
    date, time = timestamp(time_ns // 1_000_000).split("-")
    name = encode_fields(subject.fields)
    head = encode_fields([(tags.MD_REQ_ID, request_id), (tags.NO_MD_ENTRIES, len(changes))])
    return message_types.MARKET_DATA_INCREMENT, head + "".join(
        f"{tags.MD_UPDATE_ACTION}={action}\x01{tags.MD_ENTRY_TYPE}={kind}\x01{name}{_amounts(price, size)}"
        f"{tags.MD_ENTRY_DATE}={date}\x01{tags.MD_ENTRY_TIME}={time}\x01"
        for action, kind, price, size in changes
    )


def market_data_reject(request_id: str, reason: MDReqRejReason | None, text: str) -> Reply:
    code = None if reason is None else reason.value
    return message_types.MARKET_DATA_REQUEST_REJECT, encode_fields(
        [(tags.MD_REQ_ID, request_id), (tags.MD_REQ_REJ_REASON, code), (tags.TEXT, text)]
    )


def _changes(kind: str, before: Levels, after: Levels) -> Iterator[tuple[str, str, int, int]]:
    if before == after:
        return
    sizes = dict(before)
    for price, size in after:
        if (old := sizes.pop(price, None)) != size:
            yield NEW if old is None else CHANGE, kind, price, size
    for price in sizes:
        yield DELETE, kind, price, 0


def _amounts(price: int, size: int) -> str:
    fields = f"{tags.MD_ENTRY_PX}={to_price(price):f}\x01"
    return f"{fields}{tags.MD_ENTRY_SIZE}={to_quantity(size):f}\x01" if size else fields
