from decimal import Decimal

from tests.core.group.stories import ask, group
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.advice import Advice, Side
from tradenet.core.trading.instrument import Instrument


def test_cancelling_a_child_cancels_its_parent_which_would_place_another():
    world = group(has_parents=True)
    advisor, advice = world.advisor, Advice.buy(5, "S", algo="join", limit=1, id="p")
    # The audits know only a storm's parents.
    world.auditor.parents.accepted = world.auditor.told = lambda order: None
    advisor.post("p", q.Advise(advice, world.timeline.wall_ms))
    world.run_until(lambda: world.broker.orders, "its child", 3000)
    advisor.cancel("p~1")
    world.timeline.run(1000)
    assert (advisor.orders["p"].state, len(world.broker.orders)) == ("cancelled", 1)


def test_a_route_request_with_a_number_that_cannot_be_compared_is_refused():
    world = group()
    terms = (Instrument("S"), Side.BUY, Decimal(1), None, (), True, (Decimal("sNaN"), None))
    answer = ask(world, lambda call: q.AskRoute(call, *terms), world.advisor, 5000)
    assert "not in exact numbers" in answer.reason
