"""Chooses which of a home's groups an advice goes to. Pure: the fault simulator runs this too.

A group takes a repeated id for the same order, but knows nothing of the other groups. One that has fallen
silent may have placed the advice, so trying the next on a timeout would place it twice. Hence the rule: an
advice leaves a group only if it was never recorded for it, or the group has journalled it `unavailable`.

The caller's part is to sync the group of a `Send` to the outbox before it sends, by compare-and-set on the
`went_to` that it gave. If another command has got there first, it asks again with what the outbox says.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from tradenet.core.trading.order import State

PATIENCE_MS = 2000  # Longer than a takeover, so that a change of Queen sends nothing to another account.


@dataclass(frozen=True)
class Prospect:
    """What the advisor knows of a group in which it may advise."""

    group: str
    has_leader: bool = False
    leaderless_ms: int = 0  # Since the leader was lost or the first dial began. Zero before that dial.
    account: str | None = None  # As its latest leader named it, which may be "". None before any leader.
    refuses: bool = False  # It will not have this member.


@dataclass(frozen=True)
class Send:
    """Send the advice to this group."""

    group: str


@dataclass(frozen=True)
class WaitForGroups:
    """Seek these groups' leaders. Ask again when a prospect changes."""

    groups: tuple[str, ...]


@dataclass(frozen=True)
class Nowhere:
    """No group is left. The answer is the last `unavailable` if there was one, and else a refusal."""


def frees(state: State) -> bool:
    """Whether a group that has journalled the advice in this state lets another have it."""
    return state == State.UNAVAILABLE


def route(
    prospects: Sequence[Prospect],
    went_to: str | None = None,
    freed_by: Collection[str] = (),
    account: str = "",
) -> Send | WaitForGroups | Nowhere:
    """Decide whether an advice is sent to a group now, waits, or has nowhere to go.

    `prospects` are in order of preference, and `went_to` is what the outbox says.

    `freed_by` are the groups that have answered this advice with a state that `frees` it. It need not
    survive a restart: they answer the same again.
    """
    if went_to is not None and went_to not in freed_by:
        return Send(went_to)
    skipped: list[str] = []
    for prospect in prospects:
        if prospect.group in freed_by or prospect.refuses:
            continue
        if prospect.account is not None and not takes(prospect.account, account, len(prospects)):
            continue
        if prospect.has_leader:
            return Send(prospect.group)
        skipped.append(prospect.group)
        if prospect.leaderless_ms < PATIENCE_MS:
            return WaitForGroups(tuple(skipped))
    return WaitForGroups(tuple(skipped)) if skipped and not freed_by else Nowhere()


def takes(traded: str, named: str, choices: int) -> bool:
    """Whether a group that trades the account `traded` may have advice that names the account `named`.

    A group that does not say which account it trades is trusted with a named one only as the sole choice.
    """
    return not named or traded == named or (not traded and choices == 1)
