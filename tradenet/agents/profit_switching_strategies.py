"""Strategies that trade only while they seem to pay.

How one is doing is judged by a phantom: the same strategy, for a trader of its own, in virtual orders of one
share. So the judgement goes on while the real one is suspended, and costs the market nothing.
"""

from collections.abc import Callable, Sequence
from random import Random
from typing import Any

from tradenet.agents.distributions import Draw
from tradenet.agents.observables import Average, Observable
from tradenet.agents.orders import VirtualMarketOrder
from tradenet.agents.scheduler import Source, Timer
from tradenet.agents.strategies import Strategy
from tradenet.agents.traders import Trader
from tradenet.errors import BadInput

Estimator = Callable[[Trader], Observable]


def efficiency_trend(trader: Trader) -> Observable:
    """Return the trend of a trader's average efficiency, which is measured after each of its trades."""
    average, measured = Average(trader.scheduler), Source()

    def hear(efficiency: float) -> None:
        average.update(efficiency)
        measured.fire()

    trader.traded.subscribe(lambda: trader.appraise(hear))
    return Observable(lambda: average.trend, measured)


def with_estimator(
    strategy: Callable[..., Strategy],
    trader: Trader,
    *,
    estimator: Estimator = efficiency_trend,
    **terms: Any,
) -> Strategy:
    """Return `strategy(trader, **terms)`, with its `estimate` set from a phantom's results."""
    phantom = Trader(f"{trader.name}'s phantom", trader.books, Random(trader.random.getrandbits(64)))
    strategy(phantom, **{**terms, "volume": 1, "order": VirtualMarketOrder})
    real = strategy(trader, **terms)
    real.estimate = estimator(phantom)
    return real


def suspend_if_not_effective(strategy: Strategy) -> Strategy:
    """Suspend a strategy whenever its estimate is below zero."""
    estimate = _estimate_of(strategy)
    estimate.subscribe(lambda: strategy.suspend((estimate.value or 0) < 0))
    return strategy


def choose_the_best(strategies: Sequence[Strategy], *, interval: Draw = 1) -> Strategy:
    """Run only the strategy with the highest estimate, choosing anew at each interval.

    At a tie the earlier runs.
    """
    if len({id(each.trader) for each in strategies}) != 1:
        raise BadInput("choose_the_best needs strategies, all of one trader")
    trader, estimates = strategies[0].trader, [_estimate_of(each) for each in strategies]

    def choose() -> None:
        best = max(range(len(strategies)), key=lambda at: estimates[at].value or 0)
        for at, each in enumerate(strategies):
            each.suspend(chooser.is_suspended or at != best)

    chooser = Strategy(trader, choose)
    choose()
    Timer(trader.scheduler, interval, trader.random).subscribe(choose)
    return chooser


def _estimate_of(strategy: Strategy) -> Observable:
    if strategy.estimate is None:
        raise BadInput("an adaptive strategy needs one that was made by with_estimator")
    return strategy.estimate
