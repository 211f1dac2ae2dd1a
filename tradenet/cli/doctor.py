"""`tradenet doctor`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tradenet.cli.options import home_option, json_option
from tradenet.cli.output import print_json

if TYPE_CHECKING:
    from tradenet.doctor_findings import Finding


@click.command()
@home_option
@click.option("--group", metavar="GROUP", help="Default: every group that the home has joined.")
@json_option
def doctor(home: Path | None, group: str | None, as_json: bool) -> int:
    """Check this home, its group and its broker, and say what to do.

    It places no order, and is safe beside a running group. Exit status: 0 if there is no problem, 2 for one
    of configuration, else 3.
    """
    import trio

    from tradenet.doctor_findings import exit_status
    from tradenet.home import Home
    from tradenet.tools.doctor.run_checks import examine

    logging.getLogger("tradenet").addHandler(logging.NullHandler())  # The findings say it all.
    findings = []

    def report(group: str | None, finding: "Finding") -> None:
        findings.append(finding)
        _print(group, finding, as_json)

    trio.run(examine, Home.locate(home), group, report)
    return exit_status(findings)


def _print(group: str | None, finding: "Finding", as_json: bool) -> None:
    level, check, remedy = finding.level, finding.check, finding.remedy
    text = "".join(each if each.isprintable() else " " for each in finding.text)
    if as_json:
        print_json({"group": group, "level": level, "check": check, "text": text, "remedy": remedy or None})
    else:
        click.echo(
            f"{level:8}{f'{group}: {check}' if group else check:24} {text}"
            + (f". {remedy}" if remedy else "")
        )
