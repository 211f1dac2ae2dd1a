"""Contract details, tick rules and quotes."""

from decimal import Decimal
from itertools import chain
from zlib import crc32

from tradenet.core.fix.times import Now
from tradenet.core.market.units import to_ticks
from tradenet.core.trading.values import ZERO
from tradenet.errors import BadInput
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import TopOfBook, Touch
from tradenet.exchange.tws import replies
from tradenet.exchange.tws.contracts import (
    MARKET_RULES,
    ContractQuery,
    ContractTable,
    SimulatedContract,
    no_such_contract,
)
from tradenet.exchange.tws.faults import GatewayFaults
from tradenet.exchange.tws.request_parser import invalid
from tradenet.exchange.tws.session import ClientSession, QuoteLine
from tradenet.exchange.tws.wire import Code, RequestError, RequestFields, frame, utc

MAX_QUOTE_LINES = 100
OPENING_PRICE = 100
NO_PRICE = Decimal(-1)
BID, ASK, LAST = 1, 2, 4
VOLUME, CLOSE = 8, 9
OPEN_INTEREST = {"C": 27, "P": 28}
OPEN_INTEREST_WANTED = "101"  # A generic tick.
LIVE, DELAYED = 1, 3
DELAYED_TYPES = {BID: 66, ASK: 67, LAST: 68, VOLUME: 74, CLOSE: 75}


