"""The alarms about orders and the account. Each starts with a code that does not change."""

from collections.abc import Collection, Iterator
from itertools import islice

from tradenet.group.queen import Queen
from tradenet.trading.ledger import Ledger


def ledger_alarms(ledger: Ledger) -> Iterator[str]:
    if ledger.unknown:
        ids = _some(ledger.unknown)
        yield f"unknown-orders: the broker has not accounted for {len(ledger.unknown)} ({ids})"
    if ledger.books.halted:
        yield f"halted: {ledger.books.halted}"
    if ledger.books.conflict:
        yield f"queen-conflict: {ledger.books.conflict}; `tradenet resume` clears this"
    if ledger.books.notice:
        yield f"foreign-orders: {ledger.books.notice}; `tradenet resume` clears this"


def desk_alarms(queen: Queen) -> Iterator[str]:
    down = [
        each.name
        for each in queen.desk.terms.venues
        if each.has_session and each.name not in queen.desk.sessions
    ]
    if down and queen.desk.connection is not None:
        yield f"no-session: the Queen is not logged on to {_some(down)}"
    if blind := queen.foreman.blind:
        yield f"no-market-data: {len(blind)} algorithms are waiting for prices ({_some(blind)})"


def _some(names: Collection[str]) -> str:
    return ", ".join(islice(names, 5)) + (", ..." if len(names) > 5 else "")
