"""Markets of simulated traders, which answer to what is traded in them. docs/agents.md is its manual.

world = World(seed=1)
book = world.book("A", tick=0.01)
liquidity_provider(world.trader("maker", book))
world.run(500)
"""

from tradenet.agents.books import OrderBook, RemoteBook
from tradenet.agents.distributions import exponential, lognormal, normal, pareto, uniform
from tradenet.agents.observables import Observable, cross_spread, price, spread, volume
from tradenet.agents.orders import (
    AlwaysBestOrder,
    IcebergOrder,
    LimitMarketOrder,
    LimitOrder,
    MarketOrder,
    VirtualMarketOrder,
)
from tradenet.agents.outcome import Outcome, simulate
from tradenet.agents.profit_switching_strategies import (
    choose_the_best,
    suspend_if_not_effective,
    with_estimator,
)
from tradenet.agents.scheduler import Source
from tradenet.agents.strategies import (
    Strategy,
    arbitrage,
    canceller,
    dependency,
    fundamental_value,
    liquidity_provider,
    noise,
    one_side,
    signal,
    trend_follower,
    two_sides,
)
from tradenet.agents.traders import Order, Trader
from tradenet.agents.world import World

__all__ = [
    "AlwaysBestOrder",
    "IcebergOrder",
    "LimitMarketOrder",
    "LimitOrder",
    "MarketOrder",
    "Observable",
    "Order",
    "OrderBook",
    "Outcome",
    "RemoteBook",
    "Source",
    "Strategy",
    "Trader",
    "VirtualMarketOrder",
    "World",
    "arbitrage",
    "canceller",
    "choose_the_best",
    "cross_spread",
    "dependency",
    "exponential",
    "fundamental_value",
    "liquidity_provider",
    "lognormal",
    "noise",
    "normal",
    "one_side",
    "pareto",
    "price",
    "signal",
    "simulate",
    "spread",
    "suspend_if_not_effective",
    "trend_follower",
    "two_sides",
    "uniform",
    "volume",
    "with_estimator",
]
