"""The settings of a group that an operator can tune. The Queen's are the ones that shape the roster."""

from typing import Annotated, Literal

from msgspec import Meta, Struct


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """The table `[group.NAME.settings]` of `tradenet.toml`."""

    # Managers that are sent the journal. More survive more deaths, and each costs the Queen some work.
    backups: Annotated[int, Meta(ge=0, le=8)] = 2

    # Backups that every commit waits for. More survive more deaths at once; the slowest sets the pace.
    sync_backups: Annotated[int, Meta(ge=0, le=8)] = 1

    # With fewer in-sync Backups than this, no new order goes out. At 0 the Queen trades alone under an
    # alarm, and only she can resume if she then dies.
    min_in_sync: Annotated[int, Meta(ge=0, le=8)] = 0

    # How long a member may be silent before it counts as dead. Shorter replaces a frozen Queen sooner and
    # a busy one by mistake. A killed process is noticed at once, when its sockets close.
    failure_timeout_ms: Annotated[int, Meta(ge=200, le=60_000)] = 450

    # What to do about trading in the account that is not the group's.
    foreign_orders: Literal["alarm", "halt"] = "alarm"

    # Under the arbiter `none`, when the Queen leaves the group because she has noticed another: whether her
    # Backups look for a Queen again, which may heal the group or repeat the conflict, or leave with her.
    on_partition: Literal["optimistic", "pessimistic"] = "optimistic"

    # If set, opposite targets of different advisors are netted, and a new one waits so long for another
    # before it goes to the market. Longer saves more spreads and commissions, and risks more of a move.
    netting_ms: Annotated[int, Meta(ge=0, le=10_000)] | None = None

    def __post_init__(self) -> None:
        if not self.min_in_sync <= self.sync_backups <= self.backups:
            raise ValueError("min_in_sync must not be above sync_backups, nor sync_backups above backups")

    @property
    def heartbeat_ms(self) -> int:
        return min(self.failure_timeout_ms // 8, 500)

    @property
    def lag_timeout_ms(self) -> int:
        """How long an in-sync Backup that is alive may hold up a commit."""
        return 2 * self.failure_timeout_ms

    @property
    def stall_timeout_ms(self) -> int:
        """How long a write to disk or a change of roster may take before a node gives way to others."""
        return 4 * self.failure_timeout_ms
