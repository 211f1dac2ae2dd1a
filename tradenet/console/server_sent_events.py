"""Streams the `GroupView` as server-sent events.

Nothing is queued for a reader: each write is what it lacks by then.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress

import msgspec
import trio
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from tradenet.console.group_view import GroupView
from tradenet.console.http_listener import HttpConnection
from tradenet.console.http_messages import HttpRefusal
from tradenet.errors import TradenetError

MAX_STREAMS = 32
HEARTBEAT_SECONDS = 2
GAP_SECONDS = 0.05
SNAPSHOT_GAP_SECONDS = 0.25

_HEADERS = [(b"content-type", b"text/event-stream"), (b"x-accel-buffering", b"no")]


class Reader:
    """What one stream has been told."""

    def __init__(self, view: GroupView) -> None:
        self._view, self._revision = view, -1
        self._told: dict[str, object] = {}

    def news(self) -> dict[str, object]:
        """The events that bring this stream up to date, by name."""
        view, blotter = self._view, self._view.blotter
        events: dict[str, object] = {}
        if (changes := blotter.since(self._revision)) is None:
            orders, omitted = blotter.selection()
            events["snapshot"] = {"orders": [order.as_json() for order in orders], "omitted": omitted}
        elif changes:
            events["orders"] = {"orders": [order.as_json() for order in changes]}
        self._revision = blotter.revision
        status, trouble, account = view.status.value, view.status.trouble, view.account.value
        facts = {
            "status": {
                "live": view.is_live,
                "status": status and status.as_json(),
                "error": trouble and str(trouble),
            },
            "account": account and account.as_json(),
        }
        events |= {name: fact for name, fact in facts.items() if fact != self._told.get(name)}
        self._told = dict(facts)
        return events


class EventStream(Response):
    """The response of `/api/events`. It goes on until the reader leaves or `is_allowed` turns false."""

    def __init__(self, view: GroupView, is_allowed: Callable[[], bool]) -> None:
        self._view, self._is_allowed = view, is_allowed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._view.viewers >= MAX_STREAMS:
            raise HttpRefusal(503, f"{MAX_STREAMS} streams are open already")

        async def write(events: dict[str, object]) -> None:
            body = b"".join(_encode(name, data) for name, data in events.items())
            await send({"type": "http.response.body", "body": body, "more_body": True})
            HttpConnection.of(scope).prolong()

        async def tell() -> None:
            await self._tell(write)
            await send({"type": "http.response.body"})

        with self._view.looking():
            await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
            async with trio.open_nursery() as nursery:
                nursery.start_soon(tell)
                while (await receive())["type"] != "http.disconnect":
                    pass
                nursery.cancel_scope.cancel()

    async def _tell(self, write: Callable[[dict[str, object]], Awaitable[None]]) -> None:
        with suppress(TradenetError):  # The status may be from when somebody last looked.
            await self._view.status.get()
        reader, due = Reader(self._view), trio.current_time()
        while self._is_allowed():
            events = reader.news()
            if events or trio.current_time() >= due:
                await write(events or {"heartbeat": {}})
                due = trio.current_time() + HEARTBEAT_SECONDS
                await trio.sleep(SNAPSHOT_GAP_SECONDS if "snapshot" in events else GAP_SECONDS)
            else:
                with trio.move_on_at(due):
                    await self._view.changed()
        await write({"revoked": {}})


def _encode(name: str, data: object) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), msgspec.json.encode(data))
