"""Connects a DataRequestor to its group."""

import os
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from typing import NoReturn

import trio

from tradenet.data.errors import NoProvider
from tradenet.data.member_directory import DirectoryClient
from tradenet.data.messages import REQUESTORS
from tradenet.data.provider_client import LOOK_SECONDS, SEARCH_SECONDS, ProviderClient
from tradenet.data.queries import Query
from tradenet.data.result_table import IncomingTable
from tradenet.data.stream_services import News, StreamService, Subject
from tradenet.errors import BadInput, Refused
from tradenet.home.joined_groups import Home
from tradenet.mesh.link_manager import open_mesh


@asynccontextmanager
async def open_requestor_link(
    home: str | os.PathLike[str] | None, group: str | None, options: Mapping[str, object]
) -> AsyncIterator["RequestorLink"]:
    """Join the home's group on the mesh, and yield a link through which to ask it for data."""
    if options:
        raise BadInput(f"{' and '.join(options)} can be set only for a source that is read directly")
    membership = Home.locate(home).membership(group)
    if membership.role not in REQUESTORS:
        raise Refused(f"{membership.name} has the role {membership.role}, which may not ask for data")
    directory_client = DirectoryClient(membership)
    async with (
        open_mesh(membership.identity, None, directory_client.objection) as mesh,
        trio.open_nursery() as nursery,
    ):
        nursery.start_soon(directory_client.run, mesh)
        client = ProviderClient(mesh, nursery, membership.group)
        yield RequestorLink(directory_client, client, membership.group)
        nursery.cancel_scope.cancel()


class RequestorLink:
    """Passes queries and subscriptions to the group's providers, once the group has been reached."""

    def __init__(self, directory_client: DirectoryClient, client: ProviderClient, group: str) -> None:
        self._directory_client, self._client, self._group = directory_client, client, group
        self._began = trio.current_time()

    async def answer(self, query: Query, delivery: IncomingTable) -> None:
        delivery.held_up = f"no member of {self._group} has answered"
        await self._reach_group()
        delivery.held_up = "the provider is silent"
        await self._client.answer(query, delivery)

    async def follow(
        self, stream: StreamService[Subject, News], subject: Subject, publish: Callable[[News], None]
    ) -> NoReturn:
        await self._reach_group()
        await self._client.follow_stream(stream, subject, publish)

    async def _reach_group(self) -> None:
        """Waits briefly for the latest directory, so that a provider revoked since the last is not asked."""
        directory_client = self._directory_client
        while not (directory_client.is_vouched_for and directory_client.links):
            if directory_client.refusal:
                raise Refused(directory_client.refusal)
            if trio.current_time() - self._began >= SEARCH_SECONDS:
                if directory_client.links:
                    return
                if directory_client.has_given_up:
                    raise NoProvider(f"no provider can be found, because no member of {self._group} answers")
            with trio.move_on_after(LOOK_SECONDS):
                await directory_client.changed.park()
