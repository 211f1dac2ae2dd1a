"""What `doctor` is told of an account that would have opening orders denied, and the bounds on its size."""

import pytest

from tests.core.trading.account_bench import AccountBench, exact
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk import contract_details, order_approval
from tradenet.errors import Refused

buy, sell = Advice.buy, Advice.sell


@pytest.mark.parametrize(
    ("key", "reached", "text"),
    [
        ("max_position", 10, "S is at -10, of 10, and can only shrink"),
        ("max_gross_exposure", 1100, "the account could hold 1100, of 1100"),
        ("max_daily_loss", 100, "today's loss of 100 has reached 100"),
    ],
)
@pytest.mark.parametrize("prefix", ["", "symbol.S."])
def test_a_limit_is_named_with_its_table_once_the_account_has_reached_it(key, reached, text, prefix):
    for most, obstacles in ((reached, [f"{prefix}{key}: {text}"]), (reached + 1, [])):
        account = AccountBench(
            {"S": -10}, {"S": 100}, **({"symbol": {"S": {key: most}}} if prefix else {key: most})
        )
        account.price("S", 110)
        assert account.statement.obstacles == obstacles


def test_a_halt_is_an_obstacle_and_a_missing_price_only_where_a_limit_needs_it():
    account = AccountBench({"JUNK": 1})
    assert account.statement.obstacles == []
    account.set_limits(advisor={"ada": {"max_daily_loss": 1}})
    account.desk.halt("by olga")
    assert [each.partition(":")[0] for each in account.statement.obstacles] == ["halted", "unpriced"]


def test_with_as_many_open_orders_as_it_takes_a_group_can_still_close(monkeypatch):
    monkeypatch.setattr(order_approval, "MAX_OPEN_ORDERS", 2)
    account = AccountBench({"S": 10}, {"S": 100})
    states = [account.advise(each).state for each in (*[buy(1, "S", limit=1)] * 3, sell(10, "S"))]
    assert states == ["sent", "sent", "denied", "sent"]


def test_with_as_many_parents_as_it_runs_a_group_still_lets_an_intention_be_changed(monkeypatch):
    monkeypatch.setattr(order_approval, "MAX_PARENTS", 1)
    account = AccountBench(prices={"S": 100})
    advice = (
        Advice.target(5, "S", limit=1),
        buy(1, "S", algo="join", limit=1),
        Advice.target(6, "S", limit=1),
    )
    assert [account.advise(each).is_open for each in advice] == [True, False, True]


@pytest.mark.parametrize(
    ("make", "limit", "rounded"),
    [
        (buy, "3.1", "3.25"),
        (sell, "3.1", "3"),
        (sell, "2.99", "2.95"),
        (buy, "3", "3"),
        (sell, "0.01", "0.05"),
    ],
)
def test_a_stops_child_is_put_on_the_tick_towards_a_trade_and_never_at_zero(make, limit, rounded):
    advice = make(1, "S", limit=limit)
    listing = b.Listing(advice.instrument, ticks=((exact(0), exact("0.05")), (exact(3), exact("0.25"))))
    assert contract_details.on_tick(advice, listing).limit == exact(rounded)


def test_only_an_algorithm_that_is_running_can_be_paused():
    account = AccountBench()
    plain, ended = account.advise(buy(1, "S")).id, account.start("buy", 1, "take", limit=1)
    account.fill(account.children(ended)[0])
    for id, why in (
        (account.submit(buy(1, "S", algo="join", limit=1)), "not been decided"),
        (plain, "an ordinary order"),
        (ended, "is filled"),
        ("nobody", "no order with the id"),
    ):
        with pytest.raises(Refused, match=why):
            account.desk.pause(id, True, "ada")
