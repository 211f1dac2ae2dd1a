from decimal import Decimal

import pytest

from tests.core.execution.algo_bench import AlgoBench, levels
from tradenet.advisor.baskets.jsonl import parse_line
from tradenet.core.trading.advice import Advice
from tradenet.errors import BadInput


class Intending(AlgoBench):
    def __init__(self, **options):
        super().__init__((), **options)

    def target(self, position, advisor="ada", **options):
        return self.advise(Advice.target(position, "S", **options), advisor).id

    def offer(self, bids="", asks=""):
        return self.advise(Advice.quotes("S", bids=levels(bids), asks=levels(asks))).id

    def own_positions(self):
        return [self.ledger.own_position(advisor, "S") for advisor in ("ada", "bob")]


def test_a_target_trades_the_difference_from_its_own_advisors_position():
    bench = Intending()
    bench.trade(Advice.buy(100, "S"), 10)
    bench.fill(bench.advise(Advice.buy(7, "S"), "bob"))
    bench.news()
    for position, order in ((300, ["buy 200"]), (300, []), (-50, ["sell 350"]), (0, ["buy 50"])):
        id = bench.target(position)
        assert bench.news() == order
        for child in bench.children():
            bench.fill(child)
        assert (bench[id].state, bench.own_positions()) == ("filled", [position, 7])
        bench.fail_over()


def test_a_changed_target_keeps_what_suits_it():
    bench = Intending()
    first = bench.target(300, limit=10)
    bench.fill(bench.children()[0], 100)
    second = bench.target(500, limit=10)
    assert bench.news() == ["buy 300@10", "buy 200@10"]
    assert (bench.outcome(first), bench[first].reason) == (("cancelled", 100), f"superseded by {second}")
    bench.accept()
    bench.fail_over_and_reconcile()
    third = bench.target(300, limit=10)
    assert [order.quantity for order in bench.children(third) if order.cancelling] == [200]
    bench.withdraw()
    bench.fill(bench.children()[0])
    assert (bench.outcome(third), bench.news()) == (("filled", 200), ["cancel buy 200@10"])


def test_targets_that_come_faster_than_the_broker_answers_cost_one_cancel_and_one_order():
    bench = Intending()
    bench.target(300, limit=10)
    for position in (100, -40, 250, -200):
        id = bench.target(position, limit=10)
    bench.fill(bench.children()[0], 30, status="cancelled")
    assert bench.news() == ["buy 300@10", "cancel buy 300@10", "sell 230@10"]
    bench.fill(bench.children()[0])
    assert (bench.outcome(id), bench[id].side, bench[id].average_price) == (("filled", 200), "sell", 10)


def test_a_target_waits_for_an_order_that_is_unknown_or_about_to_fill():
    bench = Intending()
    plain = bench.advise(Advice.buy(100, "S"))
    bench.advise(Advice.buy(5, "S"), "bob")
    bench.target(300)
    bench.wait(5000)
    assert (bench[plain.id].state, bench.news()) == ("unknown", ["buy 100", "buy 5"])
    bench.fill(plain)
    bench.wait(120)
    assert bench.news() == ["buy 200"]


def test_quotes_are_met_when_they_all_rest_and_only_their_changes_are_sent():
    bench = Intending()
    first = bench.offer("10.10x100 10.15x100", "10.30x100")
    assert (bench.news(), bench[first].state) == (
        ["buy 100@10.15", "buy 100@10.1", "sell 100@10.3"],
        "preapproved",
    )
    bench.accept()
    assert bench[first].state == "working"
    second = bench.offer("10.10x150 10.05x100", "10.30x100")
    assert bench.news() == ["buy 50@10.1", "cancel buy 100@10.15"]
    bench.accept()
    assert bench[second].state == "preapproved"
    bench.withdraw()
    bench.accept()
    assert (bench.news(), bench[second].state) == (["buy 100@10.05"], "working")
    none = bench.offer()
    bench.withdraw()
    assert (len(bench.news()), bench[none].state, bench.children()) == (4, "filled", [])


