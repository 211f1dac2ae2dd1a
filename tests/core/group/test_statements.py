"""The account as it is now, as the Queen states it."""

import pytest

from tests.core.trading.account_bench import AccountBench
from tradenet.core.trading import broker_messages as b


@pytest.mark.parametrize(("dated_ms", "is_known"), [(0, False), (1, True)])
def test_a_price_has_an_age_however_old_it_is_unless_it_has_no_date(dated_ms, is_known):
    account = AccountBench({"S": 10})
    account.price("S", 101, source=b.Source.DELAYED, age_ms=account.clock.wall_ms - dated_ms)
    line = account.line()
    assert (line.mark, line.mark_age_ms) == (101, account.clock.wall_ms - dated_ms if is_known else None)


@pytest.mark.parametrize(("moved_ms", "age_ms"), [(1, 1), (0, 0), (-1, None)])
def test_a_price_has_no_age_while_the_clock_is_set_back_before_it(moved_ms, age_ms):
    account = AccountBench({"S": 10})
    account.price("S", 101, source=b.Source.DELAYED)
    account.clock.wall_ms += moved_ms
    assert account.line().mark_age_ms == age_ms
