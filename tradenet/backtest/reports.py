"""The reports on a backtest. A report gives plain values; the terminal, JSON and HTML each show them."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import accumulate
from operator import mul
from statistics import mean, stdev

from msgspec.structs import asdict

from tradenet.backtest.result import ORDER, Entry, Result
from tradenet.backtest.trade_metrics import buy_and_hold, deepest_drawdown, round_trips
from tradenet.core.market.times import to_ns
from tradenet.core.market.units import SECOND_NS
from tradenet.core.trading.advice import Side
from tradenet.core.trading.order import State
from tradenet.core.trading.values import ZERO, trimmed
from tradenet.errors import BadInput
from tradenet.strategy.loading import find_class
from tradenet.strategy.user_code_errors import fault, files_of

ENTRY_POINTS = "tradenet.reports"
PERCENT_PLACES = 4

Value = Decimal | int | float | str | bool | date | None
Figures = Mapping[str, Value]


class Report:
    """The base class of reports. Override either method or both.

    `name` is its key in JSON and, with spaces for `_`, its heading.
    """

    name = ""  # By default, the class's.

    def figures(self, result: Result) -> Figures:
        return {}

    def rows(self, result: Result) -> Iterable[Figures]:
        """A table: every row has the same keys."""
        return ()


class Summary(Report):
    """What was ordered, bought and sold, the fees, and the profit beside that of buying and holding."""

    name = "summary"

    def figures(self, result: Result) -> Figures:
        fills, first, last = result.fills, result.curve[0], result.curve[-1]
        bought, paid = _totals(fill for fill in fills if fill.side == Side.BUY)
        sold, received = _totals(fill for fill in fills if fill.side == Side.SELL)
        *_, held = buy_and_hold(result)
        return {
            "start": first.time,
            "end": last.time,
            "orders": sum(entry.event == ORDER for entry in result.log),
            "denied": sum(entry.event == State.DENIED for entry in result.log),
            "fills": len(fills),
            "bought": bought,
            "paid": trimmed(paid),
            "average_buy_price": trimmed(paid / bought) if bought else None,
            "sold": sold,
            "received": trimmed(received),
            "average_sell_price": trimmed(received / sold) if sold else None,
            "fees": trimmed(sum((fill.fee or ZERO for fill in fills), ZERO)),
            "position": last.position,
            "last_price": trimmed(last.price),
            "profit": trimmed(last.equity),
            "buy_and_hold_profit": trimmed(held),
        }


class Returns(Report):
    """The returns of the round trips, and the deepest drawdown."""

    name = "returns"

    def figures(self, result: Result) -> Figures:
        percents = [trip.percent for trip in round_trips(result.fills)]
        growth = list(accumulate((max(1 + each / 100, ZERO) for each in percents), mul, initial=Decimal(1)))
        compounded = deepest_drawdown(growth, is_relative=True)
        fall = deepest_drawdown([ZERO, *(point.equity for point in result.curve)])
        began, ended = (result.curve[max(at - 1, 0)].time for at in (fall.peak, fall.end))
        return {
            "round_trips": len(percents),
            "winners": sum(each > 0 for each in percents),
            "min_return_percent": _rounded(min(percents)) if percents else None,
            "max_return_percent": _rounded(max(percents)) if percents else None,
            "mean_return_percent": _rounded(mean(percents)) if percents else None,
            "deviation_percent": _rounded(stdev(percents)) if len(percents) > 1 else None,
            "compounded_return_percent": _rounded(100 * (growth[-1] - 1)),
            "compounded_drawdown_percent": _rounded(100 * compounded.depth),
            "compounded_drawdown_round_trips": compounded.end - compounded.peak,
            "max_drawdown": trimmed(fall.depth),
            "max_drawdown_start": began if fall.depth else None,
            "max_drawdown_recovery": ended if fall.depth and fall.has_recovered else None,
            "max_drawdown_seconds": (to_ns(ended) - to_ns(began)) // SECOND_NS,
        }


class TradeLog(Report):
    """Every order and fill, and every order that ended unfilled, as a table."""

    name = "trades"

    def rows(self, result: Result) -> Iterable[Figures]:
        return map(asdict, result.log)


BUILT_IN: dict[str, type[Report]] = {kind.name: kind for kind in (Summary, Returns, TradeLog)}


def load_report(name: str) -> Report:
    """Build the report that `name` means: a built-in one, an entry point, `file.py` or `file.py:Class`."""
    kind = find_class(name, Report, ENTRY_POINTS, BUILT_IN)
    try:
        return kind()
    except Exception as error:  # It is somebody else's code.
        raise fault(error, files_of(kind)) from error


def name_of(report: Report) -> str:
    return report.name or type(report).__name__


def make(report: Report, result: Result) -> tuple[Figures, Sequence[Figures]]:
    """Run a report, and return its figures and its rows."""
    try:
        figures, rows = dict(report.figures(result)), list(report.rows(result))
    except Exception as error:
        raise fault(error, files_of(type(report))) from error
    if not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
        raise BadInput(f"the rows of the report {name_of(report)} are not mappings with the same keys")
    return figures, rows


def _totals(fills: Iterable[Entry]) -> tuple[Decimal, Decimal]:
    quantity = value = ZERO
    for fill in fills:
        quantity, value = quantity + fill.quantity, value + fill.quantity * (fill.price or ZERO)
    return quantity, value


def _rounded(percent: Decimal) -> Decimal:
    return trimmed(Decimal(f"{percent:.{PERCENT_PLACES}f}"))
