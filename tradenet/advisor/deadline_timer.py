"""One timer for any number of deadlines, so that an advice costs no task and no cancel scope."""

from collections.abc import Callable
from typing import NoReturn

import trio

GAP_SECONDS = 0.02  # Between firings, since each looks at every errand.


class DeadlineTimer:
    def __init__(self) -> None:
        self._scope = trio.CancelScope()

    def fire_by(self, deadline: float) -> None:
        if deadline < self._scope.deadline:
            self._scope.deadline = deadline

    async def run(self, fire: Callable[[float], float]) -> NoReturn:
        """`fire` is told the time, and returns the earliest deadline that is left."""
        while True:
            with self._scope:
                await trio.sleep_forever()
            self._scope, now = trio.CancelScope(), trio.current_time()
            self.fire_by(max(fire(now), now + GAP_SECONDS))
