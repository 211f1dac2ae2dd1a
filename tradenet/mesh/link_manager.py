"""A member's presence on the network: it dials and answers links, and admits only whom it should.

Every dial makes a connection of its own, which ends with its link. So a direct link that floods, stalls or
carries bulk data shares no queue with another, and an address always means whoever is there now.
"""

import socket
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial

import trio
from msgspec.structs import replace

from tradenet.core.group.protocol.members import VOTING, Credential, MemberId
from tradenet.core.group.protocol.release_info import Release
from tradenet.core.trading.values import printable
from tradenet.errors import BadInput, require
from tradenet.mesh import pending_handshakes, tcp
from tradenet.mesh.frames import FrameKind, frame
from tradenet.mesh.hello import Hello, authenticate, introduce, receive_hello, role_objection
from tradenet.mesh.host_port import advertised, parse_address
from tradenet.mesh.identity import Identity
from tradenet.mesh.libp2p_host import Libp2pHost
from tradenet.mesh.link import FLUSH_SECONDS, Link, LinkClosed, LinkRefused
from tradenet.mesh.member_records import KnownMember, RecordBook
from tradenet.mesh.raw_connection import RawConnection
from tradenet.mesh.record_publisher import RecordPublisher
from tradenet.mesh.relay import Relay
from tradenet.mesh.relay_circuit import Circuit, accept_circuits, open_circuit
from tradenet.mesh.service import Service
from tradenet.mesh.side_streams import Neighbour, Neighbours
from tradenet.mesh.tcp import TcpConnection
from tradenet.mesh.yamux import Yamux, YamuxPipe

CONNECT_SECONDS = 2.0
PARTING_SECONDS = 0.05  # On leaving, for the other sides to hang up. A frozen one costs this much.
MAX_LINKS = 512  # Inbound. Managers and witnesses are let in beyond it.
MAX_LINKS_PER_MEMBER = 256

_DIALLER_ALLOWANCE_BYTES = 8 * 1024
_LISTENER_ALLOWANCE_BYTES = 80 * 1024  # Its hello may share a full Noise message with what follows.

Admit = Callable[[Credential], str | None]  # Returns the reason to refuse, if there is one.
Screen = Callable[[Service, Credential, Release], str | None]  # Likewise, for a member who is admitted.
Handler = Callable[[Link], Awaitable[None]]


@asynccontextmanager
async def open_mesh(
    identity: Identity, listen: str | None, admit: Admit, advertise: Sequence[str] = ()
) -> AsyncIterator["Mesh"]:
    """Open a mesh for the length of the block. One that listens publishes a record of its services, at
    `advertise` or else where it listens.

    On the way out, however that comes about, handlers are cancelled and links are closed and flushed. An
    exception from the body, a handler or `admit` comes out as it is, not in a group.
    """
    listener, address = (None, None) if listen is None else await tcp.bind(listen)
    try:
        async with trio.open_nursery() as nursery:
            mesh = Mesh(identity, address, admit, nursery)
            try:
                nursery.start_soon(mesh._run)
                await mesh._started.wait()
                if listener is not None:
                    nursery.start_soon(mesh._accept, listener)
                    nursery.start_soon(mesh.records.keep_published, advertise or advertised(mesh.address))
                yield mesh
            finally:
                mesh._leaving.set()
                nursery.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        if len(group.exceptions) > 1:
            raise
        error = group.exceptions[0]
    else:
        return
    finally:
        if listener is not None:
            listener.close()
    raise error


@dataclass(eq=False)
class _Connection:
    raw: RawConnection
    handshake: pending_handshakes.PendingHandshake | None = None  # Only if inbound.
    muxer: Yamux | None = None
    links: int = 0


