"""A real guard and real routes in one process, before a gateway that is only a listening socket."""

import errno
import os
import threading
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from types import SimpleNamespace

import pytest
import trio

from tests.mesh.group import ALICE, NOW_MS, anyone, linked, member, serving
from tests.system.rig import until
from tradenet.brokers.registry import parse_broker_url
from tradenet.core.group.protocol.members import Directory, Role
from tradenet.core.group.protocol.release_info import FIRST_RELEASE
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Published
from tradenet.guard import tunnel_pump
from tradenet.guard.access_rule import GuardState
from tradenet.guard.messages import GUARD, MAX_DATA_BYTES, Data, Opened, OpenTunnel
from tradenet.guard.tunnel_client import GuardRoute
from tradenet.guard.tunnel_server import TunnelServer
from tradenet.mesh import hello
from tradenet.mesh.link import LinkClosed, LinkRefused
from tradenet.mesh.link_manager import open_mesh

ASH, BIRCH = member("ash", Role.MANAGER), member("birch", Role.MANAGER)
SENTRY = member("sentry", Role.GUARD)


def reign(epoch, identity):
    return Roster(epoch, epoch, identity.credential.id)


class Site:
    def __init__(self, stack, nursery):
        self._stack, self._nursery = stack, nursery
        self.stored, self.before_storing = [], lambda: None

    async def start(self):
        [self.listener] = await trio.open_tcp_listeners(0, host="127.0.0.1")
        self._stack.callback(self.listener.socket.close)
        url = parse_broker_url(f"ib://127.0.0.1:{self.listener.socket.getsockname()[1]}?client_id=1").gateway
        server = TunnelServer(url, GuardState(), self._store)
        self.address = await self._nursery.start(self._guard, server)

    async def route(self, identity, epoch):
        standing = SimpleNamespace(
            roster=reign(epoch, identity), published=Published(), queen=True, objection=anyone
        )
        route = await self._nursery.start(self._route, identity, standing)
        return route, standing

    async def tunnel(self, route):
        """Its two ends."""
        near = trio.SocketStream(trio.socket.from_stdlib_socket(await route.connect()))
        far = await self.listener.accept()
        for end in (near, far):
            self._stack.callback(end.socket.close)
        return near, far

    async def has_caller(self):
        with trio.move_on_after(0.05):
            await trio.lowlevel.wait_readable(self.listener.socket)
            return True
        return False

    def _store(self, memory):
        self.before_storing()
        self.stored.append(memory)

    async def _guard(self, server, task_status):
        async with serving(server.serve, SENTRY, server.objection, service=GUARD) as mesh:
            task_status.started(mesh.address)
            await trio.sleep_forever()

    async def _route(self, identity, standing, task_status):
        async with open_mesh(identity, None, anyone) as mesh, trio.open_nursery() as nursery:
            route = GuardRoute(self.address)
            route.attach(mesh, standing, anyone, nursery)
            task_status.started(route)
            await trio.sleep_forever()


@asynccontextmanager
async def open_site():
    async with AsyncExitStack() as stack, trio.open_nursery() as nursery:
        site = Site(stack, nursery)
        await site.start()
        yield site
        nursery.cancel_scope.cancel()


async def read_to_end(stream):
    content = bytearray()
    with suppress(trio.BrokenResourceError):
        async for part in stream:
            content += part
    return content


async def fill(stream):
    """Writes until nothing more is taken, and returns how much was."""
    written = 0
    while written < 64 << 20:
        with trio.move_on_after(0.5) as waiting:
            written += await stream.socket.send(bytes(65536))
        if waiting.cancelled_caught:
            break
    return written


@pytest.mark.parametrize("towards_gateway", [True, False])
async def test_many_windows_of_bytes_arrive_whole_and_then_the_end(towards_gateway):
    content = os.urandom(8 * tunnel_pump.WINDOW_BYTES + 1)

    async def write(stream):
        await stream.send_all(content)
        await stream.aclose()

    async with open_site() as site, trio.open_nursery() as nursery:
        near, far = await site.tunnel((await site.route(ASH, 1))[0])
        nursery.start_soon(write, near if towards_gateway else far)
        assert await read_to_end(far if towards_gateway else near) == content


async def test_a_gateway_that_does_not_read_holds_the_queen_back_and_loses_nothing():
    async with open_site() as site:
        near, far = await site.tunnel((await site.route(ASH, 1))[0])
        unread = await fill(near)
        assert unread < 16 << 20
        while unread:
            part = await far.receive_some()
            assert part
            unread -= len(part)


