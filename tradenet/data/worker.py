"""The process in which a provider's sources run, and what it says to its parent.

A daemon may be the Queen. Parsing a large file would hold her interpreter for seconds, and a library or a
user's own source may hang, leak or crash. So sources run here, and all that the daemon handles is finished
pages in a file. This process ends when its sockets close, however its parent has ended.
"""

import os
import socket
import sys
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import trio
from msgspec import Struct, field

from tradenet import logs
from tradenet.data import messages as m
from tradenet.data.errors import UpstreamFailure
from tradenet.data.live_feed_transport import FeedServer
from tradenet.data.queries import Query
from tradenet.data.registry import SourceRecipe, make
from tradenet.data.row_pages import Page, chained
from tradenet.data.source_chain import SourceChain
from tradenet.data.stream_services import STREAMS
from tradenet.errors import BadInput, TradenetError
from tradenet.mesh.child_process_link import local_link
from tradenet.mesh.link import Link, LinkClosed

MAX_MESSAGE_BYTES = 8 << 20


class StartWorker(Struct, frozen=True, tag="Start"):
    """The daemon's first message: which sources to make, and how to run."""

    recipes: list[SourceRecipe]
    niceness: int
    voice: logs.LogStyle = field(
        default_factory=logs.current_style.get
    )  # Of the daemon's task, whose stderr it shares.


class Ready(Struct, frozen=True, tag="Ready"):
    """The sources have been made, and offer these services."""

    services: frozenset[str]


class Fetch(Struct, frozen=True, tag="Fetch"):
    """Asks the worker to answer a query into a file."""

    query: Query
    path: str  # Where to write the pages, end to end. It also names the answer.


class Extent(Struct, frozen=True, array_like=True):
    """The size and the digest of one page in an answer's file."""

    rows: int
    size_bytes: int
    digest: bytes  # See `row_pages.chained`.


class Fetched(Struct, frozen=True, tag="Fetched"):
    """An answer has been written whole to its file."""

    path: str
    extents: list[Extent]
    source: str
    notes: list[str]
    ttl_seconds: float


class Failed(Struct, frozen=True, tag="Failed"):
    """A fetch, or the start, has failed."""

    path: str  # Empty if it is `StartWorker` that failed.
    failure: m.Failure


Order = StartWorker | Fetch
Outcome = Ready | Fetched | Failed


async def _work(stack: ExitStack, orders_socket: socket.socket, *feed_sockets: socket.socket) -> None:
    orders = local_link(orders_socket, "the daemon", Order, MAX_MESSAGE_BYTES)
    feeds = {
        stream: local_link(sock, "the daemon", m.DATA[stream.service].asks, m.MAX_LATEST_BYTES)
        for stream, sock in zip(STREAMS, feed_sockets, strict=True)
    }
    async with trio.open_nursery() as nursery:
        for link in (orders, *feeds.values()):
            nursery.start_soon(link.run)
        [start] = await orders.receive()
        stack.enter_context(logs.to_stderr(start.voice, prefix="sources: ", may_block=True))
        os.nice(start.niceness)
        try:
            chain = SourceChain({recipe.name: make(recipe) for recipe in start.recipes})
        except BadInput as fault:
            orders.send(Failed("", m.Failure.of(fault)))
            chain = SourceChain({})
        else:
            orders.send(Ready(chain.services))
        nursery.start_soon(chain.run)
        for stream, link in feeds.items():
            nursery.start_soon(FeedServer(stream, link, partial(chain.follow, stream)).run)
        with suppress(LinkClosed):
            while True:
                for fetch in await orders.receive():
                    nursery.start_soon(_fetch, chain, fetch, orders)
        os._exit(0)  # A source's threads may never end.


async def _fetch(chain: SourceChain, fetch: Fetch, orders: Link) -> None:
    extents: list[Extent] = []
    path = Path(fetch.path)

    def write(number: int, page: Page) -> None:
        del extents[number:]
        try:
            path.parent.mkdir(mode=0o700, exist_ok=True)
            with path.open("ab" if number else "wb") as file:
                file.write(page.body)
        except OSError as error:
            raise UpstreamFailure(f"the provider cannot write to its cache: {error.strerror}") from None
        extents.append(
            Extent(page.rows, len(page.body), chained(extents[-1].digest if number else b"", page))
        )

    try:
        origin = await chain.answer(fetch.query, write)
    except TradenetError as error:
        orders.send(Failed(fetch.path, m.Failure.of(error)))
    else:
        orders.send(Fetched(fetch.path, extents, origin.source, origin.notes, origin.ttl_seconds))


def main() -> None:
    with ExitStack() as stack:
        try:
            trio.run(_work, stack, *(socket.socket(fileno=int(descriptor)) for descriptor in sys.argv[1:]))
        except* LinkClosed:
            os._exit(0)


if __name__ == "__main__":
    main()
