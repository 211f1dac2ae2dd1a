import socket
from contextlib import asynccontextmanager, suppress

import pytest
import trio

from tests.mesh.group import ALICE, ANY_PORT, ECHO, QUEEN, Note, anyone, member, until
from tradenet.core.group.protocol.members import Role
from tradenet.mesh.address_finder import Finder
from tradenet.mesh.communicators import keepalive
from tradenet.mesh.communicators.keepalive import KeepAlive, Patience
from tradenet.mesh.host_port import parse_address
from tradenet.mesh.link_manager import open_mesh

WITNESS = member("witness", Role.WITNESS)
PATIENT = Patience(doubt_seconds=1, silence_seconds=60)


class Party:
    """Says something to everybody all the time, and notes what happens to its links."""

    def __init__(self, mesh, finder, patience):
        self.mesh, self.keep_alive = mesh, KeepAlive(mesh, finder, ECHO, self, patience)
        self.links = self.keep_alive.links
        self.open, self.heard_on, self.down, self.given_up = set(), set(), [], []
        self.is_mute = False

    async def chatter(self):
        while True:
            for link in [] if self.is_mute else self.links.values():
                link.send(Note(0))
            await trio.sleep(0.02)

    def routes(self, name):
        """The relay of each open link to a member, once the one in use has been heard on."""
        if self.links.get(name) in self.heard_on:
            return {link.relay for link in self.open if link.peer.name == name}
        return set()

    def on_link(self, link):
        self.open.add(link)

    def on_messages(self, link, messages):
        self.heard_on.add(link)

    def on_loss(self, link, ending):
        self.open.remove(link)
        if link.peer.name not in self.links:
            self.down.append(link.peer.name)

    def on_give_up(self, refusal):
        self.given_up.append(refusal)


@asynccontextmanager
async def party(identity, *seeds, listen=ANY_PORT, advertise=(), admit=anyone, patience=PATIENT, lan=None):
    listen = None if identity is ALICE else listen
    async with open_mesh(identity, listen, admit, advertise) as mesh, trio.open_nursery() as nursery:
        made = Party(mesh, Finder(seeds, lan), patience)
        mesh.serve(ECHO, made.keep_alive.serve)
        nursery.start_soon(made.keep_alive.run)
        nursery.start_soon(made.chatter)
        yield made
        nursery.cancel_scope.cancel()


class Cable:
    """A port that leads to `target`. While it is cut, bytes vanish and nothing is closed."""

    def __init__(self):
        self.target, self.is_cut = None, False

    async def lay(self, nursery):
        [listener] = await trio.open_tcp_listeners(0, host="127.0.0.1")
        nursery.start_soon(trio.serve_listeners, self._carry, [listener])
        return f"127.0.0.1:{listener.socket.getsockname()[1]}"

    async def _carry(self, near):
        async def pump(source, sink):
            with suppress(trio.BrokenResourceError):
                async for data in source:
                    if not self.is_cut:
                        await sink.send_all(data)
            nursery.cancel_scope.cancel()

        if self.is_cut or self.target is None:
            return
        with suppress(OSError):
            far = await trio.open_tcp_stream(*parse_address(self.target))
            async with far, trio.open_nursery() as nursery:
                nursery.start_soon(pump, near, far)
                nursery.start_soon(pump, far, near)


async def test_one_address_finds_everybody_and_a_member_that_moves_is_found_again():
    async with party(WITNESS) as witness, party(ALICE, witness.mesh.address) as alice:
        for moves in range(1, 3):
            async with party(QUEEN, witness.mesh.address):
                await until(lambda: alice.routes("queen") == {""})
            await until(lambda: len(alice.down) == moves)  # noqa: B023
        assert alice.down == ["queen", "queen"]


