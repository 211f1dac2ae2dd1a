"""The guard's end of the tunnel. There is one at most, to the gateway that its own configuration names."""

import logging
import socket
import struct
import time
from collections.abc import Callable, Sequence

import trio

from tradenet.brokers.url import GatewayUrl
from tradenet.core.group.protocol.members import Credential
from tradenet.core.group.protocol.storage import Published
from tradenet.guard.access_rule import GuardState
from tradenet.guard.messages import MembersChanged, Opened, OpenTunnel, Probe, Sight
from tradenet.guard.tunnel_pump import SILENCE_SECONDS, Pump, out_of_turn
from tradenet.mesh import tcp
from tradenet.mesh.link import Link

log = logging.getLogger("tradenet")

CONNECT_SECONDS = 2.0

_DISCARD_ON_CLOSE = struct.pack("ii", 1, 0)


class _Tunnel:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.scope = trio.CancelScope()
        self.gateway: trio.SocketStream | None = None

    def cut(self, reason: str) -> None:
        """Close the tunnel.

        Not a byte more reaches the gateway once this returns, whichever tasks are still to run.
        """
        if self.gateway is not None:
            self.gateway.socket.close()
        if not self.scope.cancel_called:
            log.info("closed the tunnel of %s: %s", self.link.peer.name, reason)
        self.scope.cancel()
        self.link.close(reason)


class TunnelServer:
    """Answers probes, and gives the tunnel to the latest Queen, cutting off the one before."""

    def __init__(self, gateway: GatewayUrl, state: GuardState, store: Callable[[GuardState], None]) -> None:
        """Start from a stored state. `store` is called in a thread, and syncs or raises `OSError`."""
        self._gateway, self._store = gateway, store
        self._state = self._stored = state
        self._storing = trio.Lock()
        self._tunnel: _Tunnel | None = None

    def objection(self, caller: Credential) -> str | None:
        return self._state.objection(caller, time.time_ns() // 1_000_000)

    async def serve(self, link: Link) -> None:
        """Serve one link from a manager, until its probe is answered or its tunnel has ended."""
        request, early = None, []
        with trio.move_on_after(SILENCE_SECONDS):
            request, *early = await link.receive()
        objection = self.objection(link.peer)  # It may have come while we waited.
        if objection := objection or link.release.objection(link.peer, self._state.published.level):
            link.close(objection)
        elif isinstance(request, OpenTunnel):
            await self._open(link, request, early)
        elif isinstance(request, Probe):
            await self._learn(request.published)
            link.send(await self._look())

    async def _open(self, link: Link, request: OpenTunnel, early: Sequence[object]) -> None:
        name, epoch = link.peer.name, request.roster.epoch
        state = self._state.learning(request.published)
        if (refusal := state.refusal(link.peer, request.roster)) is not None:
            log.warning("refused %s: %s", name, refusal)
            link.close(refusal)
            return
        self._state = state.granting(request.roster)
        if self._tunnel is not None:
            self._tunnel.cut(f"{name} has come as the Queen of epoch {epoch}")
        tunnel = self._tunnel = _Tunnel(link)
        ending = "the guard is stopping"
        try:
            with tunnel.scope:
                ending = await self._carry(tunnel, epoch, early)
        finally:
            tunnel.cut(ending)
            if self._tunnel is tunnel:
                self._tunnel = None

    async def _carry(self, tunnel: _Tunnel, epoch: int, early: Sequence[object]) -> str:
        """Store the epoch, connect to the gateway and carry bytes. Returns why that ended or never began."""
        try:
            await self._sync()
        except OSError as error:
            return f"it cannot store the epoch: {tcp.explain(error)}"
        try:
            connected = await connect_gateway(self._gateway)
        except OSError as error:
            return str(error)
        # An ordinary close would leave the kernel to deliver what it still holds, however much later.
        connected.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _DISCARD_ON_CLOSE)
        tunnel.gateway = trio.SocketStream(trio.socket.from_stdlib_socket(connected))
        await trio.lowlevel.checkpoint_if_cancelled()
        log.info("opened the tunnel for %s, the Queen of epoch %d", tunnel.link.peer.name, epoch)
        tunnel.link.send(Opened())
        ending = await Pump(tunnel.link, tunnel.gateway, self._hear).run(early)
        return ending or "the gateway closed the connection"

    async def _hear(self, message: object) -> None:
        if not isinstance(message, MembersChanged):
            await out_of_turn(message)
        await self._learn(message.published)

    async def _learn(self, published: Published) -> None:
        self._state = self._state.learning(published)
        tunnel = self._tunnel
        if tunnel is not None and self._state.published.directory.has_revoked(tunnel.link.peer):
            tunnel.cut(f"{tunnel.link.peer.name} has been revoked")
        try:
            await self._sync()
        except OSError as error:
            log.error("cannot store the list of members: %s", tcp.explain(error))

    async def _sync(self) -> None:
        async with self._storing:
            state = self._state
            if state != self._stored:
                await trio.to_thread.run_sync(self._store, state)
                self._stored = state

    async def _look(self) -> Sight:
        tunnel, (epoch, _) = self._tunnel, self._state.reign
        if tunnel is not None and tunnel.gateway is not None:
            return Sight("", epoch, tunnel.link.peer.name)
        try:
            (await connect_gateway(self._gateway)).close()
        except OSError as error:
            return Sight(str(error), epoch, "")
        return Sight("", epoch, "")


async def connect_gateway(gateway: GatewayUrl) -> socket.socket:
    """Connect to the broker's gateway, or raise an `OSError` whose text is the whole reason."""
    why = "it does not answer"
    with trio.move_on_after(CONNECT_SECONDS):
        try:
            return await tcp.connect(gateway.host, gateway.port)
        except OSError as error:
            why = tcp.explain(error)
    raise OSError(f"it cannot reach the gateway at {gateway.address}: {why}")
