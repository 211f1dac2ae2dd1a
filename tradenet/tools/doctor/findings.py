"""What a check has to say."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from tradenet.errors import BadInput, Unreachable
from tradenet.format_versions import NewerFormat

UPGRADE_THE_OLDER = "Upgrade the older of the two: see Upgrading in docs/runbook.md."


@dataclass(frozen=True, slots=True)
class Finding:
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
    return Finding("problem", check, text, remedy, BadInput.exit_status)


def unreachable(check: str, text: str, remedy: str) -> Finding:
    return Finding("problem", check, text, remedy, Unreachable.exit_status)


def too_new(fault: NewerFormat) -> Finding:
    return misconfigured("format", str(fault), "Nothing is damaged: keep it, and upgrade tradenet here.")


def unusable(check: str, fault: BadInput, remedy: str) -> Finding:
    """`remedy` is for any fault but a newer format."""
    return too_new(fault) if isinstance(fault, NewerFormat) else misconfigured(check, str(fault), remedy)


def exit_status(findings: Iterable[Finding]) -> int:
    """Configuration comes first, since it may be why something cannot be reached."""
    return min((each.exit_status for each in findings if each.exit_status), default=0)
