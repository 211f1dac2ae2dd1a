"""The alarms about orders and the account. Each starts with a code that does not change."""

from collections.abc import Collection, Iterator
from itertools import islice

from tradenet.core.group.queen import Queen
from tradenet.core.trading.desk.opening_order_obstacles import unpriced
from tradenet.core.trading.desk.protection_alarms import failed_stops, orphans, passed_stops
from tradenet.core.trading.state.ledger import Ledger


def ledger_alarms(ledger: Ledger) -> Iterator[str]:
    """Yield the alarms that follow from the journal alone."""
    if ledger.unknown:
        ids = _some(ledger.unknown)
        yield f"unknown-orders: the broker has not accounted for {len(ledger.unknown)} ({ids})"
    if ledger.state.halted:
        yield f"halted: {ledger.state.halted}"
    if ledger.state.conflict:
        yield f"queen-conflict: {ledger.state.conflict}; `tradenet resume` clears this"
    if ledger.state.notice:
        yield f"foreign-orders: {ledger.state.notice}; `tradenet resume` clears this"
    if found := orphans(ledger):
        ids = _some([order.id for order in found])
        yield f"orphaned-order: {len(found)} exits would now open a position ({ids}); cancel them"


def desk_alarms(queen: Queen) -> Iterator[str]:
    """Yield the alarms that need the Queen's live state: her broker connection, prices and algorithms."""
    desk = queen.desk
    if failures := [
        *failed_stops(desk.ledger),
        *passed_stops(desk.ledger, desk.marks),
        *queen.algo_engine.held_back_stops,
    ]:
        yield f"unprotected: {_some(failures, '; ')}"
    if desk.connection is not None:
        position_check = desk.connection.position_check
        if position_check.trouble:
            yield f"positions-unknown: {position_check.trouble}; only closing orders pass"
        elif position_check.unreadable:
            names = _some([name or "one without a symbol" for name in position_check.unreadable])
            yield f"positions-unknown: some of the broker's positions cannot be read ({names})"
        held, missing = desk.ledger.account.position, unpriced(desk.valuation, desk.marks)
        if texts := [text for key, text in missing.items() if held(key).quantity or held(key).day_basis]:
            yield f"unpriced: {_some(texts, '. ')}"
    down = [
        each.name
        for each in queen.desk.capabilities.venues
        if each.has_session and each.name not in queen.desk.sessions
    ]
    if down and queen.desk.connection is not None:
        yield f"no-session: the Queen is not logged on to {_some(down)}"
    if blind := queen.algo_engine.without_market_data:
        yield f"no-market-data: {len(blind)} algorithms are waiting for prices ({_some(blind)})"


def _some(names: Collection[str], separator: str = ", ") -> str:
    return separator.join(islice(names, 5)) + (f"{separator}..." if len(names) > 5 else "")
