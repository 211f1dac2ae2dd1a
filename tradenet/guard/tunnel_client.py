"""The manager's end of the tunnel, by which it reaches the broker through a guard.

The adapter is handed one end of a socket pair, so no port is opened that others on this machine could use.
"""

import logging
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn, Protocol

import trio
from msgspec.structs import replace

from tradenet.core.group.protocol.members import Credential
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Published
from tradenet.core.trading.broker_messages import BrokerCapabilities
from tradenet.core.trading.release_levels import LEVEL
from tradenet.guard.messages import GUARD, MembersChanged, Opened, OpenTunnel, Probe, Sight
from tradenet.guard.tunnel_pump import SILENCE_SECONDS, Pump
from tradenet.mesh.link import Link, LinkClosed
from tradenet.mesh.link_manager import Mesh

log = logging.getLogger("tradenet")

GUARDED_SESSION = "guarded"
ANSWER_SECONDS = 4.0  # Below the adapters' own patience, so that the reason given is the guard.
REVIEW_SECONDS = 0.1
GREETING_SECONDS = 1.0


def guarded(capabilities: BrokerCapabilities) -> BrokerCapabilities:
    """Return the broker's capabilities as they are through a guard.

    Whatever their logins, guarded managers share one tunnel, which a silent Queen soon loses.
    """
    return replace(capabilities, session=GUARDED_SESSION, session_timeout_ms=int(SILENCE_SECONDS * 1000))


class Standing(Protocol):
    """What a manager knows of itself and its group."""

    @property
    def roster(self) -> Roster: ...

    @property
    def published(self) -> Published: ...

    @property
    def queen(self) -> object:
        """The Queen if this manager leads the roster's epoch, which must be on its disk first, or None."""

    def objection(self, credential: Credential) -> str | None: ...


class GuardRoute:
    """Gives a broker adapter sockets that lead through the guard at `address`."""

    # Given to `attach`. A broker is made before the mesh, and dials only after it.
    _mesh: Mesh
    _standing: Standing
    _enrol: Callable[[Credential], None]
    _tunnels: trio.Nursery

    def __init__(self, address: str) -> None:
        self._address = address

    def attach(
        self, mesh: Mesh, standing: Standing, enrol: Callable[[Credential], None], tunnels: trio.Nursery
    ) -> None:
        """Supply what is needed to dial.

        `enrol` records the guard as a member, before its invitation expires.
        """
        self._mesh, self._standing, self._enrol, self._tunnels = mesh, standing, enrol, tunnels

    async def connect(self) -> socket.socket:
        """Open the tunnel, and return a socket that leads to the gateway. Raises `OSError`."""
        if self._standing.queen is None:
            raise OSError(f"the guard at {self._address} lets only the Queen through")
        request = OpenTunnel(self._standing.roster, self._standing.published)
        try:
            link, (answer, *early) = await _ask(self._mesh, self._address, request)
        except LinkClosed as error:
            raise OSError(f"the guard at {self._address}: {error}") from None
        try:
            if not isinstance(answer, Opened):
                raise OSError(f"the guard at {self._address} answered out of turn")
            ours, theirs = socket.socketpair()
        except OSError:
            link.close()
            raise
        theirs.setblocking(False)
        self._enrol(link.peer)
        self._tunnels.start_soon(self._carry, link, ours, early, request.published)
        return theirs

    async def probe(self) -> bool:
        """Whether the guard answers and can reach its gateway."""
        try:
            return not (await look(self._mesh, self._address, self._standing.published)).trouble
        except LinkClosed:
            return False

    async def greet_until_level_rises(self) -> None:
        """Keep dialling the guard to learn its release, until the group is at this release's level.

        A guard dials nobody, and its hello shows its release. This asks nothing of it or its gateway.
        """
        while self._standing.published.level < LEVEL:
            with suppress(LinkClosed):
                (await self._mesh.dial(self._address, GUARD)).close()
            await trio.sleep(GREETING_SECONDS)

    async def _carry(self, link: Link, ours: socket.socket, early: Sequence[object], told: Published) -> None:
        try:
            with trio.socket.from_stdlib_socket(ours) as near:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._keep_informed, link, told)
                    ending = await Pump(link, trio.SocketStream(near)).run(early)
                    nursery.cancel_scope.cancel()
        finally:
            link.close()
        if ending is not None:
            log.info("the tunnel through %s has ended: %s", link.peer.name, ending)

    async def _keep_informed(self, link: Link, told: Published) -> NoReturn:
        """Tell the guard of each new directory, and close the tunnel if the guard itself is shut out."""
        while True:
            if self._standing.published is not told:
                told = self._standing.published
                link.send(MembersChanged(told))
                if (objection := self._standing.objection(link.peer)) is not None:
                    link.close(objection)
            await trio.sleep(REVIEW_SECONDS)


async def look(mesh: Mesh, address: str, published: Published) -> Sight:
    """Ask a guard what it sees. This takes no tunnel and disturbs none. Raises `LinkClosed`."""
    link, (answer, *_) = await _ask(mesh, address, Probe(published))
    link.close()
    if not isinstance(answer, Sight):
        raise LinkClosed("it answered out of turn")
    return answer


async def _ask(mesh: Mesh, address: str, request: OpenTunnel | Probe) -> tuple[Link, list[object]]:
    with trio.move_on_after(ANSWER_SECONDS):
        link = await mesh.dial(address, GUARD)
        try:
            link.send(request)
            return link, await link.receive()
        except BaseException:
            link.close()
            raise
    raise LinkClosed("it does not answer")
