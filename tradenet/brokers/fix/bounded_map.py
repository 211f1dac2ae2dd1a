"""A map that forgets."""

from collections import OrderedDict
from typing import TypeVar

MAX_REMEMBERED = 20_000

Key = TypeVar("Key")
Item = TypeVar("Item")


class BoundedMap(OrderedDict[Key, Item]):
    def remember(self, key: Key, item: Item) -> None:
        self[key] = item
        self.move_to_end(key)
        if len(self) > MAX_REMEMBERED:
            self.popitem(last=False)
