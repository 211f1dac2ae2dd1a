"""public.txt is all that users may rely on. `python -m tests.release.listing` only ever adds to it."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release import commands, python_api

PATH = Path(__file__).with_name("public.txt")


def promised():
    return set(PATH.read_text().splitlines())


def offered():
    with TemporaryDirectory() as folder:
        lines = {*commands.flag_lines(), *commands.name_lines(), *commands.json_lines(Path(folder))}
    return lines | {f"python {line}" for line in python_api.lines()}


def gone(promised, offered):
    """What is no longer offered. A function that has only gained optional keywords still is."""
    now = [each for each in map(_signature, offered) if each]
    return sorted(
        line
        for line in promised - offered
        if not (old := _signature(line))
        or not any(new[0] == old[0] and _extends(new[1], old[1]) for new in now)
    )


def _signature(line):
    """All that must stay the same about a function, and its keyword-only parameters."""
    if (match := re.fullmatch(r"(python [^(]+)\((.*)\)( async)?", line)) is None:
        return None
    positional, _, keywords = f", {match[2]}".partition(", *, ")
    return (match[1], positional.strip(", "), match[3]), set(filter(None, keywords.split(", ")))


def _extends(new, old):
    return old <= new and all("=" in each for each in new - old)


if __name__ == "__main__":
    before, now = promised() if PATH.exists() else set(), offered()
    PATH.write_text("".join(f"{line}\n" for line in sorted(before | now)))
    print(
        f"Added {len(now - before)} lines.",
        *(f"Gone, but still promised: {line}" for line in gone(before, now)),
        sep="\n",
    )
