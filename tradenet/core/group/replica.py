"""One manager's copy of the journal, and the fold over it.

A Backup folds only what is committed. The Queen folds her decisions as she makes them, so when she steps
down her fold may hold things that never happened; she then throws it away and reads the disk again.
"""

import msgspec
from msgspec import Struct

from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.protocol.log import Entry, GroupRecord, Log, directory_after
from tradenet.core.group.protocol.members import Directory
from tradenet.core.group.protocol.storage import Append, Checkpoint, Install, Save, SetAside, Storage
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.ledger_state import LedgerState
from tradenet.core.trading.state.records import TradingRecord
from tradenet.errors import require


class Folded(Struct):
    """The state in a checkpoint."""

    books: LedgerState
    directory: Directory


def folded_in(checkpoint: Checkpoint) -> Folded:
    """Decode the state that a checkpoint holds."""
    if not checkpoint.state:
        return Folded(LedgerState(), Directory())
    return msgspec.msgpack.decode(checkpoint.state, type=Folded)


class Replica:
    """The log, the index up to which it is committed, and the ledger and directory folded from it."""

    ledger: Ledger
    directory: Directory
    folded_index: int
    checkpoint_index: int  # Of the checkpoint that is on disk.
    _taken_index: int  # Of the last checkpoint that was taken, which may not be saved yet.

    def __init__(self, context: MemberContext, storage: Storage) -> None:
        self._disk, self._sizes, self.storage = context.disk, context.sizes, storage
        checkpoint = storage.checkpoint()
        self.log = Log(checkpoint.index, checkpoint.epoch, checkpoint.digest, storage.entries())
        self.commit_index = checkpoint.index
        self._reloads_due = 0
        self._load()

    @property
    def is_loaded(self) -> bool:
        """Whether the fold may be used. It may not while a `reload` waits for the disk."""
        return not self._reloads_due

    @property
    def level(self) -> int:
        """The group's level according to the fold. On the Queen it may not be committed yet."""
        return self.ledger.state.level

    def append(self, entries: list[Entry]) -> None:
        """Add entries to the log and the disk, in place of any uncommitted ones from their index on."""
        require(entries[0].index > self.commit_index, "a committed entry is never replaced")
        self.log.truncate(entries[0].index)
        for entry in entries:
            self.log.append(entry)
        self._disk.write(Append(entries))

    def fold(self, through_index: int) -> None:
        """Apply the entries up to `through_index`, and save the committed checkpoints that fall due."""
        while self.is_loaded and self.folded_index < through_index:
            self.folded_index += 1
            for record in self.log[self.folded_index].records():
                self.apply(record)
            if self.folded_index <= self.commit_index and (save := self.take_checkpoint()):
                self.save(save)

    def apply(self, record: GroupRecord | TradingRecord) -> None:
        if isinstance(record, GroupRecord):
            self.directory = directory_after(self.directory, record)
        else:
            self.ledger.apply(record)

    def take_checkpoint(self) -> Save | None:
        """Return a checkpoint of the fold, if one is due. It may be saved once that much is committed."""
        index, sizes = self.folded_index, self._sizes
        if (
            len(self.ledger.unsaved) < sizes.checkpoint_orders
            and index - self._taken_index < sizes.checkpoint_entries
        ):
            return None
        self._taken_index = index
        state = msgspec.msgpack.encode(Folded(self.ledger.state, self.directory))
        entry = self.log[index]
        return Save(Checkpoint(index, entry.epoch, state, entry.digest), self.ledger.take_unsaved())

    def save(self, save: Save) -> None:
        """Store a committed checkpoint with the next batch of writes."""
        require(save.checkpoint.index <= self.commit_index, "a checkpoint covers committed entries only")
        self._disk.write_with_next(save, lambda: self._saved(save))

    def install(self, checkpoint: Checkpoint) -> None:
        """Jump to a snapshot whose orders have been staged."""
        keep_suffix = self.log.epoch_at(checkpoint.index) == checkpoint.epoch
        suffix = range(checkpoint.index + 1, self.log.last_index + 1) if keep_suffix else ()
        self.log = Log(
            checkpoint.index, checkpoint.epoch, checkpoint.digest, [self.log[index] for index in suffix]
        )
        self.commit_index = checkpoint.index
        self._disk.write(Install(checkpoint, keep_suffix))
        self.reload()

    def set_aside(self, copy_name: str = "") -> None:
        """Start again with an empty journal. The old one is kept under `copy_name`, if that is given."""
        self.log, self.commit_index, self.checkpoint_index = Log(0, 0, b"", []), 0, 0
        self._disk.write(SetAside(copy_name))
        self.reload()

    def reload(self) -> None:
        """Throw the fold away, and read it from the stored checkpoint once the queued writes are synced."""
        self._reloads_due += 1
        self._disk.hurry()
        self._disk.then(self._reloaded)

    def _reloaded(self) -> None:
        self._reloads_due -= 1
        if self.is_loaded:
            self._load()

    def _load(self) -> None:
        checkpoint = self.storage.checkpoint()
        state = folded_in(checkpoint)
        self.ledger = Ledger(state.books, self.storage.open_orders(), self.storage)
        self.directory = state.directory
        self.folded_index = self.checkpoint_index = self._taken_index = checkpoint.index

    def _saved(self, save: Save) -> None:
        if self.is_loaded:
            self.checkpoint_index = save.checkpoint.index
            self.ledger.archived(save.orders)
            self.log.trim(self.checkpoint_index, self._sizes.tail_bytes)
