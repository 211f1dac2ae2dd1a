from decimal import Decimal

import pytest

from tests.core.execution.floor import Floor, levels
from tradenet.advisor.baskets.jsonl import parse_line
from tradenet.core.trading.advice import Advice
from tradenet.errors import BadInput


class Intending(Floor):
    def __init__(self, **options):
        super().__init__((), **options)

    def target(self, position, advisor="ada", **options):
        return self.advise(Advice.target(position, "S", **options), advisor).id

    def offer(self, bids="", asks=""):
        return self.advise(Advice.quotes("S", bids=levels(bids), asks=levels(asks))).id

    def stakes(self):
        return [self.ledger.own_position(advisor, "S") for advisor in ("ada", "bob")]


def test_a_target_trades_the_difference_from_its_own_advisors_position():
    floor = Intending()
    floor.trade(Advice.buy(100, "S"), 10)
    floor.fill(floor.advise(Advice.buy(7, "S"), "bob"))
    floor.news()
    for position, order in ((300, ["buy 200"]), (300, []), (-50, ["sell 350"]), (0, ["buy 50"])):
        id = floor.target(position)
        assert floor.news() == order
        for child in floor.children():
            floor.fill(child)
        assert (floor[id].state, floor.stakes()) == ("filled", [position, 7])
        floor.fail_over()


def test_a_changed_target_keeps_what_suits_it():
    floor = Intending()
    first = floor.target(300, limit=10)
    floor.fill(floor.children()[0], 100)
    second = floor.target(500, limit=10)
    assert floor.news() == ["buy 300@10", "buy 200@10"]
    assert (floor.outcome(first), floor[first].reason) == (("cancelled", 100), f"superseded by {second}")
    floor.accept()
    floor.fail_over_and_reconcile()
    third = floor.target(300, limit=10)
    assert [order.quantity for order in floor.children(third) if order.cancelling] == [200]
    floor.withdraw()
    floor.fill(floor.children()[0])
    assert (floor.outcome(third), floor.news()) == (("filled", 200), ["cancel buy 200@10"])


def test_targets_that_come_faster_than_the_broker_answers_cost_one_cancel_and_one_order():
    floor = Intending()
    floor.target(300, limit=10)
    for position in (100, -40, 250, -200):
        id = floor.target(position, limit=10)
    floor.fill(floor.children()[0], 30, status="cancelled")
    assert floor.news() == ["buy 300@10", "cancel buy 300@10", "sell 230@10"]
    floor.fill(floor.children()[0])
    assert (floor.outcome(id), floor[id].side, floor[id].average_price) == (("filled", 200), "sell", 10)


def test_a_target_waits_for_an_order_that_is_unknown_or_about_to_fill():
    floor = Intending()
    plain = floor.advise(Advice.buy(100, "S"))
    floor.advise(Advice.buy(5, "S"), "bob")
    floor.target(300)
    floor.wait(5000)
    assert (floor[plain.id].state, floor.news()) == ("unknown", ["buy 100", "buy 5"])
    floor.fill(plain)
    floor.wait(120)
    assert floor.news() == ["buy 200"]


def test_quotes_are_met_when_they_all_rest_and_only_their_changes_are_sent():
    floor = Intending()
    first = floor.offer("10.10x100 10.15x100", "10.30x100")
    assert (floor.news(), floor[first].state) == (
        ["buy 100@10.15", "buy 100@10.1", "sell 100@10.3"],
        "preapproved",
    )
    floor.accept()
    assert floor[first].state == "working"
    second = floor.offer("10.10x150 10.05x100", "10.30x100")
    assert floor.news() == ["buy 50@10.1", "cancel buy 100@10.15"]
    floor.accept()
    assert floor[second].state == "preapproved"
    floor.withdraw()
    floor.accept()
    assert (floor.news(), floor[second].state) == (["buy 100@10.05"], "working")
    none = floor.offer()
    floor.withdraw()
    assert (len(floor.news()), floor[none].state, floor.children()) == (4, "filled", [])


def test_a_smaller_quote_cancels_the_one_order_that_makes_it_fit():
    floor = Intending()
    for size in (100, 300, 200):
        floor.offer(f"10x{size}")
        floor.accept()
    assert floor.news() == ["buy 100@10", "buy 200@10", "cancel buy 100@10"]


def test_a_filled_quote_is_not_renewed_even_by_the_next_queen():
    floor = Intending()
    id = floor.offer("9x100", "11x100")
    floor.accept()
    bid, ask = floor.children()
    floor.fill(bid)
    floor.fill(ask, 40)
    floor.fail_over_and_reconcile()
    floor.wait(500)
    floor.fill(ask)
    assert (len(floor.news()), floor.outcome(id), floor.stakes()[0]) == (2, ("filled", 200), 0)


