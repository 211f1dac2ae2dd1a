import pytest

from tests.core.trading.account_bench import AccountBench
from tradenet.core.trading.advice import Advice

buy = Advice.buy


@pytest.mark.parametrize("term", ["quantity", "limit", "stop"])
@pytest.mark.parametrize("step", [-1, 1])
def test_an_order_that_differs_in_size_or_in_a_price_is_no_repeat_and_ends_the_run(term, step):
    account = AccountBench(prices={"S": 3}, max_repeats=1)
    terms = {"quantity": 5, "limit": 8, "stop": 5}
    first, other = buy(symbol="S", **terms), buy(symbol="S", **terms | {term: terms[term] + step})
    verdicts = [account.verdict(each) for each in (first, other, first, first)]
    assert verdicts == ["sent", "sent", "sent", "max_repeats"]


@pytest.mark.parametrize("limit", ["max_repeats", "max_orders_per_second"])
def test_a_limit_on_repeats_or_on_the_rate_counts_from_when_it_is_set(limit):
    account, advice = AccountBench(prices={"S": 5}), buy(1, "S", limit=5)
    assert [account.verdict(advice) for _ in range(3)] == ["sent"] * 3
    account.set_limits(**{limit: 2})
    assert [account.verdict(advice) for _ in range(3)] == ["sent", "sent", limit]
