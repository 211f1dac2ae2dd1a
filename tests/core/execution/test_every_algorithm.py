"""The same stories for each: it is to buy 100, and is set so that its first child is all of that, at X."""

import pytest

from tests.core.execution.algo_bench import AlgoBench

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
    bench = AlgoBench(**bounds)
    for venue in "XY":
        bench.show(venue, *(("10x500", "11x500") if algo in RESTING else ("9x500", "10x500")))
    return bench


def begun(algo, **bounds):
    bench = market(algo, **bounds)
    id = bench.start("buy", 100, algo, **OPTIONS[algo])
    assert bench.news() == ["X buy 100@10"]
    return bench, id, bench.children()[0]


def test_fill(algo):
    bench, id, child = begun(algo)
    assert (bench[id].state, child.advice.tif) == ("preapproved", "day" if algo in RESTING else "ioc")
    bench.accept()
    assert bench[id].state == "working"
    bench.fill(child, price="9.5")
    bench.wait(1000)
    assert (*bench.outcome(id), str(bench[id].average_price), bench.news()) == ("filled", 100, "9.5", [])
    assert bench.ledger.account.position("S").quantity == bench.ledger.own_position("ada", "S") == 100


def test_partial_fill(algo):
    bench, id, child = begun(algo)
    bench.fill(child, 40, status="working" if algo in RESTING else "cancelled")
    bench.wait(200)
    assert bench.outcome(id) == ("cancelled" if algo == "take" else "working", 40)
    assert bench.news() == ([] if algo in (*RESTING, "take") else ["X buy 60@10"])


def test_a_venue_that_rejects_is_excluded(algo):
    bench, id, child = begun(algo)
    bench.report(child, "rejected", reason="closed")
    bench.wait(200)
    assert bench.news() == ([] if algo == "take" else ["Y buy 100@10"])
    for child in bench.children():
        bench.report(child, "rejected", reason="closed")
    assert (bench[id].state, bench[id].reason.endswith(": closed")) == (
        "cancelled" if algo == "take" else "rejected",
        True,
    )


@pytest.mark.parametrize("trouble", ["stale", "crossed"])
def test_a_stale_or_crossed_venue_is_left_out(algo, trouble):
    bench = market(algo)
    bench.stale("X") if trouble == "stale" else bench.show("X", "12x500", "8x500")
    bench.start("buy", 100, algo, **OPTIONS[algo])
    assert bench.news() == ["Y buy 100@10"]


def test_with_every_venue_stale_it_waits_for_one_to_recover_and_is_denied_if_none_does(algo):
    bench = market(algo)
    book = bench.books["Y"]
    bench.stale("X"), bench.stale("Y")
    hopeless = bench.start("buy", 100, algo, **OPTIONS[algo])
    bench.wait(3200)
    assert bench[hopeless].state == "denied"
    assert bench[hopeless].reason.startswith("no market data: the book of X is stale (halted)")
    bench.start("buy", 100, algo, **OPTIONS[algo])
    bench.wait(1000)
    assert bench.news() == []
    bench.hear(book)
    assert bench.news() == ["Y buy 100@10"]


def test_cancel_withdraws_the_child_and_waits_for_its_last_fill(algo):
    bench, id, child = begun(algo)
    bench.accept()
    bench.cancel(id)
    assert (bench.news(), bench[id].state) == (["cancel X buy 100@10"], "working")
    bench.fill(child, 30, status="cancelled")
    bench.wait(1000)
    assert (bench.outcome(id), bench.news()) == (("cancelled", 30), [])


def test_pause_withdraws_the_child_and_outlives_the_queen(algo):
    bench, id, child = begun(algo)
    bench.accept()
    bench.pause(id)
    bench.fill(child, 30, status="cancelled")
    bench.fail_over()
    bench.wait(1000)
    assert (bench.news(), bench[id].reason) == (["cancel X buy 100@10"], "paused")
    bench.pause(id, False)
    assert bench.news() == ([] if algo == "take" else ["X buy 70@10"])


def test_an_unknown_child_counts_as_filled_until_it_is_settled(algo):
    bench, id, child = begun(algo)
    bench.fail_over()
    bench.wait(6000)
    assert (bench[id].state, bench[child.id].state, bench.news()) == ("unknown", "unknown", [])
    bench.desk.resolve(child.id, "m1")
    bench.wait(400)
    assert bench.news() == ([] if algo == "take" else ["X buy 100@10"])


def test_a_child_must_pass_the_limits(algo):
    bench = market(algo, max_order_quantity="99")
    id = bench.start("buy", 100, algo, **OPTIONS[algo])
    assert (bench[id].state, bench[id].reason, bench.news()) == (
        "denied",
        "max_order_quantity: 100 is above 99",
        [],
    )
