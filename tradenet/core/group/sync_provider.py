"""The Queen's side of replication: her queues to her Backups, and the rule for what is committed.

An entry is committed once it is on her own disk and every awaited Backup has acknowledged it. As in Raft, the
entries of earlier epochs are committed only together with her first, the epoch marker.
"""

from itertools import count

from tradenet.core.group.arbiters.base import Arbiter
from tradenet.core.group.backup_queue import BackupQueue
from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.member_releases import MemberReleases
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.log import Entry, portions
from tradenet.core.group.protocol.members import MemberId
from tradenet.core.group.replica import Replica
from tradenet.core.trading.state.records import Record


class SynchronizationProvider:
    """Appends the Queen's entries, sends them to her Backups, and advances the commit index."""

    def __init__(
        self, context: MemberContext, replica: Replica, arbiter: Arbiter, releases: MemberReleases
    ) -> None:
        self._context, self._replica, self._arbiter, self._releases = context, replica, arbiter, releases
        self.epoch = arbiter.roster.epoch
        self.marker_index = replica.log.last_index + 1
        self.queues: dict[MemberId, BackupQueue] = {}
        self.joining: list[MemberId] = []  # Waited for already, though not yet in sync in any roster.
        self._stored_index = 0
        self._attempts = count(1)
        self.follow_roster()

    @property
    def has_marker(self) -> bool:
        """Whether her epoch marker is committed, and with it all that earlier Queens left in her journal."""
        return self._replica.commit_index >= self.marker_index

    def awaited(self) -> set[MemberId]:
        """Return the Backups that a commit waits for: those in sync, joining, or proposed to be in sync.

        A proposal counts because it may be decided without the Queen knowing.
        """
        proposal = self._arbiter.proposal
        proposed = proposal.in_sync if proposal and proposal.epoch == self.epoch else ()
        return {*self._arbiter.roster.in_sync, *self.joining, *proposed}

    def holds_all_committed(self, backup: MemberId) -> bool:
        return self.queues[backup].acked_index >= max(self._replica.commit_index, self.marker_index)

    def follow_roster(self) -> None:
        """Keep one queue for each Backup of the present roster."""
        roster = self._arbiter.roster
        self.queues = {
            id: self.queues.get(id)
            or BackupQueue(self._context, self._replica, self._releases, id, self.epoch, self._attempts)
            for id in roster.backups
        }
        self.joining = [id for id in self.joining if id in roster.backups and id not in roster.in_sync]

    def append(self, records: list[Record]) -> int:
        """Write records, or an empty entry, to her own disk. Returns the index of the last entry."""
        log, entries = self._replica.log, list[Entry]()
        for portion in portions(records, self._context.sizes.entry_records):
            previous = entries[-1].digest if entries else log.last_digest
            entries.append(Entry.of(self.epoch, log.last_index + 1 + len(entries), portion, previous))
        self._replica.append(entries)
        last = self._replica.folded_index = entries[-1].index
        self._context.disk.then(lambda: self._stored(last))
        return last

    def receive(self, sender: MemberId, message: m.Ack | m.Behind | m.PartStored) -> None:
        queue = self.queues.get(sender)
        if queue is None:
            return
        if isinstance(message, m.Ack):
            queue.on_ack(message)
            self._context.needs_review |= self._is_short() or sender in self.joining
        elif isinstance(message, m.Behind):
            queue.on_behind(message)
        else:
            queue.on_part_stored(message)

    def advance_commit(self) -> None:
        """Commit up to the last entry that her own disk and every awaited Backup hold."""
        if self._stored_index <= self._replica.commit_index:
            return
        index = min([self._stored_index, *(self.queues[id].acked_index for id in self.awaited())])
        if index >= self.marker_index:
            self._replica.commit_index = max(self._replica.commit_index, index)

    def pump(self) -> None:
        """Send each Backup what is due to it."""
        # Without an arbiter nobody is awaited, and a Backup that trails would only lose more in a takeover.
        awaited, is_short = self.awaited(), self._is_short() or not self._arbiter.keeps_promises
        for id, queue in self.queues.items():
            queue.pump(at_once=is_short or id in awaited)

    def _is_short(self) -> bool:
        """Whether she is waiting for her marker's commit, or has fewer Backups in sync than she wants."""
        return not self.has_marker or len(self._arbiter.roster.in_sync) < self._context.settings.sync_backups

    def _stored(self, index: int) -> None:
        self._stored_index = index
