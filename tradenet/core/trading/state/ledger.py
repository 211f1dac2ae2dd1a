"""Orders, the account, the limits and the halt switch, as a fold over the journal's records.

Only open orders need to be in memory. The rest go to an archive with each checkpoint, and are looked up
there when an id is repeated or a late report comes.
"""

from collections.abc import Iterable
from decimal import Decimal
from typing import Protocol

from msgspec.structs import replace

from tradenet.core.trading.advice import Side
from tradenet.core.trading.instrument import Instrument
from tradenet.core.trading.metrics_buffer import MetricsBuffer
from tradenet.core.trading.order import PARENT_TRANSITIONS, TRANSITIONS, Order, State
from tradenet.core.trading.release_levels import ACCOUNT_LEVEL
from tradenet.core.trading.state import records as r
from tradenet.core.trading.state.account_exposure import AccountManager
from tradenet.core.trading.state.apply_decision import Decision, after_decision, after_parent_update
from tradenet.core.trading.state.apply_report import after_report
from tradenet.core.trading.state.bookkeeping import Bookkeeping
from tradenet.core.trading.state.failed_stops import follow_stop
from tradenet.core.trading.state.ledger_state import LedgerState, advisor_key
from tradenet.core.trading.state.parent_orders import ParentOrders, after_child, after_fill
from tradenet.core.trading.state.stock_splits import after_split
from tradenet.core.trading.state.unsettled_orders import UnsettledOrders
from tradenet.core.trading.timing import DAY_MS
from tradenet.core.trading.values import ZERO
from tradenet.errors import BrokenInvariant

_UNKNOWN = State.UNKNOWN  # Every record asks, and an Enum's member is slow to look up.


class OrderArchive(Protocol):
    """Looks up the finished orders that are no longer in memory."""

    def by_id(self, id: str) -> Order | None: ...

    def by_number(self, number: str) -> Order | None:
        """Return the order with this number: the latest to change, if foreign orders have shared it."""


