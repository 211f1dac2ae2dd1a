"""The source itself. Its blocking methods cross to trio, where the one connection lives, step by step."""

import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from typing import NoReturn, TypeVar

import trio

from tradenet.brokers.ib.optional_import import require_ib_extra
from tradenet.brokers.ib.url import IbUrl
from tradenet.brokers.registry import parse_broker_url
from tradenet.data.errors import EmptyRange
from tradenet.data.queries import BarsQuery, NewsQuery, OptionsQuery
from tradenet.data.rows import Bar, Book, Note, Option, Quote, Story
from tradenet.data.source import Source
from tradenet.data.sources.ib import depth, quotes
from tradenet.data.sources.ib.chains import list_chain, look_at, option_of
from tradenet.data.sources.ib.history import BarRequests
from tradenet.data.sources.ib.news import headlines
from tradenet.data.sources.ib.session import DataSession, converse
from tradenet.data.sources.shared_session import SharedSession
from tradenet.errors import BadInput

RATES = range(2, 46)  # IB allows 50 messages a second, and one of ours asks the time.
MAX_LINES = 10_000
CHAIN_S = 90  # Then the rest of its contracts go without prices.

T = TypeVar("T")


class InteractiveBrokers(Source):
    """The source of bars, option chains, news, quotes and depth from a gateway.

    `url` is `ib://HOST:PORT?client_id=N`. `lines` is its share of the account's market data lines.
    """

    ttl_seconds = 60

    def __init__(self, url: str, lines: int = 60) -> None:
        require_ib_extra()
        lines = int(lines) if str(lines).isdecimal() else 0  # It is text if it came from a command line.
        if not 1 <= lines <= MAX_LINES:
            raise BadInput(f"lines must be a whole number from 1 to {MAX_LINES}")
        self._shared: SharedSession[DataSession] = SharedSession(
            "Interactive Brokers", partial(converse, _parse(url), lines)
        )
        self._history = BarRequests()
        self._lines_for_a_chain = max(lines // 2, 1)

    async def run(self) -> None:
        await self._shared.run()

    def bars(self, query: BarsQuery) -> Iterator[Bar | Note]:
        bar_plan, count = self._in_trio(partial(self._history.prepare, query=query)), 0
        yield from bar_plan.notes
        for window in bar_plan.windows:
            bars = self._in_trio(partial(self._history.read, bar_plan=bar_plan, window=window))
            count += len(bars)
            yield from bars
        if not count:
            raise EmptyRange(f"Interactive Brokers has no bars of {query.symbol} for these dates")

    def options(self, query: OptionsQuery) -> Iterator[Option | Note]:
        deadline_s = time.monotonic() + CHAIN_S
        chain, boards = self._in_trio(partial(list_chain, query=query)), list[quotes.Board]()
        while chain:
            batch, chain = chain[: self._lines_for_a_chain], chain[self._lines_for_a_chain :]
            boards += self._in_trio(partial(look_at, contracts=batch))
            yield from map(option_of, batch, boards[-len(batch) :])
            if time.monotonic() >= deadline_s:
                break
        yield from (option_of(contract, quotes.Board()) for contract in chain)
        if chain:
            yield Note(f"{len(chain)} contracts have no prices: IB's pacing left no time to ask for them")
        if silent := sum(not board.figures for board in boards):
            yield Note(f"the gateway gave no prices for {silent} contracts")
        if any(board.is_delayed for board in boards):
            yield Note("the account has no live data for these options, so prices are 15 to 20 minutes old")

    def news(self, query: NewsQuery) -> list[Story]:
        return self._in_trio(partial(headlines, query=query))

    async def follow(self, symbol: str, publish: Callable[[Quote], None]) -> NoReturn:
        async with self._shared.session() as session:
            await quotes.follow(session, symbol, publish)

    async def follow_depth(self, symbol: str, venue: str, publish: Callable[[Book], None]) -> NoReturn:
        async with self._shared.session() as session:
            await depth.follow(session, symbol, venue, publish)

    def _in_trio(self, step: Callable[[DataSession], Awaitable[T]]) -> T:
        async def with_session() -> T:
            async with self._shared.session() as session:
                return await step(session)

        return trio.from_thread.run(with_session)


def _parse(text: str) -> IbUrl:
    url = parse_broker_url(text).gateway if isinstance(text, str) and "ib://" in text.lower() else None
    if not isinstance(url, IbUrl):
        raise BadInput("the Interactive Brokers source's url must look like ib://HOST:PORT?client_id=N")
    if url.guard:
        raise BadInput("the Interactive Brokers source cannot go through a guard; run it beside the gateway")
    if url.rate not in RATES:
        raise BadInput(f"broker URL: for market data, rate must be from {RATES[0]} to {RATES[-1]}")
    return url
