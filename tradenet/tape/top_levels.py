"""Writes the best levels of a book as lines of JSON.

One may be wanted after every event, so this is compiled.
"""

from typing import Final

from tradenet.core.market.book import Ladder
from tradenet.core.market.order_events import Rebuilder

PRICE_DECIMALS: Final = 9
SIZE_DECIMALS: Final = 8
MAX_REMEMBERED: Final = 50_000


def decimal_text(number: int, decimals: int) -> str:
    """Write `number / 10**decimals` exactly, with no trailing zeros."""
    digits = str(abs(number)).rjust(decimals + 1, "0")
    text = f"{digits[:-decimals]}.{digits[-decimals:]}".rstrip("0").rstrip(".")
    return "-" + text if number < 0 else text


class Tops:
    """Formats the best `depth` levels on each side of a book that is being rebuilt."""

    def __init__(self, rebuilder: Rebuilder, depth: int) -> None:
        self._book = rebuilder.book
        self._depth = depth
        self._prices: dict[int, str] = {}
        self._sizes: dict[int, str] = {}

    def line(self, time_ns: int, sequence: int) -> str:
        bids, asks = self._levels(self._book.bids), self._levels(self._book.asks)
        return f'{{"time_ns":{time_ns},"sequence":{sequence},"bids":[{bids}],"asks":[{asks}]}}\n'

    def _levels(self, ladder: Ladder) -> str:
        levels: list[str] = []
        level = ladder.best
        while level is not None and len(levels) < self._depth:
            price = _remembered(self._prices, level.price, PRICE_DECIMALS)
            levels.append(f'["{price}","{_remembered(self._sizes, level.volume, SIZE_DECIMALS)}"]')
            level = level.worse
        return ",".join(levels)


def _remembered(texts: dict[int, str], number: int, decimals: int) -> str:
    text = texts.get(number)
    if text is None:
        if len(texts) >= MAX_REMEMBERED:
            texts.clear()
        text = texts[number] = decimal_text(number, decimals)
    return text
