"""The messages between a manager and a guard.

A link carries one `Probe`, or one `OpenTunnel` and then its tunnel.
"""

from typing import Annotated

from msgspec import Meta, Struct

from tradenet.core.group.protocol.members import Role
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Published
from tradenet.mesh.service import Service

MAX_DATA_BYTES = 32 * 1024


class _GuardMessage(Struct, frozen=True, array_like=True):
    pass


class OpenTunnel(_GuardMessage, frozen=True, tag="Open"):
    """Asks for the tunnel, as the roster's Queen.

    Answered by `Opened`, or by closing the link with the reason.
    """

    roster: Roster  # Decided, and on the sender's disk.
    published: Published


class Opened(_GuardMessage, frozen=True, tag="Opened"):
    """Says that the guard has reached its gateway, and that the tunnel is open."""


class Probe(_GuardMessage, frozen=True, tag="Probe"):
    """Asks whether the guard can reach its gateway. Answered by `Sight`."""

    published: Published


class Sight(_GuardMessage, frozen=True, tag="Sight"):
    """What a guard sees: whether its gateway answers, and who has the tunnel."""

    trouble: str  # Why the guard cannot reach its gateway. Empty if it can.
    epoch: int  # The highest that it has seen, or -1.
    holder: str  # The name of the Queen who has the tunnel, if any.


class Data(_GuardMessage, frozen=True, tag="Data"):
    """Bytes of the broker's protocol, in either direction."""

    content: bytes


class Passed(_GuardMessage, frozen=True, tag="Passed"):
    """Says that `count` more bytes have left the tunnel at the sender's end. It is also the heartbeat."""

    count: Annotated[int, Meta(ge=0)]


class MembersChanged(_GuardMessage, frozen=True, tag="Members"):
    """Gives the guard a directory that has changed while the Queen has the tunnel."""

    published: Published


GUARD = Service(
    protocol="/tradenet/guard/1",
    roles=frozenset({Role.MANAGER}),
    listeners=frozenset({Role.GUARD}),
    asks=OpenTunnel | Probe | Data | Passed | MembersChanged,
    answers=Opened | Sight | Data | Passed,
    max_ask_bytes=4 * 1024 * 1024,
    max_answer_bytes=2 * MAX_DATA_BYTES,
    is_urgent=True,
)
