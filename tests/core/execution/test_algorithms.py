from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.core.execution.algo_bench import XY, AlgoBench
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.state import records as r
from tradenet.core.trading.timing import DAY_MS
from tradenet.core.trading.venues import Venue
from tradenet.errors import BadInput, Refused


def thesis(least_at_xsto=0):
    """Tables 11 and 12."""
    bench = AlgoBench([Venue("XSTO", min_quantity=Decimal(least_at_xsto)), Venue("CHIX")])
    bench.show("XSTO", "10.00x1000 9.98x2000", "10.01x1000 10.05x2000 10.06x3000")
    bench.show("CHIX", "9.99x1000 9.96x2000", "10.01x1000 10.04875x2000 10.068125x4000")
    return bench


def test_take_splits_2000_over_both_venues():
    bench = thesis()
    id = bench.start("buy", 2000, "take", limit="10.01")
    assert sorted(bench.news()) == ["CHIX buy 1000@10.01", "XSTO buy 1000@10.01"]
    for child in bench.children():
        bench.fill(child)
    assert bench.outcome(id) == ("filled", 2000)


def test_take_ends_with_1000_when_one_venue_rejects():
    bench = thesis()
    id = bench.start("buy", 2000, "take", limit="10.01")
    bench.news()
    for child in bench.children():
        bench.report(child, "rejected") if child.venue == "XSTO" else bench.fill(child)
    bench.wait(1000)
    assert (bench.outcome(id), bench.news()) == (("cancelled", 1000), [])


def test_take_passes_over_a_better_price_where_its_size_is_too_small():
    bench = thesis(least_at_xsto=500)
    id = bench.start("sell", 100, "take", limit="9.98")
    assert bench.news() == ["CHIX sell 100@9.99"]
    bench.fill(bench.children()[0])
    assert bench.outcome(id) == ("filled", 100)


def test_at_a_broker_with_no_books_only_what_has_its_own_price_can_run():
    bench = AlgoBench(())
    bench.start("buy", 5, "take", limit=10)
    bench.start("buy", 6, "iceberg", limit=10, disclosed=2, venue="arca")
    bench.start("buy", 30, "twap", duration="1m")
    stop = bench.start("sell", 5, "stop-loss", trigger=9)
    bench.wait(3200)
    assert sorted(bench.news()) == ["ARCA buy 2@10", "buy 3", "buy 5@10"]
    assert {place.instrument.exchange for place in bench.sent(b.Place)} == {"", "ARCA"}
    assert (bench[stop].state, bench[stop].reason.startswith("no market data")) == ("denied", True)


def test_an_iceberg_goes_on_where_it_stood_under_each_new_queen():
    bench = AlgoBench((), max_repeats=3)
    id = bench.start("buy", 1050, "iceberg", limit=10, disclosed=100)
    while children := bench.children():
        [child] = children
        bench.fill(child, 30)
        bench.fail_over_and_reconcile()
        bench.fill(child)
    assert bench.news() == ["buy 100@10"] * 10 + ["buy 50@10"]
    assert (bench.outcome(id), bench[f"{id}~11"].quantity) == (("filled", 1050), 50)


def test_an_iceberg_stops_at_a_limit_and_waits_at_a_rate():
    bench = AlgoBench((), max_position="300", max_orders_per_second=2)
    id = bench.start("buy", 1050, "iceberg", limit=10, disclosed=100)
    for _ in range(2):
        bench.fill(bench.children()[0])
    assert (bench.children(), bench[id].reason) == ([], "held up by max_orders_per_second")
    bench.wait(1100)
    bench.fill(bench.children()[0])
    assert (bench.outcome(id), bench[id].reason[:12]) == (("cancelled", 300), "max_position")


@pytest.mark.parametrize(("was_asked", "state", "more"), [(False, "cancelled", 0), (True, "working", 1)])
def test_a_cancel_at_the_broker_ends_it_unless_that_came_with_a_lost_connection(was_asked, state, more):
    bench = AlgoBench(())
    id = bench.start("buy", 300, "iceberg", limit=10, disclosed=100)
    bench.accept()
    bench.report(bench.children()[0], "cancelled", solicited=was_asked)
    bench.wait(400)
    assert (bench[id].state, len(bench.news())) == (state, 1 + more)


