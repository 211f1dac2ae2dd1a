"""From the gateway to the engine: orders, modifications and cancels, which faults can keep waiting."""

from decimal import Decimal
from enum import Enum
from itertools import count

from msgspec import Struct
from msgspec.structs import replace

from tradenet.errors import BadInput
from tradenet.exchange.matching_engine import MatchingEngine
from tradenet.exchange.orders import (
    ChangeRequest,
    ExchangeOrder,
    ExchangeReport,
    ExchangeState,
    OrderRequest,
    ReportKind,
    UnreadableOrder,
)
from tradenet.exchange.tws.faults import GatewayFaults
from tradenet.exchange.tws.order_reporter import Reporter
from tradenet.exchange.tws.orders import ApiOrder, GatewayStatus, OrderFields
from tradenet.exchange.tws.wire import Code


class VenueAction(Enum):
    PLACE = "place"
    MODIFY = "modify"
    CANCEL = "cancel"


class Instruction(Struct, frozen=True):
    """An order, a modification or a cancel on its way to the engine."""

    action: VenueAction
    order: ApiOrder
    terms: OrderFields


class VenueLink:
    """Carries instructions to the engine, and passes its reports to the `Reporter`."""

    def __init__(self, engine: MatchingEngine, reporter: Reporter, faults: GatewayFaults) -> None:
        self.waiting: list[Instruction] = []
        self.entries: list[ExchangeReport | UnreadableOrder] = []
        self.by_number: dict[str, ApiOrder] = {}
        self._engine = engine
        self._reporter = reporter
        self._faults = faults
        self._numbers = (f"TWS-{serial}" for serial in count(1))

    def send(self, action: VenueAction, order: ApiOrder, terms: OrderFields | None = None) -> None:
        instruction = Instruction(action, order, terms or order.terms)
        if self._must_wait(instruction):
            self.waiting.append(instruction)
        else:
            self._carry_out(instruction)

    def catch_up(self) -> None:
        """Carry out the waiting instructions that no fault holds back any longer."""
        waiting, self.waiting = self.waiting, []
        for instruction in waiting:
            self.send(instruction.action, instruction.order, instruction.terms)

    def lose_waiting(self) -> list[ApiOrder]:
        """Drop every waiting instruction, and return the orders that now will never exist."""
        lost, self.waiting = self.waiting, []
        for instruction in lost:
            order = instruction.order
            if instruction.action is VenueAction.CANCEL and order.status is GatewayStatus.PENDING_CANCEL:
                order.status = GatewayStatus.SUBMITTED if order.number else GatewayStatus.INACTIVE
        return [instruction.order for instruction in lost if instruction.action is VenueAction.PLACE]

    def publish(self, reports: list[ExchangeReport]) -> None:
        for report in reports:
            if report.order.request.reference is None:
                continue
            order = self.by_number[report.order.request.number]
            if report.event is not ReportKind.DECLINED:
                self._reporter.hear(order, report)
                if report.event is ReportKind.FILL and order.terms.oca_group:
                    self._cancel_group_of(order)
            elif report.change == _change_request(order, is_cancel=True):
                self._reporter.notify(order, Code.NOT_CANCELLABLE, not_cancellable(order))
            elif report.change == _change_request(order, is_cancel=False):
                self._reporter.notify(order, Code.REJECTED, f"Order rejected - reason:{report.order.reason}")

    def place(self, order: ApiOrder, fault: str = "") -> None:
        terms = order.terms
        order.number = next(name for name in self._numbers if self._engine.find(terms.account, name) is None)
        self.by_number[order.number] = order
        route = (terms.account, order.number, str(order.client_id), terms.contract.market)
        prices = (terms.limit, terms.stop)
        request = OrderRequest(
            *route, terms.side, terms.quantity, *prices, terms.tif, reference=terms.reference
        )
        self._take(self._engine.place(request, fault))

    def fill(self, order: ApiOrder, quantity: Decimal | None, price: Decimal | None) -> None:
        """Fill a working order from outside the book: by default all that is left, at its own price."""
        if (working := self.working(order)) is None:
            raise BadInput(f"order {order.id} of client {order.client_id} is not working")
        request = working.request
        price = price or request.limit or request.stop or order.last_price
        self._take([self._engine.fill(working, quantity or working.remaining, price)])

    def working(self, order: ApiOrder) -> ExchangeOrder | None:
        found = self._engine.find(order.terms.account, order.number) if order.number else None
        return found if found is not None and found.state is ExchangeState.OPEN else None

    def _cancel_group_of(self, filled: ApiOrder) -> None:
        """Cancel the other orders of its OCA group. Any fill does so, whatever the `ocaType`."""
        group = filled.terms.account, filled.terms.oca_group
        for other in list(self.by_number.values()):
            is_member = other is not filled and (other.terms.account, other.terms.oca_group) == group
            if is_member and self.working(other) is not None:
                self._cancel(other)

    def _must_wait(self, instruction: Instruction) -> bool:
        faults = self._faults
        is_ignored = instruction.action is VenueAction.CANCEL and not faults.answers_cancels
        return (
            is_ignored or faults.outage is not None or instruction.order.client_id in faults.held_client_ids
        )

    def _carry_out(self, instruction: Instruction) -> None:
        match instruction.action:
            case VenueAction.PLACE:
                self._arrive(instruction.order)
            case VenueAction.MODIFY:
                self._modify(instruction.order, instruction.terms)
            case VenueAction.CANCEL:
                self._cancel(instruction.order)

    def _arrive(self, order: ApiOrder) -> None:
        faults = self._faults
        if faults.next_inactive_count:
            faults.next_inactive_count -= 1
            order.is_acknowledged = True
            self._reporter.move(order, GatewayStatus.INACTIVE)
            self._reporter.notify(order, Code.HELD, "Order held while securities are located.")
        else:
            self.place(order, faults.next_rejections.pop(0) if faults.next_rejections else "")

    def _modify(self, order: ApiOrder, terms: OrderFields) -> None:
        working = self.working(order)
        if not order.number and not order.is_finished:
            order.terms = terms
            self._reporter.move(order, order.status)
        elif working is None or terms.quantity <= working.filled:
            self._reporter.notify(order, Code.REJECTED, "Order rejected - reason:Too late to replace")
        else:
            request = replace(working.request, quantity=terms.quantity, limit=terms.limit, stop=terms.stop)
            self._take(self._engine.modify(working, request, _change_request(order, is_cancel=False)))

    def _cancel(self, order: ApiOrder) -> None:
        if (working := self.working(order)) is not None:
            self._take(self._engine.cancel(working, _change_request(order, is_cancel=True)))
        elif not order.number and not order.is_finished:
            self._reporter.cancelled(order, "")
        else:
            self._reporter.notify(order, Code.NOT_CANCELLABLE, not_cancellable(order))

    def _take(self, reports: list[ExchangeReport]) -> None:
        self.entries += reports
        self.publish(reports)


def _change_request(order: ApiOrder, is_cancel: bool) -> ChangeRequest:
    """A `ChangeRequest` for this order, with a sender that no FIX session can be."""
    return ChangeRequest("", "", order.number, is_cancel)


def not_cancellable(order: ApiOrder) -> str:
    return f"Cancel attempted when order is not in a cancellable state. Order permId ={order.perm_id}"
