"""Watches one of the daemon's groups: announces its alarms, and answers the health checks."""

import logging
import time
from collections.abc import Sequence
from typing import NoReturn

import trio

from tradenet import logs
from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.core.trading.timing import Clock
from tradenet.node.monitored_group import GroupStage, MonitoredGroup
from tradenet.node.operations.alarm_policy import AlarmNotice, AlarmPolicy
from tradenet.node.operations.alarm_view import DISK_FAILURE, LAYOUT_CODES, Alarm, AlarmView, view_of
from tradenet.node.operations.hook_sender import HookSender, headline, message_of

log = logging.getLogger("tradenet")

REVIEW_SECONDS = 0.1


class HealthMonitor:
    """Reviews one group ten times a second, and passes its notices to the log and the hooks."""

    def __init__(self, state: MonitoredGroup, senders: Sequence[HookSender], hold_seconds: float) -> None:
        self.state, self.group, self.member = state, state.membership.group, state.membership.name
        self._senders = senders
        self._policy = AlarmPolicy(self.member, round(hold_seconds * 1000))
        self._clock = Clock(0)  # It does not count a freeze, after which all seem dead for a moment.
        self._last = AlarmView()
        self._has_met_queen = state.membership.role not in VOTING

    @property
    def role(self) -> str:
        core, role = self.state.core, self.state.membership.role
        if role != Role.MANAGER:
            return role
        if core is not None and core.queen is not None:
            return "queen"
        return "backup" if core is not None and core.context.me in core.roster.backups else "potential_backup"

    def view(self) -> AlarmView:
        state = self.state
        if state.core is not None:
            return view_of(state.core)
        alarms = {DISK_FAILURE: Alarm(state.trouble)} if state.stage == GroupStage.FAILED else {}
        return AlarmView(self._last.epoch, alarms=alarms)

    def own_problems(self) -> list[str]:
        """Return what is wrong with this process, whatever the other members do."""
        state, core = self.state, self.state.core
        if state.stage == GroupStage.STARTING:
            return ["starting: it is not listening yet"]
        if state.stage == GroupStage.FAILED:
            return [f"{DISK_FAILURE}: {state.trouble}"]
        if core is not None and core.context.disk.busy_ms >= core.context.settings.stall_timeout_ms:
            return [f"{DISK_FAILURE}: a write has taken {core.context.disk.busy_ms} ms so far"]
        return []

    def group_problems(self) -> list[str]:
        """Return what is wrong with the group and needs a person."""
        if self.state.stage != GroupStage.SERVING:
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
        if self.state.meter is not None:
            self.state.meter.digest()
        self._clock.advance(time.monotonic_ns() // 1_000_000, 0)
        last, view = self._last, self.view()
        self._last = view
        self._has_met_queen |= view.queen is not None
        if self.state.core is not None:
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
