"""Starts a backtest: checks its options, and picks the run that suits bars, a tape or a scenario."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypedDict, Unpack

from tradenet.agents.scenario import is_scenario, read_scenario
from tradenet.agents.scenario_values import one_of
from tradenet.backtest.bar_backtest import run_on_bars
from tradenet.backtest.inputs import (
    NAMELESS,
    bars_in,
    instrument_of,
    name_in,
    narrowed,
    parse_slippage,
)
from tradenet.backtest.result import Result
from tradenet.backtest.tape_backtest import TapeRun
from tradenet.core.market.ticks_and_fees import FEES, Fees, parse_fees
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.limits import Limits
from tradenet.core.trading.limits_table import parse_limits
from tradenet.core.trading.values import Number, plain, quoted
from tradenet.data.intervals import SAMPLE_BARS, interval_of, parse_interval
from tradenet.data.rows import Bar
from tradenet.errors import BadInput
from tradenet.exchange.agent_market import Agents
from tradenet.exchange.fills import DEFAULT_FILLS
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import Rules
from tradenet.exchange.replay import Flow, Replay
from tradenet.home.limits_file import read_limits
from tradenet.strategy.interface import Strategy
from tradenet.strategy.runner import check_strategy
from tradenet.suggestions import hint
from tradenet.tape import is_tape, open_tape

TAPE_INTERVAL = "1s"
LATENCY_NS = 1_000_000
SCENARIO_START_NS = 946_857_600 * 10**9  # Monday, 3 January 2000.

_FOR_BARS = ("slippage", "adjusted", "dates", "decimal", "columns")
_FOR_TAPES = ("fills", "latency_ns", "format")

Place = str | os.PathLike[str]


class BacktestOptions(TypedDict, total=False):
    """The options of `tradenet backtest`. None is the same as absent."""

    symbol: str | None
    interval: str | None
    start: str | None
    end: str | None
    limits: Place | Mapping[str, Any] | None
    fee_per_share: Number | None
    fee_percent: Number | None
    fee_minimum: Number | None
    slippage: Number | None
    adjusted: bool | None
    dates: str | None
    decimal: str | None
    columns: str | None
    fills: str | None
    latency_ns: int | None
    format: str | None
    seed: int | None


@dataclass(frozen=True)
class _Plan:
    strategy: Strategy
    options: BacktestOptions
    interval: str | None
    limits: Limits
    fees: Fees


def run(strategy: Strategy, history: Place | Iterable[Bar], **options: Unpack[BacktestOptions]) -> Result:
    """Backtest a strategy.

    `history` is a price file, an order-by-order file, a scenario, or bars, oldest first.
    """
    for name in options.keys() - BacktestOptions.__optional_keys__:
        raise BadInput(
            f"a backtest has no option {quoted(name)}; {hint(name, BacktestOptions.__annotations__)}"
        )
    check_strategy(strategy)
    interval, limits = options.get("interval"), options.get("limits")
    plan = _Plan(
        strategy, options, interval and parse_interval(interval), _limits(limits), parse_fees(options)
    )
    if not isinstance(history, str | os.PathLike):
        result, name = _on_bars(plan, history, NAMELESS), "the history"
    else:
        path, name = Path(history).expanduser(), os.fspath(history)
        result = _run_for(path, options)(plan, path)
        result.assumptions = {"file": path.name, **result.assumptions}
    if not result.curve:
        is_narrowed = options.get("start") or options.get("end")
        raise BadInput(f"{name} has no prices" + (" between the start and the end" if is_narrowed else ""))
    result.assumptions |= {name: str(value) for name in FEES if (value := options.get(name))}
    if plan.limits.symbol and result.symbol not in plan.limits.symbol:
        result.notes.append(f"the limits have no table for {result.symbol}; --symbol gives another name")
    if limits is not None:
        result.assumptions["limits"] = "given" if isinstance(limits, Mapping) else Path(limits).name
    return result


def _run_for(path: Path, options: BacktestOptions) -> Callable[[_Plan, Path], Result]:
    if is_scenario(path):
        return _on_agents
    _refuse(options, ("seed",), "a scenario")
    return _on_tape if options.get("format") or is_tape(path) else _on_file


def _on_agents(plan: _Plan, path: Path) -> Result:
    options, scenario = plan.options, read_scenario(path)
    _refuse(options, (*_FOR_BARS, "fills", "format", "start", "end"), "recorded prices, not for a scenario")
    names, symbol = list(scenario.markets), options.get("symbol")
    market = names[0] if symbol is None else one_of(names, "market")(symbol, "--symbol")
    seed = options.get("seed")
    agents = Agents(scenario, seed, SCENARIO_START_NS, [market], seconds=scenario.duration)
    result = _on_flow(plan, agents, instrument_of(market, market), market)
    result.assumptions["seed"] = str(scenario.seed if seed is None else seed)
    return result


def _on_flow(plan: _Plan, flow: Flow, instrument: Instrument, symbol: str) -> Result:
    latency_ns = plan.options.get("latency_ns")
    rules = Rules(LATENCY_NS if latency_ns is None else latency_ns or 1, plan.fees)
    matching_engine, interval = MatchingEngine.over(flow, rules), plan.interval or TAPE_INTERVAL
    result = TapeRun(plan.strategy, instrument, interval, plan.limits, matching_engine, symbol).run()
    result.assumptions["latency"] = f"{plain(Decimal(rules.latency_ns) / 10**6)} ms"
    return result


def _on_file(plan: _Plan, path: Path) -> Result:
    notes = list[str]()
    result = _on_bars(plan, bars_in(path, plan.options, notes), name_in(path))
    result.notes[:0] = notes
    return result


def _on_bars(plan: _Plan, bars: Iterable[Bar], name: str) -> Result:
    options = plan.options
    rest = iter(bars)
    sample = list(islice(rest, SAMPLE_BARS))  # First, so that a fault in the file is what is reported.
    _refuse(options, _FOR_TAPES, "order-by-order files, not for bars")
    chosen = narrowed(chain(sample, rest), options)
    instrument, interval = instrument_of(options.get("symbol"), name), plan.interval or interval_of(sample)
    slippage = parse_slippage(options.get("slippage"))
    result = run_on_bars(plan.strategy, instrument, interval, chosen, plan.limits, plan.fees, slippage)
    result.assumptions |= {
        name: str(value) for name in ("slippage", "adjusted") if (value := options.get(name))
    }
    return result


def _on_tape(plan: _Plan, path: Path) -> Result:
    options = plan.options
    _refuse(options, _FOR_BARS, "bars, not for order-by-order files")
    symbol, fills = options.get("symbol"), options.get("fills") or DEFAULT_FILLS
    wanted = [instrument_of(symbol, "").key] if symbol else []
    with open_tape(
        path, wanted, format=options.get("format"), start=options.get("start"), end=options.get("end")
    ) as tape:
        if (first := next(tape.events, None)) is None:
            raise BadInput(f"{path} has no events between the start and the end")
        replay = Replay([replace(tape, events=chain([first], tape.events))], fills)
        result = _on_flow(plan, replay, instrument_of(symbol, first.symbol), first.symbol)
    result.assumptions["fills"] = fills
    return result


def _refuse(options: Mapping[str, object], names: Iterable[str], use: str) -> None:
    for name in names:
        if options.get(name) is not None and options[name] is not False:
            raise BadInput(f"--{name.removesuffix('_ns')} is for {use}")


def _limits(limits: Place | Mapping[str, Any] | None) -> Limits:
    if limits is None:
        return Limits()
    return parse_limits(limits) if isinstance(limits, Mapping) else read_limits(Path(limits))
