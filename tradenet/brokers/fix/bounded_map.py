"""A map of bounded size."""

from collections import OrderedDict
from typing import TypeVar

MAX_REMEMBERED = 20_000

Key = TypeVar("Key")
Item = TypeVar("Item")


class BoundedMap(OrderedDict[Key, Item]):
    """A map that drops the entry that was remembered longest ago once it is full."""

    def remember(self, key: Key, item: Item) -> None:
        self[key] = item
        self.move_to_end(key)
        if len(self) > MAX_REMEMBERED:
            self.popitem(last=False)
