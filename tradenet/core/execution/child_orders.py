"""Turns an algorithm's slices into child orders on the desk, and cancels them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from msgspec.structs import replace

from tradenet.core.execution.algo_interface import Slice, floored, grain, suits
from tradenet.core.execution.consolidated_books import at_venue
from tradenet.core.trading.advice import DEFAULT_EXPIRES_MS, Advice
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.desk import contract_details
from tradenet.core.trading.desk.desk import Desk
from tradenet.core.trading.desk.instrument_identity import identified
from tradenet.core.trading.desk.risk_checks import prevent_self_match
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.order import Order
from tradenet.core.trading.reasons import AWAITED, Reason
from tradenet.core.trading.state.parent_orders import CHILD
from tradenet.core.trading.venues import Venue
from tradenet.errors import BadInput

MAX_PIECES = 16  # Of one slice at a time.
PIECE_EFFORT = 50  # Placing one costs as much as looking at so many orders.


class ChildRefusal(NamedTuple):
    """Why a child was not placed."""

    reason: Reason
    venue: str | None = None  # If it is that venue's alone.


class ChildOrders:
    """Places and cancels children. Each goes through the same checks as an advisor's order."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk

    def look_up(self, parent: Order, venues: Iterable[Venue]) -> None:
        """Ask for the parent's contract at each venue ahead of time, so that no child waits for it."""
        for venue in venues if self._desk.capabilities.looks_up else ():
            self._desk.instrument_data.listing(_as_asked(parent, venue))

    def place(self, parent: Order, slices: Sequence[Slice]) -> ChildRefusal | None:
        """Place a child for each slice. Return the first refusal, or None if there was none.

        All are checked against their listings first. The limits may stop them part of the way through.
        """
        drafts = [self._advice(parent, each) for each in slices]
        if refusal := next((each for each in drafts if isinstance(each, ChildRefusal)), None):
            return refusal
        ids = (f"{parent.id}{CHILD}{number}" for number in count(parent.parent_progress.children + 1))
        unused = (id for id in ids if self._desk.ledger.get(id) is None)
        for each, advice in zip(slices, drafts, strict=True):
            if (
                isinstance(advice, Advice)
                and (reason := self._place(parent, advice, each.venue, unused)) is not None
            ):
                return ChildRefusal(reason)
        return None

    def cancel(self, children: Iterable[Order]) -> None:
        for child in children:
            self._desk.cancel(child.id, "")

    def _place(self, parent: Order, advice: Advice, venue: Venue, ids: Iterator[str]) -> Reason | None:
        """Place one slice, or return why it cannot go.

        Where the limits stop it, as much of it as closes goes in pieces that they allow.
        """
        admission, approval = self._desk.admission, self._desk.approval
        for _ in range(MAX_PIECES):
            whole = admission.child(parent, replace(advice, id=next(ids)), venue)
            if (reason := admission.place_child(whole)) is None or parent.plan.algo == Algo.QUOTES:
                return reason
            size = floored(approval.closing_slice(whole), venue.lot or grain(advice.quantity))
            if not suits(venue, size):
                return reason
            piece = admission.child(parent, replace(whole.order.advice, quantity=size), venue)
            if size == advice.quantity or (reason := admission.place_child(piece)) is not None:
                if parent.is_stop and reason.limit == prevent_self_match.__name__:
                    approval.cancel_matching(piece)
                return reason
            advice = replace(advice, quantity=advice.quantity - size)
            self._desk.ledger.account.effort += PIECE_EFFORT
            if piece.order.may_rest or not suits(venue, advice.quantity):
                return None
        return None

    def _advice(self, parent: Order, slice: Slice) -> Advice | ChildRefusal:
        """Return the advice for a slice, checked against the venue's listing, or why there can be none."""
        instrument = _as_asked(parent, slice.venue)
        expires_ms = min(parent.advice.expires_ms, DEFAULT_EXPIRES_MS)
        advice = Advice(
            slice.side, slice.quantity, instrument, slice.limit, tif=slice.tif, expires_ms=expires_ms
        )
        try:
            advice.check()
        except BadInput as fault:  # A price that has come from a feed.
            return ChildRefusal(
                Reason(f"{slice.venue.name or 'the broker'}: {fault}"), venue=slice.venue.name
            )
        if self._desk.capabilities.looks_up:
            if (listing := self._desk.instrument_data.listing(instrument)) is None:
                return ChildRefusal(AWAITED)
            if parent.is_stop:  # A book may show a price that no order may have.
                advice = contract_details.on_tick(advice, listing)
            if (reason := contract_details.objection(advice, listing)) is not None:
                return ChildRefusal(Reason(reason), venue=slice.venue.name if listing.refusal else None)
            instrument = contract_details.as_listed(listing)
        advice = replace(advice, instrument=identified(instrument, self._desk.ledger))
        key, wanted = advice.instrument.key, parent.advice.instrument.key
        if key != wanted:  # Its fills would bring a target no nearer.
            where = slice.venue.name or "the broker"
            return ChildRefusal(
                Reason(f"instrument: {where} lists {key}, not {wanted}"), venue=slice.venue.name
            )
        return advice


def _as_asked(parent: Order, venue: Venue) -> Instrument:
    """Return what the broker is asked for: the parent's own contract, at that venue."""
    return at_venue(replace(parent.advice.instrument, qualifier=""), venue)
