"""Against an unmodified py-libp2p host, with its own TCP transport and yamux."""

import os
from contextlib import asynccontextmanager

import pytest
import trio
from libp2p import new_host
from libp2p.crypto.ed25519 import create_new_key_pair
from libp2p.host.exceptions import StreamFailure
from libp2p.network.config import RetryConfig
from libp2p.network.exceptions import SwarmException
from libp2p.security.insecure.transport import PLAINTEXT_PROTOCOL_ID, InsecureTransport
from libp2p.security.secio import transport as secio
from libp2p.security.tls import transport as tls
from libp2p.stream_muxer.yamux.yamux import Yamux
from multiaddr import Multiaddr

from tests.mesh.group import ALICE, ECHO, QUEEN, Note, echoes, linked, message_frame, serving, take
from tradenet.mesh.hello import authenticate, introduce, receive_hello
from tradenet.mesh.link import LinkClosed
from tradenet.mesh.record_publisher import RECORDS
from tradenet.mesh.relay_circuit import HOP, STOP

NOTES = [Note(number, os.urandom(100_000)) for number in range(15)]  # Several windows' worth.
NOT_NOISE = {
    PLAINTEXT_PROTOCOL_ID: InsecureTransport,
    secio.ID: secio.Transport,
    tls.PROTOCOL_ID: tls.TLSTransport,
}


@asynccontextmanager
async def stock_host(security=None):
    keys = create_new_key_pair()
    host = new_host(keys, sec_opt=security and {security: NOT_NOISE[security](keys)})
    host.get_network().retry_config = RetryConfig(max_retries=0)
    async with host.run([Multiaddr("/ip4/127.0.0.1/tcp/0")]):
        yield host, f"127.0.0.1:{host.get_addrs()[0].value_for_protocol('tcp')}"


async def connect(host, mesh):
    """Not `host.connect`, which probes for a route to the IPv6 internet."""
    port = mesh.address.rpartition(":")[2]
    return await host.get_network().dial_addr(Multiaddr(f"/ip4/127.0.0.1/tcp/{port}"), mesh._host.id)


class Reader:
    def __init__(self, stream):
        self.receive = stream.read


async def test_a_stock_host_with_a_members_chain_dials_us():
    sent = b"".join(map(message_frame, NOTES))
    async with serving() as queen, stock_host() as (host, _):
        assert type((await connect(host, queen)).muxed_conn) is Yamux
        for _ in range(2):
            stream = await host.new_stream(queen._host.id, [ECHO.protocol])
            await stream.write(introduce(ALICE, host.get_id().to_bytes()).to_frame())
            hello = await receive_hello(Reader(stream))
            assert authenticate(hello, queen._host.id.to_bytes(), ALICE) == QUEEN.credential
            await stream.write(sent)
            received = b""
            while len(received) < len(sent):
                received += await stream.read(1 << 16)
            assert received == sent


async def test_we_dial_a_stock_host_with_a_members_chain():
    async def echo_bytes(stream):
        assert type(stream.muxed_conn) is Yamux
        await receive_hello(Reader(stream))
        await stream.write(introduce(QUEEN, host.get_id().to_bytes()).to_frame())
        left = sum(len(message_frame(note)) for note in NOTES)
        while left:
            data = await stream.read(1 << 16)
            await stream.write(data)
            left -= len(data)
        await stream.close()
        await trio.sleep_forever()

    async with stock_host() as (host, address):
        host.set_stream_handler(ECHO.protocol, echo_bytes)
        async with linked(address) as link:
            for note in NOTES:
                link.send(note)
            assert await take(link, len(NOTES)) == NOTES
            with pytest.raises(LinkClosed):
                await link.receive()


@pytest.mark.parametrize("security", NOT_NOISE)
async def test_a_host_without_noise_gets_no_connection_either_way(security):
    async with serving() as queen, stock_host(security) as (host, address):
        with pytest.raises(SwarmException, match="failed to negotiate the secure protocol"):
            await connect(host, queen)
        with pytest.raises(LinkClosed, match="handshake failed"):
            await queen.dial(address, ECHO)
        async with linked(queen.address) as link:
            assert await echoes(link)


async def test_no_stock_protocol_answers_a_stranger():
    async with serving() as queen, stock_host() as (host, _):
        await connect(host, queen)
        assert set(await host.send_command(queen._host.id, "ls")) == {ECHO.protocol, RECORDS, HOP, STOP}
        for protocol in ("/ipfs/id/1.0.0", "/ipfs/id/push/1.0.0", "/ipfs/ping/1.0.0"):
            with pytest.raises(StreamFailure):
                await host.new_stream(queen._host.id, [protocol])
        assert queen._host.host.get_peerstore().peer_ids() == [queen._host.id]
