"""The Queen's trading desk: advice comes in, decisions go into her draft.

It knows nothing of Backups. Whoever owns it seals the draft into an entry, and calls `committed` with
that entry's commands when it is safe.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Advice
from tradenet.core.trading.desk.account_event_handler import AccountEventHandler
from tradenet.core.trading.desk.advice_admission import Admission, Arrival
from tradenet.core.trading.desk.day_rollover import DayRollover
from tradenet.core.trading.desk.dispatcher import Dispatcher
from tradenet.core.trading.desk.instrument_data import InstrumentData
from tradenet.core.trading.desk.journal_draft import Draft, OrderNumbers
from tradenet.core.trading.desk.mark_journal import MarkJournal
from tradenet.core.trading.desk.opening_order_obstacles import obstacles
from tradenet.core.trading.desk.order_approval import Approval
from tradenet.core.trading.desk.position_check import PositionCheck
from tradenet.core.trading.desk.reconciler import Reconciler
from tradenet.core.trading.desk.rival_order_adoption import TWICE, adoption
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.timing import Clock
from tradenet.core.trading.values import check_amount, plain
from tradenet.errors import Refused


def halt_reason(why: str) -> str:
    return f"trading is halted {why}"


@dataclass(slots=True)
class BrokerSync:
    """The parts of the desk that last only as long as one broker connection."""

    reconciler: Reconciler
    position_check: PositionCheck


class Desk:
    """Takes advice, the operator's commands and the broker's events, and passes each to the part for it."""

    def __init__(
        self,
        ledger: Ledger,
        capabilities: b.BrokerCapabilities,
        numbers: OrderNumbers,
        clock: Clock,
        halt_on_foreign: bool,
    ) -> None:
        self.ledger, self.capabilities, self._clock = ledger, capabilities, clock
        self._halt_on_foreign = halt_on_foreign
        self.draft = Draft(ledger)
        self.cash: dict[str, Decimal] = {}  # As the broker last gave it.
        self.connection: BrokerSync | None = None
        self.lost_broker_ms = clock.now_ms
        self.foreign_fill_since_ms = 0  # When she first saw the newest foreign order that has had a fill.
        self._was_trading = False
        self.closure = ""  # Why all advice is `unavailable` from now on.
        self._dispatcher = Dispatcher(self.draft, capabilities, numbers, clock)
        self.sessions = self._dispatcher.sessions
        self.instrument_data = InstrumentData(self.draft, self._dispatcher, capabilities, clock)
        self.quotes, self.marks = self.instrument_data.quotes, self.instrument_data.marks
        self.approval = Approval(self.draft, self._dispatcher, self.instrument_data, capabilities, clock)
        self.approval.position_check = lambda: (
            None if self.connection is None else self.connection.position_check
        )
        self.admission = Admission(
            self.draft, self.approval, self.instrument_data, capabilities, numbers, clock
        )
        self.inbox, self.valuation = self.admission.inbox, self.approval.valuation
        self._mark_journal = MarkJournal(self.draft, self.marks, self.valuation, clock)
        self.last_index: Callable[[], int] = lambda: 0  # Of the journal, if there is one.
        self.days = DayRollover(self.draft, self.marks, self._mark_journal, clock, lambda: self.last_index())
        self._positions = AccountEventHandler(
            self.draft,
            self._dispatcher,
            self.instrument_data,
            self._mark_journal,
            self.days,
            capabilities,
            clock,
        )

    @property
    def is_reconciled(self) -> bool:
        """Whether the broker is connected, and the first round of queries about open orders is over."""
        return self.connection is not None and self.connection.reconciler.is_done

    @property
    def checked(self) -> b.Checked:
        """Whether the positions are being compared with the broker's."""
        if self.connection is not None:
            return self.connection.position_check.checked
        is_expected = self.capabilities.offers_holdings and self.ledger.state.gives_holdings is not False
        return b.Checked.AWAITED if is_expected else b.Checked.UNCHECKED

    @property
    def awaits_broker(self) -> bool:
        """Whether an order is on its way and unacknowledged."""
        return self.connection is not None and any(o.state == State.SENT for o in self.ledger.open.values())

    def obstacles(self) -> list[str]:
        """Return the reasons why the account as it stands would have opening orders denied."""
        trouble = self.connection.position_check.trouble if self.connection else ""
        return list(obstacles(self.ledger, self.valuation, self.marks, trouble))

    def may_be_a_split(self, key: str, price: Decimal) -> bool:
        """Whether this price may be the effect of a split, so that a trigger must not go by it yet."""
        if self.marks.is_from_before_split(key, price):
            return True
        return self.connection is not None and self.connection.position_check.may_be_a_split(key, price)

    def queue_advice(self, advice: Advice, advisor: str, advised_ms: int, replaces: str = "") -> Order | None:
        """Queue advice for `work` to decide. Returns the order if this id has been decided before."""
        return self.admission.queue(advice, advisor, advised_ms, replaces)

    def find(self, id: str) -> Order | Arrival:
        """Return the order or the undecided advice with this id. Raises `Refused` if there is none."""
        found = self.inbox.get(id) or self.ledger.get(id)
        if found is None:
            raise Refused(f"there is no order with the id {id}")
        return found

    def cancel(self, id: str, by: str) -> None:
        """Start cancelling advice, an order or a parent.

        Nothing happens if it is final or being cancelled.
        """
        if id in self.inbox:
            self.admission.withdraw(id)
            return
        order = self.ledger.open.get(id) or self.ledger.parent_orders.parents.get(id)
        if order is not None and not order.cancelling:
            self.draft.record(r.CancelWanted(self._clock.wall_ms, id, by))
            if order.progress is None:
                self._dispatcher.cancel(order)

    def pause(self, id: str, is_paused: bool, by: str) -> None:
        """Pause a parent, or let it run again."""
        order = self.find(id)
        if not isinstance(order, Order):
            raise Refused(f"{id} has not been decided yet")
        if order.advice.plan is None:
            raise Refused(f"{id} is an ordinary order; only an algorithm or an intention can be paused")
        if not order.is_open:
            raise Refused(f"{id} is {order.state}")
        if order.parent_progress.is_paused != is_paused:
            self.draft.record(r.Paused(self._clock.wall_ms, id, is_paused, by))

    def resolve(self, id: str, by: str) -> None:
        """End an unknown order on the operator's word that it was never placed."""
        order = self.find(id)
        if isinstance(order, Order) and order.resolved and order.estimated:
            raise Refused(f"{id} was resolved as filled; resolve it again with the right quantity")
        if not (isinstance(order, Order) and order.resolved):
            order = _resolvable(order)
            self.draft.record(r.Resolved(self._clock.wall_ms, id, by))
            self._dispatcher.finished(order)

    def resolve_filled(self, id: str, quantity: Decimal, price: Decimal, by: str) -> None:
        """End an unknown order on the operator's word that it filled `quantity`, at an average of `price`.

        An order that was resolved before may be resolved again, to correct a mistake.
        """
        check_amount(quantity, "the filled quantity")
        check_amount(price, "price")
        order = _resolvable(self.find(id))
        if not (known := order.filled - order.estimated) <= quantity <= order.quantity:
            raise Refused(
                f"{id} can have filled {plain(known)} to {plain(order.quantity)}, not {plain(quantity)}"
            )
        if order.resolved and (order.filled, order.cost) == (quantity, quantity * price):
            return
        self.draft.record(r.ResolvedFilled(self._clock.wall_ms, id, by, quantity, price))
        if order.is_open:
            self._dispatcher.finished(order)
        if self.connection is not None:
            self._positions.on_order(order, self.connection.position_check, is_new=False)
            self.connection.reconciler.follow(id)

    def halt(self, why: str, by: str = "") -> None:
        """Halt trading, and withdraw the orders not yet sent. Those at the broker are left there."""
        reason = halt_reason(why)
        self.draft.record(r.Halted(self._clock.wall_ms, reason, by))
        self._dispatcher.deny_unsent(reason)

    def close(self, reason: str) -> None:
        """Stop taking advice. It is `unavailable` from now on, and orders not yet sent are withdrawn."""
        self.closure = reason
        self._dispatcher.deny_unsent(reason, State.UNAVAILABLE)

    def adopt(self, theirs: Order) -> None:
        """Take over an order from a rival Queen's journal, and follow it up at the broker."""
        record = adoption(theirs, self.ledger, self._clock.wall_ms)
        if record is None:
            return
        self.draft.record(record)
        order = record.order
        self.inbox.pop(order.id, None)
        if order.id.startswith(TWICE):
            self.draft.record(r.ConflictSeen(record.at_ms, f"two Queens took one advice: see {order.id}"))
        if order.progress is not None:
            return
        if order.state == State.PREAPPROVED:
            self._dispatcher.enqueue(order)
        elif order.is_open and self.connection is not None:
            self.connection.reconciler.inherit(order.id)
            if order.cancelling:
                self._dispatcher.cancel(order)

    def cancel_all(self, by: str) -> None:
        """Cancel every open parent and order of the group's. Other people's orders are left alone."""
        for id in [
            *self.ledger.parent_orders.parents,
            *(id for id, order in self.ledger.open.items() if order.advisor),
        ]:
            self.cancel(id, by)

    def on_broker(self, event: b.Event) -> None:
        """Handle one event from the broker."""
        self._review_day()
        if isinstance(event, b.Connected):
            self._connect()
        elif self.connection is None:
            return
        elif isinstance(event, b.Disconnected):
            self.connection, self.lost_broker_ms = None, self._clock.now_ms
            self.instrument_data.disconnect()
            self.sessions.clear()
        else:
            self._hear(self.connection, event)

    def inherit_connection(self) -> None:
        """Start using a broker connection that was made before this manager became Queen.

        What the broker said on it until now was not kept, so every order's status is asked for again.
        """
        self._connect()
        self.draft.commands.append(b.MassStatusRequest())

    def work(self, may_trade: bool) -> None:
        """Decide all that can be decided now. Cancels and queries go out even if orders may not."""
        self._review_day()
        if self._was_trading and not may_trade:  # She may be about to stop, or to hand over.
            self._mark_journal.flush()
        self._was_trading = may_trade
        self.approval.begin()
        self._positions.work()
        self._dispatcher.expire()
        connection = self.connection
        self.send_cancels()
        if connection is not None:
            connection.position_check.ask()
            self.instrument_data.retry()
        may_trade = may_trade and self.is_reconciled
        if connection is not None and may_trade:
            connection.reconciler.resend()
            self._dispatcher.send_orders()
        if self.inbox:
            self.admission.work(may_trade, self.closure, None if connection else self.lost_broker_ms)
        if connection is not None:
            connection.reconciler.ask_about_old_orders(self.days.began_ms)
            connection.reconciler.ask()
        self._mark_journal.work()

    def send_cancels(self) -> None:
        """Draft the cancels that are due, and have the reconciler follow those orders."""
        if self.connection is not None:
            for id in self._dispatcher.send_cancels():
                self.connection.reconciler.follow(id)

    def committed(
        self, commands: list[b.Command], origin: BrokerSync | None, may_trade: bool
    ) -> list[b.Command]:
        """Return the commands to write to the broker, now that their entry is committed.

        `origin` is the connection that they were made for. If that has ended, none is written.
        """
        connected = origin is not None and origin is self.connection
        written = self._dispatcher.committed(commands, connected, may_trade)
        if origin is not None:
            origin.reconciler.written(written)
        return written

    def _review_day(self) -> None:
        """Turn the day if it is time, and then ask for the broker's positions soon."""
        day = self.ledger.state.day
        self.days.review(self.connection is not None)
        if self.connection is not None and self.ledger.state.day != day:
            self.connection.position_check.hurry()

    def _connect(self) -> None:
        """Start afresh on a new connection: drop the commands made for the old one, and subscribe again."""
        self.sessions.clear()
        self.draft.commands, stale = [], self.draft.commands
        self._dispatcher.committed(stale, connected=False, may_place=False)
        self.connection = BrokerSync(
            Reconciler(self.draft, self._dispatcher, self.marks, self.capabilities, self._clock),
            PositionCheck(self.draft, self.capabilities, self._clock, self._positions.comparison.is_new),
        )
        if any(venue.has_session for venue in self.capabilities.venues):
            self.draft.commands.append(b.OpenSessions())
        self.instrument_data.connect()
        for order in (*self.ledger.open.values(), *self.ledger.parent_orders.parents.values()):
            if order.advisor or order.price is None:
                self.instrument_data.subscribe(order.advice.instrument)
        self.instrument_data.subscribe_to_positions(has_list=False)

    def _hear(self, connection: BrokerSync, event: b.Event) -> None:
        """Pass an event on a live connection to the part that handles it."""
        reconciler = connection.reconciler
        match event:
            case b.OrderReport():
                self._on_report(connection, event)
            case b.NotFound():
                if reconciler.on_not_found(event.number):
                    connection.position_check.hurry()
            case b.Duplicate():
                reconciler.on_duplicate(event.number)
            case b.CancelRefused():
                reconciler.on_cancel_refused(event)
            case b.Quote():
                self.quotes.hear(event)
                self._positions.on_price(event.key, connection.position_check)
            case b.Valued():
                self._positions.on_valued(event, connection.position_check)
            case b.Rates():
                self.marks.hear_rates(event.values)
            case b.Listing():
                self.instrument_data.listings.hear(event)
            case b.SessionChanged():
                (self.sessions.add if event.is_up else self.sessions.discard)(event.venue)
                reconciler.on_session(event.venue)
            case b.Commission():
                reconciler.on_commission(event)
            case b.Cash():
                self.cash = event.balances
            case b.NoQuote():
                self.quotes.refused(event.key)
            case b.Holdings():
                notice = self._positions.on_holdings(event, connection.position_check, reconciler)
                self._on_foreign_trading(notice)
            case b.NoHoldings():
                connection.position_check.on_refusal(event.reason)
            case b.HoldingsChanged():
                connection.position_check.hurry()

    def _on_report(self, connection: BrokerSync, event: b.OrderReport) -> None:
        reconciler = connection.reconciler
        order = reconciler.on_report(event)
        if order is not None and not order.advisor and event.report.execution is not None:
            self.foreign_fill_since_ms = max(self.foreign_fill_since_ms, order.advised_ms)
        is_new, reconciler.has_new_foreign_order = reconciler.has_new_foreign_order, False
        if order is not None:
            self._positions.on_order(order, connection.position_check, is_new)
        if is_new:
            self._on_foreign_trading(self.ledger.state.notice)

    def _on_foreign_trading(self, notice: str) -> None:
        """Halt for trading that was not the group's, if the group is set to."""
        if notice and self._halt_on_foreign and not self.ledger.state.halted:
            self.halt(f"because {notice}")


def _resolvable(order: Order | Arrival) -> Order:
    """Return the order if the operator may resolve it. Raises `Refused` if not."""
    id = order.advice.id
    if order.advice.plan is not None:
        raise Refused(f"{id} never goes to the broker itself; resolve those of its children that are unknown")
    if not isinstance(order, Order) or not (order.state == State.UNKNOWN or order.resolved):
        state = order.state if isinstance(order, Order) else "waiting"
        raise Refused(f"{id} is {state}; only an unknown order can be resolved")
    return order
