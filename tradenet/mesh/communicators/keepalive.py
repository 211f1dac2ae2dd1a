"""The keep-alive communicator: a warm link to every member that offers a service.

A dial costs far more than a takeover, so links are made before they are needed, and mended for ever. A link
that falls silent is not closed at first, for its member may only be busy. It is doubted: another is sought
beside it, directly or through a relay, and takes its place without a gap. So does a direct link that is made
beside a relayed one.

A member may therefore have several links. All are read, and the newest is the one to write to. Messages in
flight on a link that ends are lost, and the handler is told so.
"""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn, Protocol

import trio

from tradenet.mesh.address_finder import Finder
from tradenet.mesh.link import Link, LinkClosed, LinkRefused
from tradenet.mesh.link_manager import Mesh
from tradenet.mesh.service import Service

log = logging.getLogger(__name__)

FIRST_REDIAL_SECONDS = 0.05
LAST_REDIAL_SECONDS = 1.0
REVIEW_SECONDS = 0.1
MISSING_SECONDS = 0.5  # Known addresses get this long before relays and the LAN are asked.
OVERLAP_SECONDS = 0.5  # For what is in flight through a relay when a direct link has come.
MAX_LINKS_A_MEMBER = 3


class Handler(Protocol):
    """Hears from a `KeepAlive`.

    No method may wait, and `KeepAlive.links` is up to date when one is called.
    """

    def on_link(self, link: Link) -> None:
        """Take this as the link to its member from now on. The member may have had another."""

    def on_messages(self, link: Link, messages: list[Any]) -> None: ...

    def on_loss(self, link: Link, ending: LinkClosed) -> None:
        """Note that a link has ended. Its member may have another, and is otherwise being dialled again."""

    def on_give_up(self, refusal: str) -> None:
        """Note that there is no link, and that every address has failed.

        `refusal` is empty unless a member gave one. Dialling goes on, and this is called again after each
        further failure.
        """


@dataclass(frozen=True)
class Patience:
    """How long a member may be silent. The service itself must give it something to say more often."""

    doubt_seconds: float  # Then another link is sought.
    silence_seconds: float  # Then its links are closed.


@dataclass(eq=False)
class _Held:
    """An open link, and when it was last heard from."""

    link: Link
    is_dialled: bool
    since: float = field(default_factory=trio.current_time)
    heard_at: float = field(default_factory=trio.current_time)


@dataclass
class _DialPath:
    """One path to dial, and how it has fared."""

    dial: Callable[[], Awaitable[Link]]
    claimed: str  # Who is said to be there.
    is_relayed: bool = False
    is_rumour: bool = False  # Then a refusal may be a stranger's, and does not count.
    answered: str = ""  # Who was last found there.
    is_busy: bool = False
    has_failed: bool = False
    refusal: str = ""
    delay_seconds: float = FIRST_REDIAL_SECONDS
    rest: trio.CancelScope = field(default_factory=trio.CancelScope)  # Between two dials.

    @property
    def owner(self) -> str:
        return self.answered or self.claimed

    def updated_by(self, latest: "_DialPath") -> "_DialPath":
        self.is_rumour = latest.is_rumour
        if latest.claimed and latest.claimed != self.claimed:
            self.claimed, self.answered = latest.claimed, ""
        return self


