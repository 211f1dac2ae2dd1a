"""The DataRequestor: one API, whether the data is read directly or comes from the group."""

import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from datetime import date
from functools import partial
from typing import Any

import trio

from tradenet.data.default_timeout import TIMEOUT_SECONDS
from tradenet.data.errors import UpstreamFailure
from tradenet.data.intervals import parse_interval
from tradenet.data.live_feeds import Hub
from tradenet.data.normalise import kind_of
from tradenet.data.queries import (
    BarsQuery,
    IndustryNewsQuery,
    NewsQuery,
    OptionsQuery,
    Query,
    parse_day,
    parse_market,
    parse_month,
    parse_symbol,
)
from tradenet.data.registry import from_text, make
from tradenet.data.result_table import IncomingTable, Progress, Table
from tradenet.data.row_pages import Page
from tradenet.data.rows import Bar, Book, Option, Quote, Story
from tradenet.data.source import Source
from tradenet.data.source_chain import SourceChain
from tradenet.data.stream_services import BOOK_STREAM, QUOTE_STREAM, News, Subject, Upstream
from tradenet.data.subscription import DataSubscription
from tradenet.errors import sole_error

log = logging.getLogger(__name__)

Place = str | os.PathLike[str]
Answerer = Callable[[Query, IncomingTable], Awaitable[None]]


@asynccontextmanager
async def connect(
    source: Place | Source | None = None,
    *,
    home: Place | None = None,
    group: str | None = None,
    **options: Any,
) -> AsyncIterator["Requestor"]:
    """Reads `source`: a `Source`, or what `--source` takes, with `options`. With none, asks the group."""
    with sole_error():
        if source is None:
            from tradenet.data.requestor_link import (
                open_requestor_link,
            )  # libp2p takes most of a second to import.

            async with (
                open_requestor_link(home, group, options) as requestor_link,
                trio.open_nursery() as nursery,
            ):
                yield Requestor(requestor_link.answer, requestor_link.follow, nursery)
                nursery.cancel_scope.cancel()
        else:
            chain = _chain(source, options)
            async with trio.open_nursery() as nursery:
                nursery.start_soon(chain.run)
                yield Requestor(partial(_read, chain), chain.follow, nursery)
                nursery.cancel_scope.cancel()


class Requestor:
    """Asks for bars, options, news, quotes and books.

    A `timeout` is the longest wait for an answer to begin, and then for each further part of it.
    """

    def __init__(self, answer: Answerer, follow: Upstream, nursery: trio.Nursery) -> None:
        self._answer, self._nursery = answer, nursery
        self._quotes = Hub(QUOTE_STREAM, partial(follow, QUOTE_STREAM), nursery)
        self._books = Hub(BOOK_STREAM, partial(follow, BOOK_STREAM), nursery)

    async def bars(
        self,
        symbol: str,
        interval: str | None = None,
        *,
        start: date | str | None = None,
        end: date | str | None = None,
        adjusted: bool = False,
        progress: Progress | None = None,
        timeout: float = TIMEOUT_SECONDS,
    ) -> Table[Bar]:
        """Return bars, oldest first, from `start` up to and with `end`.

        `progress` is given the rows so far and in all.
        """
        spelt = None if interval is None else parse_interval(interval)
        dates = parse_day(start, "start"), parse_day(end, "end")
        return await self._ask(
            BarsQuery(parse_symbol(symbol), spelt, *dates, bool(adjusted)), timeout, progress
        )

    async def options(
        self, symbol: str, month: date | str | None = None, *, timeout: float = TIMEOUT_SECONDS
    ) -> Table[Option]:
        """Return the calls and puts that expire in `month`, such as "2027-01".

        With none, it is the month of the next expiry.
        """
        return await self._ask(OptionsQuery(parse_symbol(symbol), parse_month(month)), timeout)

    async def news(self, symbol: str, *, timeout: float = TIMEOUT_SECONDS) -> Table[Story]:
        """Return stories about the symbol, newest first."""
        return await self._ask(NewsQuery(parse_symbol(symbol)), timeout)

    async def industry_news(self, symbol: str, *, timeout: float = TIMEOUT_SECONDS) -> Table[Story]:
        return await self._ask(IndustryNewsQuery(parse_symbol(symbol)), timeout)

    async def quote(self, symbol: str, *, timeout: float = TIMEOUT_SECONDS) -> Quote:
        async with self.quotes(symbol, timeout=timeout) as quotes:
            return await anext(quotes)

    def quotes(
        self, symbols: str | Iterable[str], *, timeout: float = TIMEOUT_SECONDS
    ) -> AbstractAsyncContextManager[AsyncIterator[Quote]]:
        """Open an endless stream of quotes.

        A reader that falls behind gets each symbol's latest quote, and no backlog.
        """
        names = [parse_symbol(each) for each in ([symbols] if isinstance(symbols, str) else symbols)]
        return self._reading(DataSubscription(self._quotes, names, timeout))

    def depth(
        self, symbol: str, venue: str | None = None, *, timeout: float = TIMEOUT_SECONDS
    ) -> AbstractAsyncContextManager[AsyncIterator[Book]]:
        """Open an endless stream of whole books. One that is skipped hands its trades on to the next."""
        return self._reading(DataSubscription(self._books, [parse_market(symbol, venue)], timeout))

    @asynccontextmanager
    async def _reading(
        self, subscription: DataSubscription[Subject, News]
    ) -> AsyncIterator[AsyncIterator[News]]:
        self._nursery.start_soon(subscription.run)
        try:
            yield subscription
        finally:
            subscription.close()

    async def _ask(self, query: Query, timeout: float, progress: Progress | None = None) -> Table[Any]:
        def on_progress(rows: int, total: int | None) -> None:
            patience.deadline = trio.current_time() + timeout
            if progress is not None:
                progress(rows, total)

        delivery = IncomingTable(on_progress)
        with trio.move_on_after(timeout) as patience:
            await self._answer(query, delivery)
            return Table(kind_of(query), delivery.pages, delivery.source, delivery.notes)
        raise UpstreamFailure(f"no answer about {query.symbol} in {timeout:g} s: {delivery.held_up}")


def _chain(source: Place | Source, options: dict[str, Any]) -> SourceChain:
    if isinstance(source, Source):
        return SourceChain({type(source).__name__: source})
    recipe = from_text(source)
    recipe.options.update(options)
    return SourceChain({recipe.name: make(recipe)})


async def _read(chain: SourceChain, query: Query, delivery: IncomingTable) -> None:
    def add(number: int, page: Page) -> None:
        if not number:
            delivery.restart()
        delivery.add(page)

    origin = await chain.answer(query, lambda number, page: trio.from_thread.run_sync(add, number, page))
    delivery.source, delivery.notes = origin.source, origin.notes
