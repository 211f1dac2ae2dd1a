"""Starts the metrics, the health checks, the alarm hooks and the notices to systemd that were asked for."""

import logging
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from http import HTTPStatus
from typing import NoReturn

import msgspec
import trio

from tradenet import logs
from tradenet.core.group.protocol.members import VOTING
from tradenet.errors import BadInput, Unreachable
from tradenet.home.config import Operations
from tradenet.home.joined_groups import Membership
from tradenet.mesh.tcp import bind
from tradenet.node.latency_meter import Histogram, Meter
from tradenet.node.monitored_group import GroupStage, MonitoredGroup
from tradenet.node.operations import metrics
from tradenet.node.operations.alarm_policy import AlarmNotice
from tradenet.node.operations.health_monitor import REVIEW_SECONDS, HealthMonitor
from tradenet.node.operations.hook_sender import HookSender, attempt, message_of
from tradenet.node.operations.hooks import URL_VARIABLE, take_hooks
from tradenet.node.operations.http_server import HttpResponse, HttpServer
from tradenet.node.operations.systemd import Notifier, take_notifier

log = logging.getLogger("tradenet")

LAG_PROBE_NS = 50_000_000
LAST_ALARMS_SECONDS = 2
RESTART_SECONDS = 5

Task = Callable[[], Awaitable[object]]


@asynccontextmanager
async def operate(
    states: Sequence[MonitoredGroup], operations: Operations, stop: trio.Event
) -> AsyncIterator[None]:
    """Run the operations for the length of the block. Raises `BadInput` before the block, or not at all."""
    notifier = take_notifier(os.environ)
    senders = [
        HookSender(hook) for hook in take_hooks(operations, states[0].membership.home.path, os.environ)
    ]
    monitors = [HealthMonitor(state, senders, operations.alarm_hold_seconds) for state in states]
    tasks: list[Task] = [*(each.run for each in monitors), *(each.run for each in senders)]
    if notifier is not None:
        tasks.append(partial(_keep_systemd_informed, notifier, monitors, stop))
        if notifier.watchdog_seconds is not None:
            tasks.append(partial(notifier.keep_watchdog_quiet, notifier.watchdog_seconds))
    with ExitStack() as stack:
        if operations.metrics is not None:
            tasks += await _open_metrics(operations.metrics, monitors, senders, stack)
        async with trio.open_nursery() as nursery:
            for task in tasks:
                nursery.start_soon(_outlast_bugs, task)
            yield
            with trio.move_on_after(LAST_ALARMS_SECONDS) as patience:
                for sender in senders:
                    await sender.until_idle()
            if patience.cancelled_caught:
                log.warning("stopping with alarms that have not been delivered")
            nursery.cancel_scope.cancel()


async def send_test(membership: Membership, operations: Operations) -> None:
    """Send a test alarm, with one attempt at each hook. It touches neither the group nor a running daemon."""
    hooks = take_hooks(operations, membership.home.path, os.environ)
    if not hooks:
        raise BadInput(f"alarms go nowhere: set {URL_VARIABLE}, alarm_url_file or alarm_command")
    message = message_of(
        AlarmNotice("test", "test", "nothing is wrong"), membership.group, membership.name, 0
    )
    failures = []
    for hook in hooks:
        if (failure := await attempt(hook, message)) is None:
            log.info("the alarm %s took the test", hook.name)
        else:
            failures.append(f"the alarm {hook.name} failed: {failure}")
    if failures:
        raise Unreachable("; ".join(failures))


async def _outlast_bugs(task: Task) -> None:
    """Run a task, and start it again if it raises.

    These tasks change nothing in a core, so a bug in one is no reason to stop trading.
    """
    while True:
        try:
            await task()
            return
        except Exception:
            log.exception("a bug in the daemon's monitoring; starting that again in %d s", RESTART_SECONDS)
        await trio.sleep(RESTART_SECONDS)


async def _open_metrics(
    address: str, monitors: Sequence[HealthMonitor], senders: Sequence[HookSender], stack: ExitStack
) -> list[Task]:
    try:
        listener, address = await bind(address)
    except BadInput as fault:
        raise BadInput(f"metrics: {fault}") from None
    stack.enter_context(listener)
    for monitor in monitors:
        if monitor.state.membership.role in VOTING:
            monitor.state.meter = Meter()
    loop_lag = Histogram()

    def measurements() -> HttpResponse:
        return HttpResponse(
            HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.render(monitors, senders, loop_lag).encode()
        )

    pages = {
        "/metrics": measurements,
        "/health": lambda: _health(monitors, HealthMonitor.own_problems),
        "/health/group": lambda: _health(monitors, HealthMonitor.group_problems),
    }
    log.info("metrics are at http://%s/metrics", address, extra=logs.event("metrics", address=address))
    return [HttpServer(listener, pages).run, partial(_measure_lag, loop_lag)]


def _health(
    monitors: Sequence[HealthMonitor], problems_of: Callable[[HealthMonitor], list[str]]
) -> HttpResponse:
    groups = [
        {"group": each.group, "member": each.member, "problems": problems_of(each)} for each in monitors
    ]
    is_ok = not any(group["problems"] for group in groups)
    body = msgspec.json.encode({"ok": is_ok, "groups": groups}) + b"\n"
    return HttpResponse(HTTPStatus.OK if is_ok else HTTPStatus.SERVICE_UNAVAILABLE, "application/json", body)


async def _measure_lag(histogram: Histogram) -> NoReturn:
    while True:
        due_ns = time.monotonic_ns() + LAG_PROBE_NS
        await trio.sleep(LAG_PROBE_NS / 1e9)
        histogram.observe([max(time.monotonic_ns() - due_ns, 0)])


async def _keep_systemd_informed(
    notifier: Notifier, monitors: Sequence[HealthMonitor], stop: trio.Event
) -> None:
    """Tell systemd when the daemon is ready, what its status is, and when it stops.

    Ready means listening, not having a Queen: the others may be waiting for this very member to start.
    """
    told, is_ready = "", False
    while not stop.is_set():
        status = "; ".join(map(_summary, monitors))
        if not is_ready and all(each.state.stage != GroupStage.STARTING for each in monitors):
            is_ready = notifier.notify("READY=1")
        if status != told and notifier.notify(f"STATUS={status}"):
            told = status
        with trio.move_on_after(REVIEW_SECONDS):
            await stop.wait()
    notifier.notify("STOPPING=1", "STATUS=stopping")


def _summary(monitor: HealthMonitor) -> str:
    core, stage = monitor.state.core, monitor.state.stage
    if stage != GroupStage.SERVING:
        return f"{monitor.group}: {stage}"
    epoch = [] if core is None else [f"epoch {max(core.roster.epoch, 0)}"]
    codes = [problem.partition(":")[0] for problem in monitor.group_problems()]
    return f"{monitor.group}: " + ", ".join([monitor.role, *epoch, *codes])
