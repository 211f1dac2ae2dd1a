"""What a release makes of journals. Today's imports this, and the first runs it: `refold.py FROM TO`."""

import sys
from pathlib import Path

from msgspec import msgpack

try:  # The first release's names come first: in it, an editable install would supply today's modules too.
    from tradenet.group.log import GroupRecord, JournalRecord
    from tradenet.simulator.shelf import MemoryShelf as MemoryStorage
    from tradenet.trading.ledger import Books as LedgerState
    from tradenet.trading.ledger import Ledger
except ImportError:
    from tradenet.core.group.protocol.log import GroupRecord, JournalRecord
    from tradenet.core.trading.state.ledger import Ledger
    from tradenet.core.trading.state.ledger_state import LedgerState
    from tradenet.tools.simulator.memory_storage import MemoryStorage


def refold(payloads):
    """For each entry: its records as they were understood, the state after it, and the orders it changed."""
    state = LedgerState()
    ledger = Ledger(state, (), MemoryStorage())
    for payload in payloads:
        records = msgpack.decode(payload, type=list[JournalRecord])
        for record in records:
            if not isinstance(record, GroupRecord):
                ledger.apply(record)
        yield msgpack.encode((records, state, ledger.take_unsaved()))


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    target.write_bytes(msgpack.encode([list(refold(each)) for each in msgpack.decode(source.read_bytes())]))
