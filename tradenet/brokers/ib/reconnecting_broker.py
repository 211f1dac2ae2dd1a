"""Keeps a connection to a gateway in the mode that the manager asks for."""

import logging
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NoReturn

import trio

from tradenet.brokers.connection_errors import Broken
from tradenet.brokers.connection_modes import ModalBroker
from tradenet.brokers.ib.order_id_file import OrderIdFile
from tradenet.brokers.ib.session import GatewaySession
from tradenet.brokers.ib.socket_thread import GatewayLink, dial
from tradenet.brokers.ib.url import IbUrl
from tradenet.brokers.port import Listener, Tunnel
from tradenet.core.trading.broker_messages import BrokerCapabilities, Command, Disconnected
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import printable

log = logging.getLogger(__name__)

TICK_S = 0.05
FIRST_RETRY_S = 0.01  # The gateway may need a moment to notice that the last Queen's socket has closed.
LAST_RETRY_S = 1
REFUSED_RETRY_S = 5
STEADY_S = 1  # A connection that breaks sooner counts as a failed attempt.
MAX_REMEMBERED_WARNINGS = 1000


class IbBroker(ModalBroker):
    """The `Broker` for one gateway and client id. It reconnects for as long as the mode is `ON`."""

    def __init__(self, url: IbUrl, state_dir: Path, tunnel: Tunnel | None = None) -> None:
        super().__init__()
        self._url, self._capabilities, self._tunnel = url, url.capabilities, tunnel
        self._id_file = OrderIdFile(state_dir)
        self._connection: _SessionDriver | None = None

    @property
    def capabilities(self) -> BrokerCapabilities:
        return self._capabilities

    def send(self, commands: Sequence[Command]) -> None:
        if self._connection is not None:
            self._connection.send(commands)

    def _hang_up(self) -> None:
        if self._connection is not None:
            self._connection.close()

    async def _is_reachable(self) -> bool:
        if self._tunnel is not None:
            return await self._tunnel.probe()
        try:
            (await dial(self._url, None)).close()
        except Broken:
            return False
        return True

    async def _stay_connected(self, tell: Listener) -> NoReturn:
        """Connect again and again, under the one client id. The pauses grow while it keeps failing."""
        failing_since_s = trio.current_time()
        while True:
            try:
                session, lasted_s = await self._converse(tell)
                reason, is_refused = session.ending, session.is_refused
            except Broken as error:
                reason, is_refused, lasted_s = str(error), False, 0
            if lasted_s >= STEADY_S:
                failing_since_s = trio.current_time()
            tell([Disconnected(printable(reason))])
            pause_s = min(max((trio.current_time() - failing_since_s) / 5, FIRST_RETRY_S), LAST_RETRY_S)
            await trio.sleep(REFUSED_RETRY_S if is_refused else pause_s)

    async def _converse(self, tell: Listener) -> tuple[GatewaySession, float]:
        """Run one connection. Return the ended session, and for how many seconds it lasted."""
        with await dial(self._url, self._tunnel) as connected:
            await trio.lowlevel.checkpoint_if_cancelled()  # No logon may leave once the mode has changed.
            began_s, link = trio.current_time(), GatewayLink(connected, self._url.client_id)
            try:
                with closing(_SessionDriver(link, self._url, self._id_file)) as self._connection:
                    return await self._connection.run(tell), trio.current_time() - began_s
            finally:
                self._connection = None


class _SessionDriver:
    """Feeds a `GatewaySession` with replies and the time, and writes its requests."""

    def __init__(self, link: GatewayLink, url: IbUrl, id_file: OrderIdFile) -> None:
        self._link, self._id_file = link, id_file
        self._clock = Clock(0)
        self._session = GatewaySession(url, id_file.ids, self._clock)
        self._warned: set[str] = set()

    async def run(self, tell: Listener) -> GatewaySession:
        session, send_queue = self._session, self._session.send_queue
        while not session.ending:
            try:
                replies = await self._link.read(TICK_S)
            except Broken as error:
                session.end(str(error))
            else:
                self._set_clock()
                session.hear(replies)
                self._write()
            while send_queue.events:
                events, send_queue.events = send_queue.events, []
                tell(events)
            self._warn()
        return session

    def send(self, commands: Sequence[Command]) -> None:
        self._set_clock()
        self._session.command(commands)
        self._write()
        if self._session.send_queue.events or self._session.ending:
            self._link.wake()

    def close(self) -> None:
        self._session.end("the connection was closed")
        self._link.close()

    def _set_clock(self) -> None:
        self._clock.advance(int(trio.current_time() * 1000), time.time_ns() // 1_000_000)

    def _write(self) -> None:
        if self._session.ending:
            return
        try:
            self._id_file.reserve()
        except OSError as error:
            self._session.end(f"cannot write {self._id_file.path}: {error.strerror}", is_refusal=True)
        else:
            self._link.write(self._session.send_queue.take_requests())

    def _warn(self) -> None:
        warnings, self._session.send_queue.warnings = self._session.send_queue.warnings, []
        if len(self._warned) >= MAX_REMEMBERED_WARNINGS:
            self._warned.clear()
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning("%s", warning)
