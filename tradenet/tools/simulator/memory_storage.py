"""A disk in memory. It holds only what has been synced."""

from collections.abc import Sequence

from tradenet.core.group.protocol import storage as s
from tradenet.core.group.protocol.log import Entry
from tradenet.core.trading.order import Order


class MemoryStorage:
    """The core's `Storage` port, kept in lists and dicts."""

    def __init__(self) -> None:
        self.starts = 0
        self._votes, self._published, self._checkpoint = s.Votes(), s.Published(), s.Checkpoint()
        self._entries: list[Entry] = []
        self._covered: dict[int, Entry] = {}  # By a checkpoint of its own.
        self._orders: dict[str, tuple[int, int, Order]] = {}  # Cursor and checkpoint, in order of saving.
        self._staged: list[Order] = []
        self._cursor = 0

    def store(self, batch: Sequence[s.Write]) -> None:
        for write in batch:
            match write:
                case s.Votes():
                    self._votes = write
                case s.Published():
                    self._published = write
                case s.Append():
                    first = write.entries[0].index
                    self._entries = [entry for entry in self._entries if entry.index < first] + write.entries
                case s.Save():
                    covered = (entry for entry in self._entries if entry.index <= write.checkpoint.index)
                    self._covered.update((entry.index, entry) for entry in covered)
                    self._save(write.checkpoint, write.orders)
                case s.Stage():
                    self._staged = write.orders if write.first else self._staged + write.orders
                case s.Install():
                    self._save(write.checkpoint, self._staged)
                    self._staged, self._entries = [], self._entries if write.keep_suffix else []
                case s.Restore():
                    self._covered.update((entry.index, entry) for entry in write.entries)
                case s.SetAside():
                    self._checkpoint, self._entries, self._orders = s.Checkpoint(), [], {}
                    self._covered = {}

    def votes(self) -> s.Votes:
        return self._votes

    def published(self) -> s.Published:
        return self._published

    def checkpoint(self) -> s.Checkpoint:
        return self._checkpoint

    def entries(self) -> list[Entry]:
        return list(self._entries)

    def entry(self, index: int) -> Entry | None:
        return self._covered.get(index) or next((each for each in self._entries if each.index == index), None)

    def open_orders(self) -> list[Order]:
        return [order for _, _, order in self._orders.values() if order.is_open]

    def by_id(self, id: str) -> Order | None:
        return self._orders[id][2] if id in self._orders else None

    def by_number(self, number: str) -> Order | None:
        return next(
            (order for _, _, order in reversed(self._orders.values()) if order.number == number), None
        )

    def changes(self, since_index: int, cursor: int, limit: int) -> s.Changes:
        rows = [row for row in self._orders.values() if row[0] > cursor and row[1] > since_index][:limit]
        checkpoint = self._checkpoint if len(rows) < limit else None
        return s.Changes([order for _, _, order in rows], rows[-1][0] if rows else cursor, checkpoint)

    def _save(self, checkpoint: s.Checkpoint, orders: list[Order]) -> None:
        for order in orders:
            self._cursor += 1
            self._orders.pop(order.id, None)
            self._orders[order.id] = (self._cursor, checkpoint.index, order)
        self._checkpoint = checkpoint
        self._entries = [entry for entry in self._entries if entry.index > checkpoint.index]
