"""`tradenet backtest` and `tradenet trade`."""

import csv
import io
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from tradenet.cli.client_options import warn
from tradenet.cli.completion import files
from tradenet.cli.options import fee_options, group_option, home_option, json_option, price_file_options
from tradenet.cli.output import check_folder, jsonable, print_json, show_own_log, write_file
from tradenet.cli.row_output import Format, RowPrinter, csv_cell
from tradenet.core.trading.values import printable, quoted
from tradenet.errors import BadInput

if TYPE_CHECKING:
    from tradenet.backtest import Report, Result
    from tradenet.strategy import Order, Strategy

REPORT_SUFFIXES = (".html", ".htm", ".csv", ".json", ".jsonl")
SHOWN = ("summary", "returns")

_FILE = click.Path(path_type=Path)
set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="A parameter of the strategy."
)


@click.command()
@click.argument("strategy", shell_complete=files)
@click.argument("file", type=_FILE)
@set_option
@click.option(
    "--report",
    "outputs",
    type=_FILE,
    multiple=True,
    metavar="FILE",
    help="Write everything, with charts, to FILE.html, or the trade log to FILE.csv or FILE.json.",
)
@click.option(
    "--show",
    multiple=True,
    metavar="REPORT",
    help="summary, returns, trades or your own. May be repeated.  [default: summary and returns]",
)
@json_option
@click.option("--symbol", metavar="SYMBOL", help="Which of the file's, or what the limits call it.")
@click.option("--interval", metavar="LENGTH", help="Of a bar: 5m, 1d...  [default: the file's, or 1s]")
@click.option("--start", metavar="TIME", help="The first day of bars. For order flow, a time.")
@click.option("--end", metavar="TIME", help="The last.")
@click.option("--limits", type=_FILE, metavar="FILE", help="As for a group.  [default: none]")
@fee_options()
@click.option("--slippage", metavar="AMOUNT", help="Bars: lost on each share, as 0.01 or 0.05%.")
@click.option("--adjusted", is_flag=True, help="Bars: prices adjusted for dividends and splits.")
@price_file_options
@click.option(
    "--fills", metavar="NAME", help="Order flow: realistic, paper or a plug-in.  [default: realistic]"
)
@click.option("--latency", metavar="DURATION", help="Order flow: until an order arrives.  [default: 1ms]")
@click.option("--format", metavar="NAME", help="Order flow: that of the file.  [default: by its content]")
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="A scenario's.  [default: its own]")
def backtest(
    strategy: str,
    file: Path,
    settings: tuple[str, ...],
    outputs: tuple[Path, ...],
    show: tuple[str, ...],
    as_json: bool,
    latency: str | None,
    **options: Any,
) -> None:
    """Run a strategy on a price file, on recorded order flow, or among a scenario's agents.

    STRATEGY is file.py, file.py:Class or the name of an installed one.
    """
    from tradenet.backtest.html_page import refusals
    from tradenet.backtest.launch import run
    from tradenet.backtest.reports import load_report, make, name_of
    from tradenet.cli.exchange import parse_latency_ns

    for output in outputs:
        check_output(output, file)
    show_own_log()
    latency_ns = None if latency is None else parse_latency_ns(latency)
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # The strategy may print.
        reports = [load_report(name) for name in show or SHOWN]
        result = run(load_strategy(strategy, settings), file, latency_ns=latency_ns, **options)
        made = {name_of(report): make(report, result) for report in reports}
        for output in outputs:
            write_report(output, result, reports)
    for remark in [*result.notes, *refusals(result)]:
        warn(printable(remark, 1000))
    if as_json:
        sections = {
            name: {**figures, "rows": rows} if rows else figures for name, (figures, rows) in made.items()
        }
        about = {"strategy": result.strategy, "parameters": result.parameters, "symbol": result.symbol}
        print_json(jsonable(about | {"interval": result.interval} | sections))
        return
    parameters = ", ".join(f"{name}={value}" for name, value in result.parameters.items())
    click.echo(printable(f"{result.strategy}({parameters}) on {result.symbol}, in bars of {result.interval}"))
    for name, (figures, rows) in made.items():
        print_report(name, figures, rows)


