"""What a client of the first release says and hears keeps its meaning."""

from decimal import Decimal

import pytest
from msgspec.structs import replace

from tests.core.trading.desk_bench import DeskBench
from tradenet.core.group.old_clients import for_old_client, from_old_client
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.limits import Limits


def test_an_order_that_a_split_has_changed_is_reported_with_the_terms_that_its_advisor_gave():
    bench = DeskBench()
    other, order = (bench.advise(Advice.buy(10, "A", limit=limit)) for limit in (5, 100))
    split = replace(order, advice=replace(order.advice, limit=Decimal(50)), original=order.advice)
    assert [each.advice.limit for each in for_old_client(q.Updates([other, split])).orders] == [5, 100]


@pytest.mark.parametrize(("currency", "keeps_prices"), [("USD", True), ("EUR", False)])
def test_prices_that_it_cannot_see_outlast_its_limits_unless_those_are_in_another_currency(
    currency, keeps_prices
):
    in_force = Limits(day_ends="17:00 UTC", prices={"XYZ": Decimal(1)})
    limits = from_old_client(q.SetLimits(1, Limits(currency=currency)), in_force).limits
    assert (limits.day_ends, bool(limits.prices)) == ("17:00 UTC", keeps_prices)
    assert from_old_client(q.AskLimits(2), in_force) == q.AskLimits(2)
