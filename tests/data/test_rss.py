"""The real feedparser, against recorded feeds and made-up ones, served on loopback or read from files."""

import gzip
import re
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from xml.sax.saxutils import escape

import pytest

pytest.importorskip("feedparser")

from tests.data.web_server import Reply, sample, serving
from tradenet.data.errors import NotOffered, RateLimited, UnknownSymbol, UpstreamFailure
from tradenet.data.queries import IndustryNewsQuery, NewsQuery
from tradenet.data.rows import Note, Story
from tradenet.data.sources.news_feeds import fetch
from tradenet.data.sources.rss import Rss
from tradenet.data.sources.web_text import retry_seconds, without_markup
from tradenet.errors import BadInput


@pytest.fixture
def server():
    with serving() as server:
        yield server


@pytest.fixture
def read(server):
    def read(reply, **options):
        server.routes["/feed"] = reply
        return Rss([f"{server.url}/feed"], any_symbol=True, **options).news(NewsQuery("X"))

    return read


def channel(items):
    return f'<rss version="2.0"><channel><title>Wire</title>{items}</channel></rss>'


def feed(*headlines):
    return channel("".join(f"<item><title>{escape(headline)}</title></item>" for headline in headlines))


def titles(rows):
    return [row.title for row in rows if isinstance(row, Story)]


def notes(rows):
    return " | ".join(row.text for row in rows if isinstance(row, Note))


def redirect(location):
    return Reply("", 302, {"Location": location})


@pytest.mark.parametrize(
    ("name", "time", "title"),
    [
        ("rss/atom_sec_edgar_current.xml", "2025-12-12 23:02", "4 - Person 1 (0009900001) (Reporting)"),
        ("rss/nonfinance_rss_0.91_encoding_1.xml", "None", "bash - Expansão de Parâmetros"),
        (
            "rss/nonfinance_rss_0.91_missing_id.xml",
            "None",
            "Oferta de Empleo Público // 3 PROFESOR/A TÉCNICO",
        ),
        ("rss/rss1_bank_of_canada.xml", "2026-07", "G7"),
        ("rss/rss2_bank_of_england.xml", "2026-08-11 13:00", "Results of the Semi-Annual FX Turnover"),
        ("rss/rss2_bank_of_japan.xml", "2026-08-14 07:00", "(Research Paper) What Prevents"),
        ("rss/rss2_cnbc.xml", "2026-03-08", "Oil surges above $100 a barrel; Trump says 'small price"),
        ("rss/rss2_ecb.xml", "2026-08-13 09:00", "Cash remains most widely accepted"),
        ("rss/rss2_federal_reserve.xml", "2026-07-29 18:00", "Federal Reserve issues FOMC statement"),
        ("rss/rss2_google.xml", "2026-03", "Canada's labor market dips sharply"),
        ("yahoo/headline_msft_EXCERPT.xml", "2020-08-01 14:48", "Is NVIDIA a Buy?"),
        ("yahoo/rssindex_2022-01-08.xml", "2022-01-07 14:53", "2 Big Dividend Stocks Yielding at Least 7%;"),
    ],
)
def test_a_recorded_feed_reads_whole_as_plain_text(read, name, time, title):
    stories = read(Reply(sample(name), headers={"Content-Type": "text/xml"}))
    assert len(stories) == len(re.findall(rb"</(?:item|entry)>", sample(name)))
    assert stories[0].title.startswith(title)
    assert str(stories[0].time).startswith(time)
    for story in stories:
        assert story.publisher or "EXCERPT" in name
        assert (story.time is None) == (time == "None")
        assert story.link.startswith("http") or "missing_id" in name
        assert not re.search(r"</?\w+[ >]|&#?\w+;|\ufffd", story.title + story.summary)


def test_the_recorded_sitemap_is_not_a_feed(read):
    with pytest.raises(UpstreamFailure, match="not an RSS or Atom feed: it is a sitemap"):
        read(sample("rss/NOT_A_FEED_bloomberg_sitemap.xml"))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("<!DOCTYPE html><html><body><rss>Sign in</rss></body></html>", "an HTML page"),
        ("", "holds no XML"),
        ('{"items": []}', "holds no XML"),
        ('<rss version="2.0"><channel><tit', "not a well-formed"),
    ],
)
def test_what_is_not_a_feed_is_a_failure_that_says_so(read, body, words):
    with pytest.raises(UpstreamFailure, match=words):
        read(body)


