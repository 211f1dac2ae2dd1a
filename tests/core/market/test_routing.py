import random
from decimal import Decimal
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.builds import BUILDS, built
from tests.core.market.exhaustive import book_of, exhaustive, orders_at
from tradenet.core.trading.advice import Side
from tradenet.core.trading.venues import Rounding, Venue
from tradenet.errors import BadInput

D = Decimal
BUY, SELL = Side.BUY, Side.SELL
M = 1_000_000
TABLE_2_ASKS = [("1.3506", M), ("1.3507", 3 * M), ("1.3508", 5 * M), ("1.3509", 10 * M)]
TABLE_5 = [("1.3505", M // 2), ("1.3506", 3 * M)]
TABLE_6 = [("1.3506", M), ("1.3507", 3 * M), ("1.3508", 5 * M)]


def route(books, quantity, limit=None, side=BUY, venues=None):
    return book_of(side, books).route(side, D(quantity), limit and D(limit), venues)


def legs(route):
    return [f"{leg.venue} {leg.quantity:f} at {leg.price:f}" for leg in route.orders]


def test_a_limit_book_is_taken_level_by_level_as_in_table_3():
    found = route([(Venue("A"), TABLE_2_ASKS)], 2 * M)
    assert (found.vwap, found.cost, legs(found)) == (D("1.35065"), 2_701_300, ["A 2000000 at 1.3507"])


def test_a_banded_book_prices_the_whole_order_at_its_band_as_in_table_4():
    found = route([(Venue("A", is_banded=True), TABLE_2_ASKS)], 2 * M)
    assert (found.vwap, legs(found)) == (D("1.3507"), ["A 2000000 at 1.3507"])


def test_a_vwap_priced_order_names_its_average():
    assert legs(route([(Venue("A", is_vwap_priced=True), TABLE_2_ASKS)], 2 * M)) == ["A 2000000 at 1.35065"]


def test_limit_books_merge_as_in_table_7():
    book = book_of(BUY, [(Venue("A"), TABLE_5), (Venue("B"), TABLE_6)])
    assert [(str(price), size, venue) for price, size, venue in book.merged(False)] == [
        ("1.3505", M // 2, "A"),
        ("1.3506", 3 * M, "A"),
        ("1.3506", M, "B"),
        ("1.3507", 3 * M, "B"),
        ("1.3508", 5 * M, "B"),
    ]


def test_a_banded_book_converts_as_in_table_8():
    book = book_of(BUY, [(Venue("B", is_banded=True), TABLE_6)])
    assert list(book.converted("B", False)) == [
        (D("1.3506"), M),
        (D("1.35075"), 2 * M),
        (D("1.35095"), 2 * M),
    ]


def test_converted_levels_price_a_whole_band_as_in_table_9_but_not_a_part_as_in_table_10():
    book = book_of(BUY, [(Venue("B", is_banded=True), TABLE_6)])
    (first, _), (second, _), _ = book.converted("B", False)
    assert book.route(BUY, D(3 * M)).vwap == (first + 2 * second) / 3 == D("1.3507")
    assert (first + second) / 2 == D("1.350675")
    assert book.route(BUY, D(2 * M)).vwap == D("1.3507")


def test_a_cheaper_large_band_is_merged_after_the_small_one_that_it_builds_on():
    book = book_of(BUY, [(Venue("A"), [(11, 5)]), (Venue("B", is_banded=True), [(12, 1), (10, 2)])])
    assert book.merged(False) == [(11, 5, "A"), (12, 1, "B"), (8, 1, "B")]


XSTO_ASKS = [("10.01", 1000), ("10.05", 2000), ("10.06", 3000)]
CHIX_ASKS = [("10.01", 1000), ("10.04875", 2000), ("10.068125", 4000)]


@pytest.mark.parametrize(
    ("venues", "orders"),
    [(None, ["XSTO 1000 at 10.01", "CHIX 1000 at 10.01"]), (["CHIX"], ["CHIX 1000 at 10.01"]), ([], [])],
)
def test_the_take_of_section_6_1_2_goes_to_the_venues_that_are_not_excluded(venues, orders):
    books = [(Venue("XSTO"), XSTO_ASKS), (Venue("CHIX"), CHIX_ASKS)]
    assert legs(route(books, 2000, "10.01", venues=venues)) == orders


@pytest.mark.parametrize(("least", "orders"), [(500, ["CHIX 100 at 9.99"]), (100, ["XSTO 100 at 10"])])
def test_the_sale_of_section_6_1_2_passes_over_a_better_venue_whose_minimum_is_too_large(least, orders):
    xsto = Venue("XSTO", min_quantity=D(least)), [("10.00", 1000), ("9.98", 2000)]
    assert legs(route([xsto, (Venue("CHIX"), [("9.99", 1000), ("9.96", 2000)])], 100, "9.98", SELL)) == orders


def test_the_best_price_is_passed_over_if_taking_it_all_would_strand_the_rest():
    books = [(Venue("A"), [(10, 90)]), (Venue("B", min_quantity=D(50)), [(11, 100)])]
    assert legs(route(books, 100)) == ["A 50 at 10", "B 50 at 11"]


def test_a_priority_decides_only_between_equal_costs():
    books = [(Venue("A"), [(10, 5), (11, 5)]), (Venue("B", priority=1), [(11, 5)])]
    assert legs(route(books, 7)) == ["B 2 at 11", "A 5 at 10"]


@pytest.mark.parametrize(
    ("quantity", "orders"),
    [("150", ["A 49 at 9", "B 101 at 10"]), ("150.5", ["A 50.4 at 9", "B 100.1 at 10"])],
)
def test_a_band_is_entered_by_the_last_decimal_place_in_use(quantity, orders):
    books = [(Venue("A"), [(9, 60)]), (Venue("B", is_banded=True), [(12, 100), (10, 300)])]
    assert legs(route(books, quantity)) == orders


def test_a_scale_makes_no_fraction_of_a_whole_book():
    books = [(Venue("A", scale=D("1.5")), [(10, 3)]), (Venue("B"), [(11, 9)])]
    assert legs(route(books, 6)) == ["A 4 at 10", "B 2 at 11"]


def test_a_fractional_lot_is_used_where_the_book_is_fractional():
    assert legs(route([(Venue("A", lot=D("0.25")), [(10, "0.8")])], 1)) == ["A 0.75 at 10"]


@pytest.mark.parametrize(
    ("rounding", "side", "other", "price"),
    [
        ("bank", BUY, "10.05", "10.02"),
        ("bank", BUY, "10.07", "10.04"),
        ("fair", BUY, "10.05", "10.03"),
        ("fair", SELL, "10.05", "10.03"),
        ("fair", BUY, "10.048", "10.02"),
        ("market", BUY, "10.042", "10.03"),
        ("market", SELL, "10.058", "10.02"),
        ("none", BUY, "10.05", "10.025"),
        ("none", BUY, "10.00000001", "10.00000001"),
        ("none", SELL, "10.00000001", "10"),
    ],
)
def test_an_average_is_rounded_as_its_venue_says(rounding, side, other, price):
    venue = Venue("A", is_vwap_priced=True, tick=D("0.01"), rounding=Rounding(rounding))
    assert legs(route([(venue, [(10, 1), (other, 1)])], 2, side=side)) == [f"A 2 at {price}"]


def test_an_order_shrinks_until_its_rounded_price_is_within_the_limit():
    venue = Venue("A", is_vwap_priced=True, tick=D("0.01"), rounding=Rounding.MARKET)
    assert legs(route([(venue, [("10.00", 10), ("10.015", 90)])], 100, "10.015")) == ["A 30 at 10.01"]


def test_the_largest_order_at_the_largest_price_is_exact():
    found = route([(Venue("A", is_banded=True), [("999999999.99999999", "1e30")])], "999999999.99999999")
    assert f"{found.cost:f}" == "999999999999999980.0000000000000001"


@pytest.mark.parametrize(("quantity", "limit"), [("-1", None), ("NaN", None), ("1e-9", None), ("1", "-5")])
def test_a_question_that_makes_no_sense_is_refused(quantity, limit):
    with pytest.raises(BadInput):
        route([(Venue("A"), [(10, 1)])], quantity, limit)


prices = st.integers(1000, 1007).map(lambda cents: D(cents) / 100)


@st.composite
def small_books(draw):
    books = []
    for name in "ABCD"[: draw(st.integers(1, 4))]:
        venue = Venue(
            name,
            is_banded=draw(st.booleans()),
            priority=draw(st.integers(0, 2)),
            scale=D(draw(st.sampled_from(["1", "1", "1.5", "0.5"]))),
            min_quantity=D(draw(st.sampled_from([0, 0, 2, 3, 5]))),
            lot=draw(st.sampled_from([None, None, D(2), D(3), D(4), D("0.5")])),
            tick=draw(st.sampled_from([None, D("0.02")])),
            is_vwap_priced=draw(st.booleans()),
            rounding=draw(st.sampled_from(Rounding)),
        )
        level = st.tuples(prices, st.integers(1, 8 if venue.is_banded else 3))
        books.append((venue, draw(st.lists(level, max_size=4, unique_by=lambda each: each[venue.is_banded]))))  # noqa: B023
    return books


@settings(max_examples=400)
@given(small_books(), st.sampled_from(Side), st.integers(0, 20), st.none() | prices)
def test_routing_equals_an_exhaustive_search(books, side, quantity, limit):
    found = route(books, quantity, limit, side)
    assert (found.quantity, found.cost, found.orders) == exhaustive(side, books, quantity, limit)
    assert found.is_best


def best_by_table(books, quantity):
    """Dynamic programming over every whole quantity: too slow to trade on, but exact at any depth."""
    table = {0: 0}
    for venue, levels in books:
        orders = [(size, int(cost * 100)) for size, cost, _ in orders_at(venue, levels, BUY, quantity, None)]
        for total, cost in list(table.items()):
            for size, added in orders:
                if total + size <= quantity and cost + added < table.get(total + size, 10**18):
                    table[total + size] = cost + added
    return max(table), D(table[max(table)]) / 100


@pytest.mark.parametrize("seed", range(12))
def test_venues_of_fifty_levels_are_routed_as_a_table_of_every_quantity_has_it(seed):
    chance, books = random.Random(seed), []
    for name in "ABCDEF":
        is_banded, lot = name < "E" and chance.random() < 0.7, chance.choice([None, None, D(5), D(10)])
        cents, sizes = chance.sample(range(1000, 1100), 50), [chance.randint(1, 4) for _ in range(50)]
        cents = [cents, sorted(cents), sorted(cents, reverse=True)][seed % 3]
        levels = zip(
            [D(each) / 100 for each in cents], accumulate(sizes) if is_banded else sizes, strict=True
        )
        venue = Venue(name, is_banded, min_quantity=D(chance.choice([0, 20, 60])), lot=lot)
        books.append((venue, list(levels)))
    found = route(books, quantity := chance.randint(50, 400))
    assert (found.quantity, found.cost, found.is_best) == (*best_by_table(books, quantity), True)


def bands_on_one_line(venues):
    """Every band's top costs the same for each unit added, so that no bound tells one from another."""
    bands = [(round(D("1.36") - D(10_000) / (M * n), 8), M * n) for n in range(1, 51)]
    return [(Venue(f"V{n}", is_banded=True), bands) for n in range(venues)]


def test_four_venues_are_exact_even_where_bounds_prune_nothing():
    found = route(bands_on_one_line(4), 100 * M + M // 2)
    assert (found.quantity, found.is_best) == (100 * M + M // 2, True)
    assert sorted(leg.quantity for leg in found.orders)[-1] == 49 * M + M // 2  # The mildest part of a band.


def test_beyond_the_bound_of_work_the_allocation_is_valid_and_says_that_it_may_not_be_the_best():
    books = bands_on_one_line(12)
    found = route(books, 300 * M + M // 2)
    assert (found.quantity, found.is_best) == (300 * M + M // 2, False)
    for leg in found.orders:
        assert leg.price == next(price for price, top in books[0][1] if top >= leg.quantity)
    assert sum(leg.quantity * leg.price for leg in found.orders) == found.cost


def test_an_odd_remainder_is_not_handed_round_among_many_round_lot_venues():
    books = [(Venue(f"V{n}", lot=D(100)), [(10, 5_050), (11, 9_000)]) for n in range(30)]
    found = route([*books, (Venue("ODD"), [(9, 70), (12, 500)])], 100_050)
    assert (found.cost, found.is_best, legs(found)[-1]) == (1_000_450, True, "ODD 50 at 9")


@pytest.mark.parametrize("build", BUILDS)
def test_the_corners_hold_the_allocation_that_the_search_finds(build):
    cost_curves, enumeration, search = (
        built(f"tradenet.core.market.{name}", build)
        for name in ("cost_curves", "allocation_enumeration", "allocation_search")
    )
    chance = random.Random(1)
    for _ in range(500):
        step, curves = chance.choice([1, 1, 3]), []
        for _ in range(chance.randint(2, 4)):
            curves.append(curve := cost_curves.Curve(step, chance.choice([0, 4]), 100))
            tops = [0, *sorted(chance.sample(range(1, 25), 4))]
            for at in sorted(chance.sample(range(4), chance.randint(2, 4))):
                curve.add(tops[at] + 1, tops[at + 1], chance.choice([0, 0, 5]), chance.randint(0, 3))
        quantity = chance.randint(1, 60)
        tried = enumeration.Corners(curves, cost_curves.Allocation([0] * len(curves), 0, 0)).best_of(quantity)
        assert tried.shares == search.best_allocation(curves, quantity)[0].shares
