"""Made-up files under the names that the examples use, and a source of made-up data."""

import gzip
import math
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

from tradenet.core.trading.instrument import Right
from tradenet.data import Bar, Option, Source, Story

HOUR_NS = 3600 * 10**9
LOBSTER = "AAPL_2012-06-21_34200000_37800000_message_50.csv.gz"
FEED = "<?xml version='1.0'?><rss version='2.0'><channel><item><title>Up</title></item></channel></rss>"
DICTIONARY = """<fix major="4" minor="{}"><header/><trailer/><components/>
<messages><message name="Heartbeat" msgtype="0" msgcat="admin"/></messages>
<fields><field number="35" name="MsgType" type="STRING"/></fields></fix>"""


def bars(first, step, count=100):
    """Two waves, so that averages cross and oscillators reach their zones."""
    closes = [Decimal(f"{100 + 9 * math.sin(n / 11) + 3 * math.sin(n / 2.3):.2f}") for n in range(count + 1)]
    for n in range(count):
        open, close = closes[n : n + 2]
        yield Bar(first + n * step, open, max(open, close) + 1, min(open, close) - 1, close, Decimal(1000))


def daily_bars(count=100):
    return bars(date(2024, 1, 1), timedelta(days=1), count)


class Samples(Source):
    def bars(self, query):
        is_intraday = (query.interval or "").endswith(("m", "h"))
        return bars(datetime(2024, 1, 2, tzinfo=UTC), timedelta(minutes=1)) if is_intraday else daily_bars()

    def options(self, query):
        yield Option(f"{query.symbol}-CALL", Right.CALL, query.month, Decimal(100))

    def news(self, query):
        yield Story(None, f"{query.symbol} is up")

    industry_news = news


def files():
    prices = "Date,Open,High,Low,Close,Adj Close,Volume\n" + "".join(
        f"{bar.time},{bar.open},{bar.high},{bar.low},{bar.close},{bar.close},{bar.volume}\n"
        for bar in daily_bars()
    )
    texts = dict.fromkeys(["prices.csv", "orcl.csv", "AAPL.csv", "HistoricalData_AAPL.csv"], prices) | {
        "prices/DAX.csv": "Datum;Schluss\n01/02/2024;16,859\n02/02/2024;16,918\n",
        "saved-feed.xml": FEED,
        "FIX42.xml": DICTIONARY.format(2),
        "FIX44.xml": DICTIONARY.format(4),
    }
    return {name: text.encode() for name, text in texts.items()} | {
        LOBSTER: gzip.compress(_lobster().encode()),
        "01302019.NASDAQ_ITCH50.gz": gzip.compress(_itch()),
        "day.itch": _itch(),
    }


def install(folder, entry_points):
    """Registers {group: {name: target}} for whoever has `folder` on its path."""
    (info := folder / "examples-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: examples\nVersion: 1\n")
    with (info / "entry_points.txt").open("w") as file:
        for group, targets in entry_points.items():
            print(f"[{group}]", *(f"{name} = {to}" for name, to in targets.items()), sep="\n", file=file)


def _lobster():
    """A wide, deep market, and a hidden trade inside it each second."""
    rows = ["34200,1,1,10000,800000,1", "34200,1,2,10000,1200000,-1"]
    rows += [f"{34201 + n},5,0,100,{bar.close * 10_000:.0f},1" for n, bar in enumerate(daily_bars())]
    return "\n".join(rows) + "\n"


def _itch():
    """A bid and an offer in each of two stocks, every hour from 9:00 to 16:00."""
    from tests.tape.test_itch import message

    stocks = {1: b"AAPL    ", 2: b"MSFT    "}
    messages = [message("S", 0, 1, "c", b"O")]
    messages += [message("R", locate, 2, "8s20x", stock) for locate, stock in stocks.items()]
    for hour in range(9, 17):
        for locate, stock in stocks.items():
            for side, price in [(b"B", 999_000), (b"S", 1_001_000)]:
                terms = (len(messages), side, 100, stock, price)
                messages.append(message("A", locate, hour * HOUR_NS, "QcI8sI", *terms))
    return b"".join(messages)
