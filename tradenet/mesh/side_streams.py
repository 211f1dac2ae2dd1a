"""Streams beside a link, on the same connection. Records and circuits travel in these.

They need no handshake and no hello, since the link has shown who is there. They also end with the link, so
whatever expels a member ends them too.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import trio

from tradenet.core.group.protocol.members import Credential
from tradenet.mesh.libp2p_host import Libp2pHost, peer_id_of
from tradenet.mesh.yamux import Yamux, YamuxPipe


@dataclass(frozen=True, eq=False)
class Neighbour:
    """An admitted member at the other end of a direct connection."""

    member: Credential
    muxer: Yamux
    gone: trio.Event

    @property
    def peer_id(self) -> bytes:
        return self.muxer.peer_id.to_bytes()

    @property
    def listens(self) -> bool:
        """Whether this is the member's process that listens.

        Only that one uses the member's own key for libp2p. A command makes one up.
        """
        return self.peer_id == peer_id_of(self.member)


class Neighbours:
    """The members to which there is a direct connection, and the side streams to and from them."""

    def __init__(self, host: Libp2pHost, tasks: trio.Nursery) -> None:
        self._host, self._tasks = host, tasks
        self._present: dict[Yamux, Neighbour] = {}
        self._expected: dict[Yamux, trio.Event] = {}
        self._companions: list[Callable[[Neighbour], Awaitable[None]]] = []

    def newest_first(self) -> list[Neighbour]:
        return [neighbour for muxer, neighbour in reversed(self._present.items()) if not muxer.is_closed]

    def accompany(self, companion: Callable[[Neighbour], Awaitable[None]]) -> None:
        """Run `companion` for each neighbour that comes, until that neighbour is gone."""
        self._companions.append(companion)

    def handle(self, protocol: str, handler: Callable[[Neighbour, YamuxPipe], Awaitable[None]]) -> None:
        """Run `handler` for each stream that a neighbour opens with this protocol.

        The stream is reset when the handler returns, and anybody else's is reset at once.
        """

        async def answer(stream: YamuxPipe) -> None:
            if (verdict := self._expected.get(stream.muxer)) is not None:
                await verdict.wait()
            if (neighbour := self._present.get(stream.muxer)) is not None:
                await handler(neighbour, stream)
            stream.reset()

        self._host.handle(protocol, lambda stream: self._tasks.start_soon(answer, stream))

    async def open(self, neighbour: Neighbour, protocol: str) -> YamuxPipe:
        return await self._host.open_stream(neighbour.muxer, protocol)

    def expect(self, muxer: Yamux) -> None:
        """Hold a dialled connection's streams until it is added or removed.

        A listener admits first, so its streams may overtake its hello.
        """
        self._expected[muxer] = trio.Event()

    def add(self, neighbour: Neighbour) -> None:
        if neighbour.muxer not in self._present:
            self._present[neighbour.muxer] = neighbour
            self._settle(neighbour.muxer)
            self._tasks.start_soon(self._keep_company, neighbour)

    def remove(self, muxer: Yamux) -> None:
        self._present.pop(muxer, None)
        self._settle(muxer)

    def _settle(self, muxer: Yamux) -> None:
        if (verdict := self._expected.pop(muxer, None)) is not None:
            verdict.set()

    async def _keep_company(self, neighbour: Neighbour) -> None:
        async with trio.open_nursery() as nursery:
            for companion in self._companions:
                nursery.start_soon(companion, neighbour)
            await neighbour.gone.wait()
            nursery.cancel_scope.cancel()
