"""Opening, dialling and leaving."""

import socket
import subprocess
import sys
from contextlib import AsyncExitStack, suppress
from functools import partial

import pytest
import trio

from tests.mesh.group import (
    ALICE,
    ECHO,
    QUEEN,
    Note,
    anyone,
    echoes,
    linked,
    member,
    serving,
    until,
)
from tradenet.core.group.protocol.members import Role
from tradenet.errors import BadInput
from tradenet.mesh import link_manager, pending_handshakes
from tradenet.mesh.host_port import parse_address
from tradenet.mesh.link import LinkClosed
from tradenet.mesh.link_manager import open_mesh


def is_empty(mesh):
    swarm = mesh._host.host.get_network()
    return not (
        mesh._connections or mesh._links or mesh._answered or mesh._handshakes._pending or swarm.connections
    )


async def test_a_busy_port_is_bad_input():
    async with serving() as queen:
        with pytest.raises(BadInput, match=f"cannot listen on {queen.address}: address already in use"):
            async with serving(listen=queen.address):
                pass


@pytest.mark.parametrize("listen", ["localhost:0", "[::1]:0"])
async def test_host_names_and_ipv6_work(listen):
    if "::" in listen:
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this machine has no IPv6 loopback")
    async with serving(listen=listen) as queen, linked(queen.address) as link:
        assert queen.address.startswith(listen[:-1])
        assert await echoes(link)


async def test_a_daemon_that_dials_itself_gets_no_link():
    async with serving() as queen:
        with pytest.raises(LinkClosed, match="this very member") as caught:
            await queen.dial(queen.address, ECHO)
        assert caught.type is LinkClosed
        await until(lambda: is_empty(queen))


async def test_a_restarted_daemon_is_reached_by_the_first_dial():
    async with open_mesh(ALICE, None, anyone) as mesh:
        address = "127.0.0.1:0"
        for _ in range(3):
            async with serving(listen=address) as queen:
                address = queen.address
                link = await mesh.dial(address, ECHO)
                assert await echoes(link)
            with pytest.raises(LinkClosed, match="connection to queen ended"):
                await link.receive()
            with pytest.raises(LinkClosed, match=f"cannot reach {address}: connection refused"):
                await mesh.dial(address, ECHO)


async def test_a_malformed_address_is_only_unreachable():
    with pytest.raises(LinkClosed, match="is not HOST:PORT"):
        async with linked("nonsense"):
            pass