class Ledger:
    """A group's trading state. `apply` folds one record into it, on every manager alike."""

    def __init__(self, state: LedgerState, open_orders: Iterable[Order], archive: OrderArchive) -> None:
        self.state = state
        self.throttle = state.throttle
        orders = list(open_orders)
        self.parent_orders = ParentOrders(orders)
        self.open = {order.id: order for order in orders if order.progress is None}  # Parents are apart.
        self.also_changed: list[Order] = []  # By the last record, besides the order that it is about.
        self.unknown = {id: order for id, order in self.open.items() if order.state == State.UNKNOWN}
        self.account = AccountManager(state.positions, self.open)
        self.exits = {order.id: order for order in orders if order.is_exit}  # Open ones, parents too.
        self.resting_in = _resting_in(orders)  # Instruments that have had a waiting order today.
        self.qualified: dict[str, dict[str, Instrument]] = {}  # Those that have a qualifier, by name and key.
        for each in (
            *(p.instrument for p in state.positions.values()),
            *(o.advice.instrument for o in orders),
        ):
            self._note_instrument(each)
        self._bookkeeping = Bookkeeping(state, self.account)
        self.unsaved: dict[str, Order] = {}  # Changed since the last checkpoint was taken.
        self.metrics: MetricsBuffer | None = None
        self._finished: dict[str, Order] = {}  # Until their checkpoint is stored.
        self._ids = {order.number: id for id, order in self.open.items()}
        self._broker_ids = {order.broker_id: id for id, order in self.open.items() if order.broker_id}
        self._archive = archive
        self._unsettled: UnsettledOrders | None = None

    @property
    def unsettled(self) -> UnsettledOrders:
        """The index of open orders that do not rest. Only targets need it, so it is built on first use."""
        if self._unsettled is None:
            self._unsettled = UnsettledOrders(self.open.values())
        return self._unsettled

    def get(self, id: str) -> Order | None:
        """Return the order with this id, from memory or from the archive."""
        return (
            self.open.get(id)
            or self._finished.get(id)
            or self.parent_orders.parents.get(id)
            or self._archive.by_id(id)
        )

    def own_position(self, advisor: str, key: str) -> Decimal:
        """Return an advisor's own position in an instrument."""
        return self.state.stakes.get(advisor_key(advisor, key), ZERO)

    def by_number(self, number: str) -> Order | None:
        id = self._ids.get(number)
        return self._archive.by_number(number) if id is None else self.get(id)

    def open_by_number(self, number: str) -> Order | None:
        return self.open.get(self._ids.get(number, ""))

    def by_broker_id(self, broker_id: str) -> Order | None:
        """Find an order by the broker's id, among the open orders and those not yet archived."""
        return self.get(self._broker_ids[broker_id]) if broker_id in self._broker_ids else None

    def in_memory(self) -> list[Order]:
        """Return the open orders and parents, and the finished ones that are not yet archived."""
        return [*self._finished.values(), *self.parent_orders.parents.values(), *self.open.values()]

    def take_unsaved(self) -> list[Order]:
        """Return the orders that have changed since the last call, for a checkpoint to store."""
        orders, self.unsaved = list(self.unsaved.values()), {}
        return orders

    def archived(self, orders: Iterable[Order]) -> None:
        """Drop finished orders from memory now that they are stored, unless they have changed since."""
        for order in orders:
            id = order.advice.id
            if self._finished.get(id) is order:
                del self._finished[id]
                if self._ids.get(order.number) == id:
                    del self._ids[order.number]
                if self._broker_ids.get(order.broker_id) == id:
                    del self._broker_ids[order.broker_id]

    def apply(self, record: r.TradingRecord) -> Order | None:
        """Fold one record into the state. Return the order that it is about, if any, as that is now.

        Other orders that it changes are left in `also_changed`.
        """
        self.also_changed.clear()
        match record:
            case r.Reported(report=report):
                old = self._existing(record.id)
                new = after_report(old, report, record.at_ms, self.state.level, record.estimate)
                return self._put(old, new, report.solicited)
            case r.Advised():
                return self._add(record.order)
            case r.Amended(filled=filled) if filled is not None:  # Nothing has traded, so nothing is booked.
                old = self._existing(record.id)
                restated = replace(after_decision(old, record), filled=filled, executed=filled)
                return self._store(old, restated, has_traded=False)
            case _ if isinstance(record, Decision):
                old = self._existing(record.id)
                return self._put(old, after_decision(old, record))
            case r.ParentUpdated() | r.Paused():
                old = self._existing(record.id)
                return self._put(old, after_parent_update(old, record))
            case r.Netted():
                self.also_changed.append(self._net(record, record.seller, Side.SELL))
                return self._net(record, record.buyer, Side.BUY)
            case r.Charged():
                return self._charge(self._existing(record.id), record)
            case r.Adopted():
                return self._adopt(record.order, record.supersedes)
        self._apply_to_state(record)
        return None

    def _apply_to_state(self, record: r.TradingRecord) -> None:
        """Fold a record that is about the account or the group, and not about one order."""
        state, bookkeeping = self.state, self._bookkeeping
        match record:
            case r.Marked():
                self._estimate_fills(record)
                bookkeeping.mark(record)
            case r.Adjusted():
                state.notice = record.notice or state.notice
                self._note_instrument(record.instrument)
                bookkeeping.adjust(record)
                self._forget_stop_if_flat(record.instrument.key)
            case r.Split():
                bookkeeping.split(record)
                for parent in self.parent_orders.in_instrument(record.key):
                    self.also_changed.append(
                        self._put(parent, after_split(parent, record.ratio, record.at_ms))
                    )
            case r.PositionAgreed():
                bookkeeping.note_list(record)
            case r.HoldingsAsked():
                state.gives_holdings = record.were_given
            case r.DayTurned():
                self.resting_in = _resting_in((*self.open.values(), *self.parent_orders.parents.values()))
                bookkeeping.turn_day(record, {order.advice.instrument.key for order in self.open.values()})
            case r.DayRenamed():
                bookkeeping.rename_day(record, (*self.open.values(), *self.parent_orders.parents.values()))
            case r.LevelRaised():
                bookkeeping.raise_level(record)
            case r.ConflictSeen():
                state.conflict = record.text
            case r.LimitsSet():
                state.limits, state.limits_set_ms = record.limits, record.at_ms
            case r.Halted():
                state.halted, state.switched_ms = record.reason, record.at_ms
            case r.Resumed():
                if not (state.halted or state.notice or state.conflict):  # Or it may be meant for those.
                    state.failed_stops = {}
                state.halted = state.notice = state.conflict = ""
                state.switched_ms = record.at_ms
            case r.DayOpened():
                bookkeeping.open_day_at_first_level(record)
            case r.HoldingsAdopted():
                state.notice = record.notice or state.notice
                for holding in record.holdings:
                    bookkeeping.adopt_at_first_level(holding)

    def _estimate_fills(self, record: r.Marked) -> None:
        """Give an instrument's first mark to the fills that came without any price."""
        for mark in record.marks:
            position = self.state.positions[mark.key]
            ids, position.unpriced_orders = position.unpriced_orders, []
            for order in map(self._existing, ids):
                if order.lacks_estimate:
                    cost = order.estimated * mark.price
                    priced = replace(order, cost=order.cost + cost, estimated_cost=cost)
                    self.also_changed.append(self._put(order, priced))

    def _note_instrument(self, instrument: Instrument) -> None:
        if instrument.qualifier:
            self.qualified.setdefault(instrument.name, {})[instrument.key] = instrument

    def _forget_stop_if_flat(self, key: str) -> None:
        if self.state.failed_stops and not self.account.position(key).quantity:
            self.state.failed_stops = {
                name: each for name, each in self.state.failed_stops.items() if each.key != key
            }

    def _existing(self, id: str) -> Order:
        order = self.get(id)
        if order is None:
            raise BrokenInvariant(f"a record is about {id}, which the journal does not hold")
        return order

    def _add(self, order: Order) -> Order:
        """Store a new order. If it is approved, count it for the limits and displace what it replaces."""
        if order.is_open and (order.may_rest or order.progress is not None):
            self.resting_in.add(order.advice.instrument.key)
        if not order.advisor:
            self.state.notice = f"the broker has an order in {order.advice.symbol} that is not the group's"
        elif order.state == State.PREAPPROVED:
            self.throttle.count(order, self.state.limits)
            if order.replaces:
                target = self._existing(order.replaces)
                self._put(target, replace(target, cancelling=True, replaced_by=order.id))
            if order.progress is not None and (former := self.parent_orders.superseded_by(order)) is not None:
                order = self._supersede(former, order)
        return self._put(None, order)

    def _supersede(self, former: Order, order: Order) -> Order:
        """End an intention in favour of a new one, and return the new one.

        The new intention takes over the orders that are out, and keeps those that suit it.
        """
        at_ms, reason = order.updated_ms, f"superseded by {order.id}"
        self.also_changed.append(
            self._put(former, replace(former, state=State.CANCELLED, reason=reason, updated_ms=at_ms))
        )
        for child in self.parent_orders.children.pop(former.id, {}).values():
            self.also_changed.append(self._store(child, replace(child, parent=order.id)))
        # Within a day, it keeps its turn in the netting.
        is_same_day = former.parent_progress.began_ms // DAY_MS == at_ms // DAY_MS
        began_ms = former.parent_progress.began_ms if is_same_day else at_ms
        return replace(order, progress=replace(order.parent_progress, began_ms=began_ms))

    def _net(self, record: r.Netted, id: str, side: Side) -> Order:
        """Book one side of a netted trade as a fill of that advisor's target."""
        old = self._existing(id)
        self._bookkeeping.net(old, side, record)
        return self._put(
            old, after_fill(old, side, None, record.quantity, record.quantity * record.price, record.at_ms)
        )

    def _charge(self, order: Order, record: r.Charged) -> Order:
        charges = dict(order.charges)
        self._bookkeeping.charge(
            order, record.amount - charges.get(record.execution_id, ZERO), record.currency
        )
        charges[record.execution_id] = record.amount
        return self._store(order, replace(order, charges=tuple(charges.items())))

    def _adopt(self, order: Order, supersedes: str) -> Order:
        """Store an order from a rival Queen's journal, first undoing our own record of it, if any."""
        if supersedes:
            old = self._existing(supersedes)
            self._store(
                old, replace(_void(old), number="", broker_id="", reason=f"it turned out to be {order.id}")
            )
        return self._store(_void(order), order)

    def _put(self, old: Order | None, new: Order, was_asked: bool = False) -> Order:
        """Check that a change of state is allowed, pass a child's change on to its parent, and store it."""
        transitions = TRANSITIONS if new.progress is None else PARENT_TRANSITIONS
        if old is not None and new.state != old.state and new.state not in transitions[old.state]:
            raise BrokenInvariant(f"order {new.id} cannot go from {old.state} to {new.state}")
        if new.parent and (parent := self.get(new.parent)) is not None and parent.progress is not None:
            if (changed := after_child(parent, old, new, was_asked)) is not parent:
                self.also_changed.append(self._store_parent(parent, changed))
            if old is not None:
                self.parent_orders.wake(parent.id)
        return self._store(old, new, was_asked)

    def _store_parent(self, old: Order | None, parent: Order) -> Order:
        self._index(old, parent)
        self.unsaved[parent.id] = parent
        self.parent_orders.put_parent(parent)
        if parent.is_open:
            self._finished.pop(parent.id, None)
        else:
            self._finished[parent.id] = parent
        return parent

    def _index(self, old: Order | None, new: Order) -> None:
        """Update the indexes of exits, failed stops and qualified instruments."""
        if new.is_exit and new.is_open:
            self.exits[new.id] = new
        elif new.is_exit:
            self.exits.pop(new.id, None)
        if new.is_stop and new.advisor and self.state.level >= ACCOUNT_LEVEL:
            follow_stop(self.state.failed_stops, old, new)
        if new.advice.instrument.qualifier and (new.is_open or new.filled):
            self._note_instrument(new.advice.instrument)

    def _store(
        self, old: Order | None, new: Order, was_asked: bool = False, has_traded: bool = True
    ) -> Order:
        """Store an order's new version, book its fills and update every index. Nothing is checked."""
        id = new.advice.id
        if new.progress is not None:
            self.parent_orders.wake(id)
            return self._store_parent(old, new)
        if new.parent:
            self.parent_orders.put_child(new)
        if old is not None:
            if (new.filled != old.filled or new.cost != old.cost) and has_traded:
                self._bookkeeping.fill(old, new, was_asked)
                self._forget_stop_if_flat(new.advice.instrument.key)
            if new.resolved:
                self.state.resolved[id] = new.updated_ms
            elif old.resolved:
                self.state.resolved.pop(id, None)
            self.unknown.pop(id, None)
        advice = new.advice
        if new.is_exit or advice.stop or advice.plan or advice.instrument.qualifier:
            self._index(old, new)
        self.account.follow(old, new)
        if self._unsettled is not None:
            self._unsettled.put(new)
        here, gone = (self.open, self._finished) if new.is_open else (self._finished, self.open)
        here[id] = self.unsaved[id] = new
        if self.metrics is not None and gone is self.open and (old is None or id in gone):
            self.metrics.finished.append(new.state)
        gone.pop(id, None)
        if new.state is _UNKNOWN:
            self.unknown[id] = new
        if new.number:
            self._ids[new.number] = id
        if new.broker_id:
            self._broker_ids[new.broker_id] = id
        return new


def _resting_in(orders: Iterable[Order]) -> set[str]:
    """Return the instruments in which one of these orders may rest, or is a parent."""
    return {order.advice.instrument.key for order in orders if order.may_rest or order.progress is not None}


def _void(order: Order) -> Order:
    """Return the order as if it had never touched the account."""
    return replace(order, state=State.CANCELLED, filled=ZERO, cost=ZERO, estimated=ZERO, estimated_cost=ZERO)
