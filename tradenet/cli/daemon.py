"""`tradenet run`."""

import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from tradenet.cli.completion import files
from tradenet.cli.options import home_option
from tradenet.errors import BadInput


@click.command()
@home_option
@click.option("--group", metavar="GROUP", help="Default: every group in which the home runs a daemon.")
@click.option(
    "--source",
    "sources",
    multiple=True,
    metavar="SOURCE",
    help="Provide market data from this, as `tradenet data` takes it. May be repeated.",
    shell_complete=files,
)
@click.option("--metrics", metavar="HOST:PORT", help="Serve /metrics and /health here.")
@click.option("--log-format", type=click.Choice(["text", "json"]), help="Default: text.")
@click.option(
    "--alarm-url-file",
    metavar="FILE",
    help="POST alarms to the URL in this file. Default: to TRADENET_ALARM_URL, if that is set.",
    shell_complete=files,
)
@click.option("--alarm-command", metavar="'PROGRAM ARG...'", help="Run this for each alarm, without a shell.")
@click.option("--test-alarm", is_flag=True, help="Only send a test to the alarm URL and command, and exit.")
def run(
    home: Path | None, group: str | None, sources: tuple[str, ...], test_alarm: bool, **flags: Any
) -> None:
    """Run this manager, witness, guard or provider. SIGTERM hands over and exits.

    The options for metrics, logs and alarms override the [operations] table of tradenet.toml.
    """
    from tradenet import logs
    from tradenet.home.config import read_operations
    from tradenet.home.joined_groups import Home

    located = Home.locate(home)
    located.choose(group)
    operations = replace(read_operations(located.config_path), **_overrides(**flags))
    with logs.to_stderr(logs.LogStyle(operations.log_format)):
        joined = [] if group else [located.membership(name) for name in located.groups()]
        memberships = [each for each in joined if each.runs_daemon] or [located.membership(group)]

        import trio

        if test_alarm:
            from tradenet.node.operations.startup import send_test

            trio.run(send_test, memberships[0], operations)
        else:
            from tradenet.node.daemon import run_daemon
            from tradenet.node.provider_daemon import with_sources

            trio.run(run_daemon, [with_sources(each, sources) for each in memberships], operations)


def _overrides(alarm_url_file: str | None, alarm_command: str | None, **flags: str | None) -> dict[str, Any]:
    """Return the [operations] values that the flags set.

    A relative path means the working folder here, and the home in tradenet.toml.
    """
    given: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
    if alarm_url_file is not None:
        if "://" in alarm_url_file:
            raise BadInput("--alarm-url-file must name a file that holds the URL")
        given["alarm_url_file"] = os.path.abspath(os.path.expanduser(alarm_url_file))
    if alarm_command is not None:
        try:
            words = shlex.split(alarm_command)
        except ValueError as error:
            raise BadInput(f"--alarm-command: {str(error).lower()}") from None
        if words and "/" in words[0]:
            words[0] = os.path.abspath(os.path.expanduser(words[0]))
        given["alarm_command"] = tuple(words)
    return given
