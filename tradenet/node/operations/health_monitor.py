"""Watches one of the daemon's groups: tells of what changes, and answers for its health."""

import logging
import time
from collections.abc import Sequence
from typing import NoReturn

import trio

from tradenet import logs
from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.core.trading.timing import Clock
from tradenet.node.group_state import GroupStage, GroupState
from tradenet.node.operations.alarm_policy import AlarmNotice, AlarmPolicy
from tradenet.node.operations.alarm_view import DISK_FAILURE, LAYOUT_CODES, Alarm, AlarmView, view_of
from tradenet.node.operations.hook_sender import HookSender, headline, message_of

log = logging.getLogger("tradenet")

REVIEW_SECONDS = 0.1


class HealthMonitor:
    def __init__(self, post: GroupState, senders: Sequence[HookSender], hold_seconds: float) -> None:
        self.post, self.group, self.member = post, post.membership.group, post.membership.name
        self._senders = senders
        self._policy = AlarmPolicy(self.member, round(hold_seconds * 1000))
        self._clock = Clock(0)  # It does not count a freeze, after which all seem dead for a moment.
        self._last = AlarmView()
        self._has_met_queen = post.membership.role not in VOTING

    @property
    def role(self) -> str:
        core, role = self.post.core, self.post.membership.role
        if role != Role.MANAGER:
            return role
        if core is not None and core.queen is not None:
            return "queen"
        return "backup" if core is not None and core.context.me in core.roster.backups else "potential_backup"

    def view(self) -> AlarmView:
        post = self.post
        if post.core is not None:
            return view_of(post.core)
        alarms = {DISK_FAILURE: Alarm(post.trouble)} if post.stage == GroupStage.FAILED else {}
        return AlarmView(self._last.epoch, alarms=alarms)

    def own_problems(self) -> list[str]:
        """What is wrong with this process, whatever the other members do."""
        post, core = self.post, self.post.core
        if post.stage == GroupStage.STARTING:
            return ["starting: it is not listening yet"]
        if post.stage == GroupStage.FAILED:
            return [f"{DISK_FAILURE}: {post.trouble}"]
        if core is not None and core.context.disk.busy_ms >= core.context.settings.stall_timeout_ms:
            return [f"{DISK_FAILURE}: a write has taken {core.context.disk.busy_ms} ms so far"]
        return []

    def group_problems(self) -> list[str]:
        """What needs a person."""
        if self.post.stage != GroupStage.SERVING:
            return self.own_problems()
        standing = self._policy.standing.items()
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
        for notice in self._policy.review(view, self._clock.now_ms):
            self._tell(notice, view.epoch)

    def _tell(self, notice: AlarmNotice, epoch: int) -> None:
        level = logging.WARNING if notice.event == "alarm_raised" else logging.INFO
        extra = logs.event(notice.event, code=notice.code, detail=notice.detail, epoch=epoch)
        log.log(level, "%s", headline(notice), extra=extra)
        for sender in self._senders:
            sender.post(message_of(notice, self.group, self.member, epoch))
