"""A read-only HTTP server that shares its thread with the orders, and so rations itself.

It takes one request a connection, and connections at a set pace. When it is full the oldest gives way, so
idle clients cannot fail a health check. A page is served again until a multiple of what it cost has passed.
"""

import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import NamedTuple, NoReturn

import h11
import trio

from tradenet.mesh.tcp import accept

MAX_CONNECTIONS = 16
MAX_REQUEST_BYTES = 16 << 10
CONNECTION_SECONDS = 5
PAUSE_SECONDS = 0.02  # After each connection taken.
READ_PAUSE_SECONDS = 0.1  # After each piece of a request that is not whole yet.
REUSE_FACTOR = 50


class HttpResponse(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes


class HttpServer:
    """Answers GET and HEAD for a fixed set of paths, each with the function that makes its page."""

    def __init__(self, listener: socket.socket, pages: Mapping[str, Callable[[], HttpResponse]]) -> None:
        self._listener, self._pages = listener, pages
        self._made: dict[str, tuple[float, HttpResponse]] = {}  # With the time until which it serves.
        self._connections: list[trio.CancelScope] = []

    async def run(self) -> NoReturn:
        async with trio.open_nursery() as nursery:
            while True:
                connection = await accept(self._listener)
                if len(self._connections) >= MAX_CONNECTIONS:
                    self._connections[0].cancel()
                nursery.start_soon(self._serve, connection)
                await trio.sleep(PAUSE_SECONDS)

    async def _serve(self, connection: socket.socket) -> None:
        scope = trio.move_on_after(CONNECTION_SECONDS)
        self._connections.append(scope)
        try:
            with scope, connection, suppress(OSError, trio.BrokenResourceError):
                async with trio.SocketStream(trio.socket.from_stdlib_socket(connection)) as stream:
                    await self._converse(stream)
        finally:
            self._connections.remove(scope)

    async def _converse(self, stream: trio.SocketStream) -> None:
        http, method = h11.Connection(h11.SERVER, MAX_REQUEST_BYTES), b""
        try:
            http.receive_data(await stream.receive_some(MAX_REQUEST_BYTES))
            while (request := http.next_event()) is h11.NEED_DATA:
                await trio.sleep(READ_PAUSE_SECONDS)
                http.receive_data(await stream.receive_some(MAX_REQUEST_BYTES))
        except h11.RemoteProtocolError as error:
            page = _refusal(HTTPStatus(error.error_status_hint))
        else:
            if not isinstance(request, h11.Request):
                return
            method = request.method
            page = self._page(method, request.target.partition(b"?")[0].decode())
        headers = [
            ("Content-Type", page.content_type),
            ("Content-Length", str(len(page.body))),
            ("Allow", "GET, HEAD"),
            ("Connection", "close"),
        ]
        head = http.send(h11.Response(status_code=page.status, reason=page.status.phrase, headers=headers))
        await stream.send_all(head if method == b"HEAD" else head + page.body)

    def _page(self, method: bytes, path: str) -> HttpResponse:
        if path not in self._pages:
            return _refusal(HTTPStatus.NOT_FOUND)
        if method not in (b"GET", b"HEAD"):
            return _refusal(HTTPStatus.METHOD_NOT_ALLOWED)
        began = trio.current_time()
        if path not in self._made or began >= self._made[path][0]:
            page = self._pages[path]()
            self._made[path] = began + min(REUSE_FACTOR * (trio.current_time() - began), 1), page
        return self._made[path][1]


def _refusal(status: HTTPStatus) -> HttpResponse:
    return HttpResponse(status, "text/plain", f"{status.phrase}\n".encode())