def test_a_feed_that_is_cut_short_serves_what_it_has_and_says_so(read):
    rows = read(feed("One", "Two")[:-40])
    assert titles(rows) == ["One"]
    assert "not well-formed" in notes(rows)


@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ("<p>Up <B>5%</B></p><p>Down<br/>6%</p>", "Up 5% Down 6%"),
        ("a < b, and a<b and c>d", "a < b, and a<b and c>d"),
        ("Apple <AAPL.O> and <MSFT> rise", "Apple <AAPL.O> and <MSFT> rise"),
        ("AT&amp;T &#8217;s S&P M&notes &lt;b&gt;", "AT&T ’s S&P M&notes <b>"),
        ("<script>if (a<b) run()</script><!-- c --><img src=x onerror=y>Safe", "Safe"),
    ],
)
def test_markup_becomes_text(markup, text):
    assert " ".join(without_markup(markup).split()) == text


def test_atom_text_is_markup_only_where_it_says_so(read):
    kinds = (f'<entry><title type="{kind}">&lt;i&gt;A&lt;/i&gt;</title></entry>' for kind in ("text", "html"))
    assert titles(read(f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(kinds)}</feed>')) == [
        "<i>A</i>",
        "A",
    ]


def test_a_story_is_bounded_and_may_have_only_a_description(read):
    (story,) = read(channel(f"<item><description>{'word ' * 5000}</description></item>"))
    assert (len(story.title), len(story.summary)) == (300, 2000)


def test_links_are_http_and_never_show_the_feeds_secrets(server):
    links = ("javascript:alert(1)", "file:///x", "page", "/story", "https://example.org/a b")
    server.routes["/secret/feed"] = channel(
        "".join(f"<item><title>T</title><link>{x}</link></item>" for x in links)
    )
    source = Rss([server.url.replace("//", "//me:secret@") + "/secret/feed"], any_symbol=True)
    found = [story.link for story in source.news(NewsQuery("X"))]
    assert found == ["", "", "", f"{server.url}/story", "https://example.org/a%20b"]


@pytest.mark.parametrize(
    ("encoding", "declared", "charset"),
    [
        ("utf-16", "UTF-8", ""),
        ("utf-8-sig", "UTF-8", ""),
        ("utf-8", "ISO-8859-1", ""),
        ("cp1252", "ISO-8859-1", "utf-8"),
        ("cp1250", "", "windows-1250"),
        ("cp1252", "nonsense", ""),
    ],
)
def test_the_usual_encodings_and_mislabellings_read_alike(read, encoding, declared, charset):
    body = f'\n<?xml version="1.0" encoding="{declared}"?>{feed("Börse’s €5")}'.encode(encoding)
    rows = read(Reply(body, headers={"Content-Type": f"text/xml; charset={charset}"}))
    assert titles(rows) == ["Börse’s €5"]
    assert bool(notes(rows)) == (declared == "nonsense")


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_feed(read):
    rows = read(feed("Börse", "It?s up").encode().replace(b"?", b"\x92"))
    assert titles(rows) == ["Börse", "It’s up"]
    assert "stray bytes" in notes(rows)


def test_entities_are_neither_fetched_nor_expanded(server, read, tmp_path):
    (tmp_path / "private").write_text("hidden")
    entities = (
        f'<!ENTITY a SYSTEM "{(tmp_path / "private").as_uri()}"><!ENTITY b SYSTEM "{server.url}/entity">'
        '<!ENTITY c "hidden"><!ENTITY d "&c;&c;">'
    )
    (title,) = titles(read(f"<!DOCTYPE rss [{entities}]>" + channel("<item><title>&a;&b;&d;</title></item>")))
    assert "hidden" not in title
    assert not server.asked("/entity")


