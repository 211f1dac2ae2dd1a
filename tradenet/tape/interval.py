"""A stretch of a tape, which opens with the books as they then stood."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, takewhile

from tradenet.core.market.order_events import Action, Event, Rebuilder
from tradenet.errors import BadInput
from tradenet.tape.tape import Tape
from tradenet.tape.times import shown, typed_time_ns


def between(tape: Tape, first_ns: int, start: str | None, end: str | None) -> Iterator[Event]:
    """Return the events from `start` to `end`, both included. `first_ns` is the time of the tape's first."""
    start_ns = first_ns if start is None else typed_time_ns(start, tape, first_ns)
    end_ns = None
    if end is not None:
        end_ns = typed_time_ns(end, tape, max(start_ns, first_ns), is_end=True)
        if end_ns < max(start_ns, first_ns):
            what = "the start" if start_ns > first_ns else "the first event"
            when = shown(tape, max(start_ns, first_ns))
            raise BadInput(f"the end, {shown(tape, end_ns)}, is before {what}, {when}")
    events = _from(tape, start_ns) if start_ns > first_ns else tape.events
    return events if end_ns is None else takewhile(lambda event: event.time_ns <= end_ns, events)


def standing(rebuilder: Rebuilder, time_ns: int) -> Iterator[Event]:
    """Yield the events that make this book from nothing, with every order in its place."""
    if (last := rebuilder.last) is None:
        return
    for level in chain(rebuilder.book.bids, rebuilder.book.asks):
        for order in level:
            yield Event(
                time_ns,
                Action.ADD,
                order.id,
                level.is_bid,
                level.price,
                order.size,
                last.sequence,
                last.symbol,
            )


def _from(tape: Tape, start_ns: int) -> Iterator[Event]:
    events = tape.seek(start_ns) if tape.seek else tape.events
    rebuilders: dict[str, Rebuilder] = defaultdict(lambda: Rebuilder(tape.is_partial))
    latest_ns = 0
    for event in events:
        if event.time_ns >= start_ns:
            break
        rebuilders[event.symbol].apply(event)
        latest_ns = event.time_ns
    else:
        raise BadInput(
            f"the start, {shown(tape, start_ns)}, is after the last event, {shown(tape, latest_ns)}"
        )
    time_ns = min(start_ns, event.time_ns - 1)  # An instant of its own.
    books = [order for symbol in sorted(rebuilders) for order in standing(rebuilders[symbol], time_ns)]
    return chain(iter(books), [event], events)
