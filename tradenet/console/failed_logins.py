"""Counts failed logins by address, to slow down guessing."""

from collections import OrderedDict, deque
from ipaddress import IPv6Address, IPv6Network

MAX_FAILURES = 10
WINDOW_SECONDS = 60
MAX_ADDRESSES = 4096


class Attempts:
    """The latest failures of each address."""

    def __init__(self) -> None:
        self._failures: OrderedDict[str, deque[float]] = OrderedDict()

    def is_spent(self, address: str, now: float) -> bool:
        """Whether this address has failed too often within the window."""
        failures = self._failures.get(_owner(address))
        return failures is not None and len(failures) == MAX_FAILURES and now < failures[0] + WINDOW_SECONDS

    def fail(self, address: str, now: float) -> None:
        owner = _owner(address)
        self._failures.setdefault(owner, deque(maxlen=MAX_FAILURES)).append(now)
        self._failures.move_to_end(owner)
        if len(self._failures) > MAX_ADDRESSES:
            self._failures.popitem(last=False)


def _owner(address: str) -> str:
    """The key under which an address is counted. Whoever has one IPv6 address has its whole /64."""
    try:
        ip = IPv6Address(address)
    except ValueError:
        return address
    return str(ip.ipv4_mapped or IPv6Network((int(ip), 64), strict=False))
