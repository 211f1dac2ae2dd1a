"""`tradenet simulate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tradenet.cli.options import json_option
from tradenet.cli.output import check_folder, jsonable, print_json, print_table, progress_bar, write_file
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput

if TYPE_CHECKING:
    from tradenet.agents import Outcome

_FILE = click.Path(path_type=Path)


@click.command()
@click.argument("scenario", type=_FILE)
@click.option(
    "--seed", type=click.IntRange(0, 2**63 - 1), metavar="N", help="[default: the scenario's, or 0]"
)
@click.option("--report", type=_FILE, metavar="FILE.html", help="Write charts and the stylised facts.")
@json_option
def simulate(scenario: Path, seed: int | None, report: Path | None, as_json: bool) -> None:
    """Run a market of simulated traders, as a TOML file describes it. One seed always gives one result."""
    from tradenet import agents

    if report is not None and report.suffix.lower() not in (".html", ".htm"):
        raise BadInput(f"--report {report} must end in .html")
    if report is not None:
        check_folder(report)
    with progress_bar("samples") as progress:
        outcome = agents.simulate(scenario, seed, progress)
    if as_json:
        print_json(jsonable(outcome.summary()))
    else:
        _print_for_people(outcome)
    if report is not None:
        write_file(report, outcome.html().encode(errors="replace"))


def _print_for_people(outcome: "Outcome") -> None:
    from tradenet.agents.report import verdicts

    summary = outcome.summary()
    totals = f"{summary['orders']:,} orders and {summary['trades']:,} trades in {summary['duration']:,g} s"
    click.echo(printable(f"{summary['scenario']}, seed {summary['seed']}: {totals}") + "\n")
    _print_figures("market", summary["markets"], ("price", "low", "high", "mean_spread", "volume"))
    _print_figures("trader", summary["traders"], ("count", "orders", "position", "profit", "efficiency"))
    for name, facts in outcome.facts.items():
        if isinstance(facts, str):
            click.echo(f"The stylised facts of {name} cannot be told, since {facts}.")
        for fact, is_shown, why in () if isinstance(facts, str) else verdicts(facts):
            click.echo(f"{name} {'shows' if is_shown else 'does not show'} {fact.lower()}: {why}.")


def _print_figures(noun: str, named: Mapping[str, Mapping[str, Any]], keys: tuple[str, ...]) -> None:
    def cell(value: Any) -> str:
        if value is None or isinstance(value, int):
            return "" if value is None else f"{value:,}"
        return f"{value:.3g}" if 0 < abs(value) < 1 else f"{value:,.2f}"

    rows = [[*(cell(figures[key]) for key in keys), name] for name, figures in named.items()]
    print_table([key.replace("_", " ") for key in (*keys, noun)], rows, numbers=len(keys))
    click.echo()
