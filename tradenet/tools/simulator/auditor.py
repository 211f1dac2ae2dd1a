"""Checks the three promises against the broker's own record, and the rules that they rest on.

It reads each entry as a Queen seals it, to learn which advice an order number stands for, and what she could
know at that moment. Her decisions are judged by `limit_audit` once they are committed.
"""

from decimal import Decimal
from typing import NamedTuple

from tradenet.core.group.manager import Manager
from tradenet.core.group.protocol.log import Entry, JournalRecord
from tradenet.core.group.protocol.roster import Roster
from tradenet.core.group.protocol.storage import Restore
from tradenet.core.group.queen import Queen
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import Side
from tradenet.core.trading.order import Order, State
from tradenet.core.trading.state.ledger import Ledger
from tradenet.core.trading.state.records import Adjusted, Advised, CancelWanted, DayTurned, Halted
from tradenet.core.trading.timing import DAY_MS
from tradenet.core.trading.values import ZERO
from tradenet.tools.simulator.advice_register import AdviceRegister
from tradenet.tools.simulator.broker_account import BrokerAccount
from tradenet.tools.simulator.broker_orders import BrokerOrder
from tradenet.tools.simulator.limit_audit import LimitAudit, needs_view
from tradenet.tools.simulator.market import Stock
from tradenet.tools.simulator.memory_storage import MemoryStorage
from tradenet.tools.simulator.parent_audit import ParentAudit
from tradenet.tools.simulator.protection_audit import ProtectionAudit
from tradenet.tools.simulator.queen_knowledge import KnownFacts, QueenKnowledge, QueenView
from tradenet.tools.simulator.timeline import START_WALL_MS, Timeline, Violation
from tradenet.tools.simulator.true_books import NOBODY, TrueBooks


class _Sealed(NamedTuple):
    """An entry's records, with what the Queen could know as she sealed it."""

    records: list[JournalRecord]
    view: QueenView | None = None
    facts: KnownFacts | None = None


