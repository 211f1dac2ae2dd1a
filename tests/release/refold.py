"""What a release makes of journals. Today's imports this, and the first runs it: `refold.py FROM TO`."""

import sys
from pathlib import Path

from msgspec import msgpack

from tradenet.group.log import GroupRecord, JournalRecord
from tradenet.simulator.shelf import MemoryShelf
from tradenet.trading.ledger import Books, Ledger


def refold(payloads):
    """For each entry: its records as they were understood, the books after it, and the orders it changed."""
    ledger = Ledger(Books(), (), MemoryShelf())
    for payload in payloads:
        records = msgpack.decode(payload, type=list[JournalRecord])
        for record in records:
            if not isinstance(record, GroupRecord):
                ledger.apply(record)
        yield msgpack.encode((records, ledger.books, ledger.take_unsaved()))


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    target.write_bytes(msgpack.encode([list(refold(each)) for each in msgpack.decode(source.read_bytes())]))
