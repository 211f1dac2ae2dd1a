"""Checks whether positions are compared with the broker's, and whether an opening order would pass."""

from collections.abc import Iterator, Sequence

from tradenet.core.trading.broker_messages import Checked
from tradenet.doctor_findings import Finding, ok, warning
from tradenet.tools.doctor.member_survey import MemberSurvey

_OBSTACLE = "Mend that, or change the limits with `tradenet limits set`; see docs/account.md."
_AGAIN = "Run this again in a moment."


def check_statement(survey: MemberSurvey) -> Iterator[Finding]:
    """Report what the Queen says of positions and opening orders. At level 1 she says nothing."""
    if survey.best is None or (checked := survey.best.status.positions) is None:
        return
    yield check_positions(checked)
    if survey.statement is not None:
        yield from check_opening(survey.statement.obstacles, checked)
    elif survey.wants_statement:
        yield warning("opening", "the Queen did not give the account in time", _AGAIN)


def check_positions(checked: Checked) -> Finding:
    match checked:
        case Checked.CHECKED:
            return ok("positions", "they are checked against the broker's")
        case Checked.UNCHECKED:
            text = (
                "they are unchecked: the broker does not give them, so the limits count only the fills seen"
            )
            return warning("positions", text, "Compare `tradenet account` with the broker's statements.")
        case Checked.AWAITED:
            return warning("positions", "the broker has not given them yet", _AGAIN)
        case Checked.UNKNOWN:
            text = "they are unknown: the broker normally gives them, and now does not"
            return warning("positions", text, "Check the broker, or restart its gateway.")


def check_opening(obstacles: Sequence[str], checked: Checked) -> Iterator[Finding]:
    for obstacle in obstacles:
        yield warning("opening", f"opening orders would be denied: {obstacle}", _OBSTACLE)
    if not obstacles and checked != Checked.AWAITED:
        yield ok("opening", "nothing in the account as it stands would deny opening orders")
