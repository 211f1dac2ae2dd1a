"""What holds for parents whatever their algorithm: the Queen's time is bounded, and nothing trades twice."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.core.execution.algo_bench import XY, AlgoBench
from tradenet.advisor.results import public_order
from tradenet.cli.status_commands import _in_a_line
from tradenet.core.execution import algo_engine, consolidated_books
from tradenet.core.market.consolidated_book import ConsolidatedBook
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.venues import Venue
from tradenet.errors import BadInput


def market(venues=XY, **bounds):
    bench = AlgoBench(venues, **bounds)
    for venue in venues:
        bench.show(venue.name, "99x1000", "101x1000")
    return bench


def crowd(bench, advice):
    ids = [bench.submit(each) for each in advice]
    bench.wait(600)
    return ids


def calls_of(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


def test_a_busy_book_costs_few_looks_at_many_stops_and_a_passing_price_pulls_just_the_right_ones(monkeypatch):
    bench = market()
    stops = [Advice.sell(1, "S", algo="stop-loss", trigger=50 + n % 40, watch="X") for n in range(200)]
    ids = crowd(bench, stops)
    bench.pause(ids[39])
    looks = calls_of(monkeypatch, algo_engine.AlgoEngine, "_algo_input")
    for size in range(1, 51):
        bench.show("X", f"99x{size}", "101x1000")
    assert len(looks) == 50
    bench.desk.cancel(ids[79], "ada")
    for bid in (88, 99):
        bench.algo_engine.on_broker(b.Depth("S", "X", True, [(Decimal(bid), Decimal(1))]))
    pulled = [n for n, id in enumerate(ids) if bench[id].parent_progress.is_triggered]
    assert pulled == [38, 78, 118, 119, 158, 159, 198, 199]


def test_a_stop_is_watched_again_after_a_pause_and_by_the_next_queen():
    bench = market()
    first, second = (bench.start("sell", 1, "stop-loss", trigger=each, on_trades=True) for each in (95, 90))
    bench.pause(first), bench.pause(first, False)
    bench.show("X", "99x1000", "101x1000", trades="95")
    assert [bench[id].parent_progress.is_triggered for id in (first, second)] == [True, False]
    bench.fail_over_and_reconcile()
    bench.show("X", "99x1000", "101x1000", trades="90")
    assert bench[second].parent_progress.is_triggered


def test_many_parents_on_one_book_are_routed_a_few_at_a_time_and_all_get_their_turn(monkeypatch):
    bench = market()
    crowd(bench, [Advice.buy(1, "S", algo="vwap", limit=100)] * 200)
    routes = calls_of(monkeypatch, ConsolidatedBook, "route")
    bench.show("X", "99x1000", "100x1000")
    assert len(routes) <= 3 * consolidated_books.MAX_EFFORT
    bench.wait(200)
    assert bench.news() == ["X buy 1@100"] * 200


def test_a_basket_waits_for_a_broker_that_opens_its_books_one_by_one():
    bench = AlgoBench(())
    symbols = [f"S{n}" for n in range(10)]
    crowd(bench, [Advice.buy(1, symbol, algo="take") for symbol in symbols])
    for symbol in symbols:
        bench.wait(500)
        bench.hear(b.Depth(symbol, "", True, [], [(Decimal(10), Decimal(1))]))
    assert bench.news() == ["buy 1@10"] * 10


def test_watch_names_the_algorithm_and_leaves_no_gap_for_a_missing_side():
    bench = market()
    id = bench.advise(Advice.quotes("S", bids=[(9, 1)], asks=[(11, 2)], id="q")).id
    assert [_in_a_line(public_order(bench[each], "g")).partition("  ")[2] for each in (id, "q~1")] == [
        "preapproved  q  quotes 3 S, from ada",
        "sent         q~1  buy 1 S limit 9 on X, from ada",
    ]


def test_a_twap_that_cannot_begin_is_denied_however_short_its_slices():
    bench = AlgoBench((), max_order_value="1000")
    id = bench.start("buy", 100, "twap", duration="10s")
    bench.wait(3400)
    assert (bench[id].state, "there is no price" in bench[id].reason) == ("denied", True)


def test_more_venues_than_a_book_takes_do_not_stop_the_queen():
    bench = AlgoBench(())
    names = [[f"{letter}{n}" for n in range(64)] for letter in "AB"]
    id = bench.start("buy", 1, "peg", venue=names[0], watch=names[1])
    bench.wait(5000)
    assert (bench[id].state, len({each.venue for each in bench.sent(b.SubscribeDepth)})) == ("denied", 64)


@pytest.mark.parametrize("zero", ["0E-999999999", "0E+999999999", "sNaN"])
def test_a_zero_that_cannot_be_written_out_is_refused(zero):
    flat = Advice.target(0, "S")
    for advice in (
        replace(flat, quantity=Decimal(zero)),
        replace(flat, plan=replace(flat.plan, position=Decimal(zero))),
    ):
        with pytest.raises(BadInput):
            AlgoBench().submit(advice)


@pytest.mark.parametrize(
    ("bounds", "reason"),
    [
        ({"max_order_quantity": "99"}, "max_order_quantity: 100 is above 99"),
        ({"max_order_value": "8999"}, "max_order_value: the order is worth 9000, above 8999"),
        ({"max_order_value": "9000"}, "waiting for its trigger"),
    ],
)
def test_a_stop_that_is_too_large_to_fire_is_denied_on_arrival(bounds, reason):
    bench = market(**bounds)
    assert bench[bench.start("sell", 100, "stop-loss", trigger=90)].reason == reason


@pytest.mark.parametrize("algo", [None, "join"])
def test_a_replacement_of_one_that_is_just_taking_over_does_not_trade_the_first_ones_fills_again(algo):
    bench = AlgoBench(())
    first = bench.advise(Advice.buy(100, "S", limit=10, algo=algo))
    second = bench.advise(Advice.buy(100, "S", limit=11, algo=algo), replaces=first.id)
    late = bench.submit(Advice.buy(100, "S", limit=12, algo=algo), replaces=second.id)
    waiting = bench.desk.inbox.pop(late)  # As it does for a quote, or while the disk is busy.
    bench.fill(bench.children()[0], 60, status="cancelled")
    bench.accept()
    bench.desk.inbox[late] = waiting
    bench.settle()
    bench.withdraw()
    assert bench.news() == ["buy 100@10", "cancel buy 100@10", "buy 40@11"]
    assert bench[late].state == "denied"


def test_a_queen_who_lacks_its_venue_does_not_send_its_children_to_the_broker_instead():
    bench = market()
    id = bench.start("buy", 200, "iceberg", limit=10, disclosed=100, venue="Y")
    bench.accept()
    bench.capabilities = b.BrokerCapabilities(venues=XY[:1])
    bench.fail_over_and_reconcile()
    bench.fill(bench.children()[0])
    assert (bench.outcome(id), bench[id].parent_progress.children) == (("cancelled", 100), 1)


def test_a_venue_that_lists_another_contract_gets_no_child():
    bench = AlgoBench(capabilities=b.BrokerCapabilities(looks_up=True, kinds=tuple(b.Kind)))
    id = bench.submit(Advice.target(1, "FUT:ES:202703", venue="X"))
    for expiry in ("20270319", "20270318"):
        bench.wait(1600)
        bench.hear(b.Listing(bench.sent(b.LookUp)[-1].instrument, expiry=expiry))
    bench.wait(200)
    assert bench.news() == []
    assert bench[id].reason == "instrument: X lists FUT:ES:20270318, not FUT:ES:20270319"


def test_an_iceberg_whose_slices_fill_at_once_is_working():
    bench = AlgoBench(())
    id = bench.start("buy", 300, "iceberg", limit=10, disclosed=100)
    bench.fill(bench.children()[0])
    assert bench.outcome(id) == ("working", 100)


def test_one_that_loses_its_market_data_after_its_first_child_is_rejected_raises_the_alarm():
    bench = market()
    id = bench.start("buy", 100, "vwap")
    bench.stale("Y")
    bench.report(bench.children()[0], "rejected")
    assert bench.algo_engine.without_market_data == [id]


def test_a_cancelled_parent_does_not_blame_a_child_that_has_been_accounted_for():
    bench = AlgoBench(())
    id = bench.start("buy", 100, "join", limit=10)
    bench.wait(4200)
    bench.cancel(id)
    assert bench[id].state == "unknown"
    bench.withdraw()
    assert (bench[id].state, bench[id].reason) == ("cancelled", "")


def test_a_peg_keeps_an_order_whose_rest_is_below_the_venues_minimum():
    bench = market([Venue("X", min_quantity=Decimal(100))])
    id = bench.start("buy", 150, "peg")
    bench.fill(bench.children()[0], 100)
    assert (bench.outcome(id), bench.news()) == (("working", 100), ["X buy 150@99"])


def test_a_slice_of_a_twap_has_no_digits_from_its_division():
    bench = AlgoBench(())
    bench.start("buy", 50, "twap", limit=10, duration="3s", slices=3)
    bench.wait(200)
    assert [str(place.quantity) for place in bench.sent(b.Place)] == ["16"]


@pytest.mark.parametrize(
    ("days", "state"), [(-2, "expired"), (-1, "working"), (0, "working"), (1, "expired")]
)
def test_a_day_parent_outlasts_a_clock_that_is_one_day_behind_and_no_other_change_of_date(days, state):
    bench = AlgoBench(())
    id = bench.start("buy", 100, "join", limit=10)
    bench.accept()
    bench.sleep(days=days)
    bench.wait(1200)
    bench.withdraw()
    assert bench[id].state == state
