"""What `tradenet run` does: serves each group of a home, from the start to the stop.

Every start is a crash recovery, and so is the answer to a failing disk: the node drops its links and its
broker, which lets the group carry on without it at once, and starts again from whatever is on disk.
"""

import logging
import os
import signal
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, ExitStack, nullcontext

import msgspec
import trio

from tradenet import logs
from tradenet.core.group.protocol.members import Role
from tradenet.core.group.settings import Settings
from tradenet.errors import BadInput, Refused, first_of
from tradenet.gc_tuning import tame_collector
from tradenet.guard.daemon import run_guard
from tradenet.guard.state_file import read_state
from tradenet.home.config import Operations
from tradenet.home.joined_groups import Membership
from tradenet.node.journal import DiskFailure, lock_journal, open_journal
from tradenet.node.manager_daemon import run_manager
from tradenet.node.monitored_group import GroupStage, MonitoredGroup
from tradenet.node.provider_daemon import run_provider

log = logging.getLogger("tradenet")

FIRST_DISK_RETRY_SECONDS = 1.0
LAST_DISK_RETRY_SECONDS = 30.0
OPERATIONS_VARIABLES = ("NOTIFY_SOCKET", "TRADENET_ALARM_URL", "TRADENET_ALARM_URL_FILE")


async def run_daemon(memberships: Sequence[Membership], operations: Operations) -> None:
    """Serve these groups until SIGTERM or SIGINT has been honoured.

    Groups are served side by side, except those with the arbiter `none`: as in the paper, a manager is in one
    of those at a time, and moves to the next when it finds two Queens there.
    """
    stop = trio.Event()
    with ExitStack() as stack:
        for membership in memberships:
            if not membership.runs_daemon:
                raise BadInput(f"{membership.name} has the role {membership.role}, which runs no daemon")
            read_settings(membership)
            if membership.role == Role.GUARD:
                read_state(membership.state_dir, membership.identity.credential)
            stack.enter_context(lock_journal(membership.state_dir))
        signals = stack.enter_context(trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT))
        states = [MonitoredGroup(membership) for membership in memberships]
        async with _with_operations(states, operations, stop), trio.open_nursery() as watcher:
            watcher.start_soon(_await_signal, signals, stop)
            await _serve_all(states, stop)
            watcher.cancel_scope.cancel()
    if not stop.is_set():
        raise Refused("every group of this home seems to have two Queens; check the accounts, then restart")
    log.info("stopped")


def read_settings(membership: Membership) -> Settings:
    try:
        return msgspec.convert(membership.settings, Settings)
    except msgspec.ValidationError as error:
        raise BadInput(f"the settings of {membership.group} in tradenet.toml: {error}") from None


def _with_operations(
    states: list[MonitoredGroup], operations: Operations, stop: trio.Event
) -> AbstractAsyncContextManager[None]:
    """Return the context that runs metrics and alarms. They are imported only if one is asked for."""
    if operations == Operations() and not any(map(os.environ.get, OPERATIONS_VARIABLES)):
        return nullcontext()
    from tradenet.node.operations.startup import operate

    return operate(states, operations, stop)


async def _serve_all(states: list[MonitoredGroup], stop: trio.Event) -> None:
    in_turn: list[MonitoredGroup] = []
    async with trio.open_nursery() as groups:
        for state in states:
            if state.membership.role == Role.GUARD:
                groups.start_soon(_run_as, run_guard, state, stop)
            elif state.membership.role == Role.PROVIDER:
                groups.start_soon(_run_as, run_provider, state, stop)
            elif state.membership.config.arbiter == "none":
                state.leave(GroupStage.IDLE)
                in_turn.append(state)
            else:
                groups.start_soon(_outlast_disk_failures, state, stop)
        if in_turn:
            in_turn[0].leave(GroupStage.STARTING)
            groups.start_soon(_serve_in_turn, in_turn, stop)


async def _serve_in_turn(states: list[MonitoredGroup], stop: trio.Event) -> None:
    for state in states:
        await _outlast_disk_failures(state, stop)


async def _await_signal(signals: AsyncIterator[int], stop: trio.Event) -> None:
    await anext(signals)
    log.info("asked to stop", extra=logs.event("stopping"))
    stop.set()


async def _run_as(
    role: Callable[[Membership, trio.Event, Callable[[], None]], Awaitable[None]],
    state: MonitoredGroup,
    stop: trio.Event,
) -> None:
    logs.speak_as(state.membership.group, state.membership.name)
    tame_collector()
    await role(state.membership, stop, state.serve)


async def _outlast_disk_failures(state: MonitoredGroup, stop: trio.Event) -> None:
    """Run a manager or a witness, starting it again after each failure of its disk.

    Returns when it has been asked to stop, or has abandoned the group.
    """
    membership = state.membership
    logs.speak_as(membership.group, membership.name)
    delay, has_left = FIRST_DISK_RETRY_SECONDS, False
    retried: tuple[type[Exception], ...] = (DiskFailure,)
    while not (stop.is_set() or has_left):
        began = trio.current_time()
        try:
            with open_journal(membership.state_dir, membership.identity.credential) as journal:
                await run_manager(state, read_settings(membership), journal, stop)
                has_left = True
        except* retried as failures:
            # From now on, whatever keeps it out of this group must spare its other groups.
            retried = (DiskFailure, BadInput)
            if trio.current_time() - began > LAST_DISK_RETRY_SECONDS:
                delay = FIRST_DISK_RETRY_SECONDS
            state.leave(GroupStage.FAILED, str(first_of(failures)))
            log.error("%s; out of the group, and trying again in %g s", state.trouble, delay)
            with trio.move_on_after(delay):
                await stop.wait()
            delay = min(delay * 2, LAST_DISK_RETRY_SECONDS)
    state.leave(GroupStage.IDLE)
