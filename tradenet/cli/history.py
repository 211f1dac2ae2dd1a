"""`tradenet history`."""

from typing import TYPE_CHECKING

import click

from tradenet.advisor.validation import CALL_TIMEOUT_SECONDS
from tradenet.cli.client_options import ClientOptions, cell, connected
from tradenet.cli.options import csv_option
from tradenet.cli.output import print_csv, print_json, print_table
from tradenet.cli.row_output import Format

if TYPE_CHECKING:
    from tradenet import HistoryRow
    from tradenet.advisor.profit_history import By


@click.command()
@click.option("--start", "--from", metavar="DAY", help="The first trading day, as 2024-01-31.")
@click.option("--end", "--to", metavar="DAY", help="The last.  [default: today]")
@click.option(
    "--by",
    type=click.Choice(["day", "advisor", "symbol"], case_sensitive=False),
    default="day",
    show_default=True,
    help="What each row is the sum of.",
)
@csv_option
@connected(CALL_TIMEOUT_SECONDS)
def history(client: ClientOptions, start: str | None, end: str | None, by: "By", as_csv: bool) -> None:
    """Show the profit of each trading day, advisor or symbol, after commissions."""
    from tradenet.advisor import csv_export, results
    from tradenet.data.queries import parse_day

    format = Format.of(client.as_json, as_csv)
    first, last = parse_day(start, "--start"), parse_day(end, "--end")
    rows = client.run(lambda group: group.history(start=first, end=last, by=by, timeout=client.timeout))
    if format == Format.JSON:
        print_json(*(row.as_json() for row in rows))
    elif format == Format.CSV:
        print_csv(csv_export.as_csv(results.HistoryRow, rows))
    elif rows:
        days = [] if by == "day" else ["FROM", "TO"]
        headings = [by.upper(), *days, "PROFIT", "COMMISSIONS", "CURRENCY", "NOTE"]
        print_table(headings, (_cells(row, by) for row in rows))
    else:
        click.echo("There are no results" + (" for those days." if first or last else " yet."))


def _cells(row: "HistoryRow", by: "By") -> list[str]:
    facts = row.as_json()
    notes = ["today so far"] * row.so_far + ["a price or a rate was missing"] * (row.profit is None)
    return [
        cell(facts[by] or f"(no {by})"),
        *([] if by == "day" else [facts["first_day"], facts["last_day"]]),
        facts["profit"] or "unknown",
        facts["commissions"],
        cell(row.currency),
        "; ".join(notes),
    ]
