import pytest

from tradenet.core.trading.advice import Advice
from tradenet.errors import BadInput


@pytest.mark.parametrize("side", ["bids", "asks"])
@pytest.mark.parametrize("given", [9, (9, 100), "91", ["91"], [(9,)], [(9, 100, 1)], [(9, 100), None]])
def test_quotes_that_are_not_pairs_of_a_price_and_a_quantity_are_refused(side, given):
    with pytest.raises(BadInput, match=f"{side} must be a list of pairs"):
        Advice.quotes("S", **{side: given})


@pytest.mark.parametrize("form", [list, dict, iter, lambda pairs: [list(pair) for pair in pairs]])
def test_quotes_in_any_order_and_any_collection_are_put_best_first(form):
    plan = Advice.quotes("S", bids=form([(8, 1), (9, 2)]), asks=form([(12, 3), (11, 4)])).plan
    assert (plan.bids, plan.asks) == (((9, 2), (8, 1)), ((11, 4), (12, 3)))
