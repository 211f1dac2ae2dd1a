"""Sequence numbers that survive a restart, for `reset=no`.

The file holds an outgoing number that has not been reached yet, and moves on a block at a time. After
a crash we skip the rest of the block, and the broker asks for a gap fill.
"""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import msgspec

from tradenet.brokers.counter_file import read_counters, write_counters
from tradenet.core.fix.sequence_numbers import Sequence
from tradenet.format_versions import Versioned

FORMAT_VERSION = 1
BLOCK = 1000

_Number = Annotated[int, msgspec.Meta(ge=1)]


class _StoredSequence(Versioned):
    next_in: _Number
    next_out: _Number


class SequenceFile:
    """The file that holds one login's sequence numbers."""

    def __init__(self, directory: Path, session: str) -> None:
        self.path = directory / f"fix-{quote(session, safe='@')}.json"
        self.sequence = self._load()
        self._stored_out = self.sequence.next_out

    def reserve(self) -> None:
        """Store a new block if the last is used up.

        Call before anything is written to the broker. Raises `OSError`.
        """
        if self.sequence.next_out > self._stored_out:
            self._store(self.sequence.next_out + BLOCK)

    def settle(self) -> None:
        """Store the exact numbers, to spare the next process a gap. Raises `OSError`."""
        self._store(self.sequence.next_out)

    def _load(self) -> Sequence:
        stored = read_counters(
            self.path, _StoredSequence, FORMAT_VERSION, "delete it to take the numbers from the broker"
        )
        return Sequence() if stored is None else Sequence(stored.next_in, stored.next_out)

    def _store(self, next_out: int) -> None:
        self._stored_out = min(self._stored_out, next_out)  # A failure leaves either number on disk.
        write_counters(self.path, _StoredSequence(FORMAT_VERSION, self.sequence.next_in, next_out))
        self._stored_out = next_out
