"""What holds a parent's next child back, and what does not."""

from decimal import Decimal

import pytest

from tests.core.execution.floor import Floor
from tests.core.trading.account import Account
from tradenet.core.execution import algo_engine
from tradenet.core.execution.algo_interface import AlgoDecision, Slice
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.venues import Venue
from tradenet.errors import BrokenInvariant


def test_an_algorithm_that_asks_for_more_than_is_left_gets_nothing_to_the_broker(monkeypatch):
    floor = Floor(())
    floor.start("buy", 100, "iceberg", limit=10, disclosed=60)

    def too_much(now):
        return AlgoDecision([Slice(now.venues[0], now.side, Decimal(41), now.limit, now.parent.advice.tif)])

    monkeypatch.setitem(algo_engine.IMPLEMENTATIONS, Algo.ICEBERG, too_much)
    with pytest.raises(BrokenInvariant, match="more than its size"):
        floor.fill(floor.children()[0])
    assert floor.news() == ["buy 60@10"]


@pytest.mark.parametrize(("venue", "name"), [("X", "X"), ("", "the broker")])
def test_a_price_from_a_feed_that_no_order_may_have_is_blamed_on_its_venue(venue, name):
    floor = Floor([Venue(venue)] if venue else ())
    floor.show(venue, asks="1000000000x10")
    order = floor[floor.start("sell", 1, "peg", offset=1)]
    assert (order.state, order.reason.partition(" is ")[0]) == ("rejected", f"{name}: limit 1000000001")


def test_a_round_is_not_over_while_the_broker_is_working_on_one_of_its_children():
    floor = Floor()
    floor.show("X", asks="10x100")
    floor.start("buy", 300, "vwap")
    floor.accept()
    floor.show("Y", asks="10x100")
    floor.wait(400)
    assert floor.news() == ["X buy 100@10"]
    floor.show("X")
    floor.fill(floor.children()[0])
    assert floor.news() == ["Y buy 100@10"]


@pytest.mark.parametrize(("side", "good", "bad"), [("buy", 9, 11), ("sell", 11, 9)])
def test_what_an_unknown_child_may_have_cost_is_not_spent_again(side, good, bad):
    floor, book = Floor(), "asks" if side == "buy" else "bids"
    floor.show("X", **{book: f"{good}x100"}), floor.show("Y", **{book: f"{bad}x100"})
    floor.start(side, 300, "vwap", limit=10, optimistic=True)
    cheap, dear = floor.children()
    floor.show("X", **{book: f"{bad}x100"})
    floor.fill(cheap)
    floor.news()
    floor.wait(4400)
    assert (floor[dear.id].state, floor.news()) == ("unknown", [])
    floor.report(dear, "cancelled")
    assert floor.news() == [f"X {side} 100@{bad}"]


@pytest.mark.parametrize(("algo", "trigger", "cancels"), [("stop-loss", 100, True), ("vwap", None, False)])
def test_only_a_stop_has_the_groups_own_order_taken_out_of_its_way(algo, trigger, cancels):
    account = Account({"S": 100}, {"S": 99}, prevent_self_match=True)
    bid = account.report(account.advise(Advice.buy(10, "S", limit=99), "bob"))
    account.show("", "99x1000", "100x1000")
    account.start("sell", 100, algo, trigger=trigger)
    assert (account[bid.id].cancelling, len(account.sent(b.Place))) == (cancels, 1)


def test_a_child_is_asked_about_when_its_own_venues_session_is_back():
    floor = Floor([Venue(name, has_session=True) for name in "XYZ"])
    for name in "XYZ":
        floor.hear(b.SessionChanged(name, True))
        floor.start("buy", 1, "join", limit=10, venue=name)
    floor.accept()
    floor.hear(b.SessionChanged("Y", True))
    assert [query.session for query in floor.sent(b.Query)] == ["Y"]


def test_a_child_whose_session_ends_before_it_is_written_goes_nowhere_else():
    floor = Floor([Venue("X", has_session=True)])
    floor.hear(b.SessionChanged("X", True))
    id = floor.submit(Advice.buy(1, "S", algo="join", limit=10))
    floor.commit(*floor.seal())
    draft = floor.seal()
    floor.desk.on_broker(b.SessionChanged("X", False))
    floor.commit(*draft)
    floor.settle()
    assert (floor[f"{id}~1"].reason, floor.news()) == ("the session of X is down", [])


@pytest.mark.parametrize("algo", ["join", "vwap", "peg"])
def test_a_parent_that_is_too_small_for_every_venue_ends_and_says_so(algo):
    floor = Floor([Venue("X", min_quantity=Decimal(100))])
    floor.show("X", "9x1000", "10x1000")
    order = floor[floor.start("buy", 99, algo)]
    assert (order.state, order.reason.partition(":")[0], floor.news()) == ("cancelled", "venue", [])


def test_a_replacement_of_a_parent_that_has_filled_as_much_meanwhile_trades_nothing():
    floor = Floor(())
    id = floor.start("buy", 100, "join", limit=10)
    new = floor.advise(Advice.buy(60, "S", algo="join", limit=11), replaces=id)
    floor.fill(floor.children()[0], 60, status="cancelled")
    assert (floor[new.id].reason, floor.news()[2:]) == (f"{id} was filled before it could be replaced", [])
