from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.core.execution.floor import XY, Floor
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.state import records as r
from tradenet.core.trading.timing import DAY_MS
from tradenet.core.trading.venues import Venue
from tradenet.errors import BadInput, Refused


def thesis(least_at_xsto=0):
    """Tables 11 and 12."""
    floor = Floor([Venue("XSTO", min_quantity=Decimal(least_at_xsto)), Venue("CHIX")])
    floor.show("XSTO", "10.00x1000 9.98x2000", "10.01x1000 10.05x2000 10.06x3000")
    floor.show("CHIX", "9.99x1000 9.96x2000", "10.01x1000 10.04875x2000 10.068125x4000")
    return floor


def test_take_splits_2000_over_both_venues():
    floor = thesis()
    id = floor.start("buy", 2000, "take", limit="10.01")
    assert sorted(floor.news()) == ["CHIX buy 1000@10.01", "XSTO buy 1000@10.01"]
    for child in floor.children():
        floor.fill(child)
    assert floor.outcome(id) == ("filled", 2000)


def test_take_ends_with_1000_when_one_venue_rejects():
    floor = thesis()
    id = floor.start("buy", 2000, "take", limit="10.01")
    floor.news()
    for child in floor.children():
        floor.report(child, "rejected") if child.venue == "XSTO" else floor.fill(child)
    floor.wait(1000)
    assert (floor.outcome(id), floor.news()) == (("cancelled", 1000), [])


def test_take_passes_over_a_better_price_where_its_size_is_too_small():
    floor = thesis(least_at_xsto=500)
    id = floor.start("sell", 100, "take", limit="9.98")
    assert floor.news() == ["CHIX sell 100@9.99"]
    floor.fill(floor.children()[0])
    assert floor.outcome(id) == ("filled", 100)


def test_at_a_broker_with_no_books_only_what_has_its_own_price_can_run():
    floor = Floor(())
    floor.start("buy", 5, "take", limit=10)
    floor.start("buy", 6, "iceberg", limit=10, disclosed=2, venue="arca")
    floor.start("buy", 30, "twap", duration="1m")
    stop = floor.start("sell", 5, "stop-loss", trigger=9)
    floor.wait(3200)
    assert sorted(floor.news()) == ["ARCA buy 2@10", "buy 3", "buy 5@10"]
    assert {place.instrument.exchange for place in floor.sent(b.Place)} == {"", "ARCA"}
    assert (floor[stop].state, floor[stop].reason.startswith("no market data")) == ("denied", True)


def test_an_iceberg_goes_on_where_it_stood_under_each_new_queen():
    floor = Floor((), max_repeats=3)
    id = floor.start("buy", 1050, "iceberg", limit=10, disclosed=100)
    while children := floor.children():
        [child] = children
        floor.fill(child, 30)
        floor.fail_over_and_reconcile()
        floor.fill(child)
    assert floor.news() == ["buy 100@10"] * 10 + ["buy 50@10"]
    assert (floor.outcome(id), floor[f"{id}~11"].quantity) == (("filled", 1050), 50)


def test_an_iceberg_stops_at_a_limit_and_waits_at_a_rate():
    floor = Floor((), max_position="300", max_orders_per_second=2)
    id = floor.start("buy", 1050, "iceberg", limit=10, disclosed=100)
    for _ in range(2):
        floor.fill(floor.children()[0])
    assert (floor.children(), floor[id].reason) == ([], "held up by max_orders_per_second")
    floor.wait(1100)
    floor.fill(floor.children()[0])
    assert (floor.outcome(id), floor[id].reason[:12]) == (("cancelled", 300), "max_position")


@pytest.mark.parametrize(("was_asked", "state", "more"), [(False, "cancelled", 0), (True, "working", 1)])
def test_a_cancel_at_the_broker_ends_it_unless_that_came_with_a_lost_connection(was_asked, state, more):
    floor = Floor(())
    id = floor.start("buy", 300, "iceberg", limit=10, disclosed=100)
    floor.accept()
    floor.report(floor.children()[0], "cancelled", solicited=was_asked)
    floor.wait(400)
    assert (floor[id].state, len(floor.news())) == (state, 1 + more)


def test_a_halt_stops_new_children_and_cancel_all_ends_the_parent():
    floor = Floor(())
    id = floor.start("buy", 300, "iceberg", limit=10, disclosed=100)
    floor.accept()
    floor.desk.halt("by m1")
    floor.fill(floor.children()[0])
    assert (len(floor.news()), floor[id].reason) == (1, "trading is halted by m1")
    floor.desk.draft.record(r.Resumed(floor.clock.wall_ms, "m1"))
    floor.wait(120)
    floor.desk.cancel_all("m1")
    floor.settle()
    floor.withdraw()
    assert (floor.outcome(id), floor.news()) == (("cancelled", 100), ["buy 100@10", "cancel buy 100@10"])


