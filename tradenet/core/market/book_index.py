"""Finds orders by id, and levels by price.

A dict would do. But compiled code holds whole numbers in machine words, and would have to make an object of
one for every look into a dict: that was over half of the book's time. This table chains its entries instead.
"""

from typing import Final

_FIRST_BUCKETS: Final = 61
_ROOM: Final = 3  # Buckets for each entry, at least. Most searches then meet one entry or none.


class Indexed:
    """The base of whatever an `Index` holds. It carries its own key and its link in the chain."""

    def __init__(self, key: int) -> None:
        self.key = key
        self.chained: Indexed | None = None


class Index:
    """A hash table of entries by whole-number key."""

    def __init__(self) -> None:
        self.count = 0
        self._width = _FIRST_BUCKETS  # A prime, since prices are all multiples of one tick.
        self._buckets: list[Indexed | None] = [None] * self._width

    def find(self, key: int) -> Indexed | None:
        entry = self._buckets[key % self._width]
        while entry is not None and entry.key != key:
            entry = entry.chained
        return entry

    def add(self, entry: Indexed) -> None:
        """Add an entry, whose key must be new."""
        if self.count * _ROOM >= self._width:
            self._widen()
        self._chain(entry)
        self.count += 1

    def take(self, key: int) -> Indexed | None:
        """Remove and return the entry with this key, if there is one."""
        bucket = key % self._width
        entry = self._buckets[bucket]
        before: Indexed | None = None
        while entry is not None and entry.key != key:
            before, entry = entry, entry.chained
        if entry is not None:
            if before is None:
                self._buckets[bucket] = entry.chained
            else:
                before.chained = entry.chained
            self.count -= 1
        return entry

    def _chain(self, entry: Indexed) -> None:
        bucket = entry.key % self._width
        entry.chained = self._buckets[bucket]
        self._buckets[bucket] = entry

    def _widen(self) -> None:
        former = self._buckets
        self._width = _prime_above(4 * self._width)
        self._buckets = [None] * self._width
        for first in former:
            entry = first
            while entry is not None:
                following = entry.chained
                self._chain(entry)
                entry = following


def _prime_above(number: int) -> int:
    candidate, divisor = number + 1, 2
    while divisor * divisor <= candidate:
        candidate, divisor = (candidate, divisor + 1) if candidate % divisor else (candidate + 1, 2)
    return candidate
