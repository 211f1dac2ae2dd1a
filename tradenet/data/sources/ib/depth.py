"""Live books, by the adapter's own `DepthWatch`. What it would wait out ends the feed here."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NoReturn

import trio
from msgspec.structs import replace

from tradenet.brokers.ib.depth_watch import DepthView, DepthWatch, stop_of
from tradenet.brokers.ib.replies import DepthReply
from tradenet.brokers.ib.requests import AskDepth, AskTicks
from tradenet.core.trading.timing import Clock
from tradenet.data.errors import UpstreamFailure
from tradenet.data.rows import Book
from tradenet.data.sources.ib import messages as m
from tradenet.data.sources.ib.contracts import find
from tradenet.data.sources.ib.quotes import FIRST_QUOTE_PATIENCE_S
from tradenet.data.sources.ib.session import DataSession, RequestReplies

log = logging.getLogger(__name__)


class _DepthLine:
    """The `DepthChannel` through which a watch uses the source's session."""

    def __init__(self, session: DataSession, call: RequestReplies, name: str) -> None:
        self._session, self._call, self._name = session, call, name
        self._warned: set[str] = set()

    def new_id(self) -> int:
        return self._session.add_id(self._call)

    def ask(self, request: AskDepth | AskTicks) -> None:
        self._session.queue(request)

    def stop(self, request: AskDepth | AskTicks) -> None:
        self.forget(request)
        if not self._session.withdraw(request):
            self._session.queue(stop_of(request))

    def forget(self, request: AskDepth | AskTicks) -> None:
        self._session.remove_id(request.id)

    def warn(self, text: str) -> None:
        if (gist := text.partition("(")[0]) not in self._warned:
            self._warned.add(gist)
            log.warning("the book of %s: %s", self._name, text)


async def follow(session: DataSession, symbol: str, venue: str, publish: Callable[[Book], None]) -> NoReturn:
    name = f"{symbol.partition('@')[0]}@{venue}" if venue else symbol
    contract, clock = (await find(session, name)).contract, Clock(0)
    async with session.tap() as call:
        clock.now_ms = _now_ms()
        watch = DepthWatch(
            replace(contract, exchange=venue or contract.exchange), _DepthLine(session, call, name), clock
        )
        try:
            view = watch.look()
            with trio.move_on_after(FIRST_QUOTE_PATIENCE_S) as patience:
                while True:
                    replies = await call.next()
                    clock.now_ms = _now_ms()
                    news = _digest(watch, replies)
                    view = news or view
                    if view is not None and (news or m.GatewayTime() in replies):
                        patience.deadline = float("inf")
                        levels = tuple(view.bids.items()), tuple(view.asks.items())
                        publish(Book(symbol, venue, datetime.now(UTC), *levels, news.trades if news else ()))
        finally:
            watch.stop()
    raise UpstreamFailure(f"the gateway gave no book of {name} within {FIRST_QUOTE_PATIENCE_S} s")


def _digest(watch: DepthWatch, replies: list[m.Reply]) -> DepthView | None:
    for reply in replies:
        if isinstance(reply, DepthReply):
            watch.hear(reply)
    if (loss := watch.take_loss()) is not None:
        raise UpstreamFailure(loss.reason)
    return watch.look()


def _now_ms() -> int:
    return int(trio.current_time() * 1000)
