"""Whether this node is Queen, Backup or neither, and how it passes from one to another.

Every change of reign begins in `_on_roster`. The node gives up its old part, and then either follows the new
Queen or, if it has won, stores the roster and becomes Queen.
"""

from msgspec.structs import replace

from tradenet.core.group.arbiters.base import Arbiter
from tradenet.core.group.arbiters.etcd import EtcdArbiter
from tradenet.core.group.arbiters.paxos import PaxosArbiter
from tradenet.core.group.arbiters.rank import RankArbiter
from tradenet.core.group.backup import Backup
from tradenet.core.group.broker_policy import BrokerPolicy
from tradenet.core.group.election_candidate import Candidate
from tradenet.core.group.journal_merge import MergeSender, apply_merge_part
from tradenet.core.group.member_context import Client, MemberContext
from tradenet.core.group.member_releases import MemberReleases
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol import requests as q
from tradenet.core.group.protocol.members import Credential, Directory, MemberId, Role, name_of
from tradenet.core.group.protocol.roster import NO_ROSTER, Roster
from tradenet.core.group.protocol.storage import Storage
from tradenet.core.group.queen import DRAIN_TIMEOUT_MS, Queen
from tradenet.core.group.replica import Replica
from tradenet.core.group.request_handler import RequestHandler
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator
from tradenet.core.trading import broker_messages as b

STOP_TIMEOUT_MS = 6000
FAREWELL_MS = 300  # For a Queen who abandons the group to be heard.

ARBITERS: dict[str, type[Arbiter]] = {kind.name: kind for kind in (PaxosArbiter, EtcdArbiter, RankArbiter)}


