"""Clients' requests to trade, and their questions about orders and executions."""

from tradenet.core.trading.values import printable
from tradenet.exchange.orders import UnreadableOrder
from tradenet.exchange.tws import replies
from tradenet.exchange.tws.accounts import AccountRequests
from tradenet.exchange.tws.faults import GatewayFaults
from tradenet.exchange.tws.market_data import MarketDataRequests
from tradenet.exchange.tws.order_reporter import Reporter
from tradenet.exchange.tws.order_table import OrderTable
from tradenet.exchange.tws.orders import ApiOrder
from tradenet.exchange.tws.request_parser import ExecutionFilter, PlaceOrderField, invalid, read_terms
from tradenet.exchange.tws.session import ClientSession
from tradenet.exchange.tws.venue_link import VenueLink
from tradenet.exchange.tws.wire import Code, RequestError, RequestFields, frame


class Trading:
    """Answers the requests that place, cancel and list orders and executions."""

    def __init__(
        self,
        order_table: OrderTable,
        venue_link: VenueLink,
        reporter: Reporter,
        markets: MarketDataRequests,
        accounts: AccountRequests,
        faults: GatewayFaults,
    ) -> None:
        self._order_table = order_table
        self._venue_link = venue_link
        self._reporter = reporter
        self._markets = markets
        self._accounts = accounts
        self._faults = faults

    def on_next_id(self, session: ClientSession, request: RequestFields) -> None:
        session.send(frame(9, 1, self._order_table.next_id(session.client_id)))

    def on_order(self, session: ClientSession, request: RequestFields) -> None:
        order_id = request.integer(PlaceOrderField.ID)
        try:
            self._place(session, order_id, request)
        except RequestError as refusal:
            if not self._order_table.knows(session.client_id, order_id) and not request.is_set(
                PlaceOrderField.WHAT_IF
            ):
                names = (
                    printable(request[PlaceOrderField.ACCOUNT]) or None,
                    printable(request[PlaceOrderField.REFERENCE]),
                )
                self._venue_link.entries.append(UnreadableOrder(str(session.client_id), *names, str(refusal)))
            raise

    def on_cancel(self, session: ClientSession, request: RequestFields) -> None:
        self._check_writable()
        self._order_table.cancel(session.client_id, request.integer(2))

    def on_cancel_all(self, session: ClientSession, request: RequestFields) -> None:
        self._check_writable()
        self._order_table.cancel_all()

    def on_open_orders(self, session: ClientSession, request: RequestFields) -> None:
        self._list(
            session,
            [order for order in self._order_table.open_orders() if order.client_id == session.client_id],
        )

    def on_all_open_orders(self, session: ClientSession, request: RequestFields) -> None:
        self._list(session, self._order_table.open_orders())

    def on_completed_orders(self, session: ClientSession, request: RequestFields) -> None:
        if not self._faults.lists_when_read_only:
            self._check_writable()
        is_api_only = request.is_set(1)
        orders = self._order_table.completed_orders(self._reporter.now.monotonic_ms)
        session.send(*(replies.completed_order(order) for order in orders if order.id or not is_api_only))
        if self._faults.ends_completed_orders:
            session.send(frame(102))

    def on_executions(self, session: ClientSession, request: RequestFields) -> None:
        request_id, wanted = request.integer(2), ExecutionFilter.read(request)
        sees_all = self._faults.shares_executions or session.client_id == self._faults.master_client_id
        found = [
            execution
            for execution in self._accounts.execution_log.executions
            if wanted.admits(execution) and (sees_all or execution.order.client_id == session.client_id)
        ]
        session.send(*(replies.execution(request_id, execution) for execution in found))
        session.send(*map(replies.commission, found))
        if self._faults.ends_executions:
            session.send(frame(55, 1, request_id))

    def _place(self, session: ClientSession, order_id: int, request: RequestFields) -> None:
        self._check_writable()
        terms = read_terms(
            request, self._markets.contract_in(request, PlaceOrderField.CONTRACT), self._accounts.names
        )
        if not request[PlaceOrderField.TIF]:
            session.notify(Code.TIF_PRESET, "Order TIF was set to DAY based on order preset.", order_id)
        if request.is_set(PlaceOrderField.WHAT_IF):
            order = ApiOrder(session.client_id, order_id, 0, terms)
            session.send(replies.what_if(order, self._accounts.equity(terms.account)))
        else:
            self._order_table.place(
                session.client_id, order_id, terms, request.is_set(PlaceOrderField.TRANSMIT)
            )

    def _list(self, session: ClientSession, orders: list[ApiOrder]) -> None:
        for order in orders if self._faults.lists_open_orders else ():
            self._order_table.lift(session.client_id, order.id)
            session.send(replies.open_order(order), replies.order_status(order))
        session.send(frame(53, 1))

    def _check_writable(self) -> None:
        if self._faults.is_read_only:
            raise invalid("The API interface is currently in Read-Only mode.")
