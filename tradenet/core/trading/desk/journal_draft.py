"""The Queen's decisions since her last entry.

A decision takes effect in her ledger at once, so the next check counts it. Nobody else may see its
consequences, neither advisor nor broker, until the entry that holds it is committed.
"""

import zlib

from tradenet.core.trading.broker_messages import Command
from tradenet.core.trading.order import Order
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.records import Record, TradingRecord
from tradenet.errors import require

_DIGITS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_PAIRS = [a + b for a in _DIGITS for b in _DIGITS]


class Draft:
    """Collects the records for the next entry, with the commands and changed orders that wait for it."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.records: list[Record] = []
        self.commands: list[Command] = []
        self.changed: dict[str, Order] = {}

    def can_record(self, kind: type[Record]) -> bool:
        """Whether the group's level allows this kind of record."""
        return self.ledger.state.level >= kind.LEVEL

    def record(self, record: TradingRecord) -> None:
        """Add a record to the draft, and apply it to the ledger at once."""
        require(self.ledger.state.level >= record.LEVEL, "every manager can read what is journalled")
        self.records.append(record)
        order = self.ledger.apply(record)
        if order is not None:
            self.changed[order.advice.id] = order
        for other in self.ledger.also_changed:
            self.changed[other.advice.id] = other

    def take(self) -> tuple[list[Record], list[Command], list[Order]]:
        """Empty the draft, and return its records, its commands and the orders that it has changed."""
        taken = self.records, self.commands, list(self.changed.values())
        self.records, self.commands, self.changed = [], [], {}
        return taken


class OrderNumbers:
    """Makes the numbers under which orders and cancels go to the broker.

    Each has twenty characters: six for the group, five for the epoch and nine for a count. One process leads
    an epoch, so that is unique. The count starts from the clock all the same, so that numbers differ even
    where an operator has restored an old home or forced a takeover twice.
    """

    def __init__(self, issuer: str, epoch: int, wall_ms: int) -> None:
        require(epoch < 32**5, "the epoch fits in an order number")
        self._prefix = _base32(zlib.crc32(issuer.encode()), 6) + _base32(epoch, 5)
        self._count = wall_ms * 8

    def mint(self) -> str:
        """Return a number that has never been used."""
        self._count += 1
        return self._prefix + _base32(self._count, 9)


def _base32(number: int, digits: int) -> str:
    """Write a number in base 32, and return the last `digits` digits."""
    return "".join([_PAIRS[number >> shift & 1023] for shift in (40, 30, 20, 10, 0)])[-digits:]
