from decimal import Decimal

import pytest

from tradenet.core.market.ticks_and_fees import Fees, round_to_tick


@pytest.mark.parametrize(("price", "buy", "sell"), [(103, 100, 105), (105, 105, 105), (-2, -5, 0)])
def test_rounding_never_worsens_a_price(price, buy, sell):
    assert (round_to_tick(price, 5, is_buy=True), round_to_tick(price, 5, is_buy=False)) == (buy, sell)


def test_a_taker_pays_a_maker_may_be_paid_and_an_order_owes_the_minimum():
    fees = Fees(Decimal("0.003"), Decimal("0.01"), Decimal(1), maker_per_share=Decimal("-0.002"))
    taken, made = (fees.of_fill(Decimal(100), Decimal(50), is_maker) for is_maker in (False, True))
    assert (taken, made) == (Decimal("0.8"), Decimal("0.3"))
    assert (fees.of_order(taken), fees.of_order(2 * taken)) == (1, Decimal("1.6"))
    assert Fees().of_order(Decimal(-1)) == -1
