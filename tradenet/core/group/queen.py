"""The Queen of one epoch: decides, journals, and acts only on what is committed.

Her desk and her algorithms write their decisions into a draft. `_seal` turns the draft into a journal entry,
and holds back its broker commands and replies. `_release_effects` lets them go once the entry is committed.
So the broker gets no order, and a client no state of one, that the next Queen would not know of.
"""

from collections import deque
from dataclasses import dataclass

from tradenet.core.execution.algo_engine import AlgoEngine
from tradenet.core.group.arbiters.base import Arbiter
from tradenet.core.group.member_context import Client, MemberContext
from tradenet.core.group.member_releases import MemberReleases
from tradenet.core.group.order_subscribers import Subscribers
from tradenet.core.group.protocol.log import Admitted, EpochStarted, GroupRecord
from tradenet.core.group.protocol.members import Directory, Member, MemberId
from tradenet.core.group.protocol.messages import Message
from tradenet.core.group.protocol.requests import Reply
from tradenet.core.group.protocol.storage import Published, Save
from tradenet.core.group.reconfiguration import HANDOVER_TIMEOUT_MS, HandoverProgress, Reconfiguration
from tradenet.core.group.replica import Replica
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator
from tradenet.core.group.sync_provider import SynchronizationProvider
from tradenet.core.trading.broker_messages import BrokerCapabilities, Command
from tradenet.core.trading.desk.desk import BrokerSync, Desk
from tradenet.core.trading.desk.journal_draft import OrderNumbers
from tradenet.core.trading.limits import CAUTIOUS
from tradenet.core.trading.state.records import LevelRaised, LimitsSet

MAX_UNCOMMITTED_ENTRIES = 64
DRAIN_TIMEOUT_MS = 2000
PREDECESSOR_GRACE_MS = 1000


@dataclass(slots=True)
class PendingCommit:
    """The effects of a sealed entry, which are held back until it is committed."""

    index: int
    commands: list[Command]
    origin: BrokerSync | None
    replies: list[tuple[Client, Reply]]
    messages: list[tuple[MemberId, Message]]
    directory: Directory
    level: int
    save: Save | None
    sealed_ns: int


