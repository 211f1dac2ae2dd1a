"""An advisor's warm links to the managers, and which of them leads.

A dial costs far more than a takeover. So the link to the next Queen is open before she is needed, and
following her is only a matter of writing to another link.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn, Protocol

import trio

from tradenet.core.group.protocol import requests as q
from tradenet.home.joined_groups import Membership, dialable
from tradenet.mesh.address_finder import Finder
from tradenet.mesh.communicators import keepalive
from tradenet.mesh.lan_discovery import Lan
from tradenet.mesh.link import Link, LinkClosed, LinkRefused
from tradenet.mesh.link_manager import open_mesh
from tradenet.mesh.service import CLIENT

log = logging.getLogger(__name__)

SILENCE_SECONDS = 3 * q.LEADER_HINT_INTERVAL_MS / 1000


class LinkListener(Protocol):
    """The callbacks by which `ManagerLinks` reports links, leaders, replies and refusals."""

    def on_link(self, link: Link) -> None: ...

    def on_leader(self) -> None:
        """The leader, her link or her epoch has changed: she knows nothing of what was sent before."""

    def on_reply(self, link: Link, reply: q.Reply) -> None: ...

    def on_refusal(self, reason: str) -> None: ...


@dataclass(frozen=True)
class Leader:
    """The link to the Queen, and her epoch."""

    link: Link
    epoch: int


class ManagerLinks:
    """Keeps a link open to each manager and witness, and follows their hints of who is Queen."""

    def __init__(self, membership: Membership, listener: LinkListener) -> None:
        self._membership, self._listener = membership, listener
        self.links: dict[str, Link] = {}  # By the member's name.
        self.leader_hints: dict[Link, q.LeaderHint] = {}
        self.leader: Leader | None = None
        self.account: str | None = None  # As the latest leader named it. None until there has been one.
        self.refusal = ""  # Why the group will not have us, for as long as it will not.
        peers = membership.peers()
        self._lan = Lan(membership.identity, membership.listen, peers, membership.config.mdns)
        self._finder = Finder(peers, self._lan)
        self._shared: keepalive.KeepAlive | None = None
        self._told: dict[str, tuple[str, ...]] = {}  # Addresses, from the best informed `LeaderHint`.
        self._remembered = self._told
        self._changed = trio.lowlevel.ParkingLot()

    async def run(self) -> NoReturn:
        patience = keepalive.Patience(SILENCE_SECONDS / 2, SILENCE_SECONDS)
        async with (
            open_mesh(self._membership.identity, None, lambda _: None) as mesh,
            trio.open_nursery() as nursery,
        ):
            self._shared = keepalive.KeepAlive(mesh, self._finder, CLIENT, self, patience)
            self.links = self._shared.links
            nursery.start_soon(self._keep_remembering)
            nursery.start_soon(self._lan.seek_only)
            await self._shared.run()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._changed.park()

    def refusal_so_far(self) -> str:
        """The refusal of everyone who has answered, even if a dial is still under way."""
        if self.refusal or self.links:
            return self.refusal
        return next(iter(self._shared.refusals.values()), "") if self._shared else ""

    def trouble(self) -> str:
        """Why a request may have gone unanswered."""
        if self.leader is not None:
            return f"the Queen, {self.leader.link.peer.name}, did not answer"
        if self.links:
            return f"no Queen could be reached, only {', '.join(sorted(self.links))}"
        addresses = list(self._finder.addresses(CLIENT))
        listed = ", ".join(addresses[:4]) + (", ..." if len(addresses) > 4 else "")
        return f"no manager of {self._membership.group} could be reached (tried {listed or 'no address'})"

    def releases(self) -> list[q.MemberRelease]:
        """The release that each manager and witness in reach is running."""
        return [
            q.MemberRelease(name, link.peer.role, link.release.version, link.release.level)
            for name, link in sorted(self.links.items())
        ]

    def outdated(self, level: int) -> set[str]:
        """The names of the members in reach whose release is below this level."""
        return {name for name, link in self.links.items() if link.release.level < level}

    def on_link(self, link: Link) -> None:
        if len(self.links) == 1:
            self.refusal = ""  # It was everyone's, and is no longer.
        self._listener.on_link(link)

    def on_messages(self, link: Link, messages: list[q.Reply]) -> None:
        for reply in messages:
            if isinstance(reply, q.LeaderHint):
                self._hear(link, reply)
            else:
                self._listener.on_reply(link, reply)

    def on_loss(self, link: Link, ending: LinkClosed) -> None:
        was_leader = self.leader is not None and self.leader.link is link
        self.leader_hints.pop(link, None)
        self._choose_leader()
        if was_leader and self.leader is None and isinstance(ending, LinkRefused):
            self._refuse(str(ending))

    def on_give_up(self, refusal: str) -> None:
        self._refuse(refusal)

    def _hear(self, link: Link, leader_hint: q.LeaderHint) -> None:
        if self.leader_hints.get(link) == leader_hint:
            return
        self.leader_hints[link] = leader_hint
        ranked = sorted(self.leader_hints.values(), key=lambda each: (each.epoch, each.leading))
        self._finder.tell(
            {name: dialable(given) for each in ranked for name, given in each.addresses.items()}
        )
        self._told = ranked[-1].addresses or self._told
        self._choose_leader()

    def _choose_leader(self) -> None:
        """Pick the leader from the hints, and tell the listener if she has changed.

        A Queen of any epoch but the highest can commit nothing, whether or not she knows it yet.

        A manager that is refused for its release may become Queen, if it has no arbiter or is forced to.
        """
        level = max((leader_hint.level for leader_hint in self.leader_hints.values()), default=0)
        newest_first = [
            (link, each) for link, each in reversed(self.leader_hints.items()) if link.release.level >= level
        ]
        epoch = max((leader_hint.epoch for _, leader_hint in newest_first), default=0)
        leaders = (
            link for link, leader_hint in newest_first if leader_hint.leading and leader_hint.epoch == epoch
        )
        former, self.leader = self.leader, next((Leader(link, epoch) for link in leaders), None)
        if self.leader is not None:
            self.account, self.refusal = self.leader_hints[self.leader.link].account, ""
        if self.leader != former:
            log.info(f"{self.leader.link.peer.name} is Queen" if self.leader else "lost the Queen")
            self._listener.on_leader()
        self._changed.unpark_all()

    def _refuse(self, reason: str) -> None:
        self.refusal = reason
        if reason:
            self._listener.on_refusal(reason)
        self._changed.unpark_all()

    async def _keep_remembering(self) -> NoReturn:
        """Save the members' addresses in the home whenever they change."""
        try:
            while True:
                await self.until(lambda: self._told != self._remembered)
                await self._remember()
        finally:
            if self._told != self._remembered:  # A short command may end before its turn has come.
                with trio.CancelScope(shield=True):
                    await self._remember()

    async def _remember(self) -> None:
        told = self._told
        await trio.to_thread.run_sync(self._membership.remember, told)
        self._remembered = told
