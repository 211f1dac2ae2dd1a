"""The interface through which a manager uses its broker connection."""

import socket
from collections.abc import Callable, Sequence
from typing import NoReturn, Protocol, runtime_checkable

from tradenet.core.trading.broker_messages import BrokerCapabilities, Command, Event, Mode

Listener = Callable[[Sequence[Event]], None]


class Tunnel(Protocol):
    """A way to the broker through a guard, instead of a TCP connection to the address in its URL."""

    async def connect(self) -> socket.socket:
        """Return a connected, non-blocking socket, which the caller closes, or raise `OSError`."""

    async def probe(self) -> bool:
        """Whether the broker can be reached this way."""


@runtime_checkable
class Broker(Protocol):
    """A connection to a broker. It only translates: it never resends, paces or gives up on an order."""

    @property
    def capabilities(self) -> BrokerCapabilities: ...

    async def run(self, listener: Listener) -> NoReturn:
        """Keep the connection as `set_mode` last asked (at first `OFF`), and report what happens.

        `listener` is called from this task or its children, never from inside `set_mode` or `send`. It
        may itself call either. After it has been cancelled, `run` may be called again.
        """

    def set_mode(self, mode: Mode) -> None:
        """Switch off, probe or log on.

        Leaving `ON` ends the connection at once: nothing more is heard from it, not even its end.
        """

    def send(self, commands: Sequence[Command]) -> None:
        """Write to the current connection, without blocking.

        A command is never kept for a later connection. If this one breaks, or has broken, the commands
        may or may not have arrived, and `Disconnected` follows.
        """
