"""Which release a member runs, and the refusals for a member or a group whose level is too low."""

from collections.abc import Collection
from typing import Annotated

from msgspec import Meta, Struct

from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Credential
from tradenet.core.trading.release_levels import FIRST_LEVEL, LEVEL
from tradenet.version import VERSION


class Release(Struct, frozen=True, array_like=True):
    """A release of tradenet and its level, as a member states them in its hello."""

    level: Annotated[int, Meta(ge=FIRST_LEVEL, le=1_000_000)]
    version: str

    def objection(self, member: Credential, group_level: int) -> str | None:
        """Return why a member on this release may not vote, lead or read the journal, or None if it may."""
        if self.level >= group_level:
            return None
        return (
            f"{member.name} runs tradenet {self.version}, which has level {self.level}, "
            f"and the group is at level {group_level}; upgrade tradenet on {member.name}"
        )


THIS_RELEASE = Release(LEVEL, VERSION)
FIRST_RELEASE = Release(FIRST_LEVEL, "0.1.0")  # Its hello does not say so.


def upgrade_first(request: q.Request, outdated: Collection[str], absent: Collection[str] = ()) -> q.Reply:
    """Refuse a request that is above the group's level, naming the members to upgrade."""
    remedies = [f"upgrade tradenet on {', '.join(sorted(outdated))}"] if outdated else []
    if absent:
        remedies.append(
            f"upgrade and start {', '.join(sorted(absent))}, or revoke whichever is gone for good"
        )
    remedy = "; ".join(remedies) or "try again in a moment"
    reason = f"this needs the group at level {q.level_of(request)}; {remedy}"
    if isinstance(request, q.Call):
        return q.Refusal(request.call, reason)
    return q.Forbidden(request.advice.id if isinstance(request, q.Advise) else request.id, reason)
