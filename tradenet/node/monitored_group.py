"""The daemon's status in one group, for monitoring."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

from tradenet.core.group.manager import Manager
from tradenet.home.joined_groups import Membership

if TYPE_CHECKING:
    from tradenet.node.latency_meter import Meter


class GroupStage(StrEnum):
    """How far the daemon has come in one group."""

    STARTING = "starting"
    SERVING = "serving"
    FAILED = "failed"  # Out of the group, until its disk works again.
    IDLE = "idle"  # It has left the group, or under the arbiter `none` has not come to it yet.


@dataclass(slots=True)
class MonitoredGroup:
    """What monitoring can see of one group. The task that serves the group keeps it up to date."""

    membership: Membership
    stage: GroupStage = GroupStage.STARTING
    trouble: str = ""
    core: Manager | None = None  # Of a manager or witness that is serving. Watchers only read it.
    meter: "Meter | None" = None

    def serve(self, core: Manager | None = None) -> None:
        self.stage, self.trouble, self.core = GroupStage.SERVING, "", core

    def leave(self, stage: GroupStage, trouble: str = "") -> None:
        self.stage, self.trouble, self.core = stage, trouble, None
