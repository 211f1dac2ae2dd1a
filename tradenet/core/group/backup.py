"""A Backup: stores what the Queen of one epoch sends, and says so once it is on disk."""

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Stage
from tradenet.core.group.replica import Replica

FOLD_AT_ONCE_BYTES = 16 << 10  # A tick's worth of such messages would take too long to fold in one go.


class Backup:
    """The receiving end of replication for one reign. `BackupQueue` is the sending end."""

    def __init__(self, context: MemberContext, replica: Replica, roster: Roster) -> None:
        self._context, self._replica = context, replica
        self.epoch, self.queen = roster.epoch, roster.queen
        self._is_retired = False
        self._next_part = (0, 0)  # Attempt and part.

    def retire(self) -> None:
        """Stop acknowledging, so that the Queen of this epoch can commit nothing more that waits for us."""
        self._is_retired = True

    def on_entries(self, message: m.Entries) -> None:
        """Append the Queen's entries and acknowledge them once stored, or answer `Behind` if there is a gap.

        As in Raft, entries with the same index and epoch are the same, and so are all before them. An entry
        of ours that differs from hers was never committed, and is replaced.
        """
        replica, log = self._replica, self._replica.log
        previous = message.previous_index
        if previous > replica.commit_index and log.epoch_at(previous) != message.previous_epoch:
            if replica.is_loaded:
                self._send(
                    m.Behind(self.epoch, message.attempt, replica.commit_index, replica.checkpoint_index)
                )
            return
        for position, entry in enumerate(message.entries):
            if entry.index > replica.commit_index and log.epoch_at(entry.index) != entry.epoch:
                replica.append(message.entries[position:])
                break
        matched = max(previous + len(message.entries), replica.commit_index)
        replica.commit_index = max(replica.commit_index, min(message.commit_index, matched))
        self._send_when_stored(m.Ack(self.epoch, matched))
        if sum(entry.size_bytes for entry in message.entries) >= FOLD_AT_ONCE_BYTES:
            self._context.needs_review = True

    def on_snapshot_part(self, message: m.SnapshotPart) -> None:
        """Stage the next part of a snapshot, and install the snapshot with its last part."""
        begins = message.part == 0 and message.attempt > self._next_part[0]
        if not begins and (message.attempt, message.part) != self._next_part:
            return
        self._next_part = (message.attempt, message.part + 1)
        self._context.disk.write(Stage(message.orders, first=begins))
        if message.checkpoint is None:
            self._send_when_stored(m.PartStored(self.epoch, message.attempt, message.part))
        elif message.checkpoint.index > self._replica.commit_index:
            self._replica.install(message.checkpoint)
            self._context.announce(f"caught up to entry {message.checkpoint.index} from a snapshot")

    def _send_when_stored(self, message: m.Message) -> None:
        self._context.disk.then(lambda: self._send(message))

    def _send(self, message: m.Message) -> None:
        if not self._is_retired:
            self._context.send(self.queen, message)
