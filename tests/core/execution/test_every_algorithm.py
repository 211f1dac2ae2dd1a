"""The same stories for each: it is to buy 100, and is set so that its first child is all of that, at X."""

import pytest

from tests.core.execution.floor import Floor

OPTIONS = {
    "join": {"limit": 10},
    "iceberg": {"limit": 10, "disclosed": 100},
    "peg": {"limit": 10},
    "take": {"limit": 10},
    "vwap": {"limit": 10},
    "stop-loss": {"limit": 10, "trigger": 9},
    "aggressive-watch": {"limit": 10, "trigger": 11},
    "twap": {"limit": 10, "duration": "1m", "slices": 1},
}
RESTING = ("join", "iceberg", "peg")

pytestmark = pytest.mark.parametrize("algo", OPTIONS)


def market(algo, **bounds):
    floor = Floor(**bounds)
    for venue in "XY":
        floor.show(venue, *(("10x500", "11x500") if algo in RESTING else ("9x500", "10x500")))
    return floor


def begun(algo, **bounds):
    floor = market(algo, **bounds)
    id = floor.start("buy", 100, algo, **OPTIONS[algo])
    assert floor.news() == ["X buy 100@10"]
    return floor, id, floor.children()[0]


def test_fill(algo):
    floor, id, child = begun(algo)
    assert (floor[id].state, child.advice.tif) == ("preapproved", "day" if algo in RESTING else "ioc")
    floor.accept()
    assert floor[id].state == "working"
    floor.fill(child, price="9.5")
    floor.wait(1000)
    assert (*floor.outcome(id), str(floor[id].average_price), floor.news()) == ("filled", 100, "9.5", [])
    assert floor.ledger.account.position("S").quantity == floor.ledger.own_position("ada", "S") == 100


def test_partial_fill(algo):
    floor, id, child = begun(algo)
    floor.fill(child, 40, status="working" if algo in RESTING else "cancelled")
    floor.wait(200)
    assert floor.outcome(id) == ("cancelled" if algo == "take" else "working", 40)
    assert floor.news() == ([] if algo in (*RESTING, "take") else ["X buy 60@10"])


def test_a_venue_that_rejects_is_excluded(algo):
    floor, id, child = begun(algo)
    floor.report(child, "rejected", reason="closed")
    floor.wait(200)
    assert floor.news() == ([] if algo == "take" else ["Y buy 100@10"])
    for child in floor.children():
        floor.report(child, "rejected", reason="closed")
    assert (floor[id].state, floor[id].reason.endswith(": closed")) == (
        "cancelled" if algo == "take" else "rejected",
        True,
    )


@pytest.mark.parametrize("trouble", ["stale", "crossed"])
def test_a_stale_or_crossed_venue_is_left_out(algo, trouble):
    floor = market(algo)
    floor.stale("X") if trouble == "stale" else floor.show("X", "12x500", "8x500")
    floor.start("buy", 100, algo, **OPTIONS[algo])
    assert floor.news() == ["Y buy 100@10"]


def test_with_every_venue_stale_it_waits_for_one_to_recover_and_is_denied_if_none_does(algo):
    floor = market(algo)
    book = floor.books["Y"]
    floor.stale("X"), floor.stale("Y")
    hopeless = floor.start("buy", 100, algo, **OPTIONS[algo])
    floor.wait(3200)
    assert floor[hopeless].state == "denied"
    assert floor[hopeless].reason.startswith("no market data: the book of X is stale (halted)")
    floor.start("buy", 100, algo, **OPTIONS[algo])
    floor.wait(1000)
    assert floor.news() == []
    floor.hear(book)
    assert floor.news() == ["Y buy 100@10"]


def test_cancel_withdraws_the_child_and_waits_for_its_last_fill(algo):
    floor, id, child = begun(algo)
    floor.accept()
    floor.cancel(id)
    assert (floor.news(), floor[id].state) == (["cancel X buy 100@10"], "working")
    floor.fill(child, 30, status="cancelled")
    floor.wait(1000)
    assert (floor.outcome(id), floor.news()) == (("cancelled", 30), [])


def test_pause_withdraws_the_child_and_outlives_the_queen(algo):
    floor, id, child = begun(algo)
    floor.accept()
    floor.pause(id)
    floor.fill(child, 30, status="cancelled")
    floor.fail_over()
    floor.wait(1000)
    assert (floor.news(), floor[id].reason) == (["cancel X buy 100@10"], "paused")
    floor.pause(id, False)
    assert floor.news() == ([] if algo == "take" else ["X buy 70@10"])


def test_an_unknown_child_counts_as_filled_until_it_is_settled(algo):
    floor, id, child = begun(algo)
    floor.fail_over()
    floor.wait(6000)
    assert (floor[id].state, floor[child.id].state, floor.news()) == ("unknown", "unknown", [])
    floor.desk.resolve(child.id, "m1")
    floor.wait(400)
    assert floor.news() == ([] if algo == "take" else ["X buy 100@10"])


def test_a_child_must_pass_the_limits(algo):
    floor = market(algo, max_order_quantity="99")
    id = floor.start("buy", 100, algo, **OPTIONS[algo])
    assert (floor[id].state, floor[id].reason, floor.news()) == (
        "denied",
        "max_order_quantity: 100 is above 99",
        [],
    )