class RoleState:
    """Holds the object that plays this node's present part, and passes it messages and time.

    A manager has a `Queen`, a `Backup` or, while it is estranged, a `MergeSender`. Every manager that is not
    Queen has a `Backup` ready, whether or not the roster names it. A witness has none of them, and only
    votes.
    """

    def __init__(
        self,
        context: MemberContext,
        storage: Storage,
        coordinator: SynchronizationCoordinator,
        releases: MemberReleases,
        broker: BrokerPolicy,
        arbiter: str,
    ) -> None:
        self.context, self.clock, self.coordinator, self.broker = context, context.clock, coordinator, broker
        self._releases = releases
        self.arbiter = ARBITERS[arbiter](context, storage, self._on_roster)
        if not self.arbiter.keeps_promises:
            context.settings = replace(context.settings, sync_backups=0, min_in_sync=0)
        self.replica = Replica(context, storage) if context.member.credential.role == Role.MANAGER else None
        context.held_index = lambda: self.replica.log.last_index if self.replica else 0
        self.queen: Queen | None = None
        self.request_handler: RequestHandler | None = None
        self.abandoned = ""  # Why it is leaving a group that seems to have two Queens.
        self._candidate = Candidate(context, self.arbiter, coordinator)
        self._backup: Backup | None = None
        self._merge_sender: MergeSender | None = None
        self._is_elect = False  # Has won an epoch, and is storing that before she leads it.
        self._is_revoked = False
        self._force_call: tuple[Client, int] | None = None
        self._stop_began_ms: int | None = None
        self._queens_seen = 0
        self._follow(self.roster)

    @property
    def roster(self) -> Roster:
        return self.arbiter.roster

    @property
    def leads(self) -> bool:
        """Whether this node is a Queen who can commit, or has won an epoch and is about to be."""
        return self._is_elect or (self.queen is not None and self.queen.can_commit)

    @property
    def is_stopping(self) -> bool:
        return self._stop_began_ms is not None

    @property
    def has_stopped(self) -> bool:
        """Whether a stopping process may exit: the group can do without it, or has had its chance."""
        if self._stop_began_ms is None:
            return False
        stopping_ms, roster = self.clock.since(self._stop_began_ms), self.roster
        if stopping_ms >= STOP_TIMEOUT_MS:
            return True
        if self.abandoned:
            return self.queen is None or (stopping_ms >= FAREWELL_MS and self.queen.is_drained)
        if self.queen is None:
            return self.context.me not in roster.eligible or not self.coordinator.hears_queen
        if self.queen.can_commit and (
            self.arbiter.proposal or self.queen.reconfiguration.available(self.queen.replica.directory)
        ):
            return False
        return self.queen.is_drained or not self.queen.can_commit or stopping_ms >= DRAIN_TIMEOUT_MS

    def stop(self) -> None:
        if self._stop_began_ms is None:
            self._stop_began_ms = self.clock.now_ms
            self.context.needs_review = True

    def receive(self, sender: MemberId, message: m.Replication) -> None:
        """Pass a replication message to the part that it is for.

        One for another epoch is dropped, and heartbeats bring whichever side is behind up to date.
        """
        queen, backup = self.queen, self._backup
        if queen is not None and message.epoch == queen.epoch:
            if isinstance(message, m.Ack | m.Behind | m.PartStored):
                queen.provider.receive(sender, message)
            elif isinstance(message, m.MergePart):
                apply_merge_part(queen, sender, message, self.clock.wall_ms)
        elif backup is not None and (message.epoch, sender) == (backup.epoch, backup.queen):
            if isinstance(message, m.Entries):
                backup.on_entries(message)
            elif isinstance(message, m.SnapshotPart):
                backup.on_snapshot_part(message)
        elif self._merge_sender is not None and isinstance(message, m.MergePartStored):
            self._merge_sender.on_part_stored(sender, message)

    def work(self) -> None:
        if self.queen is not None:
            self.queen.work()

    def review(self, directory: Directory) -> None:
        """Check the timeouts, and do the periodic work of the present part."""
        self.arbiter.tick()
        if self.queen is not None and self.request_handler is not None:
            self._review_reign(self.queen)
            self.request_handler.review()
        else:
            self._review_following(directory)

    def force(self, client: Client, caller: Credential, call: int) -> None:
        """Force a takeover by this node, or tell the caller why not. Success is answered once it is Queen."""
        context, roster, queen = self.context, self.roster, self.queen
        if caller.id != context.me:
            reason = "a takeover is forced from the home of the manager that is to be Queen"
        elif not context.held_index():
            reason = f"{context.name} holds no journal"
        elif (
            queen.can_commit and not self.arbiter.has_lost_roster
            if queen is not None
            else self.coordinator.anyone_hears_queen(roster)
        ):
            reason = f"{name_of(roster.queen)} is Queen and alive; there is nothing to force"
        elif (obstacle := self.arbiter.why_not_force()) is not None:
            reason = obstacle
        else:
            self._force_call = (client, call)
            self._candidate.stand_down()
            self.arbiter.force(context.me, context.held_index())
            return
        context.reply(client, q.Refusal(call, reason))

    def count_queens(self) -> None:
        """Log an alarm when more Queens lead at once than before. Only the arbiter `none` allows several."""
        queens = [*self.coordinator.other_queens(), *([self.context.me] if self.queen else [])]
        if len(queens) > max(self._queens_seen, 1):
            self.context.announce(f"Queen Conflict Alarm: {' and '.join(map(name_of, queens))} each lead")
        self._queens_seen = len(queens)

    def _on_roster(self, former: Roster) -> None:
        """Pass a new roster on to the peers, and change this node's part if the reign has changed."""
        context, roster = self.context, self.roster
        context.needs_review = True
        context.announce(
            _roster_text(roster),
            "new_roster" if roster.reign == former.reign else "new_epoch",
            epoch=roster.epoch,
            queen=name_of(roster.queen),
            backups=[name_of(id) for id in roster.backups],
            in_sync=[name_of(id) for id in roster.in_sync],
        )
        self.coordinator.broadcast(m.Decided(roster))
        if roster.reign == former.reign:
            if self.queen is not None:
                self.queen.provider.follow_roster()
            return
        was_rival = self.queen is not None and not (
            self.arbiter.keeps_promises or self.queen.reconfiguration.handover
        )
        if was_rival:
            context.announce(f"Queen Conflict Alarm: {name_of(roster.queen)} is Queen too; stepping down")
        self._step_down()
        self._candidate.stand_down()
        self.coordinator.on_new_epoch(roster)
        self._follow(roster, was_rival)
        self._is_elect, self._is_revoked = roster.queen == context.me, False
        if self._is_elect:
            # Only the process that stores an epoch may lead it. After a restart she must win another.
            context.disk.then(lambda: self._become_queen(roster))
        elif self.replica is not None and roster.forced_epoch > former.forced_epoch and former != NO_ROSTER:
            context.announce("a takeover was forced: setting this journal aside and copying the new Queen's")
            self.replica.set_aside(f"before-force-{former.epoch}")

    def _follow(self, roster: Roster, was_queen: bool = False) -> None:
        """Get ready to copy the roster's Queen, or first to send her what only this journal holds."""
        self._backup = self._merge_sender = None
        if self.replica is None or roster.queen == self.context.me:
            return
        if isinstance(self.arbiter, RankArbiter) and self.arbiter.estranged_at is not None:
            self._merge_sender = MergeSender(
                self.context, self.replica, self._releases, roster, self.arbiter.estranged_at, was_queen
            )
        else:
            self._backup = Backup(self.context, self.replica, roster)

    def _step_down(self) -> None:
        """Stop being Queen or Backup of the old reign."""
        if self._backup is not None:
            self._backup.retire()
        if self.queen is not None:
            self.queen.replica.reload()
            self.queen = self.request_handler = None
            self.broker.set_mode(b.Mode.OFF)

    def _become_queen(self, won: Roster) -> None:
        """Start to lead an epoch whose roster is now on disk, unless a later one has come meanwhile."""
        if self.roster.reign != won.reign or self.replica is None:
            return
        self._is_elect = False
        self.replica.fold(self.replica.log.last_index)  # Committing her marker will commit all of it.
        self._is_revoked = self.replica.directory.has_revoked(self.context.member.credential)
        if self._is_revoked:  # The others shut her out, and she would take that for their death.
            self.context.announce("this member has been revoked, and leaves the epoch to another")
            self.replica.reload()
            return
        self.queen = Queen(
            self.context,
            self.replica,
            self.arbiter,
            self.coordinator,
            self._releases,
            self.broker.capabilities,
            self.replica.storage.published().level,
        )
        self.request_handler = RequestHandler(self.context, self.queen)
        self.context.needs_review = True
        self.context.announce(f"Queen of epoch {won.epoch}")
        if self._force_call is not None:
            (client, call), self._force_call = self._force_call, None
            self.context.reply(client, q.Done(call))
        if self.broker.is_connected:
            self.queen.desk.inherit_connection()

    def _review_reign(self, queen: Queen) -> None:
        """Do a Queen's periodic work: give way if she should, and hold the broker only while she may."""
        if queen.suspects_rival and not self.abandoned:
            self._abandon("the broker reported a fill that is not this Queen's")
            queen.desk.close("the Queen has left the group, because there seems to be another")
        if self._stop_began_ms is not None:
            queen.is_stopping = True
            if not self.abandoned:
                queen.begin_handover(None)
        elif (backup := self.broker.better_placed(queen)) is not None:
            queen.begin_handover(backup)
        queen.review()
        if queen.is_cut_off and self.broker.is_connected:
            self.context.announce("cut off from the arbiter: leaving the broker")
            queen.desk.on_broker(b.Disconnected("cut off from the arbiter"))
        self.broker.set_mode(b.Mode.OFF if queen.is_cut_off else b.Mode.ON)

    def _review_following(self, directory: Directory) -> None:
        """Do the periodic work of any other node: fold, go on with a merge, and bid if the Queen is gone."""
        replica, roster = self.replica, self.roster
        if replica is not None:
            replica.fold(replica.commit_index)  # Here, so that it does not delay an acknowledgement.
        if self._merge_sender is not None and replica is not None and isinstance(self.arbiter, RankArbiter):
            self._merge_sender.tick()
            if self._merge_sender.is_done:
                replica.set_aside()
                self.arbiter.reconciled()
                self._follow(roster)
        heartbeat = self.coordinator.heartbeat_of(roster.queen)
        if heartbeat is not None and heartbeat.abandons:
            self._candidate.search_again()
            if self.context.settings.on_partition == "pessimistic":
                self._abandon(f"its Queen, {name_of(roster.queen)}, has left it")
        if not self._is_elect:
            may_lead = replica is not None and self._stop_began_ms is None and not self._is_revoked
            self._candidate.review(self.context.held_index() if may_lead else None)
        self.broker.set_mode(self.broker.backup_mode(roster, directory))

    def _abandon(self, reason: str) -> None:
        """Stop this node without a handover, because the group seems to have two Queens."""
        if not self.abandoned:
            self.abandoned = reason
            self.context.announce(f"leaving the group: {reason}")
            self.stop()


def _roster_text(roster: Roster) -> str:
    backups = ", ".join(name_of(id) + (" (in sync)" if id in roster.in_sync else "") for id in roster.backups)
    voters = f"; voters {', '.join(map(name_of, roster.voters))}" if roster.voters else ""
    return f"epoch {roster.epoch}: Queen {name_of(roster.queen)}; Backups {backups or 'none'}{voters}"
