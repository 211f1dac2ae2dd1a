"""Gives out the audit trail, and keeps this manager's copy of it whole.

A Backup that catches up from a snapshot can be Queen without the entries that it passed over, so nothing
waits for them. They are fetched afterwards, from the newest back: the snapshot names the digest of the last,
and each entry vouches for the one before it, so it does not matter who supplies them.
"""

import logging
import sqlite3
from contextlib import suppress
from typing import Annotated, NoReturn, TypeVar

import trio
from msgspec import Meta, Struct

from tradenet.core.group.protocol.members import TRADERS, Role
from tradenet.core.group.protocol.storage import Restore
from tradenet.mesh.link import Link, LinkClosed
from tradenet.mesh.link_manager import Mesh
from tradenet.mesh.service import Service
from tradenet.node.driver import Driver
from tradenet.node.journal import Journal
from tradenet.node.journal_reader import Gap, Stretch

log = logging.getLogger("tradenet")

ANSWER_SECONDS = 10.0
REVIEW_SECONDS = 1.0
REST_FACTOR = 4  # This shares a process with the order path.
RESTORE_REST_SECONDS = 0.02

Index = Annotated[int, Meta(ge=1, le=2**62)]


class AskHead(Struct, frozen=True, array_like=True, tag="AskHead"):
    """Asks a manager for its `Head`."""


class Head(Struct, frozen=True, array_like=True, tag="Head"):
    """How far the sender knows its journal to be committed."""

    epoch: int
    leads: bool
    index: int


class AskStretch(Struct, frozen=True, array_like=True, tag="AskStretch"):
    """Asks for committed entries in a range. The answer may hold only its start, or backwards its end."""

    first: Index
    last: Index
    is_backwards: bool = False


Answer = TypeVar("Answer", Head, Stretch)

HISTORY = Service(
    "/tradenet/history/1",
    frozenset(TRADERS),
    frozenset({Role.MANAGER}),
    AskHead | AskStretch,
    Head | Stretch,
    64,
    8 << 20,
)


async def ask(link: Link, request: AskHead | AskStretch, expected: type[Answer]) -> Answer:
    """Send one request and wait for its answer. Raises `LinkClosed`."""
    link.send(request)
    answer = (await link.receive_within(ANSWER_SECONDS))[0]
    if not isinstance(answer, expected):
        raise LinkClosed(f"{link.peer.name} answered out of turn")
    return answer


class HistorySync:
    """Serves this manager's old entries to others, and fetches those that it lacks."""

    def __init__(self, driver: Driver, journal: Journal, mesh: Mesh) -> None:
        self._driver, self._core, self._mesh = driver, driver.core, mesh
        self._journal, self._history = journal, journal.history
        self._turn = trio.Lock()

    async def serve(self, link: Link) -> None:
        """Answer one peer's requests. All peers take turns, with a rest after each answer."""
        while True:
            for request in await link.receive():
                async with self._turn:
                    if (objection := self._core.objection(link.peer)) is not None:
                        return link.close(objection)
                    if (objection := link.release.objection(link.peer, self._journal.level)) is not None:
                        # It would take a record that it does not know for an alteration.
                        log.warning("refused to give out the audit trail: %s", objection)
                        return link.close(objection)
                    began = trio.current_time()
                    link.send(self._answer(request))
                    await trio.sleep(REST_FACTOR * (trio.current_time() - began))
                await link.drain()

    async def keep_whole(self) -> NoReturn:
        """Fill the journal's gaps from other managers, for ever. The Queen is asked last."""
        while True:
            await trio.sleep(REVIEW_SECONDS)
            others = [
                each for each in self._mesh.records.offering(HISTORY) if each.member.name != self._mesh.name
            ]
            for other in sorted(others, key=lambda each: each.member.id == self._core.roster.queen):
                if self._history.gaps():
                    with suppress(LinkClosed):
                        await self._fill_from(await self._mesh.dial_owner(other, HISTORY))

    def _answer(self, request: AskHead | AskStretch) -> Head | Stretch:
        core = self._core
        committed = min(core.replica.commit_index if core.replica else 0, self._history.last_index())
        if isinstance(request, AskHead):
            return Head(
                core.roster.epoch, core.queen is not None and core.queen.provider.has_marker, committed
            )
        if request.is_backwards and request.last > committed:
            return Stretch(b"", [])
        try:
            return self._history.stretch(request.first, min(request.last, committed), request.is_backwards)
        except sqlite3.DatabaseError as error:  # Trading never reads old entries, so it can go on.
            log.error("cannot read entries %d to %d of the journal: %s", request.first, request.last, error)
            return Stretch(b"", [])

    async def _fill_from(self, link: Link) -> None:
        try:
            for first in [gap.first for gap in self._history.gaps()]:
                while (gap := self._gap(first)) is not None:
                    if not await self._narrow(gap, link):
                        break
                    await trio.sleep(RESTORE_REST_SECONDS)
            if not self._history.gaps():
                log.info("the audit trail is whole again")
        finally:
            link.close()

    def _gap(self, first: int) -> Gap | None:
        return next((gap for gap in self._history.gaps() if gap.first == first), None)

    async def _narrow(self, gap: Gap, link: Link) -> bool:
        """Fetch and store the last entries of a gap. Return whether the gap has shrunk."""
        stretch = await ask(link, AskStretch(gap.first, gap.last, is_backwards=True), Stretch)
        entries, stored = stretch.entries, trio.Event()
        if not (entries and entries[-1].digest == gap.last_digest and stretch.is_chained):
            return False

        def write() -> None:
            self._core.context.disk.write(Restore(stretch.previous, entries))
            self._core.context.disk.then(stored.set)

        self._driver.feed_and_step(write)
        await stored.wait()
        return self._gap(gap.first) != gap
