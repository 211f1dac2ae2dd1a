"""The account's orders as one connection has heard of them, and the reports that follow.

An order is known by its permId, which is unique, and before it has one by its orderRef. Its order id means
something to one client only, and serves for errors and cancels.
"""

from collections.abc import Callable

from msgspec.structs import replace

from tradenet.brokers.ib import error_codes
from tradenet.brokers.ib import replies as r
from tradenet.brokers.ib.contracts import COMBINATION, Contract, instrument_of, unqualified
from tradenet.brokers.ib.order_ids import OrderIds
from tradenet.brokers.ib.order_state import OrderState, split_execution_id
from tradenet.brokers.ib.requests import FIRST_REQUEST_ID, CancelById, PlaceOrder
from tradenet.brokers.ib.send_queue import SendQueue
from tradenet.core.trading.advice import Side
from tradenet.core.trading.broker_messages import Cancel, CancelRefused, Commission, Duplicate, Place, Status
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import ZERO

MAX_REF_CHARACTERS = 32
_LEG_ID_DOTS = 4  # Only a combination's executions have ids of five parts.

_WORKING = ("PreSubmitted", "Submitted", "PendingCancel", "PreCancelled", "WarnState")
_ENDINGS = {"Filled": Status.FILLED, "Cancelled": Status.CANCELLED}
_COMPLETIONS = {**_ENDINGS, "ApiCancelled": Status.CANCELLED, "Inactive": Status.REJECTED}
_HELD = "the broker holds it, inactive"

_REJECTED, _CANCELLED = 201, 202
_BUSY, _WOULD_FLIP = 2102, 2137  # Warnings, after which an acknowledgement can still come.
_INVALID = frozenset({110, 111, 200, 203, 320, 321, 387, 388, 434, 435, 460, 10149, 10243, 10318})
_ID_TAKEN = frozenset({103, 104, 105, 329, 462})
_NOT_CANCELLABLE = frozenset({135, 161, 10147, 10148})
_REMARKS = frozenset({399, 404, 10349, *error_codes.WARNINGS}) - {_BUSY, _WOULD_FLIP}


