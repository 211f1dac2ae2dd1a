"""Starts whichever of the operations were asked for, beside the daemon's groups."""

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

from tradenet.core.group.protocol.members import VOTING
from tradenet.errors import BadInput, Unreachable
from tradenet.home.config import Operations
from tradenet.home.membership import Membership
from tradenet.mesh.tcp import bind
from tradenet.node import logs
from tradenet.node.operations import metrics
from tradenet.node.operations.courier import Courier, attempt, message_of
from tradenet.node.operations.herald import Notice
from tradenet.node.operations.hooks import URL_VARIABLE, take_hooks
from tradenet.node.operations.lookout import REVIEW_SECONDS, Lookout
from tradenet.node.operations.meter import Histogram, Meter
from tradenet.node.operations.server import Page, Server
from tradenet.node.operations.systemd import Notifier, take_notifier
from tradenet.node.post import Post, Stage

log = logging.getLogger("tradenet")

LAG_PROBE_NS = 50_000_000
LAST_ALARMS_SECONDS = 2
RESTART_SECONDS = 5

Task = Callable[[], Awaitable[object]]


@asynccontextmanager
async def operate(posts: Sequence[Post], operations: Operations, stop: trio.Event) -> AsyncIterator[None]:
    """Raises BadInput before the body begins, or not at all."""
    notifier = take_notifier(os.environ)
    couriers = [Courier(hook) for hook in take_hooks(operations, posts[0].membership.home.path, os.environ)]
    lookouts = [Lookout(post, couriers, operations.alarm_hold_seconds) for post in posts]
    tasks: list[Task] = [*(each.run for each in lookouts), *(each.run for each in couriers)]
    if notifier is not None:
        tasks.append(partial(_keep_systemd_informed, notifier, lookouts, stop))
        if notifier.watchdog_seconds is not None:
            tasks.append(partial(notifier.keep_watchdog_quiet, notifier.watchdog_seconds))
    with ExitStack() as stack:
        if operations.metrics is not None:
            tasks += await _open_metrics(operations.metrics, lookouts, couriers, stack)
        async with trio.open_nursery() as nursery:
            for task in tasks:
                nursery.start_soon(_outlast_bugs, task)
            yield
            with trio.move_on_after(LAST_ALARMS_SECONDS) as patience:
                for courier in couriers:
                    await courier.until_idle()
            if patience.cancelled_caught:
                log.warning("stopping with alarms that have not been delivered")
            nursery.cancel_scope.cancel()


async def send_test(membership: Membership, operations: Operations) -> None:
    """One attempt at each hook. It touches neither the group nor a running daemon."""
    hooks = take_hooks(operations, membership.home.path, os.environ)
    if not hooks:
        raise BadInput(f"alarms go nowhere: set {URL_VARIABLE}, alarm_url_file or alarm_command")
    message = message_of(Notice("test", "test", "nothing is wrong"), membership.group, membership.name, 0)
    failures = []
    for hook in hooks:
        if (failure := await attempt(hook, message)) is None:
            log.info("the alarm %s took the test", hook.name)
        else:
            failures.append(f"the alarm {hook.name} failed: {failure}")
    if failures:
        raise Unreachable("; ".join(failures))


async def _outlast_bugs(task: Task) -> None:
    """These tasks change nothing in a core, so a bug in one is no reason to stop trading."""
    while True:
        try:
            await task()
            return
        except Exception:
            log.exception("a bug in the daemon's monitoring; starting that again in %d s", RESTART_SECONDS)
        await trio.sleep(RESTART_SECONDS)


async def _open_metrics(
    address: str, lookouts: Sequence[Lookout], couriers: Sequence[Courier], stack: ExitStack
) -> list[Task]:
    try:
        listener, address = await bind(address)
    except BadInput as fault:
        raise BadInput(f"metrics: {fault}") from None
    stack.enter_context(listener)
    for lookout in lookouts:
        if lookout.post.membership.role in VOTING:
            lookout.post.meter = Meter()
    loop_lag = Histogram()

    def measurements() -> Page:
        return Page(
            HTTPStatus.OK, metrics.CONTENT_TYPE, metrics.render(lookouts, couriers, loop_lag).encode()
        )

    pages = {
        "/metrics": measurements,
        "/health": lambda: _health(lookouts, Lookout.own_problems),
        "/health/group": lambda: _health(lookouts, Lookout.group_problems),
    }
    log.info("metrics are at http://%s/metrics", address, extra=logs.event("metrics", address=address))
    return [Server(listener, pages).run, partial(_measure_lag, loop_lag)]


def _health(lookouts: Sequence[Lookout], problems_of: Callable[[Lookout], list[str]]) -> Page:
    groups = [
        {"group": each.group, "member": each.member, "problems": problems_of(each)} for each in lookouts
    ]
    is_ok = not any(group["problems"] for group in groups)
    body = msgspec.json.encode({"ok": is_ok, "groups": groups}) + b"\n"
    return Page(HTTPStatus.OK if is_ok else HTTPStatus.SERVICE_UNAVAILABLE, "application/json", body)


async def _measure_lag(histogram: Histogram) -> NoReturn:
    while True:
        due_ns = time.monotonic_ns() + LAG_PROBE_NS
        await trio.sleep(LAG_PROBE_NS / 1e9)
        histogram.observe([max(time.monotonic_ns() - due_ns, 0)])


async def _keep_systemd_informed(notifier: Notifier, lookouts: Sequence[Lookout], stop: trio.Event) -> None:
    """Ready is listening, not having a Queen: the others may be waiting for this very member to start."""
    told, is_ready = "", False
    while not stop.is_set():
        status = "; ".join(map(_summary, lookouts))
        if not is_ready and all(each.post.stage != Stage.STARTING for each in lookouts):
            is_ready = notifier.notify("READY=1")
        if status != told and notifier.notify(f"STATUS={status}"):
            told = status
        with trio.move_on_after(REVIEW_SECONDS):
            await stop.wait()
    notifier.notify("STOPPING=1", "STATUS=stopping")


def _summary(lookout: Lookout) -> str:
    core, stage = lookout.post.core, lookout.post.stage
    if stage != Stage.SERVING:
        return f"{lookout.group}: {stage}"
    epoch = [] if core is None else [f"epoch {max(core.roster.epoch, 0)}"]
    codes = [problem.partition(":")[0] for problem in lookout.group_problems()]
    return f"{lookout.group}: " + ", ".join([lookout.role, *epoch, *codes])
