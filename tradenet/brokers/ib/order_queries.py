"""Answers questions about orders from the gateway's three lists, which are all that it offers.

A read takes open orders, completed orders and executions, one after the other: the way an order travels.
The lists are not a snapshot, and an order can be in none of them for a moment. So it is missing only when
two reads lack it, some time apart and both begun after the question. The ends of the first two lists
do not say which request they answer, so reads never overlap, and one read serves all who are waiting.
Only while a read waits for its executions may the open orders be glanced at again.

Some gateways never end the last two lists. A read goes on without them after a short wait, which becomes a
long one once an end has come late. Such a read can say that an order is not open, but not what became of it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from tradenet.brokers.ib.order_state import OrderState
from tradenet.brokers.ib.order_tracker import OrderTracker
from tradenet.brokers.ib.replies import ListEnd, Topic
from tradenet.brokers.ib.requests import (
    AskCompletedOrders,
    AskExecutions,
    AskOpenOrders,
    AskOwnOpenOrders,
    Request,
)
from tradenet.brokers.ib.send_queue import Lane, SendQueue
from tradenet.core.trading.broker_messages import NotFound, Query, Status
from tradenet.core.trading.timing import NEVER_MS, Clock

PAUSE_MS = 250  # Between reads. For so long, what the last one showed is an answer.
SECOND_LOOK_MS = 400
ROUTINE_MS = 10_000  # Manual trades and other clients' orders are announced to the master client only.
LIST_PATIENCE_MS = 10_000  # For the next row.
FIRST_PATIENCE_MS = 1000  # Likewise, of a list that the gateway may never end.
ALL_ORDERS_PATIENCE_MS = 2000  # Then our own client's open orders have to do.


@dataclass(slots=True, eq=False)
class _Question:
    """An order whose state is being sought in the lists."""

    number: str
    broker_id: str
    is_queens: bool  # Or else the adapter's own doubt.
    since_ms: int  # It is answered if the order has been seen alive since.
    due_ms: int
    misses: int = 0
    whole_misses: int = 0


@dataclass(slots=True)
class _Read:
    """One pass through the gateway's lists."""

    questions: list[_Question]
    is_routine: bool  # It goes through all lists, whatever the first shows.
    is_survey: bool
    progress_ms: int
    awaited: ListEnd
    began_ms: int
    request: Request | None = None  # For the list that is awaited.
    is_sound: bool = True  # No row was lost.
    has_ends: bool = True
    sequel: Callable[[], None] | None = None
    is_glance: bool = False  # At the open orders alone, which proves no absence.
    is_narrow: bool = False  # It lacks other clients' open orders.
    filled: list[OrderState] = field(default_factory=list)  # Called so before the executions were asked for.

    @property
    def is_whole(self) -> bool:
        return self.is_sound and self.has_ends