async def test_a_listener_that_never_answers_is_given_up(monkeypatch):
    monkeypatch.setattr(pending_handshakes, "HANDSHAKE_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as frozen, pytest.raises(LinkClosed, match="does not answer"):
        async with linked(f"127.0.0.1:{frozen.getsockname()[1]}"):
            pass


async def test_dialling_something_that_is_not_libp2p_fails(nursery):
    async def babble(stream):
        await stream.send_all(b"\x05nope\n")
        await trio.sleep_forever()

    listeners = await nursery.start(partial(trio.serve_tcp, babble, 0, host="127.0.0.1"))
    with pytest.raises(LinkClosed, match="handshake failed"):
        async with linked(f"127.0.0.1:{listeners[0].socket.getsockname()[1]}"):
            pass


async def test_a_dial_cancelled_at_any_step_leaves_nothing_behind():
    class Canceller(trio.abc.Instrument):
        def before_task_step(self, task):
            nonlocal steps_left
            steps_left -= task is dialler
            if steps_left == 0:
                scope.cancel()

    dialler, steps_left, scope = trio.lowlevel.current_task(), -1, trio.CancelScope()
    async with serving() as queen, open_mesh(ALICE, None, anyone) as mesh:
        trio.lowlevel.add_instrument(Canceller())
        for steps in range(1, 1000, 2):
            steps_left = steps
            with trio.CancelScope() as scope:
                link = await mesh.dial(queen.address, ECHO)
                break
        steps_left = -1
        assert steps > 10
        assert await echoes(link)
        link.close()
        await until(lambda: is_empty(queen) and is_empty(mesh))


async def test_two_hundred_links_at_once_and_a_hundred_more_afterwards(monkeypatch):
    monkeypatch.setattr(pending_handshakes, "HANDSHAKE_SECONDS", 60)
    monkeypatch.setattr(link_manager, "CONNECT_SECONDS", 60)

    async def dial(links):
        links.append(await mesh.dial(queen.address, ECHO))

    async with serving() as queen, open_mesh(ALICE, None, anyone) as mesh:
        for count in (200, 100):
            links = []
            async with trio.open_nursery() as nursery:
                for _ in range(count):
                    nursery.start_soon(dial, links)
            assert [await echoes(link) for link in links] == [True] * count
            for link in links:
                link.close()
            await until(lambda: is_empty(queen) and is_empty(mesh))


async def test_links_are_bounded_by_member_and_in_all_but_managers_still_get_in(monkeypatch):
    monkeypatch.setattr(link_manager, "MAX_LINKS", 3)
    monkeypatch.setattr(link_manager, "MAX_LINKS_PER_MEMBER", 2)
    bob, backup = member("bob", Role.ADVISOR), member("backup", Role.MANAGER)
    outcomes = []
    async with serving() as queen, AsyncExitStack() as stack:
        for identity in (ALICE, ALICE, ALICE, bob, bob, backup):
            try:
                outcomes.append(
                    await echoes(await stack.enter_async_context(linked(queen.address, identity)))
                )
            except LinkClosed as error:
                outcomes.append(type(error))
    assert outcomes == [True, True, LinkClosed, True, LinkClosed, True]


async def test_idle_strangers_do_not_lock_a_member_out(monkeypatch):
    monkeypatch.setattr(pending_handshakes, "MAX_STRANGERS", 8)
    monkeypatch.setattr(pending_handshakes, "HANDSHAKE_SECONDS", 600)
    async with serving() as queen, AsyncExitStack() as stack:
        for _ in range(12):
            await stack.enter_async_context(await trio.open_tcp_stream(*parse_address(queen.address)))
        async with linked(queen.address) as link:
            assert await echoes(link)
            assert len(queen._handshakes._pending) <= 8


@pytest.mark.parametrize(
    "opening",
    [
        b"GET / HTTP/1.1\r\n\r\n",
        b"\x03\xff\xfe\n",
        b"\xff\xff\xff\xff\x0f",
        b"\x13/multistream/1.0.0\n\x07/noise\n",
    ],
    ids=["http", "not utf-8", "huge length", "bad noise"],
)
async def test_a_stranger_cannot_make_the_listener_take_its_flood(opening, monkeypatch):
    async with serving() as queen, linked(queen.address) as link:
        monkeypatch.setattr(pending_handshakes, "HANDSHAKE_SECONDS", 0.3)
        async with await trio.open_tcp_stream(*parse_address(queen.address)) as stranger:
            with pytest.raises(trio.BrokenResourceError):
                await stranger.send_all(opening + b"\x01" * 64_000_000)
        assert await echoes(link)


async def test_a_bug_in_a_handler_comes_out_of_open_mesh():
    async def buggy(link):
        raise ConnectionResetError("connection closed")  # The kind that libp2p takes for routine.

    with pytest.raises(ConnectionResetError):
        async with serving(buggy) as queen, linked(queen.address):
            await trio.sleep_forever()


async def test_a_bug_in_admit_comes_out_of_open_mesh():
    with pytest.raises(ZeroDivisionError):
        async with serving(admit=lambda peer: 1 / 0) as queen:
            with suppress(LinkClosed):
                async with linked(queen.address):
                    pass
            await trio.sleep_forever()


@pytest.mark.parametrize("way_out", ["return", "exception", "cancellation"])
async def test_leaving_flushes_what_was_sent(way_out):
    send, heard = trio.open_memory_channel(1)

    async def listen(link):
        send.send_nowait(await link.receive())

    async with serving(listen) as queen:
        with trio.CancelScope() as scope, suppress(BadInput):
            async with linked(queen.address) as link:
                link.send(Note(1))
                if way_out == "exception":
                    raise BadInput("not in a group")
                if way_out == "cancellation":
                    scope.cancel()
                    await trio.sleep_forever()
        assert link.closed
        assert await heard.receive() == [Note(1)]


async def test_opening_dialling_and_leaving_wait_for_no_timer(mock_clock):
    async with serving() as queen, linked(queen.address) as link:
        assert await echoes(link)
    assert trio.current_time() == 0


async def test_a_mesh_opened_in_a_cancelled_scope_does_not_hang():
    with trio.CancelScope() as scope:
        scope.cancel()
        async with open_mesh(ALICE, None, anyone):
            await trio.sleep_forever()
    assert scope.cancelled_caught


async def test_a_mesh_that_has_been_left_dials_no_more():
    async with serving() as queen:
        async with open_mesh(QUEEN, None, anyone) as mesh:
            pass
        with pytest.raises(LinkClosed, match="closing"):
            await mesh.dial(queen.address, ECHO)


DAEMON = """
import logging, sys, trio
from tests.mesh import group
from tradenet.mesh.identity import Identity

async def report(link):
    logging.getLogger("libp2p.network.swarm").error("what libp2p says of a failed handshake")
    link.send(group.Note(len(logging.getLogger().handlers), repr(sorted(contacted)).encode()))
    await link.receive()

async def main():
    async with group.serving(report, Identity.from_pem(sys.argv[1].encode())) as mesh:
        print(mesh.address, flush=True)
        await trio.sleep(60)

contacted = set()
OUTWARD = ("socket.connect", "socket.sendto", "socket.sendmsg")
sys.addaudithook(lambda event, args: event in OUTWARD and contacted.add(str(args[1])))
trio.run(main)
"""


async def test_a_real_daemon_is_silent_contacts_nobody_and_is_missed_when_killed(pytestconfig):
    command = [sys.executable, "-c", DAEMON, QUEEN.to_pem().decode()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=pytestconfig.rootpath, text=True, **pipes) as daemon:
        try:
            address = daemon.stdout.readline().strip()
            async with await trio.open_tcp_stream(*parse_address(address)) as stranger:
                await stranger.send_all(b"\x13/multistream/1.0.0\n\x07/noise\n\x00\x01?")
                async for _ in stranger:
                    pass
            async with linked(address) as link:
                assert await link.receive() == [Note(0, b"[]")]
                daemon.kill()
                with pytest.raises(LinkClosed):
                    await link.receive()
        finally:
            daemon.kill()
        assert daemon.stderr.read() == ""


def test_only_the_host_imports_libp2p():
    modules = ", ".join(f"tradenet.mesh.{name}" for name in ("host_port", "identity", "link", "service"))
    script = f"import sys, {modules}; print('libp2p' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
