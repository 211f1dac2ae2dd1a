"""A backtest on bars."""

from collections.abc import Iterable

from tradenet.backtest.bar_broker import BarBroker, Slippage
from tradenet.backtest.engine import BacktestEngine
from tradenet.backtest.result import Result
from tradenet.core.market.ticks_and_fees import Fees
from tradenet.core.market.times import to_ns
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.limits import Limits
from tradenet.data.intervals import end_ns, seconds_of
from tradenet.data.rows import Bar
from tradenet.errors import BadInput
from tradenet.strategy.interface import Strategy


def run_on_bars(
    strategy: Strategy,
    instrument: Instrument,
    interval: str,
    bars: Iterable[Bar],
    limits: Limits,
    fees: Fees,
    slippage: Slippage,
) -> Result:
    """Run a strategy over bars, oldest first. Its orders meet the bars that follow their signal."""
    broker = BarBroker(fees, slippage, is_within_day=seconds_of(interval) is not None)
    engine = BacktestEngine(strategy, instrument, interval, limits, broker)
    runner, began_ns = engine.runner, None
    for bar in bars:
        former_ns, began_ns, ended_ns = began_ns, to_ns(bar.time), end_ns(bar.time, interval)
        if former_ns is not None and began_ns <= former_ns:
            raise BadInput(f"the bar of {bar.time} is not later than the one before it")
        engine.stamp = bar.time
        engine.set_time(ended_ns - 1)  # The close is in the bar's own day, for the limit on daily loss.
        if former_ns is None:
            runner.advance(began_ns)
            runner.start()
            engine.settle()
        engine.hear(broker.trade(bar))
        # Only now does the strategy hear of its fills: sooner, they would show it where the bar is going.
        runner.advance(ended_ns)
        runner.view.mark(bar.close)
        engine.quoted_ns = ended_ns
        engine.settle()
        runner.bar(bar)
        engine.settle()
        engine.record(bar.close)
    if runner.wants_ticks:
        engine.result.notes.append("bars have no ticks, so on_tick was never called")
    return engine.finish()