class Queen:
    """Joins the trading desk to replication and to changes of roster, for as long as one reign lasts."""

    def __init__(
        self,
        context: MemberContext,
        replica: Replica,
        arbiter: Arbiter,
        coordinator: SynchronizationCoordinator,
        releases: MemberReleases,
        capabilities: BrokerCapabilities,
        published_level: int,
    ) -> None:
        """Begin the reign by recording the epoch marker.

        She raises her journal to `published_level`, because after a forced takeover it may end before that
        rise.
        """
        self._context, self._clock, self._releases = context, context.clock, releases
        self.replica, self.arbiter, self.coordinator = replica, arbiter, coordinator
        self.epoch = arbiter.roster.epoch
        # Without an arbiter two Queens may have the same epoch, and their order numbers must still differ.
        issuer = context.group_id if arbiter.keeps_promises else context.group_id + context.me
        numbers = OrderNumbers(issuer, self.epoch, self._clock.wall_ms)
        replica.ledger.metrics = context.metrics
        self.desk = Desk(
            replica.ledger, capabilities, numbers, self._clock, context.settings.foreign_orders == "halt"
        )
        self.desk.last_index = lambda: replica.log.last_index
        self.algo_engine = AlgoEngine(self.desk, self._clock, context.settings.netting_ms)
        self.provider = SynchronizationProvider(context, replica, arbiter, releases)
        self.reconfiguration = Reconfiguration(context, arbiter, coordinator, self.provider)
        self.subscribers = Subscribers()
        self.published: Published | None = None
        self._uncommitted: deque[PendingCommit] = deque()
        self._upheld_ms = self._clock.now_ms
        self._has_opened = False
        self._epoch_began_wall_ms = self._clock.wall_ms
        self._messages: list[tuple[MemberId, Message]] = []
        self.is_stopping = False
        self.record(EpochStarted(self._clock.wall_ms, context.name))
        self.admit(context.member, is_established=True)
        if not replica.log.last_index:  # She has never met the group, and does not know its limits.
            self.desk.draft.record(LimitsSet(0, CAUTIOUS, context.name))
        self.raise_level(published_level)
        self._review_level()

    @property
    def is_cut_off(self) -> bool:
        """Whether she has been out of the arbiter's reach for a failure timeout.

        Another Queen may then be on her way, and will need the broker's session.
        """
        return self._clock.since(self._upheld_ms) >= self._context.settings.failure_timeout_ms

    @property
    def can_commit(self) -> bool:
        """Whether she can commit entries, or is about to be able to."""
        return not self.is_cut_off and not self.reconfiguration.is_stuck

    @property
    def has_enough_backups(self) -> bool:
        return len(self.arbiter.roster.in_sync) >= self._context.settings.min_in_sync

    @property
    def may_trade(self) -> bool:
        """Whether she may send new orders: her marker is committed, she has enough Backups, and stays."""
        return (
            self._has_opened
            and self.has_enough_backups
            and not (self.is_stopping or self.reconfiguration.is_draining)
        )

    @property
    def suspects_rival(self) -> bool:
        """Whether, under the arbiter `none`, a fill that is not hers suggests another Queen.

        Orders that show in her first moments do not count, since they are her predecessor's last.
        """
        is_new_order = self.desk.foreign_fill_since_ms > self._epoch_began_wall_ms + PREDECESSOR_GRACE_MS
        return is_new_order and not self.arbiter.keeps_promises

    @property
    def is_drained(self) -> bool:
        """Whether all her decisions are committed, and the broker has acknowledged every order sent."""
        return not self._uncommitted and not self.desk.draft.records and not self.desk.awaits_broker

    def record(self, record: GroupRecord) -> None:
        """Add a record about the group to the draft, and fold it at once."""
        self.desk.draft.records.append(record)
        self.replica.apply(record)

    def admit(self, member: Member, is_established: bool = False) -> str | None:
        """Journal a member that is new or has moved, or return why it may not join.

        An established member is admitted even if its invitation has expired.
        """
        directory, credential = self.replica.directory, member.credential
        objection = directory.objection(credential, 0 if is_established else self._clock.wall_ms)
        if objection is None and directory.members.get(credential.name) != member:
            self.record(Admitted(self._clock.wall_ms, member))
        return objection

    def raise_level(self, level: int) -> None:
        if level > self.replica.level:
            self.desk.draft.record(LevelRaised(self._clock.wall_ms, level))

    def tell_when_committed(self, to: MemberId, message: Message) -> None:
        """Send a peer a message once all that is in the draft is committed."""
        self._messages.append((to, message))

    def begin_handover(self, target: MemberId | None) -> None:
        """Start to hand over to `target`, or to the first in-sync Backup, unless a handover is under way."""
        if self.reconfiguration.handover is None:
            self.reconfiguration.handover = HandoverProgress(self._clock.now_ms, target)
            self._context.needs_review = True

    def review(self) -> None:
        """Do the periodic work: admit peers, raise the level, go on with a handover, and mend the roster."""
        if self.arbiter.upholds_queen(self.coordinator.alive()):
            self._upheld_ms = self._clock.now_ms
        for id, peer in self.coordinator.linked.items():
            heartbeat = self.coordinator.heartbeat_of(id)
            if heartbeat is not None:
                self.admit(Member(peer.credential, heartbeat.addresses, heartbeat.broker_session))
        self._review_level()
        if self.reconfiguration.handover is not None:
            self._continue_handover(self.reconfiguration.handover)
        self.reconfiguration.review(self._undisputed_members())

    def work(self) -> None:
        """Release what is newly committed, make and seal new decisions, and send entries to the Backups.

        She decides nothing while the disk is busy, so whatever arrives meanwhile shares the next entry.
        """
        self.provider.advance_commit()
        while self._uncommitted and self._uncommitted[0].index <= self.replica.commit_index:
            self._release_effects(self._uncommitted.popleft())
        if not self._has_opened:
            self._has_opened = self.provider.has_marker and not self.reconfiguration.awaits_backup
        if not self._context.disk.is_busy and len(self._uncommitted) < MAX_UNCOMMITTED_ENTRIES:
            self.desk.work(self.may_trade)
            self.algo_engine.work(self.may_trade)
            self._seal()
        self.provider.pump()

    def _review_level(self) -> None:
        """Raise the group's level to the highest that its members have in common.

        A Queen who has never met the group does not: she has none of its limits, and does not know its
        members.
        """
        replica = self.replica
        if (
            replica.level < self._context.release.level
            and replica.ledger.state.limits_set_ms
            and not self.is_stopping
        ):
            self.raise_level(self._releases.common_level(replica.directory))

    def _seal(self) -> None:
        """Append the draft to the journal, and hold its effects back until it is committed.

        Even a mere answer gets an entry: its commit shows that she was still Queen when she gave it.
        """
        records, commands, changed = self.desk.draft.take()
        replies = self.subscribers.take_replies(changed)
        messages, self._messages = self._messages, []
        if records or commands or replies or messages:
            index = self.provider.append(records)
            save = self.replica.take_checkpoint()
            origin, directory, level = self.desk.connection, self.replica.directory, self.replica.level
            self._uncommitted.append(
                PendingCommit(
                    index, commands, origin, replies, messages, directory, level, save, self._clock.input_ns
                )
            )

    def _release_effects(self, due: PendingCommit) -> None:
        """Let a committed entry's effects go, and publish any change of the directory or the level."""
        effects = self._context.effects
        if due.commands:
            effects.commands += self.desk.committed(due.commands, due.origin, self.has_enough_backups)
        effects.replies += due.replies
        effects.messages += due.messages
        if (metrics := self._context.metrics) is not None:
            metrics.commits_ns.append(self._clock.input_ns - due.sealed_ns)
        if due.save is not None:
            self.replica.save(due.save)
        published = self.published
        if published is None or published.directory is not due.directory or published.level != due.level:
            self.published = Published((self.epoch, self._context.me, due.index), due.directory, due.level)
            self._context.needs_review = True

    def _undisputed_members(self) -> Directory:
        """Return the members whose admission is committed, and whom she has not begun to revoke."""
        latest = self.replica.directory
        if self.published is None or self.published.directory is latest:
            return latest
        members = self.published.directory.members
        return Directory({name: each for name, each in members.items() if latest.find(each.credential.id)})

    def _continue_handover(self, handover: HandoverProgress) -> None:
        """Wait for a successor to be in sync, let the work in hand drain, and then propose that successor."""
        successor = self.reconfiguration.successor(self.replica.directory)
        if successor is None:
            handover.drain_began_ms = None
            if self._clock.since(handover.began_ms) >= HANDOVER_TIMEOUT_MS and self.arbiter.proposal is None:
                self.reconfiguration.handover = None
            return
        if handover.drain_began_ms is None:
            handover.drain_began_ms = self._clock.now_ms
        if self.is_drained or self._clock.since(handover.drain_began_ms) >= DRAIN_TIMEOUT_MS:
            self.reconfiguration.hand_over(successor, self.replica.commit_index)
