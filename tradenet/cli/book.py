"""`tradenet book`: rebuild an order book from recorded order flow, or load that into a store."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tradenet.cli.options import json_option
from tradenet.cli.output import print_json
from tradenet.errors import BadInput

if TYPE_CHECKING:
    from tradenet.core.market.order_events import Event, Rebuilder
    from tradenet.tape import Tape

BOOKS_AT_ONCE = 100
EVENTS_AT_ONCE = 500
EVENTS_BEFORE_PRINTING = 20_000  # To find a second symbol, or a fault, while nothing is printed yet.


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--depth", type=click.IntRange(min=1), default=10, metavar="N", help="Levels a side. Default: 10."
)
@click.option("--each", is_flag=True, help="Print the book after each batch of simultaneous events.")
@click.option("--symbol", "symbols", multiple=True, metavar="SYMBOL", help="Which, of a file with several.")
@click.option("--start", metavar="TIME", help="A time of day at the exchange, or an ISO date and time.")
@click.option("--end", metavar="TIME", help="Likewise. Events at this time are included.")
@click.option("--format", "format_name", metavar="NAME", help="Default: whatever the content shows.")
@click.option("--store", type=click.Path(path_type=Path), metavar="DB", help="Load FILE into this store.")
@json_option
def book(
    file: Path,
    depth: int,
    each: bool,
    symbols: tuple[str, ...],
    start: str | None,
    end: str | None,
    format_name: str | None,
    store: Path | None,
    as_json: bool,
) -> None:
    """Rebuild an order book from recorded order flow.

    FILE is a LOBSTER message file, Databento MBO CSV, Nasdaq ITCH 5.0, LSE SETS files or a store.
    """
    from tradenet.tape import open_tape

    if store and each:
        raise BadInput("--store prints no book, so --each does not go with it")
    if not store and len(set(symbols)) > 1:
        raise BadInput("a book is of one symbol; only --store takes several")
    with open_tape(file, symbols, format=format_name, start=start, end=end) as tape:
        if store:
            _store(tape, store, file, as_json)
        else:
            _show(tape, tape.events if symbols else _of_one_symbol(tape, file), depth, each, as_json)


def _store(tape: "Tape", store: Path, file: Path, as_json: bool) -> None:
    from tradenet.tape.loaders import listed
    from tradenet.tape.store_writer import store_tape

    stored = store_tape(tape, store, file.name)
    if as_json:
        print_json(*({"symbol": each.symbol, "events": each.events} for each in stored))
    else:
        symbols = listed([each.symbol for each in stored])
        click.echo(f"Stored {sum(each.events for each in stored):,} events in {store}. Symbols: {symbols}")
    _report(sum(each.unknown for each in stored), 0)


def _of_one_symbol(tape: "Tape", file: Path) -> Iterator["Event"]:
    from tradenet.tape.loaders import listed

    seen: set[str] = set()
    count = EVENTS_BEFORE_PRINTING
    while events := list(islice(tape.events, count)):
        seen.update([event.symbol for event in events], tape.symbols)
        if len(seen) > 1:
            raise BadInput(f"{file}: has several symbols; choose one with --symbol: {listed(seen)}")
        yield from events
        count = EVENTS_AT_ONCE


def _show(tape: "Tape", events: Iterator["Event"], depth: int, each: bool, as_json: bool) -> None:
    from tradenet.core.market.order_events import Rebuilder, instants
    from tradenet.tape.top_levels import Tops

    rebuilder = Rebuilder(tape.is_partial)
    tops = Tops(rebuilder, depth)
    with _buffered() as write:
        for batch in instants(events) if each else [events]:
            rebuilder.apply_all(batch)
            if (last := rebuilder.last) is None:
                break
            if as_json:
                write(tops.line(last.time_ns, last.sequence))
            else:
                write(_ladder(tape, rebuilder, last, depth) + "\n" * each)
    if rebuilder.last is None:
        raise BadInput("from that start to that end, the book is empty and nothing happens")
    _report(rebuilder.unknown, rebuilder.stale)


@contextmanager
def _buffered() -> Iterator[Callable[[str], None]]:
    """Yield a function that writes to stdout in batches, even where Python is told not to buffer.

    What came before a fault is still printed.
    """
    texts: list[str] = []

    def write(text: str) -> None:
        texts.append(text)
        if len(texts) >= BOOKS_AT_ONCE:
            flush()

    def flush() -> None:
        text = "".join(texts)
        texts.clear()
        sys.stdout.write(text)
        sys.stdout.flush()

    try:
        yield write
    finally:
        flush()


def _ladder(tape: "Tape", rebuilder: "Rebuilder", last: "Event", depth: int) -> str:
    from tradenet.core.trading.values import printable
    from tradenet.tape.times import shown
    from tradenet.tape.top_levels import PRICE_DECIMALS, SIZE_DECIMALS, decimal_text

    asks, bids = rebuilder.book.asks.top(depth)[::-1], rebuilder.book.bids.top(depth)
    prices = [decimal_text(price, PRICE_DECIMALS).partition(".") for price, _ in chain(asks, bids)]
    places = max([2, *(len(fraction) for _, _, fraction in prices)])
    rows = [("Bid size", "Price", "Ask size")]
    for at, ((whole, _, fraction), (_, lots)) in enumerate(zip(prices, chain(asks, bids), strict=True)):
        price, size = f"{whole}.{fraction:0<{places}}", decimal_text(lots, SIZE_DECIMALS)
        rows.append(("", price, size) if at < len(asks) else (size, price, ""))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows] if prices else ["No orders."]
    title = f"{printable(last.symbol)}  {shown(tape, last.time_ns)}  sequence {last.sequence}".strip()
    return "\n".join([title, *lines, ""])


def _report(unknown: int, stale: int) -> None:
    if unknown:
        click.echo(f"tradenet book: events about unknown orders, which were never added: {unknown}", err=True)
    if stale:
        click.echo(f"tradenet book: orders dropped because the feed went through them: {stale}", err=True)
