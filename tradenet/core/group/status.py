"""The answer to `status`, as one member sees it. Each alarm starts with a code that does not change."""

from collections.abc import Iterable, Iterator

from tradenet.core.group.arbiters.base import Arbiter
from tradenet.core.group.member_context import MemberContext
from tradenet.core.group.member_releases import MemberReleases
from tradenet.core.group.protocol.members import Directory, MemberId, Role, name_of
from tradenet.core.group.protocol.requests import GroupStatus
from tradenet.core.group.protocol.roster import NO_ROSTER
from tradenet.core.group.protocol.storage import Published
from tradenet.core.group.queen import Queen
from tradenet.core.group.sync_coordinator import SynchronizationCoordinator
from tradenet.core.group.trading_alarms import desk_alarms, ledger_alarms


def describe(
    call: int,
    context: MemberContext,
    arbiter: Arbiter,
    published: Published,
    coordinator: SynchronizationCoordinator,
    releases: MemberReleases,
    queen: Queen | None,
    broker_trouble: str,
) -> GroupStatus:
    """Return the group's status. Only a Queen can add the alarms about trading."""
    roster, directory = arbiter.roster, published.directory
    has_queen = queen is not None or coordinator.anyone_hears_queen(roster)
    managers = [member.credential.id for member in directory.with_roles(Role.MANAGER)]
    placed = (roster.queen, *roster.backups)
    alarms = list(_group_alarms(context, arbiter, directory, coordinator, has_queen))
    if queen is not None:
        alarms = [*_trading_alarms(context, queen, broker_trouble), *alarms]
    elif has_queen:
        alarms.insert(0, f"queen-unreachable: this is what {context.name} knows; the Queen did not answer")
    return GroupStatus(
        call,
        epoch=max(roster.epoch, 0),
        queen=name_of(roster.queen) if has_queen and roster != NO_ROSTER else None,
        backups=_names(roster.backups),
        in_sync=_names(roster.in_sync),
        potential_backups=_names(id for id in managers if id not in placed and coordinator.is_alive(id)),
        voters=_names(roster.voters),
        trading=queen is not None and _is_trading(queen),
        can_fail_over=has_queen and arbiter.can_fail_over(coordinator.alive() - {roster.queen}),
        alarms=alarms,
        level=published.level,
        members=releases.members(directory),
        positions=None if queen is None else queen.desk.checked,
    )


def _is_trading(queen: Queen) -> bool:
    return (
        queen.may_trade
        and queen.can_commit
        and queen.desk.is_reconciled
        and not queen.desk.ledger.state.halted
    )


def _trading_alarms(context: MemberContext, queen: Queen, broker_trouble: str) -> Iterator[str]:
    yield from ledger_alarms(queen.desk.ledger)
    if queen.desk.connection is None and not queen.is_cut_off:
        yield f"no-broker: {broker_trouble or 'not connected yet'}"
    yield from desk_alarms(queen)
    if not queen.has_enough_backups:
        yield f"min-in-sync: no order goes out until {context.settings.min_in_sync} Backups are in sync"


def _group_alarms(
    context: MemberContext,
    arbiter: Arbiter,
    directory: Directory,
    coordinator: SynchronizationCoordinator,
    has_queen: bool,
) -> Iterator[str]:
    roster = arbiter.roster
    if roster == NO_ROSTER:
        yield f"no-queen: {context.name} has not reached the group yet"
        return
    alive = coordinator.alive()
    if not has_queen and arbiter.keeps_promises and not alive.intersection(roster.eligible):
        yield f"no-queen: waiting for {' or '.join(_names(roster.eligible))}; others may lack some orders"
    elif not has_queen:
        yield f"no-queen: {name_of(roster.queen)} is gone and no successor has been chosen yet"
    if (alarm := arbiter.alarm(alive)) is not None:
        yield alarm
    if has_queen and not roster.in_sync and context.settings.sync_backups:
        yield "no-backup: no Backup is in sync, so only the Queen holds the latest orders"
    members = directory.with_roles(Role.MANAGER, Role.WITNESS)
    if gone := [member.credential.name for member in members if member.credential.id not in alive]:
        yield f"member-down: no heartbeat from {', '.join(gone)}"


def _names(ids: Iterable[MemberId]) -> list[str]:
    return [name_of(id) for id in ids]
