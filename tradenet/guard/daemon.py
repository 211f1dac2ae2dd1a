"""The life of a guard's `tradenet run`. It dials no member: Queens come to it."""

import logging
from collections.abc import Callable
from functools import partial

import trio

from tradenet.brokers.registry import parse_broker_url
from tradenet.guard.messages import GUARD
from tradenet.guard.state_file import read_memory, write_memory
from tradenet.guard.tunnel_server import TunnelServer
from tradenet.home.membership import Membership
from tradenet.mesh.host import open_mesh

log = logging.getLogger("tradenet")


async def run_guard(membership: Membership, stop: trio.Event, on_ready: Callable[[], None]) -> None:
    state_dir, credential = membership.state_dir, membership.identity.credential
    gateway = parse_broker_url(membership.broker).gateway_to_guard()
    gate = TunnelServer(
        gateway, read_memory(state_dir, credential), partial(write_memory, state_dir, credential)
    )
    async with open_mesh(
        membership.identity, membership.listen, gate.objection, membership.advertise
    ) as mesh:
        mesh.serve(GUARD, gate.serve)
        log.info("%s is listening on %s, and guards %s", membership.name, mesh.address, gateway.address)
        on_ready()
        await stop.wait()
