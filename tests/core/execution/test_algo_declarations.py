"""What a type checker, the wire or the public API must spell out agrees with what `algo_plan` declares."""

import inspect

import pytest

import tradenet
from tradenet.core.execution.algo_engine import IMPLEMENTATIONS
from tradenet.core.group.protocol.requests import Replace
from tradenet.core.trading.algo_plan import REPLACEABLE_TERMS, TERMS, Algo, Plan, PlanOptions


def test_every_algorithm_is_implemented_and_takes_only_terms_that_a_plan_can_hold():
    assert set(IMPLEMENTATIONS) == set(Algo) - {Algo.TARGET}
    taken = {name for algo in Algo for name in (*algo.spec.needs, *algo.spec.allows)}
    assert taken == set(Plan.__struct_fields__) - {"algo", "venue"}


def test_a_type_checker_is_shown_every_term():
    assert list(PlanOptions.__annotations__) == ["algo", *TERMS]


@pytest.mark.parametrize("group", ["Group", "BlockingGroup"])
def test_the_request_and_the_api_can_carry_every_term_that_a_replacement_may_change(group):
    parameters = inspect.signature(getattr(tradenet, group).replace).parameters
    assert (
        TERMS.keys() & parameters.keys()
        == TERMS.keys() & set(Replace.__struct_fields__)
        == REPLACEABLE_TERMS.keys()
    )
