"""A peer-to-peer trade execution network.

async with tradenet.connect(home) as group:
    order = await group.advise(tradenet.Advice.buy(100, "AAPL", limit="187.50"))
"""

from typing import TYPE_CHECKING

from tradenet.lazy_exports import lazy_names

if TYPE_CHECKING:
    from tradenet import backtest, data, strategy
    from tradenet.advisor.baskets import read_basket
    from tradenet.advisor.blocking import BlockingGroup, connect_blocking
    from tradenet.advisor.client import Group, connect
    from tradenet.advisor.pending_requests import Ticket
    from tradenet.advisor.results import (
        Account,
        HistoryRow,
        Order,
        Position,
        Price,
        Recommendation,
        Route,
        Status,
    )
    from tradenet.core.trading.advice import Advice, Side
    from tradenet.core.trading.order import State
    from tradenet.errors import BadInput, Refused, TradenetError, Unreachable
    from tradenet.strategy.interface import Context, Strategy

__all__ = [
    "Account",
    "Advice",
    "BadInput",
    "BlockingGroup",
    "Context",
    "Group",
    "HistoryRow",
    "Order",
    "Position",
    "Price",
    "Recommendation",
    "Refused",
    "Route",
    "Side",
    "State",
    "Status",
    "Strategy",
    "Ticket",
    "TradenetError",
    "Unreachable",
    "backtest",
    "connect",
    "connect_blocking",
    "data",
    "read_basket",
    "strategy",
]

_MODULES = {
    "advisor.baskets": ("read_basket",),
    "advisor.blocking": ("BlockingGroup", "connect_blocking"),
    "advisor.client": ("Group", "connect"),
    "advisor.pending_requests": ("Ticket",),
    "advisor.results": (
        "Account",
        "HistoryRow",
        "Order",
        "Position",
        "Price",
        "Recommendation",
        "Route",
        "Status",
    ),
    "backtest": (),
    "data": (),
    "errors": ("BadInput", "Refused", "TradenetError", "Unreachable"),
    "strategy": (),
    "strategy.interface": ("Context", "Strategy"),
    "core.trading.advice": ("Advice", "Side"),
    "core.trading.order": ("State",),
}

if not TYPE_CHECKING:  # Hidden, so that a type checker still refuses a misspelt name.
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
