"""The Queen's trading desk: advice comes in, decisions go into her draft.

It knows nothing of Backups. Whoever owns it seals the draft into an entry, and calls `committed` with
that entry's commands when it is safe.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from tradenet.errors import Refused
from tradenet.trading import broker as b
from tradenet.trading import records as r
from tradenet.trading.admission import Admission, Arrival
from tradenet.trading.adoption import TWICE, adoption
from tradenet.trading.advice import Advice
from tradenet.trading.dispatcher import Dispatcher
from tradenet.trading.draft import Draft, OrderNumbers
from tradenet.trading.enquiries import Enquiries
from tradenet.trading.holdings import HoldingsCheck
from tradenet.trading.ledger import Ledger
from tradenet.trading.order import Order, State
from tradenet.trading.reconciler import Reconciler
from tradenet.trading.timing import Clock


def halt_reason(why: str) -> str:
    return f"trading is halted {why}"


@dataclass(slots=True)
class Connection:
    reconciler: Reconciler
    holdings: HoldingsCheck


class Desk:
    def __init__(
        self, ledger: Ledger, terms: b.Terms, numbers: OrderNumbers, clock: Clock, halt_on_foreign: bool
    ) -> None:
        self.ledger, self.terms, self._clock = ledger, terms, clock
        self._halt_on_foreign = halt_on_foreign
        self.draft = Draft(ledger)
        self.last_index: Callable[[], int] | None = None  # Of the journal, if there is one.
        self.cash: dict[str, Decimal] = {}  # As the broker last gave it.
        self.connection: Connection | None = None
        self.lost_broker_ms = clock.now_ms
        self.foreign_fill_since_ms = 0  # When she first saw the newest foreign order that has had a fill.
        self.closure = ""  # Why all advice is `unavailable` from now on.
        self._dispatcher = Dispatcher(self.draft, terms, numbers, clock)
        self.sessions = self._dispatcher.sessions
        self.enquiries = Enquiries(self.draft, self._dispatcher, clock)
        self.quotes = self.enquiries.quotes
        self.admission = Admission(self.draft, self._dispatcher, self.enquiries, terms, numbers, clock)
        self.inbox, self.valuation = self.admission.inbox, self.admission.valuation

    @property
    def is_reconciled(self) -> bool:
        connection = self.connection
        return connection is not None and connection.reconciler.is_done and not connection.holdings.is_awaited

    @property
    def checked(self) -> b.Checked:
        return b.Checked.AWAITED if self.terms.offers_holdings else b.Checked.UNCHECKED

    @property
    def awaits_broker(self) -> bool:
        """Whether an order is on its way and unacknowledged."""
        return self.connection is not None and any(o.state == State.SENT for o in self.ledger.open.values())

    def advise(self, advice: Advice, advisor: str, advised_ms: int, replaces: str = "") -> Order | None:
        """Returns the order if this id has been decided before."""
        return self.admission.advise(advice, advisor, advised_ms, replaces)

    def find(self, id: str) -> Order | Arrival:
        found = self.inbox.get(id) or self.ledger.get(id)
        if found is None:
            raise Refused(f"there is no order with the id {id}")
        return found

    def cancel(self, id: str, by: str) -> None:
        if id in self.inbox:
            self.admission.withdraw(id)
            return
        order = self.ledger.open.get(id) or self.ledger.families.parents.get(id)
        if order is not None and not order.cancelling:
            self.draft.record(r.CancelWanted(self._clock.wall_ms, id, by))
            if order.progress is None:
                self._dispatcher.cancel(order)

    def pause(self, id: str, is_paused: bool, by: str) -> None:
        order = self.find(id)
        if not isinstance(order, Order):
            raise Refused(f"{id} has not been decided yet")
        if order.advice.plan is None:
            raise Refused(f"{id} is an ordinary order; only an algorithm or an intention can be paused")
        if not order.is_open:
            raise Refused(f"{id} is {order.state}")
        if order.done.is_paused != is_paused:
            self.draft.record(r.Paused(self._clock.wall_ms, id, is_paused, by))

    def resolve(self, id: str, by: str) -> None:
        order = self.find(id)
        if isinstance(order, Order) and order.resolved:
            return
        if order.advice.plan is not None:
            raise Refused(
                f"{id} never goes to the broker itself; resolve those of its children that are unknown"
            )
        if not isinstance(order, Order) or order.state != State.UNKNOWN:
            state = order.state if isinstance(order, Order) else "waiting"
            raise Refused(f"{id} is {state}; only an unknown order can be resolved")
        self.draft.record(r.Resolved(self._clock.wall_ms, id, by))
        self._dispatcher.finished(order)

    def halt(self, why: str, by: str = "") -> None:
        reason = halt_reason(why)
        self.draft.record(r.Halted(self._clock.wall_ms, reason, by))
        self._dispatcher.deny_unsent(reason)

    def close(self, reason: str) -> None:
        self.closure = reason
        self._dispatcher.deny_unsent(reason, State.UNAVAILABLE)

    def adopt(self, theirs: Order) -> None:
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
        for id in [
            *self.ledger.families.parents,
            *(id for id, order in self.ledger.open.items() if order.advisor),
        ]:
            self.cancel(id, by)

    def on_broker(self, event: b.Event) -> None:
        if isinstance(event, b.Connected):
            self._connect()
        elif self.connection is None:
            return
        elif isinstance(event, b.Disconnected):
            self.connection, self.lost_broker_ms = None, self._clock.now_ms
            self.enquiries.disconnect()
            self.sessions.clear()
        else:
            self._hear(self.connection, event)

    def inherit_connection(self) -> None:
        """What the broker said on it before she was Queen was not kept."""
        self._connect()
        self.draft.commands.append(b.Survey())

    def work(self, may_trade: bool) -> None:
        """Decide all that can be decided now. Cancels and queries go out even if orders may not."""
        if self.last_index is not None and self._clock.day > self.ledger.books.day:
            marks = {key: self.valuation.mark(key) for key in self.ledger.account.positions}
            known = {key: price for key, price in marks.items() if price is not None}
            self.draft.record(r.DayOpened(self._clock.wall_ms, self._clock.day, self.last_index(), known))
        self._dispatcher.expire()
        connection = self.connection
        self.send_cancels()
        if connection is not None:
            connection.holdings.ask()
        may_trade = may_trade and self.is_reconciled
        if connection is not None and may_trade:
            connection.reconciler.resend()
            self._dispatcher.send_orders()
        if self.inbox:
            self.admission.work(may_trade, self.closure, None if connection else self.lost_broker_ms)
        if connection is not None:
            connection.reconciler.ask()

    def send_cancels(self) -> None:
        if self.connection is not None:
            for id in self._dispatcher.send_cancels():
                self.connection.reconciler.follow(id)

    def committed(
        self, commands: list[b.Command], origin: Connection | None, may_trade: bool
    ) -> list[b.Command]:
        """What to write to the broker, now that commands made for the connection `origin` are safe."""
        connected = origin is not None and origin is self.connection
        written = self._dispatcher.committed(commands, connected, may_trade)
        if origin is not None:
            origin.reconciler.written(written)
        return written

    def _connect(self) -> None:
        self.sessions.clear()
        self.draft.commands, stale = [], self.draft.commands
        self._dispatcher.committed(stale, connected=False, may_place=False)
        self.connection = Connection(
            Reconciler(self.draft, self._dispatcher, self.terms, self._clock),
            HoldingsCheck(self.draft, self.quotes, self.terms, self._clock),
        )
        if any(venue.has_session for venue in self.terms.venues):
            self.draft.commands.append(b.OpenSessions())
        self.enquiries.connect()
        for order in (*self.ledger.open.values(), *self.ledger.families.parents.values()):
            self.enquiries.subscribe(order.advice.instrument)
        for arrival in self.inbox.values():
            if arrival.asked_for is not None or not self.terms.looks_up:
                self.enquiries.subscribe(arrival.advice.instrument)

    def _hear(self, connection: Connection, event: b.Event) -> None:
        reconciler = connection.reconciler
        match event:
            case b.Described():
                self._on_report(connection, event)
            case b.NotFound():
                reconciler.on_not_found(event.number)
            case b.Duplicate():
                reconciler.on_duplicate(event.number)
            case b.CancelRefused():
                reconciler.on_cancel_refused(event)
            case b.Quote():
                self.quotes.hear(event)
                connection.holdings.on_quote(event.key)
            case b.Listing():
                self.enquiries.listings.hear(event)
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
                self._on_surprise(connection.holdings.on_holdings(event))

    def _on_report(self, connection: Connection, event: b.Described) -> None:
        reconciler = connection.reconciler
        order = reconciler.on_report(event)
        if order is not None and not order.advisor and event.report.execution is not None:
            self.foreign_fill_since_ms = max(self.foreign_fill_since_ms, order.advised_ms)
        elif order is not None and order.advisor and (event.report.filled or event.report.execution):
            connection.holdings.on_own_fill(order.advice.instrument.key)
        if reconciler.has_met_stranger:
            reconciler.has_met_stranger = False
            self._on_surprise(self.ledger.books.notice)

    def _on_surprise(self, surprise: str) -> None:
        self.enquiries.subscribe_to_positions()
        if surprise and self._halt_on_foreign and not self.ledger.books.halted:
            self.halt(f"because {surprise}")
