"""What outlives a connection: the sequence numbers, and messages kept for sending again."""

from collections import deque
from typing import NamedTuple


class Sent(NamedTuple):
    """A message that was sent, as it is kept for a resend."""

    number: int
    kind: str
    sending_time: str
    body: str


class Sequence:
    """A session's next numbers in and out, and its last `keep` application messages and Rejects.

    Only an acceptor keeps any messages.
    """

    def __init__(self, next_in: int = 1, next_out: int = 1, *, keep: int = 0) -> None:
        self.next_in = next_in
        self.next_out = next_out
        self.kept: deque[Sent] = deque(maxlen=keep)

    def reset(self) -> None:
        self.next_in = self.next_out = 1
        self.kept.clear()
