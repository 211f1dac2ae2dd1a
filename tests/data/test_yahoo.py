"""The real yfinance, against recorded replies and made-up ones, all served on loopback."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from urllib.parse import unquote

import pytest

pytest.importorskip("yfinance")

from tests.data.web_server import Reply, sample, serving
from tradenet.core.trading.instrument import Right
from tradenet.data.errors import EmptyRange, NotOffered, RateLimited, UnknownSymbol, UpstreamFailure
from tradenet.data.queries import BarsQuery, IndustryNewsQuery, NewsQuery, OptionsQuery
from tradenet.data.rows import Bar, Note, Option, Quote, Story
from tradenet.data.sources.yahoo import Yahoo, client
from tradenet.data.sources.yahoo.values import exact, ticker_of
from tradenet.errors import BadInput

CHART, OPTIONS, PROFILE = "/v8/finance/chart/", "/v7/finance/options/", "/v10/finance/quoteSummary/"
SEARCH, CRUMB = "/v1/finance/search", "/v1/test/getcrumb"
OPEN = 1_700_058_600  # 9:30 in New York on 15 November 2023.
AAPL = "chart-AAPL-2020-08-31-to-2020-11-07.json"


@pytest.fixture
def server():
    with serving() as server:
        server.routes["/"] = Reply("", 404, {"Set-Cookie": "A3=biscuit; Path=/"})
        server.routes[CRUMB] = "crumb/1"
        yield server


@pytest.fixture
def yahoo(server):
    return Yahoo(url=server.url)


def recorded(name):
    return sample(f"yahoo/{name}")


def refusal(status, description):
    return Reply({"chart": {"result": None, "error": {"code": "", "description": description}}}, status)


def guarded(body):
    def answer(request):
        let_in = request.query.get("crumb") == "crumb/1" and "A3=biscuit" in request.headers.get("Cookie", "")
        return body if let_in else refusal(401, "Invalid Crumb")

    return answer


def chart(closes, interval="1d", zone="America/New_York"):
    columns = {name: list(closes.values()) for name in ("open", "high", "low", "close")}
    result = {
        "meta": {"exchangeTimezoneName": zone, "dataGranularity": interval},
        "timestamp": list(closes),
        "indicators": {"quote": [{**columns, "volume": [10] * len(closes)}]},
    }
    return {"chart": {"result": [result], "error": None}}


def only(kind, rows):
    return [row for row in rows if isinstance(row, kind)]


def notes(rows):
    return " | ".join(note.text for note in only(Note, rows))


def figures(bar):
    return " ".join(map(str, (bar.time, bar.open, bar.high, bar.low, bar.close, bar.volume)))


def days_ago(days):
    return datetime.now(UTC).date() - timedelta(days=days)


@pytest.mark.parametrize(
    ("name", "symbol", "count", "first"),
    [
        (AAPL, "AAPL", 49, "2020-08-31 127.58 131 126 129.04 225702700"),
        ("rs_history_chart_AAPL.json", "AAPL", 127, "2025-04-30 209.3 213.58 206.67 212.5 52286500"),
        ("rs_history_chart_GS2C.DE.json", "GS2C.DE", 5, "2025-10-23 19.58 19.8 19.3 19.738 4549"),
        ("chart-WSU.DE-2023-08-04-to-2023-08-09.json", "WSU.DE", 3, "2023-08-04 34.25 34.55 34.1 34.45 1251"),
        ("chart-OCDO.L-2020-01-01-to-2020-01-03.json", "OCDO.L", 1, "2020-01-02 1279.5 1286.57 1258 1259.5"),
        ("chart-BTC-USD-2020-01-01-to-2020-01-03.json", "BTC-USD", 3, "2020-01-01 7194.892 7254.3306"),
        ("chart-EURUSD=X-2020-01-01-to-2020-01-03.json", "FX:EURUSD", 3, "2020-01-01 1.1220826 1.1228385"),
        ("chart-0P0000XTS7-2024-09-12-to-2024-09-16.json", "0P0000XTS7", 2, "2024-09-12 11887.1 11887.1"),
        ("chart-NVDA-split-2021-02-01-to-2022-01-31.json", "NVDA", 252, "2021-02-01 13.05325 13.27075"),
    ],
)
def test_a_recorded_chart_reads_without_float_noise(server, yahoo, name, symbol, count, first):
    server.routes[CHART + ticker_of(symbol)] = recorded(name)
    rows = yahoo.bars(BarsQuery(symbol))
    assert len(only(Bar, rows)) == count
    assert f"{figures(only(Bar, rows)[0])} ".startswith(f"{first} ")
    assert ("pence" in notes(rows)) == (symbol == "OCDO.L")
    assert ("restated for splits" in notes(rows)) == (name == AAPL or symbol == "NVDA")


@pytest.mark.parametrize(
    ("sent", "meant"),
    [(244.87, "244.87"), (7e6, "7000000"), (1.2339999557298142e-05, "0.00001234"), (-0.0, "0")],
)
def test_a_price_is_written_plainly(sent, meant):
    assert str(exact(sent)) == meant


def test_adjusted_bars_are_scaled_to_the_adjusted_close(server, yahoo):
    server.routes[CHART + "AAPL"] = recorded(AAPL)
    bars = yahoo.bars(BarsQuery("AAPL", adjusted=True))
    assert figures(bars[0]) == "2020-08-31 124.4031 127.7379 122.8624 125.8267 225702700"
    assert all(bar.low <= min(bar.open, bar.close) <= max(bar.open, bar.close) <= bar.high for bar in bars)


def test_both_ends_of_a_range_are_included_by_the_exchanges_clock(server, yahoo):
    opens = [int(datetime(2024, 1, day, 21, tzinfo=UTC).timestamp()) for day in range(7, 12)]

    def within_the_period(request):
        since, until = int(request.query["period1"]), int(request.query["period2"])
        return chart({at: 1 for at in opens if since <= at < until}, zone="Pacific/Auckland")

    server.routes[CHART + "AIR.NZ"] = within_the_period
    bars = yahoo.bars(BarsQuery("AIR.NZ", start=date(2024, 1, 9), end=date(2024, 1, 11)))
    assert [bar.time for bar in bars] == [date(2024, 1, day) for day in (9, 10, 11)]


def test_null_bars_are_skipped_and_counted(server, yahoo):
    server.routes[CHART + "X"] = chart({OPEN: 1, OPEN + 86_400: None, OPEN + 2 * 86_400: None})
    rows = yahoo.bars(BarsQuery("X"))
    assert len(only(Bar, rows)) == 1
    assert "skipped 2" in notes(rows)


def test_a_day_sent_twice_is_the_later_one(server, yahoo):
    server.routes[CHART + "X"] = chart({OPEN: 1, OPEN + 5000: 2})
    assert [figures(bar) for bar in yahoo.bars(BarsQuery("X"))] == ["2023-11-15 2 2 2 2 10"]


@pytest.mark.parametrize(
    ("after_seconds", "expected"),
    [
        (437, ["2023-11-15 09:35:00-05:00 2 3 2 3 20"]),
        (637, ["2023-11-15 09:35:00-05:00 2 2 2 2 10", "2023-11-15 09:40:00-05:00 3 3 3 3 10"]),
    ],
)
def test_the_latest_trade_joins_the_bar_that_it_falls_in(server, yahoo, after_seconds, expected):
    server.routes[CHART + "X"] = chart({OPEN: 1, OPEN + 300: 2, OPEN + after_seconds: 3}, "5m")
    assert [figures(bar) for bar in yahoo.bars(BarsQuery("X", "5m"))[1:]] == expected


@pytest.mark.parametrize(
    ("wanted", "asked"), [("1mo", "1d"), ("4h", "1h"), ("30m", "15m"), ("10m", "5m"), ("3m", "1m")]
)
def test_an_interval_is_fetched_as_the_longest_that_divides_it(server, yahoo, wanted, asked):
    server.routes[CHART + "X"] = chart({OPEN: 1}, asked)
    assert len(yahoo.bars(BarsQuery("X", wanted))) == 1
    assert {request.query["interval"] for request in server.asked(CHART)} == {asked}


def test_a_month_of_minutes_is_fetched_a_week_at_a_time(server, yahoo):
    server.routes[CHART + "X"] = chart({}, "1m")
    yahoo.bars(BarsQuery("X", "1m", start=days_ago(25)))
    periods = [(int(each.query["period1"]), int(each.query["period2"])) for each in server.asked(CHART)]
    assert len(periods) == 4
    assert all(until - since <= 7 * 86_400 for since, until in periods)
    assert all(earlier[1] == later[0] for earlier, later in pairwise(periods))


@pytest.mark.parametrize(
    ("query", "why"),
    [
        (BarsQuery("X", "5m", date(2020, 1, 1), date(2020, 1, 2)), "keeps 5m bars for 60 days"),
        (BarsQuery("X", "1m", start=date(1, 1, 1)), "keeps 1m bars for 30 days"),
        (BarsQuery("X", "2h", end=date(2001, 1, 1)), "keeps 1h bars for 730 days"),
        (BarsQuery("X", "30s"), "shortest bars are 1m"),
        (BarsQuery("X", "5m", adjusted=True), "adjusts only daily"),
        (BarsQuery("FUT:ES:202703@CME"), "ES=F"),
    ],
)
def test_bars_that_yahoo_cannot_have_are_not_offered(server, yahoo, query, why):
    server.routes[CHART + "X"] = refusal(422, "The requested range must be within the last 60 days.")
    with pytest.raises(NotOffered, match=why):
        yahoo.bars(query)


def test_a_recorded_weekend_has_no_bars(server, yahoo):
    name = "chart-AAPL-2025-02-01-to-2025-02-02-includePrePost-false-interval-1m.json"
    server.routes[CHART + "AAPL"] = recorded(name)
    assert yahoo.bars(BarsQuery("AAPL", "1m", date(2025, 2, 1), date(2025, 2, 2))) == []


@pytest.mark.parametrize(
    ("reply", "kind", "words"),
    [
        (refusal(404, "No data found, symbol may be delisted"), UnknownSymbol, "does not know"),
        (refusal(400, "Data doesn't exist for startDate = 1, endDate = 2"), EmptyRange, "no prices"),
        (Reply("Edge: Too Many Requests", 429), RateLimited, "429"),
        (Reply("<html>Not found</html>", 404), UpstreamFailure, "HTTP 404"),
        (Reply("", 503), UpstreamFailure, "HTTP 503"),
        (Reply("<html>Will be right back</html>"), UpstreamFailure, "not JSON"),
        (Reply({"chart": {"result": None}}), UpstreamFailure, "unknown form"),
        (Reply(chart({10**15: 1})), UpstreamFailure, "unknown form"),
        (Reply(chart({OPEN: 1}, "3mo")), UpstreamFailure, "when asked for 1d"),
        (Reply(chart({OPEN: 1}, zone="../x")), UpstreamFailure, "unknown zone"),
    ],
)
def test_each_failure_has_its_own_error_and_is_not_asked_again(server, yahoo, reply, kind, words):
    server.routes[CHART + "X"] = reply
    with pytest.raises(kind, match=words) as caught:
        yahoo.bars(BarsQuery("X"))
    assert (caught.type is RateLimited) == (kind is RateLimited)
    assert len(server.asked(CHART)) == 1


def test_a_refused_crumb_is_a_rate_limit_and_is_never_used(server, yahoo, caplog):
    server.routes[CRUMB] = Reply("Too Many Requests", 429, {"Retry-After": "17"})
    server.routes[OPTIONS + "BFLY"] = guarded(recorded("options-BFLY.json"))
    server.routes[CHART + "X"] = chart({OPEN: 1})
    with pytest.raises(RateLimited) as caught:
        yahoo.options(OptionsQuery("BFLY"))
    assert caught.value.retry_seconds == 17
    assert len(yahoo.bars(BarsQuery("X"))) == 1
    assert not any("crumb" in request.query for request in server.requests)
    assert not caplog.records
    server.routes[CRUMB] = "crumb/1"
    assert len(yahoo.options(OptionsQuery("BFLY"))) == 17


def test_the_consent_flow_goes_to_the_mirror_too(server, yahoo):
    def consent(_request):
        server.routes[CRUMB] = "crumb/1"
        return ""

    server.routes[CRUMB] = Reply("Unauthorized", 401)
    server.routes["/consent"] = '<input name="csrfToken" value="t"><input name="sessionId" value="s">'
    server.routes["/v2/collectConsent"] = consent
    server.routes[OPTIONS + "BFLY"] = guarded(recorded("options-BFLY.json"))
    assert len(yahoo.options(OptionsQuery("BFLY"))) == 17
    assert server.asked("/copyConsent")[0].query == {"sessionId": "s"}


def test_neither_a_redirect_nor_a_proxy_takes_a_request_from_the_mirror(server, monkeypatch):
    with serving() as elsewhere:
        monkeypatch.setenv("http_proxy", elsewhere.url)
        server.routes["/"] = server.routes[CHART + "X"] = Reply("", 302, {"Location": elsewhere.url})
        with pytest.raises(UpstreamFailure, match="HTTP 302"):
            Yahoo(url=server.url).bars(BarsQuery("X"))
        assert not elsewhere.requests


def test_threads_share_one_crumb_and_nothing_is_stored(server, yahoo, monkeypatch):
    monkeypatch.setattr("yfinance.cache.get_cookie_cache", lambda: pytest.fail("the cache was opened"))
    server.routes[CHART + "X"] = guarded(chart({OPEN: 1}))
    with ThreadPoolExecutor(4) as threads:
        assert [len(bars) for bars in threads.map(yahoo.bars, [BarsQuery("X")] * 8)] == [1] * 8
    assert [request.path for request in server.requests] == ["/", CRUMB, *[CHART + "X"] * 8]


def test_two_sources_keep_their_own_mirrors(server, yahoo):
    with serving() as other:
        second = Yahoo(url=f"{other.url}/yahoo/")
        server.routes[CHART + "X"] = chart({OPEN: 1})
        other.routes[f"/yahoo{CHART}X"] = chart({OPEN: 2})
        assert [source.bars(BarsQuery("X"))[0].close for source in (yahoo, second)] == [1, 2]


def test_an_endless_reply_times_out_without_showing_the_address(server):
    server.routes[CHART + "X"] = server.dripping
    with pytest.raises(UpstreamFailure, match=r"^Yahoo did not answer within 0.2 s$"):
        Yahoo(url=server.url.replace("//", "//me:secret@"), timeout="200ms").bars(BarsQuery("X"))


def test_a_huge_reply_is_dropped(server, yahoo, monkeypatch):
    monkeypatch.setattr(client, "MAX_REPLY_BYTES", 2**20)
    server.routes[CHART + "X"] = b" " * 2**21
    with pytest.raises(UpstreamFailure, match="over 1 MiB"):
        yahoo.bars(BarsQuery("X"))


@pytest.mark.parametrize(
    ("symbol", "ticker"),
    [
        ("FX:EURUSD@IDEALPRO", "EURUSD=X"),
        ("BRK B", "BRK-B"),
        ("BRK/B", "BRK-B"),
        ("OPT:AAPL:20270115:202.5:C", "AAPL270115C00202500"),
        ("^GSPC", "^GSPC"),
        ("M&M.NS", "M&M.NS"),
        ("X&RANGE=MAX", "X&RANGE=MAX"),
    ],
)
def test_a_symbol_is_one_step_of_the_path_under_yahoos_name(server, yahoo, symbol, ticker):
    with pytest.raises(UpstreamFailure, match="404"):
        yahoo.quote(symbol)
    (request,) = server.asked(CHART)
    assert unquote(request.path) == CHART + ticker
    assert request.query.keys() == {"interval", "range", "crumb"}


@pytest.mark.parametrize("symbol", ["A/../../B", "A?B=1", "..", "A#B", "A%2F"])
def test_a_symbol_that_could_change_the_address_is_never_sent(server, yahoo, symbol):
    with pytest.raises(BadInput):
        yahoo.quote(symbol)
    assert not server.requests


@pytest.mark.parametrize("url", ["", "mirror:80", "file:///tmp", "http://127.0.0.1/?key=1", 5])
def test_a_bad_mirror_is_refused_rather_than_ignored(url):
    with pytest.raises(BadInput, match="url must be"):
        Yahoo(url=url)


def test_a_quote_has_yahoos_time_and_our_symbol(server, yahoo):
    server.routes[CHART + "EURUSD=X"] = recorded("chart-EURUSD=X-2020-01-01-to-2020-01-03.json")
    time = datetime(2025, 2, 20, 11, 46, 42, tzinfo=UTC)
    assert yahoo.quote("FX:EURUSD") == Quote("FX:EURUSD", time, last=Decimal("1.0436"))


@pytest.mark.parametrize(
    ("name", "count"),
    [("options-AAPL.json", 102), ("options-QQQ.json", 180), ("rs_options_v7_AAPL.json", 112)],
)
def test_a_recorded_chain_reads_whole(server, yahoo, name, count):
    server.routes[OPTIONS + "X"] = guarded(recorded(name))
    options = only(Option, yahoo.options(OptionsQuery("X")))
    assert len({option.symbol for option in options}) == len(options) == count
    assert all(option.change.as_tuple().exponent >= -2 for option in options)


def test_a_contract_has_the_papers_fields_and_no_made_up_volume(server, yahoo):
    server.routes[OPTIONS + "AAPL"] = recorded("options-AAPL.json")
    options = yahoo.options(OptionsQuery("AAPL", date(2025, 2, 1)))
    expiry, last = date(2025, 2, 28), Decimal("94.39")
    assert options[3] == Option("AAPL250228C00150000", Right.CALL, expiry, 150, last, 0, 0, 0, 2, 0)
    assert sum(option.volume is None for option in options) == 4
    assert sum(option.right == Right.PUT for option in options) == 48


def test_every_expiry_of_the_month_is_fetched_and_a_bare_one_is_noted(server, yahoo):
    full, bare = (
        recorded("rs_options_v7_AAPL_1758240000.json"),
        recorded("options-AAPL-expire-2022-03-01.json"),
    )

    def by_date(request):
        reply = json.loads(full)
        expiry = int(request.query.get("date", 1758240000))
        reply["optionChain"]["result"][0]["options"][0]["expirationDate"] = expiry
        return bare if expiry == 1760054400 else reply

    server.routes[OPTIONS + "AAPL"] = by_date
    rows = yahoo.options(OptionsQuery("AAPL", date(2025, 10, 1)))
    assert {option.expiry for option in only(Option, rows)} == {
        date(2025, 10, day) for day in (3, 17, 24, 31)
    }
    assert "2025-10-10" in notes(rows)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("options-ADH.json", "no options on X$"),
        ("options-EURUSD=X.json", "no options on X$"),
        ("options-AAPL.json", "expire in 2022-03; it has 2025-02, 2025-03"),
    ],
)
def test_a_month_with_no_options_is_an_empty_range(server, yahoo, name, words):
    server.routes[OPTIONS + "X"] = recorded(name)
    with pytest.raises(EmptyRange, match=words):
        yahoo.options(OptionsQuery("X", date(2022, 3, 1)))


def test_an_unknown_symbol_is_unknown_to_every_service(server, yahoo):
    server.routes[OPTIONS + "X"] = {"optionChain": {"result": [], "error": None}}
    server.routes[CHART + "X"] = refusal(404, "No data found, symbol may be delisted")
    server.routes[PROFILE + "X"] = refusal(404, "Quote not found for symbol: X")
    server.routes[SEARCH] = recorded("search-BJ0CDD2.json")
    for query in (OptionsQuery("X"), NewsQuery("X"), IndustryNewsQuery("X")):
        with pytest.raises(UnknownSymbol):
            getattr(yahoo, query.service)(query)


def test_headlines_are_those_that_yahoo_ties_to_the_symbol(server, yahoo):
    server.routes[SEARCH] = recorded("search-AAPL.json")
    stories = yahoo.news(NewsQuery("AAPL"))
    assert len(stories) == 3
    assert stories[0] == Story(
        datetime(2025, 2, 25, 0, 20, tzinfo=UTC),
        "Why Trump could 'move fast' on Apple's $500B US investment plan",
        "Yahoo Finance Video",
        "https://finance.yahoo.com/video/why-trump-could-move-fast-002000706.html",
    )


def test_a_search_with_only_unrelated_news_gives_way_to_the_headline_feed(server, yahoo):
    server.routes[SEARCH] = recorded("search-OCDO.L.json")
    server.routes["/rss/2.0/headline"] = recorded("headline_msft_EXCERPT.xml")
    assert [story.title for story in yahoo.news(NewsQuery("OCDO.L"))] == ["Is NVIDIA a Buy?"]
    assert server.asked("/rss")[0].query["s"] == "OCDO.L"


def test_industry_news_is_that_of_the_industrys_leading_companies(server, yahoo):
    def about(request):
        return {
            "news": [{"title": request.query["q"], "relatedTickers": [request.query["q"]]}, {"title": "?"}]
        }

    server.routes[PROFILE + "OCDO.L"] = guarded(recorded("quoteSummary-assetProfile-OCDO.L.json"))
    leaders = [{"symbol": "KR"}, {"symbol": "ACI"}]
    server.routes["/v1/finance/industries/grocery-stores"] = {"data": {"topCompanies": leaders}}
    server.routes[SEARCH] = about
    rows = yahoo.industry_news(IndustryNewsQuery("OCDO.L"))
    assert [story.title for story in only(Story, rows)] == ["OCDO.L", "KR", "ACI"]
    assert "Grocery Stores" in notes(rows)


def test_an_industry_with_no_list_of_companies_is_searched_by_name(server, yahoo):
    server.routes[PROFILE + "AAPL"] = recorded("quoteSummary-assetProfile-AAPL.json")
    server.routes[SEARCH] = recorded("search-AAPL.json")
    rows = yahoo.industry_news(IndustryNewsQuery("AAPL"))
    assert len(only(Story, rows)) == 4
    assert server.asked(SEARCH)[0].query["q"] == "Consumer Electronics"
    assert "a search for that name" in notes(rows)


@pytest.mark.parametrize(("ticker", "status"), [("QQQ", 200), ("ADH", 404), ("EURUSD=X", 404)])
def test_a_symbol_with_no_industry_says_so(server, yahoo, ticker, status):
    server.routes[PROFILE + ticker] = Reply(recorded(f"quoteSummary-assetProfile-{ticker}.json"), status)
    with pytest.raises(NotOffered, match="in no industry"):
        yahoo.industry_news(IndustryNewsQuery(ticker))


@pytest.mark.parametrize(
    ("symbol", "ticker"),
    [
        ("SAP@IBIS:EUR", "SAP.DE"),
        ("SAP.DE@XETR", "SAP.DE"),
        ("BT.A@LSE", "BT-A.L"),
        ("700@SEHK", "0700.HK"),
        ("SPY@SMART/ARCA", "SPY"),
    ],
)
def test_an_exchange_becomes_yahoos_suffix(symbol, ticker):
    assert ticker_of(symbol) == ticker


def test_a_listing_is_never_answered_with_the_prices_of_another(server, yahoo):
    for ticker, currency in (("SAP", "USD"), ("SAP.DE", "EUR"), ("VOD.L", "GBp")):
        reply = server.routes[CHART + ticker] = chart({OPEN: 1})
        meta = {"currency": currency, "regularMarketPrice": 2, "regularMarketTime": OPEN}
        reply["chart"]["result"][0]["meta"] |= meta
    assert yahoo.quote("SAP@IBIS:EUR").last == 2
    assert "pence" in notes(yahoo.bars(BarsQuery("VOD@LSE:GBP")))
    with pytest.raises(UnknownSymbol, match="in pence"):
        yahoo.quote("VOD@LSE:GBP")
    for ask in (yahoo.quote, lambda symbol: yahoo.bars(BarsQuery(symbol))):
        with pytest.raises(UnknownSymbol, match="SAP is in 'USD', and SAP@EUR is in EUR"):
            ask("SAP@EUR")
        with pytest.raises(NotOffered, match="ELSEWHERE is not known"):
            ask("SAP@ELSEWHERE")
