"""Tells which symbol a name stands for, be it a file's name or one in a column."""

import re
from functools import lru_cache

_JOINT = re.compile(r"[-./:_ ]+")
_EXTENSION = re.compile(r"(\.(csv|tsv|txt|prn|mst|parquet|pq))(\.gz)?$|\.gz$", re.IGNORECASE)
_WORDS = (
    r"daily|weekly|monthly|yearly|hourly|intraday|minute|eod|historical ?(data|prices|quotes)?|history|data"
    r"|prices?|quotes|bars|ohlcv?|export|adjusted|stock price|yahoo(.finance)?|yfinance|stooq|alphavantage"
    r"|tradingview|ninjatrader|metatrader[45]?|ibkr|binance|(nasdaq|investing).com"
)
_LOCAL_WORDS = (
    r"historische (daten|gegevens|data)|données historiques|datos históricos|dados históricos|dati storici"
    r"|dane historyczne|historiska data|geçmiş verileri"
)
_INTERVAL = r"\d{1,3} ?(s|secs?|m|mins?|minutes?|h|hours?|d|days?|w|wk|mo|y)|(m|h|d|w|mn)\d\d?"
_DAY = r"(19|20)\d\d([-_]?\d\d){0,5}"
_AFTER = re.compile(
    rf"(?<=[^-_., ])(?:[-_., ]+(?:{_WORDS}|{_LOCAL_WORDS}|{_INTERVAL}|{_DAY}|us|last)"
    r"|(?-i:_[dwmqy])| ?\(\d+\))$",
    re.IGNORECASE,
)
_BEFORE = re.compile(rf"(?:{_WORDS}|{_LOCAL_WORDS})[-_ ]+(?=.)", re.IGNORECASE)
_TRADINGVIEW = re.compile(r"[A-Z]+(?:_DLY|_IDC)?_(.+), \d*[SDWM]?(?:_\w+| \(\d+\))?")
_METATRADER = re.compile(r"([A-Z]{6})(?:1|5|15|30|60|240|1440|10080|43200)")


def key_of(symbol: str) -> str:
    """Return the form in which symbols are compared.

    BRK.B, BRK-B and brk_b are one, and so are AAPL and Stooq's AAPL.US.
    """
    return _JOINT.sub(".", symbol.strip().upper()).removesuffix(".US")


def other_keys_of(symbol: str) -> set[str]:
    """Return keys that suit a file's name: GSPC for ^GSPC, and EURUSD for EUR/USD and EURUSD=X."""
    return {key_of(symbol.lstrip("^").removesuffix("=X").replace("/", "")), key_of(symbol.replace("^", "_"))}


def is_price_file(name: str) -> bool:
    return bool(_EXTENSION.search(name))


@lru_cache(1 << 15)
def keys_of_file(name: str) -> frozenset[str]:
    """Return the keys of the symbols that a file's name may stand for.

    Only what is known to be no part of a symbol is taken off: BRK-B.csv is neither BRK nor B.
    """
    stem = _EXTENSION.sub("", name)
    stems = [stem]
    if match := _TRADINGVIEW.fullmatch(stem) or _METATRADER.fullmatch(stem):
        stems += [stem.partition(",")[0], match[1]]
    while match := _AFTER.search(stems[-1]):
        stems.append(stems[-1][: match.start()])
    while match := _BEFORE.match(stems[-1]):
        stems.append(stems[-1][match.end() :])
    return frozenset(map(key_of, stems))
