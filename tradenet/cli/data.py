"""`tradenet data`."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from functools import partial, wraps
from itertools import count, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tradenet.cli.client_options import warn
from tradenet.cli.completion import files
from tradenet.cli.options import (
    csv_option,
    group_option,
    home_option,
    json_option,
    price_file_options,
    timeout_option,
)
from tradenet.cli.output import print_json, progress_bar, show_own_log
from tradenet.cli.row_output import Format, RowPrinter
from tradenet.core.trading.values import plain
from tradenet.data.default_timeout import TIMEOUT_SECONDS

if TYPE_CHECKING:
    from tradenet.data import Book, Requestor, Table

Value = TypeVar("Value")
Command = Callable[..., None]

_STORY_COLUMNS = ("time", "title", "publisher", "link")
_FILE_OPTIONS = ("dates", "decimal", "columns")


@dataclass(frozen=True)
class DataOptions:
    """The options that every `data` command takes, and the means to connect and print with them."""

    source: str | None
    options: dict[str, Any]  # For `connect`.
    format: Format
    timeout: float

    def run(self, work: Callable[["Requestor"], Awaitable[Value]]) -> Value:
        import trio

        from tradenet.data.requestor import connect

        async def serve() -> Value:
            async with connect(self.source, **self.options) as requestor:
                return await work(requestor)

        return trio.run(serve)

    def follow(
        self,
        subscribe: Callable[["Requestor"], AbstractAsyncContextManager[AsyncIterator[Value]]],
        show: Callable[[Value], None],
        most: int | None,
    ) -> None:
        """Subscribe, and show each value until there have been `most`, or for ever."""
        import trio

        async def follow(data: "Requestor") -> None:
            async with subscribe(data) as stream:
                for _ in range(most) if most else count():
                    # In a thread, so that a reader which falls behind is given the latest next.
                    await trio.to_thread.run_sync(show, await anext(stream))

        show_own_log()
        self.run(follow)

    def show(self, table: "Table[Any]", table_columns: Sequence[str] = ()) -> None:
        for note in table.notes:
            warn(note)
        RowPrinter(self.format, table_columns).print_all(table)


def requesting(command: Command) -> Command:
    """Adds the options that every service takes, and passes them as a `DataOptions`, the first argument."""

    @click.option(
        "--source",
        metavar="SOURCE",
        help="A file, a folder, a feed's URL, yahoo, paper, ib://... or your own. Default: ask the group.",
        shell_complete=files,
    )
    @home_option
    @group_option
    @json_option
    @csv_option
    @timeout_option(TIMEOUT_SECONDS, "How long to wait for an answer to begin, and for each part of it.")
    @wraps(command)
    def run(
        source: str | None,
        home: Path | None,
        group: str | None,
        as_json: bool,
        as_csv: bool,
        timeout: float,
        **rest: Any,
    ) -> None:
        options = {key: value for key in _FILE_OPTIONS if (value := rest.pop(key, None)) is not None}
        options |= {"home": home, "group": group}
        command(DataOptions(source, options, Format.of(as_json, as_csv), timeout), **rest)

    return run


@click.group()
def data() -> None:
    """Get market data from the group's providers, or straight from a source."""


@data.command()
@click.argument("symbol")
@click.option("--interval", metavar="LENGTH", help="5m, 1h, 1d, 1w, 1mo, 1y... Default: the source's, or 1d.")
@click.option("--start", "--from", metavar="DATE", help="The first day, as 2024-01-31.")
@click.option("--end", "--to", metavar="DATE", help="The last day.")
@click.option("--adjusted", is_flag=True, help="Prices adjusted for dividends and splits.")
@price_file_options
@requesting
def bars(
    data_options: DataOptions,
    symbol: str,
    interval: str | None,
    start: str | None,
    end: str | None,
    adjusted: bool,
) -> None:
    """Price bars, oldest first."""
    with progress_bar("bars") as progress:
        table = data_options.run(
            lambda data: data.bars(
                symbol,
                interval,
                start=start,
                end=end,
                adjusted=adjusted,
                progress=progress,
                timeout=data_options.timeout,
            )
        )
    data_options.show(table)


@data.command()
@click.argument("symbol")
@click.option("--month", metavar="MONTH", help="As 2027-01. Default: the month of the next expiry.")
@requesting
def options(data_options: DataOptions, symbol: str, month: str | None) -> None:
    """The calls and puts that expire in a month."""
    data_options.show(
        data_options.run(lambda data: data.options(symbol, month, timeout=data_options.timeout))
    )


@data.command()
@click.argument("symbol")
@requesting
def news(data_options: DataOptions, symbol: str) -> None:
    """Headlines about a symbol, newest first."""
    data_options.show(
        data_options.run(lambda data: data.news(symbol, timeout=data_options.timeout)), _STORY_COLUMNS
    )


@data.command("industry-news")
@click.argument("symbol")
@requesting
def industry_news(data_options: DataOptions, symbol: str) -> None:
    """Headlines about a symbol's industry, newest first."""
    data_options.show(
        data_options.run(lambda data: data.industry_news(symbol, timeout=data_options.timeout)),
        _STORY_COLUMNS,
    )


@data.command()
@click.argument("symbols", nargs=-1, required=True, metavar="SYMBOL...")
@click.option("--count", "most", type=click.IntRange(min=1), metavar="N", help="Stop after this many quotes.")
@requesting
def quotes(data_options: DataOptions, symbols: tuple[str, ...], most: int | None) -> None:
    """Live quotes, until interrupted."""
    printer = RowPrinter(data_options.format)
    data_options.follow(
        lambda data: data.quotes(symbols, timeout=data_options.timeout), printer.print_one, most
    )


@data.command()
@click.argument("symbol")
@click.option("--venue", metavar="VENUE", help="Default: the source's own market.")
@click.option("--levels", type=click.IntRange(min=1), default=10, metavar="N", help="A side. Default: 10.")
@click.option("--count", "most", type=click.IntRange(min=1), metavar="N", help="Stop after this many books.")
@requesting
def depth(data_options: DataOptions, symbol: str, venue: str | None, levels: int, most: int | None) -> None:
    """A venue's live order book, until interrupted."""
    show = (
        partial(_print_book, levels)
        if data_options.format is Format.JSON
        else partial(_print_levels, RowPrinter(data_options.format), levels)
    )
    data_options.follow(lambda data: data.depth(symbol, venue, timeout=data_options.timeout), show, most)


def _print_book(levels: int, book: "Book") -> None:
    head = {"symbol": book.symbol, "venue": book.venue, "time": book.time.isoformat()}
    bids, asks = ([list(map(plain, level)) for level in side[:levels]] for side in (book.bids, book.asks))
    print_json(head | {"bids": bids, "asks": asks, "trades": list(map(plain, book.trades))})


def _print_levels(printer: RowPrinter, levels: int, book: "Book") -> None:
    """Print a book as one row for each level. An empty book is one row without prices."""
    blank = (None, None)
    pairs = list(zip_longest(book.bids[:levels], book.asks[:levels], fillvalue=blank)) or [(blank, blank)]
    for level, ((bid, bid_size), (ask, ask_size)) in enumerate(pairs, 1):
        prices = {"bid_size": bid_size, "bid": bid, "ask": ask, "ask_size": ask_size}
        printer.print_one({"time": book.time, "level": level, **prices})
