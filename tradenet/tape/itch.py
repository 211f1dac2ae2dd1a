"""Reads a Nasdaq TotalView-ITCH 5.0 day file: a run of messages, each after two bytes of length."""

from collections.abc import Iterator
from itertools import chain

from tradenet.core.market.order_events import Event
from tradenet.errors import BadInput
from tradenet.tape.input_file import Source
from tradenet.tape.itch_scan import LENGTHS, PREFIX_BYTES, ItchScanner
from tradenet.tape.tape import Tape
from tradenet.tape.times import new_york_day


def recognises(source: Source) -> bool:
    head = source.head
    if len(head) <= PREFIX_BYTES or not (length := LENGTHS[head[PREFIX_BYTES]]):
        return False
    return int.from_bytes(head[:PREFIX_BYTES]) in (0, length)


def read(source: Source, symbols: frozenset[str]) -> Tape:
    scanner = ItchScanner(symbols)
    origin_ns, zone = new_york_day(source.path.name)
    return Tape(chain.from_iterable(_runs(source, scanner)), origin_ns, zone, symbols=scanner.symbols)


def _runs(source: Source, scanner: ItchScanner) -> Iterator[list[Event]]:
    rest = b""
    try:
        for chunk in source.chunks():
            events: list[Event] = []
            data = rest + chunk
            rest = data[scanner.scan(data, events) :]
            yield events
        if rest not in (b"", b"\0\0"):  # A length of zero may end the session.
            raise BadInput(f"is cut short after {len(rest)} bytes")
    except BadInput as error:
        raise BadInput(
            f"{source.name}, message {scanner.count + 1} at byte {scanner.offset}: {error}"
        ) from None
