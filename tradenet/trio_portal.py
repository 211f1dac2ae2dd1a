"""Lets blocking code use an asynchronous connection.

The connection lives in a trio thread of its own, so it carries on while the caller does other things.
"""

import atexit
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, contextmanager, suppress
from typing import Generic, Self, TypeVar

import trio

from tradenet.errors import BadInput, Unreachable

Inner = TypeVar("Inner")
Value = TypeVar("Value")


class Portal(Generic[Inner]):
    """The base of the blocking clients. It holds `connect()` open in a thread, and runs calls there."""

    _inner: Inner
    _nursery: trio.Nursery
    _token: trio.lowlevel.TrioToken

    def __init__(self, connect: Callable[[], AbstractAsyncContextManager[Inner]]) -> None:
        self._connect = connect
        self._is_closed = False
        self._abandon = trio.CancelScope()
        self._ended: Future[None] = Future()
        started: Future[None] = Future()
        self._thread = threading.Thread(None, self._run, "tradenet", (started,), daemon=True)
        self._thread.start()
        started.result()
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            self._soon(self._abandon.cancel)
        self.close()

    def close(self) -> None:
        """Close the connection, once it has finished whatever was submitted."""
        atexit.unregister(self.close)
        self._soon(self._nursery.cancel_scope.cancel)
        self._ended.result()

    @contextmanager
    def _follow(self, block: AbstractAsyncContextManager[AsyncIterator[Value]]) -> Iterator[Iterator[Value]]:
        """Turn an asynchronous stream into a blocking iterator.

        `block` must open no cancel scope, since one task enters it and another leaves it.
        """
        items = self._call(block.__aenter__)
        try:
            yield iter(lambda: self._call(items.__anext__), None)
        finally:
            with suppress(BadInput, Unreachable):  # The connection is closed already.
                self._call(lambda: block.__aexit__(None, None, None))

    def _run(self, started: Future[None]) -> None:
        try:
            trio.run(self._serve, started)
        except BaseException as error:
            (self._ended if started.done() else started).set_exception(error)
        else:
            self._ended.set_result(None)

    async def _serve(self, started: Future[None]) -> None:
        with self._abandon:
            async with self._connect() as self._inner, trio.open_nursery() as self._nursery:
                self._token = trio.lowlevel.current_trio_token()
                started.set_result(None)
                try:
                    await trio.sleep_forever()
                finally:
                    self._is_closed = True

    def _call(self, work: Callable[[], Awaitable[Value]]) -> Value:
        """Run `work` in the connection's thread, and wait for its result."""
        future: Future[Value] = Future()
        scope = trio.CancelScope()

        def start() -> None:
            if self._is_closed:
                future.set_exception(BadInput("the connection is closed"))
            else:
                self._nursery.start_soon(_fulfil, future, scope, work)

        if threading.current_thread() is self._thread:
            raise BadInput("a future's callback runs in the connection's thread, and cannot wait for it")
        if not self._soon(start):
            raise BadInput("the connection is closed")
        try:
            return future.result()
        finally:
            if not future.done():  # Interrupted.
                self._soon(scope.cancel)

    def _soon(self, action: Callable[[], None]) -> bool:
        """Schedule `action` in the connection's thread. Returns False if that thread has ended."""
        try:
            self._token.run_sync_soon(action)
        except trio.RunFinishedError:
            return False
        return True


async def _fulfil(
    future: Future[Value], scope: trio.CancelScope, work: Callable[[], Awaitable[Value]]
) -> None:
    try:
        with scope:
            future.set_result(await work())
    except Exception as error:
        future.set_exception(error)
    finally:
        if not future.done():
            future.set_exception(Unreachable("the connection was closed before an answer came"))
