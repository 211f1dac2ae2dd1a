"""The source, and its options."""

from tradenet.core.trading.instrument import parse_instrument
from tradenet.core.trading.values import parse_duration_ms
from tradenet.data.queries import BarsQuery, IndustryNewsQuery, NewsQuery, OptionsQuery
from tradenet.data.rows import Bar, Note, Option, Quote, Story
from tradenet.data.source import Source
from tradenet.data.sources.web_text import is_web_address
from tradenet.data.sources.yahoo.chains import month_of_options
from tradenet.data.sources.yahoo.chart import check_known, latest_quote, price_bars
from tradenet.data.sources.yahoo.client import YahooClient
from tradenet.data.sources.yahoo.news import headlines, industry_headlines
from tradenet.data.sources.yahoo.values import check_currency, ticker_of
from tradenet.errors import BadInput


class Yahoo(Source):
    """Serves Yahoo Finance's data.

    `url` is a proxy or a mirror that takes the place of all of Yahoo's hosts.
    """

    poll_seconds = 15

    def __init__(self, url: str | None = None, timeout: float | str = "30s") -> None:
        if url is not None and not (isinstance(url, str) and is_web_address(url) and not {"?", "#"} & {*url}):
            raise BadInput("url must be an http or https address with no query, such as http://mirror:8080")
        self._client = YahooClient(url and url.rstrip("/"), parse_duration_ms(timeout, "timeout") / 1000)

    def bars(self, query: BarsQuery) -> list[Bar | Note]:
        return price_bars(self._client, query, self._ticker(query.symbol))

    def options(self, query: OptionsQuery) -> list[Option | Note]:
        return month_of_options(self._client, self._ticker(query.symbol), query.month)

    def news(self, query: NewsQuery) -> list[Story | Note]:
        return headlines(self._client, self._ticker(query.symbol))

    def industry_news(self, query: IndustryNewsQuery) -> list[Story | Note]:
        return industry_headlines(self._client, self._ticker(query.symbol))

    def quote(self, symbol: str) -> Quote:
        return latest_quote(self._client, symbol, ticker_of(symbol))

    def _ticker(self, symbol: str) -> str:
        """Return Yahoo's ticker for bars or options, checking any currency that the symbol names.

        Pence pass for pounds here: bars and options say in a note that they are in pence, which a quote
        cannot.
        """
        ticker = ticker_of(symbol)
        if parse_instrument(symbol).currency:
            check_currency(symbol, ticker, check_known(self._client, ticker), allows_small_unit=True)
        return ticker
