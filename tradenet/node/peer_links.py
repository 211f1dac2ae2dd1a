"""The core's links to every other manager and witness.

Either side may be the only one that knows where the other is, so both dial. The core hears that a member is
down only when its last link has gone.
"""

import logging
from typing import NoReturn

import trio

from tradenet.core.group.protocol.members import VOTING, MemberId
from tradenet.core.group.protocol.messages import Message
from tradenet.mesh.address_finder import Finder
from tradenet.mesh.communicators.keepalive import REVIEW_SECONDS, KeepAlive, Patience
from tradenet.mesh.link import Link, LinkClosed
from tradenet.mesh.link_manager import Mesh
from tradenet.mesh.service import Service
from tradenet.node.driver import Driver

log = logging.getLogger("tradenet")

MAX_MESSAGE_BYTES = 8 << 20
GROUP = Service(
    "/tradenet/group/1",
    VOTING,
    VOTING,
    Message,
    Message,
    MAX_MESSAGE_BYTES,
    MAX_MESSAGE_BYTES,
    is_urgent=True,
)

DOUBT_IN_FAILURE_TIMEOUTS = 2
SILENCE_IN_FAILURE_TIMEOUTS = 8


class Peers:
    """Keeps a link to each peer, and passes its messages, its coming and its going to the core."""

    def __init__(self, driver: Driver, mesh: Mesh, finder: Finder) -> None:
        self._driver, self._core, self._finder = driver, driver.core, finder
        timeout = self._core.context.settings.failure_timeout_ms / 1000
        patience = Patience(DOUBT_IN_FAILURE_TIMEOUTS * timeout, SILENCE_IN_FAILURE_TIMEOUTS * timeout)
        self._keep_alive = KeepAlive(mesh, finder, GROUP, self, patience)
        self.serve = self._keep_alive.serve

    async def run(self) -> NoReturn:
        """Keep dialling the directory's managers and witnesses, and log each new refusal."""
        complaints: dict[str, str] = {}
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_alive.run)
            while True:
                members = self._core.directory.with_roles(*VOTING)
                self._finder.tell({member.credential.name: member.addresses for member in members})
                refusals = self._keep_alive.refusals
                for address, refusal in refusals.items() - complaints.items():
                    log.error("no link to %s: %s", address, refusal)
                complaints = refusals
                await trio.sleep(REVIEW_SECONDS)

    def on_link(self, link: Link) -> None:
        self._write_to(link)
        self._driver.feed_and_step(self._core.on_link_up, link.peer, link.release)

    def on_messages(self, link: Link, messages: list[Message]) -> None:
        self._driver.feed_and_step(self._deliver, link.peer.id, messages)

    def on_loss(self, link: Link, ending: LinkClosed) -> None:
        peer = link.peer
        if (other := self._keep_alive.links.get(peer.name)) is None:
            del self._driver.peers[peer.id]
            log.info("lost %s: %s", peer.name, ending)
            self._driver.feed_and_step(self._core.on_link_down, peer.id)
        elif peer.id in self._core.coordinator.linked:
            self.on_link(other)
        else:
            self._keep_alive.drop(peer.name)  # The core has expelled it.

    def on_give_up(self, refusal: str) -> None:
        """Do nothing. A daemon has no other group to turn to, and `status` shows that it is alone."""

    def _write_to(self, link: Link) -> None:
        """Make this the link on which the core's messages to its peer go out."""
        former = self._driver.peers.get(link.peer.id)
        if link.relay != (former.relay if former else ""):
            log.info("reaching %s %s", link.peer.name, f"through {link.relay}" if link.relay else "directly")
        self._driver.peers[link.peer.id] = link

    def _deliver(self, sender: MemberId, messages: list[Message]) -> None:
        for message in messages:
            self._core.on_message(sender, message)