class OrderQueries:
    """Schedules reads of the lists, and answers each question from what they show."""

    def __init__(self, account: str, tracker: OrderTracker, send_queue: SendQueue, clock: Clock) -> None:
        self._account, self._tracker, self._send_queue, self._clock = account, tracker, send_queue, clock
        self._questions: dict[tuple[str, str, bool], _Question] = {}
        self._read: _Read | None = None  # At one of the two lists of orders.
        self._closing: _Read | None = None  # At the executions.
        self._lists_all = True  # Whether the gateway answers for other clients' orders.
        self._ended_ms = self._routine_ms = self._finished_ms = NEVER_MS
        self._slow: set[Topic] = set()  # Lists whose end has come after we gave up on it.
        self._given_up_ms: dict[Topic, int] = {}  # On lists whose end has not come since.
        self._wants_survey = False
        self._sequel: Callable[[], None] | None = None  # Awaits a read that is yet to begin.
        tracker.check = self._check

    @property
    def is_reading(self) -> bool:
        return bool(self._under_way())

    @property
    def is_stuck(self) -> bool:
        is_at_open_orders = self._read is not None and self._read.awaited.topic == Topic.OPEN_ORDERS
        return is_at_open_orders and self._is_silent(self._read, LIST_PATIENCE_MS)

    @property
    def is_fresh(self) -> bool:
        """Whether a read has only just made its reports."""
        return not self._wants_survey and self._clock.since(self._finished_ms) < SECOND_LOOK_MS

    @property
    def are_executions_overdue(self) -> bool:
        return self._is_overdue(self._closing)

    @property
    def is_surveying(self) -> bool:
        """Whether the read that awaits its executions is to report on every order."""
        return self._closing is not None and self._closing.is_survey

    def ask(self, query: Query) -> None:
        now_ms = self._clock.now_ms
        question = _Question(query.number, query.broker_id, True, now_ms - PAUSE_MS, now_ms)
        if not self._answer(question):
            self._questions.setdefault(_key(question), question)  # A repeat does not start the search anew.

    def survey(self) -> None:
        """Ask for a read that reports on every order."""
        self._wants_survey = True

    def after_read(self, sequel: Callable[[], None]) -> None:
        """Call `sequel` once a read that begins from now on has reported. It replaces any earlier one."""
        self._sequel = sequel
        self._routine_ms = min(self._routine_ms, self._clock.now_ms + SECOND_LOOK_MS)  # The lists lag.
        for read in self._under_way():
            read.sequel = None

    def interrupt(self) -> None:
        """Drop the Queen's questions and distrust the reads under way. She will ask again.

        The gateway is cut off from IB, so what it lists proves nothing.
        """
        self._questions = {key: each for key, each in self._questions.items() if not each.is_queens}
        self.spoil()
        for read in self._under_way():
            read.is_survey = False

    def spoil(self) -> None:
        """Distrust the reads under way, or else start one, since a row was lost."""
        for read in self._under_way():
            read.is_sound = False
        if not self.is_reading:
            self._check(None)

    def note_progress(self, topic: Topic) -> None:
        for read in self._under_way():
            if read.awaited.topic == topic:
                read.progress_ms = self._clock.now_ms

    def work(self) -> None:
        """Start a read if one is due, or go on without a list that is overdue."""
        for each in self._under_way():
            if each.request is not None and self._send_queue.holds(each.request):
                each.progress_ms = self._clock.now_ms  # The gateway has not been asked yet.
        if (read := self._read) is not None and read.awaited.topic == Topic.OPEN_ORDERS:
            self._narrow_if_unanswered(read)
        elif read is not None:
            if self._is_overdue(read):
                self._go_without(read, "completed orders", "they did not end")
                self._after_completed_orders(read)
        elif self._clock.since(self._ended_ms) >= PAUSE_MS and (
            self._closing is None or self._is_silent(self._closing, PAUSE_MS)
        ):
            self._start_if_due()

    def on_end(self, end: ListEnd) -> bool:
        """Take the end of a list. Return whether it was the last, so that `finish` is due."""
        read = self._read
        if read is None or end != read.awaited:
            self._lists_all |= end.topic == Topic.OPEN_ORDERS  # Both were answered: it was only slow.
            is_last = end.topic == Topic.EXECUTIONS and self.awaits_executions(end.id)
            if self._given_up_ms.pop(end.topic, None) is not None and not is_last:
                self._slow.add(end.topic)
                self._check(None)
            return is_last
        read.progress_ms = self._clock.now_ms
        if end.topic == Topic.OPEN_ORDERS:
            self._after_open_orders(read)
        else:
            self._after_completed_orders(read)
        return False

    def awaits_executions(self, id: int) -> bool:
        return self._closing is not None and self._closing.awaited.id == id

    def go_without_executions(self, why: str) -> None:
        if self._closing is not None:
            self._go_without(self._closing, "executions", why)

    def finish(self) -> None:
        """End the read: report what it showed, and give up on orders that two reads have lacked."""
        read, self._closing, self._ended_ms = self._closing, None, self._clock.now_ms
        if read is None:
            return
        self._finished_ms = self._ended_ms
        if read.is_whole:
            self._close_fills(read.filled)
        self._tracker.report_read(everything=read.is_survey)
        if read.is_survey:
            self._routine_ms = min(self._routine_ms, self._ended_ms + 2 * SECOND_LOOK_MS)
        self._answer_all()
        for question in read.questions:
            question.due_ms = self._ended_ms + SECOND_LOOK_MS
            if self._would_list(read, question):
                question.misses += 1
                question.whole_misses += read.is_whole
            is_proving = read.is_whole and question.whole_misses == 1  # The next read may be whole too.
            if question.misses >= 2 and not is_proving and self._questions.get(_key(question)) is question:
                self._give_up(question)
        if read.sequel is not None:
            self._sequel = None
            read.sequel()

    def _under_way(self) -> list[_Read]:
        return [read for read in (self._read, self._closing) if read is not None]

    def _is_silent(self, read: _Read | None, duration_ms: int) -> bool:
        return read is not None and self._clock.since(read.progress_ms) >= duration_ms

    def _is_overdue(self, read: _Read | None) -> bool:
        topic = None if read is None else read.awaited.topic
        if topic in self._slow:
            return self._is_silent(read, LIST_PATIENCE_MS)
        return self._is_silent(read, PAUSE_MS if topic in self._given_up_ms else FIRST_PATIENCE_MS)

    def _go_without(self, read: _Read, name: str, why: str) -> None:
        self._send_queue.warnings.append(f"the gateway's {name} could not be read: {why}")
        self._slow.discard(read.awaited.topic)
        self._given_up_ms[read.awaited.topic], read.has_ends = self._clock.now_ms, False

    def _start_if_due(self) -> None:
        now_ms, is_glance = self._clock.now_ms, self._closing is not None
        self._answer_all()
        due = [question for question in self._questions.values() if question.due_ms <= now_ms]
        is_routine = not is_glance and (self._wants_survey or now_ms >= self._routine_ms)
        if not due and not is_routine:
            return
        is_survey = is_routine and self._wants_survey
        self._read = _Read(due, is_routine, is_survey, now_ms, ListEnd(Topic.OPEN_ORDERS), now_ms)
        self._read.is_glance, self._read.is_narrow = is_glance, not self._lists_all
        self._tracker.is_listing = True
        self._send_queue.queue(Lane.READS, AskOpenOrders() if self._lists_all else AskOwnOpenOrders())
        if is_routine:
            self._wants_survey, self._routine_ms = False, now_ms + ROUTINE_MS
            self._read.sequel = self._sequel

    def _narrow_if_unanswered(self, read: _Read) -> None:
        """Ask for our own client's open orders if the gateway does not list everybody's.

        The read then goes through all lists, so that a second end is not taken for the next read's.
        """
        if not read.is_narrow and not read.is_glance and self._is_silent(read, ALL_ORDERS_PATIENCE_MS):
            read.is_narrow = read.is_routine = True
            self._lists_all = False
            self._send_queue.queue(Lane.READS, AskOwnOpenOrders())
            self._send_queue.warnings.append(
                "the gateway does not answer reqAllOpenOrders, so other clients' open orders are not seen"
            )

    def _after_open_orders(self, read: _Read) -> None:
        self._tracker.is_listing = False
        self._answer_all()
        is_unanswered = any(_key(question) in self._questions for question in read.questions)
        if read.is_routine:
            self._notice_absences(read)
        if not read.is_routine and (read.is_glance or not is_unanswered):
            self._read, self._ended_ms = None, self._clock.now_ms
        elif self._clock.since(self._given_up_ms.get(Topic.COMPLETED_ORDERS, NEVER_MS)) < LIST_PATIENCE_MS:
            read.has_ends = False  # The last list's end may yet come, and would be taken for this one's.
            self._after_completed_orders(read)
        else:
            read.awaited, read.request = ListEnd(Topic.COMPLETED_ORDERS), AskCompletedOrders()
            self._send_queue.queue(Lane.READS, read.request)

    def _notice_absences(self, read: _Read) -> None:
        """Look into each working order that the list lacked.

        Nobody announces the end of a manual order, or of one that is forgotten overnight.
        """
        for state in self._tracker.states:
            is_absent = state.status == Status.WORKING and NEVER_MS < state.alive_ms < read.began_ms
            if is_absent and not (read.is_narrow and self._tracker.is_another_clients(state)):
                self._check(state)

    def _after_completed_orders(self, read: _Read) -> None:
        self._read, self._closing = None, read
        read.filled = [state for state in self._tracker.states if state.status == Status.FILLED]
        read.awaited = ListEnd(Topic.EXECUTIONS, self._send_queue.new_id())
        read.request = AskExecutions(read.awaited.id, self._account)
        self._send_queue.queue(Lane.READS, read.request)

    def _close_fills(self, states: list[OrderState]) -> None:
        for state in states:
            if state.awaits_fills:
                self._tracker.unpriced[state] = None
            state.close_fills()

    def _would_list(self, read: _Read, question: _Question) -> bool:
        """Whether the order's absence from this read means anything."""
        state = self._tracker.find(question.number, question.broker_id)
        is_hidden = read.is_narrow and state is not None and self._tracker.is_another_clients(state)
        return read.is_sound and not is_hidden

    def _check(self, state: OrderState | None) -> None:
        """Have the lists read for one order, or for all. It waits, as the next message usually settles it."""
        now_ms = self._clock.now_ms
        if state is None:
            self._routine_ms = min(self._routine_ms, now_ms + PAUSE_MS)
        elif not state.is_over:
            question = _Question(state.number, state.broker_id, False, now_ms + 1, now_ms + PAUSE_MS)
            self._questions.setdefault(_key(question), question)

    def _answer_all(self) -> None:
        self._questions = {key: each for key, each in self._questions.items() if not self._answer(each)}

    def _answer(self, question: _Question) -> bool:
        state = self._tracker.find(question.number, question.broker_id)
        if state is None or state in self._tracker.unpriced:
            return False
        if state.alive_ms < question.since_ms and not state.is_over:
            return False
        self._tracker.report(state, solicited=question.is_queens)
        return True

    def _give_up(self, question: _Question) -> None:
        """Conclude a question about an order that the lists do not show.

        An order with a number may be the group's, and what became of that is never guessed.
        """
        state = self._tracker.find(question.number, question.broker_id)
        del self._questions[_key(question)]
        if state is None:
            if question.is_queens:
                self._send_queue.tell(NotFound(question.number))
            return
        was_listed, state.alive_ms = state.alive_ms > NEVER_MS, NEVER_MS
        if state.if_absent is not None and question.whole_misses >= 2:
            state.set_status(*state.if_absent)
        elif was_listed and (not state.number or state.client_id == 0):
            state.vanish()
        elif question.is_queens or was_listed:
            self._send_queue.tell(NotFound(question.number))
        if state.is_over:
            self._tracker.report(state, solicited=question.is_queens)


def _key(question: _Question) -> tuple[str, str, bool]:
    return question.number, question.broker_id, question.is_queens
