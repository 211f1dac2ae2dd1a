"""Merges two journals after a split brain, which only the arbiter `none` allows.

A node whose journal has parted from the primary Queen's is *estranged* (see `arbiters.rank`). It sends her
its orders and its state, part by part, and she adopts them. It then drops its journal and copies hers.
"""

from collections.abc import Iterator
from itertools import count

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.member_releases import MemberReleases
from tradenet.core.group.protocol import messages as m
from tradenet.core.group.protocol.log import Revoked
from tradenet.core.group.protocol.members import MemberId, name_of
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Changes
from tradenet.core.group.queen import Queen
from tradenet.core.group.replica import Replica
from tradenet.core.trading.state.records import ConflictSeen, LimitsSet
from tradenet.core.trading.timing import NEVER_MS

RESEND_MS = 500


class MergeSender:
    """Sends an estranged journal's orders to the Queen, in parts that are safe to repeat."""

    def __init__(
        self,
        context: MemberContext,
        replica: Replica,
        releases: MemberReleases,
        roster: Roster,
        since_index: int,
        was_queen: bool,
    ) -> None:
        self._context, self._replica, self._releases, self._roster = context, replica, releases, roster
        self._since_index, self._was_queen = since_index, was_queen
        self._parts = self._make_parts()
        self._part: m.MergePart | None = None
        self._sent_ms = NEVER_MS
        self.is_done = False

    def tick(self) -> None:
        """Send the next part, or repeat one that has not been acknowledged."""
        if (
            self._replica.is_loaded
            and not self.is_done
            and self._context.clock.since(self._sent_ms) >= RESEND_MS
        ):
            self._part = self._part or next(self._parts)
            self._sent_ms = self._context.clock.now_ms
            if self._releases.can_read(self._roster.queen, self._part.level):
                self._context.send(self._roster.queen, self._part)

    def on_part_stored(self, sender: MemberId, message: m.MergePartStored) -> None:
        part = self._part
        if part is not None and (message.epoch, sender, message.part) == (*self._roster.reign, part.part):
            self._part, self._sent_ms, self.is_done = None, NEVER_MS, part.merge_state is not None
            self._context.needs_review = True

    def _make_parts(self) -> Iterator[m.MergePart]:
        """Yield the orders stored since the journals parted, then those in memory, then the other state."""
        replica, size, epoch = self._replica, self._context.sizes.snapshot_part_orders, self._roster.epoch
        replica.fold(replica.log.last_index)
        # Its number differs from any that an earlier run of this node may still have answered.
        numbers, in_memory = count(replica.storage.starts << 32), replica.ledger.in_memory()
        changes = Changes([], cursor=0, checkpoint=None)
        while changes.checkpoint is None:
            changes = replica.storage.changes(self._since_index, changes.cursor, size)
            yield m.MergePart(epoch, next(numbers), changes.orders, None, replica.level)
        for start in range(0, len(in_memory), size):
            yield m.MergePart(epoch, next(numbers), in_memory[start : start + size], None, replica.level)
        state = replica.ledger.state
        halted_ms = state.switched_ms if state.halted else 0
        merge_state = m.MergeState(
            replica.directory, state.limits, state.limits_set_ms, halted_ms, self._was_queen
        )
        yield m.MergePart(epoch, next(numbers), [], merge_state, replica.level)


def apply_merge_part(queen: Queen, sender: MemberId, part: m.MergePart, wall_ms: int) -> None:
    """Have the Queen adopt one part of an estranged journal, and acknowledge it once that is committed.

    Where the two disagree on anything but an order, the stricter or the newer word stands.
    """
    desk, merge_state, name = queen.desk, part.merge_state, name_of(sender)
    queen.raise_level(part.level)  # Every member had shown it to the other Queen.
    for order in part.orders:
        desk.adopt(order)
    if merge_state is not None:
        for revoked, at_ms in merge_state.directory.revoked.items():
            member = queen.replica.directory.members.get(revoked)
            is_newer = member is not None and member.credential.invited_ms > at_ms
            if at_ms > queen.replica.directory.revoked.get(revoked, -1) and not is_newer:
                queen.record(Revoked(at_ms, revoked, name))
        for member in merge_state.directory.members.values():
            if member.credential.name not in queen.replica.directory.members:
                queen.admit(member, is_established=True)
        if merge_state.limits_set_ms > desk.ledger.state.limits_set_ms:
            desk.draft.record(LimitsSet(merge_state.limits_set_ms, merge_state.limits, name))
        if merge_state.was_queen:
            desk.draft.record(ConflictSeen(wall_ms, f"{name} was Queen too, and has handed over her orders"))
        if merge_state.halted_ms > desk.ledger.state.switched_ms and not desk.ledger.state.halted:
            desk.halt(f"because it was in {name}'s journal")
    queen.tell_when_committed(sender, m.MergePartStored(queen.epoch, part.part))