async def test_a_new_queen_cuts_the_old_tunnel_with_all_that_it_held_before_the_epoch_is_stored():
    async with open_site() as site:
        (old, _), (new, _) = await site.route(ASH, 1), await site.route(BIRCH, 2)
        old_near, old_far = await site.tunnel(old)
        written = await fill(old_near)
        disk = threading.Event()
        site.before_storing = lambda: disk.wait(30)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(site.tunnel, new)
            await until(lambda: old_far.getsockopt(trio.socket.SOL_SOCKET, trio.socket.SO_ERROR))  # A reset.
            assert len(await read_to_end(old_far)) <= written - tunnel_pump.WINDOW_BYTES
            assert not await site.has_caller()
            disk.set()
        assert site.stored[-1].reign == (2, BIRCH.credential.id)
        with pytest.raises(OSError, match="epoch 1 is over: birch has come as the Queen of epoch 2"):
            await old.connect()


async def test_a_queen_replaces_her_own_tunnel():
    async with open_site() as site:
        route, _ = await site.route(ASH, 1)
        first, _ = await site.tunnel(route)
        near, far = await site.tunnel(route)
        assert await read_to_end(first) == b""
        await near.send_all(b"order")
        assert await far.receive_some() == b"order"
        assert len(site.stored) == 1


async def test_an_epoch_that_cannot_be_stored_opens_no_tunnel_until_it_can():
    def full():
        raise OSError(errno.ENOSPC, "full")

    async with open_site() as site:
        route, _ = await site.route(ASH, 1)
        site.before_storing = full
        for _ in range(2):
            with pytest.raises(OSError, match="cannot store the epoch: no space left"):
                await route.connect()
        assert not await site.has_caller()
        site.before_storing = lambda: None
        await site.tunnel(route)
        assert [memory.reign for memory in site.stored] == [(1, ASH.credential.id)]


async def test_a_probe_from_a_later_epoch_leaves_the_tunnel_and_the_gateway_alone():
    async with open_site() as site:
        near, far = await site.tunnel((await site.route(ASH, 1))[0])
        assert await (await site.route(BIRCH, 2))[0].probe()
        assert not await site.has_caller()
        await near.send_all(b"order")
        assert await far.receive_some() == b"order"


async def test_a_gateway_that_is_down_fails_the_probe_and_is_named_to_the_queen():
    async with open_site() as site:
        route, _ = await site.route(ASH, 1)
        site.listener.socket.close()
        assert not await route.probe()
        with pytest.raises(
            OSError, match=r"cannot reach the gateway at 127\.0\.0\.1:\d+: connection refused"
        ):
            await route.connect()


async def test_a_backup_and_an_advisor_get_no_tunnel():
    async with open_site() as site:
        route, standing = await site.route(BIRCH, 1)
        standing.roster = reign(1, ASH)
        with pytest.raises(OSError, match="birch is not the Queen of epoch 1"):
            await route.connect()
        with pytest.raises(LinkRefused, match="has the role advisor"):
            async with linked(site.address, ALICE, service=GUARD):
                pass
        assert not await site.has_caller()


async def test_the_guard_hears_of_a_revocation_through_the_open_tunnel():
    async with open_site() as site:
        route, standing = await site.route(ASH, 1)
        await site.tunnel(route)
        standing.published = Published((1, ASH.credential.id, 5), Directory().revoking("birch", NOW_MS))
        await until(lambda: site.stored[-1].published == standing.published)
        with pytest.raises(OSError, match="birch has been revoked"):
            await (await site.route(BIRCH, 2))[0].connect()


async def test_a_silent_queen_loses_her_tunnel(monkeypatch):
    monkeypatch.setattr(tunnel_pump, "SILENCE_SECONDS", 0.2)
    async with open_site() as site, linked(site.address, ASH, service=GUARD) as link:
        link.send(OpenTunnel(reign(1, ASH), Published()))
        async with await site.listener.accept() as far:
            assert await read_to_end(far) == b""
        with pytest.raises(LinkClosed, match=r"ash was silent for 0\.2 s"):
            while True:
                await link.receive()


async def test_a_sender_that_ignores_the_window_loses_its_tunnel():
    async with open_site() as site, linked(site.address, ASH, service=GUARD) as link:
        link.send(OpenTunnel(reign(1, ASH), Published()))
        assert (await link.receive())[0] == Opened()
        link.send(Data(bytes(tunnel_pump.WINDOW_BYTES + MAX_DATA_BYTES)))
        with pytest.raises(LinkClosed, match="more than the window"):
            while True:
                await link.receive()


async def test_an_old_manager_gets_no_tunnel_once_the_level_has_risen_whatever_its_epoch(monkeypatch):
    async with open_site() as site:
        route, standing = await site.route(ASH, 1)
        standing.published = Published((1, ASH.credential.id, 1), level=2)
        await site.tunnel(route)
        monkeypatch.setattr(hello, "THIS_RELEASE", FIRST_RELEASE)
        route, standing = await site.route(BIRCH, 1001)
        standing.published = Published((1001, BIRCH.credential.id, 1))
        with pytest.raises(OSError, match="upgrade tradenet on birch"):
            await route.connect()
        assert not await site.has_caller()
