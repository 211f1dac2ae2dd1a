"""Folds the journal again from its first entry, in bounded memory."""

from collections.abc import Iterator

import msgspec

from tradenet.core.group.protocol.log import Entry, GroupRecord, JournalRecord, directory_after
from tradenet.core.group.protocol.members import Directory
from tradenet.core.trading.order import Order
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.ledger_state import LedgerState
from tradenet.core.trading.state.records import Netted
from tradenet.errors import BrokenInvariant, Refused
from tradenet.files.database import connect_scratch

ORDERS_IN_MEMORY = 5000

_decode_order = msgspec.msgpack.Decoder(Order).decode


class Altered(Refused):
    """The trail is not as it was written."""


class Fold:
    """Rebuilds the ledger and the directory from entries, checking each one's hash.

    It is also the ledger's archive, and keeps the orders in a temporary database.
    """

    def __init__(self) -> None:
        self._spill = connect_scratch()
        self._spill.execute("CREATE TABLE orders (id TEXT PRIMARY KEY, body BLOB NOT NULL)")
        self.ledger, self.directory = Ledger(LedgerState(), (), self), Directory()
        self.epoch, self.index, self.digest = 0, 0, b""

    def close(self) -> None:
        self._spill.close()

    def add(self, entry: Entry) -> Iterator[tuple[JournalRecord, Order | None]]:
        """Apply the next entry. Yield each record, with the order that it is about as that then was."""
        if entry.index != self.index + 1:
            raise Altered(f"entry {self.index + 1} is missing")
        if not entry.follows(self.digest):
            raise Altered(f"entry {entry.index} has been altered: it does not match its hash")
        try:
            for record in entry.records():
                yield record, self._apply(record)
                if isinstance(record, Netted):
                    yield record, self.ledger.get(record.seller)
        except (msgspec.DecodeError, BrokenInvariant) as error:
            raise Altered(
                f"entry {entry.index} is not one that a Queen could have written: {error}"
            ) from None
        self.epoch, self.index, self.digest = entry.epoch, entry.index, entry.digest
        if len(self.ledger.unsaved) >= ORDERS_IN_MEMORY:
            self._save()

    def count_orders(self) -> int:
        self._save()
        [(count,)] = self._spill.execute("SELECT count(*) FROM orders")
        return int(count)

    def by_id(self, id: str) -> Order | None:
        rows = self._spill.execute("SELECT body FROM orders WHERE id = ?", (id,)).fetchall()
        return _decode_order(rows[0][0]) if rows else None

    def by_number(self, number: str) -> Order | None:
        """Return None, since no record names an order by its number."""
        return None

    def _apply(self, record: JournalRecord) -> Order | None:
        if not isinstance(record, GroupRecord):
            return self.ledger.apply(record)
        self.directory = directory_after(self.directory, record)
        return None

    def _save(self) -> None:
        orders = self.ledger.take_unsaved()
        rows = ((order.id, msgspec.msgpack.encode(order)) for order in orders)
        self._spill.executemany("INSERT OR REPLACE INTO orders VALUES (?, ?)", rows)
        self.ledger.archived(orders)
