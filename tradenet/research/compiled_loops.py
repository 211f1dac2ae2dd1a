"""The compiled loops: from signals to a stance, to positions and profit, to figures.

A stance is 1 for long, -1 for short and 0 for neither. A strategy that runs bar by bar calls `latch` and
`wanted_lots` too, which is why it makes the same trades as `trade` does.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from tradenet.core.trading.values import MAX_AMOUNT
from tradenet.extras import needs_extra
from tradenet.research.indicators import Line
from tradenet.research.line_conditions import Flags

with needs_extra("research", "research"):
    import numba

MAX_POSITION = float(MAX_AMOUNT) / 2  # So that an order can turn it round.
HAIR = 1e-9  # Keeps 800 lots from being 799.9999999999.

Stances = NDArray[np.int8]
Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function with Numba, and cache it on the disk if that is possible."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # There is nowhere to write the cache.
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


class Sizing(NamedTuple):
    """How large a position to take."""

    capital: float
    quantity: float  # 0 to invest the capital.
    lot: float
    short_fraction: float


class Costs(NamedTuple):
    """The fees of one trade."""

    per_share: float
    fraction: float
    minimum: float


@compiled
def latch(buy: Flags, sell: Flags, short: Flags, cover: Flags, first: int, stance: int) -> Stances:
    """Turn signals into a stance for each bar from `first` on, given the stance before it."""
    stances = np.empty(len(buy) - first, np.int8)
    for at in range(first, len(buy)):
        if (stance > 0 and sell[at]) or (stance < 0 and cover[at]):
            stance = 0
        is_long, is_short = buy[at] and not sell[at], short[at] and not cover[at]
        if is_long != is_short:
            stance = 1 if is_long else -1
        stances[at - first] = stance
    return stances


@compiled
def wanted_lots(stance: int, profit: float, close: float, sizing: Sizing) -> float:
    """Return how many lots to hold on taking up a stance."""
    if close <= 0:
        return 0.0
    size = sizing.quantity or max(sizing.capital + profit, 0.0) / close
    size *= sizing.short_fraction if stance < 0 else 1.0
    return stance * float(np.floor(min(size, MAX_POSITION) / sizing.lot + HAIR))


@compiled
def trade(
    stances: Stances, close: Line, bought_at: Line, sold_at: Line, sizing: Sizing, costs: Costs
) -> tuple[Line, Line]:
    """Return the position and the profit at each close. A change of stance trades at the next bar's open."""
    positions, profits = np.empty(len(close)), np.empty(len(close))
    stance, lots, ordered, cash = 0, 0.0, 0.0, 0.0
    for at in range(len(close)):
        if ordered:
            price, quantity = bought_at[at] if ordered > 0 else sold_at[at], ordered * sizing.lot
            fee = abs(quantity) * (costs.per_share + price * costs.fraction)
            cash -= quantity * price + (max(fee, costs.minimum) if costs.minimum else fee)
            lots, ordered = lots + ordered, 0.0
        positions[at] = lots * sizing.lot
        profits[at] = cash + positions[at] * close[at]
        if stances[at] != stance:
            stance = stances[at]
            ordered = wanted_lots(stance, profits[at], close[at], sizing) - lots
    return positions, profits


@compiled
def score(
    positions: Line, profits: Line, close: Line, first: int, last: int, capital: float, bars_a_year: float
) -> tuple[float, float, float, float]:
    """Compute return, Sharpe ratio, drawdown and trades, from the close of `first` to that of `last`.

    With no capital, the money at stake is taken to be the value of the period's largest position.
    """
    largest = 0.0 if capital else np.abs(positions[first : last + 1]).max()
    opening = capital + profits[first] if capital else largest * close[first]
    if opening <= 0:
        return 0.0, 0.0, 0.0, 0.0
    equity, peak, trough, fall = opening, opening, opening, 0.0
    total, squares, trades = 0.0, 0.0, 0
    for at in range(first + 1, last + 1):
        gain, at_stake = profits[at] - profits[at - 1], equity if capital else largest * close[at - 1]
        rate = gain / at_stake if at_stake > 0 else 0.0
        total, squares = total + rate, squares + rate * rate
        trades += positions[at] != positions[at - 1]
        equity = opening + profits[at] - profits[first]
        if equity > peak:
            peak = trough = equity
        elif equity < trough:
            trough, fall = equity, max(fall, 1 - equity / peak)
    count = last - first
    variance = (squares - total * total / count) / (count - 1)
    sharpe = total / count * math.sqrt(bars_a_year / variance) if variance > 1e-24 else 0.0
    return 100 * (equity / opening - 1), sharpe, 100 * fall, float(trades)
