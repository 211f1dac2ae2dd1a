"""Orders, the account, the limits and the halt switch, as a fold over the journal's records.

Only open orders need to be in memory. The rest go to an archive with each checkpoint, and are looked up
there when an id is repeated or a late report comes.
"""

from collections.abc import Iterable
from decimal import Decimal
from typing import Protocol

from msgspec import Struct, field
from msgspec.structs import replace

from tradenet.errors import BrokenInvariant
from tradenet.trading import records as r
from tradenet.trading.account import AccountManager, Position
from tradenet.trading.advice import Side
from tradenet.trading.families import Families, after_child, after_fill
from tradenet.trading.levels import FIRST_LEVEL
from tradenet.trading.limits import Limits
from tradenet.trading.order import PARENT_TRANSITIONS, TRANSITIONS, Order, State
from tradenet.trading.reports import after_report
from tradenet.trading.signs import signed
from tradenet.trading.tally import Tally
from tradenet.trading.throttle import Throttle
from tradenet.trading.timing import DAY_MS
from tradenet.trading.unsettled import Unsettled
from tradenet.trading.values import ZERO


class Archive(Protocol):
    def by_id(self, id: str) -> Order | None: ...

    def by_number(self, number: str) -> Order | None:
        """The latest to change, if foreign orders have shared the number."""


class Books(Struct):
    """All of a ledger but its orders."""

    limits: Limits = Limits()
    limits_set_ms: int = 0
    halted: str = ""  # Why, if it is.
    switched_ms: int = 0  # When it was last halted or resumed.
    notice: str = ""  # Trading that was not ours, until somebody resumes.
    conflict: str = ""  # Likewise, the Queen Conflict Alarm.
    day: int = 0
    day_index: int = 0
    last_fill_ms: int = 0
    positions: dict[str, Position] = {}
    resolved: dict[str, int] = {}  # When, by id, for a day or two: they may yet turn up.
    commissions: dict[str, Decimal] = {}  # Today's, by currency.
    throttle: Throttle = field(default_factory=Throttle)
    stakes: dict[str, Decimal] = {}  # The sum of an advisor's fills, by its name and the instrument's key.
    level: int = FIRST_LEVEL


