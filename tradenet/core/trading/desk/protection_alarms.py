"""Finds the exits that would now open a position, and the positions whose stop has failed."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice

from tradenet.core.trading.advice import Side
from tradenet.core.trading.desk.closing_orders import is_exit
from tradenet.core.trading.desk.journal_draft import Draft
from tradenet.core.trading.desk.marks import Marks
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.signs import signed
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.values import ZERO

MAX_NOTED_AT_ONCE = 64  # Of one instrument's open orders on one side.


def note_exits(draft: Draft, key: str, wall_ms: int) -> None:
    """Journal which waiting orders have become exits. Call it when a position has changed.

    For example, a stop that was placed before its entry filled is now an exit.
    """
    ledger, account = draft.ledger, draft.ledger.account
    position = account.positions.get(key)
    if key not in ledger.resting_in or position is None or not position.quantity:
        return
    if not draft.can_record(r.ExitNoted):
        return
    orders = account.pending(key, Side.SELL if position.quantity > 0 else Side.BUY).orders
    parents = (
        ledger.parent_orders.in_instrument(key)
        if ledger.parent_orders.count_in(key) <= MAX_NOTED_AT_ONCE
        else []
    )
    for order in [*islice(orders.values(), MAX_NOTED_AT_ONCE), *parents]:
        if not order.is_exit and is_exit(order, account, is_counted=True):
            draft.record(r.ExitNoted(wall_ms, order.id))


def orphans(ledger: Ledger) -> list[Order]:
    """Return the exits that, with the older ones of their kind, would take a position through zero."""
    found, totals, groups = [], defaultdict[object, Decimal](Decimal), dict[object, Decimal]()
    for order in sorted(ledger.exits.values(), key=lambda order: (order.advised_ms, order.number, order.id)):
        if order.cancelling or (order.replaces and order.state == State.PREAPPROVED):
            continue
        key, side, size = order.advice.instrument.key, order.advice.side, order.remaining
        kind = (key, side, order.is_stop, order.algo)
        counted = groups.get((kind, order.cancel_group), ZERO)
        if order.cancel_group:
            groups[kind, order.cancel_group] = max(counted, size)
        totals[kind] += max(size - counted, ZERO)
        if size and totals[kind] > _held(ledger, key, side):
            found.append(order)
    return found


def passed_stops(ledger: Ledger, marks: Marks) -> Iterator[str]:
    """Yield a line for each stop-limit order of an open position that the market has passed unfilled."""
    for order in ledger.exits.values():
        advice = order.advice
        if advice.stop and advice.limit and not order.cancelling and protects(order, ledger):
            market = marks.touch(advice.instrument, advice.side)
            if market is not None and all(
                signed(advice.side, market - each) > 0 for each in (advice.stop, advice.limit)
            ):
                yield f"the stop {order.id} for {advice.instrument.key} is left behind by the market"


def failed_stops(ledger: Ledger) -> Iterator[str]:
    """Yield a line for each stop of an open position that has failed or is unknown, by the journal."""
    for failed in ledger.state.failed_stops.values():
        key = failed.key
        if ZERO < _held(ledger, key, failed.side) > _covered(ledger, key, failed.side, failed.id):
            yield f"the stop {failed.id} for {key} {failed.reason}"
    for order in ledger.unknown.values():
        if order.is_stop and order.advisor and protects(order, ledger):
            yield f"the stop {order.id} for {order.advice.instrument.key} is unknown"


def protects(order: Order, ledger: Ledger) -> bool:
    """Whether an order is a stop on the side that would reduce an open position."""
    return order.is_stop and _held(ledger, order.advice.instrument.key, order.advice.side) > 0


def _held(ledger: Ledger, key: str, side: Side) -> Decimal:
    """Return how much is held that an order on this side would reduce."""
    return max(-signed(side, ledger.account.position(key).quantity), ZERO)


def _covered(ledger: Ledger, key: str, side: Side, but: str) -> Decimal:
    """Return how much the working stops on this side would trade, apart from the one with the id `but`."""
    orders = (*ledger.account.pending(key, side).orders.values(), *ledger.parent_orders.in_instrument(key))
    stops = (each for each in orders if each.is_stop and each.state == State.WORKING and each.id != but)
    return sum((s.remaining for s in stops if (s.advice.instrument.key, s.advice.side) == (key, side)), ZERO)
