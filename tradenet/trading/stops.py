"""The part of the fold that remembers a stop that has failed, so that the alarm outlasts its Queen."""

from tradenet.trading.books import FailedStop
from tradenet.trading.order import Order, State


def follow_stop(failed: dict[str, FailedStop], old: Order | None, new: Order) -> None:
    key, side = new.advice.instrument.key, new.advice.side
    if (reason := _failure(old, new)) is not None:
        failed[key] = FailedStop(new.id, side, reason)
    elif key in failed and failed[key].side == side and (old is None or old.state != new.state):
        is_the_same = failed[key].id == new.id
        if new.state == State.FILLED if is_the_same else new.state == State.WORKING:
            del failed[key]


def _failure(old: Order | None, new: Order) -> str | None:
    if old is not None and new.filled < old.filled and new.quantity == old.quantity:
        return "had a fill taken back"
    has_just_ended = not new.is_open and (old is None or old.is_open)
    is_as_wished = new.state == State.FILLED or (new.cancelling and not new.cancel_reason)
    has_left_its_target = old is None and new.replaces
    if not has_just_ended or is_as_wished or has_left_its_target:
        return None
    return f"was {new.state}" + (f" ({new.reason})" if new.reason else "")
