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
    """Places and cancels orders, and matches each of the gateway's messages to an `OrderState`."""

    def __init__(
        self, account: str, client_id: int, ids: OrderIds, send_queue: SendQueue, clock: Clock
    ) -> None:
        self.check: Callable[[OrderState | None], None] = lambda state: None  # Have the lists read for it.
        self.is_listing = False  # Open orders are being read.
        self.unpriced: dict[OrderState, None] = {}  # Changed by a read whose executions are yet to come.
        self.states: list[OrderState] = []
        self._account, self._client_id, self._ids = account, client_id, ids
        self._send_queue, self._clock = send_queue, clock
        self._by_number: dict[str, OrderState] = {}
        self._by_broker_id: dict[str, OrderState] = {}
        self._by_order_id: dict[int, OrderState] = {}  # Of our client id.
        self._by_execution: dict[str, OrderState] = {}
        # And by its corrections.
        self._by_fill: dict[tuple[int, str, str, Instrument, Side], OrderState] = {}
        self._of_other_accounts: set[int] = set()
        self._combinations: set[int] = set()  # Only their legs are positions.

    def find(self, number: str, broker_id: str) -> OrderState | None:
        if broker_id in self._by_broker_id:
            return self._by_broker_id[broker_id]
        state = self._by_number.get(number)
        return None if state is not None and broker_id and state.broker_id else state

    def is_another_clients(self, state: OrderState) -> bool:
        return state.client_id not in (None, self._client_id)

    def place(self, place: Place, contract: Contract) -> None:
        number = place.number
        if number in self._by_number:
            self._send_queue.tell(Duplicate(number))
            return
        terms = r.OrderTerms(place.quantity, place.limit, place.stop, place.tif)
        state = self._by_number[number] = OrderState(number, unqualified(place.instrument), place.side, terms)
        self.states.append(state)
        if number.isascii() and number.isprintable() and len(number) <= MAX_REF_CHARACTERS:
            state.client_id, state.order_id = self._client_id, self._ids.take()
            self._by_order_id[state.order_id] = state
            self._send_queue.send(PlaceOrder(state.order_id, contract, place, self._account))
        else:
            state.set_status(Status.REJECTED, "its number cannot be an orderRef, so it was not sent")
            self.report(state)

    def cancel(self, cancel: Cancel) -> None:
        state = self.find(cancel.number, cancel.broker_id)
        if state is not None and state.is_over:
            reason = "it is no longer open"
        elif state is None or state.order_id is None:
            reason = "the gateway does not list it as open"
        elif state.client_id != self._client_id:
            owner = f"under client id {state.client_id}" if state.client_id else "by hand"
            reason = f"it was placed {owner}, and IB lets no other client cancel it; cancel it in TWS"
        else:
            state.is_cancelling = True
            self._send_queue.send(CancelById(state.order_id))
            return
        self._send_queue.tell(CancelRefused(cancel.number, reason))

    def on_open_order(self, row: r.OpenOrder) -> None:
        if row.order_id < FIRST_REQUEST_ID:
            self._ids.pass_over(row.order_id)  # Having seen another client's id, we may use none below it.
        state = self._state_of(row)
        if state is None:
            return
        state.client_id, state.order_id = row.client_id, row.order_id
        if row.client_id == self._client_id:
            self._by_order_id[row.order_id] = state
        if row.status in _ENDINGS:
            self.check(state)  # This message does not say how much has filled, and the next may be skipped.
        else:
            self._take_status(state, row.status)

    def on_completed_order(self, row: r.CompletedOrder) -> None:
        state = self._state_of(row)
        if state is None or row.status not in _COMPLETIONS:
            return
        status, outcome = _COMPLETIONS[row.status], row.outcome.lower()
        if status == Status.CANCELLED and outcome.startswith(("rejected", "expired")):
            status = Status.REJECTED if outcome.startswith("rejected") else Status.EXPIRED
        filled = row.filled
        if status == Status.FILLED:
            filled = filled or row.terms.quantity or ZERO
            state.terms = replace(state.terms, quantity=filled or None)  # It may have been changed unseen.
        if state.status in (None, Status.WORKING) or state.has_vanished:
            self.unpriced[state] = None
        state.state_total(filled, ZERO)
        state.set_status(status, row.outcome)

    def on_status(self, row: r.OrderStatus) -> None:
        if row.perm_id in self._combinations:
            return
        state = self._by_broker_id.get(str(row.perm_id))
        if state is None and row.client_id == self._client_id:
            state = self._by_order_id.get(row.order_id)
            if state is not None and row.perm_id and state.broker_id:
                state = None
        if state is not None:
            self._name(state, row.perm_id)
            state.state_total(row.filled, row.average_price)
            self._take_status(state, row.status)
        elif row.perm_id and not self.is_listing and row.perm_id not in self._of_other_accounts:
            self.check(None)

    def on_fill(self, fill: r.ExecutionDetails) -> bool:
        """Take an execution. Return whether it is news."""
        if not r.is_of_account(fill.account, self._account) or self._note_combination(fill):
            return False
        stem = split_execution_id(fill.id)[0]
        key = (fill.perm_id, fill.ref, stem, instrument_of(fill.contract), fill.side)
        state = self._by_fill.get(key) or self._state_of_fill(fill, stem)
        self._by_fill[key] = self._by_execution[fill.id] = state
        if not state.add_fill(fill):
            return False
        if state.awaits_fills:
            self.check(state)
        if fill.is_live:
            self.report(state, fill=fill)
        else:
            self.unpriced[state] = None
        return True

    def on_fee(self, fee: r.Fee) -> None:
        stem, version = split_execution_id(fee.execution_id)
        state, charge = self._by_execution.get(fee.execution_id), (version, fee.amount, fee.currency)
        if state is None or (
            stem in state.fees and (state.fees[stem][0] > version or state.fees[stem] == charge)
        ):
            return
        state.fees[stem] = charge
        if state not in self.unpriced:
            self._send_queue.tell(Commission(state.number, state.broker_id, stem, fee.amount, fee.currency))

    def on_notice(self, notice: r.GatewayNotice) -> None:
        """Take an error about an order.

        Only a few codes prove that an order is dead. For the others the lists decide.
        """
        state, code = self._by_order_id.get(notice.id), notice.code
        if state is None or code in _REMARKS:
            return
        is_unborn = state.status is None and not state.told
        if not state.is_cancelling and (code == _REJECTED or (code in _INVALID and is_unborn)):
            state.set_status(Status.REJECTED, str(notice))
            self.report(state)
            return
        if code == _CANCELLED:
            state.if_absent = (Status.CANCELLED, str(notice))
        elif is_unborn and (code in _ID_TAKEN or code in _INVALID or code == _REJECTED):
            state.if_absent = (Status.REJECTED, str(notice))
            if code in _ID_TAKEN:  # A cancel would hit the order that has the id.
                state.order_id = None
                del self._by_order_id[notice.id]
        elif code in _NOT_CANCELLABLE or (state.is_cancelling and code != _WOULD_FLIP):
            self._send_queue.tell(CancelRefused(state.number, str(notice)))
        else:
            self._send_queue.warnings.append(f"order {state.number}: {notice}")
        self.check(state)

    def report(
        self, state: OrderState, solicited: bool = False, fill: r.ExecutionDetails | None = None
    ) -> None:
        """Tell the Queen an order's state, if she has asked or if it is news."""
        described = state.describe(solicited, fill)
        if described is None or not self._send_queue.is_open:
            return
        if state.has_stray_correction:
            name = state.number or state.broker_id
            self._send_queue.warnings.append(
                f"order {name}: IB corrected a fill that it no longer lists; compare it with a statement"
            )
        report = described.report
        told, state.told = state.told, (report.status, report.filled, report.average_price, state.terms)
        if solicited or report.execution is not None or told != state.told:
            self._send_queue.tell(described)

    def report_read(self, everything: bool) -> None:
        """Report totals and commissions, once the executions have been read."""
        states, self.unpriced = self.states if everything else list(self.unpriced), {}
        for state in states:
            self.report(state, solicited=True)
            for stem, (_, amount, currency) in state.fees.items():
                self._send_queue.tell(Commission(state.number, state.broker_id, stem, amount, currency))

    def _take_status(self, state: OrderState, status: str) -> None:
        """Apply one of IB's statuses.

        Inactive is rejected or held, and ApiPending may never leave the gateway: neither is a verdict.
        """
        had_vanished = state.has_vanished
        if status in _ENDINGS:
            state.set_status(_ENDINGS[status])
            if state.awaits_fills:
                self.check(state)
        elif status in _WORKING or (self.is_listing and status in ("PendingSubmit", "Inactive")):
            state.alive_ms, state.if_absent = self._clock.now_ms, None
            state.set_status(Status.WORKING, _HELD if status == "Inactive" else "")
        elif status not in ("PendingSubmit", "ApiPending"):
            if status == "ApiCancelled":
                state.if_absent = (Status.CANCELLED, "cancelled before IB acknowledged it")
            self.check(state)
        if state not in self.unpriced:
            self.report(state, solicited=had_vanished)  # A mere announcement could be a late one.

    def _state_of(self, row: r.OrderRow) -> OrderState | None:
        """Find or add the order of a row.

        None for another account's, and for a combination or a nameless order, which its fills show.
        """
        if not r.is_of_account(row.account, self._account):
            self._of_other_accounts.add(row.perm_id)
            return None
        if self._note_combination(row):
            return None
        state = self._known(row.ref, row.perm_id)
        if state is None and (row.perm_id or row.ref):
            state = self._add(row, str(row.perm_id or ""), row.ref)
        if state is not None and (state.quantity is None or isinstance(row, r.OpenOrder)):
            state.terms = row.terms
        return state

    def _state_of_fill(self, fill: r.ExecutionDetails, stem: str) -> OrderState:
        """Find or add the order of a fill.

        A trade made outside IB's order system, or a leg of a combination, is an order by itself.
        """
        seen = self._by_execution.get(fill.id)
        if seen is not None and (seen.is_single_fill or not fill.perm_id) and _is_alike(fill, seen):
            return seen  # Only one of its two copies has the permId.
        if fill.perm_id not in self._combinations:
            state = self._known(fill.ref, fill.perm_id)
            if state is not None and _can_belong(fill, state):
                return state
            if state is None and (fill.perm_id or fill.ref) and fill.id.count(".") < _LEG_ID_DOTS:
                return self._add(fill, str(fill.perm_id or ""), fill.ref)
        state = self._add(fill, fill.id if stem in self._by_broker_id else stem, "")
        state.terms, state.is_single_fill = r.OrderTerms(fill.quantity), True
        return state

    def _note_combination(self, row: r.OrderRow | r.ExecutionDetails) -> bool:
        is_combination = row.contract.type == COMBINATION
        if is_combination and row.perm_id:
            self._combinations.add(row.perm_id)
        return is_combination

    def _known(self, ref: str, perm_id: int) -> OrderState | None:
        state = self.find(ref, str(perm_id or ""))
        if state is not None:
            self._name(state, perm_id)
        return state

    def _name(self, state: OrderState, perm_id: int) -> None:
        if perm_id and not state.broker_id:
            state.broker_id = str(perm_id)
            self._by_broker_id[state.broker_id] = state

    def _add(self, row: r.OrderRow | r.ExecutionDetails, broker_id: str, ref: str) -> OrderState:
        """Start to track an order that this connection did not place.

        Of two orders with one orderRef the older has the number, and the other counts as foreign.
        """
        state = OrderState(
            "", instrument_of(row.contract), row.side, broker_id=broker_id, contract=row.contract
        )
        self.states.append(state)
        if broker_id:
            self._by_broker_id[broker_id] = state
        twin = self._by_number.get(ref)
        if twin is not None and not twin.told and row.perm_id < int(twin.broker_id or 0):
            twin.number, twin = "", None
        if ref and twin is None:
            state.number, self._by_number[ref] = ref, state
        return state


def _can_belong(fill: r.ExecutionDetails, state: OrderState) -> bool:
    """Whether a fill can be this order's.

    An order that is known from its fills alone may be a combination, whose legs share its permId.
    """
    if state.quantity is None:
        return (instrument_of(fill.contract), fill.side) == (state.instrument, state.side)
    return bool(fill.perm_id) or _is_alike(fill, state)


def _is_alike(fill: r.ExecutionDetails, state: OrderState) -> bool:
    return fill.side == state.side and instrument_of(fill.contract).symbol in ("", state.instrument.symbol)