def test_a_halt_stops_new_children_and_cancel_all_ends_the_parent():
    bench = AlgoBench(())
    id = bench.start("buy", 300, "iceberg", limit=10, disclosed=100)
    bench.accept()
    bench.desk.halt("by m1")
    bench.fill(bench.children()[0])
    assert (len(bench.news()), bench[id].reason) == (1, "trading is halted by m1")
    bench.desk.draft.record(r.Resumed(bench.clock.wall_ms, "m1"))
    bench.wait(120)
    bench.desk.cancel_all("m1")
    bench.settle()
    bench.withdraw()
    assert (bench.outcome(id), bench.news()) == (("cancelled", 100), ["buy 100@10", "cancel buy 100@10"])


def test_a_child_that_turns_up_after_it_was_resolved_displaces_its_successor():
    bench = AlgoBench(())
    id = bench.start("buy", 100, "join", limit=10)
    [lost] = bench.children()
    bench.wait(4200)
    bench.desk.resolve(lost.id, "m1")
    bench.wait(400)
    bench.fill(lost)
    assert bench.news() == ["buy 100@10", "buy 100@10", "cancel buy 100@10"]
    bench.withdraw()
    assert bench.outcome(id) == ("filled", 100)


def test_a_replacement_takes_over_what_is_left_once_the_old_children_are_gone():
    bench = AlgoBench()
    old = bench.start("buy", 300, "iceberg", limit=10, disclosed=100)
    bench.report(bench.children()[0], "rejected")
    bench.wait(200)
    bench.fill(bench.children()[0], 30)
    new = bench.advise(Advice.buy(90, "S", algo="iceberg", limit=11, disclosed=500), replaces=old).id
    assert bench.news()[2:] == ["cancel Y buy 100@10"]
    bench.fill(bench.children()[0], 40, status="cancelled")
    assert (bench.news(), bench[old].reason, bench[new].quantity) == (
        ["Y buy 50@11"],
        f"replaced by {new}",
        50,
    )


@pytest.mark.parametrize(("tif", "state"), [("day", "expired"), ("gtc", "working")])
def test_a_day_parent_ends_with_the_day(tif, state):
    bench = thesis()
    id = bench.start("sell", 100, "stop-loss", trigger=5, tif=tif)
    bench.clock.wall_ms += DAY_MS
    bench.wait(200)
    assert bench[id].state == state


def test_vwap_takes_again_when_the_book_allows_and_backs_off_from_one_that_lies():
    bench = thesis()
    id = bench.start("buy", 2500, "vwap", limit="10.01")
    bench.show("XSTO", "", "10.05x2000"), bench.show("CHIX", "", "10.05x2000")
    for child in bench.children():
        bench.fill(child)
    bench.wait(500)
    assert (len(bench.news()), bench[id].reason) == (2, "waiting for a price")
    bench.show("CHIX", "", "10x2000")
    for _ in range(500):
        for child in bench.children():
            bench.report(child, "cancelled")
        bench.wait(20)
    assert bench.news() == ["CHIX buy 500@10"] * 6


@pytest.mark.parametrize(
    ("side", "optimistic", "expected"),
    [("buy", False, "X buy 100@10"), ("buy", True, "X buy 133@14"), ("sell", True, "X sell 133@5")],
)
def test_an_optimistic_limit_is_for_the_average(side, optimistic, expected):
    bench = AlgoBench()
    bench.show("X", "9x100 5x1000", "10x100 14x1000")
    bench.start(side, 500, "vwap", limit=11 if side == "buy" else 8, optimistic=optimistic)
    assert bench.news() == [expected]


def test_an_optimistic_vwap_spends_what_its_earlier_fills_have_saved():
    bench = AlgoBench()
    bench.show("X", "", "10x100")
    id = bench.start("buy", 500, "vwap", limit=11, optimistic=True)
    bench.show("X", "", "12x1000")
    bench.fill(bench.children()[0])
    bench.wait(200)
    bench.fill(bench.children()[0])
    bench.wait(200)
    assert (bench.news(), bench[id].average_price) == (["X buy 100@10", "X buy 100@12"], 11)


def test_vwap_goes_round_an_unknown_child_without_its_quantity_or_its_venue():
    bench = thesis()
    bench.start("buy", 2500, "vwap", limit="10.01")
    bench.fill(next(child for child in bench.children() if child.venue == "CHIX"))
    bench.news()
    bench.wait(4400)
    assert bench.news() == ["CHIX buy 500@10.01"]