def test_a_reply_that_names_a_file_is_not_opened(read, tmp_path):
    (tmp_path / "private.xml").write_text(feed("Private"))
    with pytest.raises(UpstreamFailure, match="holds no XML"):
        read(str(tmp_path / "private.xml"))


@pytest.mark.parametrize(
    ("symbol", "expected"),
    [
        ("AAPL", ["AAPL's day", "APPLE rises"]),
        ("A", ["Agilent (NYSE: A) falls", "Buy $A"]),
        ("FX:EURUSD", ["EUR/USD slips"]),
        ("T", []),
        ("CAT", []),
    ],
)
def test_a_general_feed_serves_the_stories_that_mention_the_symbol(tmp_path, symbol, expected):
    others = ("A pineapple for the cat", "AAPLX and AT&T", "UPDATE: A storm")
    mentions = ("AAPL's day", "APPLE rises", "Agilent (NYSE: A) falls", "Buy $A", "EUR/USD slips")
    (tmp_path / "wire.xml").write_text(feed(*others, *mentions))
    source = Rss([{"path": str(tmp_path / "wire.xml"), "names": {"aapl": ["Apple"]}}])
    assert titles(source.news(NewsQuery(symbol))) == expected


def test_an_industry_is_a_feed_with_its_members(server):
    server.routes.update({"/chips": feed("Wafers"), "/banks": feed("Rates")})
    industries = {"chips": ["NVDA", "amd"], "banks": ["JPM"]}
    source = Rss(industry_feeds=[{"url": f"{server.url}/{k}", "symbols": v} for k, v in industries.items()])
    assert source.services == {"industry_news"}
    assert titles(source.industry_news(IndustryNewsQuery("AMD"))) == ["Wafers"]
    with pytest.raises(UnknownSymbol):
        source.industry_news(IndustryNewsQuery("XOM"))
    with pytest.raises(NotOffered):
        source.news(NewsQuery("AMD"))
    assert len(server.requests) == 1


def test_a_feed_read_directly_answers_both_services(tmp_path):
    (tmp_path / "wire.xml").write_text(feed("One"))
    source = Rss([tmp_path / "wire.xml"], any_symbol=True)
    assert source.services == {"news", "industry_news"}
    assert titles(source.industry_news(IndustryNewsQuery("X"))) == ["One"]


def test_a_symbol_stays_one_value_of_the_query(server):
    server.routes["/feed"] = feed("One")
    assert titles(Rss([server.url + "/feed?s={symbol}&n=1"]).news(NewsQuery("A/../B&N=2"))) == ["One"]
    assert server.requests[0].query == {"s": "A/../B&N=2", "n": "1"}


def test_a_listing_is_served_only_by_a_feed_that_names_it(server):
    server.routes["/feed"] = feed("One")
    source = Rss([server.url + "/feed?s={symbol}", {"url": server.url + "/feed", "symbols": ["SAP@EUR"]}])
    assert titles(source.news(NewsQuery("SAP@EUR"))) == ["One"]
    with pytest.raises(UnknownSymbol, match="ask for T, if"):
        source.news(NewsQuery("T@CAD"))


def test_a_symbol_cannot_climb_the_path_and_one_with_no_page_is_unknown(server):
    source = Rss([server.url + "/news/{symbol}"])
    for symbol in ("A/../../PRIVATE", "M&M.NS"):
        with pytest.raises(UnknownSymbol):
            source.news(NewsQuery(symbol))
    assert [request.path for request in server.requests] == ["/news/M%26M.NS"]


@pytest.mark.parametrize(
    ("feeds", "words"),
    [
        ([], "needs feeds"),
        (["https://{symbol}.example.org/"], "not in its host"),
        (["https://example.org{symbol}"], "not in its host"),
        (["news/{symbol}.xml"], "not in the path of a file"),
        (["a.xml", "file:///news.xml"], "entry 2: .* must start with http"),
        (["http://me:secret@example.org:port/"], "malformed host or port$"),
        ([{"url": "https://example.org", "symbol": "A"}], "unknown field `symbol`"),
        ([{"symbols": ["A"]}], "either a url or a path"),
        ([{"path": "a.xml", "names": {"A": [" "]}}], "name is empty"),
        (7, "must be a list"),
    ],
)
def test_a_bad_list_of_feeds_is_refused_at_once(feeds, words):
    with pytest.raises(BadInput, match=words):
        Rss(feeds)