def test_a_smaller_quote_cancels_the_one_order_that_makes_it_fit():
    bench = Intending()
    for size in (100, 300, 200):
        bench.offer(f"10x{size}")
        bench.accept()
    assert bench.news() == ["buy 100@10", "buy 200@10", "cancel buy 100@10"]


def test_a_filled_quote_is_not_renewed_even_by_the_next_queen():
    bench = Intending()
    id = bench.offer("9x100", "11x100")
    bench.accept()
    bid, ask = bench.children()
    bench.fill(bid)
    bench.fill(ask, 40)
    bench.fail_over_and_reconcile()
    bench.wait(500)
    bench.fill(ask)
    assert (len(bench.news()), bench.outcome(id), bench.own_positions()[0]) == (2, ("filled", 200), 0)


def test_a_moved_quote_is_less_what_the_old_one_filled_and_never_meets_its_own_other_side():
    bench = Intending()
    bench.offer("9x100", "11x100")
    bench.accept()
    bench.offer("11x300", "12x100")
    assert bench.news()[2:] == ["cancel buy 100@9", "cancel sell 100@11"]
    bid, ask = bench.children()
    bench.fill(bid, 30, status="cancelled")
    assert bench.news() == []
    bench.report(ask, "cancelled")
    assert bench.news() == ["buy 270@11", "sell 100@12"]


def test_a_limit_that_an_order_on_its_way_out_still_fills_is_waited_for():
    bench = Intending(max_position="150")
    bench.offer("9x100")
    bench.accept()
    id = bench.offer("8x75 7x75")
    bench.withdraw()
    bench.accept()
    assert (bench[id].state, [order.quantity for order in bench.children()]) == ("working", [75, 75])


@pytest.mark.parametrize(("netting_ms", "orders"), [(None, ["buy 300", "sell 200"]), (100, ["buy 100"])])
def test_opposite_targets_are_netted_only_where_that_is_on(netting_ms, orders):
    bench = Intending(netting_ms=netting_ms)
    bench.quote("S", 9, 10)
    ada, bob = bench.target(300), bench.target(-200, "bob")
    bench.wait(220)
    assert bench.news() == orders
    for child in bench.children():
        bench.fill(child, price=11)
    bench.fail_over()
    assert (bench.outcome(ada), bench.outcome(bob), bench.own_positions()) == (
        ("filled", 300),
        ("filled", 200),
        [300, -200],
    )
    assert bench.ledger.account.position("S").quantity == 100
    if netting_ms:
        assert (bench[ada].average_price, bench[bob].average_price) == (10, Decimal("9.5"))


def test_a_resting_order_is_withdrawn_before_its_quantity_is_netted():
    bench = Intending(netting_ms=0)
    bench.quote("S", 9, 10)
    ada = bench.target(300, limit="9.2")
    bench.accept()
    bob = bench.target(-300, "bob")
    bench.wait(220)
    assert (bench.news(), bench.own_positions()) == (["buy 300@9.2", "cancel buy 300@9.2"], [0, 0])
    bench.fill(bench.children()[0], 100, status="cancelled")
    bench.wait(120)
    assert (bench.news(), bench.own_positions(), bench[ada].state) == (["sell 100"], [300, -200], "filled")
    assert bench[bob].average_price == Decimal("9.2")