def test_a_moved_quote_is_less_what_the_old_one_filled_and_never_meets_its_own_other_side():
    floor = Intending()
    floor.offer("9x100", "11x100")
    floor.accept()
    floor.offer("11x300", "12x100")
    assert floor.news()[2:] == ["cancel buy 100@9", "cancel sell 100@11"]
    bid, ask = floor.children()
    floor.fill(bid, 30, status="cancelled")
    assert floor.news() == []
    floor.report(ask, "cancelled")
    assert floor.news() == ["buy 270@11", "sell 100@12"]


def test_a_limit_that_an_order_on_its_way_out_still_fills_is_waited_for():
    floor = Intending(max_position="150")
    floor.offer("9x100")
    floor.accept()
    id = floor.offer("8x75 7x75")
    floor.withdraw()
    floor.accept()
    assert (floor[id].state, [order.quantity for order in floor.children()]) == ("working", [75, 75])


@pytest.mark.parametrize(("netting_ms", "orders"), [(None, ["buy 300", "sell 200"]), (100, ["buy 100"])])
def test_opposite_targets_are_netted_only_where_that_is_on(netting_ms, orders):
    floor = Intending(netting_ms=netting_ms)
    floor.quote("S", 9, 10)
    ada, bob = floor.target(300), floor.target(-200, "bob")
    floor.wait(220)
    assert floor.news() == orders
    for child in floor.children():
        floor.fill(child, price=11)
    floor.fail_over()
    assert (floor.outcome(ada), floor.outcome(bob), floor.stakes()) == (
        ("filled", 300),
        ("filled", 200),
        [300, -200],
    )
    assert floor.ledger.account.position("S").quantity == 100
    if netting_ms:
        assert (floor[ada].average_price, floor[bob].average_price) == (10, Decimal("9.5"))


def test_a_resting_order_is_withdrawn_before_its_quantity_is_netted():
    floor = Intending(netting_ms=0)
    floor.quote("S", 9, 10)
    ada = floor.target(300, limit="9.2")
    floor.accept()
    bob = floor.target(-300, "bob")
    floor.wait(220)
    assert (floor.news(), floor.stakes()) == (["buy 300@9.2", "cancel buy 300@9.2"], [0, 0])
    floor.fill(floor.children()[0], 100, status="cancelled")
    floor.wait(120)
    assert (floor.news(), floor.stakes(), floor[ada].state) == (["sell 100"], [300, -200], "filled")
    assert floor[bob].average_price == Decimal("9.2")


@pytest.mark.parametrize(("has_quote", "limit"), [(False, 10), (True, 8)])
def test_nothing_is_netted_without_a_price_that_the_market_and_both_limits_allow(has_quote, limit):
    floor = Intending(netting_ms=0)
    floor.quote("S", 9, 10) if has_quote else None
    floor.target(5, limit=limit), floor.target(-5, "bob", limit=7)
    assert (len(floor.news()), floor.stakes()) == (2, [0, 0])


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
    floor = Intending()
    floor.target(300, limit=10)
    floor.accept()
    floor.advise(Advice.buy(1, "S"))
    floor.target(-300, limit=10)
    floor.withdraw()
    assert floor.news() == ["buy 300@10", "buy 1", "cancel buy 300@10"]


def test_an_intention_for_an_unknown_venue_leaves_the_old_one_in_force():
    floor = Floor()
    old = floor.advise(Advice.target(5, "S", limit=10)).id
    floor.accept()
    new = floor.advise(Advice.target(9, "S", limit=10, venue="Z"))
    assert (new.state, floor[old].state, floor.news()) == ("denied", "working", ["X buy 5@10"])


def test_a_fill_that_is_taken_back_does_not_make_a_later_quote_larger():
    floor = Intending()
    floor.offer("9x100")
    first = floor.fill(floor.children()[0], 30)
    floor.offer("9x70")
    floor.report(first, "working", 0, correction=True)
    floor.withdraw()
    assert floor.news() == ["buy 100@9", "cancel buy 100@9", "buy 70@9"]


def test_a_new_quote_does_not_wait_for_the_cancel_of_one_that_it_could_not_trade_with():
    floor = Intending()
    floor.offer("9x100", "12x100")
    floor.accept()
    floor.offer("9x100 8x50", "13x100")
    assert floor.news()[2:] == ["buy 50@8", "cancel sell 100@12"]


def test_when_the_best_of_two_quotes_fills_the_other_stays_where_it_is():
    floor = Intending()
    floor.offer("10x100 9x100")
    floor.accept()
    for filled in (30, 100):
        floor.fill(floor.children()[0], filled)
    assert floor.news() == ["buy 100@10", "buy 100@9"]


def test_a_target_that_has_changed_sides_nets_nothing_until_its_old_order_is_gone():
    floor = Intending(netting_ms=0)
    floor.quote("S", 9, 10)
    floor.target(300, limit="9.2")
    floor.target(-100)
    floor.target(100, "bob", limit="9.5")
    assert floor.stakes() == [0, 0]
