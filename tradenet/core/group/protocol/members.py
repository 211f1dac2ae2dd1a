"""Who belongs to the group.

Invitations are made offline, so a valid certificate shows only that somebody was invited. Which key
used the invitation, and whether it has been revoked since, is for the journal to say.
"""

import re
from enum import StrEnum

from msgspec import Struct
from msgspec.structs import replace

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput

MAX_MEMBERS = 1000

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,31}")

# A name and its key. A machine that is invited anew under an old name has forgotten its votes and its
# journal, so the roster must be able to tell it from its predecessor.
MemberId = str


class Role(StrEnum):
    """What a member was invited as. Queen and Backup are not roles in this sense: both are managers."""

    MANAGER = "manager"
    WITNESS = "witness"
    GUARD = "guard"
    ADVISOR = "advisor"
    PROVIDER = "provider"
    REQUESTOR = "requestor"


VOTING = frozenset({Role.MANAGER, Role.WITNESS})
TRADERS = (Role.ADVISOR, Role.MANAGER)


class Credential(Struct, frozen=True, array_like=True):
    """A member's identity and rights, as stated by its verified chain of certificates."""

    name: str
    role: Role
    key: str  # The member's Ed25519 public key, in hex.
    invited_ms: int
    invitation_expires_ms: int
    may_halt: bool = False  # It may halt trading, though it is not a manager.

    @property
    def id(self) -> MemberId:
        return f"{self.name}/{self.key}"


class Member(Struct, frozen=True, array_like=True):
    """An admitted member: its credential, where it listens, and which broker login it uses."""

    credential: Credential
    addresses: tuple[str, ...] = ()  # HOST:PORT
    broker_session: str = ""


class Directory(Struct, frozen=True):
    """The admitted members by name, and the revocations. A change returns a new directory."""

    members: dict[str, Member] = {}
    revoked: dict[str, int] = {}  # By name: invitations made up to this time are void.

    def objection(self, credential: Credential, wall_ms: int, may_be_stale: bool = False) -> str | None:
        """Return why the holder of this credential may not connect, or None if it may.

        With `may_be_stale`, a newer invitation for a known name is accepted. A node that has been away may
        have missed a name being revoked and invited anew. If it refused all such members, there might be
        nobody left to tell it so.
        """
        name = credential.name
        if self.has_revoked(credential):
            return f"{name} has been revoked"
        if name in self.members:
            known = self.members[name].credential
            if known.id == credential.id:
                return None
            if not (may_be_stale and credential.invited_ms > known.invited_ms):
                return f"the invitation for {name} was used by another key; revoke {name} and invite it anew"
        # A newcomer, who knows of nobody yet, cannot tell a late arrival from a member of long standing.
        if wall_ms > credential.invitation_expires_ms and self.members:
            return f"the invitation for {name} expired before it first reached the group"
        if len(self.members) >= MAX_MEMBERS:
            return f"the group has {MAX_MEMBERS} members already"
        return None

    def has_revoked(self, credential: Credential) -> bool:
        return credential.invited_ms <= self.revoked.get(credential.name, -1)

    def find(self, id: MemberId) -> Member | None:
        member = self.members.get(name_of(id))
        return member if member is not None and member.credential.id == id else None

    def with_roles(self, *roles: Role) -> list[Member]:
        return [member for member in self.members.values() if member.credential.role in roles]

    def admitting(self, member: Member) -> "Directory":
        """Return the directory with this member added or updated."""
        return replace(self, members=self.members | {member.credential.name: member})

    def revoking(self, name: str, wall_ms: int) -> "Directory":
        """Return the directory without this member, and with its invitations so far void."""
        members = dict(self.members)
        member = members.pop(name, None)
        invited_ms = member.credential.invited_ms if member else 0  # The inviter's clock may be ahead.
        void_ms = max(wall_ms, invited_ms, self.revoked.get(name, 0))
        return Directory(members, self.revoked | {name: void_ms})


def name_of(id: MemberId) -> str:
    return id.partition("/")[0]


def check_name(name: str, what: str = "name") -> None:
    """Raise `BadInput` unless this is a valid name for a member or a group."""
    if not _NAME.fullmatch(name):
        raise BadInput(
            f"{what} {quoted(name)} must be 1 to 32 of letters, digits and . _ -, "
            "starting with a letter or a digit"
        )