def test_when_some_feeds_fail_the_rest_are_served_and_no_secret_is_told(server, tmp_path):
    server.routes.update({"/good": feed("$X rises"), "/secret": Reply("secret", 500)})
    failing = server.url.replace("//", "//me:secret@") + "/secret?key=secret"
    source = Rss([failing, f"{server.url}/good", tmp_path / "secret" / "gone.xml"])
    rows = source.news(NewsQuery("X"))
    assert titles(rows) == ["$X rises"]
    assert re.search(r"feed 1 \(127.0.0.1\) answered HTTP 500.*feed 3 \(gone.xml\)", notes(rows))
    assert "secret" not in notes(rows)
    with pytest.raises(UpstreamFailure, match="HTTP 500"):
        source.news(NewsQuery("Y"))


def test_429_is_a_rate_limit_with_its_wait(read):
    with pytest.raises(RateLimited) as caught:
        read(Reply("", 429, {"Retry-After": "120"}))
    assert caught.value.retry_seconds == 120


def test_retry_after_may_be_a_date_and_is_bounded():
    tomorrow = format_datetime(datetime.now(UTC) + timedelta(days=1), usegmt=True)
    headers = (tomorrow, "Sun, 06 Nov 1994 08:49:37 GMT", "9" * 400, "soon", None)
    assert [retry_seconds(header) for header in headers] == [3600, 0, 3600, None, None]


def test_a_dripping_server_runs_out_of_time(server, read):
    with pytest.raises(UpstreamFailure, match=r"within 0\.2 s"):
        read(server.dripping, timeout="200ms")


def test_gzip_is_read_but_not_beyond_the_bound(read):
    def packed(body):
        return Reply(gzip.compress(body, 1), headers={"Content-Encoding": "gzip"})

    assert titles(read(packed(feed("One").encode()))) == ["One"]
    huge = b" " * (fetch.MAX_FEED_BYTES + 1)
    for reply in (packed(huge), huge):
        with pytest.raises(UpstreamFailure, match="larger than 5 MiB"):
            read(reply)


def test_a_redirect_is_followed_without_the_password(server):
    with serving() as other:
        server.routes["/feed"], other.routes["/moved"] = redirect(f"{other.url}/moved"), feed("$X rises")
        source = Rss([server.url.replace("//", "//me:secret@") + "/feed"])
        assert titles(source.news(NewsQuery("X"))) == ["$X rises"]
        assert "Authorization" in server.requests[0].headers
        assert "Authorization" not in other.requests[0].headers


def test_a_redirect_neither_loops_nor_reaches_a_file(read, tmp_path):
    (tmp_path / "private.xml").write_text(feed("Private"))
    with pytest.raises(UpstreamFailure, match="more than 5 times"):
        read(redirect("/feed"))
    with pytest.raises(UpstreamFailure, match="other than http"):
        read(redirect((tmp_path / "private.xml").as_uri()))


@pytest.mark.parametrize(
    "verdicts", [[True, False], [True, True, False]], ids=["when resolved", "only once connected"]
)
def test_a_public_host_cannot_redirect_to_an_address_that_proves_private(read, monkeypatch, verdicts):
    in_turn = iter(verdicts)
    monkeypatch.setattr(fetch, "is_public", lambda _: next(in_turn))
    with serving() as inside:
        with pytest.raises(UpstreamFailure, match="to a private address"):
            read(redirect(f"{inside.url}/admin"))
        assert not inside.requests


def test_a_public_host_may_redirect_to_another(server, read, monkeypatch):
    monkeypatch.setattr(fetch, "is_public", lambda _: True)
    server.routes["/moved"] = feed("One")
    assert titles(read(redirect("/moved"))) == ["One"]


def test_only_routable_addresses_are_public():
    assert fetch.is_public("8.8.8.8")
    assert not any(map(fetch.is_public, ("127.0.0.1", "10.1.2.3", "169.254.0.1", "::1", "::ffff:10.1.2.3")))