async def test_when_one_member_is_back_the_others_are_dialled_without_waiting(nursery, monkeypatch):
    monkeypatch.setattr(keepalive, "LAST_REDIAL_SECONDS", 1200)
    to_witness, to_queen = Cable(), Cable()
    seeds = [await cable.lay(nursery) for cable in (to_witness, to_queen)]
    async with party(WITNESS) as witness, party(QUEEN) as queen, party(ALICE, *seeds) as alice:
        await until(lambda: alice.given_up)
        path = alice.keep_alive._paths[seeds[1]]
        path.delay_seconds = 600
        await until(lambda: path.delay_seconds == 1200)  # It has begun to wait for ten minutes.
        to_witness.target, to_queen.target = witness.mesh.address, queen.mesh.address
        await until(lambda: len(alice.links) == 2)
        assert alice.links.keys() == {"witness", "queen"}


async def test_a_silent_cut_moves_the_link_to_a_relay_and_back_and_it_is_never_down(nursery):
    cable = Cable()
    advertise = [await cable.lay(nursery)]
    async with (
        party(WITNESS) as witness,
        party(QUEEN, witness.mesh.address, advertise=advertise) as queen,
        party(ALICE, witness.mesh.address) as alice,
    ):
        cable.target = queen.mesh.address
        for is_cut, route in [(False, ""), (True, "witness"), (False, ""), (True, "witness")]:
            cable.is_cut = is_cut
            await until(lambda: alice.routes("queen") == queen.routes("alice") == {route})  # noqa: B023
        assert alice.down == queen.down == []


async def test_a_member_that_stays_silent_is_lost_and_dialled_again():
    async with party(QUEEN) as queen, party(ALICE, queen.mesh.address, patience=Patience(60, 0.3)) as alice:
        queen.is_mute = True
        await until(lambda: alice.down)
        queen.is_mute = False
        await until(lambda: alice.routes("queen"))


async def test_the_handler_is_given_the_refusal_and_dialling_goes_on():
    revoked = {"alice": "alice is revoked"}
    async with (
        party(QUEEN, admit=lambda peer: revoked.get(peer.name)) as queen,
        party(ALICE, queen.mesh.address) as alice,
    ):
        await until(lambda: alice.given_up)
        assert alice.given_up[0] == "alice is revoked"
        revoked.clear()
        await until(lambda: alice.routes("queen"))


class Rumours:
    def __init__(self, *hints):
        self.hints, self._later = [], list(hints)

    def seek(self):
        self.hints = self._later


async def test_a_refusal_at_a_rumoured_address_is_not_taken_for_the_groups():
    async with (
        party(QUEEN, admit=lambda peer: "go away") as queen,
        party(ALICE, lan=Rumours(queen.mesh.address)) as alice,
    ):
        await until(lambda: alice.given_up)
        assert alice.given_up[0] == ""


async def test_two_addresses_of_one_member_end_as_one_link():
    async with party(QUEEN) as queen:
        port = parse_address(queen.mesh.address)[1]
        async with party(ALICE, queen.mesh.address, f"localhost:{port}") as alice:
            await until(lambda: sum(bool(path.answered) for path in alice.keep_alive._paths.values()) >= 2)
            await until(lambda: alice.routes("queen") and len(alice.open) == len(queen.open) == 1)
            assert alice.down == []


@pytest.mark.parametrize("host", ["[::1]", "localhost"])
async def test_members_on_ipv6_or_a_host_name_find_each_other(host):
    if host == "[::1]":
        skip_without_ipv6()
    async with (
        party(WITNESS, listen=f"{host}:0") as witness,
        party(QUEEN, witness.mesh.address, listen=f"{host}:0") as queen,
        party(ALICE, witness.mesh.address) as alice,
    ):
        assert queen.mesh.address.startswith(host)
        await until(lambda: alice.routes("queen") == {""})


async def test_a_name_with_several_addresses_leads_to_the_one_that_listens():
    skip_without_ipv6()

    class Resolver:
        async def getaddrinfo(self, host, port, *options):
            hosts = ["::1", "127.0.0.2", "127.0.0.1"]
            return [socket.getaddrinfo(each, port, type=socket.SOCK_STREAM)[0] for each in hosts]

    trio.socket.set_custom_hostname_resolver(Resolver())
    async with (
        party(QUEEN) as queen,
        party(ALICE, queen.mesh.address.replace("127.0.0.1", "desk.test")) as alice,
    ):
        await until(lambda: alice.routes("queen") == {""})


def skip_without_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
