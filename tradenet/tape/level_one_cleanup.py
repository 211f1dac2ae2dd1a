"""Clears a feed of the best level only of the orders that ended out of its sight.

Every event of such a feed is at the best price of its side. So whatever we still hold at a better price ended
while something else was best, and nobody told us. Left alone, those orders soon hide the real best prices.
"""

from collections.abc import Iterator

from tradenet.core.market.order_events import Action, Event, Rebuilder

_AT_THE_BEST = (Action.ADD, Action.REDUCE, Action.DELETE, Action.EXECUTE)


def without_ghosts(events: Iterator[Event]) -> Iterator[Event]:
    """Delete the orders that ended while they were behind the best level, and so out of sight.

    Each such order gets a DELETE, just before the event that gives it away.

    A side's newest order has never been out of sight. An event behind it shows that the feed is deeper than
    it was said to be, and the rest then passes untouched.
    """
    rebuilder = Rebuilder(is_partial=True)
    newest: dict[bool, int] = {}
    for event in events:
        deletes = _deletes_before(event, rebuilder) if event.action in _AT_THE_BEST else []
        if any(delete.order_id == newest.get(event.is_bid) for delete in deletes):
            yield event
            break
        if event.action is Action.ADD:
            newest[event.is_bid] = event.order_id
        for each in (*deletes, event):
            rebuilder.apply(each)
            yield each
    yield from events


def _deletes_before(event: Event, rebuilder: Rebuilder) -> list[Event]:
    time_ns, is_bid, sequence = event.time_ns, event.is_bid, event.sequence
    return [
        Event(time_ns, Action.DELETE, order.id, is_bid, level.price, order.size, sequence, event.symbol)
        for level in rebuilder.book.side(is_bid).within(event.price + 1 if is_bid else event.price - 1)
        for order in level
    ]
