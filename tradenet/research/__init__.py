"""Indicators, trading rules, charts and grid searches. docs/research.md is its manual.

history = tradenet.research.read("orcl.csv")
tradenet.research.chart(history, ["rsi:14"], load("macd")).save("orcl.png")
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tradenet.extras import needs_extra
from tradenet.lazy_exports import lazy_names

if TYPE_CHECKING:
    from tradenet.research.bar_history import History, read
    from tradenet.research.charts import Chart, chart
    from tradenet.research.price_arrays import Prices
    from tradenet.research.rule import Rule, Signals
    from tradenet.research.sweeps.findings import Findings
    from tradenet.research.sweeps.search import sweep

__all__ = ["Chart", "Findings", "History", "Prices", "Rule", "Signals", "chart", "read", "sweep"]

_MODULES = {
    "charts": ("Chart", "chart"),
    "bar_history": ("History", "read"),
    "price_arrays": ("Prices",),
    "rule": ("Rule", "Signals"),
    "sweeps.findings": ("Findings",),
    "sweeps.search": ("sweep",),
}

with needs_extra("research", "research"):
    import_module("talib")

if not TYPE_CHECKING:  # Hidden, so that a type checker still refuses a misspelt name.
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
