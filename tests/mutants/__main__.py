"""`make mutants`: how many small faults in the cores the pure tests notice."""

import compileall
import os
import shutil
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from tests.mutants.sample import draw, mutants_of
from tests.mutants.trials import TrialError, measure, try_all

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("tradenet/core/trading", "tradenet/core/execution", "tradenet/core/group")
EQUIVALENT = Path(__file__).with_name("equivalent.toml")
SURVIVORS = ROOT / "build" / "mutants-survivors.txt"
REQUIRED_PERCENT = 90


@click.command()
@click.argument("ids", nargs=-1)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", default=300, show_default=True, type=click.IntRange(1))
@click.option("--jobs", default=os.cpu_count(), type=click.IntRange(1), help="Default: one for each core.")
@click.option("--survivors", is_flag=True, help="Try the last run's survivors again.")
def main(ids, seed, count, jobs, survivors):
    """Try a seeded sample of mutants, or those with the given IDS.

    A sample fails if under 90% are caught. Named mutants fail unless each is caught or equivalent.
    """
    began, equivalent = time.monotonic(), read_equivalent()
    with TemporaryDirectory(prefix="tradenet-mutants-") as folder:
        copy = copy_checkout(Path(folder).resolve())
        paths = sorted(path for package in PACKAGES for path in (copy / package).rglob("*.py"))
        known = {
            mutant.id: mutant
            for path in paths
            for mutant in mutants_of(str(path.relative_to(copy)), path.read_text())
        }
        for id in sorted(equivalent.keys() - known.keys()):
            click.echo(f"{EQUIVALENT.name}: {id} is stale, since its line has changed or moved")
        is_sample = not (ids or survivors)
        chosen = draw(known.values(), seed, count) if is_sample else named(known, ids, survivors)
        click.echo(f"trying {len(chosen)} of {len(known):,} mutants")
        try:
            alive = find_survivors(copy, chosen, jobs)
        except TrialError as error:
            raise click.ClickException(str(error)) from None
    unexplained = [mutant for mutant in alive if mutant.id not in equivalent]
    if not ids:
        SURVIVORS.parent.mkdir(exist_ok=True)
        SURVIVORS.write_text("".join(f"{mutant.id}\n" for mutant in unexplained))
    for mutant in alive:
        show(mutant, equivalent.get(mutant.id))
    caught = len(chosen) - len(alive)
    percent = 100 * caught / len(chosen)
    click.echo(
        f"\ncaught {caught} of {len(chosen)} ({percent:.1f}%) in {time.monotonic() - began:.0f} s; "
        f"{len(alive) - len(unexplained)} survivors are equivalent, and {len(unexplained)} are not explained"
    )
    sys.exit(percent < REQUIRED_PERCENT if is_sample else bool(unexplained))


def read_equivalent():
    entries = tomllib.loads(EQUIVALENT.read_text())
    if unreasoned := [id for id, entry in entries.items() if not entry.get("reason")]:
        raise click.ClickException(f"{EQUIVALENT.name} gives no reason for {', '.join(unreasoned)}")
    return {id: entry["reason"] for id, entry in entries.items()}


def copy_checkout(folder):
    left_out = shutil.ignore_patterns(".*", "build", "certs", "__pycache__")
    copy = shutil.copytree(ROOT, folder / "checkout", ignore=left_out)
    compileall.compile_dir(copy, quiet=2)  # Once for all trials, even if Python is told to keep no bytecode.
    return copy


def named(known, ids, survivors):
    if unknown := [id for id in ids if id not in known]:
        raise click.UsageError(f"there is no mutant {', '.join(unknown)}: its line may have changed")
    last = SURVIVORS.read_text().split() if survivors and SURVIVORS.exists() else []
    if not (chosen := [known[id] for id in dict.fromkeys([*ids, *last]) if id in known]):
        raise click.UsageError("no survivor is left from the last run")
    return chosen


def find_survivors(copy, mutants, jobs):
    alive, baseline = [], measure(copy, PACKAGES)
    for test in sorted(baseline.failed):
        click.echo(f"{test} fails with no mutant, and is left out")
    for done, (mutant, killer) in enumerate(try_all(copy, baseline, mutants, jobs), 1):
        outcome = f"caught by {killer[:100]}" if killer else "SURVIVED"
        click.echo(f"{done}/{len(mutants)} {mutant.id} {mutant.path}:{mutant.line} {outcome}", err=True)
        if not killer:
            click.echo(mutant.diff(), err=True)
            alive.append(mutant)
    return sorted(alive, key=lambda mutant: (mutant.path, mutant.line))


def show(mutant, reason):
    click.echo(f'\n[{mutant.id}]\nwhere = "{mutant.path} {mutant.scope}"  # Line {mutant.line}')
    click.echo(f'reason = "{reason or ""}"\n{mutant.diff()}')


main()
