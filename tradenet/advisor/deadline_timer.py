"""One timer for any number of deadlines, so that an advice costs no task and no cancel scope."""

from collections.abc import Callable
from typing import NoReturn

import trio

GAP_SECONDS = 0.02  # Between firings, since each looks at every pending order.


class DeadlineTimer:
    """Calls one function when the earliest deadline that it has been given comes."""

    def __init__(self) -> None:
        self._scope = trio.CancelScope()

    def fire_by(self, deadline: float) -> None:
        """Make the timer fire no later than this."""
        if deadline < self._scope.deadline:
            self._scope.deadline = deadline

    async def run(self, fire: Callable[[float], float]) -> NoReturn:
        """Call `fire` at each deadline. It is given the time, and returns the earliest deadline left."""
        while True:
            with self._scope:
                await trio.sleep_forever()
            self._scope, now = trio.CancelScope(), trio.current_time()
            self.fire_by(max(fire(now), now + GAP_SECONDS))
