"""`tradenet storm`."""

from collections import Counter
from dataclasses import asdict

import click

from tradenet.cli.options import json_option
from tradenet.cli.output import print_json


@click.command()
@click.option("--seed", default=0, type=click.IntRange(0), metavar="N", help="The first seed.  [default: 0]")
@click.option(
    "--count", default=1, type=click.IntRange(1, 10**7), metavar="N", help="How many.  [default: 1]"
)
@click.option("--jobs", default=1, type=click.IntRange(1, 256), metavar="N", help="Processes.  [default: 1]")
@click.option("--trace", is_flag=True, help="Print all that happens, to stderr.")
@json_option
def storm(seed: int, count: int, jobs: int, trace: bool, as_json: bool) -> int:
    """Try to break the promises, in a simulated group under random faults.

    A seed always gives the same run. The exit status is 1 if any seed fails.
    """
    from tradenet.tools.simulator.run_seeds import run_seeds

    totals: Counter[str] = Counter(passed=0, failed=0)
    for number, result in run_seeds(range(seed, seed + count), jobs, trace):
        if not isinstance(result, str):
            counts = {name: count for name, count in asdict(result).items() if isinstance(count, int)}
            totals.update(counts, algos=len(result.algos), passed=1)
            continue
        totals["failed"] += 1
        if as_json:
            print_json({"seed": number, "failure": result})
        else:
            click.echo(f"seed {number}: {result}")
    if as_json:
        print_json(totals)
    else:
        click.echo(", ".join(f"{total:,} {name}" for name, total in totals.items()))
    return 1 if totals["failed"] else 0
