"""What a link is for: who may be at each end, and what each may say."""

from dataclasses import dataclass
from typing import Any

from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.core.group.protocol.requests import Batch, Calls, Reply


@dataclass(frozen=True)
class Service:
    """One protocol between members. Both ends of a link are checked against it."""

    protocol: str  # The libp2p protocol id.
    roles: frozenset[Role]  # Who may dial.
    listeners: frozenset[Role]  # Who may answer.
    asks: Any  # The union of tagged Structs that the dialler sends.
    answers: Any  # The union that the listener sends.
    max_ask_bytes: int
    max_answer_bytes: int
    is_urgent: bool = False  # Orders wait for its messages, so each is written at once and not with the next.


CLIENT = Service(
    protocol="/tradenet/client/1",
    roles=frozenset(Role),
    listeners=VOTING,
    asks=Batch | Calls,
    answers=Reply,
    max_ask_bytes=256 * 1024,
    max_answer_bytes=4 * 1024 * 1024,
    is_urgent=True,
)
