"""News from the RSS and Atom feeds that a provider's owner lists."""

from collections.abc import Sequence
from pathlib import Path

import httpx
import trio

from tradenet.core.trading.values import parse_duration_ms
from tradenet.data.errors import NotOffered, RateLimited, UnknownSymbol, UpstreamFailure
from tradenet.data.queries import IndustryNewsQuery, NewsQuery, spoken
from tradenet.data.rows import Note, Story
from tradenet.data.source import Source
from tradenet.data.sources.news_feeds import fetch
from tradenet.data.sources.news_feeds.feed_list import Entry, NewsFeed, parse_feeds
from tradenet.data.sources.news_feeds.parse import parse_feed
from tradenet.errors import BadInput

FETCHES_AT_ONCE = 8

_Fetched = fetch.Document | UpstreamFailure


class Rss(Source):
    """Serves news and industry news from RSS and Atom feeds.

    With `any_symbol`, every story of `feeds` answers both services, whatever the symbol.
    """

    def __init__(
        self,
        feeds: Entry | Sequence[Entry] = (),
        industry_feeds: Entry | Sequence[Entry] = (),
        any_symbol: bool = False,
        timeout: float | str = "20s",
    ) -> None:
        if not isinstance(any_symbol, bool):
            raise BadInput("any_symbol must be true or false")
        self._any_symbol = any_symbol
        self._timeout_seconds = parse_duration_ms(timeout, "timeout") / 1000
        headlines = parse_feeds(feeds, "feeds")
        industries = parse_feeds(industry_feeds, "industry_feeds") or (headlines if any_symbol else [])
        self._feeds = {NewsQuery.service: headlines, IndustryNewsQuery.service: industries}
        if not self.services:
            raise BadInput("the rss source needs feeds or industry_feeds")

    @property
    def services(self) -> frozenset[str]:
        return frozenset(service for service, feeds in self._feeds.items() if feeds)

    def news(self, query: NewsQuery) -> list[Story | Note]:
        return self._answer(query)

    def industry_news(self, query: IndustryNewsQuery) -> list[Story | Note]:
        return self._answer(query)

    def _answer(self, query: NewsQuery | IndustryNewsQuery) -> list[Story | Note]:
        symbol, listed = query.symbol, self._feeds[query.service]
        if not listed:
            raise NotOffered(f"no feed is listed for {spoken(query.service)}")
        if "@" in symbol and not self._any_symbol:
            listed = [feed for feed in listed if symbol in feed.symbols or symbol in feed.names]
            if not listed:
                bare = symbol.partition("@")[0]
                raise UnknownSymbol(
                    f"no feed is listed for {symbol}: ask for {bare}, if that is the same company"
                )
        feeds = [feed for feed in listed if feed.covers(symbol)]
        known = [
            (feed, fetched)
            for feed, fetched in zip(feeds, trio.run(self._fetch_all, feeds, symbol), strict=True)
            if not (feed.is_per_symbol and isinstance(fetched, fetch.Missing))
        ]
        if not known:
            raise UnknownSymbol(f"there is no feed for {symbol}")
        rows: list[Story | Note] = []
        failures: list[UpstreamFailure] = []
        for feed, fetched in known:
            try:
                rows += self._rows(feed, fetched, symbol)
            except UpstreamFailure as failure:
                failures.append(failure)
        if failures and not any(isinstance(row, Story) for row in rows):
            raise min(failures, key=lambda failure: not isinstance(failure, RateLimited))
        return [*rows, *(Note(f"stories may be missing: {failure}") for failure in failures)]

    def _rows(self, feed: NewsFeed, fetched: _Fetched, symbol: str) -> list[Story | Note]:
        if isinstance(fetched, UpstreamFailure):
            raise fetched
        rows = parse_feed(fetched.content, feed.name, fetched.charset, fetched.origin)
        if self._any_symbol or feed.is_all_about(symbol):
            return rows
        mention = feed.mention(symbol)
        return [row for row in rows if isinstance(row, Note) or mention.search(f"{row.title}\n{row.summary}")]

    async def _fetch_all(self, feeds: Sequence[NewsFeed], symbol: str) -> list[_Fetched]:
        fetched: dict[int, _Fetched] = {}
        turns = trio.CapacityLimiter(FETCHES_AT_ONCE)

        async def fetch_one(at: int) -> None:
            async with turns:
                fetched[at] = await self._fetch(client, feeds[at], symbol)

        async with fetch.new_client() as client, trio.open_nursery() as nursery:
            for at in range(len(feeds)):
                nursery.start_soon(fetch_one, at)
        return [fetched[at] for at in range(len(feeds))]

    async def _fetch(self, client: httpx.AsyncClient, feed: NewsFeed, symbol: str) -> _Fetched:
        try:
            if isinstance(feed.location, Path):
                return fetch.read_file(feed.location, feed.name)
            return await fetch.download(client, feed.url(symbol), feed.name, self._timeout_seconds)
        except UpstreamFailure as failure:
            return failure
