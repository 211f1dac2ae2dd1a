"""Reads the audit trail, and verifies it."""

import sqlite3
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import NamedTuple

import msgspec
from msgspec import Struct

from tradenet.core.group.protocol.log import Entry
from tradenet.core.group.protocol.members import Role
from tradenet.errors import BadInput, Unreachable
from tradenet.home.joined_groups import Membership
from tradenet.node.journal import FILE_NAME, read_journal
from tradenet.node.journal_reader import JournalReader
from tradenet.tools.audit.checkpoint_check import check_stored
from tradenet.tools.audit.event_rows import AuditEvent, event_of
from tradenet.tools.audit.journal_sources import Copy, LocalCopy, RemoteCopy, no_copy, remote_copies
from tradenet.tools.audit.refold import Altered, Fold
from tradenet.tools.audit.signatures import Signatures


class Verdict(Struct, frozen=True):
    """What was verified in a journal that passed, and which other managers agree with it."""

    journal: str  # Whose copy was read.
    entries: int
    signed_advice: int
    adopted_orders: int
    hash: str  # Of the last entry, and so of all.
    agreed_by: list[str]


async def read(
    membership: Membership,
    timeout: float,
    tell: Callable[[list[AuditEvent]], None],
    warn: Callable[[str], None],
) -> None:
    """Pass all committed events to `tell`, oldest first, from the managers or else from this home."""

    async def tell_all(copies: Sequence[Copy]) -> None:
        with closing(Fold()) as fold:
            async for entries in _stretches(copies, 1, copies[0].last_index):
                events = (event_of(each.index, *told) for each in entries for told in fold.add(each))
                tell([event for event in events if event is not None])

    async with remote_copies(membership, timeout) as remote:
        if remote:
            if not remote[0].head.leads:
                warn(f"the Queen did not answer; this is what {remote[0].name} knows")
            await tell_all(remote)
            return
    if membership.role != Role.MANAGER:
        raise no_copy(membership)
    warn("no manager answered; this is the journal in this home, whose last entries may not be committed")
    with _own_journal(membership) as connection:
        await tell_all([LocalCopy(membership.name, JournalReader(connection))])


async def verify(membership: Membership, timeout: float, warn: Callable[[str], None]) -> Verdict:
    """Check the hashes and signatures in a journal, and compare it with the other managers'.

    A manager verifies its own journal, and an advisor the Queen's. Raises `Altered`.
    """
    knows_arbiter = membership.role == Role.MANAGER  # An advisor's invitation does not name it.
    may_adopt = not knows_arbiter or membership.config.arbiter == "none"
    async with remote_copies(membership, timeout) as remote:
        with closing(Fold()) as fold:
            check = _Check(fold, Signatures(membership.identity, fold.ledger, may_adopt), remote)
            if membership.role == Role.MANAGER:
                name = membership.name
                with _own_journal(membership) as connection:
                    await _check_own(LocalCopy(name, JournalReader(connection)), connection, check)
            elif remote:
                name = remote[0].name
                await check.through(remote[0], remote[0].last_index)
            else:
                raise no_copy(membership)
            verdict = await check.verdict(name)
    if verdict.entries < fold.index:
        warn(
            f"entries {verdict.entries + 1} to {fold.index} are left out: the group committed others there. "
            "A Queen that dies can leave such entries, and her daemon drops them when it starts"
        )
    return verdict


class _Mark(NamedTuple):
    """How things stood after an entry."""

    epoch: int
    digest: bytes
    signed: int
    adopted: int