class Ledger:
    def __init__(self, books: Books, open_orders: Iterable[Order], archive: Archive) -> None:
        self.books = books
        self.throttle = books.throttle
        orders = list(open_orders)
        self.families = Families(orders)
        self.open = {order.id: order for order in orders if order.progress is None}  # Parents are apart.
        self.also_changed: list[Order] = []  # By the last record, besides the order that it is about.
        self.unknown = {id: order for id, order in self.open.items() if order.state == State.UNKNOWN}
        self.account = AccountManager(books.positions, self.open)
        self.unsaved: dict[str, Order] = {}  # Changed since the last checkpoint was taken.
        self.tally: Tally | None = None
        self._finished: dict[str, Order] = {}  # Until their checkpoint is stored.
        self._ids = {order.number: id for id, order in self.open.items()}
        self._broker_ids = {order.broker_id: id for id, order in self.open.items() if order.broker_id}
        self._archive = archive
        self._unsettled: Unsettled | None = None

    @property
    def unsettled(self) -> Unsettled:
        """Only targets need this index, so it is not kept until one has asked."""
        if self._unsettled is None:
            self._unsettled = Unsettled(self.open.values())
        return self._unsettled

    def get(self, id: str) -> Order | None:
        return (
            self.open.get(id)
            or self._finished.get(id)
            or self.families.parents.get(id)
            or self._archive.by_id(id)
        )

    def stake(self, advisor: str, key: str) -> Decimal:
        return self.books.stakes.get(f"{advisor} {key}", ZERO)

    def by_number(self, number: str) -> Order | None:
        id = self._ids.get(number)
        return self._archive.by_number(number) if id is None else self.get(id)

    def open_by_number(self, number: str) -> Order | None:
        return self.open.get(self._ids.get(number, ""))

    def by_broker_id(self, broker_id: str) -> Order | None:
        """Among the open orders, and those that have only just finished."""
        return self.get(self._broker_ids[broker_id]) if broker_id in self._broker_ids else None

    def in_memory(self) -> list[Order]:
        return [*self._finished.values(), *self.families.parents.values(), *self.open.values()]

    def take_unsaved(self) -> list[Order]:
        orders, self.unsaved = list(self.unsaved.values()), {}
        return orders

    def archived(self, orders: Iterable[Order]) -> None:
        for order in orders:
            id = order.advice.id
            if self._finished.get(id) is order:
                del self._finished[id]
                if self._ids.get(order.number) == id:
                    del self._ids[order.number]
                if self._broker_ids.get(order.broker_id) == id:
                    del self._broker_ids[order.broker_id]

    def apply(self, record: r.TradingRecord) -> Order | None:
        """Returns the order that the record is about, as it is now."""
        self.also_changed.clear()
        match record:
            case r.Reported():
                old = self._existing(record.id)
                return self._put(old, after_report(old, record.report, record.at_ms), record.report.solicited)
            case r.Advised():
                return self._add(record.order)
            case r.Released() | r.Withdrawn() | r.Doubted() | r.CancelWanted() | r.Remarked() | r.Resolved():
                old = self._existing(record.id)
                return self._put(old, _after_decision(old, record))
            case r.Steered() | r.Paused():
                old = self._existing(record.id)
                return self._put(old, _after_steering(old, record))
            case r.Netted():
                self.also_changed.append(self._net(record, record.seller, Side.SELL))
                return self._net(record, record.buyer, Side.BUY)
            case r.Charged():
                return self._charge(self._existing(record.id), record)
            case r.Adopted():
                return self._adopt(record.order, record.supersedes)
            case r.LevelRaised():
                self.books.level = record.level
            case r.ConflictSeen():
                self.books.conflict = record.text
            case r.LimitsSet():
                self.books.limits, self.books.limits_set_ms = record.limits, record.at_ms
            case r.Halted():
                self.books.halted, self.books.switched_ms = record.reason, record.at_ms
            case r.Resumed():
                self.books.halted = self.books.notice = self.books.conflict = ""
                self.books.switched_ms = record.at_ms
            case r.DayOpened():
                self.books.day, self.books.day_index = record.day, record.index
                self.account.open_day(record.marks)
                self.books.commissions = {}
                self.throttle.forget_before(record.at_ms)
                resolved = self.books.resolved.items()
                self.books.resolved = {id: at_ms for id, at_ms in resolved if record.at_ms - at_ms < DAY_MS}
            case r.HoldingsAdopted():
                self.books.notice = record.notice or self.books.notice
                for holding in record.holdings:
                    self.account.adopt(holding)
        return None

    def _existing(self, id: str) -> Order:
        order = self.get(id)
        if order is None:
            raise BrokenInvariant(f"a record is about {id}, which the journal does not hold")
        return order

    def _add(self, order: Order) -> Order:
        if not order.advisor:
            self.books.notice = f"the broker has an order in {order.advice.symbol} that is not the group's"
        elif order.state == State.PREAPPROVED:
            self.throttle.count(order, self.books.limits)
            if order.replaces:
                target = self._existing(order.replaces)
                self._put(target, replace(target, cancelling=True, replaced_by=order.id))
            if order.progress is not None and (former := self.families.superseded_by(order)) is not None:
                order = self._supersede(former, order)
        return self._put(None, order)

    def _supersede(self, former: Order, order: Order) -> Order:
        """The new intention takes over the orders that are out, and keeps those that suit it."""
        at_ms, reason = order.updated_ms, f"superseded by {order.id}"
        self.also_changed.append(
            self._put(former, replace(former, state=State.CANCELLED, reason=reason, updated_ms=at_ms))
        )
        for child in self.families.children.pop(former.id, {}).values():
            self.also_changed.append(self._store(child, replace(child, parent=order.id)))
        is_same_day = former.done.began_ms // DAY_MS == at_ms // DAY_MS
        began_ms = former.done.began_ms if is_same_day else at_ms  # It keeps its turn in the netting.
        return replace(order, progress=replace(order.done, began_ms=began_ms))

    def _net(self, record: r.Netted, id: str, side: Side) -> Order:
        old = self._existing(id)
        self._add_to_stake(old, side, record.quantity)
        return self._put(
            old, after_fill(old, side, None, record.quantity, record.quantity * record.price, record.at_ms)
        )

    def _add_to_stake(self, order: Order, side: Side, quantity: Decimal) -> None:
        name, stakes = f"{order.advisor} {order.advice.instrument.key}", self.books.stakes
        if stake := stakes.pop(name, ZERO) + signed(side, quantity):
            stakes[name] = stake

    def _charge(self, order: Order, record: r.Charged) -> Order:
        charges, totals = dict(order.charges), self.books.commissions
        added = record.amount - charges.get(record.execution_id, ZERO)
        totals[record.currency] = totals.get(record.currency, ZERO) + added
        charges[record.execution_id] = record.amount
        return self._store(order, replace(order, charges=tuple(charges.items())))

    def _adopt(self, order: Order, supersedes: str) -> Order:
        if supersedes:
            old = self._existing(supersedes)
            self._store(
                old, replace(_void(old), number="", broker_id="", reason=f"it turned out to be {order.id}")
            )
        return self._store(_void(order), order)

    def _put(self, old: Order | None, new: Order, was_asked: bool = False) -> Order:
        transitions = TRANSITIONS if new.progress is None else PARENT_TRANSITIONS
        if old is not None and new.state != old.state and new.state not in transitions[old.state]:
            raise BrokenInvariant(f"order {new.id} cannot go from {old.state} to {new.state}")
        if new.parent and (parent := self.get(new.parent)) is not None and parent.progress is not None:
            if (changed := after_child(parent, old, new, was_asked)) is not parent:
                self.also_changed.append(self._store_parent(changed))
            if old is not None:
                self.families.stir(parent.id)
        return self._store(old, new)

    def _store_parent(self, parent: Order) -> Order:
        self.unsaved[parent.id] = parent
        self.families.put_parent(parent)
        if parent.is_open:
            self._finished.pop(parent.id, None)
        else:
            self._finished[parent.id] = parent
        return parent

    def _store(self, old: Order | None, new: Order) -> Order:
        id = new.advice.id
        if new.progress is not None:
            self.families.stir(id)
            return self._store_parent(new)
        if new.parent:
            self.families.put_child(new)
        if old is not None:
            if new.filled != old.filled:
                self.books.last_fill_ms = new.updated_ms
                if new.advisor:
                    self._add_to_stake(new, new.advice.side, new.filled - old.filled)
            if new.resolved:
                self.books.resolved[id] = new.updated_ms
            elif old.resolved:
                self.books.resolved.pop(id, None)
            self.unknown.pop(id, None)
        self.account.follow(old, new)
        if self._unsettled is not None:
            self._unsettled.put(new)
        here, gone = (self.open, self._finished) if new.is_open else (self._finished, self.open)
        here[id] = self.unsaved[id] = new
        if self.tally is not None and gone is self.open and (old is None or id in gone):
            self.tally.finished.append(new.state)
        gone.pop(id, None)
        if new.state == State.UNKNOWN:
            self.unknown[id] = new
        if new.number:
            self._ids[new.number] = id
        if new.broker_id:
            self._broker_ids[new.broker_id] = id
        return new


