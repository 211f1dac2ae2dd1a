"""The gateway as a whole: connections, logon, pacing, and which part answers which request.

After any call, a driver first records `take_entries()`, then writes each session's output.
"""

import re
from collections import Counter
from collections.abc import Callable

from tradenet.core.fix.times import Now
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import ExchangeReport, ReportKind, UnreadableOrder
from tradenet.exchange.tws.accounts import AccountRequests
from tradenet.exchange.tws.depth import DepthRequests
from tradenet.exchange.tws.faults import GatewayFaults, Outage
from tradenet.exchange.tws.history import HistoryRequests
from tradenet.exchange.tws.market_data import MarketDataRequests
from tradenet.exchange.tws.order_reporter import Reporter
from tradenet.exchange.tws.order_requests import Trading
from tradenet.exchange.tws.order_table import OrderTable
from tradenet.exchange.tws.request_parser import invalid
from tradenet.exchange.tws.session import ClientSession, ClientSessions
from tradenet.exchange.tws.venue_link import VenueLink
from tradenet.exchange.tws.wire import (
    NO_ID,
    VERSION,
    Code,
    GarbledRequest,
    RequestError,
    RequestFields,
    frame,
    timestamp,
    utc,
)

PAPER_ACCOUNT = "DU0000000"
MAX_CLIENTS = 32
MAX_CONNECTIONS = 2 * MAX_CLIENTS
MAX_CLIENT_IDS = 10_000
LOGON_MS = 10_000
TURNED_AWAY_MS = 700
QUOTE_SAMPLE_MS = 250
VALUATION_MS = 180_000
MAX_REQUESTS_PER_S = 50
MAX_PACING_BREACHES = 3
START_API = 71

FARM_NOTICES = {
    Code.QUOTE_FARM_UP: "Market data farm connection is OK:usfarm",
    Code.HISTORY_FARM_UP: "HMDS data farm connection is OK:ushmds",
    Code.CONTRACT_FARM_UP: "Sec-def data farm connection is OK:secdefnj",
}

_VERSIONS = re.compile(rb"v(\d{1,4})(?:\.\.(\d{1,4}))?(?: .*)?")

Handler = Callable[[ClientSession, RequestFields], None]


