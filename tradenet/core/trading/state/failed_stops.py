"""The part of the fold that remembers a stop that has failed, so that the alarm outlasts its Queen."""

from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state.ledger_state import FailedStop


def follow_stop(failed: dict[str, FailedStop], old: Order | None, new: Order) -> None:
    """Update `failed` for a change to a stop order.

    A failure is forgotten when that stop fills after all, or when another that is large enough starts
    working.
    """
    key, side = new.advice.instrument.key, new.advice.side
    name = f"{side} {key}"
    if (reason := _failure(old, new)) is not None:
        failed[name] = FailedStop(new.id, key, side, new.quantity - new.filled, reason)
    elif name in failed and (old is None or old.state != new.state):
        is_the_same = failed[name].id == new.id
        takes_its_place = new.state == State.WORKING and new.quantity >= failed[name].quantity
        if new.state == State.FILLED if is_the_same else takes_its_place:
            del failed[name]


def _failure(old: Order | None, new: Order) -> str | None:
    """Return how the stop has just failed, as the end of a sentence, or None if it has not."""
    if old is not None and new.filled < old.filled and new.quantity == old.quantity:
        return "had a fill taken back"
    has_just_ended = not new.is_open and (old is None or old.is_open)
    is_as_wished = new.state == State.FILLED or (new.cancelling and not new.cancel_reason)
    has_left_its_target = old is None and new.replaces
    if not has_just_ended or is_as_wished or has_left_its_target:
        return None
    return f"was {new.state}" + (f" ({new.reason})" if new.reason else "")
