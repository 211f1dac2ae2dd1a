"""What `tradenet run` does for a guard. It dials no member: Queens come to it."""

import logging
from collections.abc import Callable
from functools import partial

import trio

from tradenet.brokers.registry import parse_broker_url
from tradenet.guard.messages import GUARD
from tradenet.guard.state_file import read_state, write_state
from tradenet.guard.tunnel_server import TunnelServer
from tradenet.home.joined_groups import Membership
from tradenet.mesh.link_manager import open_mesh

log = logging.getLogger("tradenet")


async def run_guard(membership: Membership, stop: trio.Event, on_ready: Callable[[], None]) -> None:
    """Serve tunnels until `stop` is set."""
    state_dir, credential = membership.state_dir, membership.identity.credential
    gateway = parse_broker_url(membership.broker).gateway_to_guard()
    server = TunnelServer(
        gateway, read_state(state_dir, credential), partial(write_state, state_dir, credential)
    )
    async with open_mesh(
        membership.identity, membership.listen, server.objection, membership.advertise
    ) as mesh:
        mesh.serve(GUARD, server.serve)
        log.info("%s is listening on %s, and guards %s", membership.name, mesh.address, gateway.address)
        on_ready()
        await stop.wait()
