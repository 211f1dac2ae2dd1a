"""Bars from a few numbers, and a strategy that does as it is told."""

from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import tradenet
from tradenet.data import Bar

ROOT = Path(__file__).parents[2]
MOVING_AVERAGE = str(ROOT / "peers" / "moving_average.py")
FIRST_DAY = date(2024, 1, 1)


def bars(*prices, start=FIRST_DAY, step=timedelta(days=1)):
    """Each is an open, high, low and close, or one price for all four."""
    rows = (each if isinstance(each, tuple) else (each,) * 4 for each in prices)
    return [Bar(start + at * step, *(Decimal(str(price)) for price in row)) for at, row in enumerate(rows)]


class Script(tradenet.Strategy):
    """`steps` has a function of the context for some of the bars, by their number from 0."""

    def __init__(self):
        self.steps, self.bars, self.heard = {}, [], []

    def on_bar(self, context, bar):
        self.steps.get(len(self.bars), lambda context: None)(context)
        self.bars.append(bar)

    def on_order(self, context, order):
        self.heard.append((order.state, context.position))


def script(steps):
    strategy = Script()
    strategy.steps = steps
    return strategy


def holding(*positions):
    return script({at: lambda context, each=each: context.hold(each) for at, each in enumerate(positions)})
