"""Finding the group on a LAN by multicast DNS.

Anybody on the LAN can hear and answer. So an announcement holds an address and two hashes, and an answer is
only somewhere to dial, on that same LAN.
"""

import hashlib
import logging
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from itertools import islice
from typing import NoReturn

import trio
import zeroconf
from zeroconf import DNSOutgoing, DNSPointer, DNSQuestion  # type: ignore[attr-defined]

from tradenet.mesh.host_port import MAX_ADVERTISED, Interface, format_address, interfaces, parse_address
from tradenet.mesh.identity import Identity

log = logging.getLogger(__name__)

SERVICE_TYPE = "_tradenet._tcp.local."
TTL_SECONDS = 30
FIRST_QUERY_SECONDS = 1.0
LAST_QUERY_SECONDS = 4.0
LOOK_SECONDS = 0.1
RESOLVE_SECONDS = 2.0
MAX_HINTS = 32

_PTR, _IN, _QUERY = 12, 1, 0  # From RFC 1035.

Ip = IPv4Address | IPv6Address


class Lan:
    """Announces this member by mDNS, and keeps the addresses of others in `hints`."""

    def __init__(
        self, identity: Identity, listen: str | None, peers: Sequence[str], mdns: bool | None
    ) -> None:
        """Take the addresses that the user has named, `listen` and `peers`, which choose the interfaces."""
        self.hints: list[str] = []
        self._listen, self._peers, self._mdns = listen, peers, mdns
        self._key = identity.credential.key
        self._group_tag = _tag(identity.group_id)
        self._own_name = ""
        self._sought = trio.Event()

    def seek(self) -> None:
        """Ask for a query. Call this again and again for as long as somebody is missing."""
        self._sought.set()

    async def seek_only(self) -> None:
        """Run without announcing, as a command does.

        No socket is opened, and no name looked up, until somebody is sought.
        """
        await self._sought.wait()
        await self._run(announce=False)

    async def announce_and_seek(self) -> None:
        await self._run(announce=True)

    async def _run(self, announce: bool) -> None:
        if self._mdns is False:
            return
        matching = await matching_interfaces(self._listen, self._peers)
        chosen = matching or (_outward() if self._mdns else [])
        if not chosen:
            return
        try:
            with trio.CancelScope(shield=True):
                responder = await trio.to_thread.run_sync(_open, chosen)
        except (OSError, RuntimeError, zeroconf.Error) as error:
            log.warning("cannot use mDNS: %s", error)
            return
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._keep_asking, responder)
                nursery.start_soon(self._keep_looking, responder, chosen)
                if announce and matching and self._listen:
                    await self._announce(responder, matching, parse_address(self._listen)[1])
        finally:
            # Its goodbyes take a third of a second, and a daemon that is leaving must drop its links at once.
            threading.Thread(target=_close, args=[responder]).start()

    async def _announce(self, responder: zeroconf.Zeroconf, where: list[Interface], port: int) -> None:
        """Register this member.

        One that has moved gets a new name, so no cache has to forget the old first.
        """
        hosts = [str(interface.ip) for interface in where[:MAX_ADVERTISED]]
        label = f"{self._group_tag}-{_tag(f'{self._key} {hosts} {port}')}"
        self._own_name = f"{label}.{SERVICE_TYPE}"
        info = zeroconf.ServiceInfo(
            SERVICE_TYPE, self._own_name, port, server=f"{label}.local.", parsed_addresses=hosts
        )
        try:
            await trio.to_thread.run_sync(  # type: ignore[call-arg]  # libp2p brings stubs of an older trio.
                lambda: responder.register_service(info, TTL_SECONDS, cooperating_responders=True),
                abandon_on_cancel=True,
            )
        except zeroconf.Error as error:
            log.warning("cannot announce by mDNS: %r", error)

    async def _keep_asking(self, responder: zeroconf.Zeroconf) -> NoReturn:
        delay = FIRST_QUERY_SECONDS
        while True:
            query = DNSOutgoing(_QUERY)
            query.add_question(DNSQuestion(SERVICE_TYPE, _PTR, _IN))
            responder.send(query)
            await trio.sleep(delay)
            delay = min(delay * 2, LAST_QUERY_SECONDS) if self._sought.is_set() else FIRST_QUERY_SECONDS
            self._sought = trio.Event()
            await self._sought.wait()

    async def _keep_looking(self, responder: zeroconf.Zeroconf, chosen: list[Interface]) -> NoReturn:
        while True:
            self.hints = list(islice(self._answers(responder, chosen), MAX_HINTS))
            await trio.sleep(LOOK_SECONDS)

    def _answers(self, responder: zeroconf.Zeroconf, chosen: list[Interface]) -> Iterator[str]:
        pointers = responder.cache.entries_with_name(SERVICE_TYPE)
        names = (each.alias for each in reversed(pointers) if isinstance(each, DNSPointer))
        ours = (name for name in names if name.startswith(self._group_tag) and name != self._own_name)
        for name in islice(ours, MAX_HINTS):
            try:
                info = zeroconf.ServiceInfo(SERVICE_TYPE, name)
                info.load_from_cache(responder)
            except (zeroconf.Error, RuntimeError):  # A bad name, or its thread changed the cache just now.
                continue
            for host in info.parsed_addresses()[:MAX_ADVERTISED]:
                if info.port and any(ip_address(host) in interface.network for interface in chosen):
                    yield format_address(host, info.port)


async def matching_interfaces(listen: str | None, peers: Sequence[str]) -> list[Interface]:
    """Return the interfaces that are listened on or, if there is no listener, that share a peer's network."""
    if listen is None:
        ips = await _resolve(peers)
        return [interface for interface in _outward() if any(ip in interface.network for ip in ips)]
    host = parse_address(listen)[0]
    if host in ("0.0.0.0", "::"):
        return [interface for interface in _outward() if interface.version == 4 or host == "::"]
    ips = await _resolve([listen])
    return [interface for interface in _outward() if interface.ip in ips]


def _outward() -> list[Interface]:
    return [each for each in interfaces() if not each.ip.is_loopback and not each.ip.is_link_local]


async def _resolve(addresses: Sequence[str]) -> set[Ip]:
    ips: set[Ip] = set()
    for address in addresses:
        with trio.move_on_after(RESOLVE_SECONDS), suppress(OSError):
            found = await trio.socket.getaddrinfo(*parse_address(address), type=socket.SOCK_STREAM)
            ips.update(ip_address(entry[4][0]) for entry in found)
    return ips


def _open(chosen: list[Interface]) -> zeroconf.Zeroconf:
    return zeroconf.Zeroconf([str(interface.ip) for interface in chosen])


def _close(responder: zeroconf.Zeroconf) -> None:
    with suppress(zeroconf.Error):  # The goodbye was not sent, so the announcement lasts its time.
        responder.close()


def _tag(text: str) -> str:
    return hashlib.sha256(f"tradenet-mdns:{text}".encode()).hexdigest()[:16]
