"""A group with an echo service, and a peer that says whatever a test tells it to."""

from contextlib import asynccontextmanager

import trio
from msgspec import Struct, msgpack

from tradenet.core.group.protocol.members import VOTING, Role
from tradenet.mesh import tcp
from tradenet.mesh.frames import FrameKind, frame
from tradenet.mesh.hello import introduce, receive_hello
from tradenet.mesh.host_port import parse_address
from tradenet.mesh.identity import Authority
from tradenet.mesh.libp2p_host import Libp2pHost
from tradenet.mesh.link_manager import open_mesh
from tradenet.mesh.service import Service

NOW_MS = 1_700_000_000_000
ANY_PORT = "127.0.0.1:0"
MAX_NOTE_BYTES = 1 << 20


class Note(Struct, frozen=True, array_like=True, tag=True):
    number: int
    data: bytes = b""


class Other(Struct, frozen=True, array_like=True, tag=True):
    pass


ECHO = Service("/test/echo/1", VOTING | {Role.ADVISOR}, VOTING, Note, Note, MAX_NOTE_BYTES, MAX_NOTE_BYTES)
AUTHORITY = Authority.create("desk", NOW_MS)


def member(name, role, authority=AUTHORITY):
    return authority.invite(name, role, NOW_MS, NOW_MS + 1000).redeem()


QUEEN = member("queen", Role.MANAGER)
ALICE = member("alice", Role.ADVISOR)


def message_frame(message):
    return frame(FrameKind.MESSAGE, msgpack.encode(message))


def anyone(credential):
    return None


async def echo(link):
    while True:
        for message in await link.receive():
            link.send(message)


@asynccontextmanager
async def serving(handler=echo, identity=QUEEN, admit=anyone, listen=ANY_PORT, service=ECHO):
    async with open_mesh(identity, listen, admit) as mesh:
        mesh.serve(service, handler)
        yield mesh


@asynccontextmanager
async def linked(address, identity=ALICE, admit=anyone, service=ECHO):
    async with open_mesh(identity, None, admit) as mesh:
        yield await mesh.dial(address, service)


async def take(link, count):
    messages = []
    while len(messages) < count:
        messages += await link.receive()
    return messages


async def echoes(link):
    link.send(Note(7))
    return await link.receive() == [Note(7)]


async def until(condition):
    with trio.fail_after(30):
        while not condition():
            await trio.sleep(0.002)


@asynccontextmanager
async def raw_stream(address):
    """A stream of the echo service before any hello, and the peer id that Noise showed the listener."""
    peer = Libp2pHost(None)
    raw = tcp.TcpConnection(await tcp.connect(*parse_address(address)), True, 0, trio.Lock())
    raw.trusted.set()
    async with peer.running():
        connection = await peer.add(await peer.upgrade(raw))
        yield await peer.open_stream(connection, ECHO.protocol), peer.id.to_bytes()


@asynccontextmanager
async def admitted_stream(address):
    async with raw_stream(address) as (stream, peer_id):
        await stream.send(introduce(ALICE, peer_id).to_frame())
        assert not (await receive_hello(stream)).refusal
        yield stream


async def read_to_end(stream):
    data = b""
    while more := await stream.receive(1 << 16):
        data += more
    return data
