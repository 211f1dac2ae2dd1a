"""What holds for parents whatever their algorithm: the Queen's time is bounded, and nothing trades twice."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.core.execution.floor import XY, Floor
from tradenet.advisor.results import public_order
from tradenet.cli.status_commands import _in_a_line
from tradenet.core.execution import algo_engine, consolidated_books
from tradenet.core.market.consolidated_book import ConsolidatedBook
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.venues import Venue
from tradenet.errors import BadInput


def market(venues=XY, **bounds):
    floor = Floor(venues, **bounds)
    for venue in venues:
        floor.show(venue.name, "99x1000", "101x1000")
    return floor


def crowd(floor, advice):
    ids = [floor.submit(each) for each in advice]
    floor.wait(600)
    return ids


def calls_of(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


def test_a_busy_book_costs_few_looks_at_many_stops_and_a_passing_price_pulls_just_the_right_ones(monkeypatch):
    floor = market()
    stops = [Advice.sell(1, "S", algo="stop-loss", trigger=50 + n % 40, watch="X") for n in range(200)]
    ids = crowd(floor, stops)
    floor.pause(ids[39])
    looks = calls_of(monkeypatch, algo_engine.AlgoEngine, "_algo_input")
    for size in range(1, 51):
        floor.show("X", f"99x{size}", "101x1000")
    assert len(looks) == 50
    floor.desk.cancel(ids[79], "ada")
    for bid in (88, 99):
        floor.algo_engine.on_broker(b.Depth("S", "X", True, [(Decimal(bid), Decimal(1))]))
    pulled = [n for n, id in enumerate(ids) if floor[id].parent_progress.is_triggered]
    assert pulled == [38, 78, 118, 119, 158, 159, 198, 199]


def test_a_stop_is_watched_again_after_a_pause_and_by_the_next_queen():
    floor = market()
    first, second = (floor.start("sell", 1, "stop-loss", trigger=each, on_trades=True) for each in (95, 90))
    floor.pause(first), floor.pause(first, False)
    floor.show("X", "99x1000", "101x1000", trades="95")
    assert [floor[id].parent_progress.is_triggered for id in (first, second)] == [True, False]
    floor.fail_over_and_reconcile()
    floor.show("X", "99x1000", "101x1000", trades="90")
    assert floor[second].parent_progress.is_triggered


def test_many_parents_on_one_book_are_routed_a_few_at_a_time_and_all_get_their_turn(monkeypatch):
    floor = market()
    crowd(floor, [Advice.buy(1, "S", algo="vwap", limit=100)] * 200)
    routes = calls_of(monkeypatch, ConsolidatedBook, "route")
    floor.show("X", "99x1000", "100x1000")
    assert len(routes) <= 3 * consolidated_books.MAX_EFFORT
    floor.wait(200)
    assert floor.news() == ["X buy 1@100"] * 200


def test_a_basket_waits_for_a_broker_that_opens_its_books_one_by_one():
    floor = Floor(())
    symbols = [f"S{n}" for n in range(10)]
    crowd(floor, [Advice.buy(1, symbol, algo="take") for symbol in symbols])
    for symbol in symbols:
        floor.wait(500)
        floor.hear(b.Depth(symbol, "", True, [], [(Decimal(10), Decimal(1))]))
    assert floor.news() == ["buy 1@10"] * 10


def test_watch_names_the_algorithm_and_leaves_no_gap_for_a_missing_side():
    floor = market()
    id = floor.advise(Advice.quotes("S", bids=[(9, 1)], asks=[(11, 2)], id="q")).id
    assert [_in_a_line(public_order(floor[each], "g")).partition("  ")[2] for each in (id, "q~1")] == [
        "preapproved  q  quotes 3 S, from ada",
        "sent         q~1  buy 1 S limit 9 on X, from ada",
    ]


def test_a_twap_that_cannot_begin_is_denied_however_short_its_slices():
    floor = Floor((), max_order_value="1000")
    id = floor.start("buy", 100, "twap", duration="10s")
    floor.wait(3400)
    assert (floor[id].state, "there is no price" in floor[id].reason) == ("denied", True)


def test_more_venues_than_a_book_takes_do_not_stop_the_queen():
    floor = Floor(())
    names = [[f"{letter}{n}" for n in range(64)] for letter in "AB"]
    id = floor.start("buy", 1, "peg", venue=names[0], watch=names[1])
    floor.wait(5000)
    assert (floor[id].state, len({each.venue for each in floor.sent(b.SubscribeDepth)})) == ("denied", 64)


@pytest.mark.parametrize("zero", ["0E-999999999", "0E+999999999", "sNaN"])
def test_a_zero_that_cannot_be_written_out_is_refused(zero):
    flat = Advice.target(0, "S")
    for advice in (
        replace(flat, quantity=Decimal(zero)),
        replace(flat, plan=replace(flat.plan, position=Decimal(zero))),
    ):
        with pytest.raises(BadInput):
            Floor().submit(advice)


@pytest.mark.parametrize(
    ("bounds", "reason"),
    [
        ({"max_order_quantity": "99"}, "max_order_quantity: 100 is above 99"),
        ({"max_order_value": "8999"}, "max_order_value: the order is worth 9000, above 8999"),
        ({"max_order_value": "9000"}, "waiting for its trigger"),
    ],
)
def test_a_stop_that_is_too_large_to_fire_is_denied_on_arrival(bounds, reason):
    floor = market(**bounds)
    assert floor[floor.start("sell", 100, "stop-loss", trigger=90)].reason == reason


@pytest.mark.parametrize("algo", [None, "join"])
def test_a_replacement_of_one_that_is_just_taking_over_does_not_trade_the_first_ones_fills_again(algo):
    floor = Floor(())
    first = floor.advise(Advice.buy(100, "S", limit=10, algo=algo))
    second = floor.advise(Advice.buy(100, "S", limit=11, algo=algo), replaces=first.id)
    late = floor.submit(Advice.buy(100, "S", limit=12, algo=algo), replaces=second.id)
    waiting = floor.desk.inbox.pop(late)  # As it does for a quote, or while the disk is busy.
    floor.fill(floor.children()[0], 60, status="cancelled")
    floor.accept()
    floor.desk.inbox[late] = waiting
    floor.settle()
    floor.withdraw()
    assert floor.news() == ["buy 100@10", "cancel buy 100@10", "buy 40@11"]
    assert floor[late].state == "denied"


def test_a_queen_who_lacks_its_venue_does_not_send_its_children_to_the_broker_instead():
    floor = market()
    id = floor.start("buy", 200, "iceberg", limit=10, disclosed=100, venue="Y")
    floor.accept()
    floor.capabilities = b.BrokerCapabilities(venues=XY[:1])
    floor.fail_over_and_reconcile()
    floor.fill(floor.children()[0])
    assert (floor.outcome(id), floor[id].parent_progress.children) == (("cancelled", 100), 1)


def test_a_venue_that_lists_another_contract_gets_no_child():
    floor = Floor(capabilities=b.BrokerCapabilities(looks_up=True, kinds=tuple(b.Kind)))
    id = floor.submit(Advice.target(1, "FUT:ES:202703", venue="X"))
    for expiry in ("20270319", "20270318"):
        floor.wait(1600)
        floor.hear(b.Listing(floor.sent(b.LookUp)[-1].instrument, expiry=expiry))
    floor.wait(200)
    assert floor.news() == []
    assert floor[id].reason == "instrument: X lists FUT:ES:20270318, not FUT:ES:20270319"


def test_an_iceberg_whose_slices_fill_at_once_is_working():
    floor = Floor(())
    id = floor.start("buy", 300, "iceberg", limit=10, disclosed=100)
    floor.fill(floor.children()[0])
    assert floor.outcome(id) == ("working", 100)


def test_one_that_goes_blind_after_its_first_child_is_rejected_raises_the_alarm():
    floor = market()
    id = floor.start("buy", 100, "vwap")
    floor.stale("Y")
    floor.report(floor.children()[0], "rejected")
    assert floor.algo_engine.without_market_data == [id]


def test_a_cancelled_parent_does_not_blame_a_child_that_has_been_accounted_for():
    floor = Floor(())
    id = floor.start("buy", 100, "join", limit=10)
    floor.wait(4200)
    floor.cancel(id)
    assert floor[id].state == "unknown"
    floor.withdraw()
    assert (floor[id].state, floor[id].reason) == ("cancelled", "")


def test_a_peg_keeps_an_order_whose_rest_is_below_the_venues_minimum():
    floor = market([Venue("X", min_quantity=Decimal(100))])
    id = floor.start("buy", 150, "peg")
    floor.fill(floor.children()[0], 100)
    assert (floor.outcome(id), floor.news()) == (("working", 100), ["X buy 150@99"])


def test_a_slice_of_a_twap_has_no_digits_from_its_division():
    floor = Floor(())
    floor.start("buy", 50, "twap", limit=10, duration="3s", slices=3)
    floor.wait(200)
    assert [str(place.quantity) for place in floor.sent(b.Place)] == ["16"]
