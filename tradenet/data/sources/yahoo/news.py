"""Headlines of a symbol, and of its industry."""

from msgspec import Struct

from tradenet.data.errors import NotOffered, RateLimited, UpstreamFailure
from tradenet.data.rows import Note, Story
from tradenet.data.sources.news_feeds.parse import parse_feed
from tradenet.data.sources.web_text import bounded_story, one_line, without_markup
from tradenet.data.sources.yahoo.chart import check_known
from tradenet.data.sources.yahoo.client import Declined, YahooClient
from tradenet.data.sources.yahoo.values import Seconds, in_path, moment, unknown

STORIES_PER_SEARCH = 20
COMPANIES_PER_INDUSTRY = 5

_HEADLINE_FEED = "https://feeds.finance.yahoo.com/rss/2.0/headline"


class _Article(Struct, rename="camel"):
    title: str = ""
    publisher: str = ""
    link: str = ""
    provider_publish_time: Seconds | None = None
    related_tickers: list[str] | None = None


class _Company(Struct):
    symbol: str | None = None


class _Found(Struct):
    news: list[_Article]
    quotes: list[_Company] = []


class _Profile(Struct, rename="camel"):
    industry: str | None = None
    industry_key: str | None = None


class _Summary(Struct, rename="camel"):
    asset_profile: _Profile | None = None


class _Summaries(Struct):
    result: tuple[_Summary]


class _ProfileReply(Struct, rename="camel"):
    quote_summary: _Summaries


class _Industry(Struct, rename="camel"):
    top_companies: list[_Company]


class _IndustryReply(Struct):
    data: _Industry


def headlines(client: YahooClient, ticker: str) -> list[Story | Note]:
    """Return the stories about a ticker, from Yahoo's search or else its headline feed.

    A search that finds nothing, as for most symbols outside America, is padded with unrelated stories.
    """
    found = _search(client, ticker)
    if stories := _stories(found, about={ticker}):
        return stories
    if _Company(ticker) not in found.quotes:
        check_known(client, ticker)
    return parse_feed(client.get(_HEADLINE_FEED, {"s": ticker}), f"Yahoo's headline feed for {ticker}")


def industry_headlines(client: YahooClient, ticker: str) -> list[Story | Note]:
    industry, key = _industry_of(client, ticker)
    leaders = _leaders(client, key) if key else []
    if not leaders:
        caveat = f"Yahoo did not list the companies in {industry}, so these are a search for that name"
        return [Note(caveat), *_stories(_search(client, industry), about=None)]
    members = list(dict.fromkeys([ticker, *leaders]))
    stories = [story for member in members for story in _stories(_search(client, member), about=set(members))]
    return [Note(f"{industry}: news of {', '.join(members)}"), *dict.fromkeys(stories)]


def _industry_of(client: YahooClient, ticker: str) -> tuple[str, str | None]:
    """Return the name of a ticker's industry, and Yahoo's key for it."""
    path = f"/v10/finance/quoteSummary/{in_path(ticker)}"
    try:
        reply = client.ask(path, {"modules": "assetProfile", "formatted": "false"}, _ProfileReply)
        profile = reply.quote_summary.result[0].asset_profile
    except Declined as declined:
        if declined.status != 404:
            raise
        if not declined.description.startswith("No fundamentals"):
            raise unknown(ticker) from None
        profile = None
    if profile is None or not profile.industry:
        raise NotOffered(f"Yahoo puts {ticker} in no industry; funds, currencies and indices have none")
    return one_line(profile.industry, 100), profile.industry_key


def _leaders(client: YahooClient, key: str) -> list[str]:
    """Return the tickers of an industry's top companies, or none if Yahoo will not say."""
    try:
        industry = client.ask(f"/v1/finance/industries/{in_path(key)}", {}, _IndustryReply).data
    except RateLimited:
        raise
    except UpstreamFailure:
        return []
    return [company.symbol for company in industry.top_companies if company.symbol][:COMPANIES_PER_INDUSTRY]


def _search(client: YahooClient, words: str) -> _Found:
    return client.ask(
        "/v1/finance/search",
        {
            "q": words,
            "quotesCount": 6,
            "newsCount": STORIES_PER_SEARCH,
            "enableFuzzyQuery": "false",
            "quotesQueryId": "tss_match_phrase_query",
            "newsQueryId": "news_cie_vespa",
        },
        _Found,
    )


def _stories(found: _Found, about: set[str] | None) -> list[Story | Note]:
    return [
        bounded_story(
            moment(article.provider_publish_time) if article.provider_publish_time else None,
            without_markup(article.title),
            without_markup(article.publisher),
            article.link,
        )
        for article in found.news[:STORIES_PER_SEARCH]
        if article.title and (about is None or about.intersection(article.related_tickers or ()))
    ]
