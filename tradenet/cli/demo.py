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

    counts = run_demo(narrate)
    if as_json:
        print_json(asdict(counts))
    else:
        in_words = f"{counts.advised} advised, {counts.placed} placed, "
        in_words += f"{counts.duplicates} doubled, {counts.lost} lost"
        narrate("tally", f"The exchange's own record: {in_words}.")
        if counts.failover_ms is not None:
            narrate("tally", f"The new Queen's first order came {counts.failover_ms:g} ms after the kill.")
    return 0 if counts.is_sound else 1
