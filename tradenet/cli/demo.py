"""`tradenet demo`."""

import time
from dataclasses import asdict

import click

from tradenet.cli.options import json_option
from tradenet.cli.output import print_json


@click.command()
@json_option
def demo(as_json: bool) -> int:
    """Kill the Queen of a group on this machine while it trades."""
    from tradenet.tools.demo.failover_demo import run_demo

    began = time.monotonic()

    def narrate(event: str, text: str) -> None:
        if as_json:
            print_json({"event": event, "text": text})
        else:
            click.echo(f"{time.monotonic() - began:5.2f} s  {text}")

    tally = run_demo(narrate)
    if as_json:
        print_json(asdict(tally))
    else:
        counts = (
            f"{tally.advised} advised, {tally.placed} placed, {tally.duplicates} doubled, {tally.lost} lost"
        )
        narrate("tally", f"The exchange's own record: {counts}.")
        if tally.failover_ms is not None:
            narrate("tally", f"The new Queen's first order came {tally.failover_ms:g} ms after the kill.")
    return 0 if tally.is_sound else 1
