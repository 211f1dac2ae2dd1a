"""`tradenet chart` and `tradenet sweep`."""

import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tradenet.cli import backtest as backtests
from tradenet.cli.client_options import warn
from tradenet.cli.completion import files, one_of
from tradenet.cli.options import (
    csv_option,
    fee_options,
    group_option,
    home_option,
    json_option,
    price_file_options,
)
from tradenet.cli.output import progress_bar, show_own_log
from tradenet.cli.row_output import Format, RowPrinter
from tradenet.core.trading.values import parse_duration_ms, printable
from tradenet.errors import BadInput
from tradenet.extras import missing_extra

if TYPE_CHECKING:
    from tradenet.research import History

DEFAULT_PICTURE = Path("chart.png")
DEFAULT_STRATEGY = "stochastic-search"

_FILE = click.Path(path_type=Path)
_COSTS = ("fee_per_share", "fee_percent", "fee_minimum", "slippage")
_SHARED: tuple[Callable[[Callable[..., None]], Callable[..., None]], ...] = (
    json_option,
    csv_option,
    fee_options(default_percent="0.02"),
    click.option("--slippage", metavar="AMOUNT", help="Lost on each share, as 0.01 or 1%.  [default: 0.03%]"),
    click.option(
        "--source",
        metavar="SOURCE",
        help="Of a SYMBOL, as for `tradenet data`. Default: the group.",
        shell_complete=files,
    ),
    click.option("--symbol", metavar="SYMBOL", help="Which of a FILE's."),
    click.option("--interval", metavar="LENGTH", help="Of a bar: 5m, 1d, 1w...  [default: the source's]"),
    click.option("--start", "--from", metavar="DATE", help="The first day, as 2024-01-31."),
    click.option("--end", "--to", metavar="DATE", help="The last day."),
    click.option("--adjusted", is_flag=True, help="Prices adjusted for dividends and splits."),
    price_file_options,
    home_option,
    group_option,
)


def _on_history(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SHARED):
        command = option(command)
    return click.argument("subject", metavar="FILE|SYMBOL", shell_complete=files)(command)


@click.command()
@click.option(
    "--indicator", "indicators", multiple=True, metavar="NAME:N", help="As rsi:14. May be repeated."
)
@click.option(
    "--strategy", metavar="NAME", help="To backtest: macd, rsi..., or file.py.", shell_complete=files
)
@backtests.set_option
@click.option(
    "--out", type=_FILE, metavar="FILE.png|svg", help="[default: chart.png, unless rows are printed]"
)
@click.option(
    "--report", type=_FILE, metavar="FILE.html", help="The backtest's, or its trade log as FILE.csv."
)
@click.option("--last", type=click.IntRange(min=1), metavar="BARS", help="Show only these, and use them all.")
@_on_history
def chart(
    subject: str,
    indicators: tuple[str, ...],
    strategy: str | None,
    settings: tuple[str, ...],
    out: Path | None,
    report: Path | None,
    last: int | None,
    as_json: bool,
    as_csv: bool,
    **options: Any,
) -> None:
    """Draw prices, indicators and a strategy's trades.

    The indicators are sma, ema, macd, macd-histogram, adx, plus-di, minus-di, momentum, roc, sroc,
    williams-r, stochastic and rsi.
    """
    from tradenet import research
    from tradenet.backtest.reports import load_report, make
    from tradenet.research.drawing import check_picture

    format = Format.of(as_json, as_csv)
    if strategy is None and (settings or report):
        raise BadInput(f"{'--set' if settings else '--report'} needs a --strategy")
    if out := out or (DEFAULT_PICTURE if format == Format.TABLE else None):
        check_picture(out)
    if report:
        backtests.check_output(report, Path(subject))
    costs = {name: options.pop(name) for name in _COSTS}
    show_own_log()
    with redirect_stdout(sys.stderr):  # The strategy may print.
        loaded = backtests.load_strategy(strategy, settings) if strategy else None
        history = _read(subject, options)
        made = research.chart(history, indicators, loaded, **costs).last(last or len(history.bars))
    if out:
        made.save(out)
    if made.result is not None:
        for note in made.result.notes:
            warn(note)
        made.result.notes[:0] = history.notes
        if report:
            backtests.write_report(report, made.result, ())
        for name in backtests.SHOWN if format == Format.TABLE else ():
            backtests.print_report(name, *make(load_report(name), made.result))
    if format != Format.TABLE:
        RowPrinter(format).print_all(made.rows())
    if written := " and ".join(str(path) for path in (out, report) if path):
        warn(f"wrote {written}")


