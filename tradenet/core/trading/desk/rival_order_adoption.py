"""What to do with an order from a rival Queen's journal. Only the arbiter `none` allows there to be one."""

from msgspec.structs import replace

from tradenet.core.trading.desk.foreign_orders import FOREIGN
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.records import Adopted

TWICE = f"{FOREIGN}twice/"


def adoption(theirs: Order, ledger: Ledger, wall_ms: int) -> Adopted | None:
    """Return the record that takes a rival's order into our journal, or None if it would add nothing."""
    same_id = ledger.get(theirs.id)
    if theirs.progress is not None and theirs.is_open:  # Nobody can say what both Queens have traded for it.
        theirs = replace(
            theirs,
            progress=replace(theirs.parent_progress, ending=State.CANCELLED),
            reason="another Queen ran it",
        )
    twin = ledger.by_number(theirs.number) if theirs.number else None
    if twin is not None and twin.id == theirs.id:
        return Adopted(wall_ms, theirs, twin.id) if theirs.releases > twin.releases else None
    if twin is not None and (twin.advisor or not theirs.advisor):
        return None
    if same_id is not None:
        if not theirs.releases:
            return None
        # Both Queens took this advice. The id can name only one order, and the account must count both.
        advice = replace(theirs.advice, id=TWICE + theirs.number)
        theirs = replace(theirs, advice=advice, reason=f"{theirs.id}, as placed by another Queen")
    if twin is None:
        return Adopted(wall_ms, theirs)
    # The broker told us of it first, as a foreign order, and may have told us more than it told them.
    newest = twin if (twin.filled, not twin.is_open) >= (theirs.filled, not theirs.is_open) else theirs
    fills = {name: getattr(newest, name) for name in ("state", "filled", "cost", "executed", "executions")}
    return Adopted(wall_ms, replace(theirs, broker_id=twin.broker_id, acknowledged=True, **fills), twin.id)
