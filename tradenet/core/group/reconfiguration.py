"""The changes of roster that a Queen proposes: Backups, voters, and in the end her own successor.

A Backup gets in sync in three steps. It *trails* until it keeps up. It is then *joining*: commits wait for
it, though no roster says so yet. Once it holds every committed entry, a roster names it in sync. One that
fails is waited for until a roster without it is decided, since until then it could still become Queen.
"""

from dataclasses import dataclass

from msgspec.structs import replace

from tradenet.core.group.arbiters.base import Arbiter
from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol.members import Directory, MemberId, Role, name_of
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator
from tradenet.core.group.sync_provider import SynchronizationProvider

SWAP_WAIT_MS = 200  # How long commits wait for a trailing Backup to step in, rather than go on alone.
HANDOVER_TIMEOUT_MS = 8000


@dataclass(slots=True)
class HandoverProgress:
    """A handover that is under way."""

    began_ms: int
    target: MemberId | None  # None for the first in-sync Backup.
    drain_began_ms: int | None = None  # Set once a successor is in sync: no more is admitted.


class Reconfiguration:
    """Works out the roster that the Queen should have, and proposes it if it is not the present one."""

    def __init__(
        self,
        context: MemberContext,
        arbiter: Arbiter,
        coordinator: SynchronizationCoordinator,
        provider: SynchronizationProvider,
    ) -> None:
        self._context, self._clock, self._settings = context, context.clock, context.settings
        self._arbiter, self._coordinator, self._provider = arbiter, coordinator, provider
        self.handover: HandoverProgress | None = None
        self._short_since_ms: int | None = self._clock.now_ms

    @property
    def awaits_backup(self) -> bool:
        """Whether an in-sync Backup is missing, and another is worth a moment's wait."""
        if self._short_since_ms is None or self._clock.since(self._short_since_ms) >= SWAP_WAIT_MS:
            return False
        roster = self._arbiter.roster
        return any(self._coordinator.is_staying(id) for id in roster.backups if id not in roster.in_sync)

    @property
    def is_stuck(self) -> bool:
        """Whether commits wait for a Backup that has failed, and no roster that drops it gets decided."""
        arbiter = self._arbiter
        if (
            arbiter.proposal is None
            or self._clock.since(arbiter.proposed_ms) < self._settings.stall_timeout_ms
        ):
            return False
        return any(self._lags(id) or not self._coordinator.is_alive(id) for id in self._provider.awaited())

    @property
    def is_draining(self) -> bool:
        """Whether a handover has found its successor, so that the Queen takes on no new work."""
        return self.handover is not None and self.handover.drain_began_ms is not None

    def available(self, directory: Directory) -> list[MemberId]:
        """Return the other managers that are admitted, alive and not stopping."""
        managers = (member.credential.id for member in directory.with_roles(Role.MANAGER))
        return [id for id in managers if self._coordinator.is_staying(id)]

    def successor(self, directory: Directory) -> MemberId | None:
        """Return the in-sync Backup that the handover could name now, if there is one."""
        target = self.handover.target if self.handover else None
        return next((id for id in self._healthy(self.available(directory)) if target in (None, id)), None)

    def review(self, directory: Directory) -> None:
        """Propose a roster with other Backups or voters, if one is needed and no proposal is out."""
        if self._arbiter.proposal is not None:
            return
        roster, available = self._arbiter.roster, self.available(directory)
        healthy = self._healthy(available)
        self._choose_joiners(healthy, available)
        in_sync = (*healthy, *filter(self._provider.holds_all_committed, self._provider.joining))
        if len(in_sync) >= self._settings.sync_backups:
            self._short_since_ms = None
        elif self._short_since_ms is None:
            self._short_since_ms = self._clock.now_ms
        if self.awaits_backup:
            return
        backups = self._choose_backups(in_sync, available)
        planned = replace(roster, backups=backups, in_sync=in_sync, voters=self._choose_voters(directory))
        if planned != roster:
            self._arbiter.propose(replace(planned, version=roster.version + 1))

    def hand_over(self, successor: MemberId, commit_index: int) -> None:
        """Propose the roster that makes `successor` Queen, unless a proposal is out."""
        if self._arbiter.proposal is None:
            self._context.announce(f"handing over to {name_of(successor)}")
            self._arbiter.propose(self._arbiter.succession(successor, commit_index))

    def _healthy(self, available: list[MemberId]) -> list[MemberId]:
        """Return the in-sync Backups that are available and do not lag."""
        return [id for id in self._arbiter.roster.in_sync if id in available and not self._lags(id)]

    def _lags(self, id: MemberId) -> bool:
        return self._provider.queues[id].lag_ms >= self._settings.lag_timeout_ms

    def _choose_joiners(self, healthy: list[MemberId], available: list[MemberId]) -> None:
        """Choose the trailing Backups that commits should start to wait for."""
        provider, roster = self._provider, self._arbiter.roster
        target = self.handover.target if self.handover else None
        joining = [id for id in provider.joining if id in available and not self._lags(id)]
        for id in roster.backups:
            is_wanted = id == target or len(healthy) + len(joining) < max(
                self._settings.sync_backups, self._needed_for_handover
            )
            is_free = id in available and id not in roster.in_sync and id not in joining
            if is_wanted and is_free and provider.queues[id].keeps_up:
                joining.append(id)
        provider.joining = joining

    @property
    def _needed_for_handover(self) -> int:
        """How many Backups a handover needs in sync: one while it is under way, whatever the settings."""
        return int(self.handover is not None)

    def _choose_backups(
        self, in_sync: tuple[MemberId, ...], available: list[MemberId]
    ) -> tuple[MemberId, ...]:
        """Return the Backups in order: in sync, joining, a handover's target, then others while there is
        room.
        """
        target = self.handover.target if self.handover else None
        first = (*in_sync, *self._provider.joining, *([target] if target in available else []))
        rest = (id for id in (*self._arbiter.roster.backups, *available) if id in available)
        ranked = tuple(dict.fromkeys((*first, *rest)))
        return ranked[: max(self._settings.backups, len(set(first)), self._needed_for_handover)]

    def _choose_voters(self, directory: Directory) -> tuple[MemberId, ...]:
        coordinator, roster = self._coordinator, self._arbiter.roster
        members = [member.credential.id for member in directory.with_roles(Role.MANAGER, Role.WITNESS)]
        alive = {id for id in members if id == roster.queen or coordinator.is_staying(id)}
        long_dead = {
            id
            for id in members
            if id not in alive and coordinator.silence_ms(id) >= self._context.sizes.long_dead_ms
        }
        return self._arbiter.choose_voters(members, alive, long_dead)
