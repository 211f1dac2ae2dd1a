"""What `tradenet sweep` prints."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from decimal import Decimal
from typing import Any

import click

from tradenet.cli.output import print_json, print_table
from tradenet.cli.row_output import Format, RowPrinter
from tradenet.core.trading.values import printable
from tradenet.html_reports.page import written
from tradenet.research.indicators import Line
from tradenet.research.sweeps.findings import Findings

MAX_MAP_COLUMNS, MAX_MAP_ROWS = 36, 14
SHADES = ".:-=+*#@"

_SHOWN = {"return_percent": "return %", "sharpe": "Sharpe", "drawdown_percent": "fall %", "trades": "trades"}


def print_findings(findings: Findings, format: Format) -> None:
    if format == Format.JSON:
        print_json(_as_json(findings))
    elif format == Format.CSV:
        RowPrinter(format).print_all(_flat(row, findings) for row in findings.rows)
    else:
        _print_for_people(findings)


def _as_json(findings: Findings) -> dict[str, Any]:
    document = asdict(findings)
    del document["notes"], document["heat_map"]["winner"]
    for period in ("train", "test"):
        document["heat_map"][period] = document["heat_map"][period].round(4).tolist()  # NaN becomes null.
    return document


def _flat(row: dict[str, Any], findings: Findings) -> dict[str, Any]:
    figures = {name: value for name, value in row.items() if name != "parameters"}
    held = {
        f"{name}_buy_and_hold_{figure}": period.buy_and_hold[figure]
        for name, period in (("train", findings.train), ("test", findings.test))
        for figure in ("return_percent", "sharpe")
    }
    parameters = {
        f"{name}_parameter" if name in figures else name: Decimal(value) if _is_number(value) else value
        for name, value in row["parameters"].items()
    }
    return {"rank": row["rank"], **parameters, **figures, **held}


def _is_number(text: str) -> bool:
    return text.isascii() and text.removeprefix("-").replace(".", "", 1).isdigit()


def _print_for_people(findings: Findings) -> None:
    train, test = findings.train, findings.test
    costs = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in findings.costs.items())
    size = f"{findings.combinations:,} combination{'s' if findings.combinations > 1 else ''}"
    click.echo(printable(f"{findings.strategy} on {findings.symbol}: {size}; {costs}"))
    click.echo(
        f"Ranked by {_SHOWN[findings.measure]} from {written(train.start)} to {written(train.end)}", nl=False
    )
    click.echo(f", and tested from {written(test.start)} to {written(test.end)}.\n")
    figures = [(period, figure) for period in ("train", "test") for figure in ("return_percent", "sharpe")]
    figures += [("test", "drawdown_percent"), ("test", "trades")]
    rows = [
        [*(_cell(row[f"{period}_{figure}"]) for period, figure in figures), _settings(row)]
        for row in findings.rows
    ]
    held = [_cell(getattr(findings, period).buy_and_hold.get(figure)) for period, figure in figures]
    headings = [f"{period}\n{_SHOWN[figure]}" for period, figure in figures]
    print_table(
        [*headings, "\nbest in training first"], [*rows, [*held, "buy and hold"]], numbers=len(figures)
    )
    click.echo("\n".join(["", *_heat_map(findings), "", *findings.verdict]))


def _settings(row: dict[str, Any]) -> str:
    return printable(" ".join(f"{name}={value}" for name, value in row["parameters"].items()))


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:,.2f}"


def _heat_map(findings: Findings) -> Iterator[str]:
    heat = findings.heat_map
    across, up = -(-len(heat.columns) // MAX_MAP_COLUMNS), -(-len(heat.rows) // MAX_MAP_ROWS)
    left, right = (_shaded(cells[::up, ::across]) for cells in (heat.train, heat.test))
    labels = [printable(label, 12) for label in heat.rows[::up]]
    name = printable(heat.up, 20)
    margin, width = max(map(len, [*labels, name])), max(len(left[0]), len("training"))
    yield f"{name:>{margin}}  {'training':{width}}  test"
    for label, trained, tested in reversed(list(zip(labels, left, right, strict=True))):
        yield f"{label:>{margin}}  {trained:{width}}  {tested}"
    span = printable(f"{heat.across} from {heat.columns[0]} to {heat.columns[-1]}", 80)
    yield f"{'':{margin}}  {span}; {SHADES} is from worst to best in each"


def _shaded(cells: Line) -> list[str]:
    known = [value for value in cells.flat if not math.isnan(value)]
    low, high = min(known, default=0), max(known, default=0)

    def shade(value: float) -> str:
        return (
            " " if math.isnan(value) else SHADES[round((value - low) / (high - low or 1) * (len(SHADES) - 1))]
        )

    return ["".join(shade(value) * min(MAX_MAP_COLUMNS // len(row), 4) for value in row) for row in cells]
