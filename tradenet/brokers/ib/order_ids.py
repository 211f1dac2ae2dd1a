"""Order ids that are never used twice, because to IB a second use means "change that order".

The gateway's own next id is not enough: after a restart it can lie below ids that were sent to it, by this
manager or by the last Queen. Ours are on disk, a block ahead. Hers are left behind by a gap and by the clock.
"""

GAP = 1000
CLOCK_ORIGIN_S = 1_767_225_600  # The start of 2026.
MAX_CLOCK_ID = 1_000_000_000


class OrderIds:
    """Hands out rising order ids."""

    def __init__(self, next: int = 1) -> None:
        self.next = next

    def start(self, gateways_next: int, wall_ms: int) -> None:
        """At logon, move beyond any id that may have been used."""
        by_clock = wall_ms // 1000 - CLOCK_ORIGIN_S
        self.next = max(self.next, gateways_next + GAP, by_clock if by_clock < MAX_CLOCK_ID else 0)

    def pass_over(self, order_id: int) -> None:
        """Never hand out this id, or a lower one."""
        self.next = max(self.next, order_id + 1)

    def take(self) -> int:
        self.next += 1
        return self.next - 1
