"""One connection to a gateway, served by an asyncio thread of its own.

The thread owns the library and the socket, and keeps the decoding of a day's orders off trio's loop. Only
immutable requests and replies cross over. Both end with the connection, so nothing can outlive it in a queue.
"""

import asyncio
import socket
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Generic

import trio

from tradenet.brokers.connection_errors import Broken, describe
from tradenet.brokers.ib.codec import Codec
from tradenet.brokers.ib.framing import Framing, NotAGateway, Q, R
from tradenet.brokers.ib.replies import Reply
from tradenet.brokers.ib.requests import Request
from tradenet.brokers.ib.url import IbUrl
from tradenet.brokers.port import Tunnel

CONNECT_TIMEOUT_S = 5
READ_BYTES = 64 * 1024
MAX_UNREAD_BATCHES = 64
MAX_BACKLOG_BYTES = 1024 * 1024


async def dial(url: IbUrl, tunnel: Tunnel | None) -> socket.socket:
    """Connect to the gateway, directly or through a guard, or raise `Broken`."""
    why = f"no answer within {CONNECT_TIMEOUT_S} s"
    with trio.move_on_after(CONNECT_TIMEOUT_S):
        try:
            if tunnel is not None:
                return await tunnel.connect()
            return socket.socket(fileno=(await trio.open_tcp_stream(url.host, url.port)).socket.detach())
        except OSError as error:
            why = describe(error)
    raise Broken(f"cannot connect to {url.address}: {why}")


class Conduit(Generic[Q, R]):
    """Carries requests and replies between trio and the socket's thread. Its public methods are for trio."""

    def __init__(self, connected: socket.socket, codec: Framing[Q, R]) -> None:
        self._socket = connected
        self._token = trio.lowlevel.current_trio_token()
        self._unread: deque[list[R] | Exception] = deque()
        self._woken = trio.Event()
        self._loop = asyncio.new_event_loop()
        self._codec = codec
        self._room = asyncio.Semaphore(MAX_UNREAD_BATCHES)
        self._writer: asyncio.StreamWriter | None = None
        self._task = self._loop.create_task(self._serve(connected.dup()))
        threading.Thread(target=self._run, name="tradenet-ib", daemon=True).start()

    def write(self, requests: Sequence[Q]) -> None:
        if requests:
            self._post(lambda: self._write(requests))

    async def read(self, patience_s: float) -> list[R]:
        """Return the next replies, or none after `patience_s` or `wake`. Raises `Broken`."""
        await trio.lowlevel.checkpoint()
        if not self._unread:
            with trio.move_on_after(patience_s):
                await self._woken.wait()
        self._woken = trio.Event()
        if not self._unread:
            return []
        batch = self._unread.popleft()
        if isinstance(batch, Exception):
            raise batch
        self._post(self._room.release)
        return batch

    def wake(self) -> None:
        self._woken.set()

    def close(self) -> None:
        """Close the connection.

        When this returns, the thread can write nothing more, whatever it was doing.
        """
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        self._post(self._abort)

    def _post(self, call: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # The thread has ended, and `read` will say why.
            self._loop.call_soon_threadsafe(call)

    def _arrive(self, batch: list[R] | Exception) -> None:
        self._unread.append(batch)
        self._woken.set()

    # The rest runs in the asyncio thread.

    def _run(self) -> None:
        try:
            with suppress(asyncio.CancelledError):
                self._loop.run_until_complete(self._task)
            self._loop.run_until_complete(asyncio.sleep(0))  # The transport closes its socket a turn later.
        finally:
            self._loop.close()

    async def _serve(self, connected: socket.socket) -> None:
        try:
            reader, self._writer = await asyncio.open_connection(sock=connected)
            self._write(())
            while data := await reader.read(READ_BYTES):
                replies = self._codec.decode(data)
                self._write(())
                await self._room.acquire()
                self._hand_over(replies)
            self._fail(Broken("the gateway closed the connection"))
        except OSError as error:
            self._fail(Broken(f"the connection to the gateway broke: {describe(error)}"))
        except NotAGateway as error:
            self._fail(Broken(f"this is no gateway of Interactive Brokers: {error}"))
        except Exception as error:
            self._fail(error)
        finally:
            if self._writer is None:
                connected.close()

    def _write(self, requests: Sequence[Q]) -> None:
        if self._writer is None or self._writer.is_closing():
            return
        try:
            for request in requests:
                self._codec.encode(request)
            self._writer.write(self._codec.take_output())
            if self._writer.transport.get_write_buffer_size() > MAX_BACKLOG_BYTES:
                raise Broken(f"the gateway has left more than {MAX_BACKLOG_BYTES} bytes unread")
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self._hand_over(error)
        self._abort()

    def _abort(self) -> None:
        if self._writer is not None and not self._writer.is_closing():
            self._writer.transport.abort()
        if self._writer is not None:
            self._task.cancel()

    def _hand_over(self, batch: list[R] | Exception) -> None:
        with suppress(trio.RunFinishedError):
            self._token.run_sync_soon(self._arrive, batch)


class GatewayLink(Conduit[Request, Reply]):
    """The `Conduit` of a connection that trades."""

    def __init__(self, connected: socket.socket, client_id: int) -> None:
        super().__init__(connected, Codec(client_id))