class OrderTracker:
    def __init__(
        self, account: str, client_id: int, ids: OrderIds, send_queue: SendQueue, clock: Clock
    ) -> None:
        self.check: Callable[[OrderState | None], None] = lambda ticket: None  # Have the lists read for it.
        self.is_listing = False  # Open orders are being read.
        self.unpriced: dict[OrderState, None] = {}  # Changed by a read whose executions are yet to come.
        self.tickets: list[OrderState] = []
        self._account, self._client_id, self._ids = account, client_id, ids
        self._send_queue, self._clock = send_queue, clock
        self._by_number: dict[str, OrderState] = {}
        self._by_broker_id: dict[str, OrderState] = {}
        self._by_order_id: dict[int, OrderState] = {}  # Of our client id.
        self._by_execution: dict[str, OrderState] = {}
        self._by_fill: dict[
            tuple[int, str, str, Instrument, Side], OrderState
        ] = {}  # And by its corrections.
        self._of_other_accounts: set[int] = set()
        self._combinations: set[int] = set()  # Only their legs are positions.

    def find(self, number: str, broker_id: str) -> OrderState | None:
        if broker_id in self._by_broker_id:
            return self._by_broker_id[broker_id]
        ticket = self._by_number.get(number)
        return None if ticket is not None and broker_id and ticket.broker_id else ticket

    def is_another_clients(self, ticket: OrderState) -> bool:
        return ticket.client_id not in (None, self._client_id)

    def place(self, place: Place, contract: Contract) -> None:
        number = place.number
        if number in self._by_number:
            self._send_queue.tell(Duplicate(number))
            return
        terms = r.OrderTerms(place.quantity, place.limit, place.stop, place.tif)
        ticket = self._by_number[number] = OrderState(
            number, unqualified(place.instrument), place.side, terms
        )
        self.tickets.append(ticket)
        if number.isascii() and number.isprintable() and len(number) <= MAX_REF_CHARACTERS:
            ticket.client_id, ticket.order_id = self._client_id, self._ids.take()
            self._by_order_id[ticket.order_id] = ticket
            self._send_queue.send(PlaceOrder(ticket.order_id, contract, place, self._account))
        else:
            ticket.set_status(Status.REJECTED, "its number cannot be an orderRef, so it was not sent")
            self.report(ticket)

    def cancel(self, cancel: Cancel) -> None:
        ticket = self.find(cancel.number, cancel.broker_id)
        if ticket is not None and ticket.is_over:
            reason = "it is no longer open"
        elif ticket is None or ticket.order_id is None:
            reason = "the gateway does not list it as open"
        elif ticket.client_id != self._client_id:
            owner = f"under client id {ticket.client_id}" if ticket.client_id else "by hand"
            reason = f"it was placed {owner}, and IB lets no other client cancel it; cancel it in TWS"
        else:
            ticket.is_cancelling = True
            self._send_queue.send(CancelById(ticket.order_id))
            return
        self._send_queue.tell(CancelRefused(cancel.number, reason))

    def on_open_order(self, row: r.OpenOrder) -> None:
        if row.order_id < FIRST_REQUEST_ID:
            self._ids.pass_over(row.order_id)  # Having seen another client's id, we may use none below it.
        ticket = self._ticket_of(row)
        if ticket is None:
            return
        ticket.client_id, ticket.order_id = row.client_id, row.order_id
        if row.client_id == self._client_id:
            self._by_order_id[row.order_id] = ticket
        if row.status in _ENDINGS:
            self.check(ticket)  # This message does not say how much has filled, and the next may be skipped.
        else:
            self._take_status(ticket, row.status)

    def on_completed_order(self, row: r.CompletedOrder) -> None:
        ticket = self._ticket_of(row)
        if ticket is None or row.status not in _COMPLETIONS:
            return
        status, outcome = _COMPLETIONS[row.status], row.outcome.lower()
        if status == Status.CANCELLED and outcome.startswith(("rejected", "expired")):
            status = Status.REJECTED if outcome.startswith("rejected") else Status.EXPIRED
        filled = row.filled
        if status == Status.FILLED:
            filled = filled or row.terms.quantity or ZERO
            ticket.terms = replace(ticket.terms, quantity=filled or None)  # It may have been changed unseen.
        if ticket.status in (None, Status.WORKING) or ticket.has_vanished:
            self.unpriced[ticket] = None
        ticket.state_total(filled, ZERO)
        ticket.set_status(status, row.outcome)

    def on_status(self, row: r.OrderStatus) -> None:
        if row.perm_id in self._combinations:
            return
        ticket = self._by_broker_id.get(str(row.perm_id))
        if ticket is None and row.client_id == self._client_id:
            ticket = self._by_order_id.get(row.order_id)
            if ticket is not None and row.perm_id and ticket.broker_id:
                ticket = None
        if ticket is not None:
            self._name(ticket, row.perm_id)
            ticket.state_total(row.filled, row.average_price)
            self._take_status(ticket, row.status)
        elif row.perm_id and not self.is_listing and row.perm_id not in self._of_other_accounts:
            self.check(None)

    def on_fill(self, fill: r.ExecutionDetails) -> bool:
        """Whether it is news."""
        if not r.is_of_account(fill.account, self._account) or self._note_combination(fill):
            return False
        stem = split_execution_id(fill.id)[0]
        key = (fill.perm_id, fill.ref, stem, instrument_of(fill.contract), fill.side)
        ticket = self._by_fill.get(key) or self._ticket_of_fill(fill, stem)
        self._by_fill[key] = self._by_execution[fill.id] = ticket
        if not ticket.add_fill(fill):
            return False
        if ticket.awaits_fills:
            self.check(ticket)
        if fill.is_live:
            self.report(ticket, fill=fill)
        else:
            self.unpriced[ticket] = None
        return True

    def on_fee(self, fee: r.Fee) -> None:
        stem, version = split_execution_id(fee.execution_id)
        ticket, charge = self._by_execution.get(fee.execution_id), (version, fee.amount, fee.currency)
        if ticket is None or (
            stem in ticket.fees and (ticket.fees[stem][0] > version or ticket.fees[stem] == charge)
        ):
            return
        ticket.fees[stem] = charge
        if ticket not in self.unpriced:
            self._send_queue.tell(Commission(ticket.number, ticket.broker_id, stem, fee.amount, fee.currency))

    def on_notice(self, notice: r.GatewayNotice) -> None:
        """Only a few codes prove that an order is dead. For the others the lists decide."""
        ticket, code = self._by_order_id.get(notice.id), notice.code
        if ticket is None or code in _REMARKS:
            return
        is_unborn = ticket.status is None and not ticket.told
        if not ticket.is_cancelling and (code == _REJECTED or (code in _INVALID and is_unborn)):
            ticket.set_status(Status.REJECTED, str(notice))
            self.report(ticket)
            return
        if code == _CANCELLED:
            ticket.if_absent = (Status.CANCELLED, str(notice))
        elif is_unborn and (code in _ID_TAKEN or code in _INVALID or code == _REJECTED):
            ticket.if_absent = (Status.REJECTED, str(notice))
            if code in _ID_TAKEN:  # A cancel would hit the order that has the id.
                ticket.order_id = None
                del self._by_order_id[notice.id]
        elif code in _NOT_CANCELLABLE or (ticket.is_cancelling and code != _WOULD_FLIP):
            self._send_queue.tell(CancelRefused(ticket.number, str(notice)))
        else:
            self._send_queue.warnings.append(f"order {ticket.number}: {notice}")
        self.check(ticket)

    def report(
        self, ticket: OrderState, solicited: bool = False, fill: r.ExecutionDetails | None = None
    ) -> None:
        """An announcement is made only if it is news."""
        described = ticket.describe(solicited, fill)
        if described is None or not self._send_queue.is_open:
            return
        if ticket.has_stray_correction:
            name = ticket.number or ticket.broker_id
            self._send_queue.warnings.append(
                f"order {name}: IB corrected a fill that it no longer lists; compare it with a statement"
            )
        report = described.report
        told, ticket.told = ticket.told, (report.status, report.filled, report.average_price, ticket.terms)
        if solicited or report.execution is not None or told != ticket.told:
            self._send_queue.tell(described)

    def report_read(self, everything: bool) -> None:
        """Totals and commissions, once the executions have been read."""
        tickets, self.unpriced = self.tickets if everything else list(self.unpriced), {}
        for ticket in tickets:
            self.report(ticket, solicited=True)
            for stem, (_, amount, currency) in ticket.fees.items():
                self._send_queue.tell(Commission(ticket.number, ticket.broker_id, stem, amount, currency))

    def _take_status(self, ticket: OrderState, status: str) -> None:
        """Inactive is rejected or held, and ApiPending may never leave the gateway: neither is a verdict."""
        had_vanished = ticket.has_vanished
        if status in _ENDINGS:
            ticket.set_status(_ENDINGS[status])
            if ticket.awaits_fills:
                self.check(ticket)
        elif status in _WORKING or (self.is_listing and status in ("PendingSubmit", "Inactive")):
            ticket.alive_ms, ticket.if_absent = self._clock.now_ms, None
            ticket.set_status(Status.WORKING, _HELD if status == "Inactive" else "")
        elif status not in ("PendingSubmit", "ApiPending"):
            if status == "ApiCancelled":
                ticket.if_absent = (Status.CANCELLED, "cancelled before IB acknowledged it")
            self.check(ticket)
        if ticket not in self.unpriced:
            self.report(ticket, solicited=had_vanished)  # A mere announcement could be a late one.

    def _ticket_of(self, row: r.OrderRow) -> OrderState | None:
        """None for another account's, and for a combination or a nameless order, which its fills show."""
        if not r.is_of_account(row.account, self._account):
            self._of_other_accounts.add(row.perm_id)
            return None
        if self._note_combination(row):
            return None
        ticket = self._known(row.ref, row.perm_id)
        if ticket is None and (row.perm_id or row.ref):
            ticket = self._add(row, str(row.perm_id or ""), row.ref)
        if ticket is not None and (ticket.quantity is None or isinstance(row, r.OpenOrder)):
            ticket.terms = row.terms
        return ticket

    def _ticket_of_fill(self, fill: r.ExecutionDetails, stem: str) -> OrderState:
        """A trade made outside IB's order system, or a leg of a combination, is an order by itself."""
        seen = self._by_execution.get(fill.id)
        if seen is not None and (seen.is_single_fill or not fill.perm_id) and _is_alike(fill, seen):
            return seen  # Only one of its two copies has the permId.
        if fill.perm_id not in self._combinations:
            ticket = self._known(fill.ref, fill.perm_id)
            if ticket is not None and _can_belong(fill, ticket):
                return ticket
            if ticket is None and (fill.perm_id or fill.ref) and fill.id.count(".") < _LEG_ID_DOTS:
                return self._add(fill, str(fill.perm_id or ""), fill.ref)
        ticket = self._add(fill, fill.id if stem in self._by_broker_id else stem, "")
        ticket.terms, ticket.is_single_fill = r.OrderTerms(fill.quantity), True
        return ticket

    def _note_combination(self, row: r.OrderRow | r.ExecutionDetails) -> bool:
        is_combination = row.contract.type == COMBINATION
        if is_combination and row.perm_id:
            self._combinations.add(row.perm_id)
        return is_combination

    def _known(self, ref: str, perm_id: int) -> OrderState | None:
        ticket = self.find(ref, str(perm_id or ""))
        if ticket is not None:
            self._name(ticket, perm_id)
        return ticket

    def _name(self, ticket: OrderState, perm_id: int) -> None:
        if perm_id and not ticket.broker_id:
            ticket.broker_id = str(perm_id)
            self._by_broker_id[ticket.broker_id] = ticket

    def _add(self, row: r.OrderRow | r.ExecutionDetails, broker_id: str, ref: str) -> OrderState:
        """Of two orders with one orderRef the older has the number, and the other counts as foreign."""
        ticket = OrderState(
            "", instrument_of(row.contract), row.side, broker_id=broker_id, contract=row.contract
        )
        self.tickets.append(ticket)
        if broker_id:
            self._by_broker_id[broker_id] = ticket
        twin = self._by_number.get(ref)
        if twin is not None and not twin.told and row.perm_id < int(twin.broker_id or 0):
            twin.number, twin = "", None
        if ref and twin is None:
            ticket.number, self._by_number[ref] = ref, ticket
        return ticket


def _can_belong(fill: r.ExecutionDetails, ticket: OrderState) -> bool:
    """An order that is known from its fills alone may be a combination, whose legs share its permId."""
    if ticket.quantity is None:
        return (instrument_of(fill.contract), fill.side) == (ticket.instrument, ticket.side)
    return bool(fill.perm_id) or _is_alike(fill, ticket)


def _is_alike(fill: r.ExecutionDetails, ticket: OrderState) -> bool:
    return fill.side == ticket.side and instrument_of(fill.contract).symbol in ("", ticket.instrument.symbol)
