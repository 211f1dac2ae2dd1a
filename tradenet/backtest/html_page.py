"""A backtest as one HTML file."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import accumulate

from tradenet.backtest.reports import BUILT_IN, Figures, Report, Returns, Summary, make, name_of
from tradenet.backtest.result import Entry, Result
from tradenet.backtest.trade_metrics import buy_and_hold
from tradenet.core.market.times import to_ns
from tradenet.core.trading.advice import Side
from tradenet.core.trading.order import State
from tradenet.html_reports import page
from tradenet.html_reports.charts import XY, ChartLine, ChartMarkers, chart, time_ticks


def html_report(result: Result, reports: Iterable[Report] = ()) -> str:
    """Return the page: charts and the built-in reports, and `reports` besides."""
    everything = [kind() for kind in BUILT_IN.values()]
    everything += [report for report in reports if type(report) not in BUILT_IN.values()]
    made = [(page.heading(name_of(report)), *make(report, result)) for report in everything]
    remarks = [*result.notes, *refusals(result)]
    parts = [
        _headline(Summary().figures(result), Returns().figures(result)),
        page.section("Notes", page.bullets(remarks)) if remarks else "",
        *_charts(result),
        page.side_by_side(page.section(title, page.facts(figures)) for title, figures, _ in made if figures),
        *(page.section(title, page.table(rows)) for title, _, rows in made if rows),
    ]
    setting = {"bars": result.interval, **result.assumptions}
    return page.page(
        f"{result.strategy} on {result.symbol}", map(_listed, (result.parameters, setting)), parts
    )


def refusals(result: Result) -> list[str]:
    """A line for each limit that denied an order, and one for those that the venue rejected."""
    counts, first = Counter[tuple[str, str]](), dict[tuple[str, str], Entry]()
    for entry in result.log:
        if entry.event in (State.DENIED, State.REJECTED):
            kind = (
                entry.event,
                (entry.reason or "").partition(":")[0] if entry.event == State.DENIED else "",
            )
            counts[kind] += 1
            first[kind] = first.get(kind, entry)
    return [
        f"{counts[kind]} {entry.event}, the first at {page.written(entry.time)}: {entry.reason}"
        for kind, entry in first.items()
    ]


def _listed(settings: Mapping[str, str]) -> str:
    return " · ".join(f"{name.replace('_', ' ')} {value}" for name, value in settings.items())


def _headline(summary: Figures, returns: Figures) -> str:
    profit = summary["profit"]
    colour = "" if not profit or not isinstance(profit, Decimal) else "good" if profit > 0 else "bad"
    return page.tiles(
        [
            ("Profit", _money(profit), colour),
            ("Buy and hold", _money(summary["buy_and_hold_profit"]), ""),
            ("Max drawdown", _money(returns["max_drawdown"]), ""),
            ("Fees", _money(summary["fees"]), ""),
            ("Round trips", page.written(returns["round_trips"]), ""),
            ("Winners", page.written(returns["winners"]), ""),
        ]
    )


def _money(amount: object) -> str:
    return f"{amount:.3g}" if isinstance(amount, Decimal) and 0 < abs(amount) < 0.1 else f"{amount:,.2f}"


def _charts(result: Result) -> Iterator[str]:
    curve = result.curve
    ticks, equity = time_ticks([point.time for point in curve]), [point.equity for point in curve]
    peaks = (max(peak, Decimal(0)) for peak in accumulate(equity, max))
    falls = (value - peak for value, peak in zip(equity, peaks, strict=True))
    marks = [
        ChartMarkers("Buy", _fills(result, Side.BUY), "good", "up"),
        ChartMarkers("Sell", _fills(result, Side.SELL), "bad", "down"),
    ]
    yield chart("Price", [ChartLine("", _series(point.price for point in curve), "muted")], ticks, marks, 300)
    lines = [
        ChartLine("Strategy", _series(equity)),
        ChartLine("Buy and hold", _series(buy_and_hold(result)), "muted"),
    ]
    yield chart("Equity", lines, ticks)
    yield chart("Drawdown", [ChartLine("", _series(falls), "bad", is_filled=True)], ticks, height_px=130)


def _series(values: Iterable[Decimal]) -> list[XY]:
    return list(enumerate(map(float, values)))


def _fills(result: Result, side: Side) -> list[XY]:
    def place(time_ns: int) -> int:
        return min(
            bisect_left(result.curve, time_ns, key=lambda point: to_ns(point.time)), len(result.curve) - 1
        )

    return [(place(to_ns(fill.time)), float(fill.price or 0)) for fill in result.fills if fill.side == side]
