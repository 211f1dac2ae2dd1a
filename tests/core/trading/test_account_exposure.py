"""What the limits take the account to hold, with open orders and where the broker's list leaves doubt."""

import pytest

from tests.core.trading.account_bench import AccountBench
from tradenet.core.trading.advice import Advice

buy, sell = Advice.buy, Advice.sell


@pytest.mark.parametrize("order", [buy, sell])
def test_an_order_that_is_cancelled_after_a_fill_leaves_room_for_exactly_its_rest(order):
    account = AccountBench({"S": 0}, {"S": 10}, max_position=100)
    first = account.execute(account.advise(order(100, "S", limit=10)), 10, quantity=40)
    assert account.verdict(order(1, "S")) == "max_position"
    account.report(first, "cancelled", 40, 10)
    assert [account.verdict(order(each, "S")) for each in (61, 60)] == ["max_position", "sent"]


@pytest.mark.parametrize(("order", "sign"), [(buy, 1), (sell, -1)])
def test_a_change_in_the_list_counts_against_the_limits_before_it_is_adopted(order, sign):
    account = AccountBench({"S": 0}, {"S": 10}, max_position=100)
    account.advise(order(1, "S", limit=10))  # While it is in flight, no list is adopted.
    assert account.statement.gross_exposure == 10
    account.hold("S", 60 * sign)
    account.wait(1200)
    assert (account.position(), account.statement.gross_exposure) == (0, 600)
    assert account.verdict(order(41, "S")) == "max_position"


@pytest.mark.parametrize(("is_in_doubt", "verdict"), [(False, "sent"), (True, "max_gross_exposure")])
@pytest.mark.parametrize(("side", "turning", "held"), [("buy", sell, 100), ("sell", buy, -100)])
def test_above_the_gross_limit_a_position_may_be_turned_round_only_if_it_is_not_in_doubt(
    is_in_doubt, verdict, side, turning, held
):
    account = AccountBench({"S": 0}, {"S": 10}, max_gross_exposure=500)
    account.hold("S", held)
    account.wait(1200)
    account.is_listing = False
    if is_in_doubt:  # This may be the trade that the list has shown, or a second one.
        account.manual("M", side, 100, filled=100, price=10)
    assert (account.position(), account.verdict(turning(110, "S"))) == (held, verdict)
