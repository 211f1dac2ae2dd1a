"""A libp2p host that speaks Noise and yamux, and does nothing by itself.

Connections are made outside and handed in, because the Swarm's own ways do not suit a trading system. It
dials only a peer id that it knows, waits 250 ms, and shuns a peer for a minute after one failure. It listens
with a limit on connections that counts the closed ones too, so a daemon would go deaf after 250 commands.
Having no transport, it also cannot send a packet to any address that it was not given.
"""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import lru_cache
from typing import cast

import trio
from libp2p.abc import INetStream
from libp2p.crypto import ed25519, x25519
from libp2p.custom_types import TProtocol
from libp2p.host.basic_host import BasicHost
from libp2p.network.auto_connector import AutoConnector
from libp2p.network.config import ConnectionConfig
from libp2p.network.connection import swarm_connection
from libp2p.network.stream.net_stream import NetStream
from libp2p.network.swarm import Swarm
from libp2p.peer.id import ID
from libp2p.peer.peerstore import PeerStore
from libp2p.protocol_muxer.multiselect_communicator import MultiselectCommunicator
from libp2p.security.noise import transport as noise
from libp2p.security.secure_session import SecureSession
from libp2p.tools.anyio_service import background_trio_service
from libp2p.transport.upgrader import TransportUpgrader
from libp2p.utils.varint import read_varint_prefixed_bytes_limited

from tradenet.core.group.protocol.members import MAX_MEMBERS, Credential
from tradenet.mesh import yamux
from tradenet.mesh.link import LinkClosed
from tradenet.mesh.noise import NoiseSession
from tradenet.mesh.raw_connection import RawConnection
from tradenet.mesh.yamux import Yamux, YamuxPipe, YamuxStream

NEGOTIATION_SECONDS = 5

_MAX_PROTOCOL_BYTES = 256
_UNLIMITED = 1_000_000  # The mesh has its own limits, which tell members from strangers.

# libp2p logs an error for every port scan. LIBP2P_DEBUG still shows its log.
logging.getLogger("libp2p").addHandler(logging.NullHandler())
# This module of libp2p logs to the root logger, which would configure logging for the whole program.
vars(swarm_connection)["logging"] = logging.getLogger(swarm_connection.__name__)


class Libp2pHost:
    """Upgrades raw connections, and opens and accepts streams on them.

    What the other side sends can make libp2p raise anything at all, and here that is always `LinkClosed`.
    """

    def __init__(self, seed: bytes | None) -> None:
        """Make a host whose key is `seed`, an Ed25519 private key, or a fresh one if that is None."""
        keys = ed25519.create_new_key_pair(seed)
        self.id = ID.from_pubkey(keys.public_key)
        store = PeerStore()
        store.add_key_pair(self.id, keys)
        security = noise.Transport(keys, noise_privkey=x25519.create_new_key_pair().private_key)
        upgrader = TransportUpgrader({noise.PROTOCOL_ID: security}, {TProtocol(yamux.PROTOCOL): Yamux})
        limits = ConnectionConfig(
            max_connections=_UNLIMITED, high_watermark=_UNLIMITED, max_connections_per_peer=_UNLIMITED
        )
        self._swarm = Swarm(self.id, store, upgrader, connection_config=limits)
        self._swarm.auto_connector = _NoAutoConnector(self._swarm)
        self.host = BasicHost(self._swarm, disable_identify_address_discovery=True)
        self.host.get_mux().handlers.clear()  # Identify and ping would answer strangers.
        self._swarm.notifees.clear()  # One would ask strangers to identify themselves, and store the answers.
        self._swarm.set_stream_handler(self._on_stream)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with background_trio_service(self._swarm):
            yield

    def handle(self, protocol: str, on_stream: Callable[[YamuxPipe], None]) -> None:
        async def handler(stream: INetStream) -> None:
            on_stream(_unwrap(stream))

        self.host.set_stream_handler(TProtocol(protocol), handler)

    async def upgrade(self, connection: RawConnection) -> Yamux:
        """Negotiate Noise, then yamux. A dialler learns the peer id here; it does not check it."""
        upgrader = self._swarm.upgrader
        security = upgrader.security_multistream
        try:
            if connection.is_initiator:
                secured = await security.secure_outbound(connection, cast(ID, None))
            else:
                secured = await security.secure_inbound(connection)
            # Not `upgrade_connection`, which builds the stock muxer whichever class is registered.
            await upgrader.muxer_multistream.select_transport(secured)
            return Yamux(NoiseSession(cast(SecureSession, secured), connection), secured.get_remote_peer())
        except Exception as error:
            raise LinkClosed("the libp2p handshake failed") from error

    async def add(self, muxer: Yamux) -> Yamux:
        """Start the connection, and the answering of its streams."""
        try:
            with trio.CancelScope(shield=True):  # It waits for no peer, but sleeps 100 ms if cancelled.
                await self._swarm.add_conn(muxer, "outbound" if muxer.is_initiator else "inbound")
        except Exception as error:
            raise LinkClosed("the connection ended at once") from error
        return muxer

    async def open_stream(self, muxer: Yamux, protocol: str) -> YamuxPipe:
        """Open a stream for a protocol.

        This bypasses the Swarm, which would remember the stream for as long as its connection lasts.
        """
        try:
            stream = await muxer.open_stream()
            try:
                await self.host.multiselect_client.select_one_of([TProtocol(protocol)], _ShortLines(stream))
            except BaseException:
                stream.reset_nowait()
                raise
        except Exception as error:
            why = "the connection ended" if muxer.is_closed else f"it does not offer {protocol}"
            raise LinkClosed(why) from error
        return YamuxPipe(stream)

    async def _on_stream(self, stream: INetStream) -> None:
        try:
            protocol, handler = await self.host.get_mux().negotiate(_ShortLines(stream), NEGOTIATION_SECONDS)
        except Exception:  # One that reached the Swarm would stop the whole host.
            protocol = handler = None
        if protocol is None or handler is None:
            await stream.reset()
        else:
            stream.set_protocol(protocol)
            await handler(stream)


@lru_cache(MAX_MEMBERS)
def peer_id_of(member: Credential) -> bytes:
    """Return the libp2p peer id of the member's process that listens."""
    return ID.from_pubkey(ed25519.Ed25519PublicKey.from_bytes(bytes.fromhex(member.key))).to_bytes()


class _NoAutoConnector(AutoConnector):
    async def run_background_task(self, nursery: trio.Nursery) -> None:
        pass

    async def maybe_connect(self) -> None:
        pass

    def record_disconnect(self, peer_id: ID) -> None:
        pass


class _ShortLines(MultiselectCommunicator):
    """Reads libp2p's protocol negotiation, with a bound on the length of a line."""

    async def read(self) -> str:
        line = await read_varint_prefixed_bytes_limited(self.read_writer, _MAX_PROTOCOL_BYTES)
        return line.decode().removesuffix("\n")


def _unwrap(stream: INetStream) -> YamuxPipe:
    return YamuxPipe(cast(YamuxStream, cast(NetStream, stream).muxed_stream))