class Mesh:
    """Makes and accepts the links of one member. Use `open_mesh` to get one."""

    # These outlive the cancellation of the body and the handlers, for as long as flushing takes.
    _connection_tasks: trio.Nursery  # A task for each connection.
    _writers: trio.Nursery  # A task for each link.

    def __init__(self, identity: Identity, address: str | None, admit: Admit, handlers: trio.Nursery) -> None:
        self._identity = identity
        self._address = address
        self._admit = admit
        self.screen: Screen = lambda service, member, release: None  # Asked at every hello, either way.
        self._handlers = handlers
        self._host = Libp2pHost(None if address is None else identity.key.private_bytes_raw())
        self._hello = introduce(identity, self._host.id.to_bytes())
        self._handshakes = pending_handshakes.PendingHandshakes()
        self._turnstile = trio.Lock()
        self._connections: dict[Yamux, _Connection] = {}
        self._links: set[Link] = set()
        self._answered: Counter[MemberId] = Counter()
        self._started = trio.Event()
        self._leaving = trio.Event()
        self._neighbours = Neighbours(self._host, handlers)
        self.records = RecordPublisher(RecordBook(identity, admit), self._neighbours, self.listens)
        if self.listens:
            accept_circuits(self._neighbours, self._accept_circuit)
            if identity.credential.role in VOTING:
                Relay(self._neighbours, admit)

    @property
    def address(self) -> str:
        """The address that was given to `open_mesh`, with the real port."""
        require(self._address, "only a mesh that listens has an address")
        return str(self._address)

    @property
    def name(self) -> str:
        return self._identity.credential.name

    @property
    def listens(self) -> bool:
        return self._address is not None

    def serve(self, service: Service, handler: Handler) -> None:
        """Offer a service, and run `handler` for each admitted link to it.

        No other task runs between `admit` and the start of `handler`, so a revocation cannot slip by. The
        link closes when the handler returns, or lets `LinkClosed` out.
        """

        def on_stream(stream: YamuxPipe) -> None:
            connection = self._connections.get(stream.muxer)
            if connection is not None and not self._leaving.is_set():
                self._handlers.start_soon(self._answer, connection, stream, service, handler)

        self._host.handle(service.protocol, on_stream)
        self.records.offer(service)

    async def dial(self, address: str, service: Service) -> Link:
        """Try once to make a link to an address. Raises `LinkClosed`.

        The caller closes the link, and checks `peer` if it matters which member answered.
        """
        return await self._dial(printable(address), partial(self._connect, address), service)

    async def dial_by_relay(self, member: Credential, service: Service) -> Link:
        """Try once to reach a member through whichever manager or witness has direct links to both of us."""
        link = await self._dial(member.name, partial(self._connect_by_relay, member), service)
        if link.peer.id != member.id:
            link.close()
            raise LinkClosed(f"cannot reach {member.name}: {link.relay} led to {link.peer.name} instead")
        return link

    async def dial_owner(self, entry: KnownMember, service: Service) -> Link:
        """Reach the member of a record: one try at each of its addresses, and then one through a relay."""
        member, failure = entry.member, LinkClosed("it has no address")
        for address in entry.record.addresses:
            try:
                link = await self.dial(address, service)
            except LinkRefused:
                raise
            except LinkClosed as ending:
                failure = ending
                continue
            if link.peer.id == member.id:
                return link
            link.close()
        with suppress(LinkClosed):
            return await self.dial_by_relay(member, service)
        raise LinkClosed(f"{member.name}: {failure}")

    async def _dial(
        self, whom: str, connect: Callable[[], Awaitable[RawConnection]], service: Service
    ) -> Link:
        connection = None
        try:
            connection = _Connection(await connect())
            self._check_open()
            self._connection_tasks.start_soon(self._keep, connection)
            with trio.move_on_after(pending_handshakes.HANDSHAKE_SECONDS):
                return await self._ask(connection, service)
            raise LinkClosed("it does not answer")
        except LinkRefused:
            raise
        except LinkClosed as error:
            raise LinkClosed(f"cannot reach {whom}: {error}") from error
        finally:
            if connection is not None and not connection.links:
                connection.raw.abort()

    async def _run(self) -> None:
        with trio.CancelScope(shield=True):
            async with self._host.running(), trio.open_nursery() as self._connection_tasks:
                async with trio.open_nursery() as self._writers:
                    self._started.set()
                    await self._leaving.wait()
                    for link in self._links:
                        link.close()
                with trio.move_on_after(PARTING_SECONDS):
                    for connection in list(self._connections.values()):
                        if connection.raw.trusted.is_set():
                            await connection.raw.closed.wait()
                self._connection_tasks.cancel_scope.cancel()

    async def _accept(self, listener: socket.socket) -> None:
        with listener:
            while True:
                await trio.lowlevel.wait_readable(listener.fileno())
                await self._handshakes.make_room()
                sock = await tcp.accept(listener)
                raw = TcpConnection(sock, False, _DIALLER_ALLOWANCE_BYTES, self._turnstile)
                handshake = self._handshakes.enter(raw.get_remote_address()[0])
                self._connection_tasks.start_soon(self._keep_inbound, _Connection(raw, handshake), handshake)

    async def _accept_circuit(self, stream: YamuxPipe, relay: str) -> None:
        await self._handshakes.make_room()
        raw = Circuit(stream, relay, False, _DIALLER_ALLOWANCE_BYTES, self._turnstile)
        handshake = self._handshakes.enter(relay)
        if not self._leaving.is_set():
            self._connection_tasks.start_soon(self._keep_inbound, _Connection(raw, handshake), handshake)
            await raw.closed.wait()

    async def _connect_by_relay(self, member: Credential) -> RawConnection:
        stream, relay = await open_circuit(self._neighbours, member)
        return Circuit(stream, relay, True, _LISTENER_ALLOWANCE_BYTES, trio.Lock())

    async def _connect(self, address: str) -> RawConnection:
        try:
            with trio.fail_after(CONNECT_SECONDS):
                sock = await tcp.connect(*parse_address(address))
        except OSError as error:
            raise LinkClosed(tcp.explain(error)) from error
        except BadInput as error:  # Addresses also come from other members.
            raise LinkClosed(str(error)) from error
        except trio.TooSlowError:
            raise LinkClosed("it does not answer") from None
        return TcpConnection(sock, True, _LISTENER_ALLOWANCE_BYTES, trio.Lock())

    async def _keep(self, connection: _Connection) -> None:
        try:
            await connection.raw.closed.wait()
        finally:
            self._forget(connection)

    async def _keep_inbound(
        self, connection: _Connection, handshake: pending_handshakes.PendingHandshake
    ) -> None:
        try:
            with handshake.scope, suppress(LinkClosed):
                await self._host.add(await self._upgrade(connection))
                await connection.raw.closed.wait()
        finally:
            self._forget(connection)
            self._handshakes.leave(handshake)

    def _forget(self, connection: _Connection) -> None:
        connection.raw.abort()
        if connection.muxer is not None:
            del self._connections[connection.muxer]
            self._neighbours.remove(connection.muxer)

    async def _upgrade(self, connection: _Connection) -> Yamux:
        """Put Noise and yamux on a raw connection."""
        muxer = await self._host.upgrade(connection.raw)
        self._check_open()
        if muxer.peer_id == self._host.id:
            raise LinkClosed("it is this very member")
        if connection.raw.closed.is_set():
            raise LinkClosed("the connection ended")
        connection.muxer = muxer
        self._connections[muxer] = connection
        return muxer

    async def _ask(self, connection: _Connection, service: Service) -> Link:
        """Do the dialler's side of the hello, and return the link if each side admits the other."""
        muxer = await self._upgrade(connection)
        if not connection.raw.relay:
            self._neighbours.expect(muxer)
        stream = await self._host.open_stream(await self._host.add(muxer), service.protocol)
        await stream.send(self._hello.to_frame())
        hello = await receive_hello(stream)
        self._check_open()
        peer = authenticate(hello, muxer.peer_id.to_bytes(), self._identity)
        objection = role_objection(peer, service.listeners, f"answer {service.protocol}")
        objection = objection or self._admit(peer) or self.screen(service, peer, hello.release)
        if hello.refusal and not objection:
            raise LinkRefused(hello.refusal)
        link = Link(stream, peer, service.answers, service.max_answer_bytes, service.max_ask_bytes)
        link.release = hello.release
        self._start(link, connection, service)
        if objection:
            link.close(objection)
            raise LinkRefused(objection)
        self._introduce(peer, connection)
        return link

    async def _answer(
        self, connection: _Connection, stream: YamuxPipe, service: Service, handler: Handler
    ) -> None:
        link = await self._welcome(connection, stream, service)
        if link is None:
            return
        self._answered[link.peer.id] += 1
        self._introduce(link.peer, connection)
        try:
            await handler(link)
        except* LinkClosed:
            pass
        finally:
            link.close()
            self._answered -= Counter([link.peer.id])

    async def _welcome(self, connection: _Connection, stream: YamuxPipe, service: Service) -> Link | None:
        """Do the listener's side of the hello. Returns the link, or None once the dialler is told why not."""
        try:
            peer, hello = await self._identify(stream)
        except LinkClosed as error:
            kind = FrameKind.REFUSAL if isinstance(error, LinkRefused) else FrameKind.FAULT
            last_frame = frame(kind, str(error).encode())
        else:
            objection = role_objection(peer, service.roles, f"use {service.protocol}")
            if objection := objection or self._admit(peer) or self.screen(service, peer, hello.release):
                last_frame = replace(self._hello, refusal=printable(objection)).to_frame()
            elif self._is_full_for(peer):
                last_frame = frame(FrameKind.FAULT, b"too many links")
            else:
                greeting = self._hello.to_frame()
                link = Link(
                    stream, peer, service.asks, service.max_ask_bytes, service.max_answer_bytes, greeting
                )
                link.chain, link.release = hello.chain, hello.release
                self._start(link, connection, service)
                return link
        with trio.move_on_after(FLUSH_SECONDS):
            await stream.send(last_frame)
        stream.close()
        if not connection.links:
            stream.muxer.hang_up()
        return None

    async def _identify(self, stream: YamuxPipe) -> tuple[Credential, Hello]:
        with trio.move_on_after(pending_handshakes.HANDSHAKE_SECONDS):
            hello = await receive_hello(stream)
            self._check_open()
            return authenticate(hello, stream.muxer.peer_id.to_bytes(), self._identity), hello
        raise LinkClosed("no hello came in time")

    def _is_full_for(self, peer: Credential) -> bool:
        if self._answered[peer.id] >= MAX_LINKS_PER_MEMBER:
            return True
        return peer.role not in VOTING and self._answered.total() >= MAX_LINKS

    def _start(self, link: Link, connection: _Connection, service: Service) -> None:
        link.relay, link.is_urgent = connection.raw.relay, service.is_urgent
        connection.raw.trusted.set()
        if connection.handshake is not None:
            self._handshakes.leave(connection.handshake)
        connection.links += 1
        self._links.add(link)
        self._writers.start_soon(self._write, link, connection)

    def _introduce(self, member: Credential, connection: _Connection) -> None:
        raw, muxer = connection.raw, connection.muxer
        if muxer is not None and not raw.relay and not raw.closed.is_set():
            self._neighbours.add(Neighbour(member, muxer, raw.closed))

    async def _write(self, link: Link, connection: _Connection) -> None:
        await link.run()
        self._links.remove(link)
        connection.links -= 1
        if not connection.links and connection.muxer is not None:
            connection.muxer.hang_up()

    def _check_open(self) -> None:
        if self._leaving.is_set():
            raise LinkClosed("the mesh is closing")
