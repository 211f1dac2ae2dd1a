"""The port that every source of market data implements."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NoReturn, TypeVar

import trio

from tradenet.data.queries import ASKED, DEPTH, QUOTES, BarsQuery, IndustryNewsQuery, NewsQuery, OptionsQuery
from tradenet.data.rows import Bar, Book, Note, Option, Quote, Story

Value = TypeVar("Value")


class Source:
    """The base class of a source of market data.

    Override the services that you have. The constructor takes the keys of the source's table, and does no I/O
    but to check them.

    The plain methods may block: each call runs in a thread, and several may run at once. They raise
    `UnknownSymbol`, `NotOffered`, `RateLimited` or `UpstreamFailure`. Yielding no row is an `EmptyRange`.
    """

    ttl_seconds: float = 300  # How long a provider keeps an answer.
    poll_seconds: float = 5  # Between calls of `quote`.

    def bars(self, query: BarsQuery) -> Iterable[Bar | Note]:
        """Yield bars, oldest first.

        They may be shorter than asked, and reach beyond the range: both are put right.
        """
        raise NotImplementedError

    def options(self, query: OptionsQuery) -> Iterable[Option | Note]:
        """Yield option contracts, in any order. Those of other months are left out for you."""
        raise NotImplementedError

    def news(self, query: NewsQuery) -> Iterable[Story | Note]:
        """Yield stories about the symbol, in any order."""
        raise NotImplementedError

    def industry_news(self, query: IndustryNewsQuery) -> Iterable[Story | Note]:
        raise NotImplementedError

    def quote(self, symbol: str) -> Quote:
        """Return the current quote, for a source that must be asked. One that pushes overrides `follow`."""
        raise NotImplementedError

    async def follow(self, symbol: str, publish: Callable[[Quote], None]) -> NoReturn:
        """Call `publish`, from trio, until cancelled. Raise if the feed is lost: it is then followed anew."""
        while True:
            publish(await in_thread(partial(self.quote, symbol)))
            await trio.sleep(self.poll_seconds)

    async def follow_depth(self, symbol: str, venue: str, publish: Callable[[Book], None]) -> NoReturn:
        """Like `follow`, with the whole book each time. Raise `NotOffered` for a venue that you lack."""
        raise NotImplementedError

    async def run(self) -> None:
        """Runs in trio for as long as the source is in use, for one that keeps a connection."""

    @property
    def services(self) -> frozenset[str]:
        """Return the services that a provider advertises. By default, those whose methods are overridden."""

        def has(method: str) -> bool:
            return getattr(type(self), method) is not getattr(Source, method)

        followed = {"quote": QUOTES, "follow": QUOTES, "follow_depth": DEPTH}
        return frozenset([*filter(has, ASKED), *(followed[method] for method in followed if has(method))])


async def in_thread(work: Callable[[], Value], limiter: trio.CapacityLimiter | None = None) -> Value:
    """Run blocking work in a thread.

    A cancelled call returns at once, and leaves its thread to end by itself.
    """
    # The stubs that libp2p installs are older than this argument.
    return await trio.to_thread.run_sync(work, abandon_on_cancel=True, limiter=limiter)  # type: ignore[call-arg]
