"""The checks that start every method of a `Group`: the connection is open, and the timeout is valid."""

import trio

from tradenet.core.trading.values import quoted
from tradenet.errors import BadInput


class ConnectionState:
    """Whether a `Group` is still open. All of its parts share one."""

    def __init__(self) -> None:
        self._is_closed = False

    def close(self) -> None:
        self._is_closed = True

    def check_open(self) -> None:
        if self._is_closed:
            raise BadInput("the connection is closed")

    def begin(self, timeout: float) -> float:
        """Check that a request with this timeout may start, and return the time by trio's clock."""
        self.check_open()
        if isinstance(timeout, bool) or not isinstance(timeout, int | float) or not timeout > 0:
            raise BadInput(f"timeout {quoted(timeout)} must be a number of seconds above zero")
        return trio.current_time()


def seconds_left(deadline: float) -> float:
    """The time until the deadline, but at least a millisecond, so that it is a valid timeout."""
    return max(deadline - trio.current_time(), 0.001)
