from tradenet.core.market.order_events import Action, Event, Rebuilder
from tradenet.tape import input_file, open_tape

zstd = input_file.zstd
SHARE, DOLLAR = 10**8, 10**9


def events_of(path, *symbols, **options):
    """As events of the installed build, whichever read them."""
    with open_tape(path, symbols, **options) as tape:
        return [Event(e.time_ns, Action(e.action), *e.as_tuple()[2:]) for e in tape.events]


def brief(events):
    """What those that do something do, in dollars and shares."""
    return [
        (e.action.name, "bid" if e.is_bid else "ask", e.price / DOLLAR, e.size / SHARE)
        for e in events
        if e.action
    ]


def queues(events, is_partial=False):
    rebuilder = Rebuilder(is_partial)
    rebuilder.apply_all(events)
    sides = (rebuilder.book.bids, rebuilder.book.asks)
    return [
        [(level.price / DOLLAR, order.size / SHARE) for level in side for order in level] for side in sides
    ]
