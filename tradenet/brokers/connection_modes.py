"""A base for adapters' connections, which keeps them in the mode that the manager asks for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NoReturn

import trio

from tradenet.brokers.port import Listener
from tradenet.core.trading.broker_messages import Event, Mode, Probed

PROBE_INTERVAL_S = 1


class ModalBroker(ABC):
    """Implements `run` and `set_mode` of a `Broker`. A subclass connects, probes and hangs up."""

    def __init__(self) -> None:
        self._mode = Mode.OFF
        self._term: trio.CancelScope | None = None  # Lasts as long as the mode does.

    async def run(self, listener: Listener) -> NoReturn:
        try:
            while True:
                with trio.CancelScope() as self._term:
                    await self._serve(partial(_tell, listener, self._term))
        finally:
            self._term = None

    def set_mode(self, mode: Mode) -> None:
        if mode is self._mode:
            return
        self._mode = mode
        if self._term is not None:
            self._term.cancel()
        self._hang_up()

    @abstractmethod
    async def _stay_connected(self, tell: Listener) -> NoReturn:
        """Log on, report events to `tell`, and log on again whenever the connection ends."""

    @abstractmethod
    async def _is_reachable(self) -> bool: ...

    @abstractmethod
    def _hang_up(self) -> None:
        """Close the connection at once, if there is one."""

    async def _serve(self, tell: Listener) -> None:
        if self._mode is Mode.ON:
            await self._stay_connected(tell)
        while self._mode is Mode.PROBE:
            tell([Probed(await self._is_reachable())])
            await trio.sleep(PROBE_INTERVAL_S)
        await trio.sleep_forever()


def _tell(listener: Listener, term: trio.CancelScope, events: Sequence[Event]) -> None:
    """Pass events on, unless the mode has changed. A task that was then ready to run still runs once."""
    if not term.cancel_called:
        listener(events)
