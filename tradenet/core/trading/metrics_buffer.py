"""What a Queen notes for metrics, if her driver asks for that. No decision reads it."""

from dataclasses import dataclass, field

from tradenet.core.trading.order import State


@dataclass(slots=True)
class MetricsBuffer:
    """Measurements that wait for the driver, which reads and empties them. Times are `Clock.input_ns`."""

    arrived_ns: dict[str, int] = field(default_factory=dict)  # Of approved advice, by order number.
    finished: list[State] = field(default_factory=list)  # Of each order, as it became final.
    commits_ns: list[int] = field(default_factory=list)  # How long each entry waited for its commit.
