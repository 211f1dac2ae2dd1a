"""Keeps on disk an order id that has not been reached yet, and moves it on a block at a time."""

from pathlib import Path

from tradenet.brokers.counter_file import read_counters, write_counters
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.format_versions import Versioned

FILE_NAME = "ib-order-ids.json"
FORMAT_VERSION = 1
BLOCK = 10_000


class _StoredId(Versioned):
    unused_from: int


class OrderIdFile:
    """The file of order ids. One serves all gateways and client ids: a gateway may have several addresses."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._unused_from = self._load()
        self.ids = OrderIds(self._unused_from)

    def reserve(self) -> None:
        """Store a new block if the last is used up.

        Call before anything is written to the gateway. Raises `OSError`.
        """
        if self.ids.next > self._unused_from:
            self._store(self.ids.next + BLOCK)

    def _load(self) -> int:
        stored = read_counters(
            self.path, _StoredId, FORMAT_VERSION, "delete it to take the ids from the gateway"
        )
        return 1 if stored is None else stored.unused_from

    def _store(self, unused_from: int) -> None:
        write_counters(self.path, _StoredId(FORMAT_VERSION, unused_from))
        self._unused_from = unused_from
