"""Runs the parents: gives each algorithm its input, and drafts what it decides.

Nothing here is needed after a failover. A parent's state is in the ledger, and a child is an ordinary order,
with the limits, the commit and the reconciliation of any other. What this adds is the rule that no algorithm
can break: the fills and the open children of a parent never add up to more than its size.
"""

from dataclasses import dataclass

from msgspec.structs import replace

from tradenet.core.execution import intentions, resting_algos, taking_algos  # noqa: F401  # They register.
from tradenet.core.execution.algo_interface import IMPLEMENTATIONS, AlgoDecision, AlgoInput, unfilled
from tradenet.core.execution.child_orders import ChildOrders, ChildRefusal
from tradenet.core.execution.consolidated_books import MAX_EFFORT, ConsolidatedBooks
from tradenet.core.execution.price_trigger_index import Triggers
from tradenet.core.execution.target_positions import Targets
from tradenet.core.trading import broker_messages as b
from tradenet.core.trading.advice import TimeInForce
from tradenet.core.trading.algo_plan import Algo
from tradenet.core.trading.desk.closing_orders import held_against
from tradenet.core.trading.desk.desk import BrokerSync, Desk
from tradenet.core.trading.desk.protection_alarms import protects
from tradenet.core.trading.order import Order, Progress, State
from tradenet.core.trading.reasons import Cause, Reason
from tradenet.core.trading.state import account_exposure
from tradenet.core.trading.state import records as r
from tradenet.core.trading.timing import NEVER_MS, Clock, DeadlineQueue
from tradenet.core.trading.values import ZERO, printable
from tradenet.core.trading.venues import why_not_venues
from tradenet.errors import require

MAX_STEPS_AT_ONCE = 128
CROWD = 16  # So many parents may be looked at for every change of their book. More take turns.
REVIEW_MS = 100  # How often a parent is looked at that may be waiting for time to pass.
IDLE_REVIEW_MS = 1000
REST_MS = 100  # Between two rounds of one parent. It doubles with each that has come to nothing.
MAX_REST_MS = 5000
FIRST_RETRY_MS = 1000  # For a stop that every venue has rejected. It doubles each time.
LAST_RETRY_MS = 60_000
PATIENCE_MS = 3000  # A parent that cannot begin in this time is denied.


@dataclass(slots=True)
class _Timers:
    """What the engine remembers of one parent in order to pace it. It is not journalled."""

    unready_ms: int | None = None  # Since when it has been unable to begin.
    acted_ms: int = NEVER_MS  # When it last placed or cancelled. A book takes a moment to show that.
    last: tuple[object, ...] = ()  # What it placed, and what it had filled by then.
    repeats: int = 0  # How many times in a row it has placed the same again, with no fill in between.
    retries: int = 0  # Of a stop that every venue has rejected.


