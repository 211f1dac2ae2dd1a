"""What the parts of one member's core share: its name, its clock, and the effects that they ask for."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tradenet.core.group.protocol.members import Member, MemberId
from tradenet.core.group.protocol.messages import Message
from tradenet.core.group.protocol.release_info import THIS_RELEASE
from tradenet.core.group.protocol.requests import Reply
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Disk, Write
from tradenet.core.group.settings import Settings
from tradenet.core.trading.broker_messages import Command, Mode
from tradenet.core.trading.metrics_buffer import MetricsBuffer
from tradenet.core.trading.timing import Clock

Client = int  # One link from a client, numbered by the driver.


@dataclass(frozen=True, slots=True)
class Swap:
    """A compare-and-swap for etcd: store `roster` if the stored one has `base_version`.

    A `base_version` of None means that nothing may be stored yet.
    """

    base_version: int | None
    roster: Roster


@dataclass(frozen=True, slots=True)
class LogEvent:
    """A line for the log. Programs rely on the name of an event and of its fields; the text may change."""

    text: str
    event: str
    fields: dict[str, object]

    def __str__(self) -> str:
        return self.text


@dataclass(slots=True)
class Effects:
    """What one step asks the driver to do, in this order. All of it is safe to do at once."""

    commands: list[Command] = field(default_factory=list)
    broker_modes: list[Mode] = field(default_factory=list)
    messages: list[tuple[MemberId, Message]] = field(default_factory=list)
    replies: list[tuple[Client, Reply]] = field(default_factory=list)
    expelled: list[tuple[Client | MemberId, str]] = field(default_factory=list)
    writes: list[Write] = field(default_factory=list)  # One batch; `on_stored` must follow before the next.
    arbiter_calls: list[Swap | None] = field(default_factory=list)  # None only reads.
    log_events: list[LogEvent] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Sizes:
    """The bounds on checkpoints, entries and buffers.

    The simulator shrinks them, to reach in seconds what takes a daemon hours.
    """

    checkpoint_orders: int = 2048  # With fewer, most would be saved twice; with more, one write is long.
    checkpoint_entries: int = 256
    tail_bytes: int = 8 << 20  # Of entries kept in memory. A Backup that is further behind gets a snapshot.
    window_bytes: int = 512 << 10  # Sent to one Backup and not yet acknowledged.
    snapshot_part_orders: int = 1000
    entry_records: int = 1024
    long_dead_ms: int = 10_000  # After this a voter is replaced, if there is a spare.


class MemberContext:
    """A member's identity, settings, clock and disk, and the effects collected for the present step."""

    def __init__(self, member: Member, group_id: str, settings: Settings, clock: Clock, sizes: Sizes) -> None:
        self.member, self.group_id, self.settings, self.clock = member, group_id, settings, clock
        self.sizes = sizes
        self.me = member.credential.id
        self.name = member.credential.name
        self.release = THIS_RELEASE
        self.disk = Disk(clock)
        self.effects = Effects()
        self.held_index: Callable[[], int] = lambda: 0  # The end of the journal, once there is one.
        self.metrics: MetricsBuffer | None = None
        self.needs_review = True  # Something has happened that should not wait for the next tick.

    def send(self, to: MemberId, message: Message) -> None:
        self.effects.messages.append((to, message))

    def reply(self, to: Client, reply: Reply) -> None:
        self.effects.replies.append((to, reply))

    def announce(self, text: str, event: str = "", **fields: object) -> None:
        """Add a line to the log."""
        self.effects.log_events.append(LogEvent(text, event, fields))
