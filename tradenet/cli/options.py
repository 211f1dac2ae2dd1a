"""Options that many commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from tradenet.cli.completion import one_of
from tradenet.core.trading.values import parse_duration_ms

Command = TypeVar("Command", bound=Callable[..., Any])

home_option = click.option(
    "--home",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="This member's home. Default: TRADENET_HOME, else the platform's data folder.",
)
group_option = click.option("--group", metavar="GROUP", help="Default: the first group that the home joined.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
csv_option = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")


def timeout_option(default_seconds: float, help: str) -> Callable[[Command], Command]:
    """The `--timeout` option. The command is given its value in seconds."""
    return click.option(
        "--timeout",
        default=f"{default_seconds}s",
        show_default=True,
        metavar="DURATION",
        help=help,
        callback=lambda context, option, text: parse_duration_ms(text, "--timeout") / 1000,
    )


def price_file_options(command: Command) -> Command:
    dates = click.option(
        "--dates",
        metavar="dmy|mdy|ymd",
        help="If a price file leaves the order of its dates open.",
        shell_complete=one_of("dmy", "mdy", "ymd"),
    )
    decimal = click.option(
        "--decimal",
        metavar="point|comma",
        help="If it leaves its decimal mark open.",
        shell_complete=one_of("point", "comma"),
    )
    columns = click.option(
        "--columns", metavar="NAMES", help="If its columns are not named: date,open,high,..."
    )
    return dates(decimal(columns(command)))


def fee_options(default_percent: str = "0") -> Callable[[Command], Command]:
    per_share = click.option("--fee-per-share", metavar="AMOUNT", help="Commission.")
    percent = click.option(
        "--fee-percent", metavar="PERCENT", help=f"Commission, on the value.  [default: {default_percent}]"
    )
    minimum = click.option(
        "--fee-minimum", metavar="AMOUNT", help="The least commission of an order that trades."
    )
    return lambda command: per_share(percent(minimum(command)))
