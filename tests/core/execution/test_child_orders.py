"""What holds a parent's next child back, and what does not."""

from decimal import Decimal

import pytest

from tests.core.execution.algo_bench import AlgoBench
from tests.core.trading.account_bench import AccountBench
from tradenet.core.execution import algo_engine
from tradenet.core.execution.algo_interface import AlgoDecision, Slice
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.venues import Venue
from tradenet.errors import BrokenInvariant


def test_an_algorithm_that_asks_for_more_than_is_left_gets_nothing_to_the_broker(monkeypatch):
    bench = AlgoBench(())
    bench.start("buy", 100, "iceberg", limit=10, disclosed=60)

    def too_much(now):
        return AlgoDecision([Slice(now.venues[0], now.side, Decimal(41), now.limit, now.parent.advice.tif)])

    monkeypatch.setitem(algo_engine.IMPLEMENTATIONS, Algo.ICEBERG, too_much)
    with pytest.raises(BrokenInvariant, match="more than its size"):
        bench.fill(bench.children()[0])
    assert bench.news() == ["buy 60@10"]


@pytest.mark.parametrize(("venue", "name"), [("X", "X"), ("", "the broker")])
def test_a_price_from_a_feed_that_no_order_may_have_is_blamed_on_its_venue(venue, name):
    bench = AlgoBench([Venue(venue)] if venue else ())
    bench.show(venue, asks="1000000000x10")
    order = bench[bench.start("sell", 1, "peg", offset=1)]
    assert (order.state, order.reason.partition(" is ")[0]) == ("rejected", f"{name}: limit 1000000001")


def test_a_round_is_not_over_while_the_broker_is_working_on_one_of_its_children():
    bench = AlgoBench()
    bench.show("X", asks="10x100")
    bench.start("buy", 300, "vwap")
    bench.accept()
    bench.show("Y", asks="10x100")
    bench.wait(400)
    assert bench.news() == ["X buy 100@10"]
    bench.show("X")
    bench.fill(bench.children()[0])
    assert bench.news() == ["Y buy 100@10"]


@pytest.mark.parametrize(("side", "good", "bad"), [("buy", 9, 11), ("sell", 11, 9)])
def test_what_an_unknown_child_may_have_cost_is_not_spent_again(side, good, bad):
    bench, book = AlgoBench(), "asks" if side == "buy" else "bids"
    bench.show("X", **{book: f"{good}x100"}), bench.show("Y", **{book: f"{bad}x100"})
    bench.start(side, 300, "vwap", limit=10, optimistic=True)
    cheap, dear = bench.children()
    bench.show("X", **{book: f"{bad}x100"})
    bench.fill(cheap)
    bench.news()
    bench.wait(4400)
    assert (bench[dear.id].state, bench.news()) == ("unknown", [])
    bench.report(dear, "cancelled")
    assert bench.news() == [f"X {side} 100@{bad}"]


@pytest.mark.parametrize(("algo", "trigger", "cancels"), [("stop-loss", 100, True), ("vwap", None, False)])
def test_only_a_stop_has_the_groups_own_order_taken_out_of_its_way(algo, trigger, cancels):
    account = AccountBench({"S": 100}, {"S": 99}, prevent_self_match=True)
    bid = account.report(account.advise(Advice.buy(10, "S", limit=99), "bob"))
    account.show("", "99x1000", "100x1000")
    account.start("sell", 100, algo, trigger=trigger)
    assert (account[bid.id].cancelling, len(account.sent(b.Place))) == (cancels, 1)


def test_a_child_is_asked_about_when_its_own_venues_session_is_back():
    bench = AlgoBench([Venue(name, has_session=True) for name in "XYZ"])
    for name in "XYZ":
        bench.hear(b.SessionChanged(name, True))
        bench.start("buy", 1, "join", limit=10, venue=name)
    bench.accept()
    bench.hear(b.SessionChanged("Y", True))
    assert [query.session for query in bench.sent(b.Query)] == ["Y"]


def test_a_child_whose_session_ends_before_it_is_written_goes_nowhere_else():
    bench = AlgoBench([Venue("X", has_session=True)])
    bench.hear(b.SessionChanged("X", True))
    id = bench.submit(Advice.buy(1, "S", algo="join", limit=10))
    bench.commit(*bench.seal())
    draft = bench.seal()
    bench.desk.on_broker(b.SessionChanged("X", False))
    bench.commit(*draft)
    bench.settle()
    assert (bench[f"{id}~1"].reason, bench.news()) == ("the session of X is down", [])


@pytest.mark.parametrize("algo", ["join", "vwap", "peg"])
def test_a_parent_that_is_too_small_for_every_venue_ends_and_says_so(algo):
    bench = AlgoBench([Venue("X", min_quantity=Decimal(100))])
    bench.show("X", "9x1000", "10x1000")
    order = bench[bench.start("buy", 99, algo)]
    assert (order.state, order.reason.partition(":")[0], bench.news()) == ("cancelled", "venue", [])


def test_a_replacement_of_a_parent_that_has_filled_as_much_meanwhile_trades_nothing():
    bench = AlgoBench(())
    id = bench.start("buy", 100, "join", limit=10)
    new = bench.advise(Advice.buy(60, "S", algo="join", limit=11), replaces=id)
    bench.fill(bench.children()[0], 60, status="cancelled")
    assert (bench[new.id].reason, bench.news()[2:]) == (f"{id} was filled before it could be replaced", [])