@pytest.mark.parametrize(("has_quote", "limit"), [(False, 10), (True, 8)])
def test_nothing_is_netted_without_a_price_that_the_market_and_both_limits_allow(has_quote, limit):
    bench = Intending(netting_ms=0)
    bench.quote("S", 9, 10) if has_quote else None
    bench.target(5, limit=limit), bench.target(-5, "bob", limit=7)
    assert (len(bench.news()), bench.own_positions()) == (2, [0, 0])


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('{"symbol": "s", "target": -3, "limit": "9"}', Advice.target(-3, "S", limit=9)),
        ('{"symbol": "S", "bids": [[1, 5], ["2", 6]]}', Advice.quotes("S", bids={2: 6, 1: 5})),
        (
            '{"side": "buy", "quantity": 9, "symbol": "S", "algo": "VWAP", "venue": ["a", "b"], '
            '"optimistic": false}',
            Advice.buy(9, "S", algo="vwap", venue="A,B"),
        ),
    ],
)
def test_json_takes_the_same_names(line, advice):
    assert parse_line(line, advice.expires_ms) == advice


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ('"target": 1, "side": "buy"', "no option 'side'"),
        ('"target": "1e30"', "above the largest"),
        ('"bids": [[10, 1]], "asks": [[10, 1]]', "every bid must be below"),
        ('"bids": [10, 1]', "pairs of a price"),
        ('"asks": [[10, 0]]', "above zero"),
        ('"asks": [], "limit": 1', "take no limit"),
    ],
)
def test_an_intention_that_makes_no_sense_is_refused(terms, said):
    with pytest.raises(BadInput, match=said):
        parse_line(f'{{"symbol": "S", {terms}}}', 1000)


def test_a_target_that_waits_for_other_orders_still_withdraws_what_it_does_not_want():
    bench = Intending()
    bench.target(300, limit=10)
    bench.accept()
    bench.advise(Advice.buy(1, "S"))
    bench.target(-300, limit=10)
    bench.withdraw()
    assert bench.news() == ["buy 300@10", "buy 1", "cancel buy 300@10"]


def test_an_intention_for_an_unknown_venue_leaves_the_old_one_in_force():
    bench = AlgoBench()
    old = bench.advise(Advice.target(5, "S", limit=10)).id
    bench.accept()
    new = bench.advise(Advice.target(9, "S", limit=10, venue="Z"))
    assert (new.state, bench[old].state, bench.news()) == ("denied", "working", ["X buy 5@10"])


def test_a_fill_that_is_taken_back_does_not_make_a_later_quote_larger():
    bench = Intending()
    bench.offer("9x100")
    first = bench.fill(bench.children()[0], 30)
    bench.offer("9x70")
    bench.report(first, "working", 0, correction=True)
    bench.withdraw()
    assert bench.news() == ["buy 100@9", "cancel buy 100@9", "buy 70@9"]


def test_a_new_quote_does_not_wait_for_the_cancel_of_one_that_it_could_not_trade_with():
    bench = Intending()
    bench.offer("9x100", "12x100")
    bench.accept()
    bench.offer("9x100 8x50", "13x100")
    assert bench.news()[2:] == ["buy 50@8", "cancel sell 100@12"]


def test_when_the_best_of_two_quotes_fills_the_other_stays_where_it_is():
    bench = Intending()
    bench.offer("10x100 9x100")
    bench.accept()
    for filled in (30, 100):
        bench.fill(bench.children()[0], filled)
    assert bench.news() == ["buy 100@10", "buy 100@9"]


def test_a_target_that_has_changed_sides_nets_nothing_until_its_old_order_is_gone():
    bench = Intending(netting_ms=0)
    bench.quote("S", 9, 10)
    bench.target(300, limit="9.2")
    bench.target(-100)
    bench.target(100, "bob", limit="9.5")
    assert bench.own_positions() == [0, 0]


@pytest.mark.parametrize(("sign", "rest"), [(1, "sell 100"), (-1, "buy 100")])
def test_a_target_that_meets_two_others_gets_no_more_than_it_needs_and_the_oldest_comes_first(sign, rest):
    bench = Intending(netting_ms=200)
    bench.quote("S", 9, 10)
    targets = {"bob": -200, "cy": -200, "ada": 300}
    for advisor, position in targets.items():
        bench.target(sign * position, advisor)
    assert [sign * bench.ledger.own_position(advisor, "S") for advisor in targets] == [-200, -100, 300]
    bench.wait(400)
    assert bench.news() == [rest]
