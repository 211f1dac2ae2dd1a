"""Where a trail is read from: a manager across the network, or the journal in this home."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Protocol

import trio

from tradenet.core.group.protocol.log import Entry
from tradenet.data.member_directory import DirectoryClient
from tradenet.errors import Refused, Unreachable, sole_error
from tradenet.home.joined_groups import Membership
from tradenet.mesh import member_records
from tradenet.mesh.link import Link, LinkClosed
from tradenet.mesh.link_manager import Mesh, open_mesh
from tradenet.node.history_sync import HISTORY, AskHead, AskStretch, Head, ask
from tradenet.node.journal_reader import JournalReader, Stretch

SEARCH_SECONDS = 2.0
LOOK_SECONDS = 0.05


class Copy(Protocol):
    """One manager's copy of the journal."""

    @property
    def name(self) -> str: ...

    @property
    def last_index(self) -> int: ...

    async def entries(self, first: int, last: int) -> list[Entry]:
        """Return some entries from `first` on, or none if this copy does not hold that one."""


@dataclass(frozen=True)
class LocalCopy:
    """The journal in this home."""

    name: str
    history: JournalReader

    @property
    def last_index(self) -> int:
        return self.history.last_index()

    async def entries(self, first: int, last: int) -> list[Entry]:
        await trio.lowlevel.checkpoint()
        return self.history.stretch(first, last).entries


@dataclass(frozen=True)
class RemoteCopy:
    """A manager's journal, read over a link. Once the link has closed, it gives no entries."""

    link: Link
    head: Head

    @property
    def name(self) -> str:
        return self.link.peer.name

    @property
    def last_index(self) -> int:
        return self.head.index

    async def entries(self, first: int, last: int) -> list[Entry]:
        try:
            return (await ask(self.link, AskStretch(first, last), Stretch)).entries
        except LinkClosed:
            self.link.close()
            return []


@asynccontextmanager
async def remote_copies(membership: Membership, timeout: float) -> AsyncIterator[list[RemoteCopy]]:
    """Connect to the managers, and yield the copies of those that answer, if any do.

    The Queen's is first, or else the one that has most.
    """
    if membership.role not in HISTORY.roles:
        raise Refused(f"only advisors and managers may audit, and {membership.name} is a {membership.role}")
    directory_client = DirectoryClient(membership)
    with sole_error():
        async with (
            open_mesh(membership.identity, None, directory_client.objection) as mesh,
            trio.open_nursery() as nursery,
        ):
            nursery.start_soon(directory_client.run, mesh)
            await _reach(directory_client, timeout)
            copies: list[RemoteCopy] = []
            with trio.move_on_after(timeout):
                async with trio.open_nursery() as visits:
                    for entry in mesh.records.offering(HISTORY):
                        visits.start_soon(_visit, mesh, entry, copies)
            yield sorted(
                copies, key=lambda each: (each.head.epoch, each.head.leads, each.head.index), reverse=True
            )
            nursery.cancel_scope.cancel()


def no_copy(membership: Membership) -> Unreachable:
    return Unreachable(f"no manager of {membership.group} answered")


async def _reach(directory_client: DirectoryClient, timeout: float) -> None:
    """Wait until a member has vouched for the directory, or it is plain that none will in time."""
    began = trio.current_time()
    while not directory_client.is_vouched_for:
        if directory_client.refusal:
            raise Refused(directory_client.refusal)
        waited = trio.current_time() - began
        if waited >= timeout or (
            waited >= SEARCH_SECONDS and (directory_client.has_given_up or directory_client.links)
        ):
            return
        with trio.move_on_after(LOOK_SECONDS):
            await directory_client.changed.park()


async def _visit(mesh: Mesh, entry: member_records.KnownMember, copies: list[RemoteCopy]) -> None:
    with suppress(LinkClosed):
        link = await mesh.dial_owner(entry, HISTORY)
        copies.append(RemoteCopy(link, await ask(link, AskHead(), Head)))
