"""One connection to a gateway, shared by every request.

Messages leave evenly spaced, in the order in which they were queued, so that no burst can break IB's limit.
"""

from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing, contextmanager
from itertools import count
from typing import TYPE_CHECKING, NoReturn

import trio

from tradenet.brokers.connection_errors import Broken
from tradenet.brokers.ib import error_codes
from tradenet.brokers.ib.data_farms import Farms
from tradenet.brokers.ib.replies import GatewayNotice
from tradenet.brokers.ib.requests import AskTime, StopTicks
from tradenet.brokers.ib.url import IbUrl
from tradenet.data.errors import UnknownSymbol, UpstreamFailure
from tradenet.data.sources.ib import messages as m
from tradenet.data.sources.ib.error_codes import error_of
from tradenet.errors import TradenetError

if TYPE_CHECKING:
    from tradenet.brokers.ib.socket_thread import Conduit

HEARTBEAT_S = 1.1
SILENCE_S = 10
LINE_PATIENCE_S = 10
MAX_REPLIES = 50_000  # To one request.

# After each, a request or a subscription may be lost.
_ENDINGS = frozenset(
    {100, 1300, error_codes.CUT_OFF, error_codes.LINK_BROKEN, error_codes.RESTORED_WITHOUT_DATA}
)
_CONTRACT_FARM_BROKEN, _CONTRACT_FARM_WELL = 2157, 2158


async def converse(url: IbUrl, lines: int, logged_on: Callable[["DataSession"], None]) -> NoReturn:
    """Connect, and serve one `DataSession` until it fails with `UpstreamFailure`."""
    from tradenet.brokers.ib.socket_thread import Conduit, dial  # These import ib_async, which is optional.
    from tradenet.data.sources.ib.codec import DataCodec

    try:
        with (
            await dial(url, None) as connected,
            closing(Conduit(connected, DataCodec(url.client_id))) as link,
        ):
            await DataSession(link, url, lines).run(logged_on)
    except Broken as error:
        raise UpstreamFailure(str(error)) from None


class RequestReplies:
    """The replies to one request."""

    def __init__(self, id: int) -> None:
        self.id = id
        self.is_open = False  # At the gateway, as far as we know.
        self.is_stream = False
        self.is_tap = False  # Its notices are replies, and not errors.
        self._replies: list[m.Reply] = []
        self._error: TradenetError | None = None
        self._has_news = trio.Event()

    async def next(self) -> list[m.Reply]:
        """Wait for at least one reply, and return all that have come since the last time."""
        await self._has_news.wait()
        if self._error is not None:
            raise self._error
        replies, self._replies, self._has_news = self._replies, [], trio.Event()
        return replies

    async def whole(self, patience_s: float) -> list[m.Reply]:
        """Wait for the request's end, and return all its replies.

        Silence is a failure, never an empty answer.
        """
        replies: list[m.Reply] = []
        with trio.move_on_after(patience_s):
            while len(replies) <= MAX_REPLIES:
                replies += await self.next()
                if not self.is_open:
                    return replies
            raise UpstreamFailure(f"the gateway's answer has more than {MAX_REPLIES} parts")
        raise UpstreamFailure(f"the gateway did not answer within {patience_s} s")

    def hear(self, reply: m.Reply) -> None:
        self.is_open = self.is_open and not isinstance(reply, m.RequestEnd)
        self._replies.append(reply)
        self._has_news.set()

    def fail(self, error: TradenetError) -> None:
        self._error = self._error or error
        self.is_open = self.is_open and self.is_stream  # A subscription outlasts some errors.
        self._has_news.set()


