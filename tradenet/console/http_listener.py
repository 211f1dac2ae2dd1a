"""Accepts HTTP connections, and serves each with Hypercorn.

Hypercorn's own accept loop has no bound on connections, no way to drop a stalled reader, and ends with
the first error in any of them. So this accepts, and hands each connection to its protocol server.
"""

import logging
from dataclasses import dataclass, field
from typing import Any, NoReturn, cast

import trio
from hypercorn.app_wrappers import ASGIWrapper
from hypercorn.config import Config
from hypercorn.trio.tcp_server import TCPServer
from hypercorn.trio.worker_context import WorkerContext
from starlette.types import ASGIApp, Scope

from tradenet.console.allowed_origins import Site
from tradenet.errors import BadInput, first_of
from tradenet.mesh.host_port import format_address

MAX_CONNECTIONS = 200
MAX_HEADER_BYTES = 16_384
PROGRESS_SECONDS = 30  # For a handshake, a request with its answer, or one event of a stream.

log = logging.getLogger(__name__)


@dataclass(eq=False)
class HttpConnection:
    """One connection's deadline, and whether it has authenticated."""

    life: trio.CancelScope = field(default_factory=trio.CancelScope)
    is_trusted: bool = False  # It has shown a valid credential.

    @staticmethod
    def of(scope: Scope) -> "HttpConnection":
        return cast(HttpConnection, scope["state"]["connection"])

    def prolong(self) -> None:
        """Put off the deadline, since the connection has made progress."""
        self.life.deadline = trio.current_time() + PROGRESS_SECONDS


async def open_listeners(site: Site) -> list[trio.SocketListener]:
    host = "127.0.0.1" if site.host == "localhost" else site.host
    try:
        return list(await trio.open_tcp_listeners(site.port, host=host))
    except (OSError, ExceptionGroup) as error:
        cause = getattr(first_of(error), "strerror", None) or first_of(error)
        raise BadInput(f"cannot listen on {format_address(site.host, site.port)}: {cause}") from None


class HttpListener:
    """Serves the application on a bounded number of connections, and drops those that stall."""

    def __init__(self, app: ASGIApp, site: Site) -> None:
        self._app, self._tls = ASGIWrapper(cast(Any, app)), site.tls
        self._connections: set[HttpConnection] = set()
        self._config = config = Config()
        config.errorlog = log
        config.include_server_header = False
        config.h11_max_incomplete_size = config.h2_max_header_list_size = MAX_HEADER_BYTES
        config.h2_max_concurrent_streams = 8

    async def run(self, listeners: list[trio.SocketListener]) -> NoReturn:
        await trio.serve_listeners(self._attend, listeners)

    async def _attend(self, stream: trio.SocketStream) -> None:
        connection = self._admit()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._speak, stream, connection)
            try:
                with connection.life:
                    await trio.sleep_forever()
            finally:
                self._connections.discard(connection)
                stream.socket.close()  # Hypercorn shields its writes from cancellation.
                nursery.cancel_scope.cancel()

    def _admit(self) -> HttpConnection:
        """Register a new connection. At the bound, drop the idlest, the unauthenticated first.

        So strangers cannot keep a device out.
        """
        if len(self._connections) >= MAX_CONNECTIONS:
            idlest = min(self._connections, key=lambda each: (each.is_trusted, each.life.deadline))
            self._connections.remove(idlest)
            idlest.life.cancel()
        connection = HttpConnection()
        connection.prolong()
        self._connections.add(connection)
        return connection

    async def _speak(self, stream: trio.SocketStream, connection: HttpConnection) -> None:
        wire: Any = stream
        if self._tls is not None:
            wire = trio.SSLStream(stream, self._tls, server_side=True, https_compatible=True)
        state: Any = {"connection": connection}
        try:
            await TCPServer(self._app, self._config, WorkerContext(None), state, wire).run()
        except Exception as error:
            log.debug("a connection ended with %r", first_of(error))
        finally:
            connection.life.cancel()
