"""The sockets of the simulated gateway."""

import socket
from collections.abc import Callable
from contextlib import AbstractContextManager

import trio

from tradenet.core.trading.values import printable
from tradenet.exchange.sockets import MAX_READS_BEFORE_LOGON, Channel, accept
from tradenet.exchange.tws.gateway import Gateway
from tradenet.exchange.tws.session import ClientSession

Turn = Callable[[], AbstractContextManager[None]]


class GatewayConnection(Channel):
    """The socket of one TWS client."""

    def __init__(self, sock: socket.socket, session: ClientSession) -> None:
        super().__init__(sock, session.output, session.end)
        self.session = session


class TwsServer:
    """Accepts TWS connections, and passes their bytes to and from the `Gateway`.

    A `turn` starts with the engine up to date, and ends by writing the event log and calling `flush`.
    """

    def __init__(self, gateway: Gateway, turn: Turn, log: Callable[[str], None]) -> None:
        self.gateway = gateway
        self._turn = turn
        self._log = log
        self._connections: list[GatewayConnection] = []

    async def serve(self, listener: socket.socket) -> None:
        async with trio.open_nursery() as nursery:
            while True:
                sock = await accept(listener)
                with self._turn():
                    self._connections.append(GatewayConnection(sock, self.gateway.connect()))
                    nursery.start_soon(self._attend, self._connections[-1])

    def flush(self) -> None:
        for connection in list(self._connections):
            if connection.unsent:
                connection.write()
            if connection.session.ending is not None:
                self._connections.remove(connection)
                self.gateway.disconnect(connection.session)
                connection.close()
                self._log(printable(f"a TWS connection is gone: {connection.session.ending}"))

    async def _attend(self, connection: GatewayConnection) -> None:
        def on_readable() -> None:
            with self._turn():
                if not connection.session.is_logged_on:
                    self._notice_closed_sockets()
                self._read(connection)

        await connection.attend(on_readable, connection.write)

    def _notice_closed_sockets(self) -> None:
        """Read the sessions that are logged on, to find any that has closed.

        So a clean close frees its client id at once, even if the next logon is read first.
        """
        for connection in self._connections:
            for _ in range(MAX_READS_BEFORE_LOGON):
                if not connection.session.is_logged_on or not self._read(connection):
                    break

    def _read(self, connection: GatewayConnection) -> bool:
        """Read and handle what has come, and say whether there was anything."""
        if data := connection.read():
            self.gateway.receive(connection.session, data)
        return bool(data)