def test_a_child_that_turns_up_after_it_was_resolved_displaces_its_successor():
    floor = Floor(())
    id = floor.start("buy", 100, "join", limit=10)
    [lost] = floor.children()
    floor.wait(4200)
    floor.desk.resolve(lost.id, "m1")
    floor.wait(400)
    floor.fill(lost)
    assert floor.news() == ["buy 100@10", "buy 100@10", "cancel buy 100@10"]
    floor.withdraw()
    assert floor.outcome(id) == ("filled", 100)


def test_a_replacement_takes_over_what_is_left_once_the_old_children_are_gone():
    floor = Floor()
    old = floor.start("buy", 300, "iceberg", limit=10, disclosed=100)
    floor.report(floor.children()[0], "rejected")
    floor.wait(200)
    floor.fill(floor.children()[0], 30)
    new = floor.advise(Advice.buy(90, "S", algo="iceberg", limit=11, disclosed=500), replaces=old).id
    assert floor.news()[2:] == ["cancel Y buy 100@10"]
    floor.fill(floor.children()[0], 40, status="cancelled")
    assert (floor.news(), floor[old].reason, floor[new].quantity) == (
        ["Y buy 50@11"],
        f"replaced by {new}",
        50,
    )


@pytest.mark.parametrize(("tif", "state"), [("day", "expired"), ("gtc", "working")])
def test_a_day_parent_ends_with_the_day(tif, state):
    floor = thesis()
    id = floor.start("sell", 100, "stop-loss", trigger=5, tif=tif)
    floor.clock.wall_ms += DAY_MS
    floor.wait(200)
    assert floor[id].state == state


def test_vwap_takes_again_when_the_book_allows_and_backs_off_from_one_that_lies():
    floor = thesis()
    id = floor.start("buy", 2500, "vwap", limit="10.01")
    floor.show("XSTO", "", "10.05x2000"), floor.show("CHIX", "", "10.05x2000")
    for child in floor.children():
        floor.fill(child)
    floor.wait(500)
    assert (len(floor.news()), floor[id].reason) == (2, "waiting for a price")
    floor.show("CHIX", "", "10x2000")
    for _ in range(500):
        for child in floor.children():
            floor.report(child, "cancelled")
        floor.wait(20)
    assert floor.news() == ["CHIX buy 500@10"] * 6


@pytest.mark.parametrize(
    ("side", "optimistic", "expected"),
    [("buy", False, "X buy 100@10"), ("buy", True, "X buy 133@14"), ("sell", True, "X sell 133@5")],
)
def test_an_optimistic_limit_is_for_the_average(side, optimistic, expected):
    floor = Floor()
    floor.show("X", "9x100 5x1000", "10x100 14x1000")
    floor.start(side, 500, "vwap", limit=11 if side == "buy" else 8, optimistic=optimistic)
    assert floor.news() == [expected]


def test_an_optimistic_vwap_spends_what_its_earlier_fills_have_saved():
    floor = Floor()
    floor.show("X", "", "10x100")
    id = floor.start("buy", 500, "vwap", limit=11, optimistic=True)
    floor.show("X", "", "12x1000")
    floor.fill(floor.children()[0])
    floor.wait(200)
    floor.fill(floor.children()[0])
    floor.wait(200)
    assert (floor.news(), floor[id].average_price) == (["X buy 100@10", "X buy 100@12"], 11)


def test_vwap_goes_round_an_unknown_child_without_its_quantity_or_its_venue():
    floor = thesis()
    floor.start("buy", 2500, "vwap", limit="10.01")
    floor.fill(next(child for child in floor.children() if child.venue == "CHIX"))
    floor.news()
    floor.wait(4400)
    assert floor.news() == ["CHIX buy 500@10.01"]


def test_a_banded_venue_gets_one_order_at_its_bands_price_and_none_that_rests():
    floor = Floor([Venue("B", is_banded=True)])
    floor.show("B", "1.3505x1000000", "1.3506x1000000 1.3507x3000000")
    floor.start("buy", 2_000_000, "take")
    assert floor.news() == ["B buy 2000000@1.3507"]
    assert floor[floor.start("buy", 5, "join", limit=1)].reason.startswith("venue: none of them")


