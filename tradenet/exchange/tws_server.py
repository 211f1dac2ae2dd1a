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
    def __init__(self, sock: socket.socket, session: ClientSession) -> None:
        super().__init__(sock, session.output, session.end)
        self.session = session


class TwsServer:
    """A `turn` starts with the venue up to date, and ends by writing the record and calling `flush`."""

    def __init__(self, gateway: Gateway, turn: Turn, log: Callable[[str], None]) -> None:
        self.gateway = gateway
        self._turn = turn
        self._log = log
        self._links: list[GatewayConnection] = []

    async def serve(self, listener: socket.socket) -> None:
        async with trio.open_nursery() as nursery:
            while True:
                sock = await accept(listener)
                with self._turn():
                    self._links.append(GatewayConnection(sock, self.gateway.connect()))
                    nursery.start_soon(self._attend, self._links[-1])

    def flush(self) -> None:
        for link in list(self._links):
            if link.unsent:
                link.write()
            if link.session.ending is not None:
                self._links.remove(link)
                self.gateway.disconnect(link.session)
                link.close()
                self._log(printable(f"a TWS connection is gone: {link.session.ending}"))

    async def _attend(self, link: GatewayConnection) -> None:
        def on_readable() -> None:
            with self._turn():
                if not link.session.is_logged_on:
                    self._notice_closed_sockets()
                self._read(link)

        await link.attend(on_readable, link.write)

    def _notice_closed_sockets(self) -> None:
        """A clean close frees its client id at once, even if the next logon is read first."""
        for link in self._links:
            for _ in range(MAX_READS_BEFORE_LOGON):
                if not link.session.is_logged_on or not self._read(link):
                    break

    def _read(self, link: GatewayConnection) -> bool:
        """Whether there was anything to read."""
        if data := link.read():
            self.gateway.receive(link.session, data)
        return bool(data)