class MarketDataRequests:
    """Answers the requests for contract details, tick rules and quotes, and updates subscribers."""

    def __init__(self, engine: MatchingEngine, faults: GatewayFaults, now: Now) -> None:
        self.now = now
        self.today = utc(now.wall_ms).date()
        self.closes: dict[SimulatedContract, Decimal] = {}  # The previous day's last prices.
        self.most_lines = 0  # That one client has had at once.
        self._engine = engine
        self._faults = faults
        self._contract_table = ContractTable()
        self._opened: set[SimulatedContract] = set()

    def open(self, query: ContractQuery) -> SimulatedContract:
        """Find the one contract that is meant, and open its market on the engine."""
        contract = self.find(query)
        try:
            self._engine.enlist(contract.market, to_ticks(contract.market_step))
        except BadInput as error:
            raise RequestError(Code.FAILED, str(error)) from None
        self._opened.add(contract)
        return contract

    def price(self, contract: SimulatedContract) -> Decimal | None:
        return self._engine.quote(contract.market).last

    def start_day(self) -> None:
        self.today = utc(self.now.wall_ms).date()
        self.closes = {each: price for each in self._opened if (price := self.price(each)) is not None}

    def find(self, query: ContractQuery) -> SimulatedContract:
        """Find the one contract that is meant, without opening a market."""
        return self._contract_table.resolve(query, self.today)

    def contract_in(self, request: RequestFields, start: int) -> SimulatedContract:
        return self.open(self._query(request, start))

    def on_details(self, session: ClientSession, request: RequestFields) -> None:
        request_id, query = request.integer(2), self._query(request, 3)
        for contract in self._contract_table.search(query, self.today):
            exchange = query.exchange or contract.exchanges[0]
            day, zone = f"{self.today:%Y%m%d}", self._faults.time_zone
            session.send(replies.contract_details(request_id, contract, exchange, day, zone))
        session.send(frame(52, 1, request_id))

    def on_rule(self, session: ClientSession, request: RequestFields) -> None:
        rule_id = request.integer(1)
        if (rule := MARKET_RULES.get(rule_id)) is None:
            raise RequestError(Code.FAILED, f"Market rule with id = {rule_id} is missing")
        session.send(frame(93, rule_id, len(rule), *chain(*rule)))

    def on_quotes(self, session: ClientSession, request: RequestFields) -> None:
        request_id, contract, is_snapshot = (
            request.integer(2),
            self.contract_in(request, 3),
            request.is_set(17),
        )
        if request_id in session.quotes:
            raise RequestError(Code.DUPLICATE_QUOTE_ID, "Duplicate ticker id")
        if len(session.quotes) >= MAX_QUOTE_LINES or self._faults.next_quote_refusals:
            self._faults.next_quote_refusals = max(self._faults.next_quote_refusals - 1, 0)
            raise RequestError(Code.TOO_MANY_QUOTES, "Max number of tickers has been reached")
        if is_snapshot and request.is_set(16):
            raise invalid("Snapshot market data subscription is not applicable to generic ticks")
        self._announce_type(session, request_id)
        delay_ms = 0 if is_snapshot else self._faults.first_tick_delay_ms
        session.quotes[request_id] = QuoteLine(contract, self.now.monotonic_ms + delay_ms)
        self.most_lines = max(self.most_lines, len(session.quotes))
        self._update(session, request_id)
        if contract.right:
            self._send_statistics(session, request_id, contract, request[16].split(","))
        if is_snapshot:
            del session.quotes[request_id]
            session.send(frame(57, 1, request_id))

    def on_cancel_quotes(self, session: ClientSession, request: RequestFields) -> None:
        if session.quotes.pop(request.integer(2), None) is None:
            raise RequestError(Code.UNKNOWN_QUOTE_ID, f"Can't find EId with tickerId:{request.integer(2)}")

    def on_quote_type(self, session: ClientSession, request: RequestFields) -> None:
        session.takes_delayed_quotes = request.integer(2) >= DELAYED

    def sample(self, session: ClientSession) -> None:
        for request_id in session.quotes:
            self._update(session, request_id)

    def _query(self, request: RequestFields, start: int) -> ContractQuery:
        if self._faults.outage is not None and self._faults.outage.hides_contracts:
            raise no_such_contract()
        return ContractQuery.read(request, start)

    def _announce_type(self, session: ClientSession, request_id: int) -> None:
        if not self._faults.has_live_quotes:
            text = "Requested market data is not subscribed."
            if not session.takes_delayed_quotes:
                raise RequestError(Code.NOT_SUBSCRIBED, text)
            if not self._faults.has_delayed_quotes:
                raise RequestError(Code.NO_DELAYED, f"{text} Delayed market data is not enabled.")
            session.notify(Code.DELAYED, f"{text} Displaying delayed market data.", request_id)
        session.send(frame(58, 1, request_id, LIVE if self._faults.has_live_quotes else DELAYED))

    def _send_statistics(
        self, session: ClientSession, request_id: int, option: SimulatedContract, more: list[str]
    ) -> None:
        """Send an option's close, volume and open interest, which are made up.

        As at IB, the open interest of the other right is given too, as 0.
        """
        volume, open_interest = divmod(crc32(option.market.encode()) % 10**7, 10**4)
        if option not in self.closes:
            session.send(frame(1, 6, request_id, self._type(CLOSE), OPENING_PRICE, 0, 0))
        session.send(frame(2, 6, request_id, self._type(VOLUME), volume))
        for right, kind in OPEN_INTEREST.items() if OPEN_INTEREST_WANTED in more else ():
            session.send(frame(2, 6, request_id, kind, open_interest if right == option.right else 0))

    def _type(self, live_type: int) -> int:
        return live_type if self._faults.has_live_quotes else DELAYED_TYPES[live_type]

    def _update(self, session: ClientSession, request_id: int) -> None:
        line = session.quotes[request_id]
        if self._faults.outage is None and self.now.monotonic_ms >= line.silent_until_ms:
            known, line.sent = line.sent, self._ticks(request_id, line.contract)
            session.send(*(tick for tick in line.sent if tick not in known))

    def _ticks(self, request_id: int, contract: SimulatedContract) -> list[bytes]:
        """The price ticks of the current quote.

        An empty side has the price -1. The engine keeps no size for the last trade.
        """
        quote = (
            TopOfBook(None, None, NO_PRICE) if self._faults.is_night else self._engine.quote(contract.market)
        )
        no_touch = Touch(NO_PRICE, ZERO)
        sides = ((BID, quote.bid or no_touch), (ASK, quote.ask or no_touch))
        rows = [(kind, touch.price, touch.quantity) for kind, touch in sides]
        sizeless = ((LAST, quote.last), (CLOSE, self.closes.get(contract)))
        rows += [(kind, price, ZERO) for kind, price in sizeless if price is not None]
        return [frame(1, 6, request_id, self._type(kind), price, size, 0) for kind, price, size in rows]