def test_a_peg_follows_the_watched_venue_up_to_its_limit_and_withdraws_when_that_is_stale():
    floor = Floor([Venue("X", tick=Decimal("0.05")), Venue("W", is_watch_only=True)])
    floor.show("W", "10x5", "11x5")
    id = floor.start("buy", 100, "peg", limit="10.5", offset="0.01", watch="W")
    for bid in ("10.3", "10.28", "10.9"):
        floor.accept()
        floor.show("W", f"{bid}x5", "11x5")
        floor.withdraw()
        floor.wait(200)
    floor.stale("W")
    assert floor.news() == [
        f"{verb}X buy 100@{price}" for price in ("9.95", "10.25", "10.5") for verb in ("", "cancel ")
    ]
    assert floor.algo_engine.without_market_data == [id]


def test_a_peg_does_not_follow_its_own_order():
    floor = Floor()
    floor.show("X", "9x5", "11x5 12x5")
    floor.start("sell", 100, "peg", venue="X")
    floor.accept()
    floor.wait(300)
    floor.show("X", "9x5", "11x105 12x5")
    assert floor.news() == ["X sell 100@11"]
    floor.show("X", "9x5", "11x100 12x5")
    floor.withdraw()
    floor.show("X", "9x5", "12x5")
    floor.wait(200)
    assert floor.news() == ["cancel X sell 100@11", "X sell 100@12"]


def test_a_peg_that_takes_anothers_order_for_its_own_does_so_less_and_less_often():
    floor = Floor()
    floor.show("X", "", "11x100 12x5")
    floor.start("sell", 100, "peg", venue="X")
    for _ in range(500):
        floor.accept(), floor.withdraw(), floor.wait(20)
    assert 2 < len(floor.sent(b.Place)) < 8


@pytest.mark.parametrize(
    ("algo", "side", "trigger", "near", "reached"),
    [
        ("stop-loss", "sell", 8, ("8.1x1", "9x1"), ("8x1", "9x1")),
        ("stop-loss", "buy", 12, ("11x1", "11.9x1"), ("11x1", "12x1")),
        ("aggressive-watch", "buy", 8, ("7x1", "8.1x1"), ("7x1", "8x1")),
        ("aggressive-watch", "sell", 12, ("11.9x1", "13x1"), ("12x1", "13x1")),
    ],
)
def test_a_trigger_is_pulled_only_by_the_watched_venue_and_stays_pulled(algo, side, trigger, near, reached):
    floor = Floor()
    floor.show("Y", *near), floor.show("X", *reached)
    floor.start(side, 5, algo, trigger=trigger, venue="X", watch="Y")
    floor.wait(500)
    floor.stale("X")
    floor.show("Y", *reached), floor.show("Y", *near)
    assert floor.news() == []
    floor.fail_over()
    floor.show("X", "10x9", "10.1x9")
    floor.wait(400)
    assert floor.news() == [f"X {side} 5@{'10.1' if side == 'buy' else 10}"]


def test_a_watch_on_trades_ignores_quotes():
    floor = Floor()
    floor.show("X", "7x9", "7.5x9")
    floor.start("buy", 5, "aggressive-watch", trigger=8, on_trades=True)
    floor.show("X", "7x9", "7.5x9", trades="8.1")
    assert floor.news() == []
    floor.show("X", "7x9", "7.5x9", trades="8.3 8 8.2")
    assert floor.news() == ["X buy 5@7.5"]


def test_a_silent_book_goes_stale_where_the_venue_says_how_soon():
    floor = Floor([replace(XY[0], stale_ms=500), XY[1]])
    floor.show("X", "", "11x9"), floor.show("Y", "", "12x9")
    floor.start("buy", 5, "aggressive-watch", trigger=10, watch="Y")
    floor.wait(700)
    floor.show("Y", "", "10x1 12x9")
    assert floor.news() == ["Y buy 5@12"]


def test_a_delayed_book_is_stale():
    floor = Floor()
    floor.show("X", "", "11x9"), floor.show("Y", "", "12x9")
    floor.books["X"] = replace(floor.books["X"], age_ms=900_000)
    floor.start("buy", 5, "take")
    assert floor.news() == ["Y buy 5@12"]


def test_a_new_connection_brings_new_books():
    floor = thesis()
    id = floor.start("sell", 100, "stop-loss", trigger=9)
    floor.hear(b.Disconnected("lost"))
    floor.books["XSTO"] = floor.books["CHIX"] = None
    floor.desk.on_broker(b.Connected())
    floor.wait(400)
    assert floor.algo_engine.without_market_data == [id]
    floor.show("CHIX", "8x500")
    assert floor.news() == ["CHIX sell 100@8"]