@click.command()
@click.option(
    "--strategy",
    metavar="NAME",
    help=f"macd, rsi..., or file.py.  [default: {DEFAULT_STRATEGY}]",
    shell_complete=files,
)
@click.option("--grid", "grid_file", type=_FILE, metavar="FILE", help="TOML.  [default: the strategy's own]")
@click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUES", help="As long=20..200:5 or long=20,50."
)
@click.option("--split", default="70%", show_default=True, metavar="DATE|N%", help="Where the test begins.")
@click.option(
    "--rank",
    default="sharpe",
    show_default=True,
    metavar="sharpe|return",
    help="In training.",
    shell_complete=one_of("sharpe", "return"),
)
@click.option("--top", default=10, show_default=True, metavar="N", help="How many rows to give.")
@click.option("--out", type=_FILE, metavar="FILE.png|svg", help="Draw the heat map.")
@click.option("--jobs", type=int, metavar="N", help="Processes.  [default: one for each core]")
@click.option("--scheduler", metavar="tcp://HOST:PORT", help="Run on this Dask cluster.")
@click.option(
    "--max-time", default="1h", show_default=True, metavar="DURATION", help="Refuse a longer sweep."
)
@_on_history
def sweep(
    subject: str,
    strategy: str | None,
    grid_file: Path | None,
    settings: tuple[str, ...],
    out: Path | None,
    max_time: str,
    as_json: bool,
    as_csv: bool,
    **options: Any,
) -> None:
    """Search a strategy's parameters on early bars, and test the best on later ones.

    After an interrupt, the same command goes on from where it was.
    """
    if options["scheduler"] and find_spec("distributed") is None:  # First, since it includes `research`.
        raise missing_extra("cluster", "--scheduler", "distributed")

    from platformdirs import user_cache_path

    from tradenet import research
    from tradenet.cli.sweep_output import print_findings
    from tradenet.research.drawing import check_picture
    from tradenet.research.sweeps.grid import read_grid

    format, max_seconds = Format.of(as_json, as_csv), parse_duration_ms(max_time, "--max-time") / 1000
    if out:
        check_picture(out)
    named, grid = read_grid(grid_file) if grid_file else (None, {})
    search = {name: options.pop(name) for name in (*_COSTS, "split", "rank", "top", "jobs", "scheduler")}
    show_own_log("tradenet.research")
    history = _read(subject, options)
    with redirect_stdout(sys.stderr), _interruptible(), progress_bar("combinations") as progress:
        findings = research.sweep(
            strategy or named or DEFAULT_STRATEGY,
            history,
            grid | backtests.parse_settings(settings),
            max_seconds=max_seconds,
            checkpoints=user_cache_path("tradenet") / "sweeps",
            progress=progress,
            **search,
        )
    for note in findings.notes:
        warn(printable(note))
    print_findings(findings, format)
    if out:
        findings.save_heat_map(out)
        warn(f"wrote {out}")


def _read(subject: str, options: dict[str, Any]) -> "History":
    from tradenet.research import read

    history = read(subject, **options)
    for note in history.notes:
        warn(printable(note, 1000))
    return history


@contextmanager
def _interruptible() -> Iterator[None]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    former = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        warn("interrupted; the same command goes on from here")
        raise
    finally:
        signal.signal(signal.SIGTERM, former)
