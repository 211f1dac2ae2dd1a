"""A Backup: stores what the Queen of one epoch sends, and says so once it is on disk."""

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Stage
from tradenet.core.group.replica import Replica

FOLD_AT_ONCE_BYTES = 16 << 10  # A tick's worth of such messages would take too long to fold in one go.


class Backup:
    def __init__(self, context: MemberContext, replica: Replica, roster: Roster) -> None:
        self._context, self._replica = context, replica
        self.epoch, self.queen = roster.epoch, roster.queen
        self._is_retired = False
        self._next_part = (0, 0)  # Attempt and part.

    def retire(self) -> None:
        """From here on the Queen of this epoch gets no acknowledgement, so she can commit nothing more."""
        self._is_retired = True

    def on_entries(self, message: m.Entries) -> None:
        replica, log = self._replica, self._replica.log
        previous = message.previous_index
        if previous > replica.commit_index and log.epoch_at(previous) != message.previous_epoch:
            if replica.is_loaded:
                self._say(
                    m.Behind(self.epoch, message.attempt, replica.commit_index, replica.checkpoint_index)
                )
            return
        for position, entry in enumerate(message.entries):
            if entry.index > replica.commit_index and log.epoch_at(entry.index) != entry.epoch:
                replica.append(message.entries[position:])
                break
        matched = max(previous + len(message.entries), replica.commit_index)
        replica.commit_index = max(replica.commit_index, min(message.commit_index, matched))
        self._say_when_stored(m.Ack(self.epoch, matched))
        if sum(entry.size_bytes for entry in message.entries) >= FOLD_AT_ONCE_BYTES:
            self._context.needs_review = True

    def on_snapshot_part(self, message: m.SnapshotPart) -> None:
        begins = message.part == 0 and message.attempt > self._next_part[0]
        if not begins and (message.attempt, message.part) != self._next_part:
            return
        self._next_part = (message.attempt, message.part + 1)
        self._context.disk.write(Stage(message.orders, first=begins))
        if message.checkpoint is None:
            self._say_when_stored(m.PartStored(self.epoch, message.attempt, message.part))
        elif message.checkpoint.index > self._replica.commit_index:
            self._replica.install(message.checkpoint)
            self._context.announce(f"caught up to entry {message.checkpoint.index} from a snapshot")

    def _say_when_stored(self, message: m.Message) -> None:
        self._context.disk.then(lambda: self._say(message))

    def _say(self, message: m.Message) -> None:
        if not self._is_retired:
            self._context.send(self.queen, message)
