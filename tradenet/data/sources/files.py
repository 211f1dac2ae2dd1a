"""Bars from a price file, or from a folder of them."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from tradenet.data.errors import NotOffered, UnknownSymbol, UpstreamFailure
from tradenet.data.intervals import DAY
from tradenet.data.prices.bar_times import makes
from tradenet.data.prices.column_layout import listed
from tradenet.data.prices.options import parse_options
from tradenet.data.prices.reader import PriceFile, open_prices
from tradenet.data.prices.symbol_names import is_price_file, key_of, keys_of_file, other_keys_of
from tradenet.data.queries import BarsQuery, parse_symbol
from tradenet.data.rows import Bar, Note
from tradenet.data.source import Source
from tradenet.errors import BadInput

MAX_DEPTH = 6  # Of subfolders.
MAX_ENTRIES = 200_000
MAX_FILES_FOR_A_SYMBOL = 12


class Files(Source):
    """Serves bars from a price file, or from the file in a folder that is named for the symbol.

    A symbol is only ever compared with the names that are there; it never becomes part of a path.

    A lone file serves the symbols that it names inside; if it names none, then `symbol`, or else the one in
    its own name, or with `any_symbol` whichever is asked.
    """

    ttl_seconds = 60

    def __init__(
        self,
        path: str | os.PathLike[str],
        dates: str | None = None,
        decimal: str | None = None,
        columns: str | Sequence[str] | None = None,
        symbol: str | None = None,
        any_symbol: bool = False,
    ) -> None:
        self._path = Path(os.path.expanduser(path))
        self._options = parse_options(dates, decimal, columns)
        self._symbol = None if symbol is None else parse_symbol(symbol)
        self._any_symbol = any_symbol
        if not os.path.exists(self._path):
            raise BadInput(f"there is no file or folder {path}")
        if self._symbol and self._path.is_dir():
            raise BadInput(f"`symbol` is for one file, and {path} is a folder")

    def bars(self, query: BarsQuery) -> Iterator[Bar | Note]:
        if not os.path.exists(self._path):
            raise UpstreamFailure(f"{self._path.name} is no longer there")
        with ExitStack() as stack:
            find = self._in_folder if self._path.is_dir() else self._alone
            try:
                prices = find(query, stack)
            except UnknownSymbol:
                bare, at, _ = query.symbol.partition("@")
                if not at:
                    raise
                prices = find(replace(query, symbol=parse_symbol(bare)), stack)
                yield Note(
                    f"no file is for {query.symbol}, so these are the prices of {bare}, whatever its listing"
                )
            prices.check(query.interval, query.adjusted)
            yield from prices.rows(query.adjusted)

    def _alone(self, query: BarsQuery, stack: ExitStack) -> PriceFile:
        name = self._path.name
        if self._symbol and key_of(self._symbol) != key_of(query.symbol):
            raise UnknownSymbol(f"there is no file for {query.symbol}: the only one is for {self._symbol}")
        is_meant = self._any_symbol or self._symbol or _named_for(query.symbol, [Path(name)])
        return stack.enter_context(open_prices(self._path, name, query.symbol, self._options, not is_meant))

    def _in_folder(self, query: BarsQuery, stack: ExitStack) -> PriceFile:
        root = self._path.resolve()
        named = _named_for(query.symbol, _listing(root))
        real = {Path(os.path.realpath(root / name)): str(name) for name in named}
        found = {path: name for path, name in real.items() if path.is_relative_to(root) and path.is_file()}
        if not found:
            raise UnknownSymbol(f"no file in the folder {root.name} is named for {query.symbol}")
        if len(found) > MAX_FILES_FOR_A_SYMBOL:
            raise _several(query, list(found.values()))
        files = [
            stack.enter_context(open_prices(path, name, query.symbol, self._options))
            for path, name in found.items()
        ]
        return _best_for(query, files)


def _listing(root: Path) -> list[Path]:
    """List the price files below `root`, relative to it. Hidden entries and links to folders are left out."""
    files: list[Path] = []
    entries = 0
    for folder, subfolders, names in os.walk(root, onerror=_unlistable):
        relative = Path(folder).relative_to(root)
        entries += len(subfolders) + len(names)
        if entries > MAX_ENTRIES:
            raise BadInput(f"the folder {root.name} has more than {MAX_ENTRIES} entries; name a subfolder")
        subfolders[:] = [name for name in subfolders if name[0] != "." and len(relative.parts) < MAX_DEPTH]
        files += [relative / name for name in names if name[0] != "." and is_price_file(name)]
    return files


def _unlistable(error: OSError) -> None:
    """Fail on a folder that cannot be listed.

    The symbol's file may be in there, so this is not an unknown symbol.
    """
    name = Path(error.filename).name
    if name != "lost+found":
        raise UpstreamFailure(f"cannot list the folder {name}: {error.strerror}")


def _named_for(symbol: str, files: list[Path]) -> list[Path]:
    for keys in ({key_of(symbol)}, other_keys_of(symbol)):
        if found := [file for file in files if keys & keys_of_file(file.name)]:
            return sorted(found)
    return []


def _best_for(query: BarsQuery, files: list[PriceFile]) -> PriceFile:
    """Choose the file with the longest bars that will do. With no interval asked, choose the daily one."""
    able, refusals = [], []
    for prices in files:
        try:
            prices.check(query.interval, query.adjusted)
            able.append(prices)
        except NotOffered as refusal:
            refusals.append(str(refusal))
    if not able:
        raise NotOffered("; ".join(refusals))
    if query.interval is None:
        best = [prices for prices in able if prices.bar_times.interval == DAY] or able
    else:
        best = [prices for prices in able if not any(_is_finer(prices, other) for other in able)]
    if len(best) > 1:
        raise _several(query, [prices.layout.name for prices in best])
    return best[0]


def _is_finer(one: PriceFile, other: PriceFile) -> bool:
    own, others = one.bar_times.interval, other.bar_times.interval
    return others is not None and own != others and makes(own, others)


def _several(query: BarsQuery, names: Sequence[str]) -> BadInput:
    remedy = "keep one of them" if query.interval else "ask for an interval, or keep one of them"
    return BadInput(f"several files are for {query.symbol}: {listed(names)}; {remedy}")
