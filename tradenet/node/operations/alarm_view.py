"""What one member can tell of its group's alarms. Pure."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field

from tradenet.core.group.manager import Manager
from tradenet.core.group.protocol.members import VOTING, name_of
from tradenet.core.group.protocol.messages import BrokerSight
from tradenet.core.group.trading_alarms import ledger_alarms

UNKNOWN_ORDERS = "unknown-orders"
DISK_FAILURE = "disk-failure"  # About the member that says so. `status` shows it as `member-down`.
ACCOUNT_CODES = ("foreign-orders", "positions-unknown", "unpriced", "orphaned-order", "unprotected")
BROKER_CODES = ("no-broker", "no-session", "no-market-data")
QUEENS_CODES = (UNKNOWN_ORDERS, "halted", "queen-conflict", *ACCOUNT_CODES, *BROKER_CODES, "min-in-sync")
GROUP_CODES = ("no-queen", "no-majority", "no-arbiter", "arbiter-lost", "no-backup", "member-down")
LAYOUT_CODES = ("no-failover", "no-promises")  # They tell how the group was set up, not what has befallen it.
CODES = (*QUEENS_CODES, *GROUP_CODES, *LAYOUT_CODES, DISK_FAILURE)


@dataclass(frozen=True, slots=True)
class Alarm:
    """One alarm that is on."""

    detail: str
    subjects: Set[str] = frozenset()  # The orders or members that it is about. A new one raises it again.


@dataclass(frozen=True, slots=True)
class AlarmView:
    """The alarms that one member sees now, and who should announce them. Members are given by name."""

    epoch: int = 0
    queen: str | None = None
    speaker: str | None = None  # The Queen, or whoever stands in for her. None if it is out of the group.
    alive: Set[str] = frozenset()
    alarms: Mapping[str, Alarm] = field(default_factory=dict)  # By code.


def view_of(core: Manager) -> AlarmView:
    """Read the view from a manager's or a witness's core."""
    status, me = core.status(0), core.context.name
    alive = {name_of(id) for id in core.coordinator.alive()}
    members = {member.credential.name for member in core.directory.with_roles(*VOTING)}
    subjects: dict[str, Set[str]] = {"member-down": members - alive}
    if core.replica is not None:
        subjects[UNKNOWN_ORDERS] = core.replica.ledger.unknown.keys()
    parts = [text.partition(": ") for text in (*status.alarms, *_queens_alarms_from_afar(core))]
    alarms = {code: Alarm(detail, subjects.get(code, frozenset())) for code, _, detail in parts}
    alarms.pop("queen-unreachable", None)
    queen = None if status.queen == me and core.queen is None else status.queen
    last_queen = name_of(core.roster.queen)  # If she is alive but cut off, she is speaking already.
    speaker = queen or (last_queen if last_queen in alive else min(alive))
    return AlarmView(status.epoch, queen, speaker, alive, alarms)


def _queens_alarms_from_afar(core: Manager) -> Iterator[str]:
    """Yield those of the Queen's alarms that a Backup can see for itself.

    It follows them so that, as the next Queen, it can say when they have ended.
    """
    roster = core.roster
    if core.replica is None or core.context.me not in roster.backups:
        return
    yield from ledger_alarms(core.replica.ledger)
    heartbeat = core.coordinator.heartbeat_of(roster.queen)
    if heartbeat is not None and heartbeat.broker != BrokerSight.REACHED:
        yield f"no-broker: {name_of(roster.queen)} is not logged on"
    if len(roster.in_sync) < core.context.settings.min_in_sync:
        yield "min-in-sync: too few Backups are in sync"
