"""Positions and account values: the answers, and the updates for those who follow them."""

from decimal import Decimal

from tradenet.core.trading.values import ZERO
from tradenet.exchange.tws import replies
from tradenet.exchange.tws.contracts import SimulatedContract
from tradenet.exchange.tws.executions import ExecutionLog, GatewayPosition
from tradenet.exchange.tws.faults import GatewayFaults
from tradenet.exchange.tws.market_data import MarketDataRequests
from tradenet.exchange.tws.orders import GatewayExecution
from tradenet.exchange.tws.request_parser import choose_account
from tradenet.exchange.tws.session import ClientSession, ClientSessions
from tradenet.exchange.tws.wire import Code, RequestError, RequestFields, frame

MAX_FOLLOWED = 100


class AccountRequests:
    """Answers the requests for accounts, positions and values, and updates their subscribers."""

    def __init__(
        self,
        names: tuple[str, ...],
        markets: MarketDataRequests,
        sessions: ClientSessions,
        faults: GatewayFaults,
    ) -> None:
        self.names = names
        self.execution_log = ExecutionLog(names)
        self._markets = markets
        self._faults = faults
        self._sessions = sessions

    def book(self, execution: GatewayExecution, is_silent: bool) -> None:
        """Add an execution to the log, and announce the new position unless `is_silent`."""
        held = self.execution_log.add(execution)
        if not is_silent:
            self.announce(execution.order.terms.account, held)

    def revalue(self) -> None:
        """Send subscribers their holdings at current prices, as IB does every three minutes."""
        for session in self._sessions.logged_on().values() if self._faults.outage is None else ():
            if (account := session.followed_account) is not None:
                self._send_account(session, account, list(self.execution_log.holdings[account].values()))

    def announce(self, account: str, held: GatewayPosition) -> None:
        for session in self._sessions.logged_on().values():
            if session.follows_positions:
                session.send(replies.position(account, held))
            if session.followed_account == account:
                self._send_account(session, account, [held])
            for request_id, followed in session.followed_values.items():
                if account in followed:
                    self._send_values(session, request_id, account)

    def equity(self, account: str) -> Decimal:
        return next(Decimal(value) for tag, value, _ in self._values(account) if tag == "NetLiquidation")

    def on_names(self, session: ClientSession, request: RequestFields) -> None:
        session.send(frame(15, 1, ",".join(self.names)))

    def on_positions(self, session: ClientSession, request: RequestFields) -> None:
        """List every position, and follow them. What was closed stays in the list, with a quantity of 0."""
        session.follows_positions = True
        for account, holdings in self.execution_log.holdings.items():
            session.send(*(replies.position(account, held) for held in holdings.values()))
        if self._faults.ends_positions:
            session.send(frame(62, 1))

    def on_cancel_positions(self, session: ClientSession, request: RequestFields) -> None:
        session.follows_positions = False

    def on_updates(self, session: ClientSession, request: RequestFields) -> None:
        session.followed_account = None
        if request.is_set(2):
            account = session.followed_account = choose_account(request[3], self.names)
            self._send_account(session, account, list(self.execution_log.holdings[account].values()))
            session.send(frame(54, 1, account))

    def on_values(self, session: ClientSession, request: RequestFields) -> None:
        request_id = request.integer(2)
        if len(session.followed_values) >= MAX_FOLLOWED:
            raise RequestError(Code.FAILED, f"A client can follow at most {MAX_FOLLOWED} account requests")
        followed = (choose_account(request[3], self.names),) if request[3] else self.names
        session.followed_values[request_id] = followed
        for account in followed:
            self._send_values(session, request_id, account)
        session.send(frame(74, 1, request_id))

    def on_cancel_values(self, session: ClientSession, request: RequestFields) -> None:
        session.followed_values.pop(request.integer(2), None)

    def on_summary(self, session: ClientSession, request: RequestFields) -> None:
        request_id, tags = request.integer(2), request[4].split(",")
        if any(tag.startswith("$LEDGER") for tag in tags):
            tags += ["CashBalance", "TotalCashBalance"]
        for account in self.names:
            rows = [row for row in self._values(account) if row[0] in tags]
            session.send(*(frame(63, 1, request_id, account, *row) for row in rows))
        session.send(frame(64, 1, request_id))

    def _send_account(self, session: ClientSession, account: str, holdings: list[GatewayPosition]) -> None:
        session.send(*(frame(6, 2, *row, account) for row in self._values(account)))
        session.send(*(replies.portfolio(account, held, self._mark(held.contract)) for held in holdings))

    def _send_values(self, session: ClientSession, request_id: int, account: str) -> None:
        session.send(*(frame(73, 1, request_id, account, "", *row) for row in self._values(account)))

    def _values(self, account: str) -> list[tuple[str, str, str]]:
        return self.execution_log.values(account, self._mark)

    def _mark(self, contract: SimulatedContract) -> Decimal:
        return self._markets.price(contract) or ZERO
