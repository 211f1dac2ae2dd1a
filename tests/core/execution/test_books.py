"""The books that the Queen follows: when she asks for one, trusts it, and lets it go."""

from decimal import Decimal

import pytest

from tests.core.execution.floor import XY, Floor
from tradenet.core.execution import consolidated_books as m
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.venues import Venue

S = Instrument("S")


class Following:
    """Books that no parent looks at, on a clock that moves by the millisecond."""

    def __init__(self, *venues):
        self.floor, self.venues = Floor(venues), venues
        self.markets = self.floor.algo_engine.books
        self.markets.follow(S, venues)
        self.asked()

    def after(self, ms):
        self.floor.clock.now_ms += ms
        return self.markets.review()

    def show(self, venue, age_ms=0):
        self.markets.hear(b.Depth("S", venue, True, [(Decimal(9), Decimal(1))], age_ms=age_ms))

    def states(self):
        return [str(self.markets.feed(S, venue).state) for venue in self.venues]

    def asked(self):
        return [(type(command), command.venue) for command in self.floor.desk.draft.take()[1]]


@pytest.mark.parametrize("ended", "XYZ")
def test_a_session_that_ends_takes_only_its_own_book_which_is_asked_for_when_it_is_back(ended):
    books = Following(*(Venue(name, has_session=True) for name in "XYZ"))
    for name in "XYZ":
        books.show(name)
    books.markets.on_session(b.SessionChanged(ended, False, "logged out"))
    assert (books.states(), books.asked()) == (["failed" if name == ended else "open" for name in "XYZ"], [])
    books.markets.on_session(b.SessionChanged(ended, True))
    assert books.asked() == [(b.SubscribeDepth, ended)]


def test_a_first_book_is_waited_for_only_so_long():
    books = Following(*XY)
    books.show("X")
    books.after(m.FIRST_BOOK_WAIT_MS - 1)
    assert [books.markets.is_awaited(S, [venue]) for venue in XY] == [False, True]
    books.after(1)
    assert not books.markets.is_awaited(S, XY)


def test_a_book_that_falls_silent_is_stale_and_its_parents_are_told_once():
    books = Following(Venue("X", stale_ms=500), Venue("Y"))
    books.show("X", age_ms=100), books.show("Y")
    assert [books.after(ms) for ms in (400, 1, 1)] == [[], ["S"], []]
    assert books.states() == ["stale", "open"]


def test_a_delayed_book_is_not_traded_on():
    books = Following(*XY)
    books.show("X", m.MAX_AGE_MS), books.show("Y", m.MAX_AGE_MS + 1)
    assert books.states() == ["open", "stale"]


def test_a_refused_book_is_asked_for_again_and_one_that_nobody_uses_is_given_up():
    books = Following(*XY)
    books.show("X"), books.markets.hear(b.NoDepth("S", "Y", "no permission"))
    books.after(m.RETRY_MS - 1)
    assert books.asked() == []
    books.markets.follow(S, XY[1:])
    books.after(1)
    assert books.asked() == [(b.SubscribeDepth, "Y")]
    books.after(m.LINGER_MS - m.RETRY_MS - 1)
    assert books.asked() == []
    books.after(1)
    assert books.asked() == [(b.UnsubscribeDepth, "X"), (b.SubscribeDepth, "Y")]


@pytest.mark.parametrize(("limit", "books"), [(10, 0), (None, 1)])
def test_an_iceberg_with_its_own_price_uses_none_of_the_brokers_scarce_depth(limit, books):
    floor = Floor(())
    floor.start("buy", 20, "iceberg", limit=limit, disclosed=10)
    assert len(floor.sent(b.SubscribeDepth)) == books


@pytest.mark.parametrize(
    "venues", [(Venue("X"), Venue("Y", priority=0)), (Venue("X", priority=0), Venue("Y"))]
)
def test_a_venue_has_priority_0_unless_it_is_given_another(venues):
    floor = Floor(venues)
    floor.start("buy", 1, "join", limit=10)
    assert floor.news() == ["X buy 1@10"]


def test_one_turn_works_out_as_many_routes_as_its_budget_allows():
    floor = Floor()
    floor.show("X", asks="101x1000")
    for _ in range(m.MAX_EFFORT + 5):
        floor.submit(Advice.buy(1, "S", algo="vwap", limit=100))
    floor.wait(200)
    floor.algo_engine.on_broker(b.Depth("S", "X", True, [], [(Decimal(100), Decimal(1000))]))
    floor.clock.now_ms += 100
    floor.work()
    assert len(floor.children()) == m.MAX_EFFORT
