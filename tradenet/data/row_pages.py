"""Packs rows into pages. A page is made once, and is then cached, sent and held as it is.

A million bars take 50 MB as pages and 700 MB as objects, so they are unpacked only as they are read.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import islice
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import Struct

from tradenet.data.errors import UpstreamFailure
from tradenet.data.rows import Bar, Option, Row, Story

ROWS_A_PAGE: dict[type, int] = {Bar: 1000, Option: 500, Story: 50}
MAX_PAGE_BYTES = 1 << 20

Price = TypeVar("Price", Decimal, float)


class Page(Struct, frozen=True, array_like=True, tag="Page"):
    """Some rows of an answer, packed."""

    rows: int
    body: bytes  # JSON: bars by column, anything else by row.


class BarColumns(Struct, Generic[Price], array_like=True):
    """A page of bars, column by column."""

    time: list[str]
    open: list[Price]
    high: list[Price]
    low: list[Price]
    close: list[Price]
    volume: list[Price | None]


_EXACT = msgspec.json.Decoder(BarColumns[Decimal])
_APPROXIMATE = msgspec.json.Decoder(BarColumns[float], strict=False)
_BY_ROW: dict[type, msgspec.json.Decoder[Any]] = {
    Option: msgspec.json.Decoder(list[Option]),
    Story: msgspec.json.Decoder(list[Story]),
}


def pack(kind: type, rows: Iterable[Row]) -> Iterator[Page]:
    remaining = iter(rows)
    while batch := list(islice(remaining, ROWS_A_PAGE[kind])):
        content = list(zip(*map(msgspec.structs.astuple, batch), strict=True)) if kind is Bar else batch
        body = msgspec.json.encode(content)
        if len(body) > MAX_PAGE_BYTES:
            raise UpstreamFailure(f"{len(batch)} rows take more than {MAX_PAGE_BYTES} bytes")
        yield Page(len(batch), body)


def unpack(kind: type, page: Page) -> Sequence[Any]:
    try:
        rows = _bars(_EXACT.decode(page.body)) if kind is Bar else _BY_ROW[kind].decode(page.body)
    except (msgspec.DecodeError, ValueError) as error:
        raise _damaged(error) from None
    if len(rows) != page.rows:
        raise _damaged(f"it has {len(rows)} rows, not {page.rows}")
    return rows


def float_columns(page: Page) -> BarColumns[float]:
    """Unpack a page of bars as columns of floats, without making an object of each bar."""
    try:
        return _APPROXIMATE.decode(page.body)
    except msgspec.DecodeError as error:
        raise _damaged(error) from None


def chained(digest: bytes, page: Page) -> bytes:
    """Return the digest of an answer up to and with this page, from that of the pages before it."""
    return hashlib.sha256(digest + page.body).digest()[:16]


def _bars(columns: BarColumns[Decimal]) -> list[Bar]:
    times = [(date if len(text) == 10 else datetime).fromisoformat(text) for text in columns.time]
    return list(map(Bar, times, columns.open, columns.high, columns.low, columns.close, columns.volume))


def _damaged(why: object) -> UpstreamFailure:
    return UpstreamFailure(f"a page of the answer cannot be read: {why}")