@click.command()
@click.argument("strategy", shell_complete=files)
@click.argument("symbol")
@set_option
@click.option("--interval", default="1d", show_default=True, metavar="LENGTH", help="Of a bar: 1m, 1h, 1d...")
@click.option(
    "--warm-up",
    type=click.IntRange(min=0),
    default=1000,
    show_default=True,
    metavar="BARS",
    help="Past bars to show the strategy first. Their orders are not sent.",
)
@click.option(
    "--source",
    metavar="SOURCE",
    help="Of prices, as for `tradenet data`. Default: ask the group.",
    shell_complete=files,
)
@home_option
@group_option
@json_option
def trade(strategy: str, symbol: str, settings: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Run a strategy live, in an advisor's home, until interrupted. It places real orders.

    STRATEGY is file.py, file.py:Class or the name of an installed one. Started again with the same
    parameters, it has its position and open orders back, and repeats no order.

    SYMBOL is as for `tradenet advise`, such as AAPL or SAP@EUR. Each spelling has a position of its own.
    """
    from functools import partial

    import trio

    from tradenet.strategy.live import trade

    printer, stdout = RowPrinter(Format.JSON if as_json else Format.TABLE), sys.stdout

    def show(order: "Order") -> None:
        with redirect_stdout(stdout):
            printer.print_one(order)

    show_own_log("tradenet.strategy")
    with redirect_stdout(sys.stderr if as_json else stdout):
        trio.run(partial(trade, load_strategy(strategy, settings), symbol, on_order=show, **options))


def load_strategy(name: str, settings: Iterable[str]) -> "Strategy":
    from tradenet.strategy.loading import load

    return load(name, parse_settings(settings))


def parse_settings(settings: Iterable[str]) -> dict[str, object]:
    parameters: dict[str, object] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise BadInput(f"--set {quoted(setting)} is not NAME=VALUE")
        parameters[key.strip().replace("-", "_")] = value
    return parameters


def check_output(output: Path, history: Path) -> None:
    """Refuse a `--report` file that has the wrong suffix, has no folder, or is the history itself."""
    if output.suffix.lower() not in REPORT_SUFFIXES:
        raise BadInput(f"--report {output} must end in .html, .csv or .json")
    check_folder(output)
    if os.path.exists(output) and os.path.exists(history) and output.samefile(history):
        raise BadInput(f"--report {output} would overwrite the prices")


def write_report(output: Path, result: "Result", reports: Iterable["Report"]) -> None:
    from tradenet.backtest import Entry, TradeLog, html_report

    rows, suffix = TradeLog().rows(result), output.suffix.lower()
    if suffix == ".csv":
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(Entry.__struct_fields__)
        writer.writerows(map(csv_cell, row.values()) for row in rows)
        content = text.getvalue().encode()
    elif suffix == ".json":
        content = msgspec.json.encode([jsonable(row) for row in rows]) + b"\n"
    elif suffix == ".jsonl":
        content = b"".join(msgspec.json.encode(jsonable(row)) + b"\n" for row in rows)
    else:
        content = html_report(result, reports).encode(errors="replace")
    write_file(output, content)


def print_report(name: str, figures: Mapping[str, object], rows: Sequence[Mapping[str, object]]) -> None:
    from tradenet.html_reports.page import heading, labelled

    pairs = [labelled(key, value) for key, value in figures.items()]
    width = max((len(label) for label, _ in pairs), default=0)
    click.echo(f"\n{printable(heading(name))}")
    for label, text in pairs:
        click.echo(printable(f"  {label:{width}}  {text}"))
    RowPrinter(Format.TABLE).print_all(rows)
