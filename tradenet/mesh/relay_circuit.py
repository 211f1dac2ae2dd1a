"""The two ends of libp2p's circuit relay v2: a member that dials through a relay, and one that is dialled.

A circuit is only a stream of bytes. Noise and the hello run inside it as they do over TCP, so the relay can
read nothing and forge nothing. The messages are py-libp2p's. Its own relay is not used, because it dials
through the Swarm and serves whoever asks.
"""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

import trio
from libp2p.connection_types import ConnectionType
from libp2p.network.connection.exceptions import RawConnError
from libp2p.relay.circuit_v2.pb import circuit_pb2 as pb
from libp2p.utils.varint import encode_varint_prefixed
from multiaddr import Multiaddr

from tradenet.core.group.protocol.members import VOTING, Credential
from tradenet.mesh.libp2p_host import peer_id_of
from tradenet.mesh.link import LinkClosed
from tradenet.mesh.raw_connection import READ_BYTES, RawConnection
from tradenet.mesh.side_streams import Neighbour, Neighbours
from tradenet.mesh.yamux import YamuxPipe

HOP = "/libp2p/circuit/relay/0.2.0/hop"
STOP = "/libp2p/circuit/relay/0.2.0/stop"

ANSWER_SECONDS = 2.0
RESERVATION_SECONDS = 3600
RESERVE_AGAIN_SECONDS = 5.0
MAX_MESSAGE_BYTES = 4096
MAX_RELAYS_ASKED = 8

Message = TypeVar("Message", pb.HopMessage, pb.StopMessage)


class Circuit(RawConnection):
    """A raw connection over a stream that a relay carries."""

    def __init__(
        self, stream: YamuxPipe, relay: str, is_initiator: bool, allowance_bytes: int, turnstile: trio.Lock
    ) -> None:
        super().__init__(is_initiator, allowance_bytes, turnstile)
        self.relay, self._stream = relay, stream

    async def write(self, data: bytes) -> None:
        if not await self._stream.send(data):
            raise RawConnError("the circuit ended")

    def write_some(self, data: bytes) -> int:
        return len(data) if self._stream.send_nowait(data) else 0

    async def close(self) -> None:
        self.abort()  # Unlike TCP's, this reset follows what was written.

    def get_remote_address(self) -> None:
        return None

    def get_transport_addresses(self) -> list[Multiaddr]:
        return [Multiaddr("/p2p-circuit")]

    def get_connection_type(self) -> ConnectionType:
        return ConnectionType.RELAYED

    async def _receive(self) -> bytes:
        if data := await self._stream.receive(READ_BYTES):
            return data
        raise RawConnError("the circuit ended")

    def _release(self) -> None:
        self._stream.reset()


def is_relay(neighbour: Neighbour) -> bool:
    return neighbour.member.role in VOTING and neighbour.listens


async def open_circuit(neighbours: Neighbours, target: Credential) -> tuple[YamuxPipe, str]:
    """Return a stream to `target`, and its relay's name.

    All relays are asked at once, since any of them may be cut off too.
    """
    relays: dict[str, Neighbour] = {}
    for neighbour in neighbours.newest_first():
        if neighbour.member.name != target.name and is_relay(neighbour):
            relays.setdefault(neighbour.member.name, neighbour)
    request = pb.HopMessage(type=pb.HopMessage.CONNECT, peer=pb.PeerId(id=peer_id_of(target)))
    opened: list[tuple[YamuxPipe, str]] = []

    async def attempt(relay: Neighbour) -> None:
        with suppress(LinkClosed):
            opened.append((await ask(neighbours, relay, HOP, request), relay.member.name))
            nursery.cancel_scope.cancel()

    try:
        async with trio.open_nursery() as nursery:
            for relay in list(relays.values())[:MAX_RELAYS_ASKED]:
                nursery.start_soon(attempt, relay)
        if not opened:
            raise LinkClosed("no relay has a way there")
        return opened.pop(0)
    finally:
        for stream, _ in opened:
            stream.reset()


def accept_circuits(neighbours: Neighbours, on_circuit: Callable[[YamuxPipe, str], Awaitable[None]]) -> None:
    """Hold a reservation with every relay, and accept the circuits that come through them.

    `on_circuit` gets the stream and the relay's name, and returns when the circuit has ended.
    """

    async def keep_reserved(neighbour: Neighbour) -> None:
        while is_relay(neighbour):
            try:
                (await ask(neighbours, neighbour, HOP, pb.HopMessage(type=pb.HopMessage.RESERVE))).reset()
            except LinkClosed:
                await trio.sleep(RESERVE_AGAIN_SECONDS)
            else:
                await trio.sleep(RESERVATION_SECONDS / 2)

    async def answer(neighbour: Neighbour, stream: YamuxPipe) -> None:
        status = await _judge_stop(neighbour, stream)
        await write_message(stream, pb.StopMessage(type=pb.StopMessage.STATUS, status=status))
        if status == pb.OK:
            await on_circuit(stream, neighbour.member.name)

    neighbours.accompany(keep_reserved)
    neighbours.handle(STOP, answer)


async def ask(neighbours: Neighbours, neighbour: Neighbour, protocol: str, request: Message) -> YamuxPipe:
    """Send a request on a new stream, and return the stream if the answer is OK. Raises `LinkClosed`."""
    async with _in_time():
        stream = await neighbours.open(neighbour, protocol)
        try:
            await write_message(stream, request)
            reply = await read_message(stream, type(request))
            if reply.type != reply.STATUS or reply.status != pb.OK:
                raise LinkClosed(f"the answer has status {reply.status}")
        except BaseException:
            stream.reset()
            raise
    return stream


async def write_message(stream: YamuxPipe, message: Message) -> None:
    await stream.send(encode_varint_prefixed(message.SerializeToString()))


async def read_message(stream: YamuxPipe, kind: type[Message]) -> Message:
    """Read one message, and not a byte beyond it.

    Its length is a varint, and two bytes hold any that is allowed.
    """
    async with _in_time():
        (length,) = await _read_exactly(stream, 1)
        if length >= 0x80:
            length += ((await _read_exactly(stream, 1))[0] << 7) - 0x80
        if length > MAX_MESSAGE_BYTES:
            raise LinkClosed("a relay message is too long")
        body = await _read_exactly(stream, length)
    try:
        return kind.FromString(body)
    except Exception:  # Which one depends on the protobuf runtime that libp2p brings.
        raise LinkClosed("a relay message cannot be decoded") from None


async def _judge_stop(neighbour: Neighbour, stream: YamuxPipe) -> "pb.Status.ValueType":
    try:
        request = await read_message(stream, pb.StopMessage)
    except LinkClosed:
        return pb.MALFORMED_MESSAGE
    if request.type != pb.StopMessage.CONNECT:
        return pb.UNEXPECTED_MESSAGE
    return pb.OK if is_relay(neighbour) else pb.PERMISSION_DENIED


async def _read_exactly(stream: YamuxPipe, count: int) -> bytes:
    data = b""
    while len(data) < count:
        if not (more := await stream.receive(count - len(data))):
            raise LinkClosed("the stream ended")
        data += more
    return data


@asynccontextmanager
async def _in_time() -> AsyncIterator[None]:
    with trio.move_on_after(ANSWER_SECONDS) as scope:
        yield
    if scope.cancelled_caught:
        raise LinkClosed("it does not answer")
