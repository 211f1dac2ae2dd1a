"""One strategy interface, for backtests and for live trading. docs/backtests.md is its manual.

class Dip(tradenet.Strategy):
    def on_bar(self, context, bar):
        context.hold(100 if bar.close < bar.open else 0)
"""

from typing import TYPE_CHECKING

from tradenet.lazy_exports import lazy_names

if TYPE_CHECKING:
    from tradenet.strategy.interface import Context, Level, Order, Strategy, Trade
    from tradenet.strategy.live import trade
    from tradenet.strategy.loading import load
    from tradenet.strategy.user_code_errors import StrategyError

__all__ = ["Context", "Level", "Order", "Strategy", "StrategyError", "Trade", "load", "trade"]

_MODULES = {
    "user_code_errors": ("StrategyError",),
    "interface": ("Context", "Level", "Order", "Strategy", "Trade"),
    "live": ("trade",),
    "loading": ("load",),
}

if not TYPE_CHECKING:  # Hidden, so that a type checker still refuses a misspelt name.
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