class _Check:
    """Folds one copy and checks its signatures, then compares its hashes with other copies'."""

    def __init__(self, fold: Fold, signatures: Signatures, others: list[RemoteCopy]) -> None:
        self.fold, self._signatures, self._others = fold, signatures, others
        self._heads = {each.last_index for each in others}
        self._committed = 0  # Surely.
        self._marks = {0: _Mark(0, b"", 0, 0)}  # At each head, at `_committed`, and at all after that.

    async def through(self, copy: Copy, last: int, is_committed: bool = True) -> None:
        """Fold and check the entries that follow, up to and with `last`."""
        signatures = self._signatures
        async for entries in _stretches([copy], self.fold.index + 1, last):
            for entry in entries:
                for record, _ in self.fold.add(entry):
                    signatures.check(entry.index, record)
                if entry.index in self._heads or entry.index == last or not is_committed:
                    mark = _Mark(entry.epoch, entry.digest, signatures.signed, signatures.adopted)
                    self._marks[entry.index] = mark
        if is_committed:
            self._committed = last

    async def verdict(self, name: str) -> Verdict:
        """Compare what has been folded with the other managers' copies.

        Another manager's hash is the one thing here that whoever altered this copy could not redo.
        """
        last, agreed = self.fold.index, []
        for other in self._others:
            end = min(other.last_index, last)
            if other.name != name and (shared := await self._shared_with(other, end, name)):
                agreed.append(other.name)
                last = last if shared == end else shared
        mark = self._marks[last]
        return Verdict(name, last, mark.signed, mark.adopted, mark.digest.hex(), sorted(agreed))

    async def _shared_with(self, other: RemoteCopy, end: int, name: str) -> int | None:
        """Return the last entry up to `end` that both have, or None if `other` cannot say.

        Two honest journals part only beyond what is committed, where a later Queen wrote over an earlier one.
        """
        low, high = min(self._committed, end) - 1, end + 1  # The same at `low`, and not at `high`.
        index, their_epoch = end, 0
        while high - low > 1:
            found = await other.entries(index, index) if index else [Entry(0, 0, b"", b"")]
            if not found:
                return None
            if found[0].digest == self._marks[index].digest:
                low = index
            else:
                high, their_epoch = index, found[0].epoch
            index = (low + high) // 2
        if high > end:
            return end
        if high > self._committed:
            epoch = self._marks[high].epoch
            if epoch != their_epoch and self._marks[low].epoch <= epoch < other.head.epoch:
                return low
        raise Altered(f"the journals of {name} and {other.name} differ, at entry {high} or before")


async def _check_own(copy: LocalCopy, connection: sqlite3.Connection, check: _Check) -> None:
    """Check this home's journal, with its checkpoint and stored orders.

    Most of it is read outside any transaction, since a long one keeps a daemon from recycling its log.
    """
    history = copy.history
    for gap in history.gaps()[-1:]:
        raise Unreachable(f"entries {gap.first} to {gap.last} have not come from another manager yet")
    await check.through(copy, history.checkpoint().index)
    connection.execute("BEGIN")
    checkpoint = history.checkpoint()
    await check.through(copy, checkpoint.index)
    check_stored(connection, checkpoint, check.fold)
    await check.through(copy, copy.last_index, is_committed=False)


async def _stretches(copies: Sequence[Copy], first: int, last: int) -> AsyncIterator[list[Entry]]:
    """Yield runs of entries, each from the first copy that holds it. The hashes show if they fit together."""
    while first <= last:
        entries: list[Entry] = []
        for copy in copies:
            entries = entries or await copy.entries(first, last)
        if not entries:
            raise _missing(copies, first)
        yield entries
        first += len(entries)


def _missing(copies: Sequence[Copy], index: int) -> Exception:
    [copy, *_] = copies
    if isinstance(copy, LocalCopy) and not any(gap.first <= index <= gap.last for gap in copy.history.gaps()):
        return Altered(f"entry {index} is missing")
    return Unreachable(f"entry {index} could not be had from {' or '.join(each.name for each in copies)}")


@contextmanager
def _own_journal(membership: Membership) -> Iterator[sqlite3.Connection]:
    path = membership.state_dir / FILE_NAME
    if not path.is_file():
        raise BadInput(f"{path} is missing")
    try:
        with read_journal(membership.state_dir) as connection:
            yield connection
    except (sqlite3.DatabaseError, msgspec.DecodeError, TypeError) as error:
        raise Altered(f"{path} cannot be read: {error}") from None
