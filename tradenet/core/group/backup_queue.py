"""The Queen's queue to one Backup.

It is a cursor into her log with a bounded window, so a slow Backup costs her no memory and the other
Backups no time. One that falls off the end of the log is sent the orders that have changed since its own
checkpoint: a snapshot costs what was missed, not what the group has ever traded.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.member_releases import MemberReleases
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.log import Entry
from tradenet.core.group.protocol.members import MemberId
from tradenet.core.group.replica import Replica
from tradenet.core.trading.timing import NEVER_MS
from tradenet.errors import require

TRAILING_INTERVAL_MS = 20  # A Backup that no commit waits for gets its entries in fewer, larger writes.
SNAPSHOT_PART_TIMEOUT_MS = 3000


@dataclass(slots=True)
class Transfer:
    """The progress of a snapshot that is being sent."""

    since_index: int
    cursor: int = 0
    part: int = -1


class BackupQueue:
    """Sends one Backup the entries or the snapshot that it lacks, and measures how far it lags."""

    def __init__(
        self,
        context: MemberContext,
        replica: Replica,
        releases: MemberReleases,
        backup: MemberId,
        epoch: int,
        attempts: Iterator[int],
    ) -> None:
        self._context, self._clock, self._replica = context, context.clock, replica
        self._backup, self._epoch, self._attempts = backup, epoch, attempts
        self._releases = releases
        self.acked_index = 0
        self._in_flight: deque[tuple[int, int]] = deque()  # The last index and the size of each message.
        self._in_flight_bytes = 0
        self._sent_ms = NEVER_MS
        # A lap is the time that it takes to acknowledge what was the last entry when the lap began.
        self._lap_index, self._lap_began_ms, self._last_lap_ms = replica.log.last_index, self._clock.now_ms, 0
        self._has_lapped = False
        self.rewind(replica.log.last_index + 1)

    @property
    def lag_ms(self) -> int:
        """How long the Backup has been at its present lap, or 0 if it has nothing to acknowledge."""
        return self._clock.since(self._lap_began_ms) if self.acked_index < self._lap_index else 0

    @property
    def keeps_up(self) -> bool:
        """Whether the Backup is fast enough for commits to wait for it."""
        slowest_ms = max(self.lag_ms, self._last_lap_ms)
        return self._has_lapped and slowest_ms < self._context.settings.lag_timeout_ms // 2

    def rewind(self, next_index: int) -> None:
        """Forget what is in flight and go on from `next_index`, as a new attempt."""
        self._next_index, self._attempt = next_index, next(self._attempts)
        self._transfer: Transfer | None = None
        self._in_flight.clear()
        self._in_flight_bytes, self._sent_ms = 0, NEVER_MS

    def on_ack(self, ack: m.Ack) -> None:
        require(ack.index <= self._replica.log.last_index, "a Backup acknowledges only what it was sent")
        self.acked_index = max(self.acked_index, ack.index)
        while self._in_flight and self._in_flight[0][0] <= ack.index:
            self._in_flight_bytes -= self._in_flight.popleft()[1]
        if self.acked_index >= self._lap_index:
            self._has_lapped, self._last_lap_ms = True, self._clock.since(self._lap_began_ms)
            self._begin_lap()

    def on_behind(self, behind: m.Behind) -> None:
        """Go back to the Backup's last committed entry, or start a snapshot if the next has left memory."""
        if behind.attempt != self._attempt or self._transfer is not None:
            return
        self.rewind(behind.commit_index + 1)
        if behind.commit_index < self._replica.log.base_index:
            self._transfer = Transfer(behind.checkpoint_index)
            self._send_part(self._transfer)

    def on_part_stored(self, stored: m.PartStored) -> None:
        if self._transfer is not None and (stored.attempt, stored.part) == (
            self._attempt,
            self._transfer.part,
        ):
            self._send_part(self._transfer)

    def pump(self, at_once: bool) -> None:
        """Send the entries that the window has room for, or an empty message if a heartbeat's time has
        passed.

        Unless `at_once`, entries collect for `TRAILING_INTERVAL_MS` first.
        """
        log, quiet_ms = self._replica.log, self._clock.since(self._sent_ms)
        if self.acked_index >= self._lap_index:
            self._begin_lap()
        if self._transfer is not None:
            if quiet_ms >= SNAPSHOT_PART_TIMEOUT_MS:
                self.rewind(log.last_index + 1)
            return
        if self._next_index <= log.base_index:
            self.rewind(log.last_index + 1)  # Its answer will say where a snapshot must start.
        entries = self._take_entries() if at_once or quiet_ms >= TRAILING_INTERVAL_MS else []
        if entries or quiet_ms >= self._context.settings.heartbeat_ms:
            previous = self._next_index - len(entries) - 1
            epoch, commit_index = log.epoch_at(previous) or 0, self._replica.commit_index
            self._send(m.Entries(self._epoch, self._attempt, previous, epoch, entries, commit_index))

    def _begin_lap(self) -> None:
        self._lap_index, self._lap_began_ms = self._replica.log.last_index, self._clock.now_ms

    def _take_entries(self) -> list[Entry]:
        log, entries, size_bytes = self._replica.log, [], 0
        window_bytes = self._context.sizes.window_bytes
        while self._next_index <= log.last_index and self._in_flight_bytes + size_bytes < window_bytes:
            entries.append(log[self._next_index])
            size_bytes += entries[-1].size_bytes
            self._next_index += 1
        if entries:
            self._in_flight.append((entries[-1].index, size_bytes))
            self._in_flight_bytes += size_bytes
        return entries

    def _send_part(self, transfer: Transfer) -> None:
        changes = self._replica.storage.changes(
            transfer.since_index, transfer.cursor, self._context.sizes.snapshot_part_orders
        )
        transfer.cursor = changes.cursor
        transfer.part += 1
        self._send(
            m.SnapshotPart(self._epoch, self._attempt, transfer.part, changes.orders, changes.checkpoint)
        )
        if changes.checkpoint is not None:
            self.rewind(changes.checkpoint.index + 1)

    def _send(self, message: m.Message) -> None:
        """Send a message, unless the Backup's release is too old to read it.

        A Backup that was downgraded just as the level rose gets nothing, and so falls out of sync.
        """
        self._sent_ms = self._clock.now_ms
        if self._releases.can_read(self._backup, self._replica.level):
            self._context.send(self._backup, message)
