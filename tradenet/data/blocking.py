"""The blocking twin of `requestor`, for scripts, notebooks and asyncio programs."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from datetime import date
from functools import partial
from typing import Any

from tradenet.data.default_timeout import TIMEOUT_SECONDS
from tradenet.data.requestor import Place, Requestor, connect
from tradenet.data.result_table import Progress, Table
from tradenet.data.rows import Bar, Book, Option, Quote, Story
from tradenet.data.source import Source
from tradenet.trio_portal import Portal


def connect_blocking(
    source: Place | Source | None = None,
    *,
    home: Place | None = None,
    group: str | None = None,
    **options: Any,
) -> "BlockingRequestor":
    """Like `connect`. Use the result in a `with` block, or call its `close`."""
    return BlockingRequestor(partial(connect, source, home=home, group=group, **options))


class BlockingRequestor(Portal[Requestor]):
    """The methods of `Requestor`, each of which blocks. Any number of threads may share it."""

    def bars(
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
        return self._call(
            lambda: self._inner.bars(
                symbol, interval, start=start, end=end, adjusted=adjusted, progress=progress, timeout=timeout
            )
        )

    def options(
        self, symbol: str, month: date | str | None = None, *, timeout: float = TIMEOUT_SECONDS
    ) -> Table[Option]:
        return self._call(lambda: self._inner.options(symbol, month, timeout=timeout))

    def news(self, symbol: str, *, timeout: float = TIMEOUT_SECONDS) -> Table[Story]:
        return self._call(lambda: self._inner.news(symbol, timeout=timeout))

    def industry_news(self, symbol: str, *, timeout: float = TIMEOUT_SECONDS) -> Table[Story]:
        return self._call(lambda: self._inner.industry_news(symbol, timeout=timeout))

    def quote(self, symbol: str, *, timeout: float = TIMEOUT_SECONDS) -> Quote:
        return self._call(lambda: self._inner.quote(symbol, timeout=timeout))

    def quotes(
        self, symbols: str | Iterable[str], *, timeout: float = TIMEOUT_SECONDS
    ) -> AbstractContextManager[Iterator[Quote]]:
        return self._follow(self._inner.quotes(symbols, timeout=timeout))

    def depth(
        self, symbol: str, venue: str | None = None, *, timeout: float = TIMEOUT_SECONDS
    ) -> AbstractContextManager[Iterator[Book]]:
        return self._follow(self._inner.depth(symbol, venue, timeout=timeout))
