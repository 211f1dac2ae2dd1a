import random

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.builds import BUILDS, built
from tradenet.errors import BrokenInvariant

ids, prices, sizes = st.integers(0, 25).map(lambda n: (n - 9) * 61), st.integers(-3, 12), st.integers(1, 9)


class AgainstAList(RuleBasedStateMachine):
    """The reference is a list of [id, is_bid, price, size] in order of arrival, sorted when it is read."""

    def __init__(self, build):
        super().__init__()
        self.book, self.orders = built("tradenet.core.market.book", build).Book(), []
        self.matching = built("tradenet.core.market.matching", build)

    def queue(self, is_bid):
        side = [order for order in self.orders if order[1] == is_bid]
        return sorted(side, key=lambda order: -order[2] if is_bid else order[2])

    def take_from(self, order_id, size):
        for order in self.orders:
            if order[0] == order_id:
                taken = min(size, order[3])
                order[3] -= taken
                self.orders = [order for order in self.orders if order[3]]
                return taken
        return 0

    @rule(orders=st.lists(st.tuples(ids, st.booleans(), prices, sizes), max_size=5))
    def add(self, orders):
        for order in orders:
            if all(known[0] != order[0] for known in self.orders):
                self.book.add(*order)
                self.orders.append(list(order))

    @rule(order_id=ids, size=sizes)
    def reduce(self, order_id, size):
        assert self.book.reduce(order_id, size) == self.take_from(order_id, size)

    @rule(order_id=ids)
    def remove(self, order_id):
        assert self.book.remove(order_id) == self.take_from(order_id, 100)

    @precondition(lambda self: self.orders)
    @rule(index=ids, size=sizes)
    def requeue(self, index, size):
        order = self.orders.pop(index % len(self.orders))
        self.orders.append([*order[:3], size])
        self.book.requeue(order[0], size)

    @rule(is_buy=st.booleans(), size=st.integers(1, 30), limit=st.none() | prices)
    def trade(self, is_buy, size, limit):
        expected, left = [], size
        for order_id, _, price, _ in self.queue(not is_buy):
            if left and (limit is None or (price <= limit if is_buy else price >= limit)):
                expected.append((order_id, price, self.take_from(order_id, left)))
                left -= expected[-1][2]
        cost = (
            size - left,
            sum(price * taken for _, price, taken in expected),
            expected[-1][1] if expected else None,
        )
        assert self.book.side(not is_buy).cost(size, limit) == cost
        assert self.matching.can_fill(self.book, is_buy, size, limit) == (left == 0)
        assert self.matching.take(self.book, is_buy, size, limit) == expected

    @rule(is_bid=st.booleans(), low=prices, high=prices)
    def volume_between(self, is_bid, low, high):
        expected = sum(order[3] for order in self.queue(is_bid) if low <= order[2] <= high)
        assert self.book.side(is_bid).volume_between(low, high) == expected

    @precondition(lambda self: self.orders)
    @rule(index=ids)
    def place_in_the_queue(self, index):
        order = self.orders[index % len(self.orders)]
        ahead = [other[3] for other in self.orders[: self.orders.index(order)] if other[1:3] == order[1:3]]
        assert self.book.place_of(order[0]) == (len(ahead), sum(ahead))

    @invariant()
    def agrees(self):
        assert len(self.book) == len(self.orders)
        for is_bid in (True, False):
            ladder, queue = self.book.side(is_bid), self.queue(is_bid)
            seen = [[order.id, is_bid, level.price, order.size] for level in ladder for order in level]
            assert seen == queue
            assert [level.price for level in ladder] == list(dict.fromkeys(order[2] for order in queue))
            for price in range(-3, 13):
                assert ladder.volume_at(price) == sum(order[3] for order in queue if order[2] == price)


@pytest.mark.parametrize("build", BUILDS)
def test_the_book_agrees_with_a_list(build):
    built("tradenet.core.market.book", build)
    run_state_machine_as_test(
        lambda: AgainstAList(build), settings=settings(max_examples=60, stateful_step_count=40, database=None)
    )


@pytest.fixture(params=BUILDS)
def book(request):
    return built("tradenet.core.market.book", request.param).Book()


def depth(level):
    return 0 if level.parent is None else 1 + depth(level.parent)


def test_levels_that_come_in_order_and_go_at_random_leave_the_tree_shallow(book):
    prices = list(range(10**7, 4097 * 10**7, 10**7))
    for price in prices:
        book.add(price, False, price, 1)
    assert max(map(depth, book.asks)) < 40  # Twelve would be perfect, and 4095 a list.
    random.Random(0).shuffle(prices)
    assert [book.remove(price) for price in prices[:3000]] == [1] * 3000
    assert [level.price for level in book.asks] == sorted(prices[3000:])
    assert max(map(depth, book.asks)) < 35
    book.clear()
    assert (len(book), book.asks.best) == (0, None)


def test_numbers_beyond_a_machine_word_are_exact(book):
    for n in range(200):
        book.add(2**64 + n, True, 10**18, 10**17)
    assert book.bids.cost(10**30) == (200 * 10**17, 200 * 10**35, 10**18)
    assert book.remove(2**64 + 7) == 10**17


def test_adding_an_id_twice_is_a_broken_invariant(book):
    book.add(1, True, 5, 1)
    with pytest.raises(BrokenInvariant):
        book.add(1, False, 6, 1)