def test_a_banded_venue_gets_one_order_at_its_bands_price_and_none_that_rests():
    bench = AlgoBench([Venue("B", is_banded=True)])
    bench.show("B", "1.3505x1000000", "1.3506x1000000 1.3507x3000000")
    bench.start("buy", 2_000_000, "take")
    assert bench.news() == ["B buy 2000000@1.3507"]
    assert bench[bench.start("buy", 5, "join", limit=1)].reason.startswith("venue: none of them")


def test_a_peg_follows_the_watched_venue_up_to_its_limit_and_withdraws_when_that_is_stale():
    bench = AlgoBench([Venue("X", tick=Decimal("0.05")), Venue("W", is_watch_only=True)])
    bench.show("W", "10x5", "11x5")
    id = bench.start("buy", 100, "peg", limit="10.5", offset="0.01", watch="W")
    for bid in ("10.3", "10.28", "10.9"):
        bench.accept()
        bench.show("W", f"{bid}x5", "11x5")
        bench.withdraw()
        bench.wait(200)
    bench.stale("W")
    assert bench.news() == [
        f"{verb}X buy 100@{price}" for price in ("9.95", "10.25", "10.5") for verb in ("", "cancel ")
    ]
    assert bench.algo_engine.without_market_data == [id]


def test_a_peg_does_not_follow_its_own_order():
    bench = AlgoBench()
    bench.show("X", "9x5", "11x5 12x5")
    bench.start("sell", 100, "peg", venue="X")
    bench.accept()
    bench.wait(300)
    bench.show("X", "9x5", "11x105 12x5")
    assert bench.news() == ["X sell 100@11"]
    bench.show("X", "9x5", "11x100 12x5")
    bench.withdraw()
    bench.show("X", "9x5", "12x5")
    bench.wait(200)
    assert bench.news() == ["cancel X sell 100@11", "X sell 100@12"]


def test_a_peg_that_takes_anothers_order_for_its_own_does_so_less_and_less_often():
    bench = AlgoBench()
    bench.show("X", "", "11x100 12x5")
    bench.start("sell", 100, "peg", venue="X")
    for _ in range(500):
        bench.accept(), bench.withdraw(), bench.wait(20)
    assert 2 < len(bench.sent(b.Place)) < 8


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
    bench = AlgoBench()
    bench.show("Y", *near), bench.show("X", *reached)
    bench.start(side, 5, algo, trigger=trigger, venue="X", watch="Y")
    bench.wait(500)
    bench.stale("X")
    bench.show("Y", *reached), bench.show("Y", *near)
    assert bench.news() == []
    bench.fail_over()
    bench.show("X", "10x9", "10.1x9")
    bench.wait(400)
    assert bench.news() == [f"X {side} 5@{'10.1' if side == 'buy' else 10}"]


def test_a_watch_on_trades_ignores_quotes():
    bench = AlgoBench()
    bench.show("X", "7x9", "7.5x9")
    bench.start("buy", 5, "aggressive-watch", trigger=8, on_trades=True)
    bench.show("X", "7x9", "7.5x9", trades="8.1")
    assert bench.news() == []
    bench.show("X", "7x9", "7.5x9", trades="8.3 8 8.2")
    assert bench.news() == ["X buy 5@7.5"]


def test_a_silent_book_goes_stale_where_the_venue_says_how_soon():
    bench = AlgoBench([replace(XY[0], stale_ms=500), XY[1]])
    bench.show("X", "", "11x9"), bench.show("Y", "", "12x9")
    bench.start("buy", 5, "aggressive-watch", trigger=10, watch="Y")
    bench.wait(700)
    bench.show("Y", "", "10x1 12x9")
    assert bench.news() == ["Y buy 5@12"]


def test_a_delayed_book_is_stale():
    bench = AlgoBench()
    bench.show("X", "", "11x9"), bench.show("Y", "", "12x9")
    bench.books["X"] = replace(bench.books["X"], age_ms=900_000)
    bench.start("buy", 5, "take")
    assert bench.news() == ["Y buy 5@12"]


