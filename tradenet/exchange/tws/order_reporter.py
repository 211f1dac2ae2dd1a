"""From the engine back to clients: what the gateway has heard of each order, and how it tells the owner."""

from collections import deque
from decimal import Decimal
from itertools import count

from msgspec.structs import replace

from tradenet.core.fix.times import Now
from tradenet.core.trading.values import ZERO, plain, trimmed
from tradenet.exchange.orders import ExchangeReport, ReportKind
from tradenet.exchange.tws import replies
from tradenet.exchange.tws.accounts import AccountRequests
from tradenet.exchange.tws.faults import GatewayFaults
from tradenet.exchange.tws.orders import ApiOrder, GatewayExecution, GatewayStatus, OrderFields
from tradenet.exchange.tws.session import ClientSessions
from tradenet.exchange.tws.wire import NO_ID, Code


class Reporter:
    """Turns the engine's reports into order statuses and executions, as late as the faults say."""

    def __init__(
        self, sessions: ClientSessions, accounts: AccountRequests, faults: GatewayFaults, now: Now
    ) -> None:
        self.now = now
        self._sessions = sessions
        self._accounts = accounts
        self._faults = faults
        self._serials = count(1)
        self._is_silent = False
        # For each order: when its news set out, and each report with its time by the wall clock.
        self._unheard: dict[ApiOrder, tuple[int, deque[tuple[ExchangeReport, int]]]] = {}

    def hear(self, order: ApiOrder, report: ExchangeReport) -> None:
        """Take a report from the engine. It is applied now, unless an outage or a delay holds it back."""
        _, waiting = self._unheard.setdefault(order, (self.now.monotonic_ms, deque()))
        waiting.append((report, self.now.wall_ms))
        self._catch_up_on(order)

    def catch_up(self, is_silent: bool = False) -> None:
        """Apply the reports that are no longer held back. If `is_silent`, clients are not told."""
        self._is_silent = is_silent
        for order in list(self._unheard):
            self._catch_up_on(order)
        self._is_silent = False

    def notify(self, order: ApiOrder, code: int, text: str) -> None:
        if not self._is_silent:
            self._sessions.send(order.client_id, replies.error(order.id, code, text))

    def move(self, order: ApiOrder, status: GatewayStatus) -> None:
        order.status = status
        self._tell_status(order)

    def cancelled(self, order: ApiOrder, reason: str) -> None:
        self._finish(order, GatewayStatus.CANCELLED, reason or "Cancelled by Trader")
        self._tell(order, replies.order_status(order))
        self.notify(order, Code.CANCELLED, f"Order Canceled - reason:{reason}")

    def correct(self, wrong: GatewayExecution, quantity: Decimal, price: Decimal) -> GatewayExecution:
        """Send and book a correction of an execution. The order's own status keeps the engine's figures."""
        cumulative = wrong.cumulative - wrong.quantity + quantity
        value = wrong.cumulative * wrong.average_price - wrong.quantity * wrong.price + quantity * price
        average = trimmed(value / cumulative) if cumulative else ZERO
        right = replace(wrong, quantity=quantity, price=price, cumulative=cumulative, average_price=average)
        right = replace(right, revision=wrong.revision + 1)
        self._tell(right.order, replies.execution(NO_ID, right), replies.commission(right))
        self._accounts.book(right, self._is_silent)
        return right

    def _catch_up_on(self, order: ApiOrder) -> None:
        since_ms, waiting = self._unheard[order]
        is_early = self.now.monotonic_ms < since_ms + self._faults.acknowledgement_delay_ms
        if self._faults.outage is None and (order.is_acknowledged or not is_early):
            del self._unheard[order]
            for report, wall_ms in waiting:
                self._apply(order, report, wall_ms)

    def _apply(self, order: ApiOrder, report: ExchangeReport, wall_ms: int) -> None:
        order.is_acknowledged = True
        match report.event:
            case ReportKind.ACCEPTED:
                self._accepted(order)
            case ReportKind.MODIFIED:
                order.terms = _as_modified(order.terms, report)
                self._tell_status(order)
            case ReportKind.FILL:
                self._filled(order, report, wall_ms)
            case ReportKind.CANCELLED | ReportKind.EXPIRED:
                self.cancelled(order, report.order.reason)
            case ReportKind.REJECTED | ReportKind.DUPLICATE:
                self._rejected(order, report.order.reason)

    def _accepted(self, order: ApiOrder) -> None:
        if order.status is GatewayStatus.PENDING_CANCEL:
            self._tell_status(order)
            return
        steps = (
            [GatewayStatus.PRE_SUBMITTED]
            if order.terms.stop
            else [GatewayStatus.PRE_SUBMITTED, GatewayStatus.SUBMITTED]
        )
        if _habit(self._faults.skips_statuses, order, 2):
            order.status = steps[-1]
            steps = [] if order.terms.type == "MKT" else steps[-1:]
        for status in steps:
            self.move(order, status)

    def _filled(self, order: ApiOrder, report: ExchangeReport, wall_ms: int) -> None:
        order.filled, order.average_price = report.order.filled, report.order.average_price
        order.last_price = report.fill_price
        if not order.unfilled:
            self._finish(order, GatewayStatus.FILLED, f"Filled Size: {plain(order.filled)}")
        elif order.status is not GatewayStatus.PENDING_CANCEL:
            order.status = GatewayStatus.SUBMITTED
        figures = (report.fill_quantity, report.fill_price, order.filled, order.average_price)
        execution = GatewayExecution(next(self._serials), order, wall_ms, *figures)
        is_status_first = _habit(self._faults.says_filled_first, order, 3)
        if is_status_first:
            self._tell_status(order)
        self._tell(order, replies.execution(NO_ID, execution))
        if not is_status_first:
            self._tell_status(order)
        self._tell(order, replies.commission(execution))
        self._accounts.book(execution, self._is_silent)

    def _rejected(self, order: ApiOrder, reason: str) -> None:
        """Reject an order. It is Inactive to its owner, and Cancelled among the completed orders."""
        order.ending = f"Rejected by System: {reason}"
        self.move(order, GatewayStatus.INACTIVE)
        self.notify(order, Code.REJECTED, f"Order rejected - reason:{reason}")
        self._finish(order, GatewayStatus.CANCELLED, order.ending)
        order.listed_from_ms = self.now.monotonic_ms + self._faults.rejection_missing_ms

    def _finish(self, order: ApiOrder, status: GatewayStatus, ending: str) -> None:
        order.status, order.ending, order.ended_ms = status, ending, self.now.wall_ms

    def _tell_status(self, order: ApiOrder) -> None:
        if order.status is not GatewayStatus.FILLED or not self._faults.omits_filled_status:
            times = 2 if _habit(self._faults.repeats_statuses, order, 5) else 1
            self._tell(order, (replies.open_order(order) + replies.order_status(order)) * times)

    def _tell(self, order: ApiOrder, *frames: bytes) -> None:
        for client_id in {order.client_id, self._faults.master_client_id}:
            if client_id is not None and not self._is_silent:
                self._sessions.send(client_id, *frames)


def _habit(switch: bool | None, order: ApiOrder, period: int) -> bool:
    """Whether this order shows a habit: as the switch says or, if that is None, once in `period` orders.

    The periods share no factor, so a run of orders meets every mixture of habits.
    """
    return order.id % period == 0 if switch is None else switch


def _as_modified(terms: OrderFields, report: ExchangeReport) -> OrderFields:
    request = report.order.request
    return replace(terms, quantity=request.quantity, limit=request.limit, stop=request.stop)
