"""The gateway's table of orders, and its rules about their ids. It never looks at orderRef."""

from collections.abc import Iterable
from itertools import count

from tradenet.exchange.tws.faults import GatewayFaults
from tradenet.exchange.tws.order_reporter import Reporter
from tradenet.exchange.tws.orders import ApiOrder, GatewayStatus, OrderFields
from tradenet.exchange.tws.venue_link import VenueAction, VenueLink, not_cancellable
from tradenet.exchange.tws.wire import Code, RequestError

MAX_ORDERS = 100_000  # Those that are open, and those that finished today.
MAX_WAITING = 10_000
MANUAL_CLIENT_ID = 0


class OrderTable:
    """Places, modifies and cancels orders by client id and order id."""

    def __init__(
        self, venue_link: VenueLink, reporter: Reporter, faults: GatewayFaults, first_perm_id: int
    ) -> None:
        self.orders: list[ApiOrder] = []
        self.highest_ids: dict[int, int] = {}  # By client id.
        self._table: dict[tuple[int, int], ApiOrder] = {}  # By client id and order id.
        self._venue_link = venue_link
        self._reporter = reporter
        self._faults = faults
        self._perm_ids = count(first_perm_id)

    def next_id(self, client_id: int) -> int:
        return self.highest_ids.get(client_id, 0) + 1

    def lift(self, client_id: int, order_id: int) -> None:
        """Raise the client's highest used order id to at least this."""
        self.highest_ids[client_id] = max(order_id, self.highest_ids.get(client_id, 0))

    def knows(self, client_id: int, order_id: int) -> bool:
        return (client_id, order_id) in self._table

    def open_orders(self) -> list[ApiOrder]:
        shows_all = self._faults.lists_unacknowledged
        return [each for each in self.orders if not each.is_finished and (each.is_acknowledged or shows_all)]

    def completed_orders(self, now_ms: int) -> list[ApiOrder]:
        return [order for order in self.orders if order.is_finished and order.listed_from_ms <= now_ms]

    def place(self, client_id: int, order_id: int, terms: OrderFields, is_transmitted: bool) -> None:
        """Place a new order or, if the id is in the table, modify the order that has it."""
        if len(self._venue_link.waiting) >= MAX_WAITING:
            raise RequestError(Code.FAILED, f"{MAX_WAITING} requests are already waiting to be sent")
        if (order := self._table.get((client_id, order_id))) is not None:
            self._modify(order, terms)
            return
        if order_id == 0:
            raise RequestError(Code.ZERO_ORDER_ID, "Invalid order id: 0")
        if order_id < self.next_id(client_id):
            raise RequestError(Code.DUPLICATE_ORDER_ID, "Duplicate order id")
        self.lift(client_id, order_id)
        if is_transmitted:
            self._send_new(client_id, order_id, terms)

    def place_manually(self, terms: OrderFields, has_perm_id: bool) -> ApiOrder:
        """Add an order as if a person had entered it elsewhere, so no fault of the `VenueLink` stops it."""
        order = ApiOrder(MANUAL_CLIENT_ID, 0, next(self._perm_ids) if has_perm_id else 0, terms)
        self.orders.append(order)
        self._venue_link.place(order)
        return order

    def cancel(self, client_id: int, order_id: int) -> None:
        order, subject = (
            self._table.get((client_id, order_id)),
            f"OrderId {order_id} that needs to be cancelled",
        )
        if order is None:
            raise RequestError(Code.UNKNOWN_ORDER_ID, f"{subject} is not found.")
        if order.status is GatewayStatus.CANCELLED:
            raise RequestError(Code.NOT_CANCELLABLE, not_cancellable(order))
        if order.status in (GatewayStatus.FILLED, GatewayStatus.PENDING_CANCEL):
            raise RequestError(
                Code.TOO_LATE_TO_CANCEL, f"{subject} cannot be cancelled, state: {order.status}."
            )
        self._cancel(order)

    def cancel_all(self) -> None:
        for order in self.orders:
            if not order.is_finished and order.status is not GatewayStatus.PENDING_CANCEL:
                self._cancel(order)

    def forget(self, orders: Iterable[ApiOrder]) -> None:
        gone = set(orders)
        self.orders = [order for order in self.orders if order not in gone]
        self._table = {key: order for key, order in self._table.items() if order not in gone}
        for order in gone:
            self._venue_link.by_number.pop(order.number, None)

    def restart(self, ids_go_back: bool) -> None:
        """Drop what a restart loses.

        Only the open orders come back into the table, and their ids stay used.
        """
        self.forget(self._venue_link.lose_waiting())
        self._table = {key: order for key, order in self._table.items() if not order.is_finished}
        if ids_go_back:
            self.highest_ids.clear()
            for client_id, order_id in self._table:
                self.lift(client_id, order_id)

    def _send_new(self, client_id: int, order_id: int, terms: OrderFields) -> None:
        if len(self.orders) >= MAX_ORDERS:
            raise RequestError(
                Code.REJECTED, f"Order rejected - reason:the gateway holds {MAX_ORDERS} orders"
            )
        order = self._table[client_id, order_id] = ApiOrder(client_id, order_id, next(self._perm_ids), terms)
        self.orders.append(order)
        self._venue_link.send(VenueAction.PLACE, order)

    def _cancel(self, order: ApiOrder) -> None:
        if order.is_acknowledged:
            self._reporter.move(order, GatewayStatus.PENDING_CANCEL)
        order.status = GatewayStatus.PENDING_CANCEL
        self._venue_link.send(VenueAction.CANCEL, order)

    def _modify(self, order: ApiOrder, terms: OrderFields) -> None:
        _check_modification(order, terms)
        if self._faults.outage is not None and self._faults.outage.doubles_modified:
            self._send_new(order.client_id, order.id, terms)
        else:
            self._venue_link.send(VenueAction.MODIFY, order, terms)


def _check_modification(order: ApiOrder, new: OrderFields) -> None:
    old = order.terms
    if order.is_finished or order.status is GatewayStatus.PENDING_CANCEL:
        raise RequestError(Code.TOO_LATE_TO_MODIFY, "Cannot modify a filled order.")
    if not order.is_acknowledged:
        raise RequestError(
            Code.STILL_PROCESSING, "Unable to modify this order as it is still being processed."
        )
    if (old.contract, old.side, old.account) != (new.contract, new.side, new.account):
        raise RequestError(Code.MODIFY_MISMATCH, "Order being modified does not match original order.")
    if old.type != new.type:
        raise RequestError(Code.TYPE_CHANGED, "Order modify failed. Cannot change to the new order type.")
    if old.tif != new.tif:
        raise RequestError(Code.TIF_CHANGED, "Order modify failed. Cannot change to the new Time in Force.")