def _void(order: Order) -> Order:
    """The order as if it had never touched the account."""
    return replace(order, state=State.CANCELLED, filled=ZERO, cost=ZERO)


def _after_steering(parent: Order, record: r.Steered | r.Paused) -> Order:
    if isinstance(record, r.Paused):
        return replace(
            parent, progress=replace(parent.done, is_paused=record.is_paused), updated_ms=record.at_ms
        )
    decided = {name: getattr(record, name) for name in ("state", "reason", "quantity", "progress")}
    return replace(parent, updated_ms=record.at_ms, **decided)


def _after_decision(
    order: Order, record: r.Released | r.Withdrawn | r.Doubted | r.CancelWanted | r.Remarked | r.Resolved
) -> Order:
    at_ms = record.at_ms
    match record:
        case r.Released():
            return replace(
                order,
                state=State.SENT,
                quantity=record.quantity,
                reason="",
                releases=order.releases + 1,
                released_ms=order.released_ms or at_ms,
                updated_ms=at_ms,
            )
        case r.Withdrawn():
            return replace(order, state=record.state, reason=record.reason, updated_ms=at_ms)
        case r.Doubted():
            refused = order.copy_refused or record.copy_refused
            return replace(
                order, state=State.UNKNOWN, reason=record.reason, copy_refused=refused, updated_ms=at_ms
            )
        case r.CancelWanted():
            return replace(order, cancelling=True, updated_ms=at_ms)
        case r.Remarked():
            return replace(order, reason=record.reason, updated_ms=at_ms)
        case r.Resolved():
            reason = f"resolved by {record.by} as not placed"
            return replace(order, state=State.CANCELLED, resolved=True, reason=reason, updated_ms=at_ms)