class Auditor:
    """Watches one group, its broker and its advisors, and raises `Violation` at a broken promise.

    Under the arbiter `none` it checks only that the Queen has heard of every order in the end.
    """

    def __init__(
        self,
        timeline: Timeline,
        group_name: str,
        keeps_promises: bool,
        account: BrokerAccount,
        register: AdviceRegister,
        parents: ParentAudit | None,
    ) -> None:
        self._timeline, self._group_name, self._keeps_promises = timeline, group_name, keeps_promises
        self._account, self._register, self.parents = account, register, parents
        self._at_broker: list[BrokerOrder] = []  # The group's orders, in the order that they arrived.
        self.books = TrueBooks(account, START_WALL_MS // DAY_MS)
        self.knowledge = QueenKnowledge(timeline, account, self.books)
        self._arrivals: dict[str, int] = {}  # By number: how many orders had reached the broker before it.
        self._limits = LimitAudit(timeline, self._arrivals)
        self.protection = ProtectionAudit(timeline, account)
        self._numbered: dict[str, Order] = {}  # As some Queen approved them, by number.
        self._sealed: dict[bytes, _Sealed] = {}  # By digest, until they are committed.
        self._read_index: dict[Queen, int] = {}
        self.placed: dict[str, BrokerOrder] = {}
        self._final_answers: dict[str, Order] = {}
        self._rosters: dict[int, Roster] = {}
        self._queens: dict[int, Manager] = {}
        self._committed: dict[int, Entry] = {}
        self._checked_index: dict[Manager, int] = {}
        self._cancelled: set[str] = set()
        self._has_halted = self.has_date = False
        self._recalled: set[str] = set()  # The orders that a Queen has cancelled of her own accord.
        # The symbols whose positions have changed with no report, or that a list has shown changed before any
        # report did, and how many orders had arrived by then.
        self.unexplained: dict[str, int] = {}

    @property
    def epochs(self) -> int:
        return len(self._queens)

    def accepted(self, order: BrokerOrder) -> None:
        """Check an order that has just reached the broker: journalled, placed once, and as advised."""
        place = order.place
        if (approved := self._numbered.get(place.number)) is None:
            raise Violation(f"forgotten: {place.number} is at the broker, and no Queen has journalled it")
        self._arrivals[place.number] = len(self._at_broker)
        self._at_broker.append(order)
        self.knowledge.follow(order)
        id, advice, placed_by = approved.id, approved.advice, self._register.placed_by
        is_again, self.placed[id] = id in placed_by, order
        if (place.side, place.limit, place.stop) != (advice.side, advice.limit, advice.stop):
            raise Violation(f"wrong terms: {id} was placed as {order}")
        if approved.parent and self.parents is not None:
            self.parents.accepted(order)
        if not self._keeps_promises:
            return
        if is_again:
            raise Violation(f"placed twice: {id} by {placed_by[id]}, and as {order.place.number}")
        placed_by[id] = self._group_name
        if id in self._final_answers:
            raise Violation(
                f"false answer: {id} was said to be {self._final_answers[id].state}, then was placed"
            )
        for replacement, target in self._register.targets.items():
            if id in (replacement, target) and replacement in self.placed and self._is_working(target):
                raise Violation(
                    f"placed twice: {replacement} is at the broker beside {target}, which it replaces"
                )
        replaced = self.placed.get(self._register.targets.get(id, ""))
        wanted = self._register.quantities.get(id, advice.quantity) - (replaced.filled if replaced else 0)
        if place.quantity != wanted and not (replaced and replaced.busted):
            raise Violation(f"wrong quantity: {id} was placed for {place.quantity}")

    def traded(self, order: BrokerOrder, quantity: Decimal, price: Decimal) -> None:
        """Book a fill. `quantity` is negative for a fill that is taken back."""
        owner = NOBODY if order.is_manual else self._numbered[order.place.number].advisor
        fee = self._account.fee(order) if quantity > 0 else ZERO
        is_told = order.executions_after_ms is not None
        self.books.trade((owner, order.symbol), order.sign * quantity, price, fee, is_told)
        self.protection.moved(order.symbol)
        arrival = self._arrivals.get(order.place.number, -1)
        if arrival < self.unexplained.get(order.symbol, -1):
            # It may be taken for the late news of that change.
            self.knowledge.unreported(order.symbol, order.sign * quantity)
            self.books.lots[NOBODY, order.symbol].guessed += abs(quantity)
        elif order.is_silent and not order.is_manual:
            # Until it is resolved, a list may show it netted with another change.
            self.books.lots[NOBODY, order.symbol].guessed += abs(quantity)
        if order.is_manual and order.is_silent:
            self.unexplained[order.symbol] = len(self._at_broker)
        self.knowledge.follow(order)

    def transferred(self, stock: Stock, shares: Decimal) -> None:
        """Book shares that came or went with no order."""
        self.books.trade((NOBODY, stock.name), shares, stock.price.now, ZERO, is_told=False)
        self.knowledge.unreported(stock.name, shares)
        self.unexplained[stock.name] = len(self._at_broker)
        self.protection.moved(stock.name)

    def rest(self) -> None:
        """End every allowance for what the Queen could not know. Call it once her books are found true."""
        self.books.rest()
        self.knowledge.rest()
        self.protection.rest(self._account.stocks)

    def lost_cancels(self, symbol: str, side: Side) -> Decimal:
        """Return how much has been filled of the orders that a Queen has tried to cancel."""
        orders = (self.placed[id] for id in self._recalled if id in self.placed)
        return sum((each.filled for each in orders if (each.symbol, each.place.side) == (symbol, side)), ZERO)

    def restore(self, storage: MemoryStorage) -> None:
        """Give a disk the entries that a snapshot passed over, as a daemon would fetch them."""
        last = storage.checkpoint().index
        storage.store([Restore(b"", [each for each in self._committed.values() if each.index <= last])])

    def told_cancelled(self, id: str) -> None:
        """Note that an advisor's cancel was confirmed. `check_journal` requires it to have worked."""
        self._cancelled.add(id)

    def told_halted(self) -> None:
        """Check that a halt which was confirmed is committed."""
        if self._keeps_promises and not self._has_halted:
            raise Violation("false answer: a halt was confirmed, and none is committed")

    def told_conflict(self, id: str, reason: str) -> None:
        """Fail on an answer that an id was reused, which no simulated advisor does."""
        if self._keeps_promises:
            raise Violation(f"false answer: {id} was never given other content, yet: {reason}")

    def told(self, order: Order) -> None:
        """Check what an advisor was told of an order against the broker's record."""
        if not self._keeps_promises or order.advice.plan is not None:
            return
        truth, id = self.placed.get(order.id), order.id
        if order.filled > (max(each.filled for each in truth.versions) if truth else 0):
            raise Violation(f"false answer: {id} was said to have {order.filled} filled")
        if truth is None and order.state in (State.WORKING, State.FILLED, State.REJECTED):
            raise Violation(f"false answer: {id} was said to be {order.state}, and the broker never had it")
        if order.is_open or (truth is not None and truth.busted):
            return
        if truth is not None and not _agree(order, truth):
            raise Violation(f"false answer: {id} was said to be {order.state}, and is {truth.status}")
        first = self._final_answers.setdefault(id, order)
        if (first.state, first.number) != (order.state, order.number):
            raise Violation(f"false answer: {id} was said to be {first.state}, and now {order.state}")

    def observe(self, core: Manager, skew_ms: int) -> None:
        """Check a member after each step: one roster a version, one Queen an epoch, one entry an index.

        `skew_ms` is how wrong its machine's wall clock is.
        """
        roster = core.roster
        if core.queen is not None and core.queen.replica.log.last_index != self._read_index.get(core.queen):
            self._read_sealed(core, core.queen, skew_ms)
        if not self._keeps_promises:
            self._queens[roster.epoch] = core
            return
        if self._rosters.setdefault(roster.version, roster) != roster:
            raise Violation(f"two rosters were decided as version {roster.version}")
        if core.queen is not None and self._queens.setdefault(core.queen.epoch, core) is not core:
            raise Violation(f"two processes led epoch {core.queen.epoch}")
        if core.replica is not None and core.replica.commit_index > self._checked_index.get(core, 0):
            self._check_commits(core)

    def is_at_rest(self, ledger: Ledger) -> bool:
        """Whether each open order is resting at the broker, or is rightly unknown."""
        for order in ledger.open.values():
            if not order.advisor and self._account.has_past:
                continue  # `StatementAudit` compares these.
            truth = self._truth(order.number)
            if truth is None or (order.copy_refused and truth.status == b.Status.REJECTED):
                target = ledger.open.get(order.replaces)
                if order.state != State.UNKNOWN and not (target and order.state == State.PREAPPROVED):
                    return False
            elif not _agree(order, truth) or order.cancelling:
                return not self._keeps_promises
        return True

    def check_journal(self, queen: Queen | None) -> None:
        """Check that the journal and the broker agree on every order. Call it once all is quiet."""
        if queen is None:
            raise Violation("stuck: there is no Queen")
        ledger = queen.desk.ledger
        for number in self._arrivals:
            if ledger.by_number(number) is None:
                raise Violation(f"forgotten: {number} is at the broker and not in the journal")
        if not self._keeps_promises:
            return
        if self.parents is not None:
            self.parents.check_journal(ledger)
        for id, truth in self.placed.items():
            order = ledger.get(id)
            if order is None or order.number != truth.place.number:
                raise Violation(f"forgotten: {id} is at the broker and not in the journal")
            if not _agree(order, truth) and not (order.copy_refused and truth.status == b.Status.REJECTED):
                raise Violation(
                    f"forgotten: {id} is {truth.status} with {truth.filled}; the journal has {order}"
                )
        for id, answer in self._final_answers.items():
            order = ledger.get(id)
            is_busted = id in self.placed and self.placed[id].busted
            if order is None or (order.state != answer.state and not is_busted):
                raise Violation(f"false answer: {id} was said to be {answer.state}; the journal has {order}")
        for id in filter(self._is_working, self._cancelled):
            raise Violation(f"forgotten: the cancel of {id}")

    def _truth(self, number: str) -> BrokerOrder | None:
        return self._at_broker[self._arrivals[number]] if number in self._arrivals else None

    def _read_sealed(self, core: Manager, queen: Queen, skew_ms: int) -> None:
        log = queen.replica.log
        first = max(self._read_index.get(queen, log.last_index), log.base_index) + 1
        self._read_index[queen], view = log.last_index, None
        for entry in map(log.__getitem__, range(first, log.last_index + 1)):
            records = entry.records()
            for record in records:
                if isinstance(record, Advised) and record.order.advisor:
                    self._numbered[record.order.number] = record.order
                    self._account.stock(record.order.advice.symbol)
            if not self._keeps_promises:
                continue
            if any(map(needs_view, records)):
                view = self.knowledge.view(core, queen, len(self._at_broker), skew_ms)
            facts = self.knowledge.seal(core, queen) if entry.index == log.last_index else None
            self._sealed[entry.digest] = _Sealed(records, view, facts)

    def _check_commits(self, core: Manager) -> None:
        replica = core.replica
        if replica is None:
            return
        first = max(self._checked_index.get(core, 0), replica.log.base_index) + 1
        for index in range(first, replica.commit_index + 1):
            if index not in self._committed:
                self._commit(replica.log[index])
            elif self._committed[index] != replica.log[index]:
                raise Violation(f"two entries were committed at index {index}")
        self._checked_index[core] = replica.commit_index

    def _commit(self, entry: Entry) -> None:
        self._committed[entry.index] = entry
        sealed = self._sealed.pop(entry.digest, None)
        records, view, facts = sealed or _Sealed(entry.records())
        for record in records:
            if self._timeline.is_traced:
                self._timeline.note(f"committed: {_summary(record)}")
            if isinstance(record, DayTurned):
                self.has_date = True
                self.books.allow_for_early_turn(record.results)
            if isinstance(record, Adjusted) and record.notice:
                self.unexplained[record.instrument.symbol] = len(self._at_broker)
            self._has_halted |= isinstance(record, Halted)
            if isinstance(record, CancelWanted) and not record.by:
                self._recalled.add(record.id)
            self._limits.read(record, view)
            if self._account.has_past:
                self.protection.read(record)
        if facts is not None:
            self.knowledge.commit(facts)

    def _is_working(self, id: str) -> bool:
        return id in self.placed and self.placed[id].status == b.Status.WORKING


def _summary(record: JournalRecord) -> str:
    if not isinstance(record, Advised):
        return str(record)
    order, advice = record.order, record.order.advice
    terms = f"{advice.side} {advice.quantity} {advice.symbol}, limit {advice.limit}, stop {advice.stop}"
    return (
        f"{order.id} of {order.advisor} is {order.state}: {order.algo or advice.tif} {terms} {order.number}"
    )


def _agree(order: Order, truth: BrokerOrder) -> bool:
    is_resolved = order.resolved and truth.status == b.Status.EXPIRED
    return (is_resolved or order.state.value == truth.status.value) and order.filled == truth.filled
