"""The findings that `tradenet doctor` prints. Its own checks make them, and so do broker adapters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from tradenet.errors import BadInput, Unreachable
from tradenet.format_versions import NewerFormat

ODD_CLOCK_MS, WRONG_CLOCK_MS = 2000, 15_000  # Advice expires by the clocks of its advisor and the Queen.
UPGRADE_THE_OLDER = "Upgrade the older of the two: see Upgrading in docs/runbook.md."


@dataclass(frozen=True, slots=True)
class Finding:
    """One line of the doctor's report. `check` names its subject, and `remedy` says what to do."""

    level: Literal["ok", "warning", "problem"]
    check: str
    text: str
    remedy: str = ""
    exit_status: int = 0


def ok(check: str, text: str) -> Finding:
    return Finding("ok", check, text)


def warning(check: str, text: str, remedy: str) -> Finding:
    return Finding("warning", check, text, remedy)


def misconfigured(check: str, text: str, remedy: str) -> Finding:
    """Return a problem of configuration, for which the doctor exits with 2."""
    return Finding("problem", check, text, remedy, BadInput.exit_status)


def unreachable(check: str, text: str, remedy: str) -> Finding:
    """Return a problem of something that does not answer, for which the doctor exits with 3."""
    return Finding("problem", check, text, remedy, Unreachable.exit_status)


def too_new(fault: NewerFormat) -> Finding:
    return misconfigured("format", str(fault), "Nothing is damaged: keep it, and upgrade tradenet here.")


def unusable(check: str, fault: BadInput, remedy: str) -> Finding:
    """Return the problem of a file that cannot be used. `remedy` is for any fault but a newer format."""
    return too_new(fault) if isinstance(fault, NewerFormat) else misconfigured(check, str(fault), remedy)


def check_clock(ahead_ms: dict[str, int]) -> Iterator[Finding]:
    """Judge the largest difference between clocks.

    `ahead_ms` is how far this machine's clock is ahead of each of the others.
    """
    if not ahead_ms:
        return
    name = max(ahead_ms, key=lambda name: abs(ahead_ms[name]))
    apart_ms = abs(ahead_ms[name])
    if apart_ms < ODD_CLOCK_MS:
        yield ok("clock", f"it is within {ODD_CLOCK_MS / 1000:g} s of that of {', '.join(sorted(ahead_ms))}")
        return
    text = f"it is {apart_ms / 1000:.0f} s {'ahead of' if ahead_ms[name] > 0 else 'behind'} that of {name}"
    verdict = warning if apart_ms < WRONG_CLOCK_MS else misconfigured
    yield verdict("clock", text, "Run NTP on both machines, or advice expires too early or too late.")


def exit_status(findings: Iterable[Finding]) -> int:
    """Return the doctor's exit status.

    Configuration comes first, since it may be why something cannot be reached.
    """
    return min((each.exit_status for each in findings if each.exit_status), default=0)
