"""Parses the list of feeds that an owner gives, and says which symbols each is good for."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlsplit

import httpx
import msgspec

from tradenet.data.queries import parse_symbol
from tradenet.data.sources.web_text import is_web_address
from tradenet.errors import BadInput

MAX_FEEDS = 100
PLACEHOLDER = "{symbol}"

Entry = str | os.PathLike[str] | Mapping[str, object]

_SCHEME = re.compile(r"\s*[A-Za-z][A-Za-z0-9+.-]+:/")


class _Table(msgspec.Struct, forbid_unknown_fields=True):
    """One entry of the list, as it is written in the configuration."""

    url: str = ""
    path: str = ""
    symbols: list[str] = []
    names: dict[str, str | list[str]] = {}


@dataclass(frozen=True)
class NewsFeed:
    """An RSS or Atom feed: where it is, which symbols it is about, and the names that they go by."""

    name: str  # For messages: the host or the file's name, and nothing that could be a secret.
    location: str | Path
    symbols: frozenset[str]
    names: Mapping[str, Sequence[str]]

    @property
    def is_per_symbol(self) -> bool:
        return isinstance(self.location, str) and PLACEHOLDER in self.location

    def covers(self, symbol: str) -> bool:
        """Whether the feed is to be read for this symbol."""
        if "/" in symbol and self.is_per_symbol and PLACEHOLDER in urlsplit(str(self.location)).path:
            return False  # Many servers decode %2F before they resolve a path.
        return not self.symbols or symbol in self.symbols or symbol in self.names

    def is_all_about(self, symbol: str) -> bool:
        """Whether every story counts for this symbol, even one that does not mention it."""
        return self.is_per_symbol or symbol in self.symbols

    def url(self, symbol: str) -> str:
        return str(self.location).replace(PLACEHOLDER, quote(symbol, safe=""))

    def mention(self, symbol: str) -> re.Pattern[str]:
        """Return a regex for the symbol in capitals, or one of its names in any case, as whole words."""
        ticker = re.escape(symbol)
        if re.fullmatch(r"FX:[A-Z]{6}", symbol):
            ticker = f"{symbol[3:6]}/?{symbol[6:]}"
        alone = rf"(?<![\w&]){ticker}(?![\w&])"
        if len(symbol) <= 2:  # A, IT and ON are words too, so they count only where written as tickers.
            alone = rf"\${ticker}\b|\({ticker}\)|\b(?:[A-Z]{{3,8}}|Nasdaq): ?{ticker}(?=[),;])"
        names = (rf"(?<!\w)(?i:{re.escape(name)})(?!\w)" for name in self.names.get(symbol, ()))
        return re.compile("|".join((alone, *names)))


def parse_feeds(entries: Entry | Sequence[Entry], option: str) -> list[NewsFeed]:
    """Parse one entry or a list of them. `option` is what messages call the list."""
    listed = [entries] if isinstance(entries, str | os.PathLike | Mapping) else entries
    if not isinstance(listed, Sequence) or len(listed) > MAX_FEEDS:
        raise BadInput(f"{option} must be a list of up to {MAX_FEEDS} addresses, paths or tables")
    feeds = []
    for number, entry in enumerate(listed, 1):
        try:
            feeds.append(_feed(_table(entry), number))
        except (BadInput, msgspec.ValidationError) as error:
            raise BadInput(f"{option}, entry {number}: {error}") from None
    return feeds


def _table(entry: Entry) -> _Table:
    if isinstance(entry, str) and _SCHEME.match(entry):
        return _Table(url=entry)
    if isinstance(entry, str | os.PathLike):
        return _Table(path=os.fspath(entry))
    return msgspec.convert(entry, _Table)


def _feed(table: _Table, number: int) -> NewsFeed:
    if bool(table.url) == bool(table.path):
        raise BadInput("a feed has either a url or a path")
    location = _url(table.url.strip()) if table.url else _path(table.path)
    where = location.name if isinstance(location, Path) else urlsplit(location).hostname
    names = {parse_symbol(symbol): _names(given) for symbol, given in table.names.items()}
    return NewsFeed(f"feed {number} ({where})", location, frozenset(map(parse_symbol, table.symbols)), names)


def _url(url: str) -> str:
    if not is_web_address(url):
        raise BadInput("a feed's url must start with http:// or https:// and a host")
    if PLACEHOLDER in urlsplit(url).netloc:
        raise BadInput(f"{PLACEHOLDER} may be in the path or the query of a url, not in its host")
    try:
        httpx.URL(url)
    except (httpx.InvalidURL, ValueError):
        raise BadInput("a feed's url has a malformed host or port") from None
    return url


def _path(path: str) -> Path:
    if PLACEHOLDER in path:
        raise BadInput(f"{PLACEHOLDER} may be in a url, not in the path of a file")
    return Path(os.path.expanduser(path)).absolute()


def _names(given: str | list[str]) -> list[str]:
    names = [" ".join(name.split()) for name in ([given] if isinstance(given, str) else given)]
    if not all(names):
        raise BadInput("a symbol's name is empty")
    return names
