"""Depth: the engine's book as rows by position, sampled like the quotes."""

from collections.abc import Iterator
from itertools import islice

from tradenet.core.market.book import Ladder
from tradenet.core.market.units import to_price, to_quantity
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.tws.faults import GatewayFaults
from tradenet.exchange.tws.market_data import MarketDataRequests
from tradenet.exchange.tws.request_parser import invalid
from tradenet.exchange.tws.session import ClientSession, ClientSessions, DepthLine, Rows
from tradenet.exchange.tws.wire import Code, RequestError, RequestFields, frame

MAX_ROWS = 100  # A side.
INSERT, UPDATE, DELETE = 0, 1, 2
CLIENTS_MAKER, MARKETS_MAKER = "IBKRATS", "NSDQ"


class DepthRequests:
    """Answers the requests for market depth, and updates their subscribers."""

    def __init__(
        self,
        engine: MatchingEngine,
        markets: MarketDataRequests,
        sessions: ClientSessions,
        faults: GatewayFaults,
    ) -> None:
        self._engine, self._markets, self._sessions, self._faults = engine, markets, sessions, faults

    def on_depth(self, session: ClientSession, request: RequestFields) -> None:
        request_id, contract = request.integer(2), self._markets.contract_in(request, 3)
        faults, row_count = self._faults, request.integer(15)
        if row_count < 1:
            raise invalid("Market depth rows requested must be greater than zero.")
        if request_id in session.depths:
            raise RequestError(Code.DUPLICATE_QUOTE_ID, "Duplicate ticker id")
        if not faults.has_depth or not faults.has_live_quotes:
            raise RequestError(Code.NOT_SUBSCRIBED, "Requested market data is not subscribed.")
        if sum(len(each.depths) for each in self._sessions.logged_on().values()) >= faults.max_books:
            text = f"Max number ({faults.max_books}) of market depth requests has been reached"
            raise RequestError(Code.TOO_MANY_BOOKS, text)
        session.depths[request_id] = DepthLine(contract, min(row_count, MAX_ROWS), request.is_set(16))
        self._update(session, request_id)

    def on_cancel(self, session: ClientSession, request: RequestFields) -> None:
        """End a subscription. As at IB, the request must say whether the depth is smart."""
        request_id = request.integer(2)
        if request_id not in session.depths or session.depths[request_id].is_smart != request.is_set(3):
            text = f"Can't find the subscribed market depth with tickerId:{request_id}"
            raise RequestError(Code.UNKNOWN_BOOK_ID, text)
        del session.depths[request_id]

    def sample(self, session: ClientSession) -> None:
        for request_id in session.depths:
            self._update(session, request_id)

    def reset(self) -> None:
        """Tell subscribers that depth is reset. Every book is then sent again, from its first row."""
        for session in self._sessions.all:
            for request_id, line in session.depths.items():
                session.notify(Code.BOOK_RESET, "Market depth data has been RESET.", request_id)
                line.sent.clear()

    def halt(self) -> None:
        for session in self._sessions.all:
            for request_id in session.depths:
                session.notify(Code.BOOK_HALTED, "Market depth data has been HALTED.", request_id)
            session.depths.clear()

    def _update(self, session: ClientSession, request_id: int) -> None:
        if self._faults.outage is not None:
            return
        line = session.depths[request_id]
        book = self._engine.book(line.contract.market)
        for is_bid in (True, False):
            rows = dict(islice(_rows(book.side(is_bid), line.is_smart), line.row_count))
            for position, operation, (price, maker), size in _edits(line.sent.get(is_bid, {}), rows):
                edit = (operation, int(is_bid), to_price(price), to_quantity(size))
                if line.is_smart:
                    session.send(frame(13, 1, request_id, position, maker, *edit, True))
                else:
                    session.send(frame(12, 1, request_id, position, *edit))
            line.sent[is_bid] = rows


def _rows(ladder: Ladder, is_smart: bool) -> Iterator[tuple[tuple[int, str], int]]:
    """The rows of one side, best first.

    Smart depth shows the clients' orders apart from the market's, as two market makers at one price.
    """
    for level in ladder:
        clients = sum(order.size for order in level if order.id > 0) if is_smart else 0
        for maker, size in ((MARKETS_MAKER, level.volume - clients), (CLIENTS_MAKER, clients)):
            if size:
                yield (level.price, maker), size


def _edits(before: Rows, after: Rows) -> Iterator[tuple[int, int, tuple[int, str], int]]:
    """The deletions, insertions and updates that turn `before` into `after`.

    Rows that stay keep their order, so once the others are deleted each position is the final one.
    """
    for position, name in reversed(list(enumerate(before))):
        if name not in after:
            yield position, DELETE, name, 0
    for position, (name, size) in enumerate(after.items()):
        if before.get(name) != size:
            yield position, UPDATE if name in before else INSERT, name, size
