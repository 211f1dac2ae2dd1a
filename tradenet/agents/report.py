"""Renders a simulation as one HTML page."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

from tradenet.agents.sampled_run import SampledRun
from tradenet.agents.stylised_facts import JUDGED_LAGS, LAGS, Facts
from tradenet.html_reports import page
from tradenet.html_reports.charts import PALETTE, XY, ChartLine, Tick, chart, round_ticks

MAX_LINES = len(PALETTE)  # Further markets and traders are only in the tables.


def report(run: SampledRun) -> str:
    summary, scenario = run.summary(), run.scenario
    markets = [
        {"market": name, **_short(figures), "facts": None} for name, figures in summary["markets"].items()
    ]
    traders = [{"trader": name, **figures} for name, figures in summary["traders"].items()]
    tiles = [(key.capitalize(), page.written(summary[key]), "") for key in ("orders", "trades")]
    tiles += [(f"Price of {each['market']}", page.written(each["price"]) or "-", "") for each in markets[:3]]
    parts = [
        page.tiles(tiles),
        *_market_charts(run),
        *(part for name in list(run.markets)[:MAX_LINES] for part in _facts(name, run)),
        *_trader_charts(run),
        page.section("Markets", page.table(markets)),
        page.section(
            "Traders",
            page.table([{key: _to_cents(value) for key, value in each.items()} for each in traders]),
        ),
    ]
    setting = f"seed {run.world.seed} · {scenario.duration:,.10g} s, sampled every {scenario.sample:,g} s"
    return page.page(f"Simulation of {scenario.name}", [setting], parts)


def verdicts(facts: Facts) -> list[tuple[str, bool, str]]:
    """List each stylised fact, whether it is shown, and the evidence."""
    lags = f"lags up to {JUDGED_LAGS}"
    return [
        (
            "Fat tails",
            facts.has_fat_tails,
            f"excess kurtosis {facts.excess_kurtosis:.1f}, where a normal has 0",
        ),
        (
            "Uncorrelated returns",
            facts.has_uncorrelated_returns,
            f"autocorrelation of {facts.strongest_autocorrelation:.2f} at the strongest of {lags}",
        ),
        (
            "Volatility clustering",
            facts.has_volatility_clustering,
            f"absolute returns autocorrelate by {facts.clustering:.2f}, on average over {lags} but the first",
        ),
    ]


def _market_charts(run: SampledRun) -> Iterator[str]:
    times, markets = run.times, dict(list(run.markets.items())[:MAX_LINES])
    prices = {name: series["price"] for name, series in markets.items()}
    averages = {f"{name}, moving average": series["average"] for name, series in markets.items()}
    lines = _lines(times, prices | averages if len(markets) == 1 else prices)
    yield chart("Price", lines[::-1] if len(markets) == 1 else lines, _ticks(times), height_px=300)
    yield _over_time("Spread", times, {name: _gaps(each, each) for name, each in markets.items()})
    crowds = run.scenario.crowds.values()
    pairs = dict.fromkeys(pair for crowd in crowds for pair in combinations(crowd.markets, 2))
    if pairs:
        ways = [way for pair in pairs for way in (pair, pair[::-1])]
        gaps = {f"ask of {a} less bid of {b}": _gaps(run.markets[a], run.markets[b]) for a, b in ways}
        yield _over_time("Cross spread: below zero, there is an arbitrage", times, gaps)
    if run.signals:
        yield _over_time("Signals", times, run.signals)
    yield _over_time("Volume so far", times, {name: series["volume"] for name, series in markets.items()})


def _trader_charts(run: SampledRun) -> Iterator[str]:
    for key, title in (
        ("position", "Position"),
        ("profit", "Profit"),
        ("efficiency", "Efficiency: profit if closed at once"),
    ):
        yield _over_time(title, run.trader_times, {name: each[key] for name, each in run.traders.items()})


def _facts(name: str, run: SampledRun) -> Iterator[str]:
    title, facts = f"Stylised facts of {name}", run.facts[name]
    if isinstance(facts, str):
        yield page.section(title, page.bullets([f"They cannot be told, since {facts}."]))
        return
    told = [
        (fact, "shown", "good") if is_shown else (fact, "not shown", "bad")
        for fact, is_shown, _ in verdicts(facts)
    ]
    evidence = [f"{fact}: {why}." for fact, _, why in verdicts(facts)]
    returns = f"{len(facts.returns):,} returns over {facts.stride * run.scenario.sample:,g} s"
    basis = f"From {returns} of the middle price, or of the last trade while a side is empty."
    yield page.section(title, page.tiles(told), page.bullets([*evidence, basis]))
    lines = [
        ChartLine("returns", list(enumerate(facts.autocorrelations, 1))),
        ChartLine("absolute returns", list(enumerate(facts.absolute_autocorrelations, 1)), "warm"),
        ChartLine("chance", [(1, facts.noise), (LAGS, facts.noise)], "muted"),
        ChartLine("", [(1, -facts.noise), (LAGS, -facts.noise)], "muted"),
    ]
    yield page.side_by_side(
        [_tails(facts), chart("Autocorrelation, by lag", lines, round_ticks(1, LAGS), height_px=200)]
    )


def _tails(facts: Facts) -> str:
    sizes, count = sorted(map(abs, facts.returns)), len(facts.returns)
    steps = [sizes[-1] * step / 100 for step in range(100)]
    own = [(size, math.log10((count - bisect_right(sizes, size)) / count)) for size in steps]
    chances = ((size, math.erfc(size / math.sqrt(2))) for size in steps)
    normal = [(size, math.log10(chance)) for size, chance in chances if chance * count >= 1]
    lines = [ChartLine("returns", own), ChartLine("normal", normal, "muted")]
    return chart("Share beyond x deviations, log 10", lines, round_ticks(0, steps[-1]), height_px=200)


def _gaps(asks: Mapping[str, list[Any]], bids: Mapping[str, list[Any]]) -> list[float | None]:
    return [ask - bid if ask and bid else None for ask, bid in zip(asks["ask"], bids["bid"], strict=True)]


def _over_time(title: str, times: Sequence[float], series: Mapping[str, list[Any]]) -> str:
    more = f" (the first {MAX_LINES} of {len(series)})" if len(series) > MAX_LINES else ""
    return chart(title + more, _lines(times, series), _ticks(times), height_px=170)


def _lines(times: Sequence[float], series: Mapping[str, list[Any]]) -> list[ChartLine]:
    coloured = zip(series.items(), PALETTE, strict=False)
    return [ChartLine(name, _points(times, values), colour) for (name, values), colour in coloured]


def _ticks(times: Sequence[float]) -> list[Tick]:
    return round_ticks(0, times[-1], " s")


def _points(times: Iterable[float], values: Iterable[float | None]) -> list[XY]:
    return [(time, value) for time, value in zip(times, values, strict=True) if value is not None]


def _short(figures: Mapping[str, Any]) -> dict[str, Any]:
    digits = {"mean_price": 6, "mean_spread": 3}
    return {**figures, **{key: figures[key] and float(f"{figures[key]:.{n}g}") for key, n in digits.items()}}


def _to_cents(value: Any) -> Any:
    return value if isinstance(value, str | int) else round(value, 2)