class KeepAlive:
    """Dials every member that offers a service, reads the links, and mends them for as long as `run` runs."""

    def __init__(
        self, mesh: Mesh, finder: Finder, service: Service, handler: Handler, patience: Patience
    ) -> None:
        self.links: dict[str, Link] = {}  # The one to write to, by the member's name.
        self._mesh, self._finder, self._service = mesh, finder, service
        self._handler, self._patience = handler, patience
        self._held: dict[str, list[_Held]] = {}  # Oldest first.
        self._paths: dict[str, _DialPath] = {}  # By address, or for a relayed one by the member's id.
        self._missed_since: dict[str, float] = {}  # Members with no direct link. The empty name is anybody.

    @property
    def refusals(self) -> dict[str, str]:
        """The reason by address, for each address whose latest dial was refused."""
        return {
            key: path.refusal for key, path in self._paths.items() if path.refusal and not path.is_relayed
        }

    async def run(self) -> NoReturn:
        async with trio.open_nursery() as nursery:
            while True:
                self._close_stale_links()
                self._update_paths()
                self._note_who_is_missing()
                for path in self._paths.values():
                    if not path.is_busy and self._is_wanted(path):
                        path.is_busy = True
                        nursery.start_soon(self._try, path, nursery)
                with trio.move_on_after(REVIEW_SECONDS):
                    await self._finder.changed.park()

    async def serve(self, link: Link) -> None:
        """Take a link that the other side dialled. This is for `Mesh.serve`, where both offer the service."""
        if link.peer.name != self._mesh.name and (held := self._adopt(link, is_dialled=False)):
            await self._read(held)

    def drop(self, name: str) -> None:
        """Close all of a member's links."""
        for held in self._held.get(name, ()):
            held.link.close()

    def _update_paths(self) -> None:
        mesh, service = self._mesh, self._service
        records = mesh.records.offering(service)
        paths = {
            address: _DialPath(partial(mesh.dial, address, service), "", is_rumour=True)
            for address in self._finder.rumours(service)
        }
        for address, name in self._finder.addresses(service, records).items():
            paths[address] = _DialPath(partial(mesh.dial, address, service), name)
        for member in (entry.member for entry in records):
            paths[member.id] = _DialPath(
                partial(mesh.dial_by_relay, member, service), member.name, is_relayed=True
            )
        for key in paths.keys() & self._paths.keys():
            paths[key] = self._paths[key].updated_by(paths[key])
        self._paths = paths

    def _note_who_is_missing(self) -> None:
        names = {path.owner for path in self._paths.values() if path.owner and not self._is_own(path)}
        missed = {name for name in names if name not in self.links or self.links[name].relay}
        if not self.links:
            missed.add("")
        self._missed_since = {name: self._missed_since.get(name, trio.current_time()) for name in missed}
        if not self._paths or any(map(self._is_missing, self._missed_since)):
            self._finder.seek()

    def _is_own(self, path: _DialPath) -> bool:
        return self._mesh.listens and path.owner == self._mesh.name

    def _is_wanted(self, path: _DialPath) -> bool:
        """Whether to dial this path now: its member has no link, only a relayed one, or a silent one."""
        link = self.links.get(path.owner)
        if link is None:
            return self._is_missing(path.owner) if path.is_relayed else not self._is_own(path)
        if link.relay and not path.is_relayed:
            return True
        return self._silence_seconds(path.owner) > self._patience.doubt_seconds

    def _is_missing(self, name: str) -> bool:
        return trio.current_time() - self._missed_since.get(name, float("inf")) >= MISSING_SECONDS

    def _silence_seconds(self, name: str) -> float:
        return trio.current_time() - max(held.heard_at for held in self._held[name])

    async def _try(self, path: _DialPath, nursery: trio.Nursery) -> None:
        try:
            link = await path.dial()
        except LinkClosed as ending:
            self._note_failure(path, ending)
        else:
            path.answered, path.has_failed, path.refusal = link.peer.name, False, ""
            if not self._is_surplus(link) and (held := self._adopt(link, is_dialled=True)):
                nursery.start_soon(self._read, held)
            else:
                link.close()
        delay, path.delay_seconds = path.delay_seconds, min(path.delay_seconds * 2, LAST_REDIAL_SECONDS)
        with trio.CancelScope() as path.rest:
            await trio.sleep(delay)
        path.is_busy = False
        self._finder.changed.unpark_all()

    def _note_failure(self, path: _DialPath, ending: LinkClosed) -> None:
        log.debug("%s", ending)
        path.has_failed = True
        path.refusal = str(ending) if isinstance(ending, LinkRefused) and not path.is_rumour else ""
        self._update_paths()
        direct = (path for path in self._paths.values() if not path.is_relayed and self._is_wanted(path))
        if not self.links and all(path.has_failed for path in direct):
            self._handler.on_give_up(next(iter(self.refusals.values()), ""))

    def _is_surplus(self, link: Link) -> bool:
        """Whether a link that we have just dialled is needless beside a sound one.

        Between two direct links, one that the other side dialled does not count, or each side might close the
        other's.
        """
        fresh_since = trio.current_time() - self._patience.doubt_seconds
        sound = [held for held in self._held.get(link.peer.name, ()) if held.heard_at > fresh_since]
        if link.relay:
            return any(not held.link.relay for held in sound)
        is_relayed = bool(sound and sound[-1].link.relay)
        return not is_relayed and any(held.is_dialled and not held.link.relay for held in sound)

    def _adopt(self, link: Link, is_dialled: bool) -> _Held | None:
        name = link.peer.name
        if name in self.links and self.links[name].peer.id != link.peer.id:
            return None  # One of the two keys is about to be expelled.
        if not self.links:
            self._redial_now()
        held = _Held(link, is_dialled)
        self._held.setdefault(name, []).append(held)
        for surplus in self._held[name][:-MAX_LINKS_A_MEMBER]:
            surplus.link.close()
        self.links[name] = link
        self._handler.on_link(link)
        return held

    def _redial_now(self) -> None:
        """End the wait of the failed paths.

        When one member answers after a silence, others may be back too.
        """
        for path in self._paths.values():
            if path.has_failed and not path.refusal:
                path.delay_seconds = FIRST_REDIAL_SECONDS
                path.rest.cancel()

    async def _read(self, held: _Held) -> None:
        def hear(messages: list[Any]) -> bool:
            held.heard_at = trio.current_time()
            self._handler.on_messages(held.link, messages)
            return True

        try:
            while True:
                hear(await held.link.receive(hear))
        except LinkClosed as ending:
            held.link.close()
            self._forget(held)
            self._handler.on_loss(held.link, ending)

    def _forget(self, held: _Held) -> None:
        name = held.link.peer.name
        self._held[name].remove(held)
        if self._held[name]:
            self.links[name] = self._held[name][-1].link
            return
        del self._held[name], self.links[name]
        if trio.current_time() - held.since > LAST_REDIAL_SECONDS:
            for path in self._paths.values():
                if path.owner == name:
                    path.delay_seconds = FIRST_REDIAL_SECONDS

    def _close_stale_links(self) -> None:
        for name, (*older, newest) in self._held.items():
            if self._silence_seconds(name) > self._patience.silence_seconds:
                self.drop(name)
            is_direct_again = not newest.link.relay and newest.heard_at - newest.since > OVERLAP_SECONDS
            for held in older:
                is_stale = newest.heard_at - held.heard_at > self._patience.doubt_seconds
                if is_stale or (held.link.relay and is_direct_again):
                    held.link.close()