class AlgoEngine:
    """Steps each parent when it has news: a child has changed, a book has moved, or a review is due."""

    def __init__(self, desk: Desk, clock: Clock, netting_ms: int | None = None) -> None:
        self._desk, self._clock, self._ledger = desk, clock, desk.ledger
        self._parent_orders, self._targets = desk.ledger.parent_orders, Targets(desk, netting_ms)
        self._children = ChildOrders(desk)
        self._to_step = self._parent_orders.to_step = dict.fromkeys(
            [*self._parent_orders.parents, *self._parent_orders.children]
        )
        self._timers: dict[str, _Timers] = {}
        self._reviews, self._reviewed_ms = DeadlineQueue(), NEVER_MS
        self._reviewed_often: set[str] = set()  # The parents whose next review is not an idle one.
        self._moved = DeadlineQueue()  # Instruments whose books have changed.
        self._triggers = Triggers()
        self._connection: BrokerSync | None = None
        self._books = ConsolidatedBooks(desk.draft, desk.capabilities, clock)

    @property
    def books(self) -> ConsolidatedBooks:
        """The books of the present broker connection. A new connection starts with none."""
        if self._desk.connection is not self._connection:
            self._connection = self._desk.connection
            self._books = ConsolidatedBooks(self._desk.draft, self._desk.capabilities, self._clock)
        return self._books

    @property
    def without_market_data(self) -> list[str]:
        """The ids of the parents that have begun, and cannot go on for lack of prices."""
        parents = self._parent_orders.parents.values()
        return [each.id for each in parents if _lacks_market_data(each) and not _is_untried(each)]

    @property
    def held_back_stops(self) -> list[str]:
        """A line for each stop of an open position that cannot do its work now, saying why."""
        found = []
        for parent in self._parent_orders.parents.values():
            if protects(parent, self._ledger) and (why := self._why_held_back(parent)):
                found.append(f"the stop {parent.id} for {parent.advice.instrument.key} is held back ({why})")
        return found

    def on_broker(self, event: b.Event) -> None:
        """Take in a change of a book or of a venue's session, and wake the parents that it concerns."""
        if isinstance(event, b.SessionChanged):
            self.books.on_session(event)
            self._to_step.update(dict.fromkeys(self._parent_orders.parents))
        elif isinstance(event, b.Depth | b.NoDepth) and self.books.hear(event):
            self._moved.add(event.key, self._clock.now_ms + _turn_ms(self._parent_orders.count_in(event.key)))
            if isinstance(event, b.Depth):
                self._watch(event)

    def work(self, may_trade: bool) -> None:
        """Step the parents that are due, within one round's budget.

        Only `may_trade` lets children be placed.
        """
        if self._clock.since(self._reviewed_ms) >= REVIEW_MS:
            self._reviewed_ms = self._clock.now_ms
            for key in self.books.review():
                self._moved.add(key, self._clock.now_ms)
        while (moved := self._moved.pop(self._clock.now_ms)) is not None:
            self._to_step.update(dict.fromkeys(each.id for each in self._parent_orders.in_instrument(moved)))
        while (id := self._reviews.pop(self._clock.now_ms)) is not None:
            self._to_step[id] = None
        if not self._to_step:
            return
        may_trade = (
            may_trade and self._desk.is_reconciled and not (self._desk.closure or self._ledger.state.halted)
        )
        self.books.effort = 0
        for _ in range(MAX_STEPS_AT_ONCE):
            if not self._to_step or self.books.effort >= MAX_EFFORT:
                break
            del self._to_step[id := next(iter(self._to_step))]
            self._step(id, may_trade)
            if self._ledger.account.effort >= account_exposure.MAX_EFFORT:
                break
        self._desk.send_cancels()

    def _why_held_back(self, stop: Order) -> str:
        """Return what keeps a stop from doing its work, or "" if nothing does."""
        if (
            stop.cancelling
            or stop.parent_progress.is_paused
            or (_is_untried(stop) and not stop.parent_progress.is_triggered)
        ):
            return ""
        if self._ledger.state.halted or self._desk.connection is None:
            return self._ledger.state.halted or "there is no broker"
        if not stop.parent_progress.is_triggered:
            return stop.reason if _lacks_market_data(stop) else self._why_not_pulled(stop)
        return (
            stop.reason
            or stop.parent_progress.refusal
            or ("its orders are not filling" if stop.parent_progress.misses else "")
        )

    def _why_not_pulled(self, stop: Order) -> str:
        """Return a reason if the mark is past a stop's trigger while its books show no price, or else "".

        A book may be open and yet have no price on the stop's side, as at night.
        """
        mark = self._desk.marks.price(stop.advice.instrument)
        is_past = (
            mark is not None and taking_algos.direction(stop) * (mark - (stop.plan.trigger or ZERO)) >= 0
        )
        is_missed = (
            is_past and not stop.plan.on_trades and not taking_algos.best_prices(self._algo_input(stop))
        )
        return "its book shows no price, and the mark is past its trigger" if is_missed else ""

    def _watch(self, event: b.Depth) -> None:
        """Pull the triggers that a change of a book has reached.

        This is done at every event, since the price may be back by the next step.
        """

        def is_pulled(id: str) -> bool:
            if not self._is_armed(id):  # Since its last step. It is to leave the way free.
                return True
            now = self._algo_input(self._parent_orders.parents[id])
            is_watched = any(venue.name == event.venue and now.is_open(venue) for venue in now.watched)
            return is_watched and taking_algos.is_reached(now, event.trades)

        for id in filter(self._is_armed, self._triggers.pull(event.key, is_pulled)):
            parent = self._parent_orders.parents[id]
            self._update_parent(parent, parent.state, "", replace(parent.parent_progress, is_triggered=True))

    def _is_armed(self, id: str) -> bool:
        """Whether a parent is running, and waits for its trigger."""
        parent = self._parent_orders.parents.get(id)
        if parent is None or parent.plan.trigger is None or parent.cancelling:
            return False
        return not (
            parent.parent_progress.is_triggered
            or parent.parent_progress.is_paused
            or parent.parent_progress.ending
        )

    def _step(self, id: str, may_trade: bool) -> None:
        """Run one parent once: get its decision, cancel and place children, and journal its new state."""
        if self._is_armed(id):
            self._triggers.arm(self._parent_orders.parents[id])
        else:
            self._triggers.disarm(id)
        self._reviewed_often.discard(id)
        if id not in self._parent_orders.parents:  # A child that was thought dead may have turned up.
            self._timers.pop(id, None)
            self._children.cancel(self._parent_orders.children_of(id))
            return
        timers = self._timers.setdefault(id, _Timers())
        decision = self._decide(id, may_trade)
        if any(not child.cancelling for child in decision.cancel):
            self._children.cancel(decision.cancel)
            timers.acted_ms = self._clock.now_ms
        if decision.place and may_trade:
            decision = self._place(id, decision, timers)
        elif decision.place:
            decision = AlgoDecision(reason=self._ledger.state.halted, is_unready=True)
        parent = self._parent_orders.parents[id]
        if decision.end is None and decision.progress is None and _is_untried(parent) and decision.is_unready:
            decision = self._end_if_it_cannot_begin(parent, decision, timers, may_trade)
        self._plan_review(parent, decision, timers)
        if decision.end is None:
            self._go_on(parent, decision)
        else:
            self._end(parent, decision.end, decision.reason)

    def _plan_review(self, parent: Order, decision: AlgoDecision, timers: _Timers) -> None:
        """Set when to look at a parent again without news: soon, if it may be waiting for time to pass."""
        is_timed = decision.is_unready or parent.plan.algo.spec.is_timed
        wait_ms = IDLE_REVIEW_MS
        if is_timed or self._clock.since(timers.acted_ms) <= MAX_REST_MS:
            self._reviewed_often.add(parent.id)
            wait_ms = max(REVIEW_MS, _turn_ms(len(self._reviewed_often)))
        self._reviews.add(parent.id, self._clock.now_ms + wait_ms)

    def _decide(self, id: str, may_trade: bool) -> AlgoDecision:
        """Return what a parent does next, by the rules for all parents or else by its algorithm."""
        parent, netted = self._parent_orders.parents[id], ZERO
        if (decision := self._common_decision(parent)) is not None:
            return decision
        if parent.plan.algo == Algo.TARGET and may_trade:
            netted = self._targets.net(parent, self._clock.wall_ms)
        now = self._algo_input(self._parent_orders.parents[id])
        if not now.venues:
            return (
                self._try_again(now.parent)
                if now.protects
                else AlgoDecision(end=State.REJECTED, reason=parent.parent_progress.refusal)
            )
        if self._desk.connection is None:
            return AlgoDecision(reason=_own_reason(parent), is_unready=True)
        self._children.look_up(parent, now.venues)
        self._follow(now)
        if parent.plan.algo == Algo.TARGET:
            return self._targets.decide(now, netted)
        if not parent.plan.is_intention and now.left < 0:  # A fill has come that the broker had ruled out.
            return AlgoDecision(cancel=now.children)
        return IMPLEMENTATIONS[parent.plan.algo](now)

    def _try_again(self, parent: Order) -> AlgoDecision:
        """Let a stop that every venue has rejected try them all again, after a wait that doubles.

        A rejection may be for the moment, as in a trading halt, and a stop has nowhere else to go.
        """
        timers, reason = self._timers[parent.id], parent.parent_progress.refusal
        if self._clock.since(timers.acted_ms) < min(FIRST_RETRY_MS << min(timers.retries, 8), LAST_RETRY_MS):
            return AlgoDecision(reason=reason)
        timers.retries, timers.acted_ms = timers.retries + 1, self._clock.now_ms
        return AlgoDecision(progress=replace(parent.parent_progress, excluded=()), reason=reason)

    def _has_outlived_its_day(self, parent: Order) -> bool:
        """Whether the trading day on which a parent began is over.

        An intention keeps the start of the one that it superseded, so it goes by when it was advised.
        """
        days, began_ms = self._desk.days, parent.parent_progress.began_ms
        if parent.plan.is_intention:
            began_ms = max(began_ms, parent.expires_at_ms - parent.advice.expires_ms)
        began_day = days.calendar.day_of(began_ms)
        return not began_day - 1 <= days.today <= began_day  # A day earlier is a Queen whose clock is behind.

    def _common_decision(self, parent: Order) -> AlgoDecision | None:
        """Return the decision that holds for any algorithm, as for a cancelled, filled or paused parent.

        None leaves the decision to the algorithm.
        """
        progress, plan, children = (
            parent.parent_progress,
            parent.plan,
            self._parent_orders.children_of(parent.id),
        )
        if progress.ending is not None or parent.cancelling:
            replaced = f"replaced by {parent.replaced_by}" if parent.replaced_by else ""
            return AlgoDecision(
                end=progress.ending or State.CANCELLED,
                reason=_own_reason(parent) if progress.ending else replaced,
            )
        if parent.replaces and not progress.has_succeeded:
            return self._take_over(parent)
        if not plan.is_intention and parent.filled >= parent.quantity:
            return AlgoDecision(end=State.FILLED)
        is_for_the_day = parent.advice.tif == TimeInForce.DAY and plan.duration is None
        if is_for_the_day and self._has_outlived_its_day(parent):
            return AlgoDecision(end=State.EXPIRED, reason="its day is over")
        if progress.is_paused:
            return AlgoDecision(cancel=children, reason="paused")
        # An earlier Queen may have had other venues.
        if reason := why_not_venues(self._desk.capabilities.venues, plan.venue, plan.watch or ()):
            return AlgoDecision(end=State.DENIED, reason=reason)
        return None

    def _take_over(self, parent: Order) -> AlgoDecision:
        """Let a replacement take up where the parent that it replaces has stopped, once that is final."""
        former = self._ledger.get(parent.replaces)
        if former is None or former.is_open:
            return AlgoDecision(is_unready=True)
        if former.filled >= parent.quantity:
            return AlgoDecision(
                end=State.CANCELLED, reason=f"{former.id} was filled before it could be replaced"
            )
        was = former.parent_progress
        progress = Progress(
            was.side,
            was.began_ms,
            excluded=was.excluded,
            refusal=was.refusal,
            is_paused=was.is_paused or parent.parent_progress.is_paused,
            is_triggered=parent.parent_progress.is_triggered
            or (was.is_triggered and former.plan.trigger == parent.plan.trigger),
            has_succeeded=True,
            slices=was.slices - (was.slices == parent.plan.slices),  # The last slice takes all that is left.
            due=max(was.due - former.filled, ZERO),
        )
        quantity = parent.quantity - former.filled
        self._desk.draft.record(
            r.ParentUpdated(self._clock.wall_ms, parent.id, parent.state, "", quantity, progress)
        )
        self._to_step[parent.id] = None
        return AlgoDecision(is_unready=True)

    def _algo_input(self, parent: Order) -> AlgoInput:
        instrument, plan, books = parent.advice.instrument, parent.plan, self.books
        named = books.venues(instrument, plan.venue)
        timers = self._timers.get(parent.id) or _Timers()
        rest_ms = min(REST_MS << min(max(parent.parent_progress.misses, timers.repeats), 16), MAX_REST_MS)
        return AlgoInput(
            parent,
            self._parent_orders.children_of(parent.id),
            books,
            [venue for venue in named if venue.name not in parent.parent_progress.excluded],
            books.venues(instrument, plan.watch) if plan.watch else named,
            frozenset(
                venue.name for venue in named if venue.has_session and venue.name not in self._desk.sessions
            ),
            self._clock.wall_ms,
            self._clock.since(timers.acted_ms) >= rest_ms,
            protects(parent, self._ledger),
            self._desk.may_be_a_split,
        )

    def _follow(self, now: AlgoInput) -> None:
        """Subscribe to the books that a parent needs.

        Depth is scarce at some brokers, and an order with its own price can do without.
        """
        plan = now.parent.plan
        has_price = plan.algo.spec.rests_at_limit and now.limit is not None
        if not plan.is_intention and (now.books.described or not has_price):
            now.books.follow(now.instrument, [*now.venues, *now.watched])

    def _place(self, id: str, decision: AlgoDecision, timers: _Timers) -> AlgoDecision:
        """Place a decision's children. Return that decision, or another if a child was refused."""
        parent = self._parent_orders.parents[id]
        if not parent.plan.is_intention:
            out = unfilled(self._parent_orders.children_of(id)) + sum(
                each.quantity for each in decision.place
            )
            require(parent.filled + out <= parent.quantity, "no parent trades more than its size")
        refusal = self._children.place(parent, decision.place)
        if self._parent_orders.parents[id].parent_progress.children > parent.parent_progress.children:
            placed = (*decision.place, parent.filled)
            timers.repeats = timers.repeats + 1 if placed == timers.last else 0
            timers.acted_ms, timers.last = self._clock.now_ms, placed
        return decision if refusal is None else self._on_refusal(self._parent_orders.parents[id], refusal)

    def _on_refusal(self, parent: Order, refusal: ChildRefusal) -> AlgoDecision:
        """Decide what a refused child means for its parent: drop that venue, wait, or end as denied."""
        if refusal.venue is not None:
            excluded = (*parent.parent_progress.excluded, refusal.venue)
            return AlgoDecision(
                progress=replace(parent.parent_progress, excluded=excluded, refusal=refusal.reason.text),
                is_unready=True,
            )
        is_making_room = any(child.cancelling for child in self._parent_orders.children_of(parent.id))
        if not (refusal.reason.will_pass or is_making_room or self._is_closing(parent)):
            return AlgoDecision(end=State.DENIED, reason=refusal.reason.text)
        if _is_untried(parent) and not is_making_room:
            return AlgoDecision(reason=refusal.reason.text, is_unready=True)
        # Without its numbers, whose every change would be journalled.
        limit = refusal.reason.heading
        return AlgoDecision(reason=limit and f"held up by {limit}", is_unready=True)

    def _is_closing(self, parent: Order) -> bool:
        """Whether a parent has a position to get out of yet.

        A denial then ends neither it nor its children.
        """
        if protects(parent, self._ledger):
            return True
        key, children = parent.advice.instrument.key, self._parent_orders.children_of(parent.id)
        return any(held_against(self._ledger.account, key, child.advice.side) for child in children)

    def _end_if_it_cannot_begin(
        self, parent: Order, decision: AlgoDecision, timers: _Timers, may_trade: bool
    ) -> AlgoDecision:
        """End a parent that cannot begin, in a halt or once it has waited too long.

        Else return `decision`.
        """
        if self._ledger.state.halted:
            return AlgoDecision(end=State.DENIED, reason=self._ledger.state.halted)
        if self._clock.wall_ms >= parent.expires_at_ms:
            return AlgoDecision(end=State.EXPIRED, reason=f"not begun within {parent.advice.expires_ms} ms")
        if not (may_trade and decision.reason):
            timers.unready_ms = None
        elif timers.unready_ms is None:
            timers.unready_ms = self._clock.now_ms
        elif self._clock.since(timers.unready_ms) >= PATIENCE_MS:
            # A broker may take on only a few books a second.
            is_in_line = (
                decision.cause == Cause.NO_MARKET_DATA
                and self._clock.since(self.books.opened_ms) < PATIENCE_MS
            )
            return decision if is_in_line else AlgoDecision(end=State.DENIED, reason=decision.reason)
        return decision

    def _go_on(self, parent: Order, decision: AlgoDecision) -> None:
        """Journal the state and the progress of a parent that is not ending."""
        children = self._parent_orders.children_of(parent.id)
        is_placed = not decision.is_unready and all(child.state == State.WORKING for child in children)
        has_begun = parent.state != State.PREAPPROVED or (parent.filled and not parent.plan.is_intention)
        state = State.WORKING if is_placed or has_begun else State.PREAPPROVED
        self._update_parent(parent, state, decision.reason, decision.progress or parent.parent_progress)
        if decision.progress is not None:
            self._to_step[parent.id] = None

    def _end(self, parent: Order, state: State, reason: str) -> None:
        """Cancel a parent's children and end it. It is final only when all its children are."""
        self._children.cancel(self._parent_orders.children_of(parent.id))
        parent = self._parent_orders.parents[parent.id]
        if parent.id in self._parent_orders.children:
            self._update_parent(parent, parent.state, reason, replace(parent.parent_progress, ending=state))
        elif parent.filled >= parent.quantity > 0 and not parent.plan.is_intention:
            self._update_parent(parent, State.FILLED, "", parent.parent_progress)
        else:
            has_traded = parent.filled > 0 or (state == State.DENIED and parent.parent_progress.children > 0)
            is_refusal = state in (State.DENIED, State.REJECTED)
            self._update_parent(
                parent,
                State.CANCELLED if is_refusal and has_traded else state,
                reason,
                parent.parent_progress,
            )

    def _update_parent(self, parent: Order, state: State, reason: str, progress: Progress) -> None:
        """Journal a parent's state, reason and progress, if they have changed.

        It is `unknown` for as long as one of its children is.
        """
        unknown = [
            child.id for child in self._parent_orders.children_of(parent.id) if child.state == State.UNKNOWN
        ]
        if unknown:
            state, reason = State.UNKNOWN, reason or Cause.CHILD_UNKNOWN.reason(f" {unknown[0]}").text
        elif state == State.UNKNOWN:
            state = State.WORKING
        if (state, reason := printable(reason), progress) != (
            parent.state,
            parent.reason,
            parent.parent_progress,
        ):
            self._desk.draft.record(
                r.ParentUpdated(self._clock.wall_ms, parent.id, state, reason, parent.quantity, progress)
            )


def _turn_ms(count: int) -> int:
    """Return how long so many parents wait between looks, for the Queen to take 2,000 a second at most."""
    return 0 if count <= CROWD else count // 2


def _lacks_market_data(parent: Order) -> bool:
    return Reason.read(parent.reason).cause == Cause.NO_MARKET_DATA


def _own_reason(parent: Order) -> str:
    """Return the parent's reason, unless that only says that a child is unknown."""
    return "" if Reason.read(parent.reason).cause == Cause.CHILD_UNKNOWN else parent.reason


def _is_untried(parent: Order) -> bool:
    """Whether a parent has yet to begin: it is preapproved, and has never had a child."""
    return parent.state == State.PREAPPROVED and not parent.parent_progress.children
