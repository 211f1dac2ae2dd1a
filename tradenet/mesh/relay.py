"""The middle of libp2p's circuit relay v2: a manager or witness joins two of its neighbours' streams.

It never dials. When either neighbour dies or is expelled, its connection ends, and the other learns at once.
"""

import time
from collections.abc import Callable

import trio
from libp2p.relay.circuit_v2.pb import circuit_pb2 as pb

from tradenet.core.group.protocol.members import VOTING, Credential
from tradenet.mesh.link import LinkClosed
from tradenet.mesh.raw_connection import READ_BYTES
from tradenet.mesh.relay_circuit import HOP, RESERVATION_SECONDS, STOP, ask, read_message, write_message
from tradenet.mesh.side_streams import Neighbour, Neighbours
from tradenet.mesh.yamux import YamuxPipe

# Managers and witnesses are let in beyond the first two, so that advisors cannot crowd out a Backup.
MAX_CIRCUITS = 128
MAX_CIRCUITS_A_TARGET = 16
MAX_CIRCUITS_A_PAIR = 4


class Relay:
    """Takes neighbours' reservations, and carries a bounded number of circuits to them."""

    def __init__(self, neighbours: Neighbours, admit: Callable[[Credential], str | None]) -> None:
        self._neighbours, self._admit = neighbours, admit
        self._reserved_until: dict[Neighbour, float] = {}
        self._circuits: list[tuple[Credential, Credential]] = []  # From and to.
        neighbours.handle(HOP, self._answer)

    async def _answer(self, source: Neighbour, stream: YamuxPipe) -> None:
        try:
            request = await read_message(stream, pb.HopMessage)
        except LinkClosed:
            await _say(stream, pb.MALFORMED_MESSAGE)
            return
        if self._admit(source.member):
            await _say(stream, pb.PERMISSION_DENIED)
        elif request.type == pb.HopMessage.RESERVE:
            await self._reserve(source, stream)
        elif request.type == pb.HopMessage.CONNECT:
            await self._connect(source, stream, request.peer.id)
        else:
            await _say(stream, pb.UNEXPECTED_MESSAGE)

    async def _reserve(self, source: Neighbour, stream: YamuxPipe) -> None:
        if not source.listens:
            await _say(stream, pb.RESERVATION_REFUSED)
            return
        self._reserved_until = {
            held: until for held, until in self._reserved_until.items() if not held.gone.is_set()
        }
        self._reserved_until[source] = trio.current_time() + RESERVATION_SECONDS
        await _say(stream, pb.OK, pb.Reservation(expire=int(time.time()) + RESERVATION_SECONDS))

    async def _connect(self, source: Neighbour, near: YamuxPipe, peer_id: bytes) -> None:
        target = self._find(peer_id)
        if target is None or self._is_full_for(source.member, target.member):
            await _say(near, pb.NO_RESERVATION if target is None else pb.RESOURCE_LIMIT_EXCEEDED)
            return
        request = pb.StopMessage(type=pb.StopMessage.CONNECT, peer=pb.PeerId(id=source.peer_id))
        self._circuits.append((source.member, target.member))
        try:
            far = await ask(self._neighbours, target, STOP, request)
        except LinkClosed:
            await _say(near, pb.CONNECTION_FAILED)
        else:
            await _say(near, pb.OK)
            await _join(near, far)
            far.reset()
        finally:
            self._circuits.remove((source.member, target.member))

    def _find(self, peer_id: bytes) -> Neighbour | None:
        now = trio.current_time()
        for neighbour in self._neighbours.newest_first():
            if self._reserved_until.get(neighbour, now) > now and neighbour.peer_id == peer_id:
                return None if self._admit(neighbour.member) else neighbour
        return None

    def _is_full_for(self, source: Credential, target: Credential) -> bool:
        if self._circuits.count((source, target)) >= MAX_CIRCUITS_A_PAIR:
            return True
        to_target = sum(end == target for _, end in self._circuits)
        is_full = len(self._circuits) >= MAX_CIRCUITS or to_target >= MAX_CIRCUITS_A_TARGET
        return is_full and source.role not in VOTING


async def _say(
    stream: YamuxPipe, status: "pb.Status.ValueType", reservation: pb.Reservation | None = None
) -> None:
    reply = pb.HopMessage(type=pb.HopMessage.STATUS, status=status, reservation=reservation)
    await write_message(stream, reply)


async def _join(near: YamuxPipe, far: YamuxPipe) -> None:
    """Copy bytes both ways until either side ends. Nothing is read that the other side has no room for."""

    async def carry(source: YamuxPipe, sink: YamuxPipe) -> None:
        while data := await source.receive(READ_BYTES):
            if not await sink.send(data):
                return  # The sink's last words may still be on their way in the other direction.
        nursery.cancel_scope.cancel()

    async with trio.open_nursery() as nursery:
        nursery.start_soon(carry, near, far)
        nursery.start_soon(carry, far, near)
