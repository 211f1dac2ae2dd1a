"""What `tradenet run` does for a DataProvider."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import trio

from tradenet.core.group.protocol.members import Role
from tradenet.data.member_directory import DIRECTORY, DirectoryClient, DirectoryServer
from tradenet.data.messages import PROVIDERS
from tradenet.data.provider import Provider
from tradenet.data.registry import from_text
from tradenet.errors import BadInput
from tradenet.home.joined_groups import Membership
from tradenet.mesh.link_manager import open_mesh

log = logging.getLogger("tradenet")


def with_sources(membership: Membership, texts: Sequence[str]) -> Membership:
    """Add the sources of `--source` to the configured ones, and check that the member's role suits them."""
    tables = dict(membership.config.source)
    for recipe in (from_text(text, is_shared=True) for text in texts):
        name = recipe.name if recipe.name not in tables else f"{recipe.name}-{len(tables) + 1}"
        tables[name] = {"kind": recipe.kind, **recipe.options}
    if tables and membership.role not in PROVIDERS:
        raise BadInput(
            f"only providers and managers have sources, and {membership.name} is a {membership.role}"
        )
    if not tables and membership.role == Role.PROVIDER:
        raise BadInput(
            f"{membership.name} has nothing to provide: give --source, "
            f"or add a table [group.{membership.group}.source.NAME] to {membership.home.config_path}"
        )
    return replace(membership, config=replace(membership.config, source=tables))


async def run_provider(membership: Membership, stop: trio.Event, on_ready: Callable[[], None]) -> None:
    """Serve data, and follow the group's directory, until `stop` is set."""
    directory_client = DirectoryClient(membership)
    async with (
        open_mesh(
            membership.identity, membership.listen, directory_client.objection, membership.advertise
        ) as mesh,
        trio.open_nursery() as nursery,
    ):
        directory_server = DirectoryServer(mesh, directory_client.objection, lambda: None)
        mesh.serve(DIRECTORY, directory_server.serve)
        log.info("%s of %s is listening on %s", membership.name, membership.group, mesh.address)
        nursery.start_soon(directory_server.run)
        nursery.start_soon(directory_client.run, mesh)
        nursery.start_soon(Provider(membership, mesh, directory_client.objection, nursery).run)
        on_ready()
        await stop.wait()
        nursery.cancel_scope.cancel()
