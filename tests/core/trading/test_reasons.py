"""A journalled reason keeps its type. The texts here are those that the first release wrote."""

import pytest

from tests.core.trading.account_bench import AccountBench
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk.limit_declaration import limit
from tradenet.core.trading.reasons import Cause, Reason
from tradenet.errors import BrokenInvariant


@pytest.mark.parametrize(
    ("text", "cause", "name"),
    [
        ("no market data: the broker shows no price", Cause.NO_MARKET_DATA, ""),
        ("the broker has not accounted for a~1", Cause.CHILD_UNKNOWN, ""),
        ("the broker refused to cancel it (too late)", Cause.CANCEL_REFUSED, ""),
        ("symbol.BRK.B.max_order_value: there is no price for BRK.B", Cause.NO_PRICE, "max_order_value"),
        ("advisor.ada.max_position: with its open orders, S could be 9 long", Cause.OTHER, "max_position"),
        ("held up by max_position", Cause.OTHER, ""),
        ("halted: no market data", Cause.OTHER, ""),
        ("", Cause.OTHER, ""),
    ],
)
def test_a_stored_text_is_read_as_its_type(text, cause, name):
    assert Reason.read(text) == Reason(text, cause, name)


def test_a_denial_is_read_back_as_it_was_made():
    account = AccountBench({"JUNK": 1}, advisor={"ada": {"max_gross_exposure": 10}})
    denied = account.advise(Advice.buy(1, "S", limit=1))
    made = account.desk.approval.objection(account.desk.approval.risk_input(denied))
    assert (made.cause, made.will_pass) == (Cause.NO_PRICE, True)
    assert made.heading == "advisor.ada.max_gross_exposure"
    assert Reason.read(denied.reason) == made._replace(will_pass=False)


def test_a_limit_that_no_limits_file_could_set_cannot_be_declared():
    with pytest.raises(BrokenInvariant, match="max_leverage is a field of Bounds"):

        @limit()
        def max_leverage(case, most):
            return None
