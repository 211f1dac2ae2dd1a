"""The paper's advertisement publisher: renews a member's own record, and passes records between neighbours.

A member that listens sends each neighbour every record once, so one link to anybody shows the whole group.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

import trio

from tradenet.mesh.link import Link, LinkClosed
from tradenet.mesh.member_records import LIFETIME_MS, MAX_RECORD_BYTES, KnownMember, RecordBook, SignedRecord
from tradenet.mesh.service import Service
from tradenet.mesh.side_streams import Neighbour, Neighbours
from tradenet.mesh.yamux import YamuxPipe

RECORDS = "/tradenet/records/1"

RENEW_SECONDS = LIFETIME_MS / 3000
REST_SECONDS = 0.1  # Between one batch and the next.
REST_SECONDS_A_RECORD = 0.01  # Checking one costs three signatures.
SHORT_COMMAND_SECONDS = 0.25  # A command that is done by then asks for no records.

_MAX_MESSAGE_BYTES = MAX_RECORD_BYTES + 128


class RecordPublisher:
    """Keeps a `RecordBook` in step with those of the neighbours."""

    def __init__(self, book: RecordBook, neighbours: Neighbours, listens: bool) -> None:
        self._book, self._neighbours, self._listens = book, neighbours, listens
        self._offered: list[str] = []
        self._changed = trio.Event()
        neighbours.accompany(self._ask)
        neighbours.handle(RECORDS, self._exchange)

    def offering(self, service: Service) -> list[KnownMember]:
        """Return the members whose records offer this service, and whose role may answer it."""
        return [
            entry
            for entry in self._book.entries(_now_ms())
            if service.protocol in entry.record.services and entry.member.role in service.listeners
        ]

    def hand_on(self, service: Service) -> list[SignedRecord]:
        """Return a service's records, for a member that cannot wait for its neighbours to tell it.

        That member gives them to its own `learn`.
        """
        return [entry.to_send(_now_ms()) for entry in self.offering(service)]

    def learn(self, signed: SignedRecord) -> None:
        if self._book.learn(signed, _now_ms()):
            self._spread()

    def offer(self, service: Service) -> None:
        """Add a service to this member's own record."""
        self._offered.append(service.protocol)
        self._spread()

    async def keep_published(self, addresses: Sequence[str]) -> NoReturn:
        """Publish this member's record, and again when it ages, is superseded or its services change."""
        while True:
            own = self._book.publish(addresses, self._offered, time.time_ns() // 1_000_000, _now_ms())
            self._spread()
            with trio.move_on_after(RENEW_SECONDS):
                while own.record.services == tuple(self._offered) and not self._is_superseded(own):
                    await self._changed.wait()

    def _is_superseded(self, own: KnownMember) -> bool:
        entries = self._book.entries(_now_ms())
        return any(entry.member == own.member and entry is not own for entry in entries)

    def _spread(self) -> None:
        self._changed.set()
        self._changed = trio.Event()

    async def _ask(self, neighbour: Neighbour) -> None:
        if neighbour.muxer.is_initiator:
            await trio.sleep(0 if self._listens else SHORT_COMMAND_SECONDS)
            with suppress(LinkClosed):
                stream = await self._neighbours.open(neighbour, RECORDS)
                await self._exchange(neighbour, stream)
                stream.reset()

    async def _exchange(self, neighbour: Neighbour, stream: YamuxPipe) -> None:
        link = Link(stream, neighbour.member, SignedRecord, _MAX_MESSAGE_BYTES, _MAX_MESSAGE_BYTES)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(link.run)
            if self._listens:
                nursery.start_soon(self._keep_telling, link)
            with suppress(LinkClosed):
                await self._keep_learning(link)
            nursery.cancel_scope.cancel()

    async def _keep_learning(self, link: Link) -> NoReturn:
        while True:
            for signed in await link.receive():
                self.learn(signed)
                await trio.sleep(REST_SECONDS_A_RECORD)

    async def _keep_telling(self, link: Link) -> NoReturn:
        told: set[bytes] = set()
        while True:
            changed, now_ms = self._changed, _now_ms()
            entries = self._book.entries(now_ms)
            for entry in entries:
                if entry.signed.signature not in told:
                    link.send(entry.to_send(now_ms))
            told = {entry.signed.signature for entry in entries}
            await trio.sleep(REST_SECONDS)
            await changed.wait()


def _now_ms() -> int:
    return int(trio.current_time() * 1000)
