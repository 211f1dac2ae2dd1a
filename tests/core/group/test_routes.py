"""Members who ask what an order would cost."""

from decimal import Decimal
from types import SimpleNamespace

import pytest

from tests.core.execution.algo_bench import AlgoBench
from tradenet.core.group import route_requests
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side
from tradenet.core.trading.instrument import Instrument
from tradenet.errors import BadInput, Refused


class Asking(AlgoBench):
    def __init__(self):
        super().__init__()
        self._replies = []
        context = SimpleNamespace(clock=self.clock, reply=lambda client, reply: self._replies.append(reply))
        self.route_requests = route_requests.RouteRequests(context, self.desk, self.algo_engine)
        self.show("X", asks="10x100"), self.show("Y", asks="12x100")

    def ask(self, quantity=200, limit=None, venues=(), **waiting):
        terms = (Instrument("S"), Side.BUY, Decimal(quantity), limit and Decimal(limit), venues)
        self.route_requests.add(1, q.AskRoute(1, *terms, **waiting))

    def answers(self):
        self.route_requests.review()
        replies, self._replies = self._replies, []
        return replies


@pytest.mark.parametrize(
    ("terms", "vwap", "orders"),
    [
        ({}, 11, [("X", 100, 10), ("Y", 100, 12)]),
        ({"limit": 11}, 10, [("X", 100, 10)]),
        ({"venues": ("Y",)}, 12, [("Y", 100, 12)]),
        ({"limit": 9}, None, []),
    ],
)
def test_a_route_is_answered_once_when_the_books_have_come_and_places_nothing(terms, vwap, orders):
    bench = Asking()
    bench.ask(**terms)
    assert bench.answers() == []
    bench.settle()
    [answer] = bench.answers()
    assert (answer.vwap, answer.orders, answer.is_best) == (vwap, orders, True)
    assert (set(answer.streams.values()), bench.answers(), bench.news()) == ({"open"}, [], [])


@pytest.mark.parametrize("moves", [False, True])
def test_one_who_waits_for_news_is_answered_when_there_is_some_or_after_the_hold(moves):
    bench = Asking()
    bench.ask(waits=True, heard=(Decimal(200), Decimal(11)))
    bench.settle()
    bench.clock.now_ms += q.ROUTE_HOLD_MS - 1
    assert bench.answers() == []
    if moves:
        bench.show("Y", asks="14x100")
    else:
        bench.clock.now_ms += 1
    assert [answer.vwap for answer in bench.answers()] == [12 if moves else 11]


def test_when_the_broker_is_lost_one_who_waits_is_told_that_there_is_no_route():
    bench = Asking()
    bench.ask(waits=True, heard=(Decimal(200), Decimal(11)))
    bench.settle()
    bench.hear(b.Disconnected("lost"))
    assert bench.answers() == [q.Routed(1, None, [], True, {"X": "failed", "Y": "failed"})]


def test_a_route_that_makes_no_sense_or_is_one_too_many_is_refused():
    bench = Asking()
    for terms, fault in (({"quantity": 0}, "quantity"), ({"limit": -1}, "limit"), ({"venues": ("Z",)}, "Z")):
        with pytest.raises((BadInput, Refused), match=fault):
            bench.ask(**terms)
    for _ in range(route_requests.MAX_HELD_REQUESTS):
        bench.ask()
    with pytest.raises(Refused, match="routes already"):
        bench.ask()
