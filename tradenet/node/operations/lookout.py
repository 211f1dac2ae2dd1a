"""Watches one of the daemon's groups: tells of what changes, and answers for its health."""

import logging
import time
from collections.abc import Sequence
from typing import NoReturn

import trio

from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.core.trading.timing import Clock
from tradenet.node import logs
from tradenet.node.operations.courier import Courier, headline, message_of
from tradenet.node.operations.herald import Herald, Notice
from tradenet.node.operations.view import DISK_FAILURE, LAYOUT_CODES, Alarm, View, view_of
from tradenet.node.post import Post, Stage

log = logging.getLogger("tradenet")

REVIEW_SECONDS = 0.1


class Lookout:
    def __init__(self, post: Post, couriers: Sequence[Courier], hold_seconds: float) -> None:
        self.post, self.group, self.member = post, post.membership.group, post.membership.name
        self._couriers = couriers
        self._herald = Herald(self.member, round(hold_seconds * 1000))
        self._clock = Clock(0)  # It does not count a freeze, after which all seem dead for a moment.
        self._last = View()
        self._has_met_queen = post.membership.role not in VOTING

    @property
    def role(self) -> str:
        core, role = self.post.core, self.post.membership.role
        if role != Role.MANAGER:
            return role
        if core is not None and core.queen is not None:
            return "queen"
        return "backup" if core is not None and core.context.me in core.roster.backups else "potential_backup"

    def view(self) -> View:
        post = self.post
        if post.core is not None:
            return view_of(post.core)
        alarms = {DISK_FAILURE: Alarm(post.trouble)} if post.stage == Stage.FAILED else {}
        return View(self._last.epoch, alarms=alarms)

    def own_problems(self) -> list[str]:
        """What is wrong with this process, whatever the other members do."""
        post, core = self.post, self.post.core
        if post.stage == Stage.STARTING:
            return ["starting: it is not listening yet"]
        if post.stage == Stage.FAILED:
            return [f"{DISK_FAILURE}: {post.trouble}"]
        if core is not None and core.context.disk.busy_ms >= core.context.settings.stall_timeout_ms:
            return [f"{DISK_FAILURE}: a write has taken {core.context.disk.busy_ms} ms so far"]
        return []

    def group_problems(self) -> list[str]:
        """What needs a person."""
        if self.post.stage != Stage.SERVING:
            return self.own_problems()
        standing = self._herald.standing.items()
        problems = [f"{code}: {detail}" for code, detail in standing if code not in LAYOUT_CODES]
        return problems or ([] if self._has_met_queen else ["starting: it has not heard a Queen yet"])

    async def run(self) -> NoReturn:
        logs.speak_as(self.group, self.member)
        while True:
            await trio.sleep(REVIEW_SECONDS)
            self.review()

    def review(self) -> None:
        if self.post.meter is not None:
            self.post.meter.digest()
        self._clock.advance(time.monotonic_ns() // 1_000_000, 0)
        last, view = self._last, self.view()
        self._last = view
        self._has_met_queen |= view.queen is not None
        if self.post.core is not None:
            for peer in sorted(last.alive - view.alive):
                log.warning("no heartbeat from %s", peer, extra=logs.event("peer_lost", peer=peer))
            for peer in sorted(view.alive - last.alive - {self.member}):
                log.info("hearing %s", peer, extra=logs.event("peer_found", peer=peer))
        for notice in self._herald.review(view, self._clock.now_ms):
            self._tell(notice, view.epoch)

    def _tell(self, notice: Notice, epoch: int) -> None:
        level = logging.WARNING if notice.event == "alarm_raised" else logging.INFO
        extra = logs.event(notice.event, code=notice.code, detail=notice.detail, epoch=epoch)
        log.log(level, "%s", headline(notice), extra=extra)
        for courier in self._couriers:
            courier.post(message_of(notice, self.group, self.member, epoch))