class Gateway:
    """The simulated gateway, without I/O: bytes and the time go in, and each session's `output` grows."""

    def __init__(
        self, engine: MatchingEngine, now: Now, accounts: tuple[str, ...] = (PAPER_ACCOUNT,)
    ) -> None:
        self.faults = faults = GatewayFaults()
        self.sessions = ClientSessions()
        self.markets = MarketDataRequests(engine, faults, now)
        self.accounts = AccountRequests(accounts, self.markets, self.sessions, faults)
        self.depths = DepthRequests(engine, self.markets, self.sessions, faults)
        self.history = HistoryRequests(self.markets, engine.seed, faults, now)
        self.reporter = Reporter(self.sessions, self.accounts, faults, now)
        self.venue_link = VenueLink(engine, self.reporter, faults)
        self.order_table = OrderTable(
            self.venue_link, self.reporter, faults, first_perm_id=now.wall_ms % 10**9 + 1
        )
        self.highest_rate = 0  # Requests in one second on one connection.
        self.request_counts: Counter[int] = Counter()  # By message id.
        self._trading = Trading(
            self.order_table, self.venue_link, self.reporter, self.markets, self.accounts, faults
        )
        self._handlers = self._make_handlers()
        self._now = now
        self._sampled_ms = self._valued_ms = now.monotonic_ms

    def connect(self) -> ClientSession:
        """Open a session. If there are too many, end the oldest that has not logged on.

        So connections that never log on cannot keep out one that would.
        """
        session = ClientSession(self._now.monotonic_ms + LOGON_MS)
        live = [other for other in self.sessions.all if other.ending is None]
        if len(live) >= MAX_CONNECTIONS:
            next(other for other in live if not other.is_logged_on).end("it had not logged on")
        if self.faults.is_down:
            session.end("the gateway is restarting")
        self.sessions.all.append(session)
        return session

    def disconnect(self, session: ClientSession) -> None:
        self.sessions.all.remove(session)

    def receive(self, session: ClientSession, data: bytes) -> None:
        if session.is_turned_away:
            return
        session.deframer.feed(data)
        try:
            while not (session.ending or session.is_turned_away):
                if (payload := session.deframer.take()) is None:
                    break
                self._handle(session, payload)
        except GarbledRequest as error:
            if session.has_version:
                session.notify(Code.UNREADABLE, f"Error reading request: {error}")
            session.end(str(error))

    def advance(self, now: Now, reports: list[ExchangeReport]) -> None:
        """Move to `now`: pass on reports, sample quotes and depth, and end the logons that are overdue.

        `reports` are what the engine has done by `now`, for this front's orders or any other's.
        """
        self._now = self.reporter.now = self.history.now = self.markets.now = now
        if utc(now.wall_ms).date() > self.markets.today:
            self.markets.start_day()
            self.order_table.forget(order for order in self.order_table.orders if order.is_finished)
            self.accounts.execution_log.start_day()
        self.venue_link.publish(self._without_unreported(reports))
        if now.monotonic_ms >= self._valued_ms + VALUATION_MS:
            self._valued_ms = now.monotonic_ms
            self.accounts.revalue()
        self.catch_up()
        is_sampling = now.monotonic_ms >= self._sampled_ms + QUOTE_SAMPLE_MS
        if is_sampling:
            self._sampled_ms = now.monotonic_ms
        for session in self.sessions.all:
            if not session.is_logged_on and now.monotonic_ms >= session.deadline_ms:
                session.end("its client id is in use" if session.is_turned_away else "it did not log on")
            elif is_sampling and not session.output:
                self.markets.sample(session)
                self.depths.sample(session)

    def catch_up(self) -> None:
        """Let through whatever the faults no longer hold back."""
        self.reporter.catch_up()
        self.venue_link.catch_up()

    def take_entries(self) -> list[ExchangeReport | UnreadableOrder]:
        """What has happened since the last call, for the event log."""
        entries, self.venue_link.entries = self.venue_link.entries, []
        return entries

    def cut_link(self, outage: Outage) -> None:
        """Begin an outage between the gateway and the broker."""
        self.faults.outage = outage
        self.sessions.announce(
            Code.LINK_LOST, "Connectivity between IB and Trader Workstation has been lost."
        )

    def restore_link(self, keeps_quotes: bool) -> None:
        """End the outage, and deliver or lose what waited during it."""
        outage, self.faults.outage = self.faults.outage or Outage(), None
        code, data = (Code.LINK_BACK, "maintained") if keeps_quotes else (Code.LINK_BACK_WITHOUT_DATA, "lost")
        self.sessions.announce(code, f"Connectivity between IB and TWS has been restored - data {data}.")
        for session in () if keeps_quotes else self.sessions.all:
            session.quotes.clear()
            session.depths.clear()
        if outage.loses_orders and (lost := self.venue_link.lose_waiting()):
            self.order_table.forget(lost)
            ids = ", ".join(str(order.id) for order in lost)
            self.sessions.announce(Code.NEVER_CREATED, f"These orders were not created: {ids}")
        self.reporter.catch_up(is_silent=not outage.reports_fills)
        self.venue_link.catch_up()

    def restart(self, ids_go_back: bool) -> None:
        """End every session, as a restart does.

        Orders at the engine go on working. Those that were still on their way are lost.
        """
        for session in self.sessions.all:
            session.end("the gateway is restarting")
        self.faults.outage, self.faults.stuck_client_ids = None, frozenset()
        self.reporter.catch_up()
        self.order_table.restart(ids_go_back)

    def _without_unreported(self, reports: list[ExchangeReport]) -> list[ExchangeReport]:
        if self.faults.reports_expiries:
            return reports
        expired = {each.order.request.number for each in reports if each.event is ReportKind.EXPIRED}
        if expired:
            self.order_table.forget(order for order in self.order_table.orders if order.number in expired)
        return [each for each in reports if each.order.request.number not in expired]

    def _make_handlers(self) -> dict[int, tuple[Handler, int | None]]:
        """The handler of each message id, and the field that has the id that an error is about."""
        trading, markets, accounts = self._trading, self.markets, self.accounts
        return {
            1: (markets.on_quotes, 2),
            2: (markets.on_cancel_quotes, 2),
            3: (trading.on_order, 1),
            4: (trading.on_cancel, 2),
            5: (trading.on_open_orders, None),
            6: (accounts.on_updates, None),
            7: (trading.on_executions, 2),
            8: (trading.on_next_id, None),
            9: (markets.on_details, 2),
            10: (self.depths.on_depth, 2),
            11: (self.depths.on_cancel, 2),
            14: (_without_effect, None),  # The log level.
            15: (_without_effect, None),  # Binding of manual orders.
            16: (trading.on_all_open_orders, None),
            17: (accounts.on_names, None),
            20: (self.history.on_bars, 1),
            25: (_without_effect, None),  # The cancel of bars, which are sent at once or never.
            49: (self._on_time, None),
            58: (trading.on_cancel_all, None),
            59: (markets.on_quote_type, None),
            61: (accounts.on_positions, None),
            62: (accounts.on_summary, 2),
            63: (_without_effect, None),  # The end of a summary, which is sent only once anyway.
            64: (accounts.on_cancel_positions, None),
            76: (accounts.on_values, 2),
            77: (accounts.on_cancel_values, 2),
            85: (self.history.on_news_providers, None),
            86: (self.history.on_headlines, 1),
            91: (markets.on_rule, None),
            99: (trading.on_completed_orders, None),
        }

    def _handle(self, session: ClientSession, payload: bytes) -> None:
        if not session.has_version:
            self._agree_version(session, payload)
        elif not session.is_logged_on:
            self._log_on(session, RequestFields(payload))
        elif self._is_within_pace(session):
            self._answer(session, RequestFields(payload))

    def _agree_version(self, session: ClientSession, payload: bytes) -> None:
        match = _VERSIONS.fullmatch(payload)
        if match is None or not int(match[1]) <= VERSION <= int(match[2] or match[1]):
            raise GarbledRequest(f"it does not offer version {VERSION}")
        session.has_version = True
        session.send(frame(VERSION, timestamp(self._now.wall_ms)))

    def _log_on(self, session: ClientSession, request: RequestFields) -> None:
        if request.kind != START_API or (client_id := request.integer(2)) < 0:
            raise GarbledRequest("the first request is not startApi with a client id from 0 up")
        clients, known = self.sessions.logged_on(), self.order_table.highest_ids
        if client_id in clients or client_id in self.faults.stuck_client_ids:
            text = "Unable to connect as the client id is already in use. Retry with a unique client id."
            session.notify(Code.CLIENT_ID_IN_USE, text)
            session.is_turned_away, session.deadline_ms = True, self._now.monotonic_ms + TURNED_AWAY_MS
        elif len(clients) >= MAX_CLIENTS or (client_id not in known and len(known) >= MAX_CLIENT_IDS):
            session.end("the gateway has no room for another client")
        else:
            session.client_id = client_id
            self._welcome(session, request)

    def _welcome(self, session: ClientSession, request: RequestFields) -> None:
        self.accounts.on_names(session, request)
        self._trading.on_next_id(session, request)
        if self.faults.outage is not None:
            session.notify(Code.LINK_DOWN, "Connectivity between Trader Workstation and server is broken.")
            return
        for code, text in FARM_NOTICES.items():
            session.notify(code, text)

    def _is_within_pace(self, session: ClientSession) -> bool:
        rate = session.count_request(self._now.monotonic_ms)
        self.highest_rate = max(self.highest_rate, rate)
        if rate <= MAX_REQUESTS_PER_S or not self.faults.enforces_pacing:
            return True
        text = f"Max rate of messages per second has been exceeded:max={MAX_REQUESTS_PER_S} rec={rate}"
        session.notify(Code.TOO_FAST, text)
        session.pacing_breaches += 1
        if session.pacing_breaches >= MAX_PACING_BREACHES:
            session.end("it sends too fast")
        return False

    def _answer(self, session: ClientSession, request: RequestFields) -> None:
        handler, id_place = self._handlers.get(request.kind, (_unsupported, None))
        if request.kind in self._handlers:
            self.request_counts[request.kind] += 1
        try:
            handler(session, request)
        except RequestError as refusal:
            session.notify(
                refusal.code, str(refusal), NO_ID if id_place is None else request.integer(id_place)
            )

    def _on_time(self, session: ClientSession, request: RequestFields) -> None:
        session.send(frame(49, 1, self._now.wall_ms // 1000))


def _without_effect(session: ClientSession, request: RequestFields) -> None:
    """Ignore a request that has no answer, and here nothing to change."""


def _unsupported(session: ClientSession, request: RequestFields) -> None:
    raise invalid(f"The simulated gateway does not support request {request.kind}.")
