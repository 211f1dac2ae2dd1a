"""Which order a report is about, when the account may hold orders that are not the group's.

Our numbers are never used twice. Other people's are, and so are the broker's own ids from one day to the
next, so a foreign order is recognised by more than its number.
"""

from tradenet.core.trading.advice import Advice, TimeInForce
from tradenet.core.trading.broker_messages import OrderReport, Status
from tradenet.core.trading.desk.instrument_identity import identified
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.release_levels import ACCOUNT_LEVEL
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.records import Amended
from tradenet.core.trading.timing import DAY_MS

FOREIGN = "~"  # Starts the id of a foreign order, and cannot start that of an advice.


def identify(reported: OrderReport, ledger: Ledger, wall_ms: int) -> Order | None:
    """Return the order that a report is about, ours or foreign, or None if the ledger has no such order."""
    report = reported.report
    numbered = ledger.by_number(report.number) if report.number else None
    if numbered is not None and numbered.releases:
        return numbered
    for order in (
        ledger.by_broker_id(report.broker_id),
        numbered,
        ledger.by_number(FOREIGN + report.broker_id),
        ledger.get(_id(reported, wall_ms)),  # Its owner has changed it, and with it its number.
    ):
        if order is not None and _fits(order, reported, wall_ms):
            return order
    return None


def foreign_order(reported: OrderReport, ledger: Ledger, wall_ms: int) -> Order | None:
    """Build an order from the first report of somebody else's. None if the report is too sparse to count."""
    report = reported.report
    quantity = reported.quantity or report.filled or (report.execution and report.execution.quantity)
    if not quantity or reported.side is None or not reported.symbol:
        return None
    instrument = identified(reported.instrument or Instrument(reported.symbol), ledger)
    terms = (reported.limit or None, reported.stop or None, reported.tif or TimeInForce.DAY)
    return Order(
        Advice(reported.side, quantity, instrument, *terms, _id(reported, wall_ms)),
        advisor="",
        number=report.number or FOREIGN + report.broker_id,
        state=State.WORKING,
        quantity=quantity,
        advised_ms=wall_ms,
        updated_ms=wall_ms,
        price=reported.limit or reported.stop or None,
        broker_id=report.broker_id,
        acknowledged=True,
        cancel_group=reported.cancel_group if ledger.state.level >= ACCOUNT_LEVEL else "",
    )


def amendment(order: Order, reported: OrderReport, wall_ms: int) -> Amended | None:
    """Return a record of the broker's terms for a working order, if they differ from the journal's.

    The group's own order follows only a larger size, as after a split or a change by hand: brokers differ in
    what else they echo.
    """
    advice, quantity = order.advice, reported.quantity or order.quantity
    is_back = not order.advisor and order.state == State.CANCELLED  # It had only seemed to be gone.
    if reported.report.status != Status.WORKING or not (
        order.is_open or is_back or order.state == State.FILLED
    ):
        return None
    filled = reported.report.filled if _is_restated(order, reported) else None
    if order.advisor and quantity <= order.quantity and filled is None:
        return None
    has_prices = reported.limit or reported.stop
    limit, stop = (
        (reported.limit or None, reported.stop or None) if has_prices else (advice.limit, advice.stop)
    )
    terms = (quantity, limit, stop, reported.tif or advice.tif, reported.cancel_group or order.cancel_group)
    was = (order.quantity, advice.limit, advice.stop, advice.tif, order.cancel_group)
    return None if terms == was and not is_back else Amended(wall_ms, order.id, *terms, filled)


def _is_restated(order: Order, reported: OrderReport) -> bool:
    """Whether its size and its fills have been scaled alike, at the same total cost, as for a split."""
    report, quantity = reported.report, reported.quantity
    if not (quantity and order.filled and order.is_open) or report.execution or quantity == order.quantity:
        return False
    is_scaled = (
        abs(report.filled - order.filled * quantity / order.quantity) < 1 and report.filled != order.filled
    )
    return is_scaled and abs(report.filled * report.average_price - order.cost) * 200 < order.cost


def _id(reported: OrderReport, wall_ms: int) -> str:
    """Make a foreign order's id from the date, its side, its instrument and the broker's name for it."""
    name = reported.report.broker_id or reported.report.number
    key = reported.instrument.key if reported.instrument else reported.symbol
    return f"{FOREIGN}{wall_ms // DAY_MS}/{reported.side}/{key}/{name}"


def _fits(order: Order, reported: OrderReport, wall_ms: int) -> bool:
    """Whether a report can be about this order, and not another that has had the same number or id."""
    report, advice = reported.report, order.advice
    symbol = reported.instrument.symbol if reported.instrument else reported.symbol
    if symbol not in ("", advice.symbol) or reported.side not in (None, advice.side):
        return False
    if order.advisor:
        is_renumbered = order.state == State.WORKING and report.broker_id == order.broker_id != ""  # By hand.
        return order.releases > 0 and (not report.number or is_renumbered)
    is_current = order.is_open or order.updated_ms // DAY_MS == wall_ms // DAY_MS
    if report.execution is not None and order.executed < order.filled:
        # This may be the late execution of a fill that is known only from a total.
        is_current |= report.filled == order.filled and (
            bool(order.estimated) or report.average_price == order.average_price
        )
    return report.broker_id in ("", order.broker_id) and (is_current or report.solicited or report.correction)