def test_a_new_connection_brings_new_books():
    bench = thesis()
    id = bench.start("sell", 100, "stop-loss", trigger=9)
    bench.hear(b.Disconnected("lost"))
    bench.books["XSTO"] = bench.books["CHIX"] = None
    bench.desk.on_broker(b.Connected())
    bench.wait(400)
    assert bench.algo_engine.without_market_data == [id]
    bench.show("CHIX", "8x500")
    assert bench.news() == ["CHIX sell 100@8"]


def test_twap_keeps_its_schedule_across_queens_and_spreads_what_a_pause_has_missed():
    bench = AlgoBench()
    bench.show("X", "", "10x1000")
    id, sizes = bench.start("buy", 103, "twap", duration="10s", slices=5), []
    for second in range(11):
        sizes.append(sum(bench.fill(child).quantity for child in bench.children()))
        bench.pause(id, second in (2, 3, 4, 5)) if bench[id].is_open else None
        bench.fail_over()
        bench.wait(1000)
    assert (sizes, bench[id].state) == ([20, 0, 20, 0, 0, 0, 0, 31, 32, 0, 0], "filled")


def test_twap_gives_up_the_rest_when_its_time_is_over():
    bench = AlgoBench()
    bench.show("X", "", "10x1000")
    id = bench.start("buy", 100, "twap", duration="1s", limit=9)
    bench.wait(1200)
    assert (bench.outcome(id), bench.news()) == (("expired", 0), [])


def test_a_venue_with_its_own_session_is_used_only_while_that_is_up_and_is_always_asked_there():
    bench = AlgoBench([Venue("X", priority=1, has_session=True), Venue("Y")])
    bench.start("buy", 1, "join", limit=10)
    bench.hear(b.SessionChanged("X", True))
    bench.start("buy", 2, "join", limit=10)
    assert [(place.session, place.instrument.exchange) for place in bench.sent(b.Place)] == [
        ("", "Y"),
        ("X", ""),
    ]
    bench.capabilities = b.BrokerCapabilities()  # The next Queen has never heard of X.
    bench.fail_over()
    assert [query.session for query in bench.sent(b.Query)] == ["", "X"]


def test_a_child_is_looked_up_at_its_venue_and_one_that_does_not_list_it_is_excluded():
    bench = AlgoBench(capabilities=b.BrokerCapabilities(looks_up=True))
    id = bench.submit(Advice.buy(5, "S", algo="join", limit=10, venue="X,Y"))
    for _ in range(2):
        bench.wait(1600)
        for asked in {command.instrument for command in bench.sent(b.LookUp)}:
            bench.hear(b.Listing(asked, "unknown" if asked.exchange == "X" else "", currency="USD"))
    bench.wait(200)
    assert (bench.news(), bench[f"{id}~1"].advice.instrument.currency) == (["Y buy 5@10"], "USD")


def test_books_are_let_go_when_nothing_uses_them():
    bench = thesis()
    bench.cancel(bench.start("sell", 100, "stop-loss", trigger=5))
    bench.wait(10_200)
    assert [command.venue for command in bench.sent(b.UnsubscribeDepth)] == ["XSTO", "CHIX"]


def test_a_venue_that_the_group_does_not_trade_at_is_denied():
    bench = AlgoBench([*XY, Venue("W", is_watch_only=True)])
    reasons = [bench[bench.start("buy", 1, "take", venue=name)].reason for name in "ZW"]
    assert reasons == ["venue: Z is not among the group's (X, Y, W)", "venue: W is only for watching"]


def test_only_an_open_parent_is_paused_and_only_a_child_is_resolved():
    bench = AlgoBench(())
    id = bench.start("buy", 1, "join", limit=10)
    with pytest.raises(Refused, match="ordinary order"):
        bench.pause(f"{id}~1")
    with pytest.raises(Refused, match="those of its children"):
        bench.desk.resolve(id, "m1")
    with pytest.raises(BadInput, match="used before"):
        bench.advise(Advice.buy(1, "S", algo="join", limit=10, venue="X", id=id))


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


@pytest.mark.parametrize(("least_at_x", "order"), [(5, "X buy 5@10"), (6, "Y buy 5@10")])
def test_without_books_one_order_goes_to_the_first_venue_that_takes_its_size(least_at_x, order):
    bench = AlgoBench(
        [Venue("X", priority=2, min_quantity=Decimal(least_at_x)), Venue("Y", priority=1), Venue("Z")]
    )
    bench.start("buy", 5, "take", limit=10)
    assert bench.news() == [order]
