"""Why the account as it stands would have opening orders denied, before anybody has tried one."""

from collections.abc import Iterator
from decimal import Decimal

from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.desk.valuation import Valuation
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.values import figure

MAX_NAMED = 20  # Of the instruments that are at fault in one way.


def obstacles(ledger: Ledger, valuation: Valuation, marks: Marks, positions_trouble: str) -> Iterator[str]:
    """Yield a line for each thing that now denies opening orders, such as a halt or a limit reached."""
    state = ledger.state
    if state.halted:
        yield f"halted: {state.halted}; `tradenet resume` ends that"
    if positions_trouble:
        yield f"positions-unknown: {positions_trouble}; only closing orders pass"
    tables = [("", state.limits.group)]
    tables += [(f"advisor.{name}.", bounds) for name, bounds in state.limits.advisor.items()]
    tables += [(f"symbol.{name}.", bounds) for name, bounds in state.limits.symbol.items()]
    if any(bounds.max_gross_exposure or bounds.max_daily_loss for _, bounds in tables):
        for missing in list(unpriced(valuation, marks).values())[:MAX_NAMED]:
            yield f"unpriced: {missing}"
    gross, profit = valuation.gross_exposure(), valuation.daily_profit()
    for prefix, bounds in tables:
        if (most := bounds.max_gross_exposure) and isinstance(gross, Decimal) and gross >= most:
            yield f"{prefix}max_gross_exposure: the account could hold {figure(gross)}, of {figure(most)}"
        if (most := bounds.max_daily_loss) and isinstance(profit, Decimal) and -profit >= most:
            yield f"{prefix}max_daily_loss: today's loss of {figure(-profit)} has reached {figure(most)}"
    yield from list(_full_positions(ledger))[:MAX_NAMED]


def unpriced(valuation: Valuation, marks: Marks) -> dict[str, str]:
    """Return the instruments that have no price, each with what is missing.

    It is empty until the first quotes have had time to come.
    """
    return {} if marks.are_awaited() else valuation.unpriced()


def _full_positions(ledger: Ledger) -> Iterator[str]:
    """Yield a line for each position that has reached a `max_position`."""
    for key, position in sorted(ledger.account.positions.items()):
        for prefix, bounds in ledger.state.limits.tables("", position.instrument.family):
            if (most := bounds.max_position) and abs(position.quantity) >= most:
                held = figure(position.quantity)
                yield f"{prefix}max_position: {key} is at {held}, of {figure(most)}, and can only shrink"
