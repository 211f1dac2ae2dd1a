"""The parents that wait for a price, filed so that a change of a book costs the same for one as for all."""

from bisect import insort
from collections.abc import Callable, Iterator
from decimal import Decimal

from tradenet.core.execution.taking_algos import direction
from tradenet.core.trading.order import Order
from tradenet.core.trading.values import ZERO

_Kind = tuple[object, ...]  # Parents of one kind go by the same price, and wait for it to move the same way.
_Entry = tuple[Decimal, str]  # The nearest trigger sorts first.


class Triggers:
    """Keeps the waiting parents sorted by trigger, so that only the nearest of each kind is tested."""

    def __init__(self) -> None:
        self._entries: dict[str, dict[_Kind, list[_Entry]]] = {}  # By instrument.
        self._armed: dict[str, tuple[str, _Kind, _Entry]] = {}

    def arm(self, parent: Order) -> None:
        """File a parent under its trigger, or file it again if the trigger has moved."""
        key, plan = parent.advice.instrument.key, parent.plan
        entry = (direction(parent) * (plan.trigger or ZERO), parent.id)
        if parent.id not in self._armed or self._armed[parent.id][2] != entry:  # A split moves it.
            self.disarm(parent.id)
            kind = (plan.algo, parent.advice.side, bool(plan.on_trades), frozenset(plan.watch or plan.venue))
            insort(self._entries.setdefault(key, {}).setdefault(kind, []), entry)
            self._armed[parent.id] = (key, kind, entry)

    def disarm(self, id: str) -> None:
        if id in self._armed:
            key, kind, entry = self._armed.pop(id)
            self._entries[key][kind].remove(entry)
            if not self._entries[key][kind]:
                del self._entries[key][kind]
            if not self._entries[key]:
                del self._entries[key]

    def pull(self, key: str, is_pulled: Callable[[str], bool]) -> Iterator[str]:
        """Disarm and yield the parents in an instrument for which `is_pulled` holds, nearest first."""
        for entries in list(self._entries.get(key, {}).values()):
            while entries and is_pulled(id := entries[0][1]):
                self.disarm(id)
                yield id
