"""Which release each member runs, as far as this node has seen, and so how far the group's level may rise.

None of it is journalled: a member can change its release whenever it restarts.
"""

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol.members import VOTING, Credential, Directory, MemberId, Role, name_of
from tradenet.core.group.protocol.release_info import Release
from tradenet.core.group.protocol.requests import MemberRelease
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator


class MemberReleases:
    """The releases that members have shown to this node, or that peers report of the guards."""

    def __init__(self, context: MemberContext, coordinator: SynchronizationCoordinator) -> None:
        self._context, self._coordinator = context, coordinator
        self.guards: dict[MemberId, Release] = {}  # Those that this node dialled. Heartbeats pass them on.
        self._others: dict[MemberId, Release] = {}

    def note(self, member: Credential, release: Release) -> None:
        """Remember the release that a member has shown.

        For a manager, a witness or a guard, pass only its daemon's, not that of a command in its home.
        """
        if member.role == Role.GUARD:
            self.guards = self.guards | {member.id: release}  # A copy: the last heartbeat holds the old one.
        else:
            self._others[member.id] = release

    def release_of(self, id: MemberId) -> Release | None:
        """Return the last release that a member has shown, or None if it has shown none."""
        if id == self._context.me:
            return self._context.release
        if (seen := self._others.get(id) or self.guards.get(id)) is not None:
            return seen
        heartbeats = filter(None, map(self._coordinator.heartbeat_of, self._coordinator.linked))
        told = (heartbeat.guards[id] for heartbeat in heartbeats if id in heartbeat.guards)
        return min(told, key=lambda release: release.level, default=None)

    def can_read(self, id: MemberId, level: int) -> bool:
        """Whether a peer is linked, and its release understands the formats of `level`."""
        return id in self._coordinator.linked and self._others[id].level >= level

    def members(self, directory: Directory) -> list[MemberRelease]:
        lines = []
        for name, member in directory.members.items():
            release = self.release_of(member.credential.id)
            version, level = (release.version, release.level) if release else (None, None)
            lines.append(MemberRelease(name, member.credential.role, version, level))
        return lines

    def common_level(self, directory: Directory) -> int:
        """Return the highest level that every manager, witness and guard shows now, or 0 if one is absent."""
        return min(self._levels(directory).values())

    def outdated(self, directory: Directory, level: int) -> list[str]:
        """Name the managers, witnesses and guards that show a level below `level`."""
        return [name for name, shown in self._levels(directory).items() if 0 < shown < level]

    def absent(self, directory: Directory) -> list[str]:
        """Name the managers, witnesses and guards that show no level now."""
        return [name for name, shown in self._levels(directory).items() if not shown]

    def _levels(self, directory: Directory) -> dict[str, int]:
        """Return the level of each manager, witness and guard by name, with 0 for one that is absent.

        A peer that is linked counts before it is admitted. One that is stopping is absent: it may come back
        older.
        """
        coordinator, me = self._coordinator, self._context.me
        voters = {me, *coordinator.linked, *(each.credential.id for each in directory.with_roles(*VOTING))}
        present = [id for id in voters if id == me or coordinator.is_staying(id)]
        guards = [each.credential.id for each in directory.with_roles(Role.GUARD)]
        levels = {name_of(id): 0 for id in sorted([*voters, *guards])}
        return levels | {name_of(id): each.level for id in present + guards if (each := self.release_of(id))}
