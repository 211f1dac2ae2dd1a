"""Clients' requests to trade, and their questions about orders and executions."""

from tradenet.core.trading.values import printable
from tradenet.exchange.orders import Unreadable
from tradenet.exchange.tws import replies
from tradenet.exchange.tws.accounts import Accounts
from tradenet.exchange.tws.desk import Desk
from tradenet.exchange.tws.faults import Faults
from tradenet.exchange.tws.markets import Markets
from tradenet.exchange.tws.orders import ApiOrder
from tradenet.exchange.tws.reporter import Reporter
from tradenet.exchange.tws.requests import ExecutionFilter, Place, invalid, read_terms
from tradenet.exchange.tws.session import Session
from tradenet.exchange.tws.uplink import Uplink
from tradenet.exchange.tws.wire import Code, Refusal, Request, frame


class Trading:
    def __init__(
        self,
        desk: Desk,
        uplink: Uplink,
        reporter: Reporter,
        markets: Markets,
        accounts: Accounts,
        faults: Faults,
    ) -> None:
        self._desk = desk
        self._uplink = uplink
        self._reporter = reporter
        self._markets = markets
        self._accounts = accounts
        self._faults = faults

    def on_next_id(self, session: Session, request: Request) -> None:
        session.send(frame(9, 1, self._desk.next_id(session.client_id)))

    def on_order(self, session: Session, request: Request) -> None:
        order_id = request.integer(Place.ID)
        try:
            self._place(session, order_id, request)
        except Refusal as refusal:
            if not self._desk.knows(session.client_id, order_id) and not request.is_set(Place.WHAT_IF):
                names = (printable(request[Place.ACCOUNT]) or None, printable(request[Place.REFERENCE]))
                self._uplink.entries.append(Unreadable(str(session.client_id), *names, str(refusal)))
            raise

    def on_cancel(self, session: Session, request: Request) -> None:
        self._check_writable()
        self._desk.cancel(session.client_id, request.integer(2))

    def on_cancel_all(self, session: Session, request: Request) -> None:
        self._check_writable()
        self._desk.cancel_all()

    def on_open_orders(self, session: Session, request: Request) -> None:
        self._list(
            session, [order for order in self._desk.open_orders() if order.client_id == session.client_id]
        )

    def on_all_open_orders(self, session: Session, request: Request) -> None:
        self._list(session, self._desk.open_orders())

    def on_completed_orders(self, session: Session, request: Request) -> None:
        if not self._faults.lists_when_read_only:
            self._check_writable()
        is_api_only = request.is_set(1)
        orders = self._desk.completed_orders(self._reporter.now.monotonic_ms)
        session.send(*(replies.completed_order(order) for order in orders if order.id or not is_api_only))
        if self._faults.ends_completed_orders:
            session.send(frame(102))

    def on_executions(self, session: Session, request: Request) -> None:
        request_id, wanted = request.integer(2), ExecutionFilter.read(request)
        sees_all = self._faults.shares_executions or session.client_id == self._faults.master_client_id
        found = [
            execution
            for execution in self._accounts.ledger.executions
            if wanted.admits(execution) and (sees_all or execution.order.client_id == session.client_id)
        ]
        session.send(*(replies.execution(request_id, execution) for execution in found))
        session.send(*map(replies.commission, found))
        if self._faults.ends_executions:
            session.send(frame(55, 1, request_id))

    def _place(self, session: Session, order_id: int, request: Request) -> None:
        self._check_writable()
        terms = read_terms(request, self._markets.contract_in(request, Place.CONTRACT), self._accounts.names)
        if not request[Place.TIF]:
            session.notify(Code.TIF_PRESET, "Order TIF was set to DAY based on order preset.", order_id)
        if request.is_set(Place.WHAT_IF):
            order = ApiOrder(session.client_id, order_id, 0, terms)
            session.send(replies.what_if(order, self._accounts.equity(terms.account)))
        else:
            self._desk.place(session.client_id, order_id, terms, request.is_set(Place.TRANSMIT))

    def _list(self, session: Session, orders: list[ApiOrder]) -> None:
        for order in orders if self._faults.lists_open_orders else ():
            self._desk.lift(session.client_id, order.id)
            session.send(replies.open_order(order), replies.order_status(order))
        session.send(frame(53, 1))

    def _check_writable(self) -> None:
        if self._faults.is_read_only:
            raise invalid("The API interface is currently in Read-Only mode.")
