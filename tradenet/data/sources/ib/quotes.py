"""Live quotes, put together from ticks."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import Enum, auto
from functools import partial
from typing import NoReturn

import trio

from tradenet.brokers.ib.replies import Liveness, SizeTick, Tick
from tradenet.data.errors import UpstreamFailure
from tradenet.data.rows import Quote
from tradenet.data.sources.ib import messages as m
from tradenet.data.sources.ib.contracts import find
from tradenet.data.sources.ib.session import DataSession

DELAY = timedelta(minutes=20)  # IB says 15 to 20, and not which. The older is the safer.
FIRST_QUOTE_PATIENCE_S = 12  # IB itself gives a snapshot 11.


class Figure(Enum):
    """One of the numbers that ticks carry."""

    BID = auto()
    ASK = auto()
    LAST = auto()
    CLOSE = auto()
    VOLUME = auto()
    CALL_INTEREST = auto()
    PUT_INTEREST = auto()


_LIVE = {1: Figure.BID, 2: Figure.ASK, 4: Figure.LAST, 8: Figure.VOLUME, 9: Figure.CLOSE}
_DELAYED = {66: Figure.BID, 67: Figure.ASK, 68: Figure.LAST, 74: Figure.VOLUME, 75: Figure.CLOSE}
_FIGURES = _LIVE | _DELAYED | {27: Figure.CALL_INTEREST, 28: Figure.PUT_INTEREST}
_QUOTED = (Figure.BID, Figure.ASK, Figure.LAST)


class Board:
    """The latest figures of one contract. One that IB has said it lacks is None."""

    def __init__(self) -> None:
        self.figures: dict[Figure, Decimal | None] = {}
        self.is_delayed = False

    def hear(self, replies: Iterable[m.Reply]) -> bool:
        """Take some replies. Return whether they change the quote, or show that it still holds."""
        is_news = False
        for reply in replies:
            match reply:
                case Liveness():
                    self._set_delayed(not reply.is_live)
                case Tick(price=value) | SizeTick(size=value) if reply.type in _FIGURES:
                    self._set_delayed(self.is_delayed or reply.type in _DELAYED)
                    is_absent = value is None or value < 0
                    self.figures[_FIGURES[reply.type]] = None if is_absent else value
                    is_news = is_news or _FIGURES[reply.type] in _QUOTED
                case m.GatewayTime():
                    is_news = True
        return is_news and any(figure in self.figures for figure in _QUOTED)

    def price(self, figure: Figure) -> Decimal | None:
        """Return a price, or None. IB says 0 or -1 for no price."""
        return self.figures.get(figure) or None

    def count(self, figure: Figure) -> int | None:
        return None if (value := self.figures.get(figure)) is None else int(value)

    def _set_delayed(self, is_delayed: bool) -> None:
        if self.is_delayed and not is_delayed:
            self.figures.clear()  # Or an old price would pass for a live one.
        self.is_delayed = is_delayed


async def follow(session: DataSession, symbol: str, publish: Callable[[Quote], None]) -> NoReturn:
    contract, board = (await find(session, symbol)).contract, Board()
    async with session.stream(partial(m.AskPrices, contract=contract)) as call:
        with trio.move_on_after(FIRST_QUOTE_PATIENCE_S) as patience:
            while True:
                if board.hear(await call.next()):
                    patience.deadline = float("inf")
                    held = datetime.now(UTC) - (DELAY if board.is_delayed else timedelta())
                    publish(Quote(symbol, held, *map(board.price, _QUOTED)))
    raise UpstreamFailure(f"the gateway gave no quote for {symbol} within {FIRST_QUOTE_PATIENCE_S} s")
