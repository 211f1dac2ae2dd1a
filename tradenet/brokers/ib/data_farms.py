"""Which of IB's market data farms the gateway has lost. It never says which contracts those serve."""

from tradenet.brokers.ib.replies import GatewayNotice

MAX_FARMS = 100

_BROKEN, _WELL, _IDLE = 2103, 2104, 2108


class Farms:
    """Follows the gateway's notices of lost and restored farms."""

    def __init__(self) -> None:
        self.broken: set[str] = set()

    @property
    def outage(self) -> str:
        return f"the gateway has lost its market data farm {', '.join(sorted(self.broken))}"

    def hear(self, notice: GatewayNotice) -> None:
        name = notice.text.replace(".", ":").rpartition(":")[2].strip()
        if notice.code == _BROKEN and len(self.broken) < MAX_FARMS:
            self.broken.add(name)
        elif notice.code in (_WELL, _IDLE):
            self.broken.discard(name)
