"""Which release each member runs, as far as this node has seen, and so how far the group's level may rise.

None of it is journalled: a member can change its release whenever it restarts.
"""

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol.members import VOTING, Credential, Directory, MemberId, Role, name_of
from tradenet.core.group.protocol.release_info import Release
from tradenet.core.group.protocol.requests import MemberRelease
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator


class MemberReleases:
    def __init__(self, context: MemberContext, coordinator: SynchronizationCoordinator) -> None:
        self._context, self._coordinator = context, coordinator
        self.guards: dict[MemberId, Release] = {}  # That this node has dialled. Its pulse passes them on.
        self._others: dict[MemberId, Release] = {}

    def note(self, member: Credential, release: Release) -> None:
        """For a manager, a witness or a guard, only its daemon counts, not a command in its home."""
        if member.role == Role.GUARD:
            self.guards = self.guards | {member.id: release}  # The last pulse holds the former.
        else:
            self._others[member.id] = release

    def release_of(self, id: MemberId) -> Release | None:
        """The last that it has shown."""
        if id == self._context.me:
            return self._context.release
        if (seen := self._others.get(id) or self.guards.get(id)) is not None:
            return seen
        heartbeats = filter(None, map(self._coordinator.heartbeat_of, self._coordinator.linked))
        told = (heartbeat.guards[id] for heartbeat in heartbeats if id in heartbeat.guards)
        return min(told, key=lambda release: release.level, default=None)

    def can_read(self, id: MemberId, level: int) -> bool:
        return id in self._coordinator.linked and self._others[id].level >= level

    def members(self, directory: Directory) -> list[MemberRelease]:
        lines = []
        for name, member in directory.members.items():
            release = self.release_of(member.credential.id)
            version, level = (release.version, release.level) if release else (None, None)
            lines.append(MemberRelease(name, member.credential.role, version, level))
        return lines

    def common_level(self, directory: Directory) -> int:
        """The highest that every manager, witness and guard shows now. It is 0 if one of them is absent."""
        return min(self._levels(directory).values())

    def outdated(self, directory: Directory, level: int) -> list[str]:
        return [name for name, shown in self._levels(directory).items() if 0 < shown < level]

    def absent(self, directory: Directory) -> list[str]:
        return [name for name, shown in self._levels(directory).items() if not shown]

    def _levels(self, directory: Directory) -> dict[str, int]:
        """A peer that is linked counts before it is admitted. One that is stopping may come back older."""
        coordinator, me = self._coordinator, self._context.me
        voters = {me, *coordinator.linked, *(each.credential.id for each in directory.with_roles(*VOTING))}
        present = [id for id in voters if id == me or coordinator.is_staying(id)]
        guards = [each.credential.id for each in directory.with_roles(Role.GUARD)]
        levels = {name_of(id): 0 for id in sorted([*voters, *guards])}
        return levels | {name_of(id): each.level for id in present + guards if (each := self.release_of(id))}
