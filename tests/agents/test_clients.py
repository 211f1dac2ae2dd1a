"""A venue's clients among the agents."""

from decimal import Decimal
from statistics import fmean

import pytest

from tests.agents.test_scenarios import config, without
from tests.backtest.scripts import MOVING_AVERAGE, script
from tradenet.agents.scenario import read_scenario
from tradenet.backtest import run
from tradenet.core.trading.advice import Side
from tradenet.errors import BadInput
from tradenet.exchange.agent_market import Agents
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import OrderRequest
from tradenet.exchange.replay_pace import Pace
from tradenet.strategy import load

SECOND = 10**9


class AgentsDriver:
    def __init__(self, scenario, seconds=None):
        scenario = read_scenario(scenario)
        self.engine = MatchingEngine.over(
            Agents(scenario, None, SECOND, list(scenario.markets), ["X"], seconds)
        )
        self.count = 0

    def place(self, side, quantity, limit=None, **terms):
        self.count += 1
        limit = limit and Decimal(limit)
        self.engine.place(
            OrderRequest("a", str(self.count), "s", "X", Side(side), Decimal(quantity), limit, **terms)
        )
        return lambda number=str(self.count): self.engine.find("a", number)

    def wait(self, seconds):
        until_ns = self.engine.now_ns + int(seconds * SECOND)
        while self.engine.now_ns < until_ns:
            self.engine.advance(until_ns)

    @property
    def price(self):
        quote = self.engine.quote("X")
        return (quote.bid.price + quote.ask.price) / 2


def test_a_large_order_moves_the_price_beyond_where_it_would_have_been():
    quiet, moved = AgentsDriver(config("crowd")), AgentsDriver(config("crowd"))
    assert moved.place("buy", 10_000)().filled == 10_000
    for driver in (quiet, moved):
        driver.wait(2)
    assert moved.price > quiet.price + Decimal("0.03")


def test_the_crowds_book_does_not_thicken_with_time():
    world, _ = read_scenario(config("crowd")).build()
    early, late = (world.run(seconds) or len(world.books["STOCK"].book) for seconds in (100, 400))
    assert late < 1.5 * early


def believer(**terms):
    table = {"fundamental_value": {"value": 100, "interval": 1, "volume": 3}, **terms}
    return {"warm_up": 0, "market": {"A": {}}, "link": {"wire": {"down": 5}}, "trader": {"one": table}}


def test_an_agent_takes_a_clients_resting_order_at_its_own_price_until_it_is_cancelled():
    driver = AgentsDriver(believer())
    order = driver.place("sell", 10, "99.995")
    driver.wait(2)
    driver.engine.cancel(order())
    driver.wait(2)
    assert (order().filled, order().average_price, order().state) == (6, Decimal("99.995"), "cancelled")


def test_a_distant_agent_sees_a_clients_order_only_after_its_latency():
    driver = AgentsDriver(believer(link="wire"))
    driver.wait(0.9)
    order = driver.place("sell", 10, 99)
    driver.wait(5)
    assert order().filled == 0
    driver.wait(0.2)
    assert order().filled == 3


def test_clients_meet_each_other_and_agents_trades_set_off_a_stop():
    driver = AgentsDriver(believer())
    resting, stop = driver.place("sell", 10, 99), driver.place("buy", 2, stop=Decimal(99))
    assert stop().filled == 0
    driver.wait(1)
    assert (stop().filled, resting().filled) == (2, 5)


def test_arbitrage_carries_a_clients_order_to_another_market():
    scenario = without("arbitrage") | {"warm_up": 200}
    driver = AgentsDriver(scenario)
    bid = driver.engine.quote("B").ask.price * 2
    order = driver.place("buy", 10_000, bid)
    at_once = order().filled
    driver.wait(1)
    assert order().filled > at_once
    assert driver.engine.quote("B").ask is None or driver.engine.quote("B").ask.price > bid / 2


def test_an_exchange_opens_though_its_agents_send_nothing():
    driver = AgentsDriver(believer())
    Pace(driver.engine, driver.engine.replay, 1, print)
    order = driver.place("sell", 3, 99)
    driver.wait(1)
    assert order().filled == 3


def test_agents_that_only_answer_never_end_the_day():
    driver = AgentsDriver(without("arbitrage", "provider_a", "provider_b"))
    order = driver.place("sell", 3, 99)
    driver.wait(5)
    assert (order().state, driver.engine.is_replaying) == ("open", True)


def test_day_orders_expire_at_the_end_of_a_scenario():
    driver = AgentsDriver(believer(), seconds=2.5)
    order = driver.place("sell", 3, 101)
    driver.wait(3)
    assert order().state == "expired"


@pytest.fixture
def short(tmp_path):
    (path := tmp_path / "short.toml").write_text(config("crowd").read_text().replace('"1h"', "60"))
    return path


def test_a_backtest_takes_a_scenario_and_repeats_by_its_seed(short):
    first, again, other = (
        run(load(MOVING_AVERAGE, {"short": 2, "long": 4}), short, seed=seed) for seed in (1, 1, 2)
    )
    assert first.fills and first.log == again.log != other.log
    assert (first.symbol, first.assumptions["seed"], len(first.curve)) == ("STOCK", "1", 61)


def test_in_a_backtest_the_market_pushes_back(short):
    idle, heavy = (
        run(script({5: lambda context, size=size: context.buy(size)}), short) for size in (1, 10_000)
    )
    assert (
        fmean(point.price for point in heavy.curve[7:12])
        > fmean(point.price for point in idle.curve[7:12]) + 0.02
    )
    with pytest.raises(BadInput, match="did you mean STOCK"):
        run(script({}), short, symbol="STOK")
