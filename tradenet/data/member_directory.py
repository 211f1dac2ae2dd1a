"""How providers and requestors, who hold no journal, learn who is a member and who provides what.

Managers and witnesses give out the committed directory. Providers give out only records, which carry their
owners' signatures: a provider is a way into the group, but its word on who belongs counts for nothing.
"""

import logging
import time
from collections.abc import Callable
from typing import Annotated, NoReturn

import msgspec
import trio
from msgspec import Meta, Struct

from tradenet.core.group.protocol.members import VOTING, Credential
from tradenet.core.group.protocol.storage import Published
from tradenet.data.messages import HEARTBEAT_SECONDS, PROVIDERS, REQUESTORS, SILENCE_SECONDS
from tradenet.files.atomic_write import write_private
from tradenet.format_versions import Versioned, read_versioned
from tradenet.home.joined_groups import Membership, dialable
from tradenet.mesh.address_finder import Finder
from tradenet.mesh.communicators.keepalive import KeepAlive, Patience
from tradenet.mesh.lan_discovery import Lan
from tradenet.mesh.link import Link, LinkClosed
from tradenet.mesh.link_manager import Admit, Mesh
from tradenet.mesh.member_records import MAX_RECORDS, SignedRecord
from tradenet.mesh.service import Service

log = logging.getLogger("tradenet")

FILE_NAME = "members.json"
FORMAT_VERSION = 1
REVIEW_SECONDS = 0.05
PATIENCE = Patience(doubt_seconds=2 * HEARTBEAT_SECONDS, silence_seconds=SILENCE_SECONDS)


class DirectoryUpdate(Struct, frozen=True, array_like=True, tag="Notice"):
    """News of the group's members.

    Sent when a link opens, when the directory changes, and empty as a heartbeat.
    """

    published: Published | None = None
    records: Annotated[list[SignedRecord], Meta(max_length=2 * MAX_RECORDS)] = []


class _Nothing(Struct, tag="_Nothing"):
    pass


DIRECTORY = Service(
    "/tradenet/directory/1", REQUESTORS, VOTING | PROVIDERS, _Nothing, DirectoryUpdate, 64, 4 << 20
)


class DirectoryServer:
    """Sends the directory and members' records to providers and requestors."""

    def __init__(self, mesh: Mesh, admit: Admit, published: Callable[[], Published | None]) -> None:
        """Serve what `published` returns to the peers that `admit` allows.

        `admit` is asked again at every heartbeat. The Queen's also enrols a newcomer.
        """
        self._mesh, self._admit, self._published = mesh, admit, published
        self._links: set[Link] = set()

    async def serve(self, link: Link) -> None:
        self._links.add(link)
        try:
            self._post(
                link, DirectoryUpdate(self._published(), self._mesh.records.hand_on(DIRECTORY)[:MAX_RECORDS])
            )
            await link.receive()
        finally:
            self._links.remove(link)

    async def run(self) -> NoReturn:
        posted, posted_at = self._published(), trio.current_time()
        while True:
            await trio.sleep(REVIEW_SECONDS)
            published = self._published()
            if published is not posted or trio.current_time() - posted_at >= HEARTBEAT_SECONDS:
                for link in list(self._links):
                    self._post(link, DirectoryUpdate(None if published is posted else published))
                posted, posted_at = published, trio.current_time()

    def _post(self, link: Link, update: DirectoryUpdate) -> None:
        if (objection := self._admit(link.peer)) is None:
            link.send(update)
        else:
            link.close(objection)


class _StoredDirectory(Versioned):
    published: Published = Published()


class DirectoryClient:
    """Keeps links into the group, and learns its members through them.

    What it last heard is kept on disk, and holds while no manager can be reached.
    """

    def __init__(self, membership: Membership) -> None:
        self._membership, self._path = membership, membership.state_dir / FILE_NAME
        self._published = self._recall()
        self._unsaved = trio.Event()
        self.links: dict[str, Link] = {}
        self.is_vouched_for = False  # A manager or witness has given a directory that has us in it.
        self.has_given_up = not membership.peers()
        self.refusal = ""
        self.changed = trio.lowlevel.ParkingLot()

    def objection(self, credential: Credential) -> str | None:
        """Return why a peer is not to be trusted as a member, or None."""
        return self._published.directory.objection(credential, time.time_ns() // 1_000_000, may_be_stale=True)

    async def run(self, mesh: Mesh) -> NoReturn:
        membership, peers = self._membership, self._membership.peers()
        lan = Lan(membership.identity, membership.listen, peers, membership.config.mdns)
        self._mesh, self._finder = mesh, Finder(peers, lan)
        shared = KeepAlive(mesh, self._finder, DIRECTORY, self, PATIENCE)
        self.links = shared.links
        async with trio.open_nursery() as nursery:
            nursery.start_soon(lan.seek_only)
            nursery.start_soon(shared.run)
            while True:
                await self._unsaved.wait()
                self._unsaved = trio.Event()
                await trio.to_thread.run_sync(self._save, self._published)

    def on_link(self, link: Link) -> None:
        self.refusal, self.has_given_up = "", False

    def on_messages(self, link: Link, messages: list[DirectoryUpdate]) -> None:
        for update in messages:
            if update.published is not None and link.peer.role in VOTING:
                self._learn(update.published)
            for signed in update.records:
                self._mesh.records.learn(signed)
        for other in self.links.values():
            if (objection := self.objection(other.peer)) is not None:
                other.close(objection)
        self._finder.changed.unpark_all()
        self.changed.unpark_all()

    def on_loss(self, link: Link, ending: LinkClosed) -> None:
        self.changed.unpark_all()

    def on_give_up(self, refusal: str) -> None:
        if refusal and refusal != self.refusal and self._mesh.listens:
            log.error("the group refuses this member: %s", refusal)
        self.refusal, self.has_given_up = refusal, True
        self.changed.unpark_all()

    def _learn(self, published: Published) -> None:
        if published.version > self._published.version:
            self._published = published
            self._unsaved.set()
        self.is_vouched_for |= published.directory.find(self._membership.identity.credential.id) is not None
        self._finder.tell(_addresses(self._published))

    def _save(self, published: Published) -> None:
        self._membership.remember(_addresses(published))
        try:
            write_private(self._path, msgspec.json.encode(_StoredDirectory(FORMAT_VERSION, published)))
        except OSError as error:
            log.warning("cannot remember the members in %s: %s", self._path, error.strerror)

    def _recall(self) -> Published:
        """Read the stored directory.

        A file that is missing or damaged is an empty one: the group will say it all again.
        """
        try:
            return read_versioned(self._path, _StoredDirectory, FORMAT_VERSION).published
        except (OSError, msgspec.DecodeError):
            return Published()


def _addresses(published: Published) -> dict[str, tuple[str, ...]]:
    return {
        each.credential.name: dialable(each.addresses) for each in published.directory.with_roles(*VOTING)
    }
