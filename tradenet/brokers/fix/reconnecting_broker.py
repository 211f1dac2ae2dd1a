"""Keeps a connection to a FIX broker in the mode that the manager asks for."""

import logging
from collections.abc import Sequence
from typing import NoReturn

import trio

from tradenet.brokers.adapter import BrokerSetup
from tradenet.brokers.connection_errors import Broken
from tradenet.brokers.connection_modes import ModalBroker
from tradenet.brokers.credentials import USERNAME, variable_prefix
from tradenet.brokers.fix.capabilities import NAMES, OptionalRequests
from tradenet.brokers.fix.connection import FixConnection, now
from tradenet.brokers.fix.logon import logon_fields, tls_context
from tradenet.brokers.fix.sequence_file import SequenceFile
from tradenet.brokers.fix.translator import FixTranslator
from tradenet.brokers.fix.transport import Transport, connect
from tradenet.brokers.fix.url import FixUrl
from tradenet.brokers.port import Listener
from tradenet.core.fix.codec import Version
from tradenet.core.fix.initiator import Initiator
from tradenet.core.fix.session import Ending
from tradenet.core.trading.broker_messages import BrokerCapabilities, Command, Disconnected
from tradenet.core.trading.values import printable

log = logging.getLogger(__name__)

FIRST_RETRY_MS = 10  # The broker may need a moment to notice that the last Queen's socket has closed.
LAST_RETRY_MS = 1000
MAX_EAGER_REFUSALS = 15
REFUSED_RETRY_MS = 5000
STEADY_MS = 1000  # A connection that breaks sooner counts as a failed attempt.


class Backoff:
    """Chooses the pause before each new attempt to connect."""

    def __init__(self) -> None:
        self._next_ms = FIRST_RETRY_MS
        self._refusals = 0

    def pause_ms(self, lasted_ms: int | None, refused: bool) -> int:
        """Return the pause after an attempt. `lasted_ms` is None if the attempt never logged on."""
        self._refusals = self._refusals + 1 if refused and lasted_ms is None else 0
        if lasted_ms is not None and lasted_ms >= STEADY_MS:
            self._next_ms = FIRST_RETRY_MS
        pause_ms, self._next_ms = self._next_ms, min(self._next_ms * 2, LAST_RETRY_MS)
        return REFUSED_RETRY_MS if self._refusals > MAX_EAGER_REFUSALS else pause_ms


class FixBroker(ModalBroker):
    """The `Broker` for one FIX session. It reconnects for as long as the mode is `ON`."""

    def __init__(self, url: FixUrl, setup: BrokerSetup) -> None:
        super().__init__()
        self._url, self._capabilities, self._tunnel = url, url.capabilities, setup.tunnel
        self._venues, self._own_venue, self._credentials = setup.venues, setup.own_venue, setup.credentials
        if self._credentials[USERNAME] and url.version is Version.FIX42:
            log.warning(
                "%s_USERNAME is not sent: FIX 4.2 has no field for it", variable_prefix(setup.own_venue)
            )
        self._tls = tls_context(url) if url.tls else None
        self._numbers = None if url.reset else SequenceFile(setup.state_dir, self._capabilities.session)
        self._optional = OptionalRequests()
        self._connection: FixConnection | None = None

    @property
    def capabilities(self) -> BrokerCapabilities:
        return self._capabilities

    def send(self, commands: Sequence[Command]) -> None:
        if self._connection is not None:
            self._connection.send(commands)

    def _hang_up(self) -> None:
        if self._connection is not None:
            self._connection.close("")

    async def _is_reachable(self) -> bool:
        if self._tunnel is not None:
            return await self._tunnel.probe()
        try:
            (await connect(self._url.host, self._url.port)).close()
        except Broken:
            return False
        return True

    async def _stay_connected(self, tell: Listener) -> NoReturn:
        url, backoff = self._url, Backoff()
        while True:
            try:
                transport = await connect(url.host, url.port, self._tls, self._tunnel)
            except Broken as error:
                ending, lasted_ms = Ending(f"cannot connect to {url.address}: {error}"), None
            else:
                ending, lasted_ms = await self._converse(transport, tell)
            tell([Disconnected(printable(self._credentials.hidden_in(ending.reason)))])
            await trio.sleep(backoff.pause_ms(lasted_ms, ending.by_peer) / 1000)

    async def _converse(self, transport: Transport, tell: Listener) -> tuple[Ending, int | None]:
        """Run one connection. Return how it ended, and for how long it was logged on."""
        try:
            await trio.lowlevel.checkpoint_if_cancelled()  # No Logon may leave once the mode has changed.
            connection = self._connection = self._open(transport, tell)
            ending = await connection.run()
        finally:
            self._connection = None
            transport.close()
            self._settle_numbers()
        if connection.was_dropped:
            for kind in self._optional.blame(now().monotonic_ms):
                log.warning("the broker hung up after an optional %s, so those are held back", NAMES[kind])
        since_ms = connection.logged_on_ms
        return ending, None if since_ms is None else now().monotonic_ms - since_ms

    def _open(self, transport: Transport, tell: Listener) -> FixConnection:
        url = self._url
        session = Initiator(
            url.version,
            url.sender,
            url.target,
            now(),
            heartbeat_s=url.heartbeat_s,
            sequence=None if self._numbers is None else self._numbers.sequence,
            credentials=logon_fields(self._credentials, url.version),
        )
        translator = FixTranslator(session, url.account, self._optional, self._venues, self._own_venue)
        return FixConnection(transport, session, translator, self._numbers, tell)

    def _settle_numbers(self) -> None:
        try:
            if self._numbers is not None:
                self._numbers.settle()
        except OSError as error:
            log.warning("the FIX sequence numbers cannot be stored: %s", error.strerror)
