from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.core.trading.desk_bench import DeskBench
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.state.account_exposure import Position


def test_selling_through_zero_realizes_the_long_and_opens_a_short_at_the_new_price():
    position = Position(Instrument("A"))
    for quantity, price in [(100, 10), (100, 12), (-250, 13)]:
        position.trade(Decimal(quantity), Decimal(price))
    assert (position.quantity, position.realized, position.cost) == (-50, 400, -650)


@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(1, 9999))), st.sampled_from([1, 100]))
def test_realized_and_unrealized_profit_add_up_to_the_change_in_wealth(trades, multiplier):
    position, cash, mark = Position(Instrument("A", multiplier=multiplier)), Decimal(0), Decimal("12.34")
    for quantity, cents in trades:
        position.trade(Decimal(quantity), Decimal(cents) / 100)
        cash -= Decimal(quantity * cents * multiplier) / 100
    value = position.value(mark)
    assert value - position.day_basis == value + cash
    assert abs(position.realized + value - position.cost - (value + cash)) < Decimal("1e-15")


@pytest.mark.parametrize("first_asked_at", range(6))
def test_open_orders_add_up_alike_whenever_they_are_first_asked_about(first_asked_at):
    def ask():
        ledger = bench.ledger
        pending = ledger.account.pending("A", Side.BUY)
        return pending.quantity, pending.value, [order.id for order in ledger.unsettled.of("ada", "A")]

    bench = DeskBench()
    steps = [
        lambda: bench.advise(Advice.buy(10, "A", limit=5, id="part")),
        lambda: bench.advise(Advice.buy(7, "A", limit=4, id="gone")),
        lambda: bench.report(bench["part"], "working", 4, 5),
        lambda: bench.report(bench["gone"], "cancelled"),
        lambda: bench.advise(Advice.buy(1, "A", limit=3, id="sent")),
    ]
    steps.insert(first_asked_at, ask)
    for step in steps:
        step()
    assert ask() == (7, 33, ["sent"])
