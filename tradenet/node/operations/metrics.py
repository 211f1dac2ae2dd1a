"""The page at /metrics, in version 0.0.4 of Prometheus's text format.

It is made afresh from the cores, so a series that is no longer true is simply not there.
"""

from collections.abc import Sequence
from itertools import accumulate

from tradenet.core.group.manager import Manager
from tradenet.core.group.protocol.members import Role, name_of
from tradenet.core.group.queen import Queen
from tradenet.core.trading.order import OPEN, State
from tradenet.node.latency_meter import BOUNDS_NS, Histogram, Meter, count_states
from tradenet.node.monitored_group import GroupStage
from tradenet.node.operations.alarm_view import CODES
from tradenet.node.operations.health_monitor import HealthMonitor
from tradenet.node.operations.hook_sender import OUTCOMES, HookSender

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MANAGERS_ROLES = ("queen", "backup", "potential_backup")

FAMILIES = {
    "serving": ("gauge", "Whether this daemon is at work in the group."),
    "role": ("gauge", "1 for the role that this member has now."),
    "epoch": ("gauge", "The latest epoch that this member knows."),
    "trading": ("gauge", "Whether this member is Queen and would release an order now."),
    "can_fail_over": ("gauge", "Whether the group would survive its Queen, as this member sees it."),
    "alarm": ("gauge", "Whether this member sees the alarm now."),
    "broker_connected": ("gauge", "Whether this manager is logged on to the broker."),
    "backup_in_sync": ("gauge", "Whether commits wait for the Backup."),
    "backup_lag_entries": ("gauge", "Entries of the journal that the Backup has not acknowledged."),
    "backup_lag_seconds": ("gauge", "How long the Queen has been waiting for the Backup to acknowledge."),
    "open_orders": ("gauge", "The group's open orders."),
    "orders_finished_total": ("counter", "Orders that became final while this member was Queen."),
    "advice_to_release_seconds": ("histogram", "From advice reaching the Queen to its order leaving her."),
    "commit_seconds": ("histogram", "From the making of an entry to its commit."),
    "disk_sync_seconds": ("histogram", "Writing and syncing one batch."),
    "broker_acknowledgement_seconds": ("histogram", "From an order leaving to the broker's first report."),
    "event_loop_lag_seconds": ("histogram", "How late a timer of the daemon fires."),
    "alarm_deliveries_total": ("counter", "Alarms delivered, attempts failed, and alarms given up."),
}

_LIMITS = [*(f"{bound_ns / 1e9:g}" for bound_ns in BOUNDS_NS), "+Inf"]
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class _Page:
    """Collects samples, and writes them out family by family."""

    def __init__(self) -> None:
        self._samples: dict[str, list[str]] = {name: [] for name in FAMILIES}
        self.common: list[str] = []  # The labels of whatever is added next.

    def add(self, name: str, value: float, **labels: str) -> None:
        self._add(name, "", [*self.common, *_pairs(**labels)], value)

    def add_histogram(self, name: str, histogram: Histogram) -> None:
        for limit, count in zip(_LIMITS, accumulate(histogram.counts), strict=True):
            self._add(name, "_bucket", [*self.common, f'le="{limit}"'], count)
        self._add(name, "_sum", self.common, histogram.sum_ns / 1e9)
        self._add(name, "_count", self.common, sum(histogram.counts))

    def text(self) -> str:
        return "".join(
            f"# HELP tradenet_{name} {meaning}\n# TYPE tradenet_{name} {kind}\n{''.join(samples)}"
            for name, (kind, meaning) in FAMILIES.items()
            if (samples := self._samples[name])
        )

    def _add(self, name: str, suffix: str, pairs: list[str], value: float) -> None:
        labels = "{" + ",".join(pairs) + "}" if pairs else ""
        self._samples[name].append(f"tradenet_{name}{suffix}{labels} {+value}\n")


def render(monitors: Sequence[HealthMonitor], senders: Sequence[HookSender], loop_lag: Histogram) -> str:
    """Return the page for all of the daemon's groups."""
    page = _Page()
    page.add_histogram("event_loop_lag_seconds", loop_lag)
    for sender in senders:
        for outcome in OUTCOMES:
            count = sender.outcomes[outcome]
            page.add("alarm_deliveries_total", count, hook=sender.hook.name, outcome=outcome)
    for monitor in monitors:
        page.common = _pairs(group=monitor.group, member=monitor.member)
        _add_member(page, monitor)
    return page.text()


def _add_member(page: _Page, monitor: HealthMonitor) -> None:
    state = monitor.state
    is_manager, is_serving = state.membership.role == Role.MANAGER, state.stage == GroupStage.SERVING
    page.add("serving", is_serving)
    for role in MANAGERS_ROLES if is_manager else (monitor.role,):
        page.add("role", is_serving and role == monitor.role, role=role)
    if state.meter is not None:
        alarms = monitor.view().alarms
        for code in dict.fromkeys((*CODES, *alarms)):
            page.add("alarm", code in alarms, code=code)
        state.meter.digest()
        page.add_histogram("disk_sync_seconds", state.meter.sync)
        if is_manager:
            _add_orders(page, state.meter)
    if state.core is not None:
        _add_core(page, state.core)


def _add_orders(page: _Page, meter: Meter) -> None:
    page.add_histogram("advice_to_release_seconds", meter.release)
    page.add_histogram("commit_seconds", meter.commit)
    page.add_histogram("broker_acknowledgement_seconds", meter.acknowledgement)
    for state in State:
        if state not in OPEN:
            page.add("orders_finished_total", meter.finished[state], state=state)


def _add_core(page: _Page, core: Manager) -> None:
    status = core.status(0)
    page.add("epoch", status.epoch)
    page.add("can_fail_over", status.can_fail_over)
    if core.replica is not None:
        page.add("trading", status.trading)
        page.add("broker_connected", core.broker.is_connected)
    if core.queen is not None:
        _add_queen(page, core.queen)


def _add_queen(page: _Page, queen: Queen) -> None:
    for id, queue in queen.provider.queues.items():
        page.add("backup_in_sync", id in queen.arbiter.roster.in_sync, backup=name_of(id))
        page.add("backup_lag_entries", queen.replica.log.last_index - queue.acked_index, backup=name_of(id))
        page.add("backup_lag_seconds", queue.lag_ms / 1000, backup=name_of(id))
    counts = count_states([order.state for order in queen.desk.ledger.open.values()])
    for state in sorted(OPEN):
        page.add("open_orders", counts[state], state=state)


def _pairs(**labels: str) -> list[str]:
    return [f'{name}="{value.translate(_ESCAPES)}"' for name, value in labels.items()]