class DataSession:
    """Paces one connection's requests, and hands each reply to the request that it answers."""

    def __init__(self, link: "Conduit[m.Request, m.Reply]", url: IbUrl, lines: int) -> None:
        self._lines = lines
        self._link, self._url = link, url
        self._free_lines = trio.Semaphore(lines)
        self._ids = count(1)
        self._calls: dict[int, RequestReplies] = {}
        self._send_queue: deque[tuple[m.Request, trio.Event]] = deque()  # At most two for each id.
        self._is_logged_on = self._is_contract_farm_broken = False
        self._farms = Farms()
        self._heard_s = self._next_write_s = self._next_heartbeat_s = trio.current_time()

    async def run(self, logged_on: Callable[["DataSession"], None]) -> NoReturn:
        while True:
            patience_s = self._write()
            for reply in await self._link.read(patience_s):
                self._heard_s = trio.current_time()
                if isinstance(reply, m.Welcome) and not self._is_logged_on:
                    self._is_logged_on = True
                    self.queue(m.AllowDelayedPrices())
                    logged_on(self)
                self._hear(reply)
            if trio.current_time() - self._heard_s >= SILENCE_S:
                raise UpstreamFailure(f"the gateway was silent for {SILENCE_S} s")

    @contextmanager
    def call(self, stop: Callable[[int], m.Request] | None = None) -> Iterator[RequestReplies]:
        """Reserve a request id, and collect the replies to it.

        `stop` makes the message that withdraws a request which is still open at the end.
        """
        call = RequestReplies(next(self._ids))
        self._calls[call.id] = call
        try:
            yield call
        finally:
            del self._calls[call.id]
            if call.is_open and stop is not None:
                self.queue(stop(call.id))

    async def send(self, call: RequestReplies, request: m.Request) -> None:
        """Send a request, and return when it has left. If this is cancelled before then, it never will."""
        call.is_open, has_left = True, self.queue(request)
        try:
            await has_left.wait()
        finally:
            if not has_left.is_set():
                self.withdraw(request)
                call.is_open = False

    async def ask(self, request: Callable[[int], m.Request], patience_s: float) -> list[m.Reply]:
        with self.call() as call:
            await self.send(call, request(call.id))
            return await call.whole(patience_s)

    @asynccontextmanager
    async def stream(self, request: Callable[[int], m.AskPrices]) -> AsyncIterator[RequestReplies]:
        """Subscribe, on a market data line. A `GatewayTime` among the ticks means that the prices hold."""
        async with self._line():
            with self.call(StopTicks) as call:
                call.is_stream = True
                await self.send(call, request(call.id))
                yield call

    @asynccontextmanager
    async def tap(self) -> AsyncIterator[RequestReplies]:
        """Open a `stream` whose user makes the requests, under ids from `add_id`. A lost farm fails it."""
        async with self._line():
            with self.call() as call:
                call.is_stream = call.is_tap = True
                self._fail_taps_without_farm()
                yield call

    def add_id(self, call: RequestReplies) -> int:
        self._calls[id := next(self._ids)] = call
        return id

    def remove_id(self, id: int) -> None:
        del self._calls[id]

    def queue(self, request: m.Request) -> trio.Event:
        """Queue a request. The event is set when it has left."""
        self._send_queue.append((request, has_left := trio.Event()))
        self._link.wake()
        return has_left

    def withdraw(self, request: m.Request) -> bool:
        """Drop a request if it has yet to leave, and return whether that was so."""
        waiting = next((each for each in self._send_queue if each[0] is request), None)
        if waiting is not None:
            self._send_queue.remove(waiting)
        return waiting is not None

    @asynccontextmanager
    async def _line(self) -> AsyncIterator[None]:
        with trio.move_on_after(LINE_PATIENCE_S) as waiting:
            await self._free_lines.acquire()
        if waiting.cancelled_caught:
            raise UpstreamFailure(f"all {self._lines} of the source's market data lines are in use")
        try:
            yield
        finally:
            self._free_lines.release()

    def _fail_taps_without_farm(self) -> None:
        for call in self._calls.values() if self._farms.broken else ():
            if call.is_tap:
                call.fail(UpstreamFailure(self._farms.outage))

    def _write(self) -> float:
        """Write one message, if its time has come. Return how long there is until the next."""
        now_s = trio.current_time()
        if not self._is_logged_on:
            return HEARTBEAT_S
        if now_s >= self._next_heartbeat_s:
            self._send_queue.appendleft((AskTime(), trio.Event()))
            self._next_heartbeat_s = now_s + HEARTBEAT_S
        if self._send_queue and now_s >= self._next_write_s:
            request, has_left = self._send_queue.popleft()
            self._link.write([request])
            has_left.set()
            self._next_write_s = now_s + 1 / self._url.rate
        return (self._next_write_s if self._send_queue else self._next_heartbeat_s) - now_s

    def _hear(self, reply: m.Reply) -> None:
        if isinstance(reply, GatewayNotice):
            self._on_notice(reply)
        elif isinstance(reply, m.UnreadableReply) and reply.id == m.NO_ID:
            raise UpstreamFailure(reply.why)
        elif isinstance(reply, m.GatewayTime) and not self._farms.broken:
            for call in dict.fromkeys(self._calls.values()):
                if call.is_stream:
                    call.hear(reply)
        elif isinstance(reply, m.UnreadableReply) and reply.id in self._calls:
            self._calls[reply.id].fail(UpstreamFailure(reply.why))
        elif reply.id in self._calls:
            self._calls[reply.id].hear(reply)

    def _on_notice(self, notice: GatewayNotice) -> None:
        if notice.is_client_id_held:
            raise UpstreamFailure(
                f"client id {self._url.client_id} is in use (IB 326); the source needs one of its own"
            )
        if notice.code in _ENDINGS:
            raise UpstreamFailure(str(notice))
        self._farms.hear(notice)
        self._fail_taps_without_farm()
        if notice.code in (_CONTRACT_FARM_BROKEN, _CONTRACT_FARM_WELL):
            self._is_contract_farm_broken = notice.code == _CONTRACT_FARM_BROKEN
        elif notice.id in self._calls and self._calls[notice.id].is_tap:
            self._calls[notice.id].hear(notice)
        elif notice.id in self._calls and (error := error_of(notice)) is not None:
            if isinstance(error, UnknownSymbol) and self._is_contract_farm_broken:
                error = UpstreamFailure(
                    "the gateway cannot reach IB's contract server, so it knows no symbol"
                )
            self._calls[notice.id].fail(error)
