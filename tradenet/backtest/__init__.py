"""A strategy on recorded prices, through the group's own limits and account code.

result = tradenet.backtest.run(MovingAverage(short=10), "orcl.csv", slippage="0.01")
print(tradenet.backtest.Summary().figures(result)["profit"])
"""

from typing import TYPE_CHECKING

from tradenet.lazy_exports import lazy_names

if TYPE_CHECKING:
    from tradenet.backtest.html_page import html_report
    from tradenet.backtest.launch import run
    from tradenet.backtest.reports import Report, Returns, Summary, TradeLog
    from tradenet.backtest.result import Entry, Point, Result

__all__ = ["Entry", "Point", "Report", "Result", "Returns", "Summary", "TradeLog", "html_report", "run"]

_MODULES = {
    "html_page": ("html_report",),
    "reports": ("Report", "Returns", "Summary", "TradeLog"),
    "result": ("Entry", "Point", "Result"),
    "launch": ("run",),
}

if not TYPE_CHECKING:  # Hidden, so that a type checker still refuses a misspelt name.
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
