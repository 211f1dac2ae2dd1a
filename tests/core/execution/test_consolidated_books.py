"""The books that the Queen follows: when she asks for one, trusts it, and lets it go."""

from decimal import Decimal

import pytest

from tests.core.execution.algo_bench import XY, AlgoBench
from tradenet.core.execution import consolidated_books as m
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.venues import Venue

S = Instrument("S")


class Following:
    """Books that no parent looks at, on a clock that moves by the millisecond."""

    def __init__(self, *venues):
        self.bench, self.venues = AlgoBench(venues), venues
        self.books = self.bench.algo_engine.books
        self.books.follow(S, venues)
        self.asked()

    def after(self, ms):
        self.bench.clock.now_ms += ms
        return self.books.review()

    def show(self, venue, age_ms=0):
        self.books.hear(b.Depth("S", venue, True, [(Decimal(9), Decimal(1))], age_ms=age_ms))

    def states(self):
        return [str(self.books.feed(S, venue).state) for venue in self.venues]

    def asked(self):
        return [(type(command), command.venue) for command in self.bench.desk.draft.take()[1]]


@pytest.mark.parametrize("ended", "XYZ")
def test_a_session_that_ends_takes_only_its_own_book_which_is_asked_for_when_it_is_back(ended):
    following = Following(*(Venue(name, has_session=True) for name in "XYZ"))
    for name in "XYZ":
        following.show(name)
    following.books.on_session(b.SessionChanged(ended, False, "logged out"))
    assert (following.states(), following.asked()) == (
        ["failed" if name == ended else "open" for name in "XYZ"],
        [],
    )
    following.books.on_session(b.SessionChanged(ended, True))
    assert following.asked() == [(b.SubscribeDepth, ended)]


def test_a_first_book_is_waited_for_only_so_long():
    following = Following(*XY)
    following.show("X")
    following.after(m.FIRST_BOOK_WAIT_MS - 1)
    assert [following.books.is_awaited(S, [venue]) for venue in XY] == [False, True]
    following.after(1)
    assert not following.books.is_awaited(S, XY)


def test_a_book_that_falls_silent_is_stale_and_its_parents_are_told_once():
    following = Following(Venue("X", stale_ms=500), Venue("Y"))
    following.show("X", age_ms=100), following.show("Y")
    assert [following.after(ms) for ms in (400, 1, 1)] == [[], ["S"], []]
    assert following.states() == ["stale", "open"]


def test_a_delayed_book_is_not_traded_on():
    following = Following(*XY)
    following.show("X", m.MAX_AGE_MS), following.show("Y", m.MAX_AGE_MS + 1)
    assert following.states() == ["open", "stale"]


def test_a_refused_book_is_asked_for_again_and_one_that_nobody_uses_is_given_up():
    following = Following(*XY)
    following.show("X"), following.books.hear(b.NoDepth("S", "Y", "no permission"))
    following.after(m.RETRY_MS - 1)
    assert following.asked() == []
    following.books.follow(S, XY[1:])
    following.after(1)
    assert following.asked() == [(b.SubscribeDepth, "Y")]
    following.after(m.LINGER_MS - m.RETRY_MS - 1)
    assert following.asked() == []
    following.after(1)
    assert following.asked() == [(b.UnsubscribeDepth, "X"), (b.SubscribeDepth, "Y")]


@pytest.mark.parametrize(("limit", "books"), [(10, 0), (None, 1)])
def test_an_iceberg_with_its_own_price_uses_none_of_the_brokers_scarce_depth(limit, books):
    bench = AlgoBench(())
    bench.start("buy", 20, "iceberg", limit=limit, disclosed=10)
    assert len(bench.sent(b.SubscribeDepth)) == books


@pytest.mark.parametrize(
    "venues", [(Venue("X"), Venue("Y", priority=0)), (Venue("X", priority=0), Venue("Y"))]
)
def test_a_venue_has_priority_0_unless_it_is_given_another(venues):
    bench = AlgoBench(venues)
    bench.start("buy", 1, "join", limit=10)
    assert bench.news() == ["X buy 1@10"]


def test_one_turn_works_out_as_many_routes_as_its_budget_allows():
    bench = AlgoBench()
    bench.show("X", asks="101x1000")
    for _ in range(m.MAX_EFFORT + 5):
        bench.submit(Advice.buy(1, "S", algo="vwap", limit=100))
    bench.wait(200)
    bench.algo_engine.on_broker(b.Depth("S", "X", True, [], [(Decimal(100), Decimal(1000))]))
    bench.clock.now_ms += 100
    bench.work()
    assert len(bench.children()) == m.MAX_EFFORT


@pytest.mark.parametrize(
    ("key", "venue", "is_news"), [("S", "X", True), ("S", "Z", False), ("T", "X", False)]
)
def test_only_a_book_that_was_asked_for_is_news(key, venue, is_news):
    following = Following(*XY)
    assert following.books.hear(b.Depth(key, venue, True, [(Decimal(9), Decimal(1))])) == is_news
    assert ("open" in following.states()) == is_news
    assert following.books.hear(b.NoDepth(key, venue, "no permission")) == is_news
    assert ("failed" in following.states()) == is_news