def test_twap_keeps_its_schedule_across_queens_and_spreads_what_a_pause_has_missed():
    floor = Floor()
    floor.show("X", "", "10x1000")
    id, sizes = floor.start("buy", 103, "twap", duration="10s", slices=5), []
    for second in range(11):
        sizes.append(sum(floor.fill(child).quantity for child in floor.children()))
        floor.pause(id, second in (2, 3, 4, 5)) if floor[id].is_open else None
        floor.fail_over()
        floor.wait(1000)
    assert (sizes, floor[id].state) == ([20, 0, 20, 0, 0, 0, 0, 31, 32, 0, 0], "filled")


def test_twap_gives_up_the_rest_when_its_time_is_over():
    floor = Floor()
    floor.show("X", "", "10x1000")
    id = floor.start("buy", 100, "twap", duration="1s", limit=9)
    floor.wait(1200)
    assert (floor.outcome(id), floor.news()) == (("expired", 0), [])


def test_a_venue_with_its_own_session_is_used_only_while_that_is_up_and_is_always_asked_there():
    floor = Floor([Venue("X", priority=1, has_session=True), Venue("Y")])
    floor.start("buy", 1, "join", limit=10)
    floor.hear(b.SessionChanged("X", True))
    floor.start("buy", 2, "join", limit=10)
    assert [(place.session, place.instrument.exchange) for place in floor.sent(b.Place)] == [
        ("", "Y"),
        ("X", ""),
    ]
    floor.capabilities = b.BrokerCapabilities()  # The next Queen has never heard of X.
    floor.fail_over()
    assert [query.session for query in floor.sent(b.Query)] == ["", "X"]


def test_a_child_is_looked_up_at_its_venue_and_one_that_does_not_list_it_is_excluded():
    floor = Floor(capabilities=b.BrokerCapabilities(looks_up=True))
    id = floor.submit(Advice.buy(5, "S", algo="join", limit=10, venue="X,Y"))
    for _ in range(2):
        floor.wait(1600)
        for asked in {command.instrument for command in floor.sent(b.LookUp)}:
            floor.hear(b.Listing(asked, "unknown" if asked.exchange == "X" else "", currency="USD"))
    floor.wait(200)
    assert (floor.news(), floor[f"{id}~1"].advice.instrument.currency) == (["Y buy 5@10"], "USD")


def test_books_are_let_go_when_nothing_uses_them():
    floor = thesis()
    floor.cancel(floor.start("sell", 100, "stop-loss", trigger=5))
    floor.wait(10_200)
    assert [command.venue for command in floor.sent(b.UnsubscribeDepth)] == ["XSTO", "CHIX"]


def test_a_venue_that_the_group_does_not_trade_at_is_denied():
    floor = Floor([*XY, Venue("W", is_watch_only=True)])
    reasons = [floor[floor.start("buy", 1, "take", venue=name)].reason for name in "ZW"]
    assert reasons == ["venue: Z is not among the group's (X, Y, W)", "venue: W is only for watching"]


def test_only_an_open_parent_is_paused_and_only_a_child_is_resolved():
    floor = Floor(())
    id = floor.start("buy", 1, "join", limit=10)
    with pytest.raises(Refused, match="ordinary order"):
        floor.pause(f"{id}~1")
    with pytest.raises(Refused, match="those of its children"):
        floor.desk.resolve(id, "m1")
    with pytest.raises(BadInput, match="used before"):
        floor.advise(Advice.buy(1, "S", algo="join", limit=10, venue="X", id=id))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"algo": "iceburg"}, "not one of join, iceberg"),
        ({"algo": "iceberg"}, "iceberg needs disclosed"),
        ({"algo": "join", "trigger": 1}, "join takes no trigger"),
        ({"disclosed": 5}, "disclosed is for an algo"),
        ({"algo": "stop-loss", "trigger": 1, "stop": 1}, "takes no stop"),
        ({"algo": "vwap", "optimistic": True}, "needs a limit"),
        ({"algo": "vwap", "optimistic": "no", "limit": 1}, "true or false"),
        ({"algo": "peg", "tif": "ioc"}, "day or gtc"),
        ({"algo": "peg", "offset": -1}, "above zero"),
        ({"algo": "twap"}, "twap needs duration"),
        ({"algo": "twap", "duration": "1s", "slices": 6}, "do not fit"),
        ({"algo": "take", "venue": "A\x01B"}, "must be 1 to 16"),
    ],
)
def test_terms_that_make_no_sense_are_refused_by_name(options, said):
    with pytest.raises(BadInput, match=said):
        Advice.buy(10, "S", **options)
