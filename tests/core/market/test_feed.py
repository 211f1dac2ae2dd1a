import pytest

from tests.builds import BUILDS, built


@pytest.fixture(params=BUILDS)
def feed(request):
    return built("tradenet.core.market.order_events", request.param)


def rebuilt(feed, *rows, is_partial=False):
    """A row is an action, an order id, `bid` or `ask`, a price and a size."""
    rebuilder = feed.Rebuilder(is_partial)
    for action, order_id, side, price, size in map(str.split, rows):
        rebuilder.apply(
            feed.Event(0, feed.Action[action], int(order_id), side == "bid", int(price), int(size))
        )
    return rebuilder


def orders(ladder):
    return [(order.id, level.price, order.size) for level in ladder for order in level]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("MODIFY 1 bid 10 4", [(1, 10, 4), (2, 10, 5)]),
        ("MODIFY 1 bid 10 6", [(2, 10, 5), (1, 10, 6)]),
        ("MODIFY 1 bid 9 4", [(2, 10, 5), (1, 9, 4)]),
        ("MODIFY 1 bid 10 0", [(2, 10, 5)]),
        ("ADD 1 bid 10 3", [(2, 10, 5), (1, 10, 3)]),
        ("EXECUTE 1 bid 10 2", [(1, 10, 3), (2, 10, 5)]),
        ("EXECUTE_HIDDEN 1 bid 10 2", [(1, 10, 5), (2, 10, 5)]),
        ("CLEAR 0 bid 0 0", []),
    ],
)
def test_an_order_keeps_its_place_only_while_it_shrinks(feed, change, expected):
    assert orders(rebuilt(feed, "ADD 1 bid 10 5", "ADD 2 bid 10 5", change).book.bids) == expected


def test_an_order_never_seen_is_counted_and_is_no_error(feed):
    rebuilder = rebuilt(
        feed, "DELETE 7 bid 10 5", "REDUCE 7 bid 10 1", "EXECUTE 7 bid 10 1", "ADD 1 bid 10 5"
    )
    assert (rebuilder.unknown, rebuilder.events, len(rebuilder.book)) == (3, 4, 1)


def test_only_a_partial_feed_drops_what_it_trades_or_quotes_through(feed):
    rows = ("ADD 1 ask 10 5", "ADD 2 ask 11 5", "ADD 3 ask 12 5", "ADD 4 bid 10 5", "EXECUTE 3 ask 12 1")
    partial, whole = rebuilt(feed, *rows, is_partial=True), rebuilt(feed, *rows)
    assert (orders(partial.book.asks), partial.stale) == ([(3, 12, 4)], 2)
    assert (len(orders(whole.book.asks)), whole.stale) == (3, 0)


def test_simultaneous_events_come_together(feed):
    events = [feed.Event(time_ns, feed.Action.NOTHING, 0, True, 0, 0) for time_ns in (0, 0, 5, 7, 7, 7)]
    assert list(feed.instants(events)) == [events[:2], events[2:3], events[3:]]
